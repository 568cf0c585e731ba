"""One hour's decision under separable convex values, as a minimum-cost flow.

Batteries flow through each station's nodes to a sink, and every arc's cost is a convex function of its flow:

- a chain for the full batteries on hand in 0, 1, 2, ... hours, less the drivers waiting;
- a chain for the empty ones;
- starts, from empties now to fulls one charge later;
- shipments, from now at the sender to the hour of arrival at the receiver;
- one arc to the sink for all the batteries that the station then holds.

Cancelling negative cycles finds the best flow. The dispatch cost is not convex: roads first open cheaply, and
then each is closed again if the flow without it costs less.
"""

from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import HOUR, LEVEL, copy, fill, load
from ...envs.jit.decorators import implements, inline, subroutine
from ...envs.network.dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    END,
    FULL_DUE,
    STOCK,
    NetworkTables,
    max_starts,
    part_total,
    road_count,
)
from ...envs.network.roads import BACK, RECEIVER, SENDER
from ...envs.station.dynamics import total
from ..rules import choose
from .flow_graph import FORCE, GAIN, Graph, add_arc, node_on_a_cycle, relax

_NO_ENTRY = 0  # otherwise an arc changes entry `abs(effect) - 1` of the action by its sign


class Slopes(NamedTuple):
    """A station's functions, and its nodes, are numbered: fulls in 0 to `lead` hours, empties in 0 to
    `travel` - 1 hours, and all its batteries."""

    lead: int
    travel: int
    lowest: int  # the count of the first slope
    opening: float  # the share of the dispatch cost for which a road opens at first
    slopes: np.ndarray  # (hours, levels, stations, functions, counts) float32: the cost of one more
    charge_cost: np.ndarray  # (hours, levels, stations) expected, for a whole charge


def scratch_size(rule: Slopes) -> int:
    stations, functions = rule.slopes.shape[2:4]
    return 22 * stations * functions + 18 * stations**2 + 5


@inline
def empties_node(rule: Slopes) -> int:
    return rule.lead + 1


@inline
def held_node(rule: Slopes) -> int:
    return rule.lead + 1 + rule.travel


@inline
def slope(rule: Slopes, function: np.ndarray, count: int) -> float:
    return function[np.uint64(min(max(count - rule.lowest, 0), len(function) - 1))]


@inline
def _count(
    rule: Slopes,
    tables: NetworkTables,
    state: np.ndarray,
    action: np.ndarray,
    station: int,
    counts: np.ndarray,
) -> None:
    """The argument of each of a station's functions after `action`."""
    at, stations, empties, held = (
        tables.layout[station],
        len(tables.bays),
        empties_node(rule),
        held_node(rule),
    )
    hours = at[FULL_DUE] - at[CHARGING] + 1
    fill(counts, 0)
    counts[0], counts[empties] = state[at[STOCK]], state[at[EMPTY]] - action[station]
    for n in range(hours):
        counts[hours - n] += state[at[CHARGING] + n - 1] if n else action[station]
    for n in range(at[END] - at[EMPTY_DUE]):
        counts[1 + n] += state[at[FULL_DUE] + n]
        counts[empties + 1 + n] += state[at[EMPTY_DUE] + n]
    ends = tables.roads.ends
    for road in range(tables.roads.first[station], tables.roads.first[station + 1]):
        out, back = stations + road, stations + ends[road, BACK]
        travel = tables.travel_time[ends[road, RECEIVER], station]
        counts[0] -= action[out]
        counts[empties] -= action[out + len(ends)]
        counts[travel] += action[back]
        counts[empties + travel] += action[back + len(ends)]
    for node in range(1, held + 1):
        counts[node] += counts[node - 1] if node != empties else 0
    counts[held] += counts[rule.lead] + max(-state[at[STOCK]], 0)


@inline
def _best_starts(
    rule: Slopes, functions: np.ndarray, counts: np.ndarray, hours: int, charge_cost: float, limit: int
) -> int:
    for starts in range(limit):
        cost = charge_cost
        for node in range(hours, rule.lead + 1):
            cost += slope(rule, functions[node], counts[node] + starts)
        for node in range(empties_node(rule) + 1, held_node(rule)):
            cost -= slope(rule, functions[node], counts[node] - starts - 1)
        if cost > -GAIN:
            return starts
    return limit


@inline
def has_free_bay(tables: NetworkTables, state: np.ndarray, action: np.ndarray, station: int) -> bool:
    return part_total(tables, state, station, CHARGING) + action[station] < tables.bays[station]


@inline
def _first_arc(rule: Slopes, station: int) -> int:
    """A station's arcs keep their places: its chains forwards, then backwards, then a start and its undoing.

    One that is closed costs infinity. So cancelling a cycle changes only the costs along it.
    """
    return station * (2 * rule.slopes.shape[3] + 2)


