"""The SAIRP's Bellman backup, with no transition matrix. `backup_kernels.py` has the method."""

from functools import partial
from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import implements
from swapgym.envs.jit.simd import LANES
from swapgym.envs.jit.threads import WorkerPool, worker_slice
from swapgym.envs.sairp.dynamics import FULL, GRADE
from swapgym.envs.sairp.model import SairpModel

from ..dp.backup import Backup, locate
from .backup_kernels import (
    IMPOSSIBLE,
    PostDecisionValues,
    average_over_demand,
    bound_differences,
    maximise,
    maximise_monotonely,
    wear_of,
)
from .demand import demand_tables

_TIE = 1e-10


class SairpGrid(NamedTuple):
    width: int  # batteries + 1


@implements(locate, SairpGrid)
def _locate(grid: SairpGrid, state: np.ndarray) -> int:
    return state[GRADE] * grid.width + state[FULL]


class SairpBackup(Backup):
    """The exact backup of one hour, where D is the demand:

        V[grade, full] = max over (net, replaced) of E[reward + V'[grade', full + replaced + net - swaps(D)]]

    Values and action indices are (grades * (batteries + 1), 1) arrays, with `full` varying fastest. V' is 0
    once the batteries are worn out. If `grades` is given, only those grades are backed up, and the other
    values are left as they are.
    """

    grid: SairpGrid
    model: SairpModel
    too_large_hint = 'swapgym.adp(env, "madp-scaled"), or a larger capacity_step or fewer batteries'

    def __init__(self, model: SairpModel, grades: np.ndarray | None = None) -> None:
        super().__init__(model)
        width, count = model.config.batteries + 1, model.step_params.top_grade + 1
        self.grid, self._demand = SairpGrid(width), demand_tables(model)
        self._grades = np.arange(count) if grades is None else grades
        fits = np.add.outer(np.arange(width), np.arange(width + LANES)) < width
        self._penalty = np.where(fits, 0.0, IMPOSSIBLE)
        flat = np.zeros(LANES + width * (count + 1) * (width + LANES))
        table = flat[LANES:].reshape(width, count + 1, width + LANES)
        table[:] = self._penalty[:, None]
        self._post_decision = PostDecisionValues(flat, table, *np.zeros((3, width, count + 2)))
        self._problem = (model.step_params, self._demand, wear_of(model), self._post_decision)

    @staticmethod
    def cost(model: SairpModel) -> tuple[float, float]:
        width = model.config.batteries + 1
        entry_bytes = 20 if model.has_event else 12
        table_bytes = model.state_count() * (width + LANES) * entry_bytes + 32 * model.period * width
        return model.state_count() * width * min(width / 3, model.config.plugs + 1), table_bytes

    def cell_states(self) -> np.ndarray:
        states = np.zeros((self.shape[0], len(self.model.start)), np.int64)
        states[:, GRADE], states[:, FULL] = np.divmod(np.arange(len(states)), self.grid.width)
        return states

    def prepare(self, phase: int, next_values: np.ndarray, run: WorkerPool) -> None:
        """Tabulate the post-decision values, and bound their differences."""
        by_grade = next_values.reshape(-1, self.grid.width)
        table = self._post_decision.table

        def average(worker: int, workers: int) -> None:
            rows = worker_slice(len(by_grade), worker, workers)
            average_over_demand(self._demand, phase, by_grade, rows.start, rows.stop, table)

        run(average)
        run(partial(bound_differences, self._post_decision))

    def back_up(
        self,
        phase: int,
        next_values: np.ndarray,
        values: np.ndarray,
        action_indices: np.ndarray,
        worker: int,
        workers: int,
    ) -> None:
        grades, shape = self._grades[worker_slice(len(self._grades), worker, workers)], (-1, self.grid.width)
        values, action_indices = values.reshape(shape), action_indices.reshape(shape)
        maximise(self._problem, phase, grades, self._penalty, True, values, action_indices)


class MonotoneBackup(SairpBackup):
    """A backup that ascends the grades, and allows no more replacements than it chose at the grade below."""

    def back_up(
        self,
        phase: int,
        next_values: np.ndarray,
        values: np.ndarray,
        action_indices: np.ndarray,
        worker: int,
        workers: int,
    ) -> None:
        if not worker:  # each grade waits for the one below
            shape = (-1, self.grid.width)
            penalty = self._penalty + _TIE * np.arange(self.grid.width)[:, None]  # the largest wins a tie
            values, action_indices = values.reshape(shape), action_indices.reshape(shape)
            maximise_monotonely(self._problem, phase, penalty, values, action_indices)
