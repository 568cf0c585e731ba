"""The network's `Model`: its state and action layout, step parameters, parts, decoding and text."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from math import comb, prod
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.demand import deterministic_pmf, pmf_table
from ..core.model import LastStep, Model, Subproblem
from ..core.prices import level_chain, price_table
from ..core.stepping import HOUR, LEVEL
from ..errors import SwapGymError
from ..station.config import Site
from ..station.dynamics import energy_cost
from ..station.model import StationModel, queue_of, service_metrics, site_costs
from ..utils.clock import CLOCK_FEATURES, clock_features, clock_time, to_unit_range
from ..utils.validators import as_int, period_of
from . import dynamics
from .config import NetworkConfig, shared_fields, site_fields
from .dynamics import CHARGING, EMPTY, EMPTY_DUE, END, FULL_DUE, STOCK, NetworkParams
from .matching import match
from .roads import RECEIVER, SENDER, connected_parts
from .scenarios import SCENARIOS

if TYPE_CHECKING:
    from ..data.fitting import PriceFit
    from ..utils.drawing.canvas import Canvas

_MAX_EXACT_COUNT = 10**15


def _adjacency(config: NetworkConfig) -> np.ndarray:
    """The (stations, stations) booleans that say whether a road leads from a sender to a receiver."""
    if config.routes is None:
        return ~np.eye(len(config.stations), dtype=bool)
    adjacency = np.zeros((len(config.stations),) * 2, bool)
    for first, second in config.routes:
        adjacency[first, second] = adjacency[second, first] = True
    return adjacency


class NetworkModel(Model):
    """One instance of SwapNetwork-v0. `dynamics.py` states its transition and reward.

    Attributes:
        connected_parts: the connected components of the routes, as lists of station numbers.
    """

    env_id = "SwapNetwork-v0"
    config_class = NetworkConfig
    scenarios = SCENARIOS
    part_names = ("reward_energy", "reward_waiting", "reward_lost", "reward_shipping", "reward_end")
    _time_varying_parts = ("reward_energy",)
    count_names = ("arrivals", "served", "waiting", "lost", "started", "shipped_full", "shipped_empty")
    config: NetworkConfig
    step_params: NetworkParams

    def __init__(self, config: NetworkConfig) -> None:
        self.sites = sites = config.stations
        self.count = len(sites)
        self.names = [site.name or f"station {i}" for i, site in enumerate(sites)]
        series = {
            f"stations[{i}].{name}": values
            for i, site in enumerate(sites)
            for name, values in site.hourly_series().items()
        }
        period, adjacency = period_of(config.horizon, **series), _adjacency(config)
        self.connected_parts = connected_parts(adjacency)
        travel_time = np.where(adjacency, config.travel_time, 0)
        entries, layout = self._lay_out(travel_time)
        pmfs = [pmf_table(site.demand, site.demand_pmf, period) for site in sites]
        width = max(pmf.shape[1] for pmf in pmfs)
        shipments = [sites[sender].batteries + 1 for sender in np.nonzero(adjacency)[0]]
        by_station = (f"{name}_{i}" for i in range(self.count) for name in ("position", "own_empty"))
        self.derived_ints = self._by_station(dynamics.DERIVED_INTS)
        self.derived_floats = self._by_station(dynamics.DERIVED_FLOATS)
        self.feature_names = ("price", "mean_demand", *CLOCK_FEATURES, *by_station)
        super().__init__(
            config,
            state=entries,
            choices=[site.bays + 1 for site in sites] + 2 * shipments,
            arrival_pmf=np.stack([np.pad(pmf, ((0, 0), (0, width - pmf.shape[1]))) for pmf in pmfs], axis=1),
            chain=level_chain(config.price_levels, config.price_persistence),
        )
        prices = [price_table(site.price_mean, site.price_std, config.price_levels, period) for site in sites]
        price = np.stack(prices, axis=2)
        longest = max(len(site.charge_kwh) for site in sites)
        charge_kwh = [np.pad(site.charge_kwh, (0, longest - len(site.charge_kwh))) for site in sites]
        self.step_params = params = NetworkParams(
            batteries=sum(site.batteries for site in sites),
            dispatch_cost=config.dispatch_cost,
            layout=layout,
            bays=np.array([site.bays for site in sites]),
            most_shipped=np.array([site.batteries for site in sites]),
            queues=np.array([queue_of(site) for site in sites], float),
            charge_kwh=np.array(charge_kwh),
            end_price=np.array([np.mean(site.price_mean) for site in sites]),
            travel_time=travel_time,
            ship_cost=np.where(adjacency, config.ship_cost, 0.0),
            price=price,
            price_feature=to_unit_range(price.mean(axis=2)),
            demand_feature=to_unit_range(self.mean_arrivals.sum(axis=1)),
            clock=clock_features(self.hours),
        )
        # What the last reward charges for an empty battery at each station.
        self.refill_costs = energy_cost.py_func(params.end_price, params.charge_kwh.sum(axis=1))  # type: ignore[attr-defined]
        weights = self.mean_arrivals.sum(axis=0) + 1e-12
        self.arrival_cost = float(np.average(self.refill_costs, weights=weights))

    def _by_station(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(f"{name}_{i}" for name in names for i in range(self.count))

    def _lay_out(self, travel_time: np.ndarray) -> tuple[dict[str, tuple[int, int, int]], np.ndarray]:
        """The state's entries as name: (lowest, highest, at reset), and the (stations, 6) `layout`."""
        entries: dict[str, tuple[int, int, int]] = {}
        layout, in_reach = [], dict[int, int]()
        for part in self.connected_parts:
            in_reach |= dict.fromkeys(part, sum(self.sites[i].batteries for i in part))
        for i, site in enumerate(self.sites):
            batteries = in_reach[i]
            legs, hours = range(1, travel_time[:, i].max()), range(1, len(site.charge_kwh))
            sizes = [LEVEL + 1 + len(entries), 1, 1, len(hours), len(legs), len(legs)]
            layout.append(np.cumsum(sizes))
            entries[f"stock_{i}"] = (-site.max_waiting, batteries, site.batteries)
            entries[f"empty_{i}"] = (0, batteries, 0)
            entries |= {f"charging_{i}_{n}": (0, min(site.bays, batteries), 0) for n in hours}
            entries |= {f"{kind}_due_{i}_{n}": (0, batteries, 0) for kind in ("full", "empty") for n in legs}
        return entries, np.array(layout)

    def station(self, index: int) -> StationModel:
        """One of the stations on its own."""
        own, shared = site_fields(vars(self.sites[index])), shared_fields(vars(self.config))
        return StationModel.from_scenario(**own, **shared)

    def part(self, indices: Iterable[int]) -> "NetworkModel":
        """These stations as a network of their own, numbered in this order, with the routes among them.

        Examples:
            >>> import gymnasium as gym
            >>> model = gym.make("swapgym:SwapNetwork-v0", routes=[[0, 2], [1, 3]]).unwrapped.model
            >>> model.connected_parts
            [[0, 2], [1, 3]]
            >>> model.part([0, 2]).names
            ['depot', 'airport']
        """
        chosen = [as_int("a station", index, high=self.count - 1) for index in indices]
        if len(set(chosen)) < len(chosen):
            raise SwapGymError(f"a part has each station once, not {chosen!s:.60}")
        config = self.config
        routes = np.argwhere(np.triu(_adjacency(config)[np.ix_(chosen, chosen)]))
        return self.replace(
            stations=[self.sites[i] for i in chosen],
            travel_time=[[config.travel_time[i][j] for j in chosen] for i in chosen],
            ship_cost=[[config.ship_cost[i][j] for j in chosen] for i in chosen],
            routes=None if len(routes) == comb(len(chosen), 2) else routes,
        )

    def subproblems(self) -> list[Subproblem]:
        return self._subproblems if len(self.connected_parts) > 1 else []

    @cached_property
    def _subproblems(self) -> list[Subproblem]:
        subproblems = []
        for part in self.connected_parts:
            layout = self.step_params.layout[part]
            roads = np.flatnonzero(np.isin(self.roads[:, SENDER], part))
            if len(part) == 1:  # a station's solver is far faster, and its state implies its empties
                model: Model = self.station(part[0])
                entries = [layout[0, STOCK], *range(layout[0, CHARGING], layout[0, FULL_DUE])]
            else:
                model, entries = self.part(part), [i for at in layout for i in range(at[STOCK], at[END])]
            actions = np.concatenate([part, self.count + roads, self.count + len(self.roads) + roads])
            name = ", ".join(self.names[i] for i in part)
            subproblems.append(Subproblem(name, model, np.array([HOUR, LEVEL, *entries]), actions))
        return subproblems

    @classmethod
    def of_station(cls, station: StationModel) -> "NetworkModel":
        """A network of that station alone."""
        shared = station.config.as_dict()
        site = {name: shared.pop(name) for name in Site.field_names()}
        return cls.from_scenario(stations=[site], travel_time=1, ship_cost=0, **shared)

    def with_equipment(self, batteries: Iterable[int], bays: Iterable[int]) -> "NetworkModel":
        """The same network with these numbers of batteries and bays, by station."""
        plans = zip(self.sites, batteries, bays, strict=True)
        return self.replace(
            stations=[replace(site, batteries=batteries, bays=bays) for site, batteries, bays in plans]
        )

    def _sites_with_prices(self, mean: ArrayLike, std: ArrayLike) -> list[Site]:
        """The sites with these prices, scaled so that each keeps its mean price relative to the others."""
        means = self.step_params.end_price
        ratios = means / means.mean() if (means > 0).all() else np.ones(self.count)
        return [
            site.replace(price_mean=np.multiply(mean, ratio), price_std=np.multiply(std, ratio))
            for site, ratio in zip(self.sites, ratios, strict=True)
        ]

    def price_fields(self, fit: "PriceFit") -> dict[str, object]:
        sites = self._sites_with_prices(fit.price_mean, fit.price_std)
        return {"stations": sites, "price_persistence": fit.price_persistence}

    def demand_fields(self, week: ArrayLike) -> dict[str, object]:
        """Split the whole network's `week` of mean arrivals so that each station keeps its share."""
        totals = self.mean_arrivals.sum(axis=0) + 1e-12
        shares = zip(self.sites, totals / totals.sum(), strict=True)
        return {"stations": [site.replace(demand=np.multiply(week, share)) for site, share in shares]}

    def level_prices(self) -> np.ndarray:
        return self.step_params.price.mean(axis=2)

    def deterministic_instance(self, prices: np.ndarray, arrivals: np.ndarray) -> Self:
        priced = self._sites_with_prices(prices, 0)
        sites = [site.replace(demand_pmf=deterministic_pmf(arrivals[:, i])) for i, site in enumerate(priced)]
        return self.replace(stations=sites, price_levels=1, horizon=len(prices))

    @cached_property
    def roads(self) -> np.ndarray:
        """The (sender, receiver) of each direction of each route, in the order of the action's shipments."""
        return self.step_params.roads.ends[:, : RECEIVER + 1].copy()

    @cached_property
    def routes(self) -> np.ndarray:
        """The rows of `roads`, sorted with the cheapest first."""
        return self.roads[np.argsort(self.step_params.ship_cost[tuple(self.roads.T)], kind="stable")]

    @cached_property
    def action_names(self) -> tuple[str, ...]:  # type: ignore[override]
        roads = [f"from {self.names[sender]} to {self.names[receiver]}" for sender, receiver in self.roads]
        shipments = (f"{kind} {road}" for kind in ("full", "empty") for road in roads)
        return (*(f"start at {name}" for name in self.names), *shipments)

    def continuous_size(self) -> int:
        return 3 * self.count

    def from_continuous(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        actions = np.zeros((len(states), len(self.choices)), np.int64)
        match(self.step_params, self.routes, states, values.reshape(len(states), self.count, 3), actions)
        return actions

    def join_action(self, starts: ArrayLike, full: ArrayLike = 0, empty: ArrayLike = 0) -> np.ndarray:
        """An action from the starts by station, and [sender, receiver] matrices of fulls and empties."""
        shape, shipped = (self.count, self.count), []
        for given in (full, empty):
            matrix = np.broadcast_to(given, shape)
            if np.ndim(given) == 2 and self.config.routes is not None:
                no_road = (self.step_params.travel_time == 0) & ~np.eye(self.count, dtype=bool)
                for sender, receiver in np.argwhere((matrix != 0) & no_road):
                    raise SwapGymError(f"no route leads from station {sender} to station {receiver}")
            shipped.append(matrix[tuple(self.roads.T)])
        return np.concatenate([np.broadcast_to(starts, self.count), *shipped])

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        layout, sums = self.step_params.layout, states.cumsum(axis=1)
        stock, empty, in_bays, full_due, empty_due = (
            sums[:, layout[:, segment + 1] - 1] - sums[:, layout[:, segment] - 1]
            for segment in (STOCK, EMPTY, CHARGING, FULL_DUE, EMPTY_DUE)
        )
        start_all = np.tile(self.join_action(self.step_params.bays), (len(states), 1))
        return {
            "hour": states[:, HOUR],
            "price_level": states[:, LEVEL],
            "price": self.step_params.price[states[:, HOUR] % self.period, states[:, LEVEL]],
            "stock": stock,
            "waiting": np.maximum(-stock, 0),
            "empty": empty,
            "in_bays": in_bays,
            "full_due": full_due,
            "empty_due": empty_due,
            "max_starts": self.clip(states, start_all)[:, : self.count],
        }

    def state_count(self) -> int:
        """The number of states in an hour. Past 1e15 the count is only a lower bound."""
        return prod(map(self._component_state_count, self.connected_parts)) * self.levels

    def _component_state_count(self, part: list[int]) -> int:
        """The number of ways to arrange the batteries and queues of one connected component."""
        layout = self.step_params.layout[part]
        batteries = int(self.high[layout[0, EMPTY]])
        places = int((2 + layout[:, END] - layout[:, FULL_DUE]).sum())
        if (least := comb(batteries + places - 1, places - 1)) > _MAX_EXACT_COUNT:
            return least
        ways = np.zeros(batteries + 1, object)  # by batteries placed so far
        ways[0] = 1
        for site, at in zip((self.sites[i] for i in part), layout, strict=True):
            stages = len(site.charge_kwh) - 1
            most = min(site.bays, batteries)
            in_bays = [comb(n + stages - 1, n) for n in range(most + 1)] if stages else [1]
            ways = np.convolve(ways, np.array(in_bays, object))[: batteries + 1]
            ways = ways.cumsum() + site.max_waiting * ways
            for _ in range(1 + at[END] - at[FULL_DUE]):
                ways = ways.cumsum()
        return int(ways[-1])

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        return {**service_metrics(totals), "shipping_cost": 0.0 - totals["reward_shipping"]}

    def instructions(self) -> list[str]:
        config = self.config
        return [
            f"You run {self.count} stations at which drivers swap an empty battery for a full one. Each hour "
            "you choose how many start charging at each, and how many full and empty ones to ship.",
            *(f"{name}: {site_costs(site)}" for name, site in zip(self.names[:4], self.sites, strict=False)),
            f"Shipping costs up to {np.max(config.ship_cost):.3g} a battery, and "
            f"{np.max(config.dispatch_cost):.3g} for each direction used.",
        ]

    def text(self, state: np.ndarray) -> str:
        now = self.describe_one(state)
        columns = ("stock", "in_bays", "empty", "full_due", "empty_due")
        lines = [f"{clock_time(now['hour'])} (hour {now['hour']})  price level {now['price_level']}"]
        lines.append(f"{'':16}{'price':>8}" + "".join(f"{name:>10}" for name in columns))
        for i, name in enumerate(self.names):
            counts = "".join(f"{now[key][i]:10d}" for key in columns)
            lines.append(f"{name:16.16}{now['price'][i]:8.1f}{counts}")
        return "\n".join(lines) + "\n"

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        from .rendering import network_scene

        return network_scene(self, state, last)
