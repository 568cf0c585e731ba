"""The SAIRP's `Model`: its state layout, step parameters, decoding and text."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.demand import deterministic_pmf, pmf_table
from ..core.model import LastStep, Model
from ..core.stepping import HOUR
from ..utils.clock import CLOCK_FEATURES, clock_features, clock_time, to_unit_range
from ..utils.validators import by_hour, period_of
from .config import THEOREM_1, SairpConfig
from .dynamics import CHARGE_COST, DERIVED_FLOATS, DERIVED_INTS, FULL, GRADE, WORN_OUT, SairpParams
from .scenarios import BATTERY_MWH, SCENARIOS

if TYPE_CHECKING:
    from ..data.fitting import PriceFit
    from ..utils.drawing.canvas import Canvas


def _replacement_caps(config: SairpConfig, top_grade: int) -> np.ndarray:
    """The (grades,) most batteries that an hour may replace."""
    if config.max_replacements == THEOREM_1:  # batteries * capacity_step / (2 * (1 - capacity))
        return np.append(config.batteries // (2 * np.arange(top_grade, 0, -1)), config.batteries)
    cap = config.batteries if config.max_replacements is None else config.max_replacements
    return np.full(top_grade + 1, cap, np.int64)


class SairpModel(Model):
    """One instance of SAIRP-v0. `dynamics.py` states its transition and reward."""

    env_id = "SAIRP-v0"
    config_class = SairpConfig
    scenarios = SCENARIOS
    default_scenario = "modest-22"
    part_names = ("reward_swaps", "reward_energy", "reward_replacement", "reward_end")
    _time_varying_parts = ("reward_energy", "reward_replacement")
    count_names = ("arrivals", "served", "charged", "discharged", "replaced", "worn_out")
    feature_names = ("charge_cost", "mean_demand", *CLOCK_FEATURES)
    action_names = ("charge", "replace")
    derived_ints, derived_floats = DERIVED_INTS, DERIVED_FLOATS
    config: SairpConfig
    step_params: SairpParams

    def __init__(self, config: SairpConfig) -> None:
        cost_series = (config.charge_cost, config.discharge_revenue, config.replacement_cost)
        series = (*cost_series, config.demand or config.demand_pmf or ())
        period = period_of(config.horizon, **{str(i): values for i, values in enumerate(series)})
        batteries, top_grade = config.batteries, round((1 - config.min_capacity) / config.capacity_step)
        self.has_event = config.capacity_rounding == "stochastic"
        super().__init__(
            config,
            state={"full": (0, batteries, batteries), "grade": (WORN_OUT, top_grade, top_grade)},
            choices=[2 * config.plugs + 1, batteries + 1],
            arrival_pmf=pmf_table(config.demand, config.demand_pmf, period)[:, None],
            chain=np.ones((1, 1)),
        )
        wear = Fraction(config.degradation / config.capacity_step).limit_denominator(10**6)
        costs = np.column_stack([by_hour(values, period) for values in cost_series]) * [1, -1, 1]
        scaled = [to_unit_range(costs[:, CHARGE_COST]), to_unit_range(self.mean_arrivals[:, 0])]
        hourly = np.column_stack(scaled)[np.arange(self.hours + 1) % period]
        low, capacity = config.min_capacity, self.capacity(np.arange(top_grade + 1))
        self.step_params = SairpParams(
            batteries=batteries,
            plugs=config.plugs,
            top_grade=top_grade,
            wear=wear.numerator,
            wear_unit=wear.denominator,
            stochastic=self.has_event,
            revenue=config.swap_revenue * (1 + capacity - 2 * low) / (1 - low),
            max_replaced=_replacement_caps(config, top_grade),
            costs=costs,
            features=np.column_stack([hourly, clock_features(self.hours)]),
        )

    def capacity(self, grade: np.ndarray) -> np.ndarray:
        """The mean capacity at each grade, as a share of a new battery's capacity."""
        return np.round(self.config.min_capacity + grade * self.config.capacity_step, 12)

    def running(self, states: np.ndarray) -> np.ndarray:
        return super().running(states) & (states[:, GRADE] != WORN_OUT)

    @property
    def action_zeros(self) -> list[int]:
        return [self.config.plugs, 0]

    def price_fields(self, fit: "PriceFit") -> dict[str, object]:
        prices = np.roll(fit.price_mean, -24 * self.config.first_day) * BATTERY_MWH
        return {"charge_cost": prices, "discharge_revenue": prices}

    def demand_fields(self, week: ArrayLike) -> dict[str, object]:
        return {"demand": np.roll(week, -24 * self.config.first_day)}

    def level_prices(self) -> np.ndarray:
        return self.step_params.costs[:, [CHARGE_COST]] / BATTERY_MWH

    def deterministic_instance(self, prices: np.ndarray, arrivals: np.ndarray) -> Self:
        price_fields = dict.fromkeys(("charge_cost", "discharge_revenue"), prices * BATTERY_MWH)
        if np.array_equal(prices, np.resize(self.level_prices(), len(prices))):  # the model's prices stay
            price_fields = {}
        return self.replace(horizon=len(prices), demand_pmf=deterministic_pmf(arrivals[:, 0]), **price_fields)

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        hour, full, grade = states[:, HOUR], states[:, FULL], states[:, GRADE]
        return {
            "hour": hour,
            "full": full,
            "empty": self.config.batteries - full,
            "capacity": self.capacity(grade),
            "grade": grade,
            "charge_cost": self.step_params.costs[hour % self.period, CHARGE_COST],
        }

    def state_count(self) -> int:
        return (self.config.batteries + 1) * (self.step_params.top_grade + 1)

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        return {
            "served_share": totals["served"] / totals["arrivals"] if totals["arrivals"] else 1.0,
            "batteries_replaced": totals["replaced"],
            "energy_cost": 0.0 - totals["reward_energy"],
        }

    def instructions(self) -> list[str]:
        config, revenue = self.config, self.step_params.revenue
        return [
            f"You run a station with {config.batteries} batteries that wear. Each hour you choose how many "
            "to charge, and how many empty ones to replace. A negative charge sells the energy of full ones.",
            f"A swap earns {revenue[-1]:.3g} with new batteries, and {revenue[0]:.3g} with the most worn. "
            f"A replacement costs {np.mean(config.replacement_cost):.3g}. Drivers do not wait.",
            f"Each charge or sale takes {config.degradation:g} from a battery's capacity. If their mean "
            f"falls below {config.min_capacity:g}, the episode ends, and you earn nothing more.",
        ]

    def text(self, state: np.ndarray) -> str:
        now = self.describe_one(state)
        capacity = "worn out" if now["grade"] == WORN_OUT else f"{now['capacity']:.4g}"
        return (
            f"{clock_time(now['hour'], self.config.first_day)} (hour {now['hour']})  "
            f"a charge costs {now['charge_cost']:.4f}\n"
            f"full     {now['full']:3d} {'#' * now['full']}\n"
            f"empty    {now['empty']:3d} {'.' * now['empty']}\n"
            f"capacity {capacity} (at least {self.config.min_capacity:g})\n"
        )

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        from .rendering import sairp_scene

        return sairp_scene(self, state, last)
