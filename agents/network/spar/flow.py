"""One hour's decision under separable convex values, as a minimum-cost flow.

    minimise over a:  charge_cost . starts + shipping(a) + sum_station sum_k F_k(count_k(state, a))

Each F_k is convex and piecewise linear, with slopes F_k(n + 1) - F_k(n) that `updates.py` learns.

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

from swapgym.agents.policies.jit_policy import choose
from swapgym.envs.core.stepping import HOUR, LEVEL, copy, fill, load
from swapgym.envs.jit.decorators import implements, inline, subroutine
from swapgym.envs.network.dynamics import (
    CHARGING,
    EMPTY,
    EMPTY_DUE,
    END,
    FULL_DUE,
    STOCK,
    NetworkParams,
    max_starts,
    road_count,
    segment_total,
)
from swapgym.envs.network.roads import BACK, RECEIVER, SENDER
from swapgym.envs.station.dynamics import total

from .flow_graph import BIG_M, MIN_GAIN, Graph, add_arc, node_on_a_cycle, relax

_NO_ENTRY = 0  # the effect of an arc that leaves the action alone


class Slopes(NamedTuple):
    """SPAR's value functions, stored as their slopes.

    A station's functions, and its nodes, are numbered: fulls in 0 to `lead` hours, empties in 0 to `travel` -
    1 hours, and all its batteries.
    """

    lead: int  # the hours of the longest charge or journey
    travel: int  # the hours of the longest journey
    lowest: int  # the count of the first slope
    opening: float  # the share of the dispatch cost for which a road opens at first
    slopes: np.ndarray  # (hours, levels, stations, functions, counts) float32: the cost of one more
    charge_cost: np.ndarray  # (hours, levels, stations) expected, for a whole charge


def scratch_size(rule: Slopes) -> int:
    """The number of floats that `graph_in` needs."""
    stations, functions = rule.slopes.shape[2:4]
    return 22 * stations * functions + 18 * stations**2 + 5


@inline
def empties_node(rule: Slopes) -> int:
    """The node of the empty batteries on hand."""
    return rule.lead + 1


@inline
def held_node(rule: Slopes) -> int:
    """The node of all the batteries that a station holds."""
    return rule.lead + 1 + rule.travel


@inline
def slope(rule: Slopes, function: np.ndarray, count: int) -> float:
    """F(count + 1) - F(count), where `function` holds the slopes of F. The end slopes extend outwards."""
    return function[np.uint64(min(max(count - rule.lowest, 0), len(function) - 1))]


@inline
def _count(
    rule: Slopes,
    params: NetworkParams,
    state: np.ndarray,
    action: np.ndarray,
    station: int,
    counts: np.ndarray,
) -> None:
    """Fill `counts`, (functions,), with the argument of each of a station's functions after `action`."""
    at, stations = params.layout[station], len(params.bays)
    empties, held = empties_node(rule), held_node(rule)
    hours = at[FULL_DUE] - at[CHARGING] + 1
    fill(counts, 0)
    counts[0], counts[empties] = state[at[STOCK]], state[at[EMPTY]] - action[station]
    for n in range(hours):
        counts[hours - n] += state[at[CHARGING] + n - 1] if n else action[station]
    for n in range(at[END] - at[EMPTY_DUE]):
        counts[1 + n] += state[at[FULL_DUE] + n]
        counts[empties + 1 + n] += state[at[EMPTY_DUE] + n]
    ends = params.roads.ends
    for road in range(params.roads.first[station], params.roads.first[station + 1]):
        out, back = stations + road, stations + ends[road, BACK]
        travel = params.travel_time[ends[road, RECEIVER], station]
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
    """The number of charges, up to `limit`, whose marginal cost is negative if nothing is shipped."""
    for starts in range(limit):
        cost = charge_cost
        for node in range(hours, rule.lead + 1):
            cost += slope(rule, functions[node], counts[node] + starts)
        for node in range(empties_node(rule) + 1, held_node(rule)):
            cost -= slope(rule, functions[node], counts[node] - starts - 1)
        if cost > -MIN_GAIN:
            return starts
    return limit


@inline
def has_free_bay(params: NetworkParams, state: np.ndarray, action: np.ndarray, station: int) -> bool:
    return segment_total(params, state, station, CHARGING) + action[station] < params.bays[station]


