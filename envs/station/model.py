"""The station's `Model`: its state layout, step parameters, decoding and text."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import comb
from typing import TYPE_CHECKING, Self

import numpy as np

from ..core.demand import deterministic_pmf, pmf_table
from ..core.model import LastStep, Model
from ..core.prices import level_chain, price_table
from ..core.stepping import HOUR, LEVEL
from ..jit.decorators import kernel
from ..utils.clock import CLOCK_FEATURES, clock_features, clock_time, to_unit_range
from ..utils.validators import by_step, period_of
from . import dynamics
from .config import Site, StationConfig
from .dynamics import CHARGING, STOCK, Queue, StationParams, empty_batteries, energy_cost, max_starts, total
from .scenarios import SCENARIOS

if TYPE_CHECKING:
    from ..utils.drawing.canvas import Canvas


def queue_of(site: Site) -> Queue:
    return Queue(site.wait_cost, site.max_waiting, site.lost_cost)


def grid_bays(charge_kwh: Sequence[float], grid_kwh: float) -> float:
    """An upper bound on the charges that can run at once within `grid_kwh` a step. It may be infinite."""
    return np.floor(grid_kwh * dynamics.GRID_TOLERANCE / min(charge_kwh)) if min(charge_kwh) else np.inf


def site_costs(site: Site, step_minutes: int = 60) -> str:
    """A site's costs in words, for `instructions`."""
    kwh = " + ".join(f"{amount:g}" for amount in site.charge_kwh)
    step, hours = "hour" if step_minutes == 60 else "step", len(site.charge_kwh) * step_minutes / 60
    return (
        f"A charge draws {kwh} kWh over {hours:.3g} h, each {step} at that {step}'s price. A driver "
        f"who finds no full battery waits, at {site.wait_cost:g} an hour. Beyond {site.max_waiting} waiting, "
        f"drivers leave, at {site.lost_cost:g} each."
    )


def service_metrics(totals: Mapping[str, float], steps_per_hour: int = 1) -> dict[str, float]:
    """The headline figures of a station or a network, from an episode's mean totals."""
    return {
        "served_at_once": totals["served"] / totals["arrivals"] if totals["arrivals"] else 1.0,
        "hours_waited": totals["waiting"] / steps_per_hour,
        "energy_cost": 0.0 - totals["reward_energy"] - totals["reward_end"],
    }


@kernel
def _count_empty_and_max_starts(params: StationParams, states: np.ndarray, out: np.ndarray) -> None:
    """Fill the two rows of `out`, which is (2, states)."""
    for i in range(len(states)):
        out[0, i] = empty_batteries(params.batteries, states[i, STOCK], total(states[i, CHARGING:]))
        out[1, i] = max_starts(params, states[i])


