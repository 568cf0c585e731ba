"""Learning the slopes: algorithm 3 of Schneider et al.

Each hour's flow gives the value of one battery more and one fewer at every node. Those are smoothed into the
slopes of the hour before, on both sides of the counts that it left, and SPAR makes each function convex
again.
"""

from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import HOUR, LEVEL, StepSpec, begin, copy, fill, sample_step
from ...envs.jit.decorators import inline, kernel
from ...envs.jit.hints import prefetch
from ...envs.network.dynamics import CHARGING, FULL_DUE, STOCK, NetworkTables
from .flow import (
    Slopes,
    decide_on,
    empties_node,
    graph_in,
    has_free_bay,
    held_node,
    join_stations,
    slope,
)
from .flow_graph import Graph
from .flow_margins import value_margins

MORE, FEWER = 0, 1


class Schedule(NamedTuple):
    steps: np.ndarray  # one for each iteration, which is an episode or a cycle
    discount: float
    holding_discount: float  # for the value of holding a battery at all


class Run(NamedTuple):
    """What carries over from one hour, and one call, to the next."""

    state: np.ndarray
    stream: np.ndarray
    action: np.ndarray
    arrivals: np.ndarray
    scratch: np.ndarray
    visits: np.ndarray  # of each slope
    left: np.ndarray  # (stations * functions,) the counts after the last decision
    seen: np.ndarray  # (2, functions) one station's observed slopes
    rents: (
        np.ndarray
    )  # (stations, 2, 2) sums of what a battery and a bay more save in an hour, and fewer cost


@inline
def spar(slopes: np.ndarray, visits: np.ndarray, at: int, value: float) -> None:
    """Set one slope, and average it with any neighbours that it would pass.

    The average is weighted by visits. Otherwise a long run of slopes that were never seen would swamp it.
    """
    low, high, weight = at, at + 1, np.float64(visits[at])
    while True:
        if low > 0 and slopes[low - 1] > value:
            low = other = low - 1
        elif high < len(slopes) and slopes[high] < value:
            other, high = high, high + 1
        else:
            break
        weight += visits[other]
        value += (slopes[other] - value) * visits[other] / weight
    fill(slopes[low:high], value)
    # Rounding to float32 must not leave a dent, on which the flow would circle for ever.
    if low > 0 and slopes[low] < slopes[low - 1]:
        fill(slopes[low:high], slopes[low - 1])
    if high < len(slopes) and slopes[low] > slopes[high]:
        fill(slopes[low:high], slopes[high])


@inline
def _observe(rule: Slopes, tables: NetworkTables, run: Run, graph: Graph, station: int, lost: bool) -> None:
    """Fill `run.seen` with this hour's values, as slopes of the functions of the hour before."""
    size, state, at = rule.slopes.shape[3], run.state, tables.layout[station]
    base, empties, all_held = station * size, empties_node(rule), held_node(rule)
    counts, functions = graph.counts[base : base + size], rule.slopes[state[HOUR], state[LEVEL], station]
    more, fewer = graph.one_more[base : base + size], graph.one_fewer[base : base + size]
    hours, charge_cost = at[FULL_DUE] - at[CHARGING] + 1, rule.charge_cost[state[HOUR], state[LEVEL], station]
    kink = more[all_held] - fewer[all_held]

    bay_more = bay_fewer = 0.0  # what one more would save, and one fewer cost
    if not has_free_bay(tables, state, run.action, station):
        bay_more = bay_fewer = max(fewer[empties] + kink - more[hours] - charge_cost, 0.0)
        if run.action[station]:
            bay_fewer = max(more[empties] - kink - fewer[hours] - charge_cost, bay_more)
    run.rents[station, 1, MORE] += bay_more
    run.rents[station, 1, FEWER] += bay_fewer

    fewer[0] = max(fewer[0], slope(rule, functions[0], counts[0] - 1) + fewer[1])
    if fewer[empties] == -np.inf:
        fewer[empties] = more[empties] - kink
    for side in (MORE, FEWER):
        value, seen = fewer if side == FEWER else more, run.seen[side]
        if lost or (side == FEWER and state[at[STOCK]] == -tables.queues[station, 1]):
            value[0] = value[empties] - tables.queues[station, 2]  # it decides whether one more driver leaves
        for node in range(1, all_held):
            seen[node] = value[node - 1] - value[node if node != rule.lead else all_held - 1]
        seen[all_held] = value[all_held - 1]
        run.rents[station, 0, side] -= value[all_held - 1] - slope(
            rule, functions[all_held], counts[all_held] - side
        )
        if hours > 1:  # a battery that is full an hour sooner frees its bay, and one just started holds one
            seen[1] -= bay_fewer if side == FEWER else bay_more
            seen[hours] += bay_more if side == FEWER else bay_fewer


@inline
def _smooth(
    rule: Slopes,
    functions: np.ndarray,
    visits: np.ndarray,
    left: np.ndarray,
    seen: np.ndarray,
    step: float,
    schedule: Schedule,
) -> None:
    for node in range(1, len(functions)):
        if node != empties_node(rule):  # which costs nothing, as node 0 is known exactly
            discount = schedule.holding_discount if node == held_node(rule) else schedule.discount
            for side in (MORE, FEWER):
                at = left[node] - side - rule.lowest
                if 0 <= at < functions.shape[1]:
                    old = functions[node, at]
                    visits[node, at] += 1
                    spar(functions[node], visits[node], at, old + step * (discount * seen[side, node] - old))


@inline
def _fetch_near(rule: Slopes, table: np.ndarray, counts: np.ndarray) -> None:
    """The tables outgrow the cache, and entries that are asked for together arrive together."""
    for function in range(len(counts)):
        prefetch(table, function * table.shape[2] + counts[function] - rule.lowest)


@kernel
def learn(rule: Slopes, spec: StepSpec, tables: NetworkTables, schedule: Schedule, run: Run) -> None:
    stations, size = rule.slopes.shape[2:4]
    graph, state = graph_in(rule, run.scratch), run.state
    join_stations(rule, tables, graph)
    hour = level = -1
    for step in schedule.steps:
        if not spec.continuing:
            begin(spec, state, run.stream)
            hour = -1
        for _ in range(spec.hours):
            value_margins(tables, run.action, graph, decide_on(rule, tables, state, run.action, graph))
            for station in range(stations if hour >= 0 else 0):
                left = run.left[station * size : (station + 1) * size]
                _observe(
                    rule,
                    tables,
                    run,
                    graph,
                    station,
                    left[1] - run.arrivals[station] < -tables.queues[station, 1],
                )
                _smooth(
                    rule,
                    rule.slopes[hour, level, station],
                    run.visits[hour, level, station],
                    left,
                    run.seen,
                    step,
                    schedule,
                )
            copy(graph.counts, run.left)
            hour, level = state[HOUR], state[LEVEL]
            sample_step(spec, tables, state, run.stream, run.action, run.arrivals)
            _fetch_near(rule, rule.slopes[state[HOUR] % spec.hours, state[LEVEL]], graph.counts)
            _fetch_near(rule, run.visits[hour, level], graph.counts)
