"""An hour of the SAIRP. The tuned backup and the ADP call some of these functions, and restate the swaps.

`grade` is the batteries' mean capacity, counted in steps above `min_capacity`. It is -1 once they are worn
out. The action is `(net charged + plugs, replaced)`.
"""

from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.stepping import HOUR, NO_EVENT, Outcome
from ..jit.decorators import implements, inline
from ..jit.hints import lesser, unsigned

FULL, GRADE = 2, 3
WORN_OUT = -1


class SairpTables(NamedTuple):
    batteries: int
    plugs: int
    top_grade: int
    wear: int  # over `wear_unit`, the steps that one battery loses in a charge or discharge
    wear_unit: int
    stochastic: bool
    revenue: np.ndarray  # (grades,) for a swap
    max_replaced: np.ndarray  # (grades,)
    costs: np.ndarray  # (period, 3) to charge, to discharge (mostly negative) and to replace one battery
    features: np.ndarray  # (hours + 1, features)


@inline
def replace_limit(tables: SairpTables, full: int, grade: int) -> int:
    return min(tables.batteries - full, tables.max_replaced[max(grade, 0)])


@inline
def charge_range(tables: SairpTables, full: int, replaced: int) -> tuple[int, int]:
    """The least and the most net charging. Below zero it is discharging."""
    return -min(tables.plugs, full), lesser(tables.plugs, tables.batteries - full - replaced)


@inline
def next_grade(tables: SairpTables, grade: int, replaced: int, cycled: int) -> tuple[int, float]:
    """The next grade, and the chance that it is one higher. Integers, because floats break ties at random."""
    total = (grade * (tables.batteries - replaced) + tables.top_grade * replaced) * tables.wear_unit
    total -= tables.wear * cycled
    unit = tables.batteries * tables.wear_unit
    if not tables.stochastic:
        # Counted from worn out, so that the division is unsigned, which is faster.
        steps_left = np.uint64(max(2 * total + 3 * unit, 0)) // np.uint64(2 * unit)
        return WORN_OUT + int(np.int64(steps_left)), 0.0
    lower = total // unit
    return (lower, (total - lower * unit) / unit) if lower >= WORN_OUT else (WORN_OUT, 0.0)


@inline
def offered(full: int, net: int) -> int:
    return full + min(net, 0)


@inline
def swaps(on_offer: int, arrivals: int) -> int:
    return lesser(on_offer, arrivals)


@inline
def action_rewards(tables: SairpTables, phase: int, net: int, replaced: int) -> tuple[float, float]:
    """For energy, and for replacement."""
    costs = tables.costs[unsigned(phase)]
    return 0.0 - (costs[0] * max(net, 0) + costs[1] * max(-net, 0)), 0.0 - costs[2] * replaced


@implements(stepping.clip, SairpTables)
def clip(tables: SairpTables, state: np.ndarray, action: np.ndarray) -> bool:
    net, replaced = action[0] - tables.plugs, action[1]
    action[1] = min(replaced, replace_limit(tables, state[FULL], state[GRADE]))
    least, most = charge_range(tables, state[FULL], action[1])
    action[0] = min(max(net, least), most) + tables.plugs
    return (action[1] != replaced) | (net < least) | (net > most)


@implements(stepping.event_probability, SairpTables)
def event_probability(tables: SairpTables, state: np.ndarray, action: np.ndarray) -> float:
    if not tables.stochastic:
        return NO_EVENT
    return next_grade(tables, state[GRADE], action[1], abs(action[0] - tables.plugs))[1]


@implements(stepping.advance, SairpTables)
def advance(
    tables: SairpTables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    net, replaced, full, grade = action[0] - tables.plugs, action[1], state[FULL], state[GRADE]
    served = swaps(offered(full, net), arrivals[0])
    lower, chance_up = next_grade(tables, grade, replaced, abs(net))
    state[FULL] = full + replaced + net - served
    state[GRADE] = lower + (arrivals[1] if chance_up > 0 else 0)
    worn_out = state[GRADE] == WORN_OUT
    rewards = (tables.revenue[grade] * served, *action_rewards(tables, phase, net, replaced))
    counts = (arrivals[0], served, max(net, 0), max(-net, 0), replaced, int(worn_out))
    return rewards, counts, worn_out


@implements(stepping.end_value, SairpTables)
def end_value(tables: SairpTables, state: np.ndarray) -> float:
    return tables.revenue[state[GRADE]] * state[FULL]


@implements(stepping.features, SairpTables)
def features(tables: SairpTables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    stepping.load(tables.features[unsigned(state[HOUR])], out)


@implements(stepping.mask, SairpTables)
def mask(tables: SairpTables, state: np.ndarray, out: np.ndarray) -> None:
    least, most = charge_range(tables, state[FULL], 0)
    for net in range(-tables.plugs, tables.plugs + 1):
        out[net + tables.plugs] = least <= net <= most
    limit = replace_limit(tables, state[FULL], state[GRADE])
    for replaced in range(tables.batteries + 1):
        out[2 * tables.plugs + 1 + replaced] = replaced <= limit


@implements(stepping.derive, SairpTables)
def derive(tables: SairpTables, phase: int, state: np.ndarray, whole: np.ndarray, real: np.ndarray) -> None:
    whole[0], real[0] = tables.batteries - state[FULL], tables.costs[phase, 0]
