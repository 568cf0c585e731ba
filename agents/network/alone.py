"""Each station of a network sized on its own, as `swapgym.size` would size it."""

import warnings
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...envs.errors import TooLargeError
from ...envs.network.model import NetworkModel
from ...envs.station.config import StationConfig
from ...envs.station.model import StationModel
from ..base import Agent
from ..named_baseline import NamedBaseline
from ..solving import check_size, solve
from ..station.sizing import check_sizeable, size_exactly
from .contest import Entry, Estimate, simulated_cost, winner
from .equipment_search import SparSearch, Terms, Trial, bare_stations, charge_now_plan

# The exact search keeps its latest solves for the next, so threads take turns.
_one_at_a_time = Lock()


class OwnPlan(NamedTuple):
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
    found = size_exactly(StationModel(station), battery_cost, bay_cost, prove, progress)
    return found.model, found.operating_cost


def _exactly(station: StationModel, terms: Terms, prove: bool, progress: bool) -> OwnPlan:
    with _one_at_a_time:
        model, cost = _exact_plan(station.config, terms.battery_cost, terms.bay_cost, prove, progress)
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
    return OwnPlan(plan, policy, agent, Estimate(terms.equipment_cost(plan) + cost), [])


def best_charge_now(station: StationModel, terms: Terms, bar: tqdm) -> tuple[Entry, Estimate]:
    """The best plan for a station that starts every charge at once, and its total cost."""
    plan = charge_now_plan(station, terms, bar)
    agent = NamedBaseline(station.replace(batteries=plan[0, 0], bays=plan[0, 1]), "charge-now")
    entry = Entry(plan, "charge-now", agent)
    return entry, simulated_cost(entry, terms, bar)


def _approximately(station: StationModel, terms: Terms, bar: tqdm) -> OwnPlan:
    """Charge-now is quick to search with, and SPAR's search goes on from its plan."""
    simple, known = best_charge_now(station, terms, bar)
    network = NetworkModel.of_station(station)
    search = SparSearch(network, terms, bar)
    entry, total = winner(simple, known, network.with_equipment(*search.best_plan(simple.plan).T), terms, bar)
    return OwnPlan(entry.plan, entry.policy, entry.agent, total, list(search.trials.values()))


def _in_reach(station: StationModel) -> bool:
    try:
        check_sizeable(station)
    except TooLargeError:
        return False
    return True


def own_plans(
    model: NetworkModel, terms: Terms, method: str | None, prove: bool, bar: tqdm, progress: bool
) -> list[OwnPlan]:
    """By station. Those that differ only in the equipment that they have now share one plan."""
    stations = bare_stations(model)
    kinds = {station.config: station for station in stations}
    plans: dict[StationConfig, OwnPlan] = {}
    if method == "exact":
        for station in kinds.values():
            check_sizeable(station)  # before any slow work
    for config, station in kinds.items():
        bar.set_description(f"Sizing stations alone, {len(plans) + 1} of {len(kinds)}", refresh=False)
        if method != "approximate" and _in_reach(station):
            plans[config] = _exactly(station, terms, prove, progress)
        else:
            plans[config] = _approximately(station, terms, bar)
        bar.update(0)
    return [plans[station.config] for station in stations]
