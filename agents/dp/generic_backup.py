"""A Bellman backup that is nothing but the model's own transition, summed over every action and outcome.

It is slower than a problem's tuned backup, but right for any rules, and it checks each state that they lead
to.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.core.identity import has_own_rules
from ...envs.core.model import Model
from ...envs.core.outcomes import (
    Distributions,
    distributions_of,
    mean_outcome_count,
    next_outcome,
    probability,
)
from ...envs.core.problem_spec import loaded, spec_of
from ...envs.core.stepping import (
    HOUR,
    LEVEL,
    StepSpec,
    Tables,
    clip,
    copy,
    event_probability,
    in_space,
    possible,
    transition,
)
from ...envs.errors import SwapGymError, TooLargeError
from ...envs.jit.decorators import allocating_kernel, implements, kernel
from ...envs.jit.threads import WorkerPool, share
from .backup import Backup, locate

NOWHERE = -1
_MAX_BOX = 500_000_000
_FINE, _BAD_ACTION, _BAD_STATE, _BAD_REWARD = range(4)


class BoxGrid(NamedTuple):
    """Every combination of the state's entries has a place in a box, and the possible ones have cells."""

    low: np.ndarray
    high: np.ndarray
    cells: np.ndarray  # by place, or NOWHERE


@implements(locate, BoxGrid)
def _locate(grid: BoxGrid, state: np.ndarray) -> int:
    place, inside = 0, True
    for i in range(LEVEL + 1, len(state)):
        inside &= (grid.low[i] <= state[i]) & (state[i] <= grid.high[i])
        place = place * (grid.high[i] - grid.low[i] + 1) + state[i] - grid.low[i]
    return grid.cells[place] if inside else NOWHERE


@kernel
def _mark_possible(
    tables: Tables, low: np.ndarray, high: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    for place in range(len(out)):
        out[place] = possible(tables, state)
        for i in range(len(state) - 1, LEVEL, -1):
            state[i] = state[i] + 1 if state[i] < high[i] else low[i]
            if state[i] != low[i]:
                break


@allocating_kernel
def _back_up(
    problem: tuple[StepSpec, Tables, Distributions, BoxGrid, np.ndarray],
    hour: int,
    cells: np.ndarray,
    later: np.ndarray,
    values: np.ndarray,
    codes: np.ndarray,
    buffers: tuple[np.ndarray, ...],
) -> int:
    """`later` is already averaged over the price's move. At a fault, `buffers` show where it happened."""
    spec, tables, distributions, grid, every = problem
    state, action, arrivals, after = buffers
    phase, tried = spec.phase[hour], np.full(len(every), -1)
    for cell in range(len(cells)):
        for level in range(values.shape[1]):
            copy(cells[cell], state)
            state[HOUR], state[LEVEL], best, visit = hour, level, -np.inf, cell * values.shape[1] + level
            for asked in range(len(every)):
                copy(every[asked], action)
                clip(tables, state, action)
                if not in_space(spec, action):
                    return _BAD_ACTION
                code = 0
                for entry in range(len(action)):
                    code = code * spec.choices[entry] + action[entry]
                if tried[code] == visit:
                    continue
                tried[code] = visit
                event_chance, expected, more = event_probability(tables, state, action), 0.0, True
                while more:
                    chance = probability(distributions, phase, arrivals, event_chance)
                    if chance > 0:
                        copy(state, after)
                        gain, _, _, terminated = transition(spec, tables, after, action, arrivals)
                        if not terminated:
                            next_cell = locate(grid, after)
                            if next_cell == NOWHERE:
                                return _BAD_STATE
                            gain += later[next_cell, level]
                        expected += chance * gain
                    more = next_outcome(distributions, phase, arrivals)
                if not np.isfinite(expected):
                    return _BAD_REWARD
                if expected > best:
                    best, codes[cell, level] = expected, code
            values[cell, level] = best
    return _FINE


def _box(model: Model) -> list[int]:
    return (model.high - model.low + 1)[LEVEL + 1 :].tolist()


class GenericBackup(Backup):
    instead = "a smaller scenario; a model with rules of its own is solved without the built-in shortcuts"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        first = model.low.copy()
        marked = np.empty(math.prod(_box(model)), bool)
        _mark_possible(model.tables, model.low, model.high, first.copy(), marked)
        places = np.flatnonzero(marked)
        cells = np.tile(first, (len(places), 1))
        cells[:, LEVEL + 1 :] += np.column_stack(np.unravel_index(places, _box(model)))
        running = model.running(cells)
        self._cells, numbers = cells[running], np.full(len(marked), NOWHERE, np.int32)
        numbers[places[running]] = np.arange(len(self._cells))
        self.grid, self.shape = BoxGrid(model.low, model.high, numbers), (len(self._cells), model.levels)
        self._problem = (
            model.step_spec,
            model.tables,
            distributions_of(model),
            self.grid,
            model.every_action(),
        )

    @staticmethod
    def cost(model: Model) -> tuple[float, float]:
        places, actions = math.prod(_box(model)), math.prod(model.choices.tolist())
        if max(places, actions) > _MAX_BOX:
            return 1e30, 1e21
        cells = model.state_count() / model.levels
        size = 5 * places + 24 * cells * len(model.start) + 8 * actions * (len(model.choices) + 4)
        return 20.0 * model.state_count() * actions * (1 + mean_outcome_count(model) / 2), size

    def cell_states(self) -> np.ndarray:
        return self._cells.copy()

    def prepare(self, phase: int, later: np.ndarray, run: WorkerPool) -> None:
        self._priced = later @ (self.model.discount * self.model.chain.T)

    def back_up_hour(
        self, hour: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        model, rows = self.model, share(len(values), worker, workers)
        state, after, action = model.start.copy(), model.start.copy(), np.zeros(len(model.choices), np.int64)
        buffers = (state, action, model.blank_arrivals(), after)
        fault = _back_up(
            self._problem, hour, self._cells[rows], self._priced, values[rows], codes[rows], buffers
        )
        if fault != _FINE:
            what = {
                _BAD_ACTION: f"clip gives the action {action.tolist()}, which is outside the action space",
                _BAD_STATE: f"{model.action_words(action)} leads to {model.state_words(after)}, not a state",
                _BAD_REWARD: f"{model.action_words(action)} has a reward that is not a finite number",
            }[fault]
            raise SwapGymError(
                f"{type(model).__name__} cannot be solved: with {model.state_words(state)}, {what}"
            )

    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        self.back_up_hour(phase, later, values, codes, worker, workers)


def backup_class(model: Model) -> type[Backup]:
    """The problem's tuned backup, or the generic one if it has none or its rules have been changed."""
    spec = spec_of(model)
    if spec.solver is not None:
        raise TooLargeError(f"{model.env_id} has too many states to number them")
    return GenericBackup if spec.backup is None or has_own_rules(model) else loaded(spec.backup)
