"""The station's "MADP": sampled backward induction with monotone projection.

Each iteration is a backward pass over the hours. In hour t it samples a share of the states uniformly, and

    1. computes target(s) = max over a of E[reward + discount * V[t + 1](s') | s, a] for each sampled s;
    2. adds the median of target(s) - V[t](s) to all of V[t];
    3. sets V[t](s) = target(s), each time projecting V[t] so that it does not decrease in the stock.

The projection is that of Jiang and Powell's monotone ADP, and the method "avi" leaves it out. Their algorithm
takes its states from episodes, and is in `bays/adp.py`. With a table of all states it would stall: a charging
pattern that was never tried looks too good or too bad for ever.
"""

import math
from functools import partial

import numpy as np

from swapgym.envs.core.stepping import HOUR, LEVEL, StepSpec, phase_of
from swapgym.envs.errors import ConfigError, TooLargeError
from swapgym.envs.jit.decorators import kernel
from swapgym.envs.station.dynamics import StationParams
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar

from ..adp.monotone import AdpAgent, Greedy, History, greedy, project
from ..base import Agent
from ..io.solve_cache import cached
from ..solving import MAX_BYTES
from .bays import adp as by_bay
from .greedy import StationPlanner, planner_of, table_index, table_shape
from .grid import cell_states, make_grid

_MAX_BENCHMARK_STATES = 8_000_000  # summed over all hours
_DAY = 24
_PASSES, _SHARE = 8, 0.75
BY_BAY = "MADP by bay"


@kernel
def _greedy_values(
    problem: tuple[StepSpec, StationParams, StationPlanner],
    states: np.ndarray,
    next_values: np.ndarray,
    action: np.ndarray,
    targets: np.ndarray,
) -> None:
    """Fill the (n,) `targets` with the maximal Q-value of each of the (n, state) `states`."""
    spec, params, planner = problem
    for i in range(len(states)):
        targets[i] = greedy(planner, params, phase_of(spec, states[i]), states[i], next_values, action)


@kernel
def _table_indices(planner: StationPlanner, states: np.ndarray, out: np.ndarray) -> None:
    """Fill the (2, n) `out` with the rows and the columns of (n, state) `states`."""
    for i in range(len(states)):
        out[0, i], out[1, i] = table_index(planner, states[i])


@kernel
def _project_all(values: np.ndarray, indices: np.ndarray, targets: np.ndarray, monotone: bool) -> None:
    """Write the (n,) `targets` at the (2, n) `indices`. With `monotone`, keep the order in the stock."""
    for i in range(len(targets)):
        project(values, indices[0, i], indices[1, i], targets[i], (monotone, False))


class _Trainer:
    """The value tables under training, which are `rule.values`, and the update of one hour."""

    def __init__(self, model: StationModel, monotone: bool, share: float, seed: int) -> None:
        self.model, self._monotone, self._rng = model, monotone, np.random.default_rng(seed)
        self._planner = planner = planner_of(model)
        self.rule = Greedy(planner, np.zeros((model.hours + 1, *planner.shape)))
        self._problem = (model.step_spec, model.step_params, planner)
        self._states = np.repeat(cell_states(*make_grid(model)), model.levels, axis=0)
        self._states[:, LEVEL] = np.arange(len(self._states)) % model.levels
        self._sample_size = max(round(share * len(self._states)), 1)
        rows, columns = self._indices_of(self._states)
        end_values = self.rule.values[-1]
        end_values[:] = np.nan
        end_values[rows, columns] = model.end_values(self._states)
        for row in range(1, len(end_values)):  # fill the impossible stocks so that the table is monotone
            np.copyto(end_values[row], end_values[row - 1], where=np.isnan(end_values[row]))

    def _indices_of(self, states: np.ndarray) -> np.ndarray:
        indices = np.empty((2, len(states)), np.int64)
        _table_indices(self._planner, states, indices)
        return indices

    def update(self, hour: int, first_pass: bool) -> None:
        """Apply the module's three steps to one hour."""
        values = self.rule.values
        if first_pass:  # start from the same hour of the next day, unless that hour is near the end
            day = _DAY * self.model.steps_per_hour
            values[hour] = values[hour + (day if hour + 1.5 * day <= self.model.hours else 1)]
        states = self._states.take(
            self._rng.choice(len(self._states), self._sample_size, replace=False), axis=0
        )
        states[:, HOUR] = hour
        targets, indices = np.empty(len(states)), self._indices_of(states)
        _greedy_values(self._problem, states, values[hour + 1], np.zeros(1, np.int64), targets)
        # Much of a change is common to all states, so the states that were not sampled get it too.
        values[hour] += np.median(targets - values[hour][tuple(indices)])
        _project_all(values[hour], indices, targets, self._monotone)

    def estimate(self) -> float:
        """The estimated value at reset. With no horizon, the last cycle's gain is summed geometrically."""
        model, indices = self.model, tuple(self._indices_of(self.model.start_states()))
        first, last = (float(self.rule.values[hour][indices].mean()) for hour in (0, -1))
        return first if model.horizon else last + (first - last) / (1 - model.discount**model.period)


