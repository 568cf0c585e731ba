"""The transition and reward of one hour of the SAIRP. The tuned backup and the ADP reuse the parts.

The state is `(hour, price level, full, grade)`. `grade` is the batteries' mean capacity, counted in steps
above `min_capacity`. The action is `(net + plugs, replaced)`, where `net` is the batteries charged, or minus
those discharged. With M batteries, and `arrivals` drivers:

    replaced <= min(M - full, max_replaced[grade])
    -min(plugs, full) <= net <= min(plugs, M - full - replaced)
    swaps   = min(full + min(net, 0), arrivals)
    full'   = full + replaced + net - swaps
    grade'  = round((grade * (M - replaced) + top_grade * replaced - |net| * wear / wear_unit) / M)
    reward  = revenue[grade] * swaps - charge_cost * max(net, 0) + discharge_revenue * max(-net, 0)
              - replacement_cost * replaced

Rounding is to the nearest grade with halves up, or stochastic and unbiased. Below grade 0 the batteries are
`WORN_OUT`, and the episode ends. The value at the horizon is `revenue[grade] * full`.
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, NO_EVENT, Outcome
from ..jit.decorators import implements, inline
from ..jit.intrinsics import branchless_min, unsigned

FULL, GRADE = 2, 3  # entries of the state
NET, REPLACED = 0, 1  # entries of the action
CHARGE_COST, DISCHARGE_COST, REPLACEMENT_COST = range(3)  # columns of `SairpParams.costs`
WORN_OUT = -1

# The model's `derived_ints` and `derived_floats`, and where `derive` puts each.
DERIVED_INTS, DERIVED_FLOATS = ("empty",), ("charge_cost",)
_EMPTY, _PRICE = DERIVED_INTS.index("empty"), DERIVED_FLOATS.index("charge_cost")


class SairpParams(NamedTuple):
    """The numbers that the SAIRP's kernels read. Hourly arrays are indexed by `hour % period`."""

    batteries: int
    plugs: int
    top_grade: int
    wear: int  # one battery loses wear / wear_unit grades in a charge or discharge
    wear_unit: int
    stochastic: bool  # whether the next grade is rounded at random
    revenue: np.ndarray  # (grades,) for a swap
    max_replaced: np.ndarray  # (grades,)
    costs: np.ndarray  # (period, 3) to charge, to discharge (mostly negative) and to replace one battery
    features: np.ndarray  # (hours + 1, features)


@inline
def replace_limit(params: SairpParams, full: int, grade: int) -> int:
    return min(params.batteries - full, params.max_replaced[max(grade, 0)])


@inline
def charge_range(params: SairpParams, full: int, replaced: int) -> tuple[int, int]:
    """The least and the most net charging that is feasible. Below zero it is discharging."""
    return -min(params.plugs, full), branchless_min(params.plugs, params.batteries - full - replaced)


@inline
def next_grade(params: SairpParams, grade: int, replaced: int, cycled: int) -> tuple[int, float]:
    """The next grade, and the probability that stochastic rounding makes it one higher.

    `cycled` batteries are charged or discharged. The sums are in integers, because rounding errors in floats
    would break ties arbitrarily.
    """
    total = (grade * (params.batteries - replaced) + params.top_grade * replaced) * params.wear_unit
    total -= params.wear * cycled
    unit = params.batteries * params.wear_unit
    if not params.stochastic:
        # Counted from worn out, so that the division is unsigned, which is faster.
        steps_left = np.uint64(max(2 * total + 3 * unit, 0)) // np.uint64(2 * unit)
        return WORN_OUT + int(np.int64(steps_left)), 0.0
    lower = total // unit
    return (lower, (total - lower * unit) / unit) if lower >= WORN_OUT else (WORN_OUT, 0.0)


@inline
def offered(full: int, net: int) -> int:
    """The full batteries on offer to drivers: those that are not being discharged."""
    return full + min(net, 0)


@inline
def swaps(on_offer: int, arrivals: int) -> int:
    return branchless_min(on_offer, arrivals)


@inline
def action_rewards(params: SairpParams, phase: int, net: int, replaced: int) -> tuple[float, float]:
    """The rewards that do not depend on demand: (for energy, for replacement)."""
    costs = params.costs[unsigned(phase)]
    energy = costs[CHARGE_COST] * max(net, 0) + costs[DISCHARGE_COST] * max(-net, 0)
    return 0.0 - energy, 0.0 - costs[REPLACEMENT_COST] * replaced


@implements(stepping.clip, SairpParams)
def clip(params: SairpParams, state: np.ndarray, action: np.ndarray) -> bool:
    """Clip the replacements first, and then the net charging to what they leave."""
    net, replaced = action[NET] - params.plugs, action[REPLACED]
    action[REPLACED] = min(replaced, replace_limit(params, state[FULL], state[GRADE]))
    least, most = charge_range(params, state[FULL], action[REPLACED])
    action[NET] = min(max(net, least), most) + params.plugs
    return (action[REPLACED] != replaced) | (net < least) | (net > most)


@implements(stepping.event_probability, SairpParams)
def event_probability(params: SairpParams, state: np.ndarray, action: np.ndarray) -> float:
    if not params.stochastic:
        return NO_EVENT
    _, prob_up = next_grade(params, state[GRADE], action[REPLACED], abs(action[NET] - params.plugs))
    return prob_up


@implements(stepping.advance, SairpParams)
def advance(
    params: SairpParams, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    net, replaced, full, grade = action[NET] - params.plugs, action[REPLACED], state[FULL], state[GRADE]
    served = swaps(offered(full, net), arrivals[0])
    lower, prob_up = next_grade(params, grade, replaced, abs(net))
    state[FULL] = full + replaced + net - served
    state[GRADE] = lower + (arrivals[1] if prob_up > 0 else 0)  # the event, which is 1 with `prob_up`
    worn_out = state[GRADE] == WORN_OUT
    rewards = (params.revenue[grade] * served, *action_rewards(params, phase, net, replaced))
    counts = (arrivals[0], served, max(net, 0), max(-net, 0), replaced, int(worn_out))
    return rewards, counts, worn_out


@implements(stepping.end_value, SairpParams)
def end_value(params: SairpParams, state: np.ndarray) -> float:
    return params.revenue[state[GRADE]] * state[FULL]


@implements(stepping.features, SairpParams)
def features(params: SairpParams, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    stepping.load(params.features[unsigned(state[HOUR])], out)


@implements(stepping.mask, SairpParams)
def mask(params: SairpParams, state: np.ndarray, out: np.ndarray) -> None:
    least, most = charge_range(params, state[FULL], 0)
    for net in range(-params.plugs, params.plugs + 1):
        out[net + params.plugs] = least <= net <= most
    limit = replace_limit(params, state[FULL], state[GRADE])
    for replaced in range(params.batteries + 1):
        out[2 * params.plugs + 1 + replaced] = replaced <= limit


@implements(stepping.derive, SairpParams)
def derive(params: SairpParams, phase: int, state: np.ndarray, ints: np.ndarray, floats: np.ndarray) -> None:
    ints[_EMPTY], floats[_PRICE] = params.batteries - state[FULL], params.costs[phase, CHARGE_COST]