@inline
def _price_chain(
    rule: Slopes, functions: np.ndarray, stock: int, graph: Graph, station: int, node: int
) -> None:
    size, first = len(functions), _first_arc(rule, station)
    function, count = functions[np.uint64(node)], graph.counts[np.uint64(station * size + node)]
    # What is not on hand cannot be started or shipped. A station with a queue ships nothing anyway.
    can_fall = (count > 0) | ((node != empties_node(rule)) & ((node != 0) | (stock < 0)))
    graph.costs[np.uint64(first + size - 1 - node)] = slope(rule, function, count)
    graph.costs[np.uint64(first + size + node)] = -slope(rule, function, count - 1) if can_fall else np.inf


@inline
def _price_starts(
    rule: Slopes, tables: NetworkTables, state: np.ndarray, action: np.ndarray, graph: Graph, station: int
) -> None:
    cost, arc = rule.charge_cost[state[HOUR], state[LEVEL], station], _first_arc(rule, station + 1) - 2
    graph.costs[arc] = cost if has_free_bay(tables, state, action, station) else np.inf
    graph.costs[arc + 1] = -cost if action[station] else np.inf


@inline
def _price_stations(
    rule: Slopes, tables: NetworkTables, state: np.ndarray, action: np.ndarray, graph: Graph
) -> None:
    stations, size = rule.slopes.shape[2:4]
    for station in range(stations):
        _count(rule, tables, state, action, station, graph.counts[station * size : (station + 1) * size])
        functions, stock = (
            rule.slopes[state[HOUR], state[LEVEL], station],
            state[tables.layout[station, STOCK]],
        )
        for node in range(size):
            _price_chain(rule, functions, stock, graph, station, node)
        _price_starts(rule, tables, state, action, graph, station)


@inline
def join_stations(rule: Slopes, tables: NetworkTables, graph: Graph) -> None:
    """Lay the stations' own arcs, as yet without costs. They serve for any number of decisions."""
    stations, size = rule.slopes.shape[2:4]
    empties, held = empties_node(rule), held_node(rule)
    for station in range(stations):
        base, first, at = station * size, _first_arc(rule, station), tables.layout[station]
        for node in range(size):
            head = stations * size if node == held else base + (held if node == rule.lead else node + 1)
            add_arc(graph, first + held - node, base + node, head, np.inf, _NO_ENTRY)
            add_arc(graph, first + size + node, head, base + node, np.inf, _NO_ENTRY)
        charged = base + at[FULL_DUE] - at[CHARGING] + 1
        add_arc(graph, first + 2 * size, base + empties, charged, np.inf, station + 1)
        add_arc(graph, first + 2 * size + 1, charged, base + empties, np.inf, -station - 1)


@inline
def _residual_arcs(
    rule: Slopes,
    tables: NetworkTables,
    state: np.ndarray,
    action: np.ndarray,
    graph: Graph,
    terms: tuple[float, int],
) -> int:
    """Add the roads' arcs after the stations' own. Return the number of all."""
    stations, size = rule.slopes.shape[2:4]
    empties, arcs = empties_node(rule), _first_arc(rule, stations)
    for road in range(road_count(tables)):
        sender, receiver = tables.roads.ends[road, SENDER], tables.roads.ends[road, RECEIVER]
        entry, cost = stations + road, tables.ship_cost[sender, receiver]
        opening = 0.0 if action[entry] or action[entry + road_count(tables)] else terms[0]
        force = FORCE if entry == terms[1] else 0.0
        for first in (0, empties):
            tail, head = sender * size + first, receiver * size + first + tables.travel_time[sender, receiver]
            if action[entry] < tables.most_shipped[sender] and (
                first or state[tables.layout[sender, STOCK]] >= 0
            ):
                arcs = add_arc(graph, arcs, tail, head, cost + opening + force, entry + 1)
            if action[entry]:
                arcs = add_arc(graph, arcs, head, tail, -cost - force, -entry - 1)
            entry += road_count(tables)
    return arcs


