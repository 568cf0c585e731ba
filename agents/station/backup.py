"""The station's Bellman backup, with its sums reorganised for speed.

Start with `dp/reference.py`, which computes the same values by plain loops
over the env's `transition`. `dp/bellman_check.py` holds this backup to that transition in every solve.

The state is the stock x (full batteries, or minus the drivers waiting), the charging pattern c and the price
level l. The action a starts that many charges. The env's `charge` turns (c, a) into the next pattern c', the
batteries f that finish, and the kwh drawn. Then n drivers arrive, and those beyond W = max_waiting are lost:

    b = x + f - n,    lost(b) = max(-W - b, 0),    x' = b + lost(b)

    V[t](x, c, l) = max over a of sum over n of pmf[t, n] * (
        - price[t, l] * kwh / 1000 - wait_cost * max(n - x, 0) - lost_cost * lost(b)
        + discount * sum over l' of chain[l, l'] * V[t + 1](x', c', l'))

The waiting cost does not depend on a, and the energy cost does not depend on n. The rest depends on (x, c, a)
only through the post-decision state (y = x + f, c'). So each sum is taken once, not once for each action:

    1. expected(x', c', l)  = discount * sum over l' of chain[l, l'] * V[t + 1](x', c', l')
    2. by_balance(b, c', l) = expected(b + lost(b), c', l) - lost_cost * lost(b)
    3. post(y, c', l)       = sum over n of pmf[t, n] * by_balance(y - n, c', l)
    4. V[t](x, c, l)        = max over a of (post(x + f, c', l) - price[t, l] * kwh / 1000) - wait(x),
       where wait(x)        = sum over n of pmf[t, n] * wait_cost * max(n - x, 0)

Every cost and move comes from the env's own `charge`, `energy_cost`, `wait` and `turn_away`.

Shapes: values are (cells, levels), and a pattern's cells are its stocks in order (see `grid.py`). The kernel
flattens its arrays, so that one vectorised loop covers all the stocks and levels of a pattern:

    pmf                              (counts,)
    price, waiting, best, argmax     (stocks * levels,)                 for one pattern
    by_balance                       ((counts - 1 + stocks) * levels,)  for one next pattern
    expected, post                   (cells * levels,)                  for the next patterns of one group

Patterns that differ only in the batteries about to finish lead to the same few next patterns. They form a
group, and the four steps run group by group, so that the arrays stay in the processor's cache.
"""

from math import ceil, comb
from typing import NamedTuple

import numpy as np

from swapgym.envs.core.stepping import copy
from swapgym.envs.jit.decorators import allocating_kernel, inline
from swapgym.envs.station.dynamics import StationParams, energy_cost, turn_away, wait
from swapgym.envs.station.model import StationModel

from ..dp.backup import Backup, Table
from .grid import Moves, StationGrid, cell_states, make_grid, tabulate_moves

_UNROLL = 4  # terms of the sum over arrivals that one pass adds; the pmf is padded to a multiple of it


class Groups(NamedTuple):
    """The patterns, grouped by the run of next patterns to which they lead."""

    first: np.ndarray  # (groups + 1,) where each group starts in `patterns`
    patterns: np.ndarray  # (patterns,) indices; the first of a group reaches all the group's next patterns
    max_cells: int  # the most cells in the next patterns of any group


@inline
def _average_over_demand(pmf: np.ndarray, levels: int, by_balance: np.ndarray, out: np.ndarray) -> None:
    """Step 3 for one next pattern: out[y, l] = sum over n of pmf[n] * by_balance[y - n, l].

    Both arrays are flat. `by_balance` starts len(pmf) - 1 stocks lower than `out`.
    """
    for j in range(len(out)):
        out[j] = 0.0
    for n in range(0, len(pmf), _UNROLL):
        offset = (len(pmf) - 1 - n) * levels
        v0, v1 = by_balance[offset:], by_balance[offset - levels :]
        v2, v3 = by_balance[offset - 2 * levels :], by_balance[offset - 3 * levels :]
        p0, p1, p2, p3 = pmf[n], pmf[n + 1], pmf[n + 2], pmf[n + 3]
        for j in range(len(out)):
            out[j] += (p0 * v0[j] + p1 * v1[j]) + (p2 * v2[j] + p3 * v3[j])


@inline
def _update_max(
    starts: int, kwh: float, price: np.ndarray, post: np.ndarray, best: np.ndarray, argmax: np.ndarray
) -> None:
    """Step 4 for one action: best = max(best, post - energy cost). The fewest starts win a tie."""
    for j in range(len(post)):
        value = post[j] - energy_cost(price[j], kwh)
        better = (value > best[j]) | (starts == 0)
        best[j] = value if better else best[j]
        argmax[j] = starts if better else argmax[j]


