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
Rounding decides between actions of equal value, so a change in the order of a sum changes the policy.

Shapes: values are (cells, levels), and a pattern's cells are its stocks in order (see `grid.py`). The kernel
flattens its arrays, so that one vectorised loop covers all the stocks and levels of a pattern:

    price, waiting    (stocks * levels,)                 for any pattern
    by_balance        ((counts - 1 + stocks) * levels,)  for one next pattern
    post              (cells * levels,)                  for the next patterns of one group

Patterns that differ only in the batteries about to finish lead to the same few next patterns. They form a
group, and the four steps run group by group, so that the arrays stay in the processor's cache.
"""

from math import ceil, comb
from typing import Any, NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import inline, kernel
from swapgym.envs.jit.intrinsics import prefetch, unsigned
from swapgym.envs.jit.simd import multiply
from swapgym.envs.station.dynamics import Queue, energy_cost, turn_away, wait
from swapgym.envs.station.model import StationModel

from ..dp.backup import Backup, Table
from .grid import Moves, StationGrid, cell_states, make_grid, tabulate_moves

# The blocks that one `multiply` fills in steps 1 and 3. They may overrun, so arrays have room to spare.
_CELL_BLOCK, _LEVEL_BLOCK, _BLOCK = 4, 12, 32
_CACHE_LINE, _AHEAD = 8, 384  # in floats, for prefetching


class Groups(NamedTuple):
    """The patterns, grouped by the run of next patterns to which they lead."""

    first: np.ndarray  # (groups + 1,) where each group starts in `patterns`
    patterns: np.ndarray  # (patterns,) indices; the first of a group reaches all the group's next patterns
    max_cells: int  # the most cells in the next patterns of any group


@inline
def _fill_by_balance(
    queue: Queue, chain: np.ndarray, next_values: Table, cells: tuple[int, int], below: int, out: np.ndarray
) -> None:
    """Steps 1 and 2 for the next pattern with this range of `cells`. `out` starts `below` stocks lower."""
    (begin, end), levels = cells, len(chain)
    cell = begin
    while cell < end:
        several = cell + _CELL_BLOCK <= end
        for ahead in range(0, _CELL_BLOCK * _LEVEL_BLOCK, _CACHE_LINE):
            prefetch(next_values, cell * levels + _AHEAD + ahead)
        # The last levels come first, because their block overruns into the next cell.
        for level in range((levels - 1) // _LEVEL_BLOCK * _LEVEL_BLOCK, -1, -_LEVEL_BLOCK):
            target, source = (out, (below + cell - begin) * levels + level), (next_values, cell * levels)
            if several:
                multiply(
                    target, source, (chain, level), chain.shape[1], levels, _CELL_BLOCK, _LEVEL_BLOCK, False
                )
            else:
                multiply(target, source, (chain, level), chain.shape[1], levels, 1, _LEVEL_BLOCK, False)
        cell += _CELL_BLOCK if several else 1
    for i in range(below):
        stock, _, cost = turn_away(queue, i - below - queue.max_waiting)
        same = (below + queue.max_waiting + stock) * levels
        for level in range(levels):
            out[unsigned(i * levels + level)] = out[unsigned(same + level)] - cost


@inline
def _update_max(
    starts: int,
    kwh: float,
    price: np.ndarray,
    post: np.ndarray,
    best: np.ndarray,
    argmax: np.ndarray,
) -> None:
    """Step 4 for one action: best = max(best, post - energy cost). The fewest starts win a tie."""
    if starts == 0:
        for j in range(len(post)):
            best[j], argmax[j] = post[j] - energy_cost(price[j], kwh), 0
        return
    for j in range(len(post)):
        value, old = post[j] - energy_cost(price[j], kwh), best[j]
        best[j] = value if value > old else old + 0.0  # or else LLVM makes a masked store, which is slow
        argmax[j] += (value > old) * (starts - argmax[j])


@kernel
def _back_up(
    problem: tuple[Queue, np.ndarray, Moves, Groups, np.ndarray],
    hour: tuple[np.ndarray, np.ndarray],
    next_values: Table,
    out: tuple[np.ndarray, np.ndarray],
    buffers: tuple[np.ndarray, ...],
    group_range: tuple[int, int],
) -> None:
    """Fill `out`, the flat (cells * levels,) values and action indices, for the groups in `group_range`."""
    queue, first_cell, moves, groups, chain = problem  # the chain is discounted, transposed and padded
    (pmf, price), (values, action_indices), (waiting, by_balance, post) = hour, out, buffers
    levels = len(chain)
    for stock in range(first_cell[1]):  # the empty pattern has the most stocks
        cost = 0.0
        for arrivals in range(len(pmf)):
            cost += pmf[arrivals] * wait(queue, stock - queue.max_waiting, arrivals)[1]
        for level in range(levels):
            waiting[stock * levels + level] = cost

    for group in range(group_range[0], group_range[1]):
        # The group leads to the patterns low, ..., high - 1. `post` starts at the cell `base`.
        first, last = groups.first[group], groups.first[group + 1] - 1
        low = moves.next_pattern[moves.first[groups.patterns[first]]]
        high = moves.next_pattern[moves.first[groups.patterns[first] + 1] - 1] + 1
        base = first_cell[low]

        for pattern in range(low, high):
            begin, end = first_cell[pattern], first_cell[pattern + 1]
            _fill_by_balance(queue, chain, next_values, (begin, end), len(pmf) - 1, by_balance)
            # Step 3, which also fetches the values that step 4 will write.
            written = groups.patterns[min(first + pattern - low, last)]
            for j in range(0, (end - begin) * levels, _BLOCK):
                target, no_arrivals = (begin - base) * levels + j, (len(pmf) - 1) * levels + j
                multiply(
                    (post, target), (pmf, 0), (by_balance, no_arrivals), -levels, len(pmf), 1, _BLOCK, True
                )
                for ahead in range(0, _BLOCK, _CACHE_LINE):
                    prefetch(values, first_cell[written] * levels + j + ahead)

        # Step 4: the maximum over starts. The finished batteries shift the stock, and so the slice of `post`.
        for member in range(first, last + 1):
            pattern = groups.patterns[member]
            best = values[first_cell[pattern] * levels :]
            argmax = action_indices[first_cell[pattern] * levels :]
            for move in range(moves.first[pattern], moves.first[pattern + 1]):
                begin = (first_cell[moves.next_pattern[move]] - base + moves.finished[move]) * levels
                feasible = post[begin : begin + moves.stock_counts[move] * levels]
                starts = move - moves.first[pattern]
                _update_max(starts, moves.kwh[move], price, feasible, best, argmax)
            for j in range((first_cell[pattern + 1] - first_cell[pattern]) * levels):
                best[j] -= waiting[j]


class StationBackup(Backup):
    """The tuned Bellman backup of SwapStation-v0. An action index is the number of starts."""

    grid: StationGrid
    model: StationModel
    too_large_hint = "swapgym.adp and swapgym.bound, or fewer bays, steps in a charge or price levels"

    def __init__(self, model: StationModel) -> None:
        super().__init__(model)
        self.grid, self._patterns = grid, patterns = make_grid(model)
        moves = tabulate_moves(model, grid, patterns)

        # Each pattern's next pattern with no starts, and with the most starts.
        lowest, highest = moves.next_pattern[moves.first[:-1]], moves.next_pattern[moves.first[1:] - 1]
        order = np.argsort(lowest, kind="stable")  # a group's first pattern has the most free bays
        group_starts = np.flatnonzero(np.diff(lowest[order], prepend=-1, append=-1))
        max_cells = int((grid.first_cell[highest + 1] - grid.first_cell[lowest]).max())
        chain = np.ascontiguousarray(np.pad(model.discount * model.chain.T, ((0, 0), (0, _LEVEL_BLOCK))))
        groups = Groups(group_starts, order, max_cells)
        self._problem = (model.step_params.queue, grid.first_cell, moves, groups, chain)
        self._pmf = np.pad(model.arrival_pmf[:, 0], ((0, 0), (0, 4)))  # step 3 sums four terms at a time

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild the kernel's arguments, which an earlier release may have laid out otherwise."""
        vars(self).update(state)
        StationBackup.__init__(self, self.model)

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
        model, (_, first_cell, _, groups, _) = self.model, self._problem
        # Each worker takes whole groups, with about equal numbers of patterns.
        share = len(groups.patterns) * np.array([worker, worker + 1]) // workers
        group_range = tuple(np.searchsorted(groups.first, share))
        pmf = self._pmf[phase, : ceil(model.arrival_support[phase, 0] / 4) * 4]
        price = np.tile(model.step_params.price[phase], first_cell[1])
        sizes = (first_cell[1], len(pmf) + first_cell[1], groups.max_cells)
        buffers = tuple(np.zeros(size * model.levels + _BLOCK) for size in sizes)
        out = (values.ravel(), action_indices.ravel())
        _back_up(self._problem, (pmf, price), next_values, out, buffers, group_range)
