"""Numbering the states of any model, from the ranges of their entries and the model's own `possible`."""

import math
from typing import NamedTuple

import numpy as np

from ...envs.core.model import Model
from ...envs.core.stepping import HOUR, LEVEL, Tables, possible
from ...envs.jit.decorators import implements, kernel
from .backup import locate

NOWHERE = -1
_QUICK_CHECKS = 200_000_000


class BoxGrid(NamedTuple):
    """Every combination of the state's entries has a place in a box, and the possible ones have cells."""

    low: np.ndarray
    high: np.ndarray
    cells: np.ndarray  # by place, or NOWHERE


@implements(locate, BoxGrid)
def _locate(grid: BoxGrid, state: np.ndarray) -> int:
    place, inside = 0, True
    for i in range(LEVEL + 1, len(state)):
        inside &= (grid.low[i] <= state[i]) & (state[i] <= grid.high[i])
        place = place * (grid.high[i] - grid.low[i] + 1) + state[i] - grid.low[i]
    return grid.cells[place] if inside else NOWHERE


@kernel
def _mark_possible(
    tables: Tables, low: np.ndarray, high: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    for place in range(len(out)):
        out[place] = out[place] or possible(tables, state)
        for i in range(len(state) - 1, LEVEL, -1):
            state[i] = state[i] + 1 if state[i] < high[i] else low[i]
            if state[i] != low[i]:
                break


def box_of(model: Model) -> list[int]:
    return (model.high - model.low + 1)[LEVEL + 1 :].tolist()


def number_states(model: Model) -> tuple[BoxGrid, np.ndarray]:
    """The grid, and the state of each of its cells at hour 0 and price level 0."""
    box = box_of(model)
    marked, first = np.zeros(math.prod(box), bool), model.low.copy()
    # Under a user's rules a state may be possible at some hours only. If one is missed, the backup says so.
    every_hour = model.has_own_rules and len(marked) * model.hours <= _QUICK_CHECKS
    for hour in range(model.hours if every_hour else 1):
        first[HOUR] = hour
        _mark_possible(model.tables, model.low, model.high, first, marked)
    places = np.flatnonzero(marked)
    states = np.tile(model.low, (len(places), 1))
    if box:
        states[:, LEVEL + 1 :] += np.column_stack(np.unravel_index(places, box))
    running, cells = model.running(states), np.full(len(marked), NOWHERE, np.int32)
    cells[places[running]] = np.arange(running.sum())
    return BoxGrid(model.low, model.high, cells), states[running]
