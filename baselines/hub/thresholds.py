"""Rules that charge cars at once, and differ in how they run the storage and whether they discharge cars."""

from typing import NamedTuple

import numpy as np

from swapgym.agents.policies.jit_policy import RuleAgent, choose
from swapgym.envs.core.stepping import LEVEL
from swapgym.envs.hub.discharge import DRAINED, DischargeParams, hub_params
from swapgym.envs.hub.dynamics import CARS, STORED, SUN, HubParams, feasible_move, most_cars, storage_draw
from swapgym.envs.hub.model import HubModel
from swapgym.envs.jit.decorators import implements

from ..tuning import Parameters, int_grid, tune

_QUANTILES = 32  # prices are tuned as quantiles


class Thresholds(NamedTuple):
    """A rule for the storage, by thresholds on the price."""

    buy_below: float
    cover_above: float  # release what the cars need beyond the sun
    sell_above: float
    keep_surplus: bool


@implements(choose, Thresholds)
def _choose(
    rule: Thresholds,
    params: HubParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Charge every car, and take the feasible storage move that comes nearest to the wanted energy."""
    price, stored = params.price[phase, state[LEVEL]], state[STORED]
    surplus = params.solar_kwh[phase, state[SUN]] - state[CARS] * params.car_kwh
    if price < rule.buy_below or price > rule.sell_above:
        wanted_kwh = params.grid_kw if price < rule.buy_below else -params.grid_kw
    else:
        wanted_kwh = surplus if (rule.keep_surplus if surplus > 0 else price > rule.cover_above) else 0.0
    best, least_error = 0, abs(wanted_kwh)
    for asked in range(-params.most_move, params.most_move + 1):
        move = feasible_move(params, stored, asked)
        error = abs(storage_draw(params, stored, move) - wanted_kwh)
        if error < least_error and (move <= 0 or most_cars(params, state, move) == state[CARS]):
            best, least_error = move, error
    action[0], action[1] = params.most_move + best, state[CARS]


class DischargeThresholds(NamedTuple):
    """A rule for the storage, and the prices at which cars are discharged and refilled."""

    storage: Thresholds
    discharge_above: float = np.inf
    refill_below: float = np.inf
    most_drained: int = 0


@implements(choose, DischargeThresholds)
def _choose_with_discharge(
    rule: DischargeThresholds,
    params: DischargeParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Run the storage as `_choose` does, and discharge or refill cars by the price.

    The rule asks to charge every car, and clipping leaves out the drained ones.
    """
    _choose(rule.storage, params.hub, phase, state, action, scratch)
    price, drained = params.hub.price[phase, state[LEVEL]], state[DRAINED]
    if price > rule.discharge_above:
        drain = max(rule.most_drained - drained, 0)
    else:
        drain = -drained if price < rule.refill_below else 0
    action[2] = params.hub.slots + drain


def _never_discharging(model: HubModel, rule: Thresholds) -> RuleAgent:
    return RuleAgent(model, DischargeThresholds(rule) if model.discharge else rule)


def no_storage(model: HubModel) -> RuleAgent:
    """Charge every car at once, and never use the storage."""
    return _never_discharging(model, Thresholds(-np.inf, np.inf, np.inf, False))


def self_consumption(model: HubModel) -> RuleAgent:
    """Store the sun's surplus, and release it when the cars need more than the sun gives."""
    return _never_discharging(model, Thresholds(-np.inf, -np.inf, np.inf, True))


def price_threshold(model: HubModel) -> RuleAgent:
    """Store when power is cheap and release when it is dear. Cars that can discharge are used likewise."""
    quantiles = np.quantile(hub_params(model.step_params).price, np.arange(1, _QUANTILES) / _QUANTILES)
    prices, slots = [-np.inf, *quantiles.tolist(), np.inf], model.config.slots
    candidates: list[Parameters] = [
        (low, (low + high) // 2, high, 1) for low in int_grid(_QUANTILES // 2, 3) for high in (26, _QUANTILES)
    ]

    highest = [_QUANTILES] * 3 + [1]
    if model.discharge:
        ways = [(_QUANTILES, _QUANTILES, 0)]  # never discharge
        ways += [(above, 24, most) for above in (28, 31) for most in int_grid(slots, 3)]
        candidates = [(*storage, *way) for storage in candidates for way in ways]
        highest += [_QUANTILES, _QUANTILES, slots]

    def make_agent(setting: Parameters) -> RuleAgent:
        buy, cover, sell, keep_surplus, *discharging = setting
        rule = Thresholds(prices[buy], prices[cover], prices[sell], bool(keep_surplus))
        if not model.discharge:
            return RuleAgent(model, rule)
        discharge, refill, most_drained = discharging
        return RuleAgent(model, DischargeThresholds(rule, prices[discharge], prices[refill], most_drained))

    return tune(make_agent, candidates, highest)
