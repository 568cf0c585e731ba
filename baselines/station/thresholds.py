"""Rules that charge up to a target of full and charging batteries."""

from typing import NamedTuple

import numpy as np

from ...agents.rules import RuleAgent, choose
from ...envs.core.stepping import HOUR, LEVEL
from ...envs.jit.decorators import implements
from ...envs.station.dynamics import CHARGING, STOCK, StationTables, total
from ...envs.station.model import StationModel
from ..tuning import spread, tune

_PRICE_STEPS = 40


class ChargeUpTo(NamedTuple):
    """Start all that can start at a price up to `threshold`. Above it, only enough to reach the target."""

    targets: np.ndarray  # (24,) by hour of the day
    threshold: float


@implements(choose, ChargeUpTo)
def _choose(
    rule: ChargeUpTo,
    tables: StationTables,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    short = rule.targets[state[HOUR] % 24] - state[STOCK] - total(state[CHARGING:])
    action[0] = tables.bays if tables.price[phase, state[LEVEL]] <= rule.threshold else max(short, 0)


def charge_now(model: StationModel) -> RuleAgent:
    """Always start all you can."""
    return RuleAgent(model, ChargeUpTo(np.zeros(24, np.int64), np.inf))


def base_stock(model: StationModel) -> RuleAgent:
    """A tuned target for each hour of the day, whatever the price."""
    most = model.config.batteries
    return tune(
        lambda targets: RuleAgent(model, ChargeUpTo(np.array(targets), -np.inf)),
        candidates=[(target,) * 24 for target in spread(most, 12)],
        highest=[most] * 24,
    )


def price_threshold(model: StationModel) -> RuleAgent:
    """All you can at or below a tuned price, and otherwise up to a tuned floor."""
    most, prices = (
        model.config.batteries,
        np.quantile(model.tables.price, np.linspace(0, 1, _PRICE_STEPS + 1)),
    )
    return tune(
        lambda setting: RuleAgent(model, ChargeUpTo(np.full(24, setting[1]), float(prices[setting[0]]))),
        candidates=[(price, floor) for price in spread(_PRICE_STEPS, 6) for floor in spread(most, 7)],
        highest=[_PRICE_STEPS, most],
    )
