"""The settings of the SAIRP."""

from dataclasses import dataclass

from ..core.config import Config
from ..core.demand import Pmfs, Series, check_demand
from ..errors import ConfigError
from ..utils import validators

THEOREM_1 = "theorem-1"  # as `max_replacements`: the bound of the paper's theorem 1
MAX_CAPACITY_STEPS = 100_000


@dataclass(frozen=True, kw_only=True)
class SairpConfig(Config):
    batteries: int
    plugs: int
    min_capacity: float
    capacity_step: float
    degradation: float
    swap_revenue: float
    replacement_cost: Series
    charge_cost: Series
    discharge_revenue: Series
    demand: Series | None = None
    demand_pmf: Pmfs | None = None
    horizon: int
    max_replacements: int | str | None = None
    capacity_rounding: str = "nearest"
    first_day: int = 0

    def __post_init__(self) -> None:
        any_sign = -validators.LARGEST  # the lower limit of a price
        self._store(
            batteries=validators.as_int("batteries", self.batteries, 1, 10_000),
            plugs=validators.as_int("plugs", self.plugs, high=10_000),
            min_capacity=validators.as_float("min_capacity", self.min_capacity, high=1),
            capacity_step=validators.as_float("capacity_step", self.capacity_step, 1 / MAX_CAPACITY_STEPS, 1),
            degradation=validators.as_float("degradation", self.degradation, high=1),
            swap_revenue=validators.as_float("swap_revenue", self.swap_revenue),
            replacement_cost=validators.series("replacement_cost", self.replacement_cost),
            charge_cost=validators.series("charge_cost", self.charge_cost, any_sign),
            discharge_revenue=validators.series("discharge_revenue", self.discharge_revenue, any_sign),
            **check_demand(self.demand, self.demand_pmf),
            horizon=validators.as_int("horizon", self.horizon, 1, validators.MAX_HOURS),
            capacity_rounding=validators.choice(
                "capacity_rounding", self.capacity_rounding, ["nearest", "stochastic"]
            ),
            first_day=validators.as_int("first_day", self.first_day, high=6),
        )
        if isinstance(self.max_replacements, str):
            validators.choice("max_replacements", self.max_replacements, [THEOREM_1])
        elif self.max_replacements is not None:
            self._store(max_replacements=validators.as_int("max_replacements", self.max_replacements))
        steps = (1 - self.min_capacity) / self.capacity_step
        if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
            raise ConfigError(
                "capacity_step must divide the range from min_capacity to 1 into one or more whole steps, "
                f"but {self.capacity_step:g} goes {steps:.6g} times into {1 - self.min_capacity:.6g}"
            )