@inline
def _first_arc(rule: Slopes, station: int) -> int:
    """The index of a station's first arc: its chains forwards, then backwards, then a start and its reverse.

    Arcs keep their indices, and a closed one costs infinity. So cancelling a cycle changes only the costs
    along it.
    """
    return station * (2 * rule.slopes.shape[3] + 2)


@inline
def _price_chain(
    rule: Slopes, functions: np.ndarray, stock: int, graph: Graph, station: int, node: int
) -> None:
    """Set the costs of a node's forward and backward arc to the slopes on either side of its count."""
    size, first = len(functions), _first_arc(rule, station)
    function, count = functions[np.uint64(node)], graph.counts[np.uint64(station * size + node)]
    # What is not on hand cannot be started or shipped. A station with a queue ships nothing anyway.
    can_fall = (count > 0) | ((node != empties_node(rule)) & ((node != 0) | (stock < 0)))
    graph.costs[np.uint64(first + size - 1 - node)] = slope(rule, function, count)
    graph.costs[np.uint64(first + size + node)] = -slope(rule, function, count - 1) if can_fall else np.inf


@inline
def _price_starts(
    rule: Slopes, params: NetworkParams, state: np.ndarray, action: np.ndarray, graph: Graph, station: int
) -> None:
    """Set the costs of starting one charge more and one fewer at a station."""
    cost, arc = rule.charge_cost[state[HOUR], state[LEVEL], station], _first_arc(rule, station + 1) - 2
    graph.costs[arc] = cost if has_free_bay(params, state, action, station) else np.inf
    graph.costs[arc + 1] = -cost if action[station] else np.inf


@inline
def _price_stations(
    rule: Slopes, params: NetworkParams, state: np.ndarray, action: np.ndarray, graph: Graph
) -> None:
    """Compute the counts after `action`, and the costs of all the arcs within stations."""
    stations, size = rule.slopes.shape[2:4]
    for station in range(stations):
        _count(rule, params, state, action, station, graph.counts[station * size : (station + 1) * size])
        functions = rule.slopes[state[HOUR], state[LEVEL], station]
        stock = state[params.layout[station, STOCK]]
        for node in range(size):
            _price_chain(rule, functions, stock, graph, station, node)
        _price_starts(rule, params, state, action, graph, station)


@inline
def add_station_arcs(rule: Slopes, params: NetworkParams, graph: Graph) -> None:
    """Add the arcs within stations, as yet without costs. They serve for any number of decisions."""
    stations, size = rule.slopes.shape[2:4]
    empties, held = empties_node(rule), held_node(rule)
    for station in range(stations):
        base, first, at = station * size, _first_arc(rule, station), params.layout[station]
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
    params: NetworkParams,
    state: np.ndarray,
    action: np.ndarray,
    graph: Graph,
    road_rules: tuple[float, int],
) -> int:
    """Add the roads' arcs after those within stations. Return the total number of arcs."""
    stations, size = rule.slopes.shape[2:4]
    empties, arcs = empties_node(rule), _first_arc(rule, stations)
    opening_cost, closing_entry = road_rules
    for road in range(road_count(params)):
        sender, receiver = params.roads.ends[road, SENDER], params.roads.ends[road, RECEIVER]
        entry, cost = stations + road, params.ship_cost[sender, receiver]
        opening = 0.0 if action[entry] or action[entry + road_count(params)] else opening_cost
        force = BIG_M if entry == closing_entry else 0.0
        for first in (0, empties):
            tail, head = sender * size + first, receiver * size + first + params.travel_time[sender, receiver]
            if action[entry] < params.most_shipped[sender] and (
                first or state[params.layout[sender, STOCK]] >= 0
            ):
                arcs = add_arc(graph, arcs, tail, head, cost + opening + force, entry + 1)
            if action[entry]:
                arcs = add_arc(graph, arcs, head, tail, -cost - force, -entry - 1)
            entry += road_count(params)
    return arcs


