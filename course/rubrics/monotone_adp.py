"""The rubric of assignment 4: monotone approximate dynamic programming on the SAIRP."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from swapgym.envs.sairp.model import SairpModel

from ..gaps import Judge, baseline_gaps, grade_by_gaps
from ..problems import Lattice
from ..questions import Answers, BadAnswerError, Credit, Question, case_question, checked_parts
from ..settings import Settings
from . import FIXED_SEED, MAX_EPSILON, check_fits, scale_fields

ITERATIONS = 600
MAX_STATES = 10_000
BASELINE = "a policy that ignores the future"
_MONEY = ("swap_revenue", "replacement_cost", "charge_cost", "discharge_revenue")


@cache
def defaults() -> Settings:
    # Short, so that values spread back to the first hour, and with fast wear, so that replacing matters.
    model = SairpModel.from_scenario("tiny", horizon=8, demand=2, degradation=0.12, replacement_cost=2)
    points = {"harmonic": 10, "project": 25, "train": 20, "forward_passes": 25, "uses_projection": 20}
    return Settings(model, points, {"train": 0.8}, ITERATIONS)


def _orthants(shape: tuple[int, ...], state: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the states that are at least as high as `state` in both entries, and at most as high."""
    grades, fulls = np.indices(shape)
    return (grades >= state[0]) & (fulls >= state[1]), (grades <= state[0]) & (fulls <= state[1])


def _violations(values: np.ndarray, state: Sequence[int], value: float) -> np.ndarray:
    """A mask of the states that break monotonicity once `state` has `value`. The projection sets those."""
    above, below = _orthants(values.shape, state)
    return (above & (values < value)) | (below & (values > value))


def _projection(points: float, rng: np.random.Generator) -> Question:
    """The question on the monotone projection, after state s gets the value v.

    V(s') <- max(V(s'), v) for s' >= s,    V(s') <- min(V(s'), v) for s' <= s
    """
    cases, answers, fixed = [], [], np.random.default_rng(FIXED_SEED)
    for case in range(20):
        state, (factor, offset) = tuple(fixed.integers(1, (4, 3)).tolist()), rng.uniform(0.5, 2, 2)
        values = factor * fixed.random((5, 4)).cumsum(axis=0).cumsum(axis=1) + offset
        value = values[state] + (-1) ** case * factor * fixed.uniform(2, 4)
        cases.append((values, state, value))
        (above, below), violated = _orthants(values.shape, state), _violations(values, state, value)
        grades, fulls = np.indices(values.shape)
        in_line = (grades == state[0]) | (fulls == state[1])
        own = above & below
        off_by_one = [(violated & ~(side & in_line)) | own for side in (below, above)]
        changed = (violated, (violated & above) | own, violated & in_line, *off_by_one)
        answers.append([np.where(cells, value, values) for cells in changed])
    expected, *wrong = np.swapaxes(answers, 0, 1)
    hints = (
        "It only raises values. States below must come down to the new value too.",
        "It changes only the state's row and column. The whole rectangle above, and below, counts.",
        "It leaves out the state's own row and column when it lowers. A slice [:g] stops before g.",
        "It leaves out the state's own row and column when it raises. They count as at least as high.",
    )
    mistakes = dict(zip(hints, wrong, strict=True))
    return case_question("project", points, "call_in_place", cases, expected, mistakes)


def _stepsize(points: float, rng: np.random.Generator) -> Question:
    """The question on the harmonic step size: alpha_n = w / (w + n - 1)."""
    cases = [(int(rng.integers(2, 50)), float(rng.uniform(2, 30))) for _ in range(10)]
    mistakes = {
        "Iterations count from 1, and the first step size is 1.": [w / (w + n) for n, w in cases],
        "This is 1 minus the step size, which starts at 1 and falls.": [
            (n - 1) / (w + n - 1) for n, w in cases
        ],
    }
    return case_question("harmonic", points, "call", cases, [w / (w + n - 1) for n, w in cases], mistakes)


class _Update(NamedTuple):
    """What one visit did to its hour's values."""

    hour: int
    state: tuple[int, int]
    target: float
    before: np.ndarray
    after: np.ndarray

    @property
    def step_size(self) -> float:
        """The alpha for which after = before + alpha * (target - before) at the visited state."""
        return (self.after[self.state] - self.before[self.state]) / (self.target - self.before[self.state])

    @property
    def changed_neighbours(self) -> bool:
        return bool(np.count_nonzero(self.after != self.before) > 1)

    @property
    def projected(self) -> bool:
        value = self.after[self.state]
        violated = _violations(self.before, self.state, value)
        return np.allclose(self.after, np.where(violated, value, self.before))


