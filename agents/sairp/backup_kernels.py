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
dominated for every `full`, and those are skipped.
"""

from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import allocating_kernel, kernel, optimised_inline, reducing_kernel
from swapgym.envs.jit.simd import LANES, update_argmax
from swapgym.envs.sairp.dynamics import SairpParams, action_rewards, next_grade, replace_limit
from swapgym.envs.sairp.model import SairpModel

from .demand import Demand

IMPOSSIBLE = -1e300  # finite, so that a weight of zero gives no NaN
_NOT_ALLOWED = -1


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


@allocating_kernel
def average_over_demand(
    demand: Demand, phase: int, next_values: np.ndarray, first: int, end: int, table: np.ndarray
) -> None:
    """Fill the table W for the grades from `first` up to `end`, from (grades, batteries + 1) `next_values`.

    `unsold` is the running sum over the demands that leave some batteries on offer.
    """
    width = next_values.shape[1]
    exactly, at_least = demand.exactly[phase], demand.at_least[phase]
    unsold = np.zeros((end - first, width + 1))
    for incoming in range(width - 1, -1, -1):
        for grade in range(first, end):
            row, sums = table[incoming, grade + 1], unsold[grade - first, incoming:]
            value = next_values[grade, incoming]
            for on_offer in range(width - incoming):
                row[on_offer] = sums[on_offer] + at_least[on_offer] * value
                sums[on_offer] += exactly[on_offer] * value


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


@optimised_inline
def _shortlist(
    incoming: int,
    by_action: tuple[np.ndarray, ...],
    by_row: tuple[np.ndarray, ...],
    prune: bool,
    candidates: np.ndarray,
) -> int:
    """List in `candidates` the group's actions that may be best for some `full`. Return their number."""
    rows, probs_up, rewards = by_action
    least, most, drops = by_row
    # No action that replaces more can beat the incumbent, which is best at the greatest rises.
    incumbent, top = -1, -np.inf
    for index in range(incoming + 1):
        if rows[index] != _NOT_ALLOWED and _expected(most, rows, probs_up, index) + rewards[index] > top:
            incumbent, top = index, _expected(most, rows, probs_up, index) + rewards[index]
    if incumbent < 0:
        return 0
    count, threshold = 0, _expected(least, rows, probs_up, incumbent) + rewards[incumbent]
    for index in range(incumbent + 1 if prune else incoming + 1):
        if rows[index] != _NOT_ALLOWED:
            candidates[count] = index
            count += (_expected(least, rows, probs_up, index) + rewards[index] >= threshold) | (not prune)
    if rows[incoming] == _NOT_ALLOWED:
        return count
    # Discharging must beat not discharging, and fewer batteries on offer never sell more.
    threshold = _expected(least, rows, probs_up, incoming) + rewards[incoming]
    drop = _expected(drops, rows, probs_up, incoming)
    for index in range(incoming + 1, len(rows)):
        if rows[index] != _NOT_ALLOWED:
            candidates[count] = index
            upper_bound = _expected(least, rows, probs_up, index) + rewards[index] + drop * (index - incoming)
            count += (upper_bound > threshold) | (not prune)
    return count


@optimised_inline
def _try_actions(
    incoming: int,
    candidates: np.ndarray,
    by_action: tuple[np.ndarray, ...],
    terms: tuple[PostDecisionValues, np.ndarray, np.ndarray],
    best: tuple[np.ndarray, np.ndarray],
) -> None:
    """Update `best`, which is (values, encoded actions) by `full`, with each of the group's `candidates`."""
    rows, probs_up, rewards = by_action
    post, sales, penalty = terms
    width, height, stride = post.table.shape
    for index in candidates:
        net, replaced = _decode_action(incoming, index)
        discharged, encoded = max(-net, 0), incoming * width + index
        prob_up = probs_up[index] if len(probs_up) else 0.0
        at = LANES + (incoming * height + rows[index]) * stride - discharged
        now = ((sales, LANES - discharged, 1.0), (penalty, replaced * stride, 1.0))
        for full in range(discharged & -LANES, width - incoming, LANES):
            if prob_up > 0:
                either = ((post.flat, at, 1 - prob_up), (post.flat, at + stride, prob_up))
                update_argmax(best, full, (*now, *either), rewards[index], encoded)
            else:
                update_argmax(best, full, (*now, (post.flat, at, 1.0)), rewards[index], encoded)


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
    params, demand, wear, post = problem
    width, height, stride = post.table.shape
    sales = np.full((len(grades), stride + LANES), IMPOSSIBLE)
    best, best_encoded = np.full((len(grades), stride), IMPOSSIBLE / 2), np.zeros((len(grades), stride))
    for i, grade in enumerate(grades):
        for on_offer in range(width):
            sales[i, LANES + on_offer] = params.revenue[grade] * demand.mean_swaps[phase, on_offer]
    rewards, candidates = np.empty(width), np.empty(width + 1, np.int64)
    least, most = np.zeros(height + 1), np.zeros(height + 1)
    for incoming in range(width):
        for index in range(width):
            energy, replacement = action_rewards(params, phase, *_decode_action(incoming, index))
            rewards[index] = energy + replacement
        for row in range(1, height * prune):
            least[row] = least[row - 1] + post.least_rise[incoming, row]
            most[row] = most[row - 1] + post.most_rise[incoming, row]
        for i, grade in enumerate(grades):
            by_action = (wear.rows[incoming, grade], wear.probs_up[incoming, grade], rewards)
            by_row = (least, most, post.most_drop[incoming])
            count = _shortlist(incoming, by_action, by_row, prune, candidates)
            terms = (post, sales[i], penalty)
            _try_actions(incoming, candidates[:count], by_action, terms, (best[i], best_encoded[i]))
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
