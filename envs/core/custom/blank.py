"""The base of a problem that starts from nothing: a clock, a price and arrivals, and no rules."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...jit.decorators import implements
from ...utils import fields
from ...utils.clock import CLOCK_FEATURES, WEEK, clock_features, to_unit_range
from .. import stepping
from ..config import Config
from ..demand import Pmfs, Series, check_demand, pmf_table
from ..model import Model
from ..prices import check_chain, check_prices, level_chain, price_table
from ..stepping import HOUR, LEVEL, Outcome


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
            horizon=fields.horizon(self.horizon),
            discount=fields.discount(self.discount),
        )


class BlankTables(NamedTuple):
    price: np.ndarray  # (period, levels)
    price_feature: np.ndarray  # (period, levels)
    demand_feature: np.ndarray  # (period,)
    clock: np.ndarray  # (hours + 1, 2)


@implements(stepping.advance, BlankTables)
def advance(
    tables: BlankTables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    return (), (arrivals[0],), False


@implements(stepping.features, BlankTables)
def features(tables: BlankTables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    out[0], out[1] = tables.price_feature[phase, state[LEVEL]], tables.demand_feature[phase]
    out[2], out[3] = tables.clock[state[HOUR], 0], tables.clock[state[HOUR], 1]


@implements(stepping.derive, BlankTables)
def derive(tables: BlankTables, phase: int, state: np.ndarray, whole: np.ndarray, real: np.ndarray) -> None:
    real[0] = tables.price[phase, state[LEVEL]]


class BlankModel(Model):
    env_id = "a blank problem"
    config_class = BlankConfig
    part_names = ("reward_end",)
    count_names = ("arrivals",)
    feature_names = ("price", "mean_demand", *CLOCK_FEATURES)
    action_names = ()
    derived_real = ("price",)
    tables: BlankTables

    def __init__(self, config: BlankConfig) -> None:
        series = {"price_mean": config.price_mean, "price_std": config.price_std}
        period = fields.period_of(config.horizon, demand=config.demand or config.demand_pmf or (), **series)
        arrivals = pmf_table(config.demand, config.demand_pmf, period)[:, None]
        super().__init__(config, {}, [], arrivals, level_chain(config.price_levels, config.price_persistence))
        price = price_table(config.price_mean, config.price_std, config.price_levels, period)
        demand_feature = to_unit_range(self.mean_arrivals[:, 0])
        self.tables = BlankTables(price, to_unit_range(price), demand_feature, clock_features(self.hours))

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        price = self.tables.price[states[:, HOUR] % self.period, states[:, LEVEL]]
        return {**super().describe(states), "price": price}

    def text(self, state: np.ndarray) -> str:
        return f"hour {state[HOUR]}  price {self.describe_one(state)['price']:.2f}\n"
