"""The charging hub as a model."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core.model import Model
from ..core.prices import level_chain, price_table
from ..core.stepping import HOUR, LEVEL
from ..errors import ConfigError
from ..utils.clock import CLOCK_FEATURES, clock_features, clock_time, to_unit_range
from ..utils.fields import by_hour, period_of
from .config import HubConfig
from .dynamics import CARS, STORED, SUN, HubTables
from .energy_storage import MAX_RATE, MIN_RATE, TECHNOLOGIES
from .erlang import admissions
from .scenarios import SCENARIOS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FLUCTUATION = 0.3  # of the sun around its mean, uniformly
MAX_PERIOD = 8784


class HubModel(Model):
    env_id = "ChargingHub-v0"
    config_class = HubConfig
    scenarios = SCENARIOS
    draws_are_counts = False
    part_names = ("reward_cars", "reward_grid", "reward_wear", "reward_waiting", "reward_end")
    count_names = ("arrivals", "served", "blocked", "waiting")
    feature_names = ("price", "mean_demand", "mean_sun", *CLOCK_FEATURES)
    action_names = ("store", "charge cars")
    derived_whole = ("free_slots",)
    derived_real = ("price", "stored_kwh", "solar_kwh")
    config: HubConfig
    tables: HubTables

    def __init__(self, config: HubConfig) -> None:
        series = {name: getattr(config, name) for name in ("demand", "sunlight", "price_mean", "price_std")}
        period, steps, suns = period_of(config.horizon, **series), config.storage_steps, config.sun_levels
        if period > MAX_PERIOD or period * (config.slots + 2) ** 3 > 2e8:
            raise ConfigError(
                f"with {config.slots} slots, series that repeat after {period:,} hours are too long"
            )
        self.technology = kind = TECHNOLOGIES[config.storage]
        demand, sunlight = by_hour(config.demand, period), by_hour(config.sunlight, period)
        chances, admitted = admissions(demand, config.slots)
        pmf = np.zeros((period, 2, max(chances.shape[1], suns)))
        pmf[:, 0, : chances.shape[1]], pmf[:, 1, :suns] = chances, 1 / suns
        lowest, most_move = math.ceil(kind.lowest * steps - 1e-9), int(MAX_RATE * steps)
        super().__init__(
            config,
            state={
                "stored": (lowest, steps, steps // 2),
                "cars": (0, config.slots, 0),
                "sun": (0, suns - 1, suns // 2),
            },
            choices=[2 * most_move + 1, config.slots + 1],
            arrival_pmf=pmf,
            chain=level_chain(config.price_levels, config.price_persistence),
        )
        self.mean_arrivals = demand[:, None]  # the draws themselves only number the outcomes
        price = price_table(config.price_mean, config.price_std, config.price_levels, period)
        factors = 1 + FLUCTUATION * ((2 * np.arange(suns) + 1) / suns - 1)
        self.tables = HubTables(
            slots=config.slots,
            lowest=lowest,
            first=steps // 2,
            least_move=math.ceil(MIN_RATE * steps - 1e-9),
            most_move=most_move,
            car_kwh=config.car_kwh,
            car_price=config.car_price,
            wait_cost=config.wait_cost,
            efficiency=kind.efficiency,
            wear_cost=kind.wear_cost,
            grid_kw=config.grid_kw,
            sell_share=config.sell_share,
            end_price=float(np.mean(config.price_mean)) * 1e-3,
            held_kwh=kind.kwh(config.storage_kw, np.arange(steps + 1) / steps),
            solar_kwh=np.outer(self.solar_kwh(config.solar_area, sunlight), factors),
            price=price,
            admitted=admitted,
            price_feature=to_unit_range(price),
            hourly=np.column_stack([to_unit_range(demand), to_unit_range(sunlight)]),
            clock=clock_features(self.hours),
        )

    def solar_kwh(self, area: float, sunlight: np.ndarray) -> np.ndarray:
        return area * self.config.solar_efficiency * sunlight * 1e-3

    @property
    def action_zeros(self) -> list[int]:
        return [self.tables.most_move, 0]

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        phase = states[:, HOUR] % self.period
        return {
            **dict(zip(self.state_names, states.T, strict=True)),
            "price": self.tables.price[phase, states[:, LEVEL]],
            "stored_kwh": self.tables.held_kwh[states[:, STORED]],
            "solar_kwh": self.tables.solar_kwh[phase, states[:, SUN]],
            "free_slots": self.config.slots - states[:, CARS],
        }

    def state_count(self) -> int:
        return math.prod((self.high - self.low + 1)[LEVEL:].tolist())

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        return {
            "served_share": 1 - totals["blocked"] / totals["arrivals"] if totals["arrivals"] else 1.0,
            "hours_waited": totals["waiting"],
            "energy_cost": 0.0 - totals["reward_grid"] - totals["reward_end"],
        }

    def briefing(self) -> list[str]:
        config = self.config
        return [
            f"You run a hub with solar panels, storage and {config.slots} slots for cars. Each hour you "
            "choose how many steps of energy to store (negative to release), and how many cars to charge.",
            f"A charged car takes {config.car_kwh:g} kWh and pays {config.car_price:g} a kWh. One that is "
            f"put off costs {config.wait_cost:g} an hour, and keeps its slot.",
            f"The grid covers the balance at the hour's price. Selling earns {config.sell_share:.0%} of it.",
        ]

    def text(self, state: np.ndarray) -> str:
        now = self.describe_one(state)
        steps = self.config.storage_steps
        return (
            f"{clock_time(now['hour'])} (hour {now['hour']})  price {now['price']:.2f}/MWh  "
            f"sun {now['solar_kwh']:.0f} kWh\n"
            f"stored {now['stored']:3d} of {steps} steps, {now['stored_kwh']:.0f} kWh\n"
            f"cars   {now['cars']:3d} {'o' * now['cars']}{'_' * now['free_slots']}\n"
        )

    def draw(self, figure: "Figure", state: np.ndarray) -> None:
        from .rendering import draw_hub

        draw_hub(figure, self, state)
