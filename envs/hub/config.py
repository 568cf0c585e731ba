"""The settings of a charging hub."""

from dataclasses import dataclass
from typing import NamedTuple

from ..core.config import Config
from ..core.demand import Series
from ..core.prices import check_chain, check_prices
from ..errors import ConfigError
from ..utils import validators
from .energy_storage import TECHNOLOGIES

MAX_SLOTS = 50


class Discharge(NamedTuple):
    """The terms on which a car gives energy back."""

    kwh: float  # out of its battery
    efficiency: float  # each way
    fee: float  # to its owner, per kWh that reaches the hub


@dataclass(frozen=True, kw_only=True)
class HubConfig(Config):
    slots: int
    demand: Series
    car_kwh: float
    car_price: float
    wait_cost: float
    solar_area: float
    solar_efficiency: float
    sunlight: Series
    sun_levels: int
    storage: str
    storage_kw: float
    storage_steps: int
    grid_kw: float
    sell_share: float
    price_mean: Series
    price_std: Series
    price_levels: int
    price_persistence: float
    horizon: int
    discharge_kwh: float | None = None  # with None, cars give nothing back
    discharge_efficiency: float | None = None
    discharge_fee: float | None = None

    @classmethod
    def omitted_if_none(cls) -> set[str]:
        return {"discharge_kwh", "discharge_efficiency", "discharge_fee"}

    def discharge_terms(self) -> Discharge | None:
        """The terms on which cars give energy back, or None if they do not.

        The paper gives neither an efficiency nor a fee for cars, so the defaults follow its battery.
        """
        if self.discharge_kwh is None:
            return None
        battery = TECHNOLOGIES["battery"]
        return Discharge(
            self.discharge_kwh,
            battery.efficiency if self.discharge_efficiency is None else self.discharge_efficiency,
            2 * battery.wear_cost if self.discharge_fee is None else self.discharge_fee,
        )

    def __post_init__(self) -> None:
        amounts = ("car_price", "wait_cost", "solar_area", "storage_kw", "grid_kw")
        self._store(
            slots=validators.as_int("slots", self.slots, high=MAX_SLOTS),
            demand=validators.series("demand", self.demand, high=200),
            car_kwh=validators.as_float("car_kwh", self.car_kwh, 1e-3),
            **{name: validators.as_float(name, getattr(self, name)) for name in amounts},
            solar_efficiency=validators.as_float("solar_efficiency", self.solar_efficiency, high=1),
            sunlight=validators.series("sunlight", self.sunlight),
            sun_levels=validators.as_int("sun_levels", self.sun_levels, 1, 21),
            storage=validators.choice("storage", self.storage, list(TECHNOLOGIES)),
            storage_steps=validators.as_int("storage_steps", self.storage_steps, 4, 1000),
            sell_share=validators.as_float("sell_share", self.sell_share, high=1),
            **check_prices(self.price_mean, self.price_std),
            **check_chain(self.price_levels, self.price_persistence),
            horizon=validators.as_int("horizon", self.horizon, 1, validators.MAX_HOURS),
        )
        if self.car_kwh > self.grid_kw:
            raise ConfigError(f"grid_kw must be at least car_kwh, {self.car_kwh:g}, not {self.grid_kw:g}")
        self._check_discharge()

    def _check_discharge(self) -> None:
        limits = {
            "discharge_kwh": (1e-3, validators.LARGEST),
            "discharge_efficiency": (1e-3, 1.0),
            "discharge_fee": (0.0, validators.LARGEST),
        }
        for name, (low, high) in limits.items():
            if (value := getattr(self, name)) is not None:
                self._store(**{name: validators.as_float(name, value, low, high)})
                if self.discharge_kwh is None:
                    raise ConfigError(f"{name} has no effect without discharge_kwh")
        if (terms := self.discharge_terms()) and (refill := terms.kwh / terms.efficiency) > self.grid_kw:
            raise ConfigError(
                f"grid_kw must be at least discharge_kwh over discharge_efficiency, {refill:g}, "
                f"to refill a car, not {self.grid_kw:g}"
            )
