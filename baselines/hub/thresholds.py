"""Rules that charge every car at once, and differ in how they run the storage."""

from typing import NamedTuple

import numpy as np

from ...agents.rules import RuleAgent, choose
from ...envs.core.stepping import LEVEL
from ...envs.hub.dynamics import CARS, STORED, SUN, HubTables, feasible_move, most_cars, storage_draw
from ...envs.hub.model import HubModel
from ...envs.jit.decorators import implements
from ..tuning import spread, tune

_PARTS = 32  # prices are tuned as quantiles


class Thresholds(NamedTuple):
    buy_below: float
    cover_above: float  # release what the cars need beyond the sun
    sell_above: float
    keep_surplus: bool


@implements(choose, Thresholds)
def _choose(
    rule: Thresholds,
    tables: HubTables,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    price, stored = tables.price[phase, state[LEVEL]], state[STORED]
    surplus = tables.solar_kwh[phase, state[SUN]] - state[CARS] * tables.car_kwh
    if price < rule.buy_below or price > rule.sell_above:
        wanted = tables.grid_kw if price < rule.buy_below else -tables.grid_kw
    else:
        wanted = surplus if (rule.keep_surplus if surplus > 0 else price > rule.cover_above) else 0.0
    best, least = 0, abs(wanted)
    for asked in range(-tables.most_move, tables.most_move + 1):
        move = feasible_move(tables, stored, asked)
        miss = abs(storage_draw(tables, stored, move) - wanted)
        if miss < least and (move <= 0 or most_cars(tables, state, move) == state[CARS]):
            best, least = move, miss
    action[0], action[1] = tables.most_move + best, state[CARS]


def no_storage(model: HubModel) -> RuleAgent:
    return RuleAgent(model, Thresholds(-np.inf, np.inf, np.inf, False))


def self_consumption(model: HubModel) -> RuleAgent:
    """Store the sun's surplus, and release it when the cars need more than the sun gives."""
    return RuleAgent(model, Thresholds(-np.inf, -np.inf, np.inf, True))


def price_threshold(model: HubModel) -> RuleAgent:
    prices = [-np.inf, *np.quantile(model.tables.price, np.arange(1, _PARTS) / _PARTS).tolist(), np.inf]
    candidates = [
        (low, (low + high) // 2, high, 1) for low in spread(_PARTS // 2, 3) for high in (26, _PARTS)
    ]

    def make(setting: tuple[int, ...]) -> RuleAgent:
        return RuleAgent(
            model, Thresholds(prices[setting[0]], prices[setting[1]], prices[setting[2]], bool(setting[3]))
        )

    return tune(make, candidates, [_PARTS] * 3 + [1])