@subroutine
def _cancel_cycles(
    rule: Slopes,
    params: NetworkParams,
    state: np.ndarray,
    action: np.ndarray,
    graph: Graph,
    road_rules: tuple[float, int],
    stale: bool,
) -> tuple[int, float]:
    """Cancel negative cycles until none is left. Return the number of residual arcs and the change of cost.

    Args:
        road_rules: the cost of opening a road, and the action entry of a road to close, or `_NO_ENTRY`.
        stale: whether `graph` has yet to be priced for `action`.
    """
    if stale:
        _price_stations(rule, params, state, action, graph)
    change, functions = 0.0, rule.slopes[state[HOUR], state[LEVEL]]
    stations, size = functions.shape[:2]
    while True:
        arcs, node = _residual_arcs(rule, params, state, action, graph, road_rules), -1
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
            change += graph.costs[arc] + (BIG_M if graph.costs[arc] < -BIG_M / 2 else 0.0)
            if effect != _NO_ENTRY:
                action[abs(effect) - 1] += 1 if effect > 0 else -1
                if abs(effect) <= stations:
                    _price_starts(rule, params, state, action, graph, abs(effect) - 1)
            else:  # along a chain, whose nodes are numbered towards the sink
                lower = min(tail, node)
                graph.counts[lower] += 1 if node > tail else -1
                station = int(np.uint32(lower) // np.uint32(size))
                stock = state[params.layout[station, STOCK]]
                _price_chain(rule, functions[station], stock, graph, station, lower - station * size)
            if node == first:
                break


@inline
def decide_on(
    rule: Slopes, params: NetworkParams, state: np.ndarray, action: np.ndarray, graph: Graph
) -> int:
    """Decide as `decide` does, on a graph that has been through `add_station_arcs`."""
    stations, size = rule.slopes.shape[2:4]
    fill(action, 0)
    for station in range(stations):  # most starts need no search
        at, counts = params.layout[station], graph.counts[station * size : (station + 1) * size]
        _count(rule, params, state, action, station, counts)
        functions = rule.slopes[state[HOUR], state[LEVEL], station]
        cost = rule.charge_cost[state[HOUR], state[LEVEL], station]
        limit = max_starts(params, state, station)
        action[station] = _best_starts(rule, functions, counts, at[FULL_DUE] - at[CHARGING] + 1, cost, limit)
    # For literals, numba would compile `_cancel_cycles` a second time.
    no_road, stale = int(np.int64(_NO_ENTRY)), stations > 0
    opening = rule.opening * params.dispatch_cost
    arcs, change = _cancel_cycles(rule, params, state, action, graph, (opening, no_road), stale)
    if params.dispatch_cost == 0 or not total(action[stations:]):
        return arcs
    stale = not stale  # False
    for road in range(stations, stations + road_count(params)):
        if action[road] or action[road + road_count(params)]:
            copy(action, graph.saved)
            closing = (params.dispatch_cost, road)
            arcs, change = _cancel_cycles(rule, params, state, action, graph, closing, stale)
            stale = change >= params.dispatch_cost
            if stale:
                load(graph.saved, action)  # which has room for a road between every pair
    arcs, change = _cancel_cycles(rule, params, state, action, graph, (params.dispatch_cost, no_road), stale)
    return arcs


@inline
def decide(rule: Slopes, params: NetworkParams, state: np.ndarray, action: np.ndarray, graph: Graph) -> int:
    """Fill `action`, `graph.counts` and `graph.one_more`. Return the number of residual arcs."""
    add_station_arcs(rule, params, graph)
    return decide_on(rule, params, state, action, graph)


@inline
def graph_in(rule: Slopes, scratch: np.ndarray) -> Graph:
    """Lay out a `Graph` in `scratch`: the arrays by arc, then those by node, and the saved action last."""
    stations, size = rule.slopes.shape[2:4]
    nodes, arcs, ints = stations * size + 1, 4 * stations * (size + stations), scratch.view(np.int64)
    counts_at = 4 * arcs  # after the four arrays by arc; the sink has no count
    next_arc_at, marks_at = counts_at + nodes - 1, counts_at + 2 * nodes - 1
    more_at, fewer_at, distances_at = marks_at + nodes, marks_at + 2 * nodes, marks_at + 3 * nodes
    return Graph(
        counts=ints[counts_at:next_arc_at],
        tails=ints[:arcs],
        heads=ints[arcs : 2 * arcs],
        effects=ints[2 * arcs : 3 * arcs],
        next_arc=ints[next_arc_at:marks_at],
        marks=ints[marks_at:more_at],
        saved=ints[len(ints) - stations * (2 * stations - 1) :],
        costs=scratch[3 * arcs : counts_at],
        one_more=scratch[more_at:fewer_at],
        one_fewer=scratch[fewer_at:distances_at],
        distances=scratch[distances_at : distances_at + nodes],
    )


@implements(choose, Slopes)
def _choose(
    rule: Slopes,
    params: NetworkParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    decide(rule, params, state, action, graph_in(rule, scratch))
