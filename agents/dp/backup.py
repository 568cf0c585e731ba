"""What a problem supplies so that the shared solvers can solve it exactly."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...envs.core.model import Model
from ...envs.core.stepping import LEVEL
from ...envs.jit.decorators import generic, kernel
from ...envs.jit.threads import WorkerPool, core_count, exclusive, worker_pool

_WORTH_A_THREAD = 2e6  # operations in an hour

Grid = tuple[object, ...]
Step = Callable[[int, np.ndarray, np.ndarray, np.ndarray], None]


@generic
def locate(grid: Grid, state: np.ndarray) -> int:
    """The cell of a valid state. Cells number the states of an hour, leaving out the price level."""
    raise NotImplementedError


@kernel
def _locate_all(grid: Grid, states: np.ndarray, cells: np.ndarray) -> None:
    for i in range(len(states)):
        cells[i] = locate(grid, states[i])


class Backup(ABC):
    """One step of Bellman's recursion for all the states of an hour.

    Values are (cells, levels) arrays. A subclass sets `grid`, a named tuple that implements `locate`.
    """

    grid: Grid
    can_end = False  # whether a transition that it has backed up ends the episode
    instead = "a smaller scenario, or compare policies with swapgym.evaluate"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shape = (model.state_count() // model.levels, model.levels)

    @staticmethod
    @abstractmethod
    def cost(model: Any) -> tuple[float, float]:
        """The rough operations for an hour, and the bytes of the backup's own tables, found quickly."""

    @abstractmethod
    def cell_states(self) -> np.ndarray:
        """The state of each cell, at hour 0 and price level 0."""

    def prepare(self, phase: int, later: np.ndarray, run: WorkerPool) -> None:  # noqa: B027
        """Work out what all workers need before any of them calls `back_up`."""

    @abstractmethod
    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        """Fill this worker's share of the best `values` and action `codes`, from the next hour's values."""

    def back_up_hour(
        self, hour: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        """The built-in rules depend on the hour only through its row of the hourly tables."""
        self.back_up(hour % self.model.period, later, values, codes, worker, workers)

    @staticmethod
    def code_type(model: Model) -> np.dtype:
        return np.min_scalar_type(int(np.prod(model.choices.astype(object))) - 1)

    def actions(self, codes: np.ndarray) -> np.ndarray:
        """The (n, action) actions behind their codes, which number the action space in row-major order."""
        return np.column_stack(np.unravel_index(codes.astype(np.int64), self.model.choices))

    def index(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where a batch of states lies in an array of values."""
        return self.index_unchecked(self.model.checked_states(states))

    def index_unchecked(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = np.empty(len(states), np.int64)
        _locate_all(self.grid, states, cells)
        return cells, states[:, LEVEL]

    def end_values(self) -> np.ndarray:
        values = self.model.end_values(self.cell_states())
        return np.repeat(values[:, None], self.model.levels, axis=1)

    @contextmanager
    def stepper(self) -> Iterator[Step]:
        """Yield `step(hour, later, values, codes)`, which backs up one hour on all cores."""
        workers = core_count() if self.cost(self.model)[0] > _WORTH_A_THREAD else 1
        with worker_pool(workers) as run:

            def step(hour: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray) -> None:
                with exclusive(self):  # `prepare` fills buffers, and threads may share an optimum
                    self.prepare(hour % self.model.period, later, run)
                    run(lambda *share: self.back_up_hour(hour, later, values, codes, *share))

            yield step
