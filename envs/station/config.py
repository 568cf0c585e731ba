"""The settings of a station."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from ..core.config import Config
from ..core.demand import Pmfs, Series, check_demand
from ..core.prices import check_chain, check_prices
from ..errors import ConfigError
from ..utils import validators

MAX_CHARGE_HOURS = 168


@dataclass(frozen=True, kw_only=True)
class Site(Config):
    """The equipment, demand, prices and costs of one station, alone or in a network."""

    batteries: int
    bays: int
    charge_kwh: Series
    demand: Series | None = None
    demand_pmf: Pmfs | None = None
    price_mean: Series
    price_std: Series
    wait_cost: float
    max_waiting: int
    lost_cost: float

    def __post_init__(self) -> None:
        self._store(
            batteries=validators.as_int("batteries", self.batteries, high=100_000),
            bays=validators.as_int("bays", self.bays, high=100_000),
            charge_kwh=validators.series("charge_kwh", self.charge_kwh),
            **check_demand(self.demand, self.demand_pmf),
            **check_prices(self.price_mean, self.price_std),
            wait_cost=validators.as_float("wait_cost", self.wait_cost),
            max_waiting=validators.as_int("max_waiting", self.max_waiting, high=100_000),
            lost_cost=validators.as_float("lost_cost", self.lost_cost),
        )
        if len(self.charge_kwh) > MAX_CHARGE_HOURS:
            raise ConfigError(
                f"charge_kwh must have 1 to {MAX_CHARGE_HOURS} entries, one for each hour of a charge, "
                f"not {len(self.charge_kwh)}"
            )

    def hourly_series(self) -> dict[str, Series | Pmfs]:
        """The fields that vary by hour, whose lengths set the model's period."""
        return {
            "demand": self.demand or self.demand_pmf or (),
            "price_mean": self.price_mean,
            "price_std": self.price_std,
        }


@dataclass(frozen=True, kw_only=True)
class StationConfig(Site):
    """A site, with the price chain and the horizon that make it a whole problem."""

    price_levels: int
    price_persistence: float
    horizon: int | None
    discount: float

    @classmethod
    def merge(cls, base: Mapping[str, object], changes: Mapping[str, object], kind: str = "keyword") -> Self:
        for name in ("battery_cost", "bay_cost"):
            if name in changes and kind != "keyword":
                raise ConfigError(f"{name} is no {kind} of the env; give `size` --{name.replace('_', '-')}")
        return super().merge(base, changes, kind)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(
            **check_chain(self.price_levels, self.price_persistence),
            horizon=validators.horizon(self.horizon),
            discount=validators.discount(self.discount),
        )