@subroutine
def _improve(
    rule: Slopes,
    tables: NetworkTables,
    state: np.ndarray,
    action: np.ndarray,
    graph: Graph,
    terms: tuple[float, int],
    stale: bool,
) -> tuple[int, float]:
    """Cancel negative cycles. `terms` are the cost of opening a road, and the entry of one to close, if any.

    `stale` says that `graph` is not yet that of `action`.
    Returns the number of residual arcs, and the change of cost.
    """
    if stale:
        _price_stations(rule, tables, state, action, graph)
    change, functions = 0.0, rule.slopes[state[HOUR], state[LEVEL]]
    stations, size = functions.shape[:2]
    while True:
        arcs, node = _residual_arcs(rule, tables, state, action, graph, terms), -1
        fill(graph.one_more, np.inf)
        fill(graph.next_arc, -1)
        graph.one_more[-1], passes = 0.0, 0
        while node < 0 and relax(
            graph.costs[:arcs], graph.tails, graph.heads, 1, graph.one_more, graph.next_arc
        ):
            passes += 1
            node = node_on_a_cycle(graph) if passes > 1 else -1
        if node < 0:
            return arcs, change
        first = node
        while True:
            arc = graph.next_arc[node]
            effect, tail, node = graph.effects[arc], node, graph.heads[arc]
            change += graph.costs[arc] + (FORCE if graph.costs[arc] < -FORCE / 2 else 0.0)
            if effect != _NO_ENTRY:
                action[abs(effect) - 1] += 1 if effect > 0 else -1
                if abs(effect) <= stations:
                    _price_starts(rule, tables, state, action, graph, abs(effect) - 1)
            else:  # along a chain, whose nodes are numbered towards the sink
                lower = min(tail, node)
                graph.counts[lower] += 1 if node > tail else -1
                station = int(np.uint32(lower) // np.uint32(size))
                stock = state[tables.layout[station, STOCK]]
                _price_chain(rule, functions[station], stock, graph, station, lower - station * size)
            if node == first:
                break


@inline
def decide_on(
    rule: Slopes, tables: NetworkTables, state: np.ndarray, action: np.ndarray, graph: Graph
) -> int:
    """`decide`, for a graph that has been through `join_stations`."""
    stations, size = rule.slopes.shape[2:4]
    fill(action, 0)
    for station in range(stations):  # most starts need no search
        at, counts = tables.layout[station], graph.counts[station * size : (station + 1) * size]
        _count(rule, tables, state, action, station, counts)
        functions, cost = (
            rule.slopes[state[HOUR], state[LEVEL], station],
            rule.charge_cost[state[HOUR], state[LEVEL], station],
        )
        limit = max_starts(tables, state, station)
        action[station] = _best_starts(rule, functions, counts, at[FULL_DUE] - at[CHARGING] + 1, cost, limit)
    # For literals, numba would compile `_improve` a second time.
    no_road, stale = int(np.int64(_NO_ENTRY)), stations > 0
    opening = rule.opening * tables.dispatch_cost
    arcs = _improve(rule, tables, state, action, graph, (opening, no_road), stale)[0]
    if tables.dispatch_cost == 0 or not total(action[stations:]):
        return arcs
    stale = not stale  # False
    for road in range(stations, stations + road_count(tables)):
        if action[road] or action[road + road_count(tables)]:
            copy(action, graph.saved)
            change = _improve(rule, tables, state, action, graph, (tables.dispatch_cost, road), stale)[1]
            stale = change >= tables.dispatch_cost
            if stale:
                load(graph.saved, action)  # which has room for a road between every pair
    return _improve(rule, tables, state, action, graph, (tables.dispatch_cost, no_road), stale)[0]


@inline
def decide(rule: Slopes, tables: NetworkTables, state: np.ndarray, action: np.ndarray, graph: Graph) -> int:
    """Fill `action`, `graph.counts` and `graph.one_more`. Return the number of residual arcs."""
    join_stations(rule, tables, graph)
    return decide_on(rule, tables, state, action, graph)


@inline
def graph_in(rule: Slopes, scratch: np.ndarray) -> Graph:
    stations, size = rule.slopes.shape[2:4]
    nodes, arcs, whole = stations * size + 1, 4 * stations * (size + stations), scratch.view(np.int64)
    by_node = 4 * arcs
    return Graph(
        whole[by_node : by_node + nodes - 1],
        whole[:arcs],
        whole[arcs : 2 * arcs],
        whole[2 * arcs : 3 * arcs],
        whole[by_node + nodes - 1 : by_node + 2 * nodes - 1],
        whole[by_node + 2 * nodes - 1 : by_node + 3 * nodes - 1],
        whole[len(whole) - stations * (2 * stations - 1) :],
        scratch[3 * arcs : by_node],
        scratch[by_node + 3 * nodes - 1 : by_node + 4 * nodes - 1],
        scratch[by_node + 4 * nodes - 1 : by_node + 5 * nodes - 1],
        scratch[by_node + 5 * nodes - 1 : by_node + 6 * nodes - 1],
    )


@implements(choose, Slopes)
def _choose(
    rule: Slopes,
    tables: NetworkTables,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    decide(rule, tables, state, action, graph_in(rule, scratch))
