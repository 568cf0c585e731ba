"""The station's Bellman backup.

The expectation is taken once for each state after the decision, over prices and then over demand, and
only then is the best number of starts chosen. Rows that differ only in the batteries about to finish
lead to the same few next rows, so they form a group whose work stays in the processor's cache.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import copy
from ...envs.jit.decorators import allocating_kernel, inline, kernel
from ...envs.station.dynamics import (
    StationTables,
    charge,
    empty_batteries,
    energy_cost,
    start_limit,
    total,
    turn_away,
    wait,
)
from ...envs.station.model import StationModel
from ..dp.backup import Backup
from .grid import StationGrid, cell_states, make_grid, row_of

_TAPS = 4  # counts of arrivals summed in one pass


class Moves(NamedTuple):
    """What `charge` does to each row for each number of starts that its bays allow."""

    first: np.ndarray  # (rows + 1,) the move that starts none
    next_row: np.ndarray  # (moves,)
    finished: np.ndarray  # (moves,)
    kwh: np.ndarray  # (moves,)
    stocks: np.ndarray  # (moves,) how many stocks, from the lowest up, leave enough empty batteries


class Groups(NamedTuple):
    first: np.ndarray  # (groups + 1,) into `rows`
    rows: np.ndarray
    largest: int  # the most cells that a group's next rows hold


@kernel
def _tabulate(
    tables: StationTables, grid: StationGrid, patterns: np.ndarray, charging: np.ndarray, moves: Moves
) -> None:
    for row in range(len(patterns)):
        in_bays = total(patterns[row])
        stock = grid.lowest_stock + grid.first_cell[row + 1] - grid.first_cell[row] - 1
        for move in range(moves.first[row], moves.first[row + 1]):
            starts = move - moves.first[row]
            copy(patterns[row], charging)
            moves.kwh[move], moves.finished[move] = charge(tables.charge_kwh, charging, starts)
            moves.next_row[move] = row_of(grid, charging)
            while starts > start_limit(
                tables.bays, empty_batteries(tables.batteries, stock, in_bays), in_bays
            ):
                stock -= 1
            moves.stocks[move] = stock - grid.lowest_stock + 1


@inline
def _average_over_demand(pmf: np.ndarray, levels: int, extended: np.ndarray, out: np.ndarray) -> None:
    """`out[balance] = sum of pmf[n] * extended[balance - n]`, where `extended` starts further down."""
    for j in range(len(out)):
        out[j] = 0.0
    for n in range(0, len(pmf), _TAPS):
        at = (len(pmf) - 1 - n) * levels
        a, b, c, d = (
            extended[at:],
            extended[at - levels :],
            extended[at - 2 * levels :],
            extended[at - 3 * levels :],
        )
        pa, pb, pc, pd = pmf[n], pmf[n + 1], pmf[n + 2], pmf[n + 3]
        for j in range(len(out)):
            out[j] += (pa * a[j] + pb * b[j]) + (pc * c[j] + pd * d[j])


@inline
def _keep_better(
    starts: int, kwh: float, price: np.ndarray, after: np.ndarray, best: np.ndarray, choice: np.ndarray
) -> None:
    for j in range(len(after)):
        value = after[j] - energy_cost(price[j], kwh)
        better = (value > best[j]) | (starts == 0)
        best[j] = value if better else best[j]
        choice[j] = starts if better else choice[j]


@allocating_kernel
def _back_up(
    problem: tuple[StationTables, StationGrid, Moves, Groups, np.ndarray],
    hour: tuple[int, np.ndarray],
    later: np.ndarray,
    values: np.ndarray,
    codes: np.ndarray,
    share: tuple[int, int],
) -> None:
    tables, grid, moves, groups, discounted_chain = problem
    phase, pmf = hour
    first_cell, levels = grid.first_cell, later.shape[1]
    width, below = first_cell[1] * levels, (len(pmf) - 1) * levels
    price, waiting, best = np.empty(width), np.zeros(width), np.empty(width)
    choice = np.empty(width, np.int64)
    for stock in range(first_cell[1]):
        cost = 0.0
        for arrivals in range(len(pmf)):
            cost += pmf[arrivals] * wait(tables.queue, grid.lowest_stock + stock, arrivals)[1]
        for level in range(levels):
            price[stock * levels + level], waiting[stock * levels + level] = tables.price[phase, level], cost
    priced, after = np.empty(groups.largest * levels), np.empty(groups.largest * levels)
    extended = np.empty(below + width)

    for group in range(share[0], share[1]):
        rows = groups.rows[groups.first[group] : groups.first[group + 1]]
        low, high = moves.next_row[moves.first[rows[0]]], moves.next_row[moves.first[rows[0] + 1] - 1] + 1
        base, cells = first_cell[low], first_cell[high] - first_cell[low]
        np.dot(later[base : base + cells], discounted_chain, priced[: cells * levels].reshape(cells, levels))
        for row in range(low, high):
            begin, end = (first_cell[row] - base) * levels, (first_cell[row + 1] - base) * levels
            copy(priced[begin:end], extended[below:])
            for short in range(len(pmf) - 1):
                stock, _, cost = turn_away(tables.queue, grid.lowest_stock - (len(pmf) - 1) + short)
                source, target = (
                    priced[begin + (stock - grid.lowest_stock) * levels :],
                    extended[short * levels :],
                )
                for level in range(levels):
                    target[level] = source[level] - cost
            _average_over_demand(pmf, levels, extended, after[begin:end])
        for row in rows:
            for move in range(moves.first[row], moves.first[row + 1]):
                begin = (first_cell[moves.next_row[move]] - base + moves.finished[move]) * levels
                reachable = after[begin : begin + moves.stocks[move] * levels]
                _keep_better(move - moves.first[row], moves.kwh[move], price, reachable, best, choice)
            begin, end = first_cell[row] * levels, first_cell[row + 1] * levels
            row_values, row_codes = values[begin:end], codes[begin:end]
            for j in range(end - begin):
                row_values[j] = best[j] - waiting[j]
            copy(choice[: end - begin], row_codes)


class StationBackup(Backup):
    grid: StationGrid
    model: StationModel
    instead = "fewer bays, charge hours or price levels, or swapgym.evaluate, which compares with baselines"

    def __init__(self, model: StationModel) -> None:
        super().__init__(model)
        self.grid, self._patterns = grid, patterns = make_grid(model)
        first = np.concatenate([[0], np.cumsum(model.usable_bays - patterns.sum(axis=1) + 1)])
        count = first[-1]
        moves = Moves(
            first, np.empty(count, int), np.empty(count, int), np.empty(count), np.empty(count, int)
        )
        _tabulate(model.tables, grid, patterns, patterns[0].copy(), moves)

        lowest, highest = moves.next_row[first[:-1]], moves.next_row[first[1:] - 1]
        rows = np.argsort(lowest, kind="stable")  # a group's first row has the most free bays
        starts = np.flatnonzero(np.diff(lowest[rows], prepend=-1, append=-1))
        largest = (grid.first_cell[highest + 1] - grid.first_cell[lowest]).max()
        chain = np.ascontiguousarray(model.discount * model.chain.T)
        self._problem = (model.tables, grid, moves, Groups(starts, rows, int(largest)), chain)
        self._pmf = np.pad(model.arrival_pmf[:, 0], ((0, 0), (0, _TAPS)))

    @staticmethod
    def cost(model: StationModel) -> tuple[float, float]:
        stages, bays = model.charge_hours - 1, model.usable_bays
        rows, moves = comb(bays + stages, stages), comb(bays + stages + 1, stages + 1)
        per_state = model.levels + model.arrival_support.mean() + 2 * moves / rows
        listed_states = 8 * (2 * stages + 4) * model.state_count() / model.levels if model.horizon else 0
        return model.state_count() * per_state, 32 * moves + 8 * (stages + 6) * rows + listed_states

    def cell_states(self) -> np.ndarray:
        return cell_states(self.grid, self._patterns)

    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        groups = self._problem[3]
        share = np.searchsorted(groups.first, len(groups.rows) * np.array([worker, worker + 1]) // workers)
        pmf = self._pmf[phase, : -(-self.model.arrival_support[phase, 0] // _TAPS) * _TAPS]
        _back_up(self._problem, (phase, pmf), later, values.ravel(), codes.ravel(), tuple(share))
