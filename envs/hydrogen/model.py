"""The `Model` of hydrogen siting: its state layout, step parameters, profits of plans, and text."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import LastStep, Model
from ..core.stepping import HOUR
from ..errors import ConfigError
from ..utils.clock import to_unit_range
from ..utils.distances import EARTH_KM, great_circle_angles
from .config import HydrogenConfig
from .dynamics import GROUPS, PASS, HydrogenParams
from .plant import IMPOSSIBLE, Economics, profits
from .scenarios import SCENARIOS

if TYPE_CHECKING:
    from ..data.fitting import PriceFit
    from ..utils.drawing.canvas import Canvas


class HydrogenModel(Model):
    """One instance of HydrogenSiting-v0. `dynamics.py` states its transition and reward."""

    env_id = "HydrogenSiting-v0"
    config_class = HydrogenConfig
    scenarios = SCENARIOS
    default_scenario = "spain-7"
    discrete = True
    deterministic = True
    draws_are_counts = False
    steps_name = "cities"
    part_names = ("reward_sales", "reward_equipment", "reward_subsidies", "reward_end")
    count_names = ("plants", "cities_served", "kg_served")
    feature_names = ("demand", "north", "east", "profit_alone")
    action_names = ("plant",)
    config: HydrogenConfig
    step_params: HydrogenParams

    def __init__(self, config: HydrogenConfig) -> None:
        count, serve_all = config.horizon, config.regulation == "proportional"
        self.names = config.names or tuple(f"city {i + 1}" for i in range(count))
        groups = {f"plant_of_{i}": (0, i + 1, 0) for i in range(count)}
        super().__init__(config, groups, [count + 1], np.ones((count + 1, 1, 1)), np.ones((1, 1)))
        economics = Economics(
            margin=config.hydrogen_price - config.processing_cost,
            efficiency=config.efficiency,
            wind_cost=config.wind_cost,
            mean=config.electricity_mean,
            std=config.electricity_std,
            most_output=config.efficiency * config.wind_kwh / 2,
            fixed_cost=config.fixed_cost,
            capacity_cost=config.capacity_cost,
            exponent=config.capacity_exponent,
            price_subsidy=max(config.hydrogen_price - config.market_price, 0.0),
            equipment_subsidy=config.equipment_subsidy,
            ignores_idle_hours=config.idle_hours == "ignored",
        )
        levels = np.array(config.service_level if serve_all else [1.0])
        demand = np.multiply(config.population, config.total_demand / sum(config.population))
        alone = profits(economics, levels[0] * demand, 0 * demand)
        if serve_all and alone.min() == IMPOSSIBLE:
            raise ConfigError(
                f"the wind cannot meet the demand of {self.names[alone.argmin()]}; lower service_level"
            )
        columns = (np.log(demand), config.latitude, config.longitude, np.arcsinh(alone.clip(min=-1e4)))
        scaled = np.column_stack([to_unit_range(np.array(column)) for column in columns])
        features = np.pad(scaled, ((0, 1), (0, 0)))  # zeros after the last city
        haul = (
            config.transport_cost * EARTH_KM * great_circle_angles(config.latitude, config.longitude) * demand
        )
        self.step_params = HydrogenParams(economics, serve_all, levels, demand, haul, features)

    def plant_profits(self, members: np.ndarray, level: float) -> np.ndarray:
        """The (plants,) profits at a service level, for (plants, cities) booleans `members`."""
        hauls = np.where(members, members @ self.step_params.haul.T, np.inf).min(axis=1)
        return profits(self.step_params.money, level * (members @ self.step_params.demand), level * hauls)

    def members(self, groups: np.ndarray) -> np.ndarray:
        """The (plants, cities) booleans that mark each plant's cities, from the (cities,) `groups`."""
        return groups == np.unique(groups[groups != PASS])[:, None]

    def groups(self, members: np.ndarray) -> np.ndarray:
        """The (cities,) `groups` of the plants that `members` marks: the inverse of `members`."""
        return (members * (members.argmax(axis=1)[:, None] + 1)).sum(axis=0)

    def best_level(self, groups: np.ndarray) -> tuple[float, float]:
        """The profit of a whole plan, and the level of service at which it makes that."""
        return max(
            (float(self.plant_profits(self.members(groups), level).sum()), level)
            for level in self.step_params.levels.tolist()
        )

    def sites(self, groups: np.ndarray) -> np.ndarray:
        """For each city, the city in which its plant stands, or -1 if it is not served."""
        same = (groups[:, None] == groups) & (groups != PASS)
        hauls = np.where(same, same @ self.step_params.haul.T, np.inf)
        return np.where(groups != PASS, hauls.argmin(axis=1), -1)

    def price_fields(self, fit: "PriceFit") -> dict[str, object]:
        spread = np.sqrt(np.var(fit.price_mean) + np.mean(np.square(fit.price_std)))
        return {
            "electricity_mean": np.mean(fit.price_mean) / 1000,
            "electricity_std": max(spread / 1000, 1e-6),
        }

    def demand_fields(self, week: ArrayLike) -> dict[str, object]:
        raise ConfigError(f"{self.env_id} has no arrivals; set total_demand")

    def action_words(self, action: np.ndarray) -> str:
        return f"{action[0]} ({f'plant of {self.names[action[0] - 1]}' if action[0] else 'pass'})"

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        city = states[:, HOUR]
        return {
            "hour": city,
            "city": city,
            "demand": np.append(self.step_params.demand, 0)[city],
            "groups": states[:, GROUPS:],
        }

    def state_count(self) -> int:
        """The number of states before the last city: a Bell number, computed by Bell's triangle."""
        row = [1]
        for _ in range(self.hours - 1 if self.step_params.serve_all else self.hours):
            row = list(np.cumsum(np.array([row[-1], *row], object)))
        return row[0]

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        return {
            "served_share": min(totals["kg_served"] / self.config.total_demand, 1.0),
            "plants": totals["plants"],
            "regulator_cost": totals["reward_subsidies"],
        }

    def instructions(self) -> list[str]:
        return [
            f"You turn wind into hydrogen for up to {self.hours} cities. For each city in turn, you open a "
            "plant, give the number of a plant that is open to join it, or pass with 0.",
            "You earn what the hydrogen adds to selling the wind as electricity. You pay for each plant, for "
            "its capacity and for transport. A large plant costs less for each kg, but ships further.",
        ]

    def text(self, state: np.ndarray) -> str:
        city, groups = state[HOUR], state[GROUPS:]
        names = np.array(self.names)
        lines = [f"plant {row.argmax() + 1:3d}: {', '.join(names[row])}" for row in self.members(groups)]
        if city < self.hours:
            demand = self.step_params.demand[city]
            lines.append(f"{self.names[city]} needs {demand:,.0f} kg. {city + 1} opens a plant.")
        return "\n".join(lines) + "\n"

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        from .rendering import siting_scene

        return siting_scene(self, state[GROUPS:], state[HOUR])
