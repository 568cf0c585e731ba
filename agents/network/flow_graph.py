"""The residual graph of a flow: its arcs, its shortest paths and its negative cycles."""

from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import fill
from ...envs.jit.decorators import inline

GAIN = 1e-7  # less than this is rounding
FORCE = 1e7  # the reward for taking a battery off a road that is being closed


class Graph(NamedTuple):
    counts: np.ndarray  # (stations * functions,) after the decision
    tails: np.ndarray
    heads: np.ndarray
    effects: np.ndarray
    next_arc: np.ndarray  # by node
    marks: np.ndarray
    saved: np.ndarray  # an action to go back to
    costs: np.ndarray
    one_more: np.ndarray  # by node: the cost of one battery more there
    one_fewer: np.ndarray  # and what one fewer would save
    distances: np.ndarray  # by node


@inline
def add_arc(graph: Graph, arcs: int, tail: int, head: int, cost: float, effect: int) -> int:
    arc = np.uint64(arcs)
    graph.tails[arc], graph.heads[arc], graph.costs[arc], graph.effects[arc] = tail, head, cost, effect
    return arcs + 1


@inline
def node_on_a_cycle(graph: Graph) -> int:
    fill(graph.marks, -1)
    for first in range(len(graph.marks)):
        node = first
        while graph.marks[node] < 0 and graph.next_arc[node] >= 0:
            graph.marks[node] = first
            node = graph.heads[graph.next_arc[node]]
        if graph.marks[node] == first:
            return node
    return -1


@inline
def relax(
    costs: np.ndarray,
    tails: np.ndarray,
    heads: np.ndarray,
    way: int,
    distance: np.ndarray,
    next_arc: np.ndarray,
) -> bool:
    changed = False
    for i in range(len(costs)):
        arc = np.uint64(i if way > 0 else len(costs) - 1 - i)
        tail, through = np.uint64(tails[arc]), costs[arc] + distance[np.uint64(heads[arc])]
        if through < distance[tail] - GAIN:
            distance[tail], next_arc[tail], changed = through, arc, True
    return changed


@inline
def lower_to_distances(graph: Graph, arcs: int, way: int, least: np.ndarray) -> None:
    """Paths lead to the sink if `way` is 1, and from it if -1. With a negative cycle nothing changes."""
    tails, heads = (graph.tails, graph.heads) if way > 0 else (graph.heads, graph.tails)
    fill(graph.distances, np.inf)
    graph.distances[-1] = 0.0
    for _ in range(len(least)):
        if not relax(graph.costs[:arcs], tails, heads, way, graph.distances, graph.marks):
            for node in range(len(least)):
                least[node] = min(least[node], graph.distances[node])
            return
