"""The kernels of the SAIRP's Bellman backup, which find the best action in every state of an hour.

An action (net, replaced) affects the future only through the next grade, the batteries that come in full
(`incoming = replaced + max(net, 0)`) and the batteries on offer (`on_offer = full + min(net, 0)`). Those
three are the post-decision state. With the hour's demand D, and the next hour's values V':

    W[incoming, grade', on_offer] = E[V'[grade', incoming + max(on_offer - D, 0)]]
    V[grade, full] = max over actions of
        action_rewards + revenue[grade] * E[min(on_offer, D)] + W[incoming, grade', on_offer]

W is 0 once the batteries are worn out, and stochastic rounding mixes two neighbouring grades of it. W is
tabulated once an hour by a running sum over demand. Each action is then tried on all values of `full` at
once, by SIMD.

Actions are grouped by `incoming`, and `index = replaced + discharged` numbers the actions of a group. They
differ in little but their cost and next grade. Bounds on the differences of W prove that most of them are
dominated for every `full`, or cannot reach the best value so far, and those are skipped.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import allocating_kernel, kernel, optimised_inline, reducing_kernel
from swapgym.envs.jit.intrinsics import prefetch
from swapgym.envs.jit.simd import LANES, Best, Terms, reaches, update_argmax
from swapgym.envs.sairp.dynamics import SairpParams, action_rewards, next_grade, replace_limit
from swapgym.envs.sairp.model import SairpModel

from .demand import Demand

IMPOSSIBLE = -1e300  # finite, so that a weight of zero gives no NaN
_NOT_ALLOWED = -1
_GRADES_AHEAD = 4  # how early the rows of `Wear` are prefetched


class Wear(NamedTuple):
    """The results of `next_grade`, as (incoming, grade, index) arrays. See `_decode_action`."""

    rows: np.ndarray  # the next grade + 1, so that row 0 is worn out
    probs_up: np.ndarray  # the probability of the row above; empty unless rounding is stochastic


class PostDecisionValues(NamedTuple):
    """The table W, with bounds on its differences. Row 0 is worn out, and row g + 1 is grade g."""

    flat: np.ndarray  # `table`, after padding for `update_argmax`
    table: np.ndarray  # (incoming, row, on offer) the expected next value
    least_rise: np.ndarray  # (incoming, row) of table[row] - table[row - 1], over all numbers on offer
    most_rise: np.ndarray
    most_drop: np.ndarray  # (incoming, row) of the table, when one more battery is on offer


Problem = tuple[SairpParams, Demand, Wear, PostDecisionValues]
_Tables = tuple[PostDecisionValues, np.ndarray, np.ndarray]  # with one grade's sales, and the penalty


@optimised_inline
def _decode_action(incoming: int, index: int) -> tuple[int, int]:
    """The (net, replaced) of an action. A higher `index` replaces more, and then discharges more."""
    return incoming - index, min(index, incoming)


@kernel
def _tabulate_wear(params: SairpParams, wear: Wear) -> None:
    for incoming, grade, index in np.ndindex(wear.rows.shape):
        net, replaced = _decode_action(incoming, index)
        allowed = abs(net) <= params.plugs and replaced <= replace_limit(params, 0, grade)
        lower, prob_up = next_grade(params, grade, replaced, abs(net))
        wear.rows[incoming, grade, index] = lower + 1 if allowed else _NOT_ALLOWED
        if params.stochastic:
            wear.probs_up[incoming, grade, index] = prob_up


def wear_of(model: SairpModel) -> Wear:
    width, grades = model.config.batteries + 1, model.step_params.top_grade + 1
    rows = np.empty((width, grades, width), np.int32)
    wear = Wear(rows, probs_up=np.empty((width, grades, width if model.has_event else 0)))
    _tabulate_wear(model.step_params, wear)
    return wear


@optimised_inline
def _fill_table(
    demand: Demand, phase: int, next_values: np.ndarray, first: int, unsold: np.ndarray, table: np.ndarray
) -> None:
    width, exactly, at_least = next_values.shape[1], demand.exactly[phase], demand.at_least[phase]
    for incoming in range(width - 1, -1, -1):
        for i in range(len(unsold)):
            row, sums, value = (
                table[incoming, first + i + 1],
                unsold[i, incoming:],
                next_values[first + i, incoming],
            )
            for on_offer in range(width - incoming):
                row[on_offer] = sums[on_offer] + at_least[on_offer] * value
                sums[on_offer] += exactly[on_offer] * value


@allocating_kernel
def average_over_demand(
    demand: Demand, phase: int, next_values: np.ndarray, first: int, end: int, table: np.ndarray
) -> None:
    """Fill the table W for the grades from `first` up to `end`, from (grades, full) `next_values`."""
    unsold = np.zeros((end - first, next_values.shape[1] + 1))  # the running sum over demands that leave some
    _fill_table(demand, phase, next_values, first, unsold, table)


@reducing_kernel
def bound_differences(post: PostDecisionValues, worker: int, workers: int) -> None:
    """Fill this worker's share of `least_rise`, `most_rise` and `most_drop`."""
    for incoming in range(worker, len(post.table), workers):
        count = len(post.table) - incoming
        for row in range(1, post.table.shape[1]):
            values, below = post.table[incoming, row], post.table[incoming, row - 1]
            least = most = values[count - 1] - below[count - 1]
            drop = 0.0
            for on_offer in range(count - 1):
                rise = values[on_offer] - below[on_offer]
                least, most = min(least, rise), max(most, rise)
                drop = max(drop, values[on_offer] - values[on_offer + 1])
            post.least_rise[incoming, row], post.most_rise[incoming, row] = least, most
            post.most_drop[incoming, row] = drop


