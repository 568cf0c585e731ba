"""Each station of a network sized on its own, as `swapgym.size` would size it."""

import warnings
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from swapgym.agents.base import Agent
from swapgym.agents.policies.estimate import Estimate
from swapgym.agents.solving import check_size, solve
from swapgym.envs.errors import TooLargeError
from swapgym.envs.network.model import NetworkModel
from swapgym.envs.station.config import StationConfig
from swapgym.envs.station.model import StationModel

from ..station.search import check_sizeable, is_sizeable, size_exactly
from .equipment_search import (
    SizingSettings,
    SparSearch,
    Trial,
    bare_stations,
    charge_now_agent,
    charge_now_plan,
)
from .policy_selection import Candidate, select_policy, simulated_cost

# The exact search keeps its latest solves for the next, so threads take turns.
_exact_search_lock = Lock()


class StationResult(NamedTuple):
    """A station's best plan and policy without shipping."""

    plan: np.ndarray  # (1, 2)
    policy: str
    agent: Agent
    total: Estimate
    trials: list[Trial]


@lru_cache(maxsize=16)
def _exact_plan(
    station: StationConfig, battery_cost: float, bay_cost: float, prove: bool, progress: bool
) -> tuple[StationModel, float]:
    """The exactly sized station and its operating cost."""
    found = size_exactly(StationModel(station), battery_cost, bay_cost, prove, progress)
    return found.model, found.operating_cost


def _size_exactly(
    station: StationModel, settings: SizingSettings, prove: bool, progress: bool
) -> StationResult:
    with _exact_search_lock:
        model, cost = _exact_plan(station.config, settings.battery_cost, settings.bay_cost, prove, progress)
        try:
            check_size(model)
        except TooLargeError:
            agent, policy = solve(model.replace(price_levels=1), progress=progress), "optimal at mean prices"
            warnings.warn(
                "a station's optimal policy is too large to keep, so it ignores the price level, which costs "
                f"{-agent.value - cost:,.0f} more",
                stacklevel=2,
            )
            cost = -agent.value
        else:
            agent, policy = solve(model, progress=progress), "optimal"
    plan = np.array([(model.config.batteries, model.config.bays)])
    return StationResult(plan, policy, agent, Estimate(settings.equipment_cost(plan) + cost), [])


def best_charge_now(station: StationModel, settings: SizingSettings, bar: tqdm) -> tuple[Candidate, Estimate]:
    """The best plan for a station that starts every charge at once, and its total cost."""
    plan = charge_now_plan(station, settings, bar)
    candidate = Candidate(plan, "charge-now", charge_now_agent(station, plan))
    return candidate, simulated_cost(candidate, settings, bar)


def _size_approximately(station: StationModel, settings: SizingSettings, bar: tqdm) -> StationResult:
    """Size a station under charge-now, which is quick, and search on from that plan under SPAR."""
    reference, known = best_charge_now(station, settings, bar)
    network = NetworkModel.of_station(station)
    search = SparSearch(network, settings, bar)
    sized = network.with_equipment(*search.best_plan(reference.plan).T)
    best, total = select_policy(reference, known, sized, settings, bar)
    return StationResult(best.plan, best.policy, best.agent, total, list(search.trials.values()))


def size_each_station(
    model: NetworkModel, settings: SizingSettings, method: str | None, prove: bool, bar: tqdm, progress: bool
) -> list[StationResult]:
    """Size each station by itself. Stations that differ only in their present equipment share a result."""
    stations = bare_stations(model)
    kinds = {station.config: station for station in stations}
    plans: dict[StationConfig, StationResult] = {}
    if method == "exact":
        for station in kinds.values():
            check_sizeable(station)  # before any slow work
    for config, station in kinds.items():
        bar.set_description(f"Sizing stations alone, {len(plans) + 1} of {len(kinds)}", refresh=False)
        if method != "approximate" and is_sizeable(station):
            plans[config] = _size_exactly(station, settings, prove, progress)
        else:
            plans[config] = _size_approximately(station, settings, bar)
        bar.update(0)
    return [plans[station.config] for station in stations]
