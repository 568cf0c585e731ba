"""The settings of hydrogen siting. Money and amounts are for one hour."""

from dataclasses import dataclass

from ..core.config import Config
from ..core.demand import Series
from ..errors import ConfigError
from ..utils import validators

MAX_CITIES = 200
CHOSEN_LEVELS = tuple(step / 10 for step in range(1, 11))  # what service_level="chosen" chooses among
_PRICES = ("hydrogen_price", "market_price", "processing_cost", "transport_cost", "wind_cost", "fixed_cost")
_POSITIVE = ("total_demand", "efficiency", "wind_kwh", "electricity_std", "capacity_cost")


@dataclass(frozen=True, kw_only=True)
class HydrogenConfig(Config):
    population: Series
    latitude: Series
    longitude: Series
    names: tuple[str, ...] | None
    total_demand: float
    hydrogen_price: float
    market_price: float
    equipment_subsidy: float
    regulation: str
    service_level: Series
    efficiency: float
    processing_cost: float
    transport_cost: float
    wind_kwh: float
    wind_cost: float
    electricity_mean: float
    electricity_std: float
    fixed_cost: float
    capacity_cost: float
    capacity_exponent: float
    idle_hours: str | None = None

    def __post_init__(self) -> None:
        levels: object = self.service_level
        chosen = isinstance(levels, str) and validators.choice("service_level", levels, ["chosen"])
        self._store(
            population=validators.series("population", self.population, 1e-9),
            latitude=validators.series("latitude", self.latitude, -90, 90),
            longitude=validators.series("longitude", self.longitude, -180, 180),
            **{name: validators.as_float(name, getattr(self, name)) for name in _PRICES},
            **{name: validators.as_float(name, getattr(self, name), 1e-9) for name in _POSITIVE},
            equipment_subsidy=validators.as_float("equipment_subsidy", self.equipment_subsidy, high=1),
            regulation=validators.choice("regulation", self.regulation, ["market", "proportional"]),
            service_level=tuple(
                sorted(set(validators.series("service_level", CHOSEN_LEVELS if chosen else levels, 1e-3, 1)))
            ),
            electricity_mean=validators.as_float(
                "electricity_mean", self.electricity_mean, -validators.LARGEST
            ),
            capacity_exponent=validators.as_float("capacity_exponent", self.capacity_exponent, 1, 3),
        )
        if self.idle_hours is not None:
            validators.choice("idle_hours", self.idle_hours, ["ignored"])
        if self.names is not None:
            self._store(names=tuple(map(str, validators.sequence("names", self.names, "names"))))
        if self.horizon > MAX_CITIES:
            raise ConfigError(f"population must have at most {MAX_CITIES} entries, not {self.horizon:,}")
        for name in ("latitude", "longitude", "names"):
            if (values := getattr(self, name)) is not None and len(values) != self.horizon:
                raise ConfigError(
                    f"{name} must have {self.horizon} entries as population does, not {len(values)}"
                )

    @classmethod
    def omitted_if_none(cls) -> set[str]:
        return {"idle_hours"}

    @property
    def horizon(self) -> int:
        """The number of cities, as each takes one step."""
        return len(self.population)