@optimised_inline
def _expected(by_row: np.ndarray, rows: np.ndarray, probs_up: np.ndarray, index: int) -> float:
    """The entry of `by_row` at the next grade of action `index`, averaged over stochastic rounding."""
    row = np.uint64(rows[index])
    if len(probs_up):
        return by_row[row] + probs_up[index] * (by_row[row + np.uint64(1)] - by_row[row])
    return by_row[row]


class _Bounds(NamedTuple):
    """For one `incoming`, bounds that hold for every number on offer."""

    least: np.ndarray  # (rows,) the running sum of `least_rise`
    most: np.ndarray  # (rows,) the running sum of `most_rise`
    least_peak: np.ndarray  # (rows,) the running maximum of `least`
    most_peak: np.ndarray  # (rows,) the running maximum of `most`
    later_reward: np.ndarray  # (index,) the greatest reward from this index up to `incoming`


@optimised_inline
def _fill_bounds(
    post: PostDecisionValues, incoming: int, rewards: np.ndarray, bounds: _Bounds, prune: bool
) -> None:
    least, most, least_peak, most_peak, later_reward = bounds
    for row in range(1, len(least) * prune):
        least[row] = least[row - 1] + post.least_rise[incoming, row]
        most[row] = most[row - 1] + post.most_rise[incoming, row]
        least_peak[row], most_peak[row] = (
            max(least_peak[row - 1], least[row]),
            max(most_peak[row - 1], most[row]),
        )
    greatest = -np.inf
    for index in range(incoming, -1, -1):
        later_reward[index] = greatest = max(greatest, rewards[index])


@optimised_inline
def _shortlist_charging(
    incoming: int, by_action: tuple[np.ndarray, ...], bounds: _Bounds, prune: bool, candidates: np.ndarray
) -> int:
    """List in `candidates` the group's actions that do not discharge and may be best. Return their number."""
    rows, probs_up, rewards = by_action
    # No action that replaces more can beat the incumbent, which is best at the greatest rises.
    incumbent, top, peak = -1, -np.inf, bounds.most_peak[-1]
    if rows[incoming] != _NOT_ALLOWED:  # it replaces the most, and so has the highest next grade
        peak = _expected(bounds.most_peak, rows, probs_up, incoming)
    for index in range(incoming + 1):
        if peak + bounds.later_reward[index] <= top:
            break
        if (
            rows[index] != _NOT_ALLOWED
            and _expected(bounds.most, rows, probs_up, index) + rewards[index] > top
        ):
            incumbent, top = index, _expected(bounds.most, rows, probs_up, index) + rewards[index]
    if incumbent < 0:
        return 0
    count, threshold = 0, _expected(bounds.least, rows, probs_up, incumbent) + rewards[incumbent]
    for index in range(incumbent + 1 if prune else incoming + 1):
        if rows[index] != _NOT_ALLOWED:
            candidates[count] = index
            count += (_expected(bounds.least, rows, probs_up, index) + rewards[index] >= threshold) | (
                not prune
            )
    return count


