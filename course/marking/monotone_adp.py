"""Assignment 4."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...envs.sairp.model import SairpModel
from ..problems import Lattice
from ..questions import Answers, BadAnswerError, Judge, Mark, Question, by_cases, by_gaps, parts, rival_gaps
from ..settings import Settings
from . import FIXED_SEED, check_fits, scaled

ITERATIONS = 600
MAX_STATES = 10_000
RIVAL = "a policy that ignores the future"
_MONEY = ("swap_revenue", "replacement_cost", "charge_cost", "discharge_revenue")


@cache
def defaults() -> Settings:
    # Short, so that values spread back to the first hour, and with fast wear, so that replacing matters.
    model = SairpModel.from_scenario("tiny", horizon=8, demand=2, degradation=0.12, replacement_cost=2)
    points = {"harmonic": 10, "project": 25, "train": 20, "forward_passes": 25, "uses_projection": 20}
    return Settings(model, points, {"train": 0.8}, ITERATIONS)


def _sides(shape: tuple[int, ...], state: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The states that are at least as high in both entries, and those that are at most as high."""
    grades, fulls = np.indices(shape)
    return (grades >= state[0]) & (fulls >= state[1]), (grades <= state[0]) & (fulls <= state[1])


def _passed(values: np.ndarray, state: Sequence[int], value: float) -> np.ndarray:
    """The states that the projection sets to `value`."""
    above, below = _sides(values.shape, state)
    return (above & (values < value)) | (below & (values > value))


def _projection(points: float, rng: np.random.Generator) -> Question:
    cases, answers, fixed = [], [], np.random.default_rng(FIXED_SEED)
    for case in range(20):
        state, (factor, offset) = tuple(fixed.integers(1, (4, 3)).tolist()), rng.uniform(0.5, 2, 2)
        values = factor * fixed.random((5, 4)).cumsum(axis=0).cumsum(axis=1) + offset
        value = values[state] + (-1) ** case * factor * fixed.uniform(2, 4)
        cases.append((values, state, value))
        (above, below), passed = _sides(values.shape, state), _passed(values, state, value)
        grades, fulls = np.indices(values.shape)
        in_line = (grades == state[0]) | (fulls == state[1])
        own = above & below
        off_by_one = [(passed & ~(side & in_line)) | own for side in (below, above)]
        changed = (passed, (passed & above) | own, passed & in_line, *off_by_one)
        answers.append([np.where(cells, value, values) for cells in changed])
    right, *wrong = np.swapaxes(answers, 0, 1)
    hints = (
        "It only raises values. States below must come down to the new value too.",
        "It changes only the state's row and column. The whole rectangle above, and below, counts.",
        "It leaves out the state's own row and column when it lowers. A slice [:g] stops before g.",
        "It leaves out the state's own row and column when it raises. They count as at least as high.",
    )
    return by_cases("project", points, "call_in_place", cases, right, dict(zip(hints, wrong, strict=True)))


def _stepsize(points: float, rng: np.random.Generator) -> Question:
    cases = [(int(rng.integers(2, 50)), float(rng.uniform(2, 30))) for _ in range(10)]
    mistakes = {"Iterations count from 1, and the first step size is 1.": [w / (w + n) for n, w in cases]}
    return by_cases("harmonic", points, "call", cases, [w / (w + n - 1) for n, w in cases], mistakes)


class _Update(NamedTuple):
    """What one visit did to its hour's values."""

    state: tuple[int, int]
    target: float
    before: np.ndarray
    after: np.ndarray

    @property
    def step_size(self) -> float:
        return (self.after[self.state] - self.before[self.state]) / (self.target - self.before[self.state])

    @property
    def spread(self) -> bool:
        return bool(np.count_nonzero(self.after != self.before) > 1)

    @property
    def projected(self) -> bool:
        value = self.after[self.state]
        return np.allclose(self.after, np.where(_passed(self.before, self.state, value), value, self.before))


def _updates(calls: np.ndarray, laters: np.ndarray) -> Iterator[_Update]:
    """A call shows the next hour's values. So two calls at an hour show what a visit between them did."""
    shown, visits = dict[int, np.ndarray](), dict[int, list[tuple[tuple[int, int], float]]]()
    for (hour, grade, full, target, _), later in zip(calls, laters, strict=False):
        between = visits.pop(int(hour) + 1, [])
        if len(between) == 1 and (before := shown.get(int(hour) + 1)) is not None:
            state, aim = between[0]
            if abs(aim - before[state]) > 1e-3:
                yield _Update(state, aim, before, later)
        shown[int(hour) + 1] = later
        visits.setdefault(int(hour), []).append(((int(grade), int(full)), target))


