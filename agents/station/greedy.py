"""The station's greedy decision in one state, for monotone ADP.

It maximises the Bellman equation of `backup.py` over the starts, through the env's own `charge` and `serve`.
A table of values has a row for each stock, and a column for each charging pattern and price level.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from swapgym.envs.core.fingerprint import require_built_in_rules
from swapgym.envs.core.stepping import LEVEL
from swapgym.envs.jit.decorators import implements, inline
from swapgym.envs.jit.intrinsics import unsigned
from swapgym.envs.station.dynamics import CHARGING, STOCK, StationParams, energy_cost, max_starts, serve
from swapgym.envs.station.model import StationModel

from ..adp.monotone import greedy
from .grid import StationGrid, make_grid, pattern_index, tabulate_moves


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
    best = -np.inf
    for starts in range(max_starts(params, state) + 1):
        q_value = -energy_cost(params.price[phase, state[LEVEL]], planner.kwh[pattern, starts])
        first_column = planner.next_pattern[pattern, starts] * len(level_probs)
        finished = planner.finished[pattern, starts]
        for arrivals in range(planner.support[phase]):
            stock, (wait_reward, lost_reward), _ = serve(params.queue, state[STOCK], arrivals, finished)
            target, row = wait_reward + lost_reward, unsigned(stock - planner.grid.lowest_stock)
            for level in range(len(level_probs)):
                target += level_probs[level] * next_values[row, unsigned(first_column + level)]
            q_value += planner.pmf[phase, arrivals] * target
        if q_value > best:
            best, action[0] = q_value, starts
    return best
