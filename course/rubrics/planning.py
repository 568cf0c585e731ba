"""The rubric of assignment 2: backward induction and value iteration."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from swapgym.envs.station.model import StationModel

from ..gaps import Judge, exact_gaps
from ..problems import Dense, Transitions, dense_arrays, endless_station
from ..questions import Answers, Credit, Question, checked_parts, grade_answers
from ..settings import Settings
from . import as_station, check_fits, vary_station

MAX_STATES = 8_000
# Keywords that turn the day's station into a small one with no end, whose cheap and dear hours alternate.
ENDLESS = {
    "batteries": 4,
    "bays": 2,
    "max_waiting": 2,
    "charge_kwh": [60],
    "demand": [0.4, 1.2],
    "price_mean": [40, 120],
    "price_std": 20,
    "price_levels": 2,
    "horizon": None,
}
CLOSING = 0.1
_WRONG_SIGN = "The sign is wrong: rewards are minus costs, so the best action has the largest value."
_NO_END_VALUE = "The end value is missing: values[-1] must be end_values, not zeros."
_TIGHT = 1e-6  # a tolerance that even a wrong stopping rule comes near enough to


@cache
def defaults() -> Settings:
    points = {"backward_induction": 35, "value_iteration": 25, "stopping_rule": 20, "terminated": 20}
    return Settings(StationModel.from_scenario("tiny"), points)


def _induction(arrays: Dense, end_weight: float = 1, best: Callable[..., np.ndarray] = np.max) -> np.ndarray:
    """The (hours + 1, states) values of backward induction with a typical mistake.

    V_T = end_weight * end_values,    V_t = best over actions of (R_t + P_t V_(t+1))
    """
    values = [end_weight * arrays.end_values]
    for rewards, transitions in zip(arrays.rewards[::-1], arrays.transitions[::-1], strict=True):
        values.append(best(rewards + transitions @ values[-1], axis=1))
    return np.array(values[::-1])


def _values_and_policy_grader(
    judges: Sequence[Judge],
    expected: Sequence[np.ndarray],
    shape: tuple[int, ...],
    mistakes: Mapping[str, Sequence[np.ndarray]],
) -> Callable[[Answers], Credit]:
    """A grading function that gives half the credit for the values, and half for the policy of `shape`.

    A policy earns 1 if it is optimal, and otherwise max(0.6 - 1.2 * gap, 0).
    """

    def grade(answers: Answers) -> Credit:
        checked = [checked_parts(answer, expected[0].shape, shape) for answer in answers]
        values, policies = zip(*checked, strict=True)
        share, feedback = grade_answers(values, expected, mistakes, tolerance=1e-3)
        pairs = zip(judges, policies, strict=True)
        agents = [judge.table_policy(policy.ravel()[: len(judge.states)]) for judge, policy in pairs]
        gaps = exact_gaps(judges, agents)
        if gaps.max() > 1e-5:
            feedback.append(f"The policies' exact gaps are {', '.join(f'{gap:.2%}' for gap in gaps)}.")
            feedback += judges[int(gaps.argmax())].costliest_states(agents[int(gaps.argmax())])
        return (share + np.where(gaps > 1e-5, (0.6 - 1.2 * gaps).clip(min=0), 1).mean()) / 2, feedback

    return grade


def _backward_induction(judges: Sequence[Judge], points: float) -> Question:
    cases = [dense_arrays(judge.model) for judge in judges]
    expected = [
        np.array([values.ravel() for values in judge.optimum.kept_values.values()]) for judge in judges
    ]
    mistakes = {
        _NO_END_VALUE: [_induction(case, end_weight=0) for case in cases],
        _WRONG_SIGN: [_induction(case, best=np.min) for case in cases],
    }
    grade = _values_and_policy_grader(judges, expected, cases[0].rewards.shape[:2], mistakes)
    return Question("backward_induction", points, "call_for_pair", cases, grade)


def _true_values(judge: Judge) -> np.ndarray:
    return np.append(judge.optimum.state_values(judge.states), 0)  # the last state is the end


def _minimising_values(table: Transitions, discount: float) -> np.ndarray:
    """The values that value iteration gives with min in place of max: V = min_a (R + discount * P V)."""
    rewards = np.zeros((len(table), len(table[0])))
    transitions, values = np.zeros((*rewards.shape, len(table))), np.zeros(len(table))
    for state, action in np.ndindex(*rewards.shape):
        for prob, next_state, reward, _ in table[state][action]:
            rewards[state, action] += prob * reward
            transitions[state, action, next_state] += prob
    for _ in range(600):
        values = (rewards + discount * transitions @ values).min(axis=1)
    return values


def _value_iteration(judges: Sequence[Judge], points: float) -> Question:
    cases = [(endless_station(judge.model), judge.model.discount, _TIGHT) for judge in judges]
    expected = [*map(_true_values, judges)]
    worst = [_minimising_values(table, discount) for table, discount, _ in cases]
    grade = _values_and_policy_grader(judges, expected, expected[0].shape, {_WRONG_SIGN: worst})
    return Question("value_iteration", points, "call_for_pair", cases, grade)


def _stopping_rule(model: StationModel, points: float) -> Question:
    """The question on whether value iteration stops within `tolerance` of the true values.

    The station is as small as can be, since a discount near 1 takes thousands of sweeps.
    """
    least = model.replace(batteries=1, bays=1, max_waiting=0, price_levels=1)
    trials, table = [(0.9, 1.0), (0.9, 0.001), (0.99, 0.1), (0.999, 1.0)], endless_station(least)
    expected = [_true_values(Judge(least.replace(discount=discount))) for discount, _ in trials]

    def grade(answers: Answers) -> Credit:
        found = [checked_parts(answer, expected[0].shape, expected[0].shape)[0] for answer in answers]
        errors = [float(np.abs(ours - true).max()) for ours, true in zip(found, expected, strict=True)]
        # Returning the values from before the last sweep is right too, and 1 / discount further off.
        misses = [
            f"With discount {discount} and tolerance {tolerance:g}, a value is {error:.3g} from the true one."
            for (discount, tolerance), error in zip(trials, errors, strict=True)
            if error > 1.001 * tolerance / discount
        ]
        if not misses and np.array_equal(found[0], found[1]):
            return 0.0, ["Tolerances of 1 and 0.001 give the same values. Stop as soon as tolerance allows."]
        advice = (
            "A small change is not yet a small error: the changes still to come add up to as much as "
            "change * discount / (1 - discount). A cap on the sweeps can stop it early too."
        )
        return 1 - len(misses) / len(trials), [*misses, advice] if misses else []

    cases = [(table, *trial) for trial in trials]
    return Question("value_iteration", points, "call_for_pair", cases, grade, "stopping_rule")


def _terminated(judges: Sequence[Judge], points: float) -> Question:
    """The question on whether value iteration stops bootstrapping at terminated outcomes."""
    cases = [(endless_station(judge.model, CLOSING), judge.model.discount, _TIGHT) for judge in judges]
    # A probability of closing is the same as a smaller discount.
    closing = [Judge(j.model.replace(discount=j.model.discount * (1 - CLOSING))) for j in judges]
    expected, ignored = [*map(_true_values, closing)], [*map(_true_values, judges)]
    mistakes = {
        "It adds the next state's value after a terminated outcome. Only the reward counts there.": ignored,
        "It skips terminated outcomes. Their reward still counts.": [(1 - CLOSING) * v for v in expected],
    }

    def grade(answers: Answers) -> Credit:
        found = [checked_parts(answer, expected[0].shape, expected[0].shape)[0] for answer in answers]
        share, feedback = grade_answers(found, expected, mistakes, tolerance=1e-3)
        return float(share == 1), feedback

    return Question("value_iteration", points, "call_for_pair", cases, grade, "terminated")


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(day := as_station(settings.model), MAX_STATES)
    check_fits(day.replace(horizon=1), MAX_STATES // 24)  # an hour's transitions are a dense square
    points, money, price = settings.points, rng.uniform(0.8, 1.25), rng.uniform(0.02, 0.1)
    days = [Judge(vary_station(day, 1 + side * 0.1, 1 + side * price, side, money)) for side in (-1, 0, 1)]
    cycle = vary_station(day.replace(**ENDLESS), 1, 1 + price, money=money)
    endless = [Judge(cycle.replace(discount=discount)) for discount in (0.85, 0.92)]
    return [
        _backward_induction(days, points["backward_induction"]),
        _value_iteration(endless, points["value_iteration"]),
        _stopping_rule(cycle, points["stopping_rule"]),
        _terminated(endless, points["terminated"]),
    ]