def _checked_run(answer: list[np.ndarray], problem: Lattice) -> tuple[np.ndarray, list[_Update]]:
    """The values and the updates, once the run is known to be approximate value iteration."""
    (values,), calls, laters = parts(answer[:1], (problem.hours + 1, *problem.shape)), *answer[1:]
    if len(calls) < 2:
        raise BadAnswerError("It makes no pass through the hours: problem.q_values is not called.")
    if np.mean(np.diff(calls[:, 0]) == 1) < 0.4:
        raise BadAnswerError(
            "Its calls of q_values do not go forward through the hours, one state in each. A sweep over all "
            "states is exact dynamic programming, which a large problem does not allow."
        )
    updates = list(_updates(calls, laters))
    if not any(update.step_size for update in updates):
        raise BadAnswerError(
            "The values that it passes to q_values do not change from pass to pass. Update values[hour] at "
            "each visit, and pass values[hour + 1]."
        )
    return values, updates


def _case(problem: Lattice, monotone: bool, number: int = 0) -> tuple[object, ...]:
    return problem, monotone, np.random.default_rng(FIXED_SEED + number)


def _result(judges: Sequence[Judge], problems: Sequence[Lattice], settings: Settings) -> Question:
    pairs, nothing = (
        list(zip(judges, problems, strict=True)),
        np.zeros((problems[0].hours + 1, *problems[0].shape)),
    )
    zero = rival_gaps(judges, (judge.table(problem.greedy(nothing)) for judge, problem in pairs), RIVAL)

    def mark(answers: Answers) -> Mark:
        agents = [
            judge.table(problem.greedy(_checked_run(answer, problem)[0]))
            for (judge, problem), answer in zip(pairs, answers, strict=True)
        ]
        share, feedback = by_gaps(judges, agents, zero, settings.thresholds["train"], RIVAL)
        advice = "Try larger steps, with w of 25 or more, and start the passes in random states."
        return share, [*feedback, advice] if share < 1 else feedback

    cases = [_case(problem, True, i) for i, problem in enumerate(problems)]
    return Question("train", settings.points["train"], "call_with_record", cases, mark)


def _forward_passes(problem: Lattice, points: float) -> Question:
    def mark(answers: Answers) -> Mark:
        steps = np.array([update.step_size for update in _checked_run(answers[0], problem)[1]])
        checks = {
            "It seldom goes on from the state that problem.sample gave.": answers[0][1][:, 4].mean() > 0.2,
            "A visit should move the state's value towards the largest Q-value, and not past it.": (
                np.mean((steps > 0) & (steps < 1 + 1e-4)) > 0.95
            ),
            "Each visit overwrites the old value. Blend the two, with the step size.": (
                steps < 1 - 1e-6
            ).any(),
        }
        return float(np.mean([*checks.values()])), [hint for hint, passed in checks.items() if not passed]

    return Question("train", points, "call_with_record", [_case(problem, False)], mark, "forward_passes")


def _uses_projection(problem: Lattice, points: float) -> Question:
    def mark(answers: Answers) -> Mark:
        monotone, plain = (_checked_run(answer, problem)[1] for answer in answers)
        if not any(update.spread for update in monotone):
            return 0.0, ["With monotone=True a visit changes only its own state. Call project."]
        if not all(update.projected for update in monotone):
            return 0.5, ["With monotone=True a visit changes the wrong states. Get `project` right first."]
        if any(update.spread for update in plain):
            return 0.5, ["With monotone=False a visit should change only its own state."]
        return 1.0, []

    cases = [_case(problem, monotone) for monotone in (True, False)]
    return Question("train", points, "call_with_record", cases, mark, "uses_projection")


def questions(seed: int, settings: Settings | None = None) -> list[Question]:
    settings, rng = settings or defaults(), np.random.default_rng(seed)
    check_fits(settings.model, MAX_STATES)
    model, points = scaled(settings.model, **dict.fromkeys(_MONEY, rng.uniform(0.8, 1.25))), settings.points
    factors = [(1, 1), (0.9, 0.8), (1.1, 1.2), (1.2, 0.9)]
    models = [scaled(model, demand=demand, replacement_cost=cost) for demand, cost in factors]
    judges, problems = [*map(Judge, models)], [Lattice(model, settings.budget) for model in models]
    return [
        _stepsize(points["harmonic"], rng),
        _projection(points["project"], rng),
        _result(judges, problems, settings),
        _forward_passes(problems[0], points["forward_passes"]),
        _uses_projection(problems[0], points["uses_projection"]),
    ]
