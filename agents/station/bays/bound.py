"""The station's `swapgym.bound`, where its optimum is out of reach or not asked for."""

import math
from functools import partial

import numpy as np

from swapgym.envs.station.dynamics import energy_cost
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.progress import progress_bar

from ...bounds import QUICK_EFFORT, Bound, cached_bound
from .problem import BayProblem

BY_BAY, BY_DRIVER = "decomposition by bay", "cheapest charge for each driver"
_WORK = 1e10  # the states over all steps that an effort of 1 pays for, which take some minutes
MAX_STATES = 3e7  # in one step: about 2 GB


def cheapest_charges(model: StationModel) -> float:
    """A lower bound on the cost: c * sum over t of discount^t * E[arrivals[t]], less any use of the stock.

    c is the least that a driver can cost: a charge at the lowest price, or `lost_cost`. With a horizon, the
    station ends full, so each driver costs one of those. With none, the charges and losses so far never
    exceed the arrivals, and never fall short of them by more than batteries + max_waiting.
    """
    params = model.step_params
    charge = energy_cost.py_func(min(params.price.min(), params.end_price), params.charge_kwh.sum())  # type: ignore[attr-defined]
    least, steps = min(charge, params.queue.lost_cost), np.arange(model.hours)
    drivers = float(model.discount**steps @ model.mean_arrivals[steps % model.period, 0])
    if model.horizon:
        return least * drivers
    postponed = max(least, 0) * (params.batteries + params.queue.max_waiting)
    return least * drivers / (1 - model.discount**model.period) - postponed


def _general_bound(model: StationModel, effort: float, progress: bool) -> Bound:
    problem, costs = BayProblem(model), {BY_DRIVER: cheapest_charges(model)}
    if math.prod(problem.shape) <= MAX_STATES and problem.work() <= _WORK * effort:
        with progress_bar("Bounding", model.horizon, show=progress) as bar:
            costs = {BY_BAY: problem.least_cost(bar.update), **costs}
    method = max(costs, key=costs.__getitem__)
    return Bound(-float(costs[method]), 0.0, method)


def tight_bound(
    model: StationModel,
    *,
    exact: bool = True,
    effort: float | None = None,
    cache: bool = True,
    progress: bool = True,
    quick: bool = False,
) -> Bound:
    """The bound of `problem.py`, or where `effort` does not pay for that, the one of `cheapest_charges`."""
    effort = (QUICK_EFFORT if quick else 1.0) if effort is None else effort
    make = partial(_general_bound, model, effort, progress)
    return cached_bound(model, f"bound {effort}", make) if cache else make()


def return_bound(model: StationModel) -> float:
    """A quick upper bound on the optimal return."""
    return _general_bound(model, QUICK_EFFORT, progress=False).value
