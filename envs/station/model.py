"""The station's `Model`: its state layout, step parameters, decoding and text."""

from collections.abc import Mapping
from math import comb
from typing import TYPE_CHECKING, Self

import numpy as np

from ..core.demand import deterministic_pmf, pmf_table
from ..core.model import Model
from ..core.prices import level_chain, price_table
from ..core.stepping import HOUR, LEVEL
from ..jit.decorators import kernel
from ..utils.clock import CLOCK_FEATURES, clock_features, clock_time, to_unit_range
from ..utils.validators import period_of
from . import dynamics
from .config import Site, StationConfig
from .dynamics import CHARGING, STOCK, Queue, StationParams, empty_batteries, energy_cost, max_starts, total
from .scenarios import SCENARIOS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def queue_of(site: Site) -> Queue:
    return Queue(site.wait_cost, site.max_waiting, site.lost_cost)


def site_costs(site: Site) -> str:
    """A site's costs in words, for `instructions`."""
    kwh = " + ".join(f"{amount:g}" for amount in site.charge_kwh)
    return (
        f"A charge draws {kwh} kWh over {len(site.charge_kwh)} h, each hour at that hour's price. A driver "
        f"who finds no full battery waits, at {site.wait_cost:g} an hour. Beyond {site.max_waiting} waiting, "
        f"drivers leave, at {site.lost_cost:g} each."
    )


def service_metrics(totals: Mapping[str, float]) -> dict[str, float]:
    """The headline figures of a station or a network, from an episode's mean totals."""
    return {
        "served_at_once": totals["served"] / totals["arrivals"] if totals["arrivals"] else 1.0,
        "hours_waited": totals["waiting"],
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
    derived_ints, derived_floats = dynamics.DERIVED_INTS, dynamics.DERIVED_FLOATS
    config: StationConfig
    step_params: StationParams

    def __init__(self, config: StationConfig) -> None:
        period = period_of(config.horizon, **config.hourly_series())
        self.usable_bays = min(config.bays, config.batteries)
        self.charge_hours = len(config.charge_kwh)
        super().__init__(
            config,
            state={
                "stock": (-config.max_waiting, config.batteries, config.batteries),
                **{f"charging_{n}": (0, self.usable_bays, 0) for n in range(1, self.charge_hours)},
            },
            choices=[config.bays + 1],
            arrival_pmf=pmf_table(config.demand, config.demand_pmf, period)[:, None],
            chain=level_chain(config.price_levels, config.price_persistence),
        )
        price = price_table(config.price_mean, config.price_std, config.price_levels, period)
        self.step_params = StationParams(
            batteries=config.batteries,
            bays=config.bays,
            queue=queue_of(config),
            end_price=float(np.mean(config.price_mean)),
            charge_kwh=np.array(config.charge_kwh),
            price=price,
            price_feature=to_unit_range(price),
            demand_feature=to_unit_range(self.mean_arrivals[:, 0]),
            clock=clock_features(self.hours),
        )
        self.arrival_cost = energy_cost.py_func(self.step_params.end_price, sum(config.charge_kwh))  # type: ignore[attr-defined]

    def level_prices(self) -> np.ndarray:
        return self.step_params.price

    def deterministic_instance(self, prices: np.ndarray, arrivals: np.ndarray) -> Self:
        known_prices = {"price_mean": prices, "price_std": 0, "price_levels": 1}
        return self.replace(horizon=len(prices), demand_pmf=deterministic_pmf(arrivals[:, 0]), **known_prices)

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        counts = np.empty((2, len(states)), np.int64)
        _count_empty_and_max_starts(self.step_params, states, counts)
        empty, start_limits = counts[0], counts[1]
        hour, level, stock = states[:, HOUR], states[:, LEVEL], states[:, STOCK]
        return {
            "hour": hour,
            "price_level": level,
            "price": self.step_params.price[hour % self.period, level],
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
        return service_metrics(totals)

    def instructions(self) -> list[str]:
        config = self.config
        refill = ["At the end you pay the mean price to fill every battery again."] if self.horizon else []
        return [
            f"You run a station with {config.batteries} batteries and {config.bays} charging bays. Drivers "
            "swap an empty battery for a full one. Each hour you choose how many empty ones start charging.",
            site_costs(config),
            *refill,
            "In the row of bays, a digit is the hours that a battery has had, and _ is a free bay.",
        ]

    def text(self, state: np.ndarray) -> str:
        now = self.describe_one(state)
        full = max(now["stock"], 0)
        bays = "".join(f"{min(n + 1, 9)}" * count for n, count in enumerate(now["charging"]))
        return (
            f"{clock_time(now['hour'])} (hour {now['hour']})  "
            f"price {now['price']:.2f}/MWh (level {now['price_level']} of 0-{self.levels - 1})\n"
            f"full     {full:3d} {'#' * full}\n"
            f"charging {len(bays):3d} {bays.ljust(self.config.bays, '_')}\n"
            f"empty    {now['empty']:3d} {'.' * now['empty']}\n"
            f"waiting  {now['waiting']:3d} {'o' * now['waiting']}\n"
        )

    def draw(self, figure: "Figure", state: np.ndarray) -> None:
        from .rendering import draw_station

        draw_station(figure, self, state)
