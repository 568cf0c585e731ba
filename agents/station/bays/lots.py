"""The station as its ADP sees it: one bay's costs, over at most a few hundred positions.

A large station counts batteries, bays and drivers in *lots* of several, which is state aggregation. In a
small one, a lot is one battery.
"""

import math
from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import inline
from swapgym.envs.station.dynamics import energy_cost
from swapgym.envs.station.model import StationModel

from .problem import charges_owed, waiting_counts

MIN_COLUMNS, MAX_COLUMNS = 40, 200
_TABLE_ENTRIES = 4e7  # past this, lots grow until there are MIN_COLUMNS


class Axis(NamedTuple):
    """How positions map to a table's columns. Column j is the lot after the position origin + j * size."""

    size: float  # the batteries in a lot
    origin: float
    columns: int  # the last `bays` of them are past the station's batteries
    bays: int  # in lots
    max_waiting: int  # in lots


class Lots(NamedTuple):
    """The tables of one bay's problem."""

    axis: Axis
    startable: int  # the columns in which a bay can start
    lost_cost: float
    pmf: np.ndarray  # (period, counts) of the lots of drivers in a step
    waiting_cost: np.ndarray  # (period, columns)
    charge_cost: np.ndarray  # (steps, levels) the expected cost of a whole charge, paid at its start
    chain: np.ndarray  # (levels, levels) times the discount


@inline
def column_after(axis: Axis, position: int) -> int:
    """The column of the lot that follows `position`, up to the first in which no bay can start."""
    return min(max(int((position - axis.origin) / axis.size + 0.5), 0), axis.columns - axis.bays)


def planned_steps(model: StationModel) -> int:
    """The horizon. With none it is one period, and then a week or more that hides the end from it."""
    return model.horizon or model.period + model.steps_per_week


def axis_of(model: StationModel) -> Axis:
    params, week = model.step_params, model.steps_per_week
    fed = params.grid_kwh / params.charge_kwh.mean() if params.charge_kwh.any() else math.inf
    bays = max(int(min(model.usable_bays, fed)), 1)
    # Batteries beyond a week's work are spares that stay full, and so long a queue is as good as endless.
    reach = bays + 100 + int(week * min(model.mean_arrivals.max(), bays / model.charge_hours))
    batteries, queue = min(params.batteries, reach), min(params.queue.max_waiting, reach)
    affordable = _TABLE_ENTRIES / (planned_steps(model) * model.charge_hours * model.levels)
    columns = min(max(affordable, MIN_COLUMNS), MAX_COLUMNS)
    lots = min(max(int(bays * columns / (queue + batteries + bays)), 1), bays)
    size = bays / lots
    waiting = round(queue / size)
    origin = params.batteries - batteries - waiting * size
    return Axis(size, origin, waiting + math.ceil(batteries / size) + lots, lots, waiting)


def _pmf_of_lots(pmf: np.ndarray, size: float) -> np.ndarray:
    """Split each count's probability between the two nearest whole lots, which keeps the mean."""
    below, share = np.divmod(np.arange(pmf.shape[1]) / size, 1)
    lots = np.zeros((int(below[-1]) + 2, len(pmf)))
    np.add.at(lots, below.astype(int), (pmf * (1 - share)).T)
    np.add.at(lots, below.astype(int) + 1, (pmf * share).T)
    return np.ascontiguousarray(lots.T)


def _charge_costs(model: StationModel, chain: np.ndarray) -> np.ndarray:
    """c[t] = sum over h of chain^h @ price[t + h] * kwh[h], with the end price past the last step."""
    params, steps = model.step_params, planned_steps(model)
    prices = params.price[np.arange(steps + model.charge_hours) % model.period]
    prices[steps:] = params.end_price
    costs = np.zeros((steps, model.levels))
    for ahead, kwh in reversed(list(enumerate(params.charge_kwh))):
        costs = energy_cost.py_func(prices[ahead : ahead + steps], kwh) + costs @ chain.T  # type: ignore[attr-defined]
    return costs


def lots_of(model: StationModel) -> Lots:
    axis, queue, chain = axis_of(model), model.step_params.queue, model.discount * model.chain
    pmf = _pmf_of_lots(model.arrival_pmf[:, 0], axis.size)
    positions = np.arange(axis.columns) + 1 - axis.max_waiting
    waiting = queue.wait_cost * np.array([waiting_counts(row, positions, axis.bays) for row in pmf])
    startable = axis.columns - axis.bays if model.usable_bays else 0
    return Lots(axis, startable, queue.lost_cost, pmf, waiting, _charge_costs(model, chain), chain)


def end_values(model: StationModel, axis: Axis) -> np.ndarray:
    """The (stages, columns) value at the horizon. A charge that has started is already paid for."""
    unstarted = np.arange(axis.columns) + axis.bays * (np.arange(model.charge_hours) > 0)[:, None]
    return -model.arrival_cost * charges_owed(axis.columns - axis.bays - 1, unstarted, axis.bays)
