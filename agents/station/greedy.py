"""The station's greedy decision in one state, for monotone ADP.

It maximises the Bellman equation of `backup.py` over the starts, through the env's own `charge`, `wait` and
`turn_away`.
A table of values has a row for each stock, and a column for each charging pattern and price level.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from swapgym.envs.core.fingerprint import require_built_in_rules
from swapgym.envs.core.stepping import LEVEL
from swapgym.envs.jit.decorators import implements, inline
from swapgym.envs.jit.function_pointers import stack_words
from swapgym.envs.jit.intrinsics import unsigned
from swapgym.envs.jit.simd import multiply
from swapgym.envs.station.dynamics import (
    CHARGING,
    STOCK,
    StationParams,
    energy_cost,
    max_starts,
    turn_away,
    wait,
)
from swapgym.envs.station.model import StationModel

from ..adp.monotone import greedy
from .grid import StationGrid, make_grid, pattern_index, tabulate_moves

_BLOCK = 8  # price levels in one SIMD sum, which may read past the last of them


class StationPlanner(NamedTuple):
    """The arrays from which `greedy` computes a station's Q-values."""

    shape: tuple[int, int]  # of a table of values
    grid: StationGrid
    pmf: np.ndarray  # (period, counts)
    support: np.ndarray  # (period,) how many counts of arrivals are possible
    chain: np.ndarray  # (levels, levels) times the discount
    # The fields of `Moves`, each as a (patterns, bays + 1) array that is indexed by the starts.
    next_pattern: np.ndarray
    finished: np.ndarray
    kwh: np.ndarray


def table_shape(model: StationModel) -> tuple[int, int]:
    """The shape (stocks, patterns * levels) of one hour's table of values."""
    patterns = comb(model.usable_bays + model.charge_hours - 1, model.usable_bays)
    return model.config.max_waiting + 1 + model.config.batteries, patterns * model.levels


def planner_of(model: StationModel) -> StationPlanner:
    """The planner of a station with the built-in rules."""
    require_built_in_rules(model, "the station's ADP")
    grid, patterns = make_grid(model)
    moves = tabulate_moves(model, grid, patterns)
    # A row lists a pattern's moves. Its entries past the free bays are never read.
    by_starts = np.minimum(moves.first[:-1, None] + np.arange(model.usable_bays + 1), moves.first[-1] - 1)
    return StationPlanner(
        table_shape(model),
        grid,
        np.ascontiguousarray(model.arrival_pmf[:, 0]),
        np.ascontiguousarray(model.arrival_support[:, 0]),
        model.chain * model.discount,
        moves.next_pattern[by_starts],
        moves.finished[by_starts],
        moves.kwh[by_starts],
    )


@inline
def table_index(planner: StationPlanner, state: np.ndarray) -> tuple[int, int]:
    """The row and the column of a state in a table of values."""
    pattern = pattern_index(planner.grid, state[CHARGING:])
    return state[STOCK] - planner.grid.lowest_stock, pattern * len(planner.chain) + state[LEVEL]


@implements(greedy, StationPlanner)
def _greedy(
    planner: StationPlanner,
    params: StationParams,
    phase: int,
    state: np.ndarray,
    next_values: np.ndarray,
    action: np.ndarray,
) -> float:
    pattern, level_probs = pattern_index(planner.grid, state[CHARGING:]), planner.chain[state[LEVEL]]
    pmf, levels, columns = (
        planner.pmf[phase, : planner.support[phase]],
        len(level_probs),
        next_values.shape[1],
    )
    waiting, best, sums = 0.0, -np.inf, stack_words(_BLOCK).view(np.float64)
    for arrivals in range(len(pmf)):
        waiting += pmf[arrivals] * wait(params.queue, state[STOCK], arrivals)[1]
    for starts in range(max_starts(params, state) + 1):
        q_value = -energy_cost(params.price[phase, state[LEVEL]], planner.kwh[pattern, starts]) - waiting
        first_column = planner.next_pattern[pattern, starts] * levels
        balance = state[STOCK] + planner.finished[pattern, starts]
        # While no driver is lost, each arrival moves one row down. SIMD sums those rows for all levels.
        top = balance - planner.grid.lowest_stock
        corner = top * columns + first_column
        summed = min(len(pmf), top + 1) if corner + levels + _BLOCK <= next_values.size else 0
        for first in range(0, levels if summed else 0, _BLOCK):
            multiply((sums, 0), (pmf, 0), (next_values, corner + first), -columns, summed, 1, _BLOCK, False)
            for level in range(min(_BLOCK, levels - first)):
                q_value += level_probs[unsigned(first + level)] * sums[level]
        last_row, expected = -1, 0.0
        for arrivals in range(summed, len(pmf)):
            stock, _, lost_cost = turn_away(params.queue, balance - arrivals)
            if stock - planner.grid.lowest_stock != last_row:
                last_row, expected = stock - planner.grid.lowest_stock, 0.0
                for level in range(levels):
                    expected += (
                        level_probs[level] * next_values[unsigned(last_row), unsigned(first_column + level)]
                    )
            q_value += pmf[unsigned(arrivals)] * (expected - lost_cost)
        if q_value > best:
            best, action[0] = q_value, starts
    return best
