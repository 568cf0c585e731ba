"""The charging hub's `Model`: its state layout, step parameters, decoding and text."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core.model import LastStep, Model
from ..core.prices import level_chain, price_table
from ..core.stepping import HOUR, LEVEL
from ..errors import ConfigError
from ..utils.clock import CLOCK_FEATURES, clock_features, clock_time, to_unit_range
from ..utils.validators import by_hour, period_of
from .config import HubConfig
from .discharge import DRAINED, DischargeParams, hub_params
from .dynamics import CARS, DERIVED_FLOATS, DERIVED_INTS, STORED, SUN, HubParams
from .energy_storage import MAX_RATE, MIN_RATE, TECHNOLOGIES
from .erlang import admissions
from .scenarios import SCENARIOS

if TYPE_CHECKING:
    from ..utils.drawing.canvas import Canvas

FLUCTUATION = 0.3  # of the sun around its mean, uniformly
MAX_PERIOD = 8784
_HOURLY_PARTS = ("reward_cars", "reward_grid", "reward_wear", "reward_waiting")


class HubModel(Model):
    """One instance of ChargingHub-v0. `dynamics.py` and `discharge.py` state its transition and reward."""

    env_id = "ChargingHub-v0"
    config_class = HubConfig
    scenarios = SCENARIOS
    draws_are_counts = False
    part_names: tuple[str, ...] = (*_HOURLY_PARTS, "reward_end")
    count_names: tuple[str, ...] = ("arrivals", "served", "blocked", "waiting")
    feature_names = ("price", "mean_demand", "mean_sun", *CLOCK_FEATURES)
    action_names: tuple[str, ...] = ("store", "charge cars")
    derived_ints, derived_floats = DERIVED_INTS, DERIVED_FLOATS
    config: HubConfig
    step_params: HubParams | DischargeParams

    def __init__(self, config: HubConfig) -> None:
        series = {name: getattr(config, name) for name in ("demand", "sunlight", "price_mean", "price_std")}
        period, steps, suns = period_of(config.horizon, **series), config.storage_steps, config.sun_levels
        if period > MAX_PERIOD or period * (config.slots + 2) ** 3 > 2e8:
            raise ConfigError(
                f"with {config.slots} slots, series that repeat after {period:,} hours are too long"
            )
        self.technology = technology = TECHNOLOGIES[config.storage]
        demand, sunlight = by_hour(config.demand, period), by_hour(config.sunlight, period)
        probs, admitted = admissions(demand, config.slots)
        pmf = np.zeros((period, 2, max(probs.shape[1], suns)))
        pmf[:, 0, : probs.shape[1]], pmf[:, 1, :suns] = probs, 1 / suns
        lowest, most_move = math.ceil(technology.lowest * steps - 1e-9), int(MAX_RATE * steps)
        state = {
            "stored": (lowest, steps, steps // 2),
            "cars": (0, config.slots, 0),
            "sun": (0, suns - 1, suns // 2),
        }
        choices = [2 * most_move + 1, config.slots + 1]
        self.discharge = terms = config.discharge_terms()
        if terms:
            state["drained"] = (0, config.slots, 0)
            choices.append(2 * config.slots + 1)
            self.part_names = (*self.part_names[:-1], "reward_discharge", "reward_end")
            self.count_names = (*self.count_names, "discharged")
            self.action_names = (*self.action_names, "discharge cars")
        super().__init__(
            config,
            state=state,
            choices=choices,
            arrival_pmf=pmf,
            chain=level_chain(config.price_levels, config.price_persistence),
        )
        self.mean_arrivals = demand[:, None]  # the samples themselves only number the outcomes
        price = price_table(config.price_mean, config.price_std, config.price_levels, period)
        factors = 1 + FLUCTUATION * ((2 * np.arange(suns) + 1) / suns - 1)
        self.step_params = HubParams(
            slots=config.slots,
            lowest=lowest,
            first=steps // 2,
            least_move=math.ceil(MIN_RATE * steps - 1e-9),
            most_move=most_move,
            car_kwh=config.car_kwh,
            car_price=config.car_price,
            wait_cost=config.wait_cost,
            efficiency=technology.efficiency,
            wear_cost=technology.wear_cost,
            grid_kw=config.grid_kw,
            sell_share=config.sell_share,
            end_price=float(np.mean(config.price_mean)) * 1e-3,
            held_kwh=technology.kwh(config.storage_kw, np.arange(steps + 1) / steps),
            solar_kwh=np.outer(self.solar_kwh(config.solar_area, sunlight), factors),
            price=price,
            admitted=admitted,
            price_feature=to_unit_range(price),
            hourly=np.column_stack([to_unit_range(demand), to_unit_range(sunlight)]),
            clock=clock_features(self.hours),
        )
        if terms:
            given, refill = terms.kwh * terms.efficiency, terms.kwh / terms.efficiency
            self.step_params = DischargeParams(self.step_params, given, refill, terms.fee)

    def solar_kwh(self, area: float, sunlight: np.ndarray) -> np.ndarray:
        """The kWh that `area` m2 of panels make in an hour of `sunlight` W/m2."""
        return area * self.config.solar_efficiency * sunlight * 1e-3

    @property
    def action_zeros(self) -> list[int]:
        return [hub_params(self.step_params).most_move, 0, self.config.slots][: len(self.choices)]

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        phase, params = states[:, HOUR] % self.period, hub_params(self.step_params)
        return {
            **super().describe(states),
            "price": params.price[phase, states[:, LEVEL]],
            "stored_kwh": params.held_kwh[states[:, STORED]],
            "solar_kwh": params.solar_kwh[phase, states[:, SUN]],
            "free_slots": self.config.slots - states[:, CARS],
        }

    def state_count(self) -> int:
        count = math.prod((self.high - self.low + 1)[LEVEL:DRAINED].tolist())
        # Of n cars, 0 to n are drained.
        return count * (self.config.slots + 2) // 2 if self.discharge else count

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        return {
            "served_share": 1 - totals["blocked"] / totals["arrivals"] if totals["arrivals"] else 1.0,
            "hours_waited": totals["waiting"],
            "energy_cost": 0.0 - totals["reward_grid"] - totals["reward_end"],
        }

    def instructions(self) -> list[str]:
        config = self.config
        lines = [
            f"You run a hub with solar panels, storage and {config.slots} slots for cars. Each hour you "
            "choose how many steps of energy to store (negative to release), and how many cars to charge.",
            f"A charged car takes {config.car_kwh:g} kWh and pays {config.car_price:g} a kWh. One that is "
            f"put off costs {config.wait_cost:g} an hour, and keeps its slot.",
            f"The grid covers the balance at the hour's price. Selling earns {config.sell_share:.0%} of it.",
        ]
        if terms := self.discharge:
            lines.append(
                f"You also choose how many cars to discharge (negative to refill). Each gives {terms.kwh:g} "
                f"kWh for a fee of {terms.fee:g} a kWh, and cannot be charged until it is refilled."
            )
        return lines

    def text(self, state: np.ndarray) -> str:
        now = self.describe_one(state)
        steps, drained = self.config.storage_steps, now.get("drained", 0)
        slots = "x" * drained + "o" * (now["cars"] - drained) + "_" * now["free_slots"]
        return (
            f"{clock_time(now['hour'])} (hour {now['hour']})  price {now['price']:.2f}/MWh  "
            f"sun {now['solar_kwh']:.0f} kWh\n"
            f"stored {now['stored']:3d} of {steps} steps, {now['stored_kwh']:.0f} kWh\n"
            f"cars   {now['cars']:3d} {slots}\n"
        )

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        from .rendering import hub_scene

        return hub_scene(self, state, last)
