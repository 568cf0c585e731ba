"""The SAIRP's Bellman backup, with no transition matrix. `maximising` has the method."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...envs.jit.decorators import implements
from ...envs.jit.simd import LANES
from ...envs.jit.threads import WorkerPool, share
from ...envs.sairp.dynamics import FULL, GRADE
from ...envs.sairp.model import SairpModel
from ..dp.backup import Backup, locate
from .demand import demand_tables
from .maximising import (
    IMPOSSIBLE,
    Future,
    average_over_demand,
    maximise,
    maximise_monotonely,
    measure_slopes,
    wear_of,
)

_TIE = 1e-10


class SairpGrid(NamedTuple):
    width: int  # batteries + 1


@implements(locate, SairpGrid)
def _locate(grid: SairpGrid, state: np.ndarray) -> int:
    return state[GRADE] * grid.width + state[FULL]


class SairpBackup(Backup):
    grid: SairpGrid
    """With `grades`, only those are backed up, and the other values are left as they are."""

    model: SairpModel
    instead = "a larger capacity_step or fewer batteries, or swapgym.evaluate, which compares with baselines"

    def __init__(self, model: SairpModel, grades: np.ndarray | None = None) -> None:
        super().__init__(model)
        width, count = model.config.batteries + 1, model.tables.top_grade + 1
        self.grid, self._demand = SairpGrid(width), demand_tables(model)
        self._grades = np.arange(count) if grades is None else grades
        fits = np.add.outer(np.arange(width), np.arange(width + LANES)) < width
        self._barred = np.where(fits, 0.0, IMPOSSIBLE)
        flat = np.zeros(LANES + width * (count + 1) * (width + LANES))
        table = flat[LANES:].reshape(width, count + 1, width + LANES)
        table[:] = self._barred[:, None]
        self._future = Future(flat, table, *np.zeros((3, width, count + 2)))
        self._problem = (model.tables, self._demand, wear_of(model), self._future)

    @staticmethod
    def cost(model: SairpModel) -> tuple[float, float]:
        width = model.config.batteries + 1
        tables = (
            model.state_count() * (width + LANES) * (20 if model.has_event else 12)
            + 32 * model.period * width
        )
        return model.state_count() * width * min(width / 3, model.config.plugs + 1), tables

    def cell_states(self) -> np.ndarray:
        states = np.zeros((self.shape[0], len(self.model.start)), np.int64)
        states[:, GRADE], states[:, FULL] = np.divmod(np.arange(len(states)), self.grid.width)
        return states

    def prepare(self, phase: int, later: np.ndarray, run: WorkerPool) -> None:
        by_grade = later.reshape(-1, self.grid.width)

        def average(worker: int, workers: int) -> None:
            rows = share(len(by_grade), worker, workers)
            average_over_demand(self._demand, phase, by_grade, rows.start, rows.stop, self._future.table)

        run(average)
        run(partial(measure_slopes, self._future))

    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        grades, shape = self._grades[share(len(self._grades), worker, workers)], (-1, self.grid.width)
        maximise(
            self._problem, phase, grades, self._barred, True, values.reshape(shape), codes.reshape(shape)
        )


class MonotoneBackup(SairpBackup):
    """Goes up through the grades, and allows no more replacements than were chosen at the grade below."""

    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        if not worker:  # each grade waits for the one below
            shape = (-1, self.grid.width)
            barred = self._barred + _TIE * np.arange(self.grid.width)[:, None]  # the largest wins a tie
            maximise_monotonely(self._problem, phase, barred, values.reshape(shape), codes.reshape(shape))
