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
from .contest import best_policy, entered, fresh_costs
from .equipment_search import SparSearch, Terms, Trial, charge_now_plan

# The exact search keeps its latest solves for the next, so threads take turns.
_one_at_a_time = Lock()


class OwnPlan(NamedTuple):
    """A station's best plan and policy without shipping."""

    plan: np.ndarray  # (1, 2)
    policy: str
    runs: Agent | StationModel  # the agent, or the model to solve for it, which is slow and seldom needed
    total: float  # exact, or on the paths for choosing
    costs: np.ndarray | float  # of operating: by fresh episode, or exact
    trials: list[Trial]

    def agent(self, progress: bool) -> Agent:
        return self.runs if isinstance(self.runs, Agent) else solve(self.runs, progress=progress)


@lru_cache(maxsize=16)
def _exact_plan(
    station: StationConfig, battery_cost: float, bay_cost: float, prove: bool, progress: bool
) -> tuple[StationModel, float]:
    found = size_exactly(StationModel(station), battery_cost, bay_cost, prove, progress)
    return found.model, found.operating_cost


def _exactly(station: StationModel, terms: Terms, prove: bool, progress: bool) -> OwnPlan:
    with _one_at_a_time:
        model, cost = _exact_plan(station.config, terms.battery_cost, terms.bay_cost, prove, progress)
    plan, policy = np.array([(model.config.batteries, model.config.bays)]), "optimal"
    try:
        check_size(model)
    except TooLargeError:
        model, policy, least = model.replace(price_levels=1), "optimal at mean prices", cost
        cost = -solve(model, progress=progress).value
        warnings.warn(
            "a station's optimal policy is too large to keep, so it ignores the price level, which costs "
            f"{cost - least:,.0f} more",
            stacklevel=2,
        )
    return OwnPlan(plan, policy, model, terms.equipment_cost(plan) + cost, cost, [])


def _approximately(station: StationModel, terms: Terms, bar: tqdm) -> OwnPlan:
    """Charge-now is quick to search with, and SPAR's search goes on from its plan."""
    network, first = NetworkModel.of_station(station), charge_now_plan(station, terms, bar)
    simple = NamedBaseline(network.with_equipment(*first.T).station(0), "charge-now")
    search = SparSearch(network, terms, bar)
    second = search.best_plan(first)
    plan, entry = min(
        (first, entered("charge-now", simple, first, terms)),
        (second, best_policy(network.with_equipment(*second.T), terms, bar)),
        key=lambda pair: pair[1].total,
    )
    costs = fresh_costs(entry.agent, terms, bar)
    return OwnPlan(plan, entry.policy, entry.agent, entry.total, costs, list(search.trials.values()))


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
    stations = [model.station(index).replace(batteries=0, bays=0) for index in range(model.count)]
    kinds, plans = {station.config: station for station in stations}, {}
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
