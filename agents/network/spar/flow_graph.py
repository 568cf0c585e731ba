"""The residual graph of a flow: its arcs, its shortest paths and its negative cycles."""

from typing import NamedTuple

import numpy as np

from swapgym.envs.core.stepping import fill
from swapgym.envs.jit.decorators import inline

MIN_GAIN = 1e-7  # less than this is rounding
BIG_M = 1e7  # the reward for taking a battery off a road that is being closed


class Graph(NamedTuple):
    """A residual graph, as views into one scratch array. The last node is the sink."""

    counts: np.ndarray  # (stations * functions,) after the decision
    tails: np.ndarray  # (arcs,)
    heads: np.ndarray  # (arcs,)
    effects: np.ndarray  # (arcs,) the arc changes action entry `abs(effect) - 1` by its sign, or none if 0
    next_arc: np.ndarray  # (nodes,) the first arc of the shortest path to the sink
    marks: np.ndarray  # (nodes,) working space
    saved: np.ndarray  # an action to go back to
    costs: np.ndarray  # (arcs,) of one more battery along the arc
    one_more: np.ndarray  # (nodes,) the cost of one battery more there
    one_fewer: np.ndarray  # (nodes,) what one battery fewer there would save
    distances: np.ndarray  # (nodes,) working space


@inline
def add_arc(graph: Graph, arcs: int, tail: int, head: int, cost: float, effect: int) -> int:
    """Write an arc at index `arcs`, and return the new number of arcs."""
    arc = np.uint64(arcs)
    graph.tails[arc], graph.heads[arc], graph.costs[arc], graph.effects[arc] = tail, head, cost, effect
    return arcs + 1


@inline
def node_on_a_cycle(graph: Graph) -> int:
    """A node on a cycle of `next_arc`, which is then a negative cycle, or -1 if there is none."""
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
    direction: int,
    distance: np.ndarray,
    next_arc: np.ndarray,
) -> bool:
    """One Bellman-Ford pass: distance[tail] = min(distance[tail], cost + distance[head]) for each arc.

    The arcs go in reverse order if `direction` is -1. Returns whether any distance fell.
    """
    changed = False
    for i in range(len(costs)):
        arc = np.uint64(i if direction > 0 else len(costs) - 1 - i)
        tail, candidate = np.uint64(tails[arc]), costs[arc] + distance[np.uint64(heads[arc])]
        if candidate < distance[tail] - MIN_GAIN:
            distance[tail], next_arc[tail], changed = candidate, arc, True
    return changed


@inline
def shortest_paths(graph: Graph, arcs: int, direction: int, least: np.ndarray) -> None:
    """Lower `least`, (nodes,), to the shortest distance to the sink, or from it if `direction` is -1.

    With a negative cycle nothing changes.
    """
    tails, heads = (graph.tails, graph.heads) if direction > 0 else (graph.heads, graph.tails)
    fill(graph.distances, np.inf)
    graph.distances[-1] = 0.0
    for _ in range(len(least)):
        if not relax(graph.costs[:arcs], tails, heads, direction, graph.distances, graph.marks):
            for node in range(len(least)):
                least[node] = min(least[node], graph.distances[node])
            return