class StationModel(Model):
    """One instance of SwapStation-v0. `dynamics.py` states its transition and reward."""

    env_id = "SwapStation-v0"
    config_class = StationConfig
    scenarios = SCENARIOS
    discrete = True
    part_names = ("reward_energy", "reward_waiting", "reward_lost", "reward_end")
    _time_varying_parts = ("reward_energy",)
    count_names = ("arrivals", "served", "waiting", "lost", "started")
    feature_names = ("empty", "price", "mean_demand", *CLOCK_FEATURES)
    action_names = ("start",)
    derived_ints: tuple[str, ...] = dynamics.DERIVED_INTS
    derived_floats = dynamics.DERIVED_FLOATS
    config: StationConfig
    step_params: StationParams

    def __init__(self, config: StationConfig) -> None:
        step_minutes, grid_kw, dispersion = config.station_only()
        self.steps_per_hour = per_hour = 60 // step_minutes
        if per_hour > 1:
            self.steps_name = f"{step_minutes}-minute steps"
            self.derived_ints = (*self.derived_ints, *dynamics.DERIVED_CLOCK)
        mean, std = by_step(config.price_mean, per_hour), by_step(config.price_std, per_hour)
        demand = by_step(config.demand or (0.0,), per_hour) / per_hour
        steps = config.horizon and config.horizon * per_hour
        period = period_of(steps, demand=config.demand_pmf or demand, price_mean=mean, price_std=std)
        grid_kwh = np.inf if grid_kw is None else grid_kw / per_hour
        bays = int(min(config.bays, grid_bays(config.charge_kwh, grid_kwh)))
        self.usable_bays = min(bays, config.batteries)
        self.charge_hours = len(config.charge_kwh)  # in steps
        super().__init__(
            config,
            state={
                "stock": (-config.max_waiting, config.batteries, config.batteries),
                **{f"charging_{n}": (0, self.usable_bays, 0) for n in range(1, self.charge_hours)},
            },
            choices=[config.bays + 1],
            arrival_pmf=pmf_table(demand, config.demand_pmf, period, dispersion)[:, None],
            chain=level_chain(config.price_levels, config.price_persistence ** (1 / per_hour)),
        )
        price = price_table(mean, std, config.price_levels, period)
        self.step_params = StationParams(
            batteries=config.batteries,
            bays=bays,
            queue=queue_of(config)._replace(wait_cost=config.wait_cost / per_hour),
            end_price=float(np.mean(config.price_mean)),
            charge_kwh=np.array(config.charge_kwh),
            price=price,
            price_feature=to_unit_range(price),
            demand_feature=to_unit_range(self.mean_arrivals[:, 0]),
            clock=clock_features(self.hours, per_hour),
            grid_kwh=grid_kwh,
            step_minutes=step_minutes,
        )
        self.arrival_cost = energy_cost.py_func(self.step_params.end_price, sum(config.charge_kwh))  # type: ignore[attr-defined]

    @cached_property
    def bay_kw(self) -> np.ndarray:
        """The power that a bay draws in each step of a charge."""
        return self.step_params.charge_kwh * self.steps_per_hour

    @cached_property
    def connection_kw(self) -> float:
        """The grid connection that the station needs: all bays at their peak power, or `grid_kw` if less."""
        return min(self.config.grid_kw or np.inf, self.usable_bays * float(self.bay_kw.max()))

    def level_prices(self) -> np.ndarray:
        return self.step_params.price

    def deterministic_instance(self, prices: np.ndarray, arrivals: np.ndarray) -> Self:
        return self.with_known_prices(prices).replace(demand_pmf=deterministic_pmf(arrivals[:, 0]))

    def with_known_prices(self, prices: np.ndarray) -> Self:
        """The model of one episode of whole hours, with these (steps,) prices per MWh."""
        by_hour = prices.reshape(-1, self.steps_per_hour)
        return self.replace(horizon=len(by_hour), price_mean=by_hour, price_std=0, price_levels=1)

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        counts = np.empty((2, len(states)), np.int64)
        _count_empty_and_max_starts(self.step_params, states, counts)
        empty, start_limits = counts[0], counts[1]
        step, level, stock = states[:, HOUR], states[:, LEVEL], states[:, STOCK]
        return {
            **self.clock_entries(states),
            "price_level": level,
            "price": self.step_params.price[step % self.period, level],
            "stock": stock,
            "waiting": np.maximum(-stock, 0),
            "charging": states[:, CHARGING:],
            "empty": empty,
            "max_starts": start_limits,
        }

    def state_count(self) -> int:
        """Count each pattern of `charging` with each stock that its other batteries allow, at each level."""
        stages, bays, config = self.charge_hours - 1, self.usable_bays, self.config
        patterns = comb(bays + stages, stages)
        batteries_in_bays = stages * comb(bays + stages, stages + 1)  # summed over the patterns
        return (patterns * (config.max_waiting + 1 + config.batteries) - batteries_in_bays) * self.levels

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        return service_metrics(totals, self.steps_per_hour)

    def instructions(self) -> list[str]:
        config = self.config
        refill = ["At the end you pay the mean price to fill every battery again."] if self.horizon else []
        step_minutes, grid_kw, _ = config.station_only()
        grid = [f"All bays together can draw {grid_kw:g} kW."] if grid_kw else []
        when = "Each hour" if self.steps_per_hour == 1 else f"Every {step_minutes} minutes"
        return [
            f"You run a station with {config.batteries} batteries and {config.bays} charging bays. Drivers "
            f"swap an empty battery for a full one. {when} you choose how many empty ones start charging.",
            site_costs(config, step_minutes),
            *grid,
            *refill,
            f"In the row of bays, a digit is the {self.steps_name} that a battery has had, "
            "and _ is a free bay.",
        ]

    def text(self, state: np.ndarray) -> str:
        now = self.describe_one(state)
        full = max(now["stock"], 0)
        bays = "".join(f"{min(n + 1, 9)}" * count for n, count in enumerate(now["charging"]))
        time = clock_time(now["hour"], minute=now.get("minute", 0))
        return (
            f"{time} ({self.state_names[HOUR]} {state[HOUR]})  "
            f"price {now['price']:.2f}/MWh (level {now['price_level']} of 0-{self.levels - 1})\n"
            f"full     {full:3d} {'#' * full}\n"
            f"charging {len(bays):3d} {bays.ljust(self.config.bays, '_')}\n"
            f"empty    {now['empty']:3d} {'.' * now['empty']}\n"
            f"waiting  {now['waiting']:3d} {'o' * now['waiting']}\n"
        )

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        from .rendering import station_scene

        return station_scene(self, state, last)
