"""Monotone ADP (Jiang and Powell, 2015) for a station of any size, with a value for each bay.

The station's value is approximated by a sum over its bays, which share one table:

    V[t](state) = sum over the bays b of v[t](r_b, k_b, level)

The package's docstring defines a bay's stage r and position k. Each iteration simulates an episode in the
env's own dynamics. It is epsilon-greedy, and has exploring starts: now and then the stock is drawn anew.
Then, from the last step to the first, and for each bay's state in that step,

    v[t](r, k, .) = max over the bay's actions of E[reward + discount * v[t + 1](r', k', level')] - gain[t]

The expectation is exact, so the step size is 1. No action moves the price, so one visit updates all levels.
A lost driver's battery is taken to go to the bay's next driver.

As in R-learning, the values are differential. `gain[t]` follows the TD errors, and so passes the part of a
change that all states share to those that were not visited.

A projection then restores monotonicity: v + potential does not fall as r or k rises. v itself can fall a
little, since a bay that is further ahead must wait longer for an empty battery, and may miss a low price.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.core.fingerprint import require_built_in_rules
from swapgym.envs.core.rng import random_below, rng_states_for, uniform
from swapgym.envs.core.seed_ranges import ADP_SEED
from swapgym.envs.core.stepping import LEVEL, StepSpec, clip, reset_state, sample_step
from swapgym.envs.errors import TooLargeError
from swapgym.envs.jit.decorators import inline, kernel, subroutine
from swapgym.envs.jit.intrinsics import unsigned
from swapgym.envs.station.dynamics import CHARGING, STOCK, StationParams, total
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.progress import progress_bar

from ...adp.monotone import History, project
from ...solving import MAX_BYTES
from .agent import NO_START, BayAgent, OrderUpTo
from .lots import Axis, Lots, axis_of, column_after, end_values, lots_of, planned_steps

MONOTONE, PLAIN = "madp-bays", "avi-bays"
ITERATIONS = 3000
_EPSILON, _RESTART = 0.1, 0.02  # the probabilities in each step of a random action, and of a new stock
_GAIN_STEP, _MAX_TD_ERROR = 0.3, 0.03  # the second is a share of a charge's cost, and clips rare states
_SLACK = 0.2  # what v may fall from one position to the next, as a share of what a low price can save
_NEGLIGIBLE = 1e-12  # a probability that a backup leaves out
_HISTORY_POINTS = 50
_IDLE, _START, _SUMS = range(3)  # the rows of `_Tables.work`


class _Tables(NamedTuple):
    lots: Lots
    values: np.ndarray  # (steps + 1, stages, columns, levels) v + potential
    potential: np.ndarray  # (stages, columns)
    gains: np.ndarray  # (steps, levels)
    max_td_error: float
    work: np.ndarray  # (3, levels)


@subroutine
def _continuation(tables: _Tables, step: int, stage: int, column: int, out: np.ndarray) -> None:
    """Fill the (levels,) `out` with E[-lost_cost * lost + discount * v[step + 1]] after a bay's action.

    `stage` is the steps that its battery will have had, which may complete the charge.
    """
    lots, axis, sums = tables.lots, tables.lots.axis, tables.work[_SUMS]
    if stage == len(tables.potential):
        stage, column = 0, min(column + axis.bays, axis.columns - 1)
    pmf, values, lost, potential = lots.pmf[step % len(lots.pmf)], tables.values[step + 1, stage], 0.0, 0.0
    for level in range(len(out)):
        sums[level] = 0.0
    for arrivals in range(len(pmf)):
        prob, after = pmf[arrivals], column - arrivals
        if prob < _NEGLIGIBLE:
            continue
        if after < 0:
            lost -= prob * (after // axis.bays)
            after %= axis.bays
        potential += prob * tables.potential[stage, unsigned(after)]
        for level in range(len(out)):
            sums[level] += prob * values[unsigned(after), level]
    for level in range(len(out)):
        expected = -lots.lost_cost * lost
        for next_level in range(len(out)):
            expected += lots.chain[level, next_level] * (sums[next_level] - potential)
        out[level] = expected


@subroutine
def _free_bay(tables: _Tables, step: int, column: int) -> None:
    """Fill `tables.work` with the Q-values of idling and of starting, without the waiting that they share."""
    lots, starting = tables.lots, tables.work[_START]
    can_start = column < lots.startable
    _continuation(tables, step, 0, column, tables.work[_IDLE])
    if can_start:
        _continuation(tables, step, 1, column, starting)
    for level in range(len(starting)):
        starting[level] = starting[level] - lots.charge_cost[step, level] if can_start else -np.inf


@inline
def _update(tables: _Tables, step: int, stage: int, column: int, monotone: bool) -> None:
    """Back up one bay's state at all levels, move the gain, and project."""
    lots, work, limit = tables.lots, tables.work, tables.max_td_error
    if stage:
        _continuation(tables, step, stage + 1, column, work[_IDLE])
    else:
        _free_bay(tables, step, column)
    shift = tables.potential[stage, column] - lots.waiting_cost[step % len(lots.pmf), column]
    for level in range(work.shape[1]):
        best = work[_IDLE, level] if stage else max(work[_IDLE, level], work[_START, level])
        target, values = best + shift - tables.gains[step, level], tables.values[step, :, :, level]
        td_error = min(max(target - values[stage, column], -limit), limit)
        tables.gains[step, level] += _GAIN_STEP * td_error / lots.axis.bays
        project(values, stage, column, target, (monotone, monotone))


