"""The greedy action in one SAIRP state, for any table of next values V'.

It maximises the right side of the Bellman equation in `backup_kernels.py`, but computes each post-decision
value as it is needed. Training spends nearly all its time here. Charging and discharging therefore have a
loop each, and the code is compiled once for each kind of rounding, so that little is left to decide for each
action.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import implements, inline
from swapgym.envs.jit.simd import convolve
from swapgym.envs.sairp import dynamics
from swapgym.envs.sairp.dynamics import FULL, GRADE, NET, REPLACED, SairpParams, action_rewards
from swapgym.envs.sairp.model import SairpModel

from ..adp.monotone import greedy
from .backup_kernels import Wear, wear_of
from .demand import Demand, demand_tables

_TOLERANCE = 1e-9


class Planner(NamedTuple):
    """The tables that the greedy search reads."""

    demand: Demand
    wear: Wear
    shape: tuple[int, int]  # of an hour's values: (grades, batteries + 1)
    monotone: bool = False  # no value falls as the grade or full batteries rise, so actions can be skipped


class _StateContext(NamedTuple):
    """What all actions in one state share."""

    planner: Planner
    phase: int
    grade: int
    next_values: np.ndarray  # (grades, batteries + 1)
    stochastic: bool


def planner_of(model: SairpModel) -> Planner:
    shape = (model.step_params.top_grade + 1, model.config.batteries + 1)
    return Planner(demand_tables(model), wear_of(model), shape)


@inline
def _over_demand(context: _StateContext, row: int, incoming: int, on_offer: int) -> float:
    """The post-decision value E[V'[row - 1, incoming + max(on_offer - D, 0)]], for the demand D."""
    planner, phase, _, next_values, _ = context
    if row == 0:  # worn out
        return 0.0
    width = next_values.shape[1]
    none_sold = (next_values, (row - 1) * width + incoming + on_offer)
    some_left = convolve((planner.demand.exactly, phase * width), none_sold, on_offer)
    # Plain casts, because `intrinsics.unsigned` in this file makes ADP slower.
    sold_out = next_values[np.uint64(row - 1), np.uint64(incoming)]
    return some_left + planner.demand.at_least[np.uint64(phase), np.uint64(on_offer)] * sold_out


@inline
def _next_value(context: _StateContext, wear_by: tuple[int, int], incoming: int, on_offer: int) -> float:
    """The expected next value, if the batteries wear as under the action `wear_by`: (incoming, index)."""
    wear, (group, index) = context.planner.wear, wear_by
    at = (np.uint64(group), np.uint64(context.grade), np.uint64(index))
    value = _over_demand(context, wear.rows[at], incoming, on_offer)
    if context.stochastic and wear.probs_up[at] > 0:
        value += wear.probs_up[at] * (_over_demand(context, wear.rows[at] + 1, incoming, on_offer) - value)
    return value


@inline
def _search(context: _StateContext, params: SairpParams, full: int, action: np.ndarray) -> float:
    """Write the best action to `action`, and return its value."""
    planner, phase, grade, _, _ = context
    revenue, swaps = params.revenue[np.uint64(grade)], planner.demand.mean_swaps[np.uint64(phase)]
    for_charging, for_replacing = action_rewards(params, phase, 1, 1)
    for_discharging, _ = action_rewards(params, phase, -1, 0)
    best, best_net, best_replaced, most_earned = -np.inf, 0, 0, -np.inf
    for replaced in range(dynamics.replace_limit(params, full, grade) + 1):
        paid = for_replacing * replaced
        if planner.monotone and replaced:
            # Nothing beats charging all the others without wear, and no action earns more in the hour
            # than the best of those that replace nothing. Wearing out is worth 0, which may be more.
            upper_bound = max(_next_value(context, (replaced, replaced), params.batteries - full, full), 0.0)
            if upper_bound * (1 + _TOLERANCE) + (most_earned + paid) < best:
                continue
        least, most = dynamics.charge_range(params, full, replaced)
        for charged in range(most, -1, -1):
            earned, incoming = revenue * swaps[np.uint64(full)] + for_charging * charged, replaced + charged
            value = _next_value(context, (incoming, replaced), incoming, full) + (earned + paid)
            most_earned = max(most_earned, earned)
            if value > best:
                best, best_net, best_replaced = value, charged, replaced
        for discharged in range(1, 1 - least):
            on_offer = full - discharged
            earned = revenue * swaps[np.uint64(on_offer)] + for_discharging * discharged
            wear_by = (replaced, replaced + discharged)
            value = _next_value(context, wear_by, replaced, on_offer) + (earned + paid)
            most_earned = max(most_earned, earned)
            if value > best:
                best, best_net, best_replaced = value, -discharged, replaced
    action[NET], action[REPLACED] = best_net + params.plugs, best_replaced
    return best


@implements(greedy, Planner)
def _greedy(
    planner: Planner,
    params: SairpParams,
    phase: int,
    state: np.ndarray,
    next_values: np.ndarray,
    action: np.ndarray,
) -> float:
    grade, full = state[GRADE], state[FULL]
    if params.stochastic:
        return _search(_StateContext(planner, phase, grade, next_values, True), params, full, action)
    return _search(_StateContext(planner, phase, grade, next_values, False), params, full, action)
