"""The hub's exact Bellman backup.

Randomness enters only after the decision, so the expectation is taken once for each post-decision state y,
which is the storage and the cars (and those drained) that an action leaves:

    W[y, level] = sum over level' of chain[level, level'] * E[V'[y + admitted cars, sun', level']]
    V[s, level] = max over feasible actions a of reward(s, level, a) + W[y(s, a), level]

V and V' are (cells, levels) arrays in which the sun varies fastest, so W is (cells / suns, levels).
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.core.outcomes import (
    Distributions,
    distributions_of,
    mean_outcome_count,
    next_outcome,
    probability,
)
from swapgym.envs.core.stepping import LEVEL, Params, clip, copy
from swapgym.envs.hub import discharge
from swapgym.envs.hub.discharge import DRAINED, DischargeParams, hub_params
from swapgym.envs.hub.dynamics import CARS, STORED, SUN, HubParams, admit, operate
from swapgym.envs.hub.model import HubModel
from swapgym.envs.jit.decorators import allocating_kernel, generic, implements
from swapgym.envs.jit.threads import WorkerPool, worker_slice

from ..dp.backup import Backup, locate


class HubGrid(NamedTuple):
    """The numbering of cells, in row-major order of (stored, cars, sun)."""

    lowest: int
    cars: int
    suns: int


@implements(locate, HubGrid)
def _locate(grid: HubGrid, state: np.ndarray) -> int:
    return ((state[STORED] - grid.lowest) * grid.cars + state[CARS]) * grid.suns + state[SUN]


class DischargeGrid(NamedTuple):
    """The numbering of cells, in row-major order of (stored, pair of cars and drained, sun)."""

    lowest: int
    pairs: int  # of a number of cars and the drained among them
    suns: int


@implements(locate, DischargeGrid)
def _locate_with_drained(grid: DischargeGrid, state: np.ndarray) -> int:
    pair = state[CARS] * (state[CARS] + 1) // 2 + state[DRAINED]
    return ((state[STORED] - grid.lowest) * grid.pairs + pair) * grid.suns + state[SUN]


@generic
def _apply_action(params: Params, phase: int, state: np.ndarray, action: np.ndarray) -> float:
    """Move `state` to the post-decision state, in place. Return the hour's reward."""
    raise NotImplementedError


@implements(_apply_action, HubParams)
def _apply_plain_action(params: HubParams, phase: int, state: np.ndarray, action: np.ndarray) -> float:
    cars, bill, wear, waiting = operate(params, phase, state, action, 0.0)
    return cars + bill + wear + waiting


@implements(_apply_action, DischargeParams)
def _apply_action_with_discharge(
    params: DischargeParams, phase: int, state: np.ndarray, action: np.ndarray
) -> float:
    cars, bill, wear, waiting, fees = discharge.operate(params, phase, state, action)
    return cars + bill + wear + waiting + fees


@allocating_kernel
def _post_decision_values(
    params: HubParams,
    grid: HubGrid | DischargeGrid,
    distributions: Distributions,
    phase: int,
    cells: np.ndarray,
    next_values: np.ndarray,
) -> np.ndarray:
    """The table W, from (cells, levels) `next_values` that are already averaged over the next level."""
    expected = np.zeros((len(cells) // grid.suns, next_values.shape[1]))
    state, samples = cells[0].copy(), np.zeros(2, np.int64)
    for row in range(len(expected)):
        more = True
        while more:
            copy(cells[row * grid.suns], state)
            admit(params, phase, state, samples)
            prob, cell = probability(distributions, phase, samples, 0.0), locate(grid, state)
            for level in range(next_values.shape[1]):
                expected[row, level] += prob * next_values[cell, level]
            more = next_outcome(distributions, phase, samples)
    return expected


@allocating_kernel
def _maximise(
    problem: tuple[Params, HubGrid | DischargeGrid, np.ndarray],
    phase: int,
    cells: np.ndarray,
    expected: np.ndarray,
    values: np.ndarray,
    action_indices: np.ndarray,
) -> None:
    """Fill the (cells, levels) `values` and `action_indices`, given the table W as `expected`."""
    params, grid, actions = problem
    state, action = np.empty(cells.shape[1], np.int64), np.empty(actions.shape[1], np.int64)
    values[:] = -np.inf
    for cell in range(len(cells)):
        for index in range(len(actions)):
            copy(actions[index], action)
            for level in range(0 if clip(params, cells[cell], action) else values.shape[1]):
                copy(cells[cell], state)
                state[LEVEL] = level
                reward = _apply_action(params, phase, state, action)
                value = reward + expected[locate(grid, state) // grid.suns, level]
                if value > values[cell, level]:
                    values[cell, level], action_indices[cell, level] = value, index


class HubBackup(Backup):
    grid: HubGrid | DischargeGrid
    model: HubModel
    too_large_hint = "fewer storage_steps, slots, sun_levels or price_levels"

    def __init__(self, model: HubModel) -> None:
        super().__init__(model)
        lowest, suns = hub_params(model.step_params).lowest, model.config.sun_levels
        counts = model.config.slots + 1
        if model.discharge:
            self.grid = DischargeGrid(lowest, counts * (counts + 1) // 2, suns)
        else:
            self.grid = HubGrid(lowest, counts, suns)
        self._cells, self._problem = self.cell_states(), (model.step_params, self.grid, model.every_action())

    @staticmethod
    def cost(model: HubModel) -> tuple[float, float]:
        states = model.state_count()
        return 10.0 * states * (model.choices.prod() + mean_outcome_count(model)), 48.0 * states

    def cell_states(self) -> np.ndarray:
        low, high = self.model.low[STORED:], self.model.high[STORED:]
        states = np.pad(np.indices(high - low + 1).reshape(len(low), -1).T + low, ((0, 0), (STORED, 0)))
        if self.model.discharge:
            states = states[states[:, DRAINED] <= states[:, CARS]]
            states = states[np.lexsort(states.T[[SUN, DRAINED, CARS, STORED]])]
        return states.copy()

    def prepare(self, phase: int, next_values: np.ndarray, run: WorkerPool) -> None:
        params, distributions = hub_params(self.model.step_params), distributions_of(self.model)
        mixed = next_values @ self.model.chain.T  # the expectation over the next price level
        self._expected = _post_decision_values(params, self.grid, distributions, phase, self._cells, mixed)

    def back_up(
        self,
        phase: int,
        next_values: np.ndarray,
        values: np.ndarray,
        action_indices: np.ndarray,
        worker: int,
        workers: int,
    ) -> None:
        rows = worker_slice(len(values), worker, workers)
        values, action_indices = values[rows], action_indices[rows]
        _maximise(self._problem, phase, self._cells[rows], self._expected, values, action_indices)