@optimised_inline
def _shortlist_discharging(
    incoming: int,
    by_action: tuple[np.ndarray, ...],
    bounds: _Bounds,
    drop: float,
    prune: bool,
    candidates: np.ndarray,
) -> tuple[int, float]:
    """The same for the actions that discharge. Also return the most that one gains over not discharging.

    Fewer batteries on offer never sell more, and each one fewer raises W by at most `drop`.
    """
    rows, probs_up, rewards = by_action
    threshold = _expected(bounds.least, rows, probs_up, incoming) + rewards[incoming]
    # The reward is linear in the batteries discharged.
    peak = max(rewards[incoming], rewards[-1] + drop * (len(rows) - 1 - incoming))
    count, gain = 0, 0.0
    for index in range(incoming + 1, len(rows)):
        if rows[index] == _NOT_ALLOWED:
            break
        if prune and _expected(bounds.least_peak, rows, probs_up, index) + peak < threshold:
            break  # the next grade only falls from here
        upper_bound = (
            _expected(bounds.least, rows, probs_up, index) + rewards[index] + drop * (index - incoming)
        )
        candidates[count], gain = index, max(gain, upper_bound - threshold)
        count += (upper_bound > threshold) | (not prune)
    return count, gain


@optimised_inline
def _terms(incoming: int, index: int, by_action: tuple[np.ndarray, ...], tables: _Tables) -> Terms:
    """The terms of an action's value by `full`, but for its reward. Stochastic rounding needs the last."""
    (rows, probs_up, _), (post, sales, penalty) = by_action, tables
    _, height, stride = post.table.shape
    net, replaced = _decode_action(incoming, index)
    prob_up = probs_up[index] if len(probs_up) else 0.0
    at = LANES + (incoming * height + rows[index]) * stride + min(net, 0)
    return (
        (sales, LANES + min(net, 0), 1.0),
        (penalty, replaced * stride, 1.0),
        (post.flat, at, 1 - prob_up),
        (post.flat, at + stride * (prob_up > 0), prob_up),
    )


@optimised_inline
def _try_actions(
    incoming: int,
    candidates: np.ndarray,
    by_action: tuple[np.ndarray, ...],
    tables: _Tables,
    fulls: tuple[int, int],
    best: Best,
) -> None:
    """Update `best`, which is (values, encoded actions) by `full`, with `candidates` in the range `fulls`."""
    rows, _, rewards = by_action
    for index in candidates:
        sales, penalty, lower, upper = _terms(incoming, index, by_action, tables)
        encoded = incoming * len(rows) + index
        for full in range(max((index - incoming) & -LANES, fulls[0]), fulls[1], LANES):
            if upper[2] > 0:
                update_argmax(best, full, (sales, penalty, lower, upper), rewards[index], encoded)
            else:
                update_argmax(
                    best, full, (sales, penalty, (lower[0], lower[1], 1.0)), rewards[index], encoded
                )


@optimised_inline
def _within_reach(terms: Terms, constant: float, count: int, best: Best) -> tuple[int, int]:
    """The range of `full`, below `count`, outside which `constant` plus `terms` is less than `best`."""
    first, end = count, 0
    for full in range(0, count, LANES):
        if reaches(best, full, terms, constant):
            first, end = min(first, full), full + 1
    return first, end


