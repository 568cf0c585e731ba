"""The numbering of a station's states.

A row is a pattern of `charging`, and holds a cell for each stock that the pattern leaves room for. Rows
are in the order in which the first entry of the pattern changes fastest, so the patterns that the
different actions lead to lie side by side.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ...envs.jit.decorators import implements, inline, kernel
from ...envs.station.dynamics import CHARGING, STOCK, empty_batteries
from ...envs.station.model import StationModel
from ..dp.backup import locate


class StationGrid(NamedTuple):
    lowest_stock: int
    bays: int
    ways: np.ndarray  # (stages + 1, bays + 1) the patterns of so many stages within so many bays
    first_cell: np.ndarray  # (rows + 1,)


@inline
def row_of(grid: StationGrid, charging: np.ndarray) -> int:
    row, free = 0, grid.bays
    for stage in range(len(charging), 0, -1):
        row += grid.ways[stage, free] - grid.ways[stage, free - charging[stage - 1]]
        free -= charging[stage - 1]
    return row


@implements(locate, StationGrid)
def _locate(grid: StationGrid, state: np.ndarray) -> int:
    return grid.first_cell[row_of(grid, state[CHARGING:])] + state[STOCK] - grid.lowest_stock


@kernel
def _list_patterns(bays: int, patterns: np.ndarray) -> None:
    used = 0
    for row in range(1, len(patterns)):
        for stage in range(patterns.shape[1]):
            patterns[row, stage] = patterns[row - 1, stage]
        stage = 0
        while used == bays:
            used -= patterns[row, stage]
            patterns[row, stage] = 0
            stage += 1
        patterns[row, stage] += 1
        used += 1


def make_grid(model: StationModel) -> tuple[StationGrid, np.ndarray]:
    """The grid, and its (rows, stages) patterns."""
    stages, bays, config = model.charge_hours - 1, model.usable_bays, model.config
    ways = np.array([[comb(free + n, n) for free in range(bays + 1)] for n in range(stages + 1)])
    patterns = np.zeros((ways[-1, -1], stages), np.int64)
    _list_patterns(bays, patterns)
    most_full = empty_batteries.py_func(config.batteries, 0, patterns.sum(axis=1))  # type: ignore[attr-defined]
    first_cell = np.concatenate([[0], np.cumsum(config.max_waiting + 1 + most_full)])
    return StationGrid(-config.max_waiting, bays, ways, first_cell), patterns


def cell_states(grid: StationGrid, patterns: np.ndarray) -> np.ndarray:
    rows = np.repeat(np.arange(len(patterns)), np.diff(grid.first_cell))
    states = np.zeros((len(rows), CHARGING + patterns.shape[1]), np.int64)
    states[:, STOCK] = np.arange(len(rows)) - grid.first_cell[rows] + grid.lowest_stock
    states[:, CHARGING:] = patterns[rows]
    return states
