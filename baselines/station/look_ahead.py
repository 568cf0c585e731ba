"""A certainty-equivalent planner, which plans anew each hour on mean demand and expected prices.

It goes through the coming hours in order. Whenever mean demand would take the stock below a reserve, it books
a charge in the cheapest hour that finishes in time and has a bay and an empty battery, or else in the first
hour that has both. It then starts what is booked for now. With tuned a and b,

    reserve = a + b * sqrt(mean demand during a charge)
"""

from typing import NamedTuple

import numpy as np

from swapgym.agents.policies.jit_policy import RuleAgent, choose
from swapgym.envs.core.prices import level_scores
from swapgym.envs.core.stepping import LEVEL
from swapgym.envs.jit.decorators import implements, inline
from swapgym.envs.station.dynamics import CHARGING, STOCK, StationParams, empty_batteries, energy_cost, total
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.validators import by_hour

from ..tuning import int_grid, tune

WINDOW = 24  # hours in which charges are booked


class LookAhead(NamedTuple):
    """The forecasts that the planner reads. `reach` is the window plus the hours of a charge."""

    reserve: np.ndarray  # (period + reach,)
    demand: np.ndarray  # (period + reach,) means, continued past the period
    price_mean: np.ndarray  # (period + reach,)
    price_std: np.ndarray  # (period + reach,)
    drift: np.ndarray  # (levels, reach) the expected price score so many hours on


@inline
def _cheapest_open(cost: np.ndarray, bays: np.ndarray, first: int, last: int, hours: int) -> int:
    """The cheapest start from `first` to `last` with a bay throughout, else the next such start, else -1."""
    found, run = -1, 0
    for end in range(first, len(bays)):
        run = run + 1 if bays[end] >= 1 else 0
        start = end - hours + 1
        if found >= 0 and start > last:
            break
        if run >= hours and (found < 0 or cost[start] < cost[found]):
            found = start
    return found


@implements(choose, LookAhead)
def _choose(
    rule: LookAhead,
    params: StationParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    hours, charging = len(params.charge_kwh), state[CHARGING:]
    reach = WINDOW + hours - 1
    cost, bays, empties = scratch[:reach], scratch[reach : 2 * reach], scratch[2 * reach :]
    demand, drift, in_bays = rule.demand[phase:], rule.drift[state[LEVEL]], total(charging)
    empty = float(empty_batteries(params.batteries, state[STOCK], in_bays))
    position = float(state[STOCK] + in_bays)
    for k in range(reach):
        cost[k] = rule.price_mean[phase + k] + rule.price_std[phase + k] * drift[k]
        bays[k] = params.bays - total(charging[: max(hours - 1 - k, 0)])
        empties[k] = empty
        empty += demand[k]
    for k in range(WINDOW):
        cost[k] = energy_cost(cost[k], params.charge_kwh[0])
        for n in range(1, hours):
            cost[k] += energy_cost(cost[k + n], params.charge_kwh[n])
    for k in range(hours):
        position -= demand[k]

    action[0] = first = 0  # `first` is the earliest hour from which an empty battery is always on hand
    for k in range(WINDOW):
        first = k + 1 if empties[k] < 1 else first
    for last in range(WINDOW):
        position -= demand[last + hours]
        while position < rule.reserve[phase + last + hours] and first == 0:
            start = _cheapest_open(cost, bays, first, last, hours)
            if start < 0:
                return
            for k in range(start, start + hours):
                bays[k] -= 1
            for k in range(start, WINDOW):
                empties[k] -= 1
                first = k + 1 if empties[k] < 1 else first
            position += 1
            action[0] += start == 0


def look_ahead(model: StationModel) -> RuleAgent:
    """The look-ahead planner, with its reserve tuned by simulation."""
    config, reach = model.config, WINDOW + model.charge_hours
    scores = [level_scores(model.levels)]
    for _ in range(reach):
        scores.append(model.chain @ scores[-1])
    arrivals = model.mean_arrivals[:, 0]
    series = (arrivals, config.price_mean, config.price_std)
    demand, mean, std = (by_hour(values, model.period + reach) for values in series)
    lead_demand = sum(by_hour(np.roll(arrivals, n), len(demand)) for n in range(model.charge_hours))

    def make_agent(setting: tuple[int, ...]) -> RuleAgent:
        constant, quarter_stds = setting
        reserve = constant + quarter_stds / 4 * np.sqrt(lead_demand)
        return RuleAgent(model, LookAhead(reserve, demand, mean, std, np.column_stack(scores)), 3 * reach)

    candidates = [(0, 8), (0, 16), *((reserve, 0) for reserve in int_grid(config.batteries, 4))]
    return tune(make_agent, candidates, highest=[config.batteries, 32], hours=20_000)
