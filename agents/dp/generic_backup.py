"""A Bellman backup that is nothing but the model's own transition, summed over every action and outcome.

It is slower than a problem's tuned backup, but right for any rules. Where a user's rules are faulty, a
state's value is NaN. That is an error only if an episode can get there.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...envs.core.model import Model
from ...envs.core.outcomes import mean_outcome_count, next_outcome, probability
from ...envs.core.problem_spec import loaded, spec_of
from ...envs.core.stepping import (
    HOUR,
    LEVEL,
    attempt,
    clip,
    copy,
    event_probability,
    in_space,
    possible,
    ruled_out,
)
from ...envs.errors import TooLargeError
from ...envs.jit.decorators import allocating_kernel, inline
from ...envs.jit.threads import WorkerPool, share
from .backup import Backup, Step, locate
from .box_grid import NOWHERE, BoxGrid, box_of, number_states
from .reachable import Problem, problem_arrays, reachable_states

_MAX_BOX = 500_000_000


@inline
def _expected(
    problem: Problem,
    state: np.ndarray,
    action: np.ndarray,
    later: np.ndarray,
    arrivals: np.ndarray,
    after: np.ndarray,
) -> tuple[float, bool]:
    """The action's Q-value, and whether it can end the episode."""
    spec, tables, distributions, grid, _ = problem
    phase, event_chance = spec.phase[state[HOUR]], event_probability(tables, state, action)
    expected, ends, more = 0.0, False, True
    while more:
        chance = probability(distributions, phase, arrivals, event_chance)
        if chance != 0:
            copy(state, after)
            gain, _, _, terminated = attempt(spec, tables, after, action, arrivals)
            ends |= terminated and not np.isnan(gain)
            if not terminated:
                cell = locate(grid, after)
                gain += np.nan if cell == NOWHERE else later[cell, state[LEVEL]]
            expected += chance * gain
        more = next_outcome(distributions, phase, arrivals)
    return expected, ends


@allocating_kernel
def _back_up(
    problem: Problem,
    hour: int,
    cells: np.ndarray,
    later: np.ndarray,
    values: np.ndarray,
    codes: np.ndarray,
    arrivals: np.ndarray,
) -> bool:
    """`later` is already averaged over the price's move. Return whether any transition ends the episode."""
    spec, tables, _, _, every = problem
    state, after, action = spec.start.copy(), spec.start.copy(), every[0].copy()
    tried, can_end = np.full(len(every), -1), False
    for cell in range(len(cells)):
        for level in range(values.shape[1]):
            copy(cells[cell], state)
            state[HOUR], state[LEVEL], best, visit = hour, level, -np.inf, cell * values.shape[1] + level
            codes[cell, level] = 0
            for asked in range(len(every) if possible(tables, state) else 0):
                copy(every[asked], action)
                if ruled_out(tables, state, action):
                    continue
                clip(tables, state, action)
                if not in_space(spec, action):
                    best = np.nan
                    break
                code = 0
                for entry in range(len(action)):
                    code = code * spec.choices[entry] + action[entry]
                if tried[code] != visit:
                    tried[code] = visit
                    expected, ends = _expected(problem, state, action, later, arrivals, after)
                    can_end |= ends
                    if np.isnan(expected):
                        best = np.nan
                        break
                    if expected > best:
                        best, codes[cell, level] = expected, code
            values[cell, level] = best if np.isfinite(best) else np.nan
    return can_end


class GenericBackup(Backup):
    grid: BoxGrid
    instead = "a smaller scenario; a model with rules of its own is solved without the built-in shortcuts"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        model.step_spec  # noqa: B018  (which checks a user's model, before any kernel runs on it)
        self.grid, self._cells = number_states(model)
        self.shape = (len(self._cells), model.levels)
        self._problem = problem_arrays(model, self.grid)
        self._faults_are_harmless = False

    def __setstate__(self, state: dict[str, object]) -> None:
        """The arrays hold the addresses of a user's rules, which are valid in one process alone."""
        vars(self).update(state)
        self._problem = problem_arrays(self.model, self.grid)

    @staticmethod
    def cost(model: Model) -> tuple[float, float]:
        places, actions = math.prod(box_of(model)), math.prod(model.choices.tolist())
        if max(places, actions) > _MAX_BOX:
            return 1e30, 1e21
        cells = model.state_count() / model.levels
        size = 5 * places + 24 * cells * len(model.start) + 8 * actions * (len(model.choices) + 4)
        return 20.0 * model.state_count() * actions * (1 + mean_outcome_count(model) / 2), size

    def cell_states(self) -> np.ndarray:
        return self._cells.copy()

    def end_values(self) -> np.ndarray:
        """The last transition pays them itself, so a user's rule need not run in states that none reaches."""
        return np.zeros(self.shape) if self.model.has_own_rules else super().end_values()

    def prepare(self, phase: int, later: np.ndarray, run: WorkerPool) -> None:
        moves, faulty = self.model.discount * self.model.chain.T, np.isnan(later)
        if faulty.any():  # which must not spread to the levels that cannot lead there
            self._priced = np.where(faulty @ (moves > 0), np.nan, np.where(faulty, 0, later) @ moves)
        else:
            self._priced = later @ moves

    def back_up_hour(
        self, hour: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        rows, arrivals = share(len(values), worker, workers), self.model.blank_arrivals()
        if _back_up(
            self._problem, hour, self._cells[rows], self._priced, values[rows], codes[rows], arrivals
        ):
            self.can_end = True

    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        self.back_up_hour(phase, later, values, codes, worker, workers)

    @contextmanager
    def stepper(self) -> Iterator[Step]:
        with super().stepper() as unchecked:

            def step(hour: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray) -> None:
                unchecked(hour, later, values, codes)
                if not self._faults_are_harmless and np.isnan(values).any():
                    self.model.check_rules_unchanged()
                    deque(reachable_states(self.model, self.grid, self._cells), maxlen=0)
                    self._faults_are_harmless = True

            yield step


def backup_class(model: Model) -> type[Backup]:
    """The problem's tuned backup, or the generic one if it has none or its rules have been changed."""
    spec = spec_of(model)
    if spec.solver is not None:
        raise TooLargeError(f"{model.env_id} has too many states to number them")
    return GenericBackup if spec.backup is None or model.has_own_rules else loaded(spec.backup)
