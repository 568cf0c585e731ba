"""The base of a problem that starts from nothing: a clock, a price and arrivals, and no rules."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import stepping
from ..core.config import Config
from ..core.demand import Pmfs, Series, check_demand, pmf_table
from ..core.model import Model
from ..core.prices import check_chain, check_prices, level_chain, price_table
from ..core.stepping import HOUR, LEVEL, Outcome
from ..jit.decorators import implements
from ..utils import validators
from ..utils.clock import CLOCK_FEATURES, WEEK, clock_features, to_unit_range


@dataclass(frozen=True, kw_only=True)
class BlankConfig(Config):
    demand: Series | None = (0.0,)
    demand_pmf: Pmfs | None = None
    price_mean: Series = (0.0,)
    price_std: Series = (0.0,)
    price_levels: int = 1
    price_persistence: float = 0.0
    horizon: int | None = WEEK
    discount: float = 0.99

    def __post_init__(self) -> None:
        self._store(
            **check_demand(self.demand, self.demand_pmf),
            **check_prices(self.price_mean, self.price_std),
            **check_chain(self.price_levels, self.price_persistence),
            horizon=validators.horizon(self.horizon),
            discount=validators.discount(self.discount),
        )


class BlankParams(NamedTuple):
    price: np.ndarray  # (period, levels)
    price_feature: np.ndarray  # (period, levels)
    demand_feature: np.ndarray  # (period,)
    clock: np.ndarray  # (hours + 1, 2)


@implements(stepping.advance, BlankParams)
def advance(
    params: BlankParams, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    return (), (arrivals[0],), False


@implements(stepping.features, BlankParams)
def features(params: BlankParams, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    # In the order of `feature_names`.
    out[0], out[1] = params.price_feature[phase, state[LEVEL]], params.demand_feature[phase]
    out[2], out[3] = params.clock[state[HOUR], 0], params.clock[state[HOUR], 1]


@implements(stepping.derive, BlankParams)
def derive(params: BlankParams, phase: int, state: np.ndarray, ints: np.ndarray, floats: np.ndarray) -> None:
    floats[0] = params.price[phase, state[LEVEL]]  # the only entry of `derived_floats`


class BlankModel(Model):
    """The base of a `Dynamics` that names no base. Its hour only counts the arrivals."""

    env_id = "a blank problem"
    config_class = BlankConfig
    part_names = ("reward_end",)
    _time_varying_parts = ()
    count_names = ("arrivals",)
    feature_names = ("price", "mean_demand", *CLOCK_FEATURES)
    action_names = ()
    derived_floats = ("price",)
    step_params: BlankParams

    def __init__(self, config: BlankConfig) -> None:
        series = {"price_mean": config.price_mean, "price_std": config.price_std}
        period = validators.period_of(
            config.horizon, demand=config.demand or config.demand_pmf or (), **series
        )
        arrivals = pmf_table(config.demand, config.demand_pmf, period)[:, None]
        super().__init__(config, {}, [], arrivals, level_chain(config.price_levels, config.price_persistence))
        price = price_table(config.price_mean, config.price_std, config.price_levels, period)
        demand_feature = to_unit_range(self.mean_arrivals[:, 0])
        self.step_params = BlankParams(
            price, to_unit_range(price), demand_feature, clock_features(self.hours)
        )

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        price = self.step_params.price[states[:, HOUR] % self.period, states[:, LEVEL]]
        return {**super().describe(states), "price": price}

    def text(self, state: np.ndarray) -> str:
        return f"hour {state[HOUR]}  price {self.describe_one(state)['price']:.2f}\n"