@inline
def _fill_stages(axis: Axis, state: np.ndarray, stages: np.ndarray) -> None:
    """Fill the (bays,) `stages` in the order of the positions. A lot has the stage of its middle bay."""
    stage, ahead = len(state) - CHARGING + 1, 0
    for bay in range(axis.bays):
        while stage and ahead <= (bay + 0.5) * axis.size:
            stage -= 1
            ahead += state[CHARGING + stage - 1] if stage else 0
        stages[bay] = stage


@inline
def _greedy_starts(tables: _Tables, step: int, level: int, first: int, stages: np.ndarray) -> int:
    """How many of the free lots start, in the order of their positions. `first` is the first bay's column."""
    starts = 0
    for bay in range(len(stages)):
        if stages[bay] == 0:
            _free_bay(tables, step, first + bay)
            if tables.work[_START, level] <= tables.work[_IDLE, level]:
                break
            starts += 1
    return starts


@kernel
def _iterate(
    problem: tuple[StepSpec, StationParams, _Tables],
    episodes: int,
    monotone: bool,
    buffers: tuple[np.ndarray, ...],
) -> None:
    """Simulate `episodes`, and learn from each."""
    spec, params, tables = problem
    axis, (state, rng_state, action, arrivals, firsts, stages) = tables.lots.axis, buffers
    lowest = max(int(axis.origin), -params.queue.max_waiting)
    for _ in range(episodes):
        reset_state(spec, state, rng_state)
        for step in range(len(firsts)):
            if uniform(rng_state) < _RESTART:
                stock = lowest + random_below(rng_state, params.batteries - lowest + 1)
                state[STOCK] = min(stock, params.batteries - total(state[CHARGING:]))
            firsts[step] = column_after(axis, state[STOCK])
            _fill_stages(axis, state, stages[step])
            if uniform(rng_state) < _EPSILON:  # half of these idle, since one start rules out many
                starts = random_below(rng_state, axis.bays + 1) * random_below(rng_state, 2)
            else:
                starts = _greedy_starts(tables, step, state[LEVEL], firsts[step], stages[step])
            action[0] = round(starts * axis.size)
            clip(params, state, action)
            sample_step(spec, params, state, rng_state, action, arrivals)
        for step in range(len(firsts) - 1, -1, -1):
            for bay in range(axis.bays):
                _update(tables, step, stages[step, bay], firsts[step] + bay, monotone)


