"""The value of one battery more or fewer at every node, from shortest paths once the best flow is found."""

import numpy as np

from swapgym.envs.core.stepping import fill
from swapgym.envs.jit.decorators import inline
from swapgym.envs.network.dynamics import NetworkParams, road_count

from .flow_graph import BIG_M, Graph, shortest_paths


@inline
def _credit_lone_shipments(params: NetworkParams, action: np.ndarray, graph: Graph, arcs: int) -> bool:
    """Let a road that carries one battery close, which saves its dispatch. Return whether any does."""
    stations, roads, found = len(params.bays), road_count(params), False
    for arc in range(arcs if params.dispatch_cost else 0):
        entry = abs(graph.effects[arc]) - 1
        if entry >= stations:
            road = entry if entry < stations + roads else entry - roads
            if action[road] + action[road + roads] == 1:
                graph.costs[arc] += BIG_M if graph.effects[arc] > 0 else -params.dispatch_cost
                found = True
    return found


@inline
def value_margins(params: NetworkParams, action: np.ndarray, graph: Graph, arcs: int) -> None:
    """Complete the marginal values after `decide`, from shortest paths in the residual graph.

        one_more[v] = distance(v, sink),  one_fewer[v] = -distance(sink, v)

    Minus infinity means that the node has no battery to lose.
    """
    fill(graph.one_fewer, np.inf)
    shortest_paths(graph, arcs, -1, graph.one_fewer)
    if _credit_lone_shipments(params, action, graph, arcs):
        shortest_paths(graph, arcs, 1, graph.one_more)
        shortest_paths(graph, arcs, -1, graph.one_fewer)
    for node in range(len(graph.one_fewer)):
        graph.one_fewer[node] *= -1