@allocating_kernel
def _back_up(
    problem: tuple[StationParams, StationGrid, Moves, Groups, np.ndarray],
    hour: tuple[int, np.ndarray],
    next_values: Table,
    values: np.ndarray,
    action_indices: np.ndarray,
    group_range: tuple[int, int],
) -> None:
    """Fill the flat (cells * levels,) `values` and `action_indices` for the groups in `group_range`."""
    params, grid, moves, groups, discounted_chain = problem  # the chain is transposed: [l', l]
    phase, pmf = hour
    first_cell, levels = grid.first_cell, next_values.shape[1]
    stocks = first_cell[1]  # of the empty pattern, which has the most
    width, padding = stocks * levels, (len(pmf) - 1) * levels

    # The price and wait(x), each as a flat (stocks, levels) array.
    price, waiting, best = np.empty(width), np.zeros(width), np.empty(width)
    argmax = np.empty(width, np.int64)
    for stock in range(stocks):
        cost = 0.0
        for arrivals in range(len(pmf)):
            _, wait_cost = wait(params.queue, grid.lowest_stock + stock, arrivals)
            cost += pmf[arrivals] * wait_cost
        for level in range(levels):
            price[stock * levels + level], waiting[stock * levels + level] = params.price[phase, level], cost
    expected, post = np.empty(groups.max_cells * levels), np.empty(groups.max_cells * levels)
    by_balance = np.empty(padding + width)

    first_group, end_group = group_range
    for group in range(first_group, end_group):
        patterns = groups.patterns[groups.first[group] : groups.first[group + 1]]
        # The group leads to the patterns low, ..., high - 1. `expected` and `post` start at the cell `base`.
        low = moves.next_pattern[moves.first[patterns[0]]]
        high = moves.next_pattern[moves.first[patterns[0] + 1] - 1] + 1
        base, cells = first_cell[low], first_cell[high] - first_cell[low]

        # Step 1: the expectation over the next price level.
        expected_table = expected[: cells * levels].reshape(cells, levels)
        np.dot(next_values[base : base + cells], discounted_chain, expected_table)

        for pattern in range(low, high):
            # Step 2: extend the values to the balances below the lowest stock, where drivers are lost.
            begin, end = (first_cell[pattern] - base) * levels, (first_cell[pattern + 1] - base) * levels
            copy(expected[begin:end], by_balance[padding:])
            for i in range(len(pmf) - 1):
                stock, _, cost = turn_away(params.queue, grid.lowest_stock - (len(pmf) - 1) + i)
                source = expected[begin + (stock - grid.lowest_stock) * levels :]
                target = by_balance[i * levels :]
                for level in range(levels):
                    target[level] = source[level] - cost
            # Step 3: the expectation over arrivals.
            _average_over_demand(pmf, levels, by_balance, post[begin:end])

        # Step 4: the maximum over starts. The finished batteries shift the stock, and so the slice of `post`.
        for pattern in patterns:
            for move in range(moves.first[pattern], moves.first[pattern + 1]):
                begin = (first_cell[moves.next_pattern[move]] - base + moves.finished[move]) * levels
                feasible = post[begin : begin + moves.stock_counts[move] * levels]
                _update_max(move - moves.first[pattern], moves.kwh[move], price, feasible, best, argmax)
            begin, end = first_cell[pattern] * levels, first_cell[pattern + 1] * levels
            pattern_values, pattern_actions = values[begin:end], action_indices[begin:end]
            for j in range(end - begin):
                pattern_values[j] = best[j] - waiting[j]
            copy(argmax[: end - begin], pattern_actions)


class StationBackup(Backup):
    """The tuned Bellman backup of SwapStation-v0. An action index is the number of starts."""

    grid: StationGrid
    model: StationModel
    too_large_hint = (
        "fewer bays, charge hours or price levels, or swapgym.evaluate, which compares with baselines"
    )

    def __init__(self, model: StationModel) -> None:
        super().__init__(model)
        self.grid, self._patterns = grid, patterns = make_grid(model)
        moves = tabulate_moves(model, grid, patterns)

        # Each pattern's next pattern with no starts, and with the most starts.
        lowest, highest = moves.next_pattern[moves.first[:-1]], moves.next_pattern[moves.first[1:] - 1]
        order = np.argsort(lowest, kind="stable")  # a group's first pattern has the most free bays
        group_starts = np.flatnonzero(np.diff(lowest[order], prepend=-1, append=-1))
        max_cells = int((grid.first_cell[highest + 1] - grid.first_cell[lowest]).max())
        chain = np.ascontiguousarray(model.discount * model.chain.T)
        self._problem = (model.step_params, grid, moves, Groups(group_starts, order, max_cells), chain)
        self._pmf = np.pad(model.arrival_pmf[:, 0], ((0, 0), (0, _UNROLL)))

    @staticmethod
    def cost(model: StationModel) -> tuple[float, float]:
        stages, bays = model.charge_hours - 1, model.usable_bays
        patterns, moves = comb(bays + stages, stages), comb(bays + stages + 1, stages + 1)
        per_state = model.levels + model.arrival_support.mean() + 2 * moves / patterns
        listed_states = 8 * (2 * stages + 4) * model.state_count() / model.levels if model.horizon else 0
        return model.state_count() * per_state, 32 * moves + 8 * (stages + 6) * patterns + listed_states

    def cell_states(self) -> np.ndarray:
        return cell_states(self.grid, self._patterns)

    def back_up(
        self, phase: int, next_values: Table, values: Table, action_indices: Table, worker: int, workers: int
    ) -> None:
        _, _, _, groups, _ = self._problem
        # Each worker takes whole groups, with about equal numbers of patterns.
        share = len(groups.patterns) * np.array([worker, worker + 1]) // workers
        group_range = tuple(np.searchsorted(groups.first, share))
        pmf = self._pmf[phase, : ceil(self.model.arrival_support[phase, 0] / _UNROLL) * _UNROLL]
        _back_up(
            self._problem, (phase, pmf), next_values, values.ravel(), action_indices.ravel(), group_range
        )
