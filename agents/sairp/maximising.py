"""The best action in every SAIRP state of an hour.

An action matters to the future only through the next grade, the batteries that arrive full (charged or
new) and the batteries on offer. So the expected next value is tabulated by those three, with a running sum
over demand, and each action is tried on all numbers of full batteries at once.

The actions in which the same number arrive differ in little but their cost and next grade. Most of them
lose to one of the others whatever the number of full batteries, which the least and greatest slopes of the
table prove, and those are skipped.
"""

from typing import NamedTuple

import numpy as np

from ...envs.jit.decorators import allocating_kernel, kernel, optimised_inline, reducing_kernel
from ...envs.jit.simd import LANES, keep_better
from ...envs.sairp.dynamics import SairpTables, action_rewards, next_grade, replace_limit
from ...envs.sairp.model import SairpModel
from .demand import Demand

IMPOSSIBLE = -1e300  # finite, so that a weight of zero gives no NaN
_NOT_ALLOWED = -1


class Wear(NamedTuple):
    """What `next_grade` gives, by (arriving, grade, turn). See `_action`."""

    rows: np.ndarray  # the next grade + 1, so that row 0 is worn out
    chances_up: np.ndarray  # empty unless rounding is stochastic


class Future(NamedTuple):
    flat: np.ndarray  # `table`, after padding for `keep_better`
    table: np.ndarray  # (arriving, row, on offer) the expected next value
    least_rise: np.ndarray  # (arriving, row) from the row below, over all numbers on offer
    most_rise: np.ndarray
    most_drop: np.ndarray  # (arriving, row) when one more is on offer


Problem = tuple[SairpTables, Demand, Wear, Future]


@optimised_inline
def _action(arriving: int, turn: int) -> tuple[int, int]:
    """(net, replaced). As `turn` goes from 0 to `batteries`, replacing takes over, and then discharging."""
    return arriving - turn, min(turn, arriving)


@kernel
def _tabulate_wear(tables: SairpTables, wear: Wear) -> None:
    for arriving, grade, turn in np.ndindex(wear.rows.shape):
        net, replaced = _action(arriving, turn)
        allowed = abs(net) <= tables.plugs and replaced <= replace_limit(tables, 0, grade)
        lower, chance = next_grade(tables, grade, replaced, abs(net))
        wear.rows[arriving, grade, turn] = lower + 1 if allowed else _NOT_ALLOWED
        if tables.stochastic:
            wear.chances_up[arriving, grade, turn] = chance


def wear_of(model: SairpModel) -> Wear:
    width, grades = model.config.batteries + 1, model.tables.top_grade + 1
    wear = Wear(
        np.empty((width, grades, width), np.int32), np.empty((width, grades, width if model.has_event else 0))
    )
    _tabulate_wear(model.tables, wear)
    return wear


@allocating_kernel
def average_over_demand(
    demand: Demand, phase: int, later: np.ndarray, first: int, end: int, table: np.ndarray
) -> None:
    """Fill `Future.table` for some grades. `unsold` sums the outcomes that leave some batteries on offer."""
    width = later.shape[1]
    exactly, at_least = demand.exactly[phase], demand.at_least[phase]
    unsold = np.zeros((end - first, width + 1))
    for arriving in range(width - 1, -1, -1):
        for grade in range(first, end):
            row, sums, value = (
                table[arriving, grade + 1],
                unsold[grade - first, arriving:],
                later[grade, arriving],
            )
            for on_offer in range(width - arriving):
                row[on_offer] = sums[on_offer] + at_least[on_offer] * value
                sums[on_offer] += exactly[on_offer] * value


@reducing_kernel
def measure_slopes(future: Future, worker: int, workers: int) -> None:
    for arriving in range(worker, len(future.table), workers):
        count = len(future.table) - arriving
        for row in range(1, future.table.shape[1]):
            values, below = future.table[arriving, row], future.table[arriving, row - 1]
            least = most = values[count - 1] - below[count - 1]
            drop = 0.0
            for on_offer in range(count - 1):
                rise = values[on_offer] - below[on_offer]
                least, most = min(least, rise), max(most, rise)
                drop = max(drop, values[on_offer] - values[on_offer + 1])
            future.least_rise[arriving, row], future.most_rise[arriving, row] = least, most
            future.most_drop[arriving, row] = drop


@optimised_inline
def _blend(by_row: np.ndarray, rows: np.ndarray, chances_up: np.ndarray, turn: int) -> float:
    row = np.uint64(rows[turn])
    if len(chances_up):
        return by_row[row] + chances_up[turn] * (by_row[row + np.uint64(1)] - by_row[row])
    return by_row[row]


