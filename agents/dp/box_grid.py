"""Numbering the states of any model, from the ranges of their entries and the model's own `possible`."""

import math
from typing import NamedTuple

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR, LEVEL, Params, possible
from swapgym.envs.jit.decorators import implements, kernel

from .backup import locate

NO_CELL = -1
_MAX_CHECKS = 200_000_000  # calls of `possible`, above which only hour 0 is tried


class BoxGrid(NamedTuple):
    """The box of all combinations of the state's entries. Only the possible combinations get cells."""

    low: np.ndarray  # (state,)
    high: np.ndarray  # (state,)
    cells: np.ndarray  # the cell for each row-major index into the box, or NO_CELL


@implements(locate, BoxGrid)
def _locate(grid: BoxGrid, state: np.ndarray) -> int:
    flat_index, inside = 0, True
    for i in range(LEVEL + 1, len(state)):
        inside &= (grid.low[i] <= state[i]) & (state[i] <= grid.high[i])
        flat_index = flat_index * (grid.high[i] - grid.low[i] + 1) + state[i] - grid.low[i]
    return grid.cells[flat_index] if inside else NO_CELL


@kernel
def _mark_possible(
    params: Params, low: np.ndarray, high: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    """Set `out[i]` where the box's i-th state is possible. `state` counts on from `low` like an odometer."""
    for flat_index in range(len(out)):
        out[flat_index] = out[flat_index] or possible(params, state)
        for i in range(len(state) - 1, LEVEL, -1):
            state[i] = state[i] + 1 if state[i] < high[i] else low[i]
            if state[i] != low[i]:
                break


def box_shape(model: Model) -> list[int]:
    """The number of values of each state entry after the hour and the price level."""
    return (model.high - model.low + 1)[LEVEL + 1 :].tolist()


def enumerate_states(model: Model) -> tuple[BoxGrid, np.ndarray]:
    """The grid, and the (cells, state) state of each cell at hour 0 and price level 0."""
    shape = box_shape(model)
    is_possible, state = np.zeros(math.prod(shape), bool), model.low.copy()
    # Under a user's rules a state may be possible at some hours only. If one is missed, the backup says so.
    every_hour = model.has_own_rules and len(is_possible) * model.hours <= _MAX_CHECKS
    for hour in range(model.hours if every_hour else 1):
        state[HOUR] = hour
        _mark_possible(model.step_params, model.low, model.high, state, is_possible)
    flat_indices = np.flatnonzero(is_possible)
    states = np.tile(model.low, (len(flat_indices), 1))
    if shape:
        states[:, LEVEL + 1 :] += np.column_stack(np.unravel_index(flat_indices, shape))
    running, cells = model.running(states), np.full(len(is_possible), NO_CELL, np.int32)
    cells[flat_indices[running]] = np.arange(running.sum())
    return BoxGrid(model.low, model.high, cells), states[running]