def _table_bytes(model: StationModel) -> int:
    return 8 * math.prod(table_shape(model)) * (model.hours + 8 + 2 * len(model.start))


def adp(
    model: StationModel,
    method: str | None = None,
    *,
    iterations: int | None = None,
    share: float = _SHARE,
    seed: int = 0,
    progress: bool = True,
) -> AdpAgent:
    """Train one of the station's methods: by default "madp" if its table fits, and otherwise "madp-bays".

    Args:
        method: "madp" is sampled backward induction with monotone projection, and "madp-bays" is Jiang and
            Powell's monotone ADP with a value for each bay. "avi" and "avi-bays" leave out the projection.
        iterations: the number of backward passes, by default 8. By bay it is of episodes, by default 3,000.
        share: the fraction of each hour's states that a pass updates.
    """
    if method is None:
        method = "madp" if _table_bytes(model) <= MAX_BYTES else by_bay.MONOTONE
    methods = ["madp", "avi", by_bay.MONOTONE, by_bay.PLAIN]
    name = validators.choice("method", method.lower() if isinstance(method, str) else method, methods)
    is_by_bay = name in (by_bay.MONOTONE, by_bay.PLAIN)
    if iterations is None:
        iterations = by_bay.ITERATIONS if is_by_bay else _PASSES
    iterations = validators.as_int("iterations", iterations, 1)
    share, seed = validators.as_float("share", share, 1e-6, 1), validators.as_int("seed", seed, high=2**47)
    if is_by_bay and share != _SHARE:
        raise ConfigError(f'share is for "madp" and "avi"; leave it out for "{name}", which runs episodes')
    if is_by_bay:
        return by_bay.train(model, name, iterations, seed, progress)
    if (size := _table_bytes(model)) > MAX_BYTES:
        raise TooLargeError(
            f"the ADP's tables need over {min(size, 10**15) / 1e9:,.1f} GB here, and the limit is "
            f'{MAX_BYTES / 1e9:g}; use the method "{name}-bays", which needs no table of all states'
        )
    trainer, estimates = _Trainer(model, name == "madp", share, seed), []
    # With no horizon, an iteration repeats a short cycle until it has covered a week.
    cycles = 1 if model.horizon else -(-model.steps_per_week // model.period)
    with progress_bar("Running ADP", iterations * cycles * model.hours, "step", progress) as bar:
        for cycle in range(iterations * cycles):
            if cycle and model.horizon is None:
                trainer.rule.values[-1] = trainer.rule.values[0]
            for hour in reversed(range(model.hours)):
                trainer.update(hour, first_pass=cycle == 0)
                bar.update()
            estimates.append(trainer.estimate())
    history = History(np.arange(1, iterations + 1), np.array(estimates[cycles - 1 :: cycles]))
    settings = {"method": name, "iterations": iterations, "share": share, "seed": seed}
    return AdpAgent(model, trainer.rule, history, settings)


def reference_agents(model: StationModel) -> dict[str, Agent]:
    """The benchmark's row "MADP", or "MADP by bay" where a table of all states would take minutes."""
    if model.has_own_rules:
        return {}
    if model.state_count() * model.hours <= _MAX_BENCHMARK_STATES:
        return {"MADP": cached(model, "MADP", partial(adp, model), slow_seconds=0.2)}
    try:
        return {BY_BAY: cached(model, BY_BAY, partial(adp, model, by_bay.MONOTONE), slow_seconds=0.2)}
    except TooLargeError:
        return {}