@optimised_inline
def _shortlist(
    arriving: int,
    by_turn: tuple[np.ndarray, ...],
    by_row: tuple[np.ndarray, ...],
    prune: bool,
    turns: np.ndarray,
) -> int:
    """List the turns that may be best for some number of full batteries, and return how many."""
    rows, chances_up, rewards = by_turn
    least, most, drops = by_row
    # No turn that replaces more can beat the one that is best at the greatest slopes.
    favourite, top = -1, -np.inf
    for turn in range(arriving + 1):
        if rows[turn] != _NOT_ALLOWED and _blend(most, rows, chances_up, turn) + rewards[turn] > top:
            favourite, top = turn, _blend(most, rows, chances_up, turn) + rewards[turn]
    if favourite < 0:
        return 0
    count, bar = 0, _blend(least, rows, chances_up, favourite) + rewards[favourite]
    for turn in range(favourite + 1 if prune else arriving + 1):
        if rows[turn] != _NOT_ALLOWED:
            turns[count] = turn
            count += (_blend(least, rows, chances_up, turn) + rewards[turn] >= bar) | (not prune)
    if rows[arriving] == _NOT_ALLOWED:
        return count
    # Discharging must beat doing without, and fewer batteries on offer never sell more.
    bar, drop = (
        _blend(least, rows, chances_up, arriving) + rewards[arriving],
        _blend(drops, rows, chances_up, arriving),
    )
    for turn in range(arriving + 1, len(rows)):
        if rows[turn] != _NOT_ALLOWED:
            turns[count] = turn
            ceiling = _blend(least, rows, chances_up, turn) + rewards[turn] + drop * (turn - arriving)
            count += (ceiling > bar) | (not prune)
    return count


@optimised_inline
def _try_turns(
    arriving: int,
    turns: np.ndarray,
    by_turn: tuple[np.ndarray, ...],
    terms: tuple[Future, np.ndarray, np.ndarray],
    best: tuple[np.ndarray, np.ndarray],
) -> None:
    rows, chances_up, rewards = by_turn
    future, sales, barred = terms
    width, height, stride = future.table.shape
    for turn in turns:
        net, replaced = _action(arriving, turn)
        discharged, code, up = (
            max(-net, 0),
            arriving * width + turn,
            chances_up[turn] if len(chances_up) else 0.0,
        )
        at = LANES + (arriving * height + rows[turn]) * stride - discharged
        now = ((sales, LANES - discharged, 1.0), (barred, replaced * stride, 1.0))
        for full in range(discharged & -LANES, width - arriving, LANES):
            if up > 0:
                either = ((future.flat, at, 1 - up), (future.flat, at + stride, up))
                keep_better(best, full, (*now, *either), rewards[turn], code)
            else:
                keep_better(best, full, (*now, (future.flat, at, 1.0)), rewards[turn], code)


@allocating_kernel
def maximise(
    problem: Problem,
    phase: int,
    grades: np.ndarray,
    barred: np.ndarray,
    prune: bool,
    values: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Fill `values` and `codes` for `grades`. `barred[replaced, full]` is added to each action's value."""
    tables, demand, wear, future = problem
    width, height, stride = future.table.shape
    sales = np.full((len(grades), stride + LANES), IMPOSSIBLE)
    best, choice = np.full((len(grades), stride), IMPOSSIBLE / 2), np.zeros((len(grades), stride))
    for i, grade in enumerate(grades):
        for on_offer in range(width):
            sales[i, LANES + on_offer] = tables.revenue[grade] * demand.mean_swaps[phase, on_offer]
    rewards, turns = np.empty(width), np.empty(width + 1, np.int64)
    least, most = np.zeros(height + 1), np.zeros(height + 1)
    for arriving in range(width):
        for turn in range(width):
            energy, replacement = action_rewards(tables, phase, *_action(arriving, turn))
            rewards[turn] = energy + replacement
        for row in range(1, height * prune):
            least[row] = least[row - 1] + future.least_rise[arriving, row]
            most[row] = most[row - 1] + future.most_rise[arriving, row]
        for i, grade in enumerate(grades):
            by_turn = (wear.rows[arriving, grade], wear.chances_up[arriving, grade], rewards)
            count = _shortlist(arriving, by_turn, (least, most, future.most_drop[arriving]), prune, turns)
            _try_turns(arriving, turns[:count], by_turn, (future, sales[i], barred), (best[i], choice[i]))
    for i, grade in enumerate(grades):
        for full in range(width):
            net, replaced = _action(*divmod(int(choice[i, full]), width))
            values[grade, full] = best[i, full] - barred[replaced, full]
            codes[grade, full] = (net + tables.plugs) * width + replaced


@allocating_kernel
def maximise_monotonely(
    problem: Problem, phase: int, barred: np.ndarray, values: np.ndarray, codes: np.ndarray
) -> None:
    for grade in range(len(values)):
        maximise(problem, phase, np.full(1, grade), barred, False, values, codes)
        for full in range(len(barred)):
            for replaced in range(codes[grade, full] % len(barred) + 1, len(barred)):
                barred[replaced, full] = IMPOSSIBLE
