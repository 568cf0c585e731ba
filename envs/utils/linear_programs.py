"""Linear and mixed-integer programs, written with arrays of variables and solved by HiGHS."""

import os

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

if hasattr(os, "register_at_fork"):
    # A forked child would wait for ever on HiGHS's threads, which it does not inherit. HiGHS starts new ones.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))

Shape = int | tuple[int, ...]


def _check(*statuses: highspy.HighsStatus) -> None:
    """HiGHS skips a change that it refuses, and would then solve another program."""
    if highspy.HighsStatus.kError in statuses:
        raise RuntimeError("HiGHS refused a number of the program, which may be too large; use larger units")


class Program:
    """A linear or mixed-integer program, which is built from arrays of variables and constraints.

        minimise cost @ x  subject to  low <= A @ x <= high, and to the bounds of x

    Variables and constraints are arrays of their indices, and arguments broadcast.
    """

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._rows: list[np.ndarray] = []
        self._terms: list[np.ndarray] = []
        self._highs: highspy.Highs | None = None

    @staticmethod
    def _append(blocks: list[np.ndarray], shape: Shape, *values: ArrayLike) -> np.ndarray:
        first = sum(block.shape[1] for block in blocks)
        blocks.append(np.array([np.broadcast_to(value, shape).ravel() for value in values], float))
        return first + np.arange(blocks[-1].shape[1]).reshape(shape)

    def variables(
        self,
        shape: Shape,
        cost: ArrayLike = 0,
        high: ArrayLike = np.inf,
        low: ArrayLike = 0,
        integer: bool = False,
    ) -> np.ndarray:
        """Add an array of variables, continuous or integer, and return their indices."""
        return self._append(self._columns, shape, cost, low, high, integer)

    def constraints(self, shape: Shape, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> np.ndarray:
        """Add an array of constraints `low <= sum <= high`, for `add` to fill. Return their indices."""
        return self._append(self._rows, shape, low, high)

    def add(self, constraints: np.ndarray, variables: np.ndarray, factor: ArrayLike = 1.0) -> None:
        """Add `factor * variables` to the constraints' sums."""
        self._terms.append(
            np.array([part.ravel() for part in np.broadcast_arrays(constraints, variables, factor)], float)
        )

    @property
    def highs(self) -> highspy.Highs:
        """The solver, made on first use. Later solves start from the last solution."""
        if self._highs is None:
            (cost, low, high, is_integer), limits = np.hstack(self._columns), np.hstack(self._rows)
            rows, columns, factors = np.hstack(self._terms)
            row_count, indices = limits.shape[1], (rows.astype(int), columns.astype(int))
            matrix = sparse.csc_matrix((factors, indices), (row_count, len(cost)))
            matrix.eliminate_zeros()
            solver = highspy.Highs()
            solver.setOptionValue("output_flag", False)
            no_entries = np.zeros(0, np.int32), np.zeros(0)  # the matrix comes with the columns
            rows_added = solver.addRows(row_count, *limits, 0, np.zeros(row_count, np.int32), *no_entries)
            columns_added = solver.addCols(
                len(cost), cost, low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
            )
            integers = np.flatnonzero(is_integer).astype(np.int32)
            solver.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
            _check(rows_added, columns_added)
            self._highs = solver
        return self._highs

    def set_costs(self, variables: np.ndarray, cost: ArrayLike) -> None:
        numbers = variables.ravel().astype(np.int32)
        _check(self.highs.changeColsCost(len(numbers), numbers, _flat(cost, variables)))

    def set_limits(self, constraints: np.ndarray, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        numbers = constraints.ravel().astype(np.int32)
        limits = _flat(low, constraints), _flat(high, constraints)
        _check(self.highs.changeRowsBounds(len(numbers), numbers, *limits))

    def solve(self) -> tuple[float, np.ndarray]:
        """The least cost, and the value of every variable."""
        self.highs.run()
        status = self.highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS stopped without an optimum: {self.highs.modelStatusToString(status)}")
        return self.highs.getObjectiveValue(), np.array(self.highs.getSolution().col_value)


def _flat(values: ArrayLike, like: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, like.shape).astype(float).ravel()