@optimised_inline
def _try_groups(
    problem: Problem,
    incoming: int,
    grades: np.ndarray,
    hour: tuple[np.ndarray, np.ndarray, np.ndarray],
    bounds: _Bounds,
    prune: bool,
    candidates: np.ndarray,
    best: Best,
) -> None:
    """Update `best`, by grade and `full`, with the actions of one `incoming`."""
    (_, _, wear, post), (rewards, sales, penalty) = problem, hour
    height = post.table.shape[1]
    for i in range(len(grades)):
        ahead = incoming * (height - 1) + grades[i] + _GRADES_AHEAD
        for index in (0, incoming, incoming + 8):
            prefetch(wear.rows, ahead * len(rewards) + index)
        rows, probs_up = wear.rows[incoming, grades[i]], wear.probs_up[incoming, grades[i]]
        by_action, tables = (rows, probs_up, rewards), (post, sales[i], penalty)
        fulls, so_far = (0, len(rows) - incoming), (best[0][i], best[1][i])
        count = _shortlist_charging(incoming, by_action, bounds, prune, candidates)
        _try_actions(incoming, candidates[:count], by_action, tables, fulls, so_far)
        if rows[incoming] == _NOT_ALLOWED:
            continue
        drop = _expected(post.most_drop[incoming], rows, probs_up, incoming)
        count, gain = _shortlist_discharging(incoming, by_action, bounds, drop, prune, candidates)
        if count and prune:
            terms = _terms(incoming, incoming, by_action, tables)
            fulls = _within_reach(terms, rewards[incoming] + gain, len(rows) - incoming, so_far)
        if fulls[1]:
            _try_actions(incoming, candidates[:count], by_action, tables, fulls, so_far)


@allocating_kernel
def maximise(
    problem: Problem,
    phase: int,
    grades: np.ndarray,
    penalty: np.ndarray,
    prune: bool,
    values: np.ndarray,
    action_indices: np.ndarray,
) -> None:
    """Fill the rows `grades` of the (grades, batteries + 1) arrays `values` and `action_indices`.

    `penalty[replaced, full]` is added to each action's value while they are compared. `IMPOSSIBLE` forbids an
    action. With `prune`, dominated actions are skipped.
    """
    params, demand, _, post = problem
    width, height, stride = post.table.shape
    sales = np.full((len(grades), stride + LANES), IMPOSSIBLE)
    best, best_encoded = np.full((len(grades), stride), IMPOSSIBLE / 2), np.zeros((len(grades), stride))
    for i, grade in enumerate(grades):
        for on_offer in range(width):
            sales[i, LANES + on_offer] = params.revenue[grade] * demand.mean_swaps[phase, on_offer]
    rewards, candidates = np.empty(width), np.empty(width + 1, np.int64)
    by_row = np.zeros((4, height + 1))
    bounds = _Bounds(by_row[0], by_row[1], by_row[2], by_row[3], np.empty(width))
    for turn in range(width):
        incoming = (
            width - turn
        ) % width  # the best is often at an end, and the sooner found the more it prunes
        for index in range(width):
            energy, replacement = action_rewards(params, phase, *_decode_action(incoming, index))
            rewards[index] = energy + replacement
        _fill_bounds(post, incoming, rewards, bounds, prune)
        _try_groups(
            problem,
            incoming,
            grades,
            (rewards, sales, penalty),
            bounds,
            prune,
            candidates,
            (best, best_encoded),
        )
    for i, grade in enumerate(grades):
        for full in range(width):
            net, replaced = _decode_action(*divmod(int(best_encoded[i, full]), width))
            values[grade, full] = best[i, full] - penalty[replaced, full]
            action_indices[grade, full] = (net + params.plugs) * width + replaced


@allocating_kernel
def maximise_monotonely(
    problem: Problem, phase: int, penalty: np.ndarray, values: np.ndarray, action_indices: np.ndarray
) -> None:
    """`maximise` grade by grade, raising `penalty` to forbid more replacements than at the grade below."""
    for grade in range(len(values)):
        maximise(problem, phase, np.full(1, grade), penalty, False, values, action_indices)
        for full in range(len(penalty)):
            for replaced in range(action_indices[grade, full] % len(penalty) + 1, len(penalty)):
                penalty[replaced, full] = IMPOSSIBLE
