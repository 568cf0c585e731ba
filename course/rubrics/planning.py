"""The rubric of assignment 2: backward induction and value iteration."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from swapgym.envs.station.model import StationModel

from ..gaps import Judge, exact_gaps
from ..problems import Dense, Transitions, dense_arrays, endless_station
from ..questions import Answers, BadAnswerError, Credit, Question, checked_parts, grade_answers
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
_ONE_SWEEP = (
    "It stopped after one sweep, so its change came out as 0 or less. Compare with a copy of the old values, "
    "since `new = values` makes none, and take the absolute difference."
)
_ENDING = "Remember that nothing follows a terminated outcome, though its reward counts."
_TIGHT = 1e-6  # a tolerance that even a wrong stopping rule comes near enough to


@cache
def defaults() -> Settings:
    points = {"backward_induction": 35, "value_iteration": 25, "stopping_rule": 20, "terminated": 20}
    optional = {"policy_iteration": 0, "linear_program": 0}
    return Settings(StationModel.from_scenario("tiny"), points | optional)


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
        share, feedback = grade_answers(values, expected, mistakes, tolerance=1e-3, weight=0.5)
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


def _as_arrays(table: Transitions) -> tuple[np.ndarray, np.ndarray]:
    """The (states, actions) expected rewards, and the (states, actions, states) probabilities of going on."""
    rewards = np.zeros((len(table), len(table[0])))
    transitions = np.zeros((*rewards.shape, len(table)))
    for state, action in np.ndindex(*rewards.shape):
        for prob, next_state, reward, terminated in table[state][action]:
            rewards[state, action] += prob * reward
            transitions[state, action, next_state] += prob * (not terminated)
    return rewards, transitions


def _slips(table: Transitions, discount: float, tolerance: float) -> dict[str, np.ndarray]:
    """By hint, the values of value iteration with min for max, and those of a single sweep."""
    rewards, transitions = _as_arrays(table)
    worst, in_place = np.zeros((2, len(table)))
    for _ in range(600):
        worst = (rewards + discount * transitions @ worst).min(axis=1)
    for state in table:
        in_place[state] = (rewards[state] + discount * transitions[state] @ in_place).max()
    return {_WRONG_SIGN: worst, _ONE_SWEEP: in_place, f"{_ONE_SWEEP} ": rewards.max(axis=1)}


def _mistakes(cases: Sequence[tuple[Transitions, float, float]]) -> dict[str, list[np.ndarray]]:
    slips = [_slips(*case) for case in cases]
    return {hint: [answers[hint] for answers in slips] for hint in slips[0]}


def _value_iteration(judges: Sequence[Judge], points: float) -> Question:
    cases = [(endless_station(judge.model), judge.model.discount, _TIGHT) for judge in judges]
    expected = [*map(_true_values, judges)]
    grade = _values_and_policy_grader(judges, expected, expected[0].shape, _mistakes(cases))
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
        advice = (
            "A small change is not yet a small error: the changes still to come add up to as much as "
            "change * discount / (1 - discount). A cap on the sweeps can stop it early too."
        )
        if errors[1] > 100 * trials[1][1]:  # further off than a wrong stopping rule would leave it
            fitting = [
                hint for hint, values in _slips(*cases[1]).items() if np.allclose(found[1], values, atol=0.01)
            ]
            advice = [
                *fitting,
                "Even a small tolerance gives wrong values, so begin with `value_iteration`.",
            ][0]
        return 1 - len(misses) / len(trials), [*misses, advice] if misses else []

    cases = [(table, *trial) for trial in trials]
    return Question("value_iteration", points, "call_for_pair", cases, grade, "stopping_rule")


def _terminated(
    problems: Sequence[tuple[Transitions, float]],
    expected: Sequence[np.ndarray],
    ignored: Sequence[np.ndarray],
    points: float,
) -> Question:
    """The question on whether value iteration stops bootstrapping at terminated outcomes."""
    cases = [(*problem, _TIGHT) for problem in problems]
    mistakes = {
        **_mistakes(cases),
        "It adds the next state's value after a terminated outcome. Only the reward counts there.": ignored,
        "It skips terminated outcomes. Their reward still counts.": [(1 - CLOSING) * v for v in expected],
    }

    def grade(answers: Answers) -> Credit:
        found = [checked_parts(answer, expected[0].shape, expected[0].shape)[0] for answer in answers]
        share, feedback = grade_answers(found, expected, mistakes, tolerance=1e-3, weight=0)
        return float(share == 1), feedback

    return Question("value_iteration", points, "call_for_pair", cases, grade, "terminated")


def _policy_iteration(
    cases: Sequence[tuple[Transitions, float]], expected: Sequence[np.ndarray], points: float
) -> Question:
    """The question on policy iteration. Each policy must be greedy for the exact values of the one before."""

    def fault(table: Transitions, discount: float, policies: np.ndarray) -> str:
        (rewards, transitions), rows = _as_arrays(table), np.arange(len(table))
        if policies.shape[1:] != rows.shape or not np.isin(policies, range(rewards.shape[1])).all():
            return f"`policies` should be a list of arrays, each with an action for all {len(table)} states."
        if not len(policies) or policies[0].any():
            return "The first policy should take action 0 everywhere. Store a copy of each policy."
        for number, (policy, following) in enumerate(
            pairwise([*policies.astype(int), policies[-1].astype(int)])
        ):
            values = np.linalg.solve(
                np.eye(len(rows)) - discount * transitions[rows, policy], rewards[rows, policy]
            )
            q = rewards + discount * transitions @ values
            if (q.max(axis=1) - q[rows, following]).max() > 1e-3:
                if number == len(policies) - 1:
                    return "The last policy can still be improved. Go on until no action is better."
                return f"Policy {number + 1} is not greedy for the exact values of policy {number}."
        return ""

    def grade(answers: Answers) -> Credit:
        found = [checked_parts(a, e.shape, a[-1].shape)[0] for a, e in zip(answers, expected, strict=True)]
        share, feedback = grade_answers(found, expected, {}, 1e-3, weight=0.5, advice=_ENDING)
        faults = [
            text for case, answer in zip(cases, answers, strict=True) if (text := fault(*case, answer[1]))
        ]
        return (share + (not faults)) / 2, feedback + faults[:1]

    return Question("policy_iteration", points, "call_for_pair", cases, grade)


def _linear_program(
    cases: Sequence[tuple[Transitions, float]], expected: Sequence[np.ndarray], points: float
) -> Question:
    """The question on the linear program: min sum V, subject to V(s) >= R(s, a) + discount * P V."""

    def solution(answer: list[np.ndarray], states: int, actions: int) -> np.ndarray:
        c, a_ub, b_ub = checked_parts(answer, (states,), (states * actions, states), (states * actions,))
        if (solved := linprog(c, a_ub, b_ub, bounds=(None, None))).status:
            raise BadAnswerError(
                "The program is unbounded or infeasible. linprog minimises c @ V subject to A_ub @ V <= "
                "b_ub, so negate both sides of V(s) >= Q(s, a), and keep c positive."
            )
        return solved.x

    def grade(answers: Answers) -> Credit:
        found = [solution(a, len(table), len(table[0])) for a, (table, _) in zip(answers, cases, strict=True)]
        return grade_answers(
            found, expected, {}, 1e-3, advice=f"b_ub is minus the expected reward. {_ENDING}"
        )

    return Question("linear_program", points, "call_for_parts", [(3, *case) for case in cases], grade)


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(day := as_station(settings.model), MAX_STATES)
    check_fits(day.replace(horizon=1), MAX_STATES // 24)  # an hour's transitions are a dense square
    points, money, price = settings.points, rng.uniform(0.8, 1.25), rng.uniform(0.02, 0.1)
    days = [Judge(vary_station(day, 1 + side * 0.1, 1 + side * price, side, money)) for side in (-1, 0, 1)]
    cycle = vary_station(day.replace(**ENDLESS), 1, 1 + price, money=money)
    endless = [Judge(cycle.replace(discount=discount)) for discount in (0.85, 0.92)]
    closing = [(endless_station(j.model, CLOSING), j.model.discount) for j in endless]
    # A probability of closing is the same as a smaller discount.
    values = [
        _true_values(Judge(j.model.replace(discount=j.model.discount * (1 - CLOSING)))) for j in endless
    ]
    return [
        _backward_induction(days, points["backward_induction"]),
        _value_iteration(endless, points["value_iteration"]),
        _stopping_rule(cycle, points["stopping_rule"]),
        _terminated(closing, values, [*map(_true_values, endless)], points["terminated"]),
        _policy_iteration(closing, values, points["policy_iteration"]),
        _linear_program(closing, values, points["linear_program"]),
    ]
