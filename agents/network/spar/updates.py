"""SPAR's updates of the slopes of its piecewise-linear value functions: algorithm 3 of Schneider et al.

Each hour's flow gives the value of one battery more and one fewer at every node. Those are smoothed into the
slopes of the hour before, on both sides of the counts that it left, and SPAR makes each function convex
again.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.core.stepping import HOUR, LEVEL, StepSpec, copy, fill, reset_state, sample_step
from swapgym.envs.jit.decorators import inline, kernel
from swapgym.envs.jit.intrinsics import prefetch
from swapgym.envs.network.dynamics import CHARGING, FULL_DUE, STOCK, NetworkParams

from ..scales import LOST_COST, MAX_WAITING
from .flow import Slopes, add_station_arcs, decide_on, empties_node, graph_in, has_free_bay, held_node, slope
from .flow_graph import Graph
from .flow_margins import value_margins

MORE, FEWER = 0, 1  # what one more would save, and what one fewer would cost
BATTERY, BAY = 0, 1


class Schedule(NamedTuple):
    """The step sizes and discounts of one call of `learn`."""

    steps: np.ndarray  # the step size of each iteration, which is an episode or a cycle
    discount: float
    holding_discount: float  # for the value of holding a battery at all


class TrainState(NamedTuple):
    """The buffers that carry over from one hour, and one call of `learn`, to the next."""

    state: np.ndarray
    rng_state: np.ndarray
    action: np.ndarray
    arrivals: np.ndarray
    scratch: np.ndarray
    visits: np.ndarray  # the number of updates of each slope
    post_counts: np.ndarray  # (stations * functions,) the counts after the last decision
    observed: np.ndarray  # (MORE or FEWER, functions) one station's observed slopes
    marginal_values: np.ndarray  # (stations, BATTERY or BAY, MORE or FEWER) summed over the hours


@inline
def spar(slopes: np.ndarray, visits: np.ndarray, at: int, value: float) -> None:
    """The SPAR projection: set slopes[at] = value, and pool adjacent violators until the slopes ascend.

        slopes[low:high] = sum_i visits[i] * slopes[i] / sum_i visits[i],  over the pooled range

    Without the weights, a long run of slopes that were never visited would swamp the new value.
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
def _observe(
    rule: Slopes, params: NetworkParams, run: TrainState, graph: Graph, station: int, lost: bool
) -> None:
    """Fill `run.observed` with sample slopes for the previous hour's functions, from this hour's flow.

    Node k of the previous hour is node k - 1 now. The functions take running totals, so with v the marginal
    values of the nodes, observed[k] = v[k - 1] - v[k]. `lost` says whether drivers just left the queue.
    """
    size, state, at = rule.slopes.shape[3], run.state, params.layout[station]
    base, empties, all_held = station * size, empties_node(rule), held_node(rule)
    counts, functions = graph.counts[base : base + size], rule.slopes[state[HOUR], state[LEVEL], station]
    more, fewer = graph.one_more[base : base + size], graph.one_fewer[base : base + size]
    hours, charge_cost = at[FULL_DUE] - at[CHARGING] + 1, rule.charge_cost[state[HOUR], state[LEVEL], station]
    kink = more[all_held] - fewer[all_held]

    bay_more = bay_fewer = 0.0  # what one more would save, and one fewer cost
    if not has_free_bay(params, state, run.action, station):
        bay_more = bay_fewer = max(fewer[empties] + kink - more[hours] - charge_cost, 0.0)
        if run.action[station]:
            bay_fewer = max(more[empties] - kink - fewer[hours] - charge_cost, bay_more)
    run.marginal_values[station, BAY, MORE] += bay_more
    run.marginal_values[station, BAY, FEWER] += bay_fewer

    fewer[0] = max(fewer[0], slope(rule, functions[0], counts[0] - 1) + fewer[1])
    if fewer[empties] == -np.inf:
        fewer[empties] = more[empties] - kink
    for side in (MORE, FEWER):
        value, observed = fewer if side == FEWER else more, run.observed[side]
        if lost or (side == FEWER and state[at[STOCK]] == -params.queues[station, MAX_WAITING]):
            # This battery decides whether one more driver leaves.
            value[0] = value[empties] - params.queues[station, LOST_COST]
        for node in range(1, all_held):
            observed[node] = value[node - 1] - value[node if node != rule.lead else all_held - 1]
        observed[all_held] = value[all_held - 1]
        held_slope = slope(rule, functions[all_held], counts[all_held] - side)
        run.marginal_values[station, BATTERY, side] -= value[all_held - 1] - held_slope
        if hours > 1:  # a battery that is full an hour sooner frees its bay, and one just started holds one
            observed[1] -= bay_fewer if side == FEWER else bay_more
            observed[hours] += bay_more if side == FEWER else bay_fewer


@inline
def _smooth(
    rule: Slopes,
    functions: np.ndarray,
    visits: np.ndarray,
    post_counts: np.ndarray,
    observed: np.ndarray,
    step: float,
    schedule: Schedule,
) -> None:
    """Update the slopes on both sides of each post-decision count, and project each function with `spar`.

    slope <- slope + step * (discount * observed - slope)
    """
    for node in range(1, len(functions)):
        if node != empties_node(rule):  # which costs nothing, as node 0 is known exactly
            discount = schedule.holding_discount if node == held_node(rule) else schedule.discount
            for side in (MORE, FEWER):
                at = post_counts[node] - side - rule.lowest
                if 0 <= at < functions.shape[1]:
                    old, target = functions[node, at], discount * observed[side, node]
                    visits[node, at] += 1
                    spar(functions[node], visits[node], at, old + step * (target - old))


@inline
def _prefetch_near(rule: Slopes, table: np.ndarray, counts: np.ndarray) -> None:
    """Prefetch the entries of `table` at `counts`. The tables outgrow the cache, and the loads overlap."""
    for function in range(len(counts)):
        prefetch(table, function * table.shape[2] + counts[function] - rule.lowest)


@kernel
def learn(rule: Slopes, spec: StepSpec, params: NetworkParams, schedule: Schedule, run: TrainState) -> None:
    """Simulate the greedy policy for each iteration of `schedule`, and update `rule.slopes` every hour."""
    stations, size = rule.slopes.shape[2:4]
    graph, state = graph_in(rule, run.scratch), run.state
    add_station_arcs(rule, params, graph)
    hour = level = -1
    for step in schedule.steps:
        if not spec.continuing:
            reset_state(spec, state, run.rng_state)
            hour = -1
        for _ in range(spec.hours):
            value_margins(params, run.action, graph, decide_on(rule, params, state, run.action, graph))
            for station in range(stations if hour >= 0 else 0):
                post_counts = run.post_counts[station * size : (station + 1) * size]
                lost = post_counts[1] - run.arrivals[station] < -params.queues[station, MAX_WAITING]
                _observe(rule, params, run, graph, station, lost)
                functions, visits = rule.slopes[hour, level, station], run.visits[hour, level, station]
                _smooth(rule, functions, visits, post_counts, run.observed, step, schedule)
            copy(graph.counts, run.post_counts)
            hour, level = state[HOUR], state[LEVEL]
            sample_step(spec, params, state, run.rng_state, run.action, run.arrivals)
            _prefetch_near(rule, rule.slopes[state[HOUR] % spec.hours, state[LEVEL]], graph.counts)
            _prefetch_near(rule, run.visits[hour, level], graph.counts)
