"""The value of one battery more or fewer at every node, from shortest paths once the best flow is found."""

import numpy as np

from ...envs.core.stepping import fill
from ...envs.jit.decorators import inline
from ...envs.network.dynamics import NetworkTables, road_count
from .flow_graph import FORCE, Graph, lower_to_distances


@inline
def _credit_lone_shipments(tables: NetworkTables, action: np.ndarray, graph: Graph, arcs: int) -> bool:
    """Let a road that carries one battery be closed, which saves its dispatch. Say whether there is one."""
    stations, roads, found = len(tables.bays), road_count(tables), False
    for arc in range(arcs if tables.dispatch_cost else 0):
        entry = abs(graph.effects[arc]) - 1
        if entry >= stations:
            road = entry if entry < stations + roads else entry - roads
            if action[road] + action[road + roads] == 1:
                graph.costs[arc] += FORCE if graph.effects[arc] > 0 else -tables.dispatch_cost
                found = True
    return found


@inline
def value_margins(tables: NetworkTables, action: np.ndarray, graph: Graph, arcs: int) -> None:
    """Complete `one_more` and `one_fewer` after `decide`. Minus infinity means no battery to lose."""
    fill(graph.one_fewer, np.inf)
    lower_to_distances(graph, arcs, -1, graph.one_fewer)
    if _credit_lone_shipments(tables, action, graph, arcs):
        lower_to_distances(graph, arcs, 1, graph.one_more)
        lower_to_distances(graph, arcs, -1, graph.one_fewer)
    for node in range(len(graph.one_fewer)):
        graph.one_fewer[node] *= -1