def _hours_ahead(calls: np.ndarray, snapshots: np.ndarray, hours: int) -> int:
    """The k for which `later` was values[hour + k]. It should be 1.

    The values after the last hour never change, and with k = -1 they are those that hour 0 is given.
    """
    first, last = (snapshots[calls[: len(snapshots), 0] == hour] for hour in (0, hours - 1))
    return 1 if (last == last[:1]).all() else -1 if (first == first[:1]).all() else 0


def _updates(calls: np.ndarray, snapshots: np.ndarray, ahead: int = 1) -> Iterator[_Update]:
    """The updates that can be inferred from a recorded run, as `calls.call_with_record` gives it.

    A call of `q_values` shows the values of `ahead` hours later. So two calls at one hour show what a visit
    between them did.
    """
    latest, visits = dict[int, np.ndarray](), dict[int, list[tuple[tuple[int, int], float]]]()
    for (hour, grade, full, target, _), next_values in zip(calls, snapshots, strict=False):
        between = visits.pop(shown := int(hour) + ahead, [])
        if len(between) == 1 and (before := latest.get(shown)) is not None:
            state, aim = between[0]
            if abs(aim - before[state]) > 1e-3:
                yield _Update(shown, state, aim, before, next_values)
        latest[shown] = next_values
        visits.setdefault(int(hour), []).append(((int(grade), int(full)), target))


class _Run(NamedTuple):
    """What the harness recorded of one run of a student's `train`."""

    values: np.ndarray  # (hours + 1, grades, full batteries + 1)
    updates: list[_Update]
    followed: np.ndarray  # (calls,) whether each call of `q_values` was in the state that `sample` gave
    passes_next_hour: bool
    epsilon: float  # as the actions of the last quarter of the run show it

    @property
    def step_size_rises(self) -> bool:
        """Whether the step size more often rises than falls from one visit of a state to the next."""
        latest, balance = dict[object, float](), 0.0
        for update in self.updates:
            before = latest.get((update.hour, update.state), update.step_size)
            balance += np.sign(round(update.step_size - before, 6))
            latest[update.hour, update.state] = update.step_size
        return balance > 0