@kernel
def _tabulate(tables: _Tables, targets: np.ndarray) -> None:
    """Fill `OrderUpTo.targets`: from each column on, bays start for as long as that beats idling."""
    axis = tables.lots.axis
    for step in range(len(targets)):
        for column in range(tables.lots.startable - 1, -1, -1):
            _free_bay(tables, step, column)
            for level in range(targets.shape[2]):
                if tables.work[_START, level] > tables.work[_IDLE, level]:
                    own = round(axis.origin + (column + 1) * axis.size)
                    targets[step, column, level] = max(own, targets[step, column + 1, level])


def _initial_tables(model: StationModel) -> _Tables:
    """Every step starts with the values at the horizon, and gains minus the mean cost of its drivers."""
    axis, steps = axis_of(model), planned_steps(model)
    if (size := 8 * steps * (model.charge_hours + 1) * axis.columns * model.levels) > MAX_BYTES:
        raise TooLargeError(
            f"the ADP's tables need {size / 1e9:,.1f} GB here, and the limit is {MAX_BYTES / 1e9:g}; "
            "use a shorter horizon, or fewer price levels or steps in a charge"
        )
    lots, busy = lots_of(model), np.arange(model.charge_hours)[:, None] > 0
    mean, least = lots.charge_cost.mean(), lots.charge_cost.min()
    # Where a charge earns money, a bay that has one behind it is worse off.
    slope = _SLACK * (mean - least) + max(-mean, 0) / axis.bays
    potential = slope * np.arange(axis.columns) + max(-least, 0) * busy
    values = np.empty((steps + 1, *potential.shape, model.levels))
    values[:] = (end_values(model, axis) + potential)[..., None]
    drivers = model.mean_arrivals[np.arange(steps) % model.period] / (axis.size * axis.bays)
    gains = np.repeat(-model.arrival_cost * drivers, model.levels, axis=1)
    max_td_error = _MAX_TD_ERROR * float(np.abs(lots.charge_cost).mean())
    return _Tables(lots, values, potential, gains, max_td_error, np.empty((3, model.levels)))


def _estimate(model: StationModel, tables: _Tables) -> float:
    """The estimated value at reset. With no horizon, the first period's return is summed geometrically."""
    axis = tables.lots.axis
    discounts = model.discount ** np.arange(len(tables.gains))

    def value(step: int) -> float:
        bays = (tables.values[step, 0].mean(axis=1) - tables.potential[0])[-axis.bays :].sum()
        gains = tables.gains[step:].mean(axis=1) @ discounts[: len(discounts) - step]
        return float(axis.size * (bays + axis.bays * gains))

    if model.horizon:
        return value(0)
    discount = model.discount**model.period
    return (value(0) - discount * value(model.period)) / (1 - discount)


def train(model: StationModel, method: str, iterations: int, seed: int, progress: bool) -> BayAgent:
    """Learn from `iterations` episodes, with the projection if `method` is `MONOTONE`."""
    require_built_in_rules(model, "the station's ADP")
    tables = _initial_tables(model)
    axis, steps, rng_state = tables.lots.axis, len(tables.gains), rng_states_for(ADP_SEED + seed, 1)[0]
    visited = np.empty(steps, np.int64), np.empty((steps, axis.bays), np.int64)
    buffers = (model.start.copy(), rng_state, np.zeros(1, np.int64), model.blank_arrivals(), *visited)
    checkpoints, estimates = np.unique(np.linspace(0, iterations, _HISTORY_POINTS + 1).astype(int)), []
    with progress_bar("Running ADP", iterations, "iteration", progress) as bar:
        for episodes in np.diff(checkpoints, prepend=0).tolist():
            _iterate((model.step_spec, model.step_params, tables), episodes, method == MONOTONE, buffers)
            estimates.append(_estimate(model, tables))
            bar.update(episodes)
    targets = np.full((model.hours, axis.columns, model.levels), NO_START, np.int32)
    _tabulate(tables, targets)
    settings = {"method": method, "iterations": iterations, "seed": seed}
    return BayAgent(model, OrderUpTo(axis, targets), History(checkpoints, np.array(estimates)), settings)  # type: ignore[arg-type]
