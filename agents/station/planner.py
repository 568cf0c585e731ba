"""The station's greedy decision for monotone ADP, through the env's own charging and serving.

A table of values has a row for each stock, and a column for each pattern of `charging` and price level.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ...envs.core.identity import refuse_own_rules
from ...envs.core.stepping import LEVEL, copy
from ...envs.jit.decorators import implements, inline, kernel
from ...envs.jit.hints import unsigned
from ...envs.station.dynamics import (
    CHARGING,
    STOCK,
    StationTables,
    charge,
    energy_cost,
    max_starts,
    serve,
    total,
)
from ...envs.station.model import StationModel
from ..adp.monotone import greedy
from .grid import StationGrid, make_grid, row_of


class StationPlanner(NamedTuple):
    shape: tuple[int, int]
    grid: StationGrid
    pmf: np.ndarray  # (period, counts)
    support: np.ndarray  # (period,)
    chain: np.ndarray  # times the discount
    # By pattern and starts, what `charge` does.
    next_pattern: np.ndarray
    finished: np.ndarray
    kwh: np.ndarray


def table_shape(model: StationModel) -> tuple[int, int]:
    patterns = comb(model.usable_bays + model.charge_hours - 1, model.usable_bays)
    return model.config.max_waiting + 1 + model.config.batteries, patterns * model.levels


def planner_of(model: StationModel) -> StationPlanner:
    refuse_own_rules(model, "the station's ADP")
    grid, patterns = make_grid(model)
    moves = np.zeros((3, len(patterns), model.usable_bays + 1))
    _tabulate(model.tables, grid, patterns, patterns[0].copy(), moves)
    return StationPlanner(
        table_shape(model),
        grid,
        np.ascontiguousarray(model.arrival_pmf[:, 0]),
        np.ascontiguousarray(model.arrival_support[:, 0]),
        model.chain * model.discount,
        moves[0].astype(np.int64),
        moves[1].astype(np.int64),
        moves[2],
    )


@kernel
def _tabulate(
    tables: StationTables, grid: StationGrid, patterns: np.ndarray, charging: np.ndarray, moves: np.ndarray
) -> None:
    for pattern in range(len(patterns)):
        for starts in range(grid.bays - total(patterns[pattern]) + 1):
            copy(patterns[pattern], charging)
            moves[2, pattern, starts], moves[1, pattern, starts] = charge(tables.charge_kwh, charging, starts)
            moves[0, pattern, starts] = row_of(grid, charging)


@inline
def place(planner: StationPlanner, state: np.ndarray) -> tuple[int, int]:
    """A state's row and column."""
    pattern = row_of(planner.grid, state[CHARGING:])
    return state[STOCK] - planner.grid.lowest_stock, pattern * len(planner.chain) + state[LEVEL]


@implements(greedy, StationPlanner)
def _greedy(
    planner: StationPlanner,
    tables: StationTables,
    phase: int,
    state: np.ndarray,
    later: np.ndarray,
    action: np.ndarray,
) -> float:
    pattern, moves, best = row_of(planner.grid, state[CHARGING:]), planner.chain[state[LEVEL]], -np.inf
    for starts in range(max_starts(tables, state) + 1):
        value = -energy_cost(tables.price[phase, state[LEVEL]], planner.kwh[pattern, starts])
        first, finished = (
            planner.next_pattern[pattern, starts] * len(moves),
            planner.finished[pattern, starts],
        )
        for arrivals in range(planner.support[phase]):
            stock, rewards, _ = serve(tables.queue, state[STOCK], arrivals, finished)
            outcome, row = rewards[0] + rewards[1], unsigned(stock - planner.grid.lowest_stock)
            for level in range(len(moves)):
                outcome += moves[level] * later[row, unsigned(first + level)]
            value += planner.pmf[phase, arrivals] * outcome
        if value > best:
            best, action[0] = value, starts
    return best