def _checked_run(answer: list[np.ndarray], problem: Lattice) -> _Run:
    """The recorded run, after checking that it is approximate value iteration by forward passes."""
    (values,) = checked_parts(answer[:1], (problem.hours + 1, *problem.shape))
    calls, snapshots, choices = answer[1:]
    if len(calls) < 2:
        raise BadAnswerError("It makes no pass through the hours: problem.q_values is not called.")
    hours, *_, followed = calls.T
    if np.mean(np.diff(hours) == 1) < 0.4:
        raise BadAnswerError(
            "Its calls of q_values do not go forward through the hours, one state in each. A sweep over all "
            "states is exact dynamic programming, which a large problem does not allow."
        )
    updates = list(_updates(calls, snapshots, ahead := _hours_ahead(calls, snapshots, problem.hours)))
    if not any(update.step_size for update in updates):
        raise BadAnswerError(
            "The values that it passes to q_values do not change from pass to pass. Update values[hour] at "
            "each visit, and pass values[hour + 1]."
        )
    not_greedy, if_all_random = choices[-(len(choices) // 4) :].sum(axis=0)
    return _Run(values, updates, followed, ahead == 1, not_greedy / max(if_all_random, 1))


def _faults(run: _Run) -> list[str]:
    """How a run departs from the pseudocode: in its paths, in its targets, and in its step sizes."""
    steps = np.array([update.step_size for update in run.updates])
    paths = {
        "It seldom goes on from the state that problem.sample gave.": run.followed.mean() <= 0.2,
        "Most of its last actions are not greedy. Is epsilon reversed? Explore when rng.random() < "
        "epsilon, and take the argmax otherwise.": run.epsilon > MAX_EPSILON,
    }
    targets = {
        "`later` must be the next hour's values: pass values[hour + 1] to q_values, and update "
        "values[hour].": (not run.passes_next_hour),
        "A visit should move the state's value towards the largest Q-value, and not past it.": (
            np.mean((steps > -1e-9) & (steps < 1 + 1e-4)) <= 0.95
        ),
    }
    step_sizes = {
        "Each visit overwrites the old value. Blend the two, with the step size.": (steps > 1 - 1e-6).all(),
        "Its steps grow from pass to pass, so the step size is reversed. The new value is (1 - alpha) * "
        "the old one + alpha * the largest Q-value.": run.step_size_rises,
    }
    firsts = (next(filter(checks.get, checks), "") for checks in (paths, targets, step_sizes))
    return [hint for hint in firsts if hint]


def _tuning_advice(run: _Run) -> str:
    if np.mean([update.step_size for update in run.updates]) < 0.4:
        return "Try larger steps, with w of 25 or more."
    return "Try a larger w, and more exploration: start more of the passes in random states."


def _case(problem: Lattice, monotone: bool, number: int = 0) -> tuple[object, ...]:
    return problem, monotone, np.random.default_rng(FIXED_SEED + number)


def _policy_quality(judges: Sequence[Judge], problems: Sequence[Lattice], settings: Settings) -> Question:
    """The question on how much of a myopic policy's gap the trained values close."""
    pairs = list(zip(judges, problems, strict=True))
    zeros = np.zeros((problems[0].hours + 1, *problems[0].shape))
    myopic = [judge.table_policy(problem.greedy(zeros)) for judge, problem in pairs]
    zero_gaps = baseline_gaps(judges, myopic, BASELINE)

    def grade(answers: Answers) -> Credit:
        runs = [*map(_checked_run, answers, problems)]
        agents = [
            judge.table_policy(problem.greedy(run.values))
            for (judge, problem), run in zip(pairs, runs, strict=True)
        ]
        share, feedback = grade_by_gaps(judges, agents, zero_gaps, settings.thresholds["train"], BASELINE)
        if share == 1:
            return share, feedback
        if not any(u.changed_neighbours for u in runs[0].updates) or not all(
            u.projected for u in runs[0].updates
        ):
            return share, [*feedback, "It does not project as it should, so begin with `uses_projection`."]
        return share, feedback + (_faults(runs[0]) or [_tuning_advice(runs[0])])

    cases = [_case(problem, True, i) for i, problem in enumerate(problems)]
    return Question("train", settings.points["train"], "call_with_record", cases, grade)


def _forward_passes(problem: Lattice, points: float) -> Question:
    """The question on whether training follows sampled states and blends values with a step size."""

    def grade(answers: Answers) -> Credit:
        faults = _faults(_checked_run(answers[0], problem))
        return 1 - len(faults) / 3, faults

    return Question("train", points, "call_with_record", [_case(problem, False)], grade, "forward_passes")


def _uses_projection(problem: Lattice, points: float) -> Question:
    """The question on whether training projects when `monotone` is true, and only then."""

    def grade(answers: Answers) -> Credit:
        monotone, plain = (_checked_run(answer, problem).updates for answer in answers)
        if not any(update.changed_neighbours for update in monotone):
            return 0.0, [
                "With monotone=True a visit changes only its own state. Call project, which must work in "
                "place."
            ]
        if not all(update.projected for update in monotone):
            return 0.5, [
                "With monotone=True a visit changes the wrong states. If `project` has full marks, check "
                "that train calls it as project(values[hour], state, value), with the blended value."
            ]
        if any(update.changed_neighbours for update in plain):
            return 0.5, ["With monotone=False a visit should change only its own state."]
        return 1.0, []

    cases = [_case(problem, monotone) for monotone in (True, False)]
    return Question("train", points, "call_with_record", cases, grade, "uses_projection")


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(settings.model, MAX_STATES)
    model = scale_fields(settings.model, **dict.fromkeys(_MONEY, rng.uniform(0.8, 1.25)))
    points = settings.points
    factors = [(1, 1), (0.9, 0.8), (1.1, 1.2), (1.2, 0.9)]
    models = [scale_fields(model, demand=demand, replacement_cost=cost) for demand, cost in factors]
    judges, problems = [*map(Judge, models)], [Lattice(model, settings.budget) for model in models]
    return [
        _stepsize(points["harmonic"], rng),
        _projection(points["project"], rng),
        _policy_quality(judges, problems, settings),
        _forward_passes(problems[0], points["forward_passes"]),
        _uses_projection(problems[0], points["uses_projection"]),
    ]
