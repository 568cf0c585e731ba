"""What a question is, and grading one against expected answers."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Answers = list[list[np.ndarray]]  # by case, each part of what the function returned
Credit = tuple[float, list[str]]  # the share of the points, and feedback
_PART_RIGHT, _ONE_SLIP = 0.8, 0.4  # of a question's points
HARD_CODED = (
    "It gives the same answer to different problems. Compute it from the arguments; do not hard-code it."
)
RIGHT = ""  # the key of the right answer, among the hints of the typical mistakes
_NOT_FINITE = (
    "Its answer holds NaN or infinity. Look for 0 / 0, for an overflow in exp, and for a step size so "
    "large that learning diverges."
)


class BadAnswerError(Exception):
    """An answer of the wrong form, which earns nothing."""


class Question(NamedTuple):
    """One graded item: the student's function, the cases to call it on, and how to grade its answers."""

    function: str
    points: float
    caller: str  # the name of the function in `harness.calls` that calls the student's function
    cases: Sequence[tuple[object, ...]]
    grade: Callable[[Answers], Credit]
    title: str = ""  # where it is not the function's first question

    @property
    def name(self) -> str:
        return self.title or self.function


def checked_parts(
    answer: list[np.ndarray], *shapes: tuple[int, ...], finite: bool = True
) -> list[np.ndarray]:
    """One case's answer, after checking that its parts have these shapes, and that they are finite."""
    if [part.shape for part in answer] != list(shapes):
        wanted, found = (
            " and ".join(f"an array of shape {shape}" if shape else "a number" for shape in listed)
            or "nothing"
            for listed in (shapes, [part.shape for part in answer][:4])
        )
        raise BadAnswerError(f"It should return {wanted}, and it returned {found}.")
    if finite and not all(np.isfinite(part).all() for part in answer):
        raise BadAnswerError(_NOT_FINITE)
    return answer


def grade_answers(
    found: Sequence[np.ndarray],
    expected: Sequence[ArrayLike],
    mistakes: Mapping[str, Sequence[ArrayLike]],
    tolerance: float = 1e-6,
    weight: float = 1,
    advice: str = "",
) -> Credit:
    """The credit for answers that should equal `expected`.

    All cases right earn 1. Otherwise the credit is 0.8 * (share of right cases), or at least 0.4 if one
    typical mistake explains all the wrong cases. `mistakes` maps the hint for each such mistake to its
    answers.

    Args:
        weight: the share of the question's points that the credit stands for. With 0, the feedback promises
            no partial marks.
        advice: the feedback where no typical mistake fits.
    """

    def agree(answers: Sequence[ArrayLike]) -> np.ndarray:
        pairs = zip(found, answers, strict=True)
        return np.array(
            [a.shape == np.shape(b) and np.allclose(a, b, 1e-12, tolerance, equal_nan=True) for a, b in pairs]
        )

    correct = agree(expected)
    if correct.all():
        return 1.0, []
    mistakes = {
        **mistakes,
        "The sign is wrong: its answer is minus the right one.": [-np.asarray(r) for r in expected],
    }
    hints = [hint for hint, answers in mistakes.items() if agree(answers)[~correct].all()]
    case = int(correct.argmin())
    at = np.unravel_index(np.abs(found[case] - expected[case]).argmax(), found[case].shape)
    place = f" at {[int(i) for i in at]}" if at else ""
    example = f"one gives {found[case][at]:.6g}{place} instead of {np.asarray(expected[case])[at]:.6g}"
    summary = f"{correct.sum()} of {len(correct)} cases are right; {example}."
    finite = all(np.isfinite(part).all() for part in found)
    if not hints and finite and found[0].any() and agree([found[0]] * len(found)).all():
        return float(correct.mean()) if len(correct) <= 3 else 0.0, [summary, HARD_CODED]
    if hints and correct.mean() * _PART_RIGHT < _ONE_SLIP:
        earns = f"One typical slip explains that, which earns {weight * _ONE_SLIP:.0%} of the task's points."
        return _ONE_SLIP, [summary, *hints, *([earns] if weight else [])]
    if not hints and not any(part.any() for part in found):
        hints.append("It returns only zeros. Is it written yet, and does it return what it computes?")
    elif not hints and (advice or not finite):
        hints.append(advice if finite else _NOT_FINITE)
    if correct.any() and weight:
        hints.append(f"While any case is wrong, each right case counts for {_PART_RIGHT:.0%}.")
    return float(correct.mean()) * _PART_RIGHT, [summary, *hints]


def case_question(
    function: str,
    points: float,
    caller: str,
    cases: Sequence[tuple[object, ...]],
    expected: Sequence[ArrayLike],
    mistakes: Mapping[str, Sequence[ArrayLike]],
    advice: str = "",
) -> Question:
    """A question whose function must return the `expected` array for each case."""

    def grade(answers: Answers) -> Credit:
        pairs = zip(answers, expected, strict=True)
        found = [checked_parts(answer, np.shape(wanted), finite=False)[0] for answer, wanted in pairs]
        return grade_answers(found, expected, mistakes, advice=advice)

    return Question(function, points, caller, cases, grade)


def variant_question(
    function: str,
    points: float,
    cases: Sequence[tuple[object, ...]],
    variants: Callable[..., Mapping[str, ArrayLike]],
    advice: str = "Try it on the example that the lesson works by hand.",
) -> Question:
    """A `case_question` whose answers come from `variants(*case)`: under `RIGHT`, and under each hint."""
    with np.errstate(all="ignore"):  # some mistakes overflow
        answers = [variants(*case) for case in cases]
    by_hint = {hint: [answer[hint] for answer in answers] for hint in answers[0]}
    return case_question(function, points, "call", cases, by_hint.pop(RIGHT), by_hint, advice)


def credit_for_closing(ours: ArrayLike, theirs: ArrayLike, threshold: float) -> tuple[float, float]:
    """The credit for gaps or errors `ours` against a baseline's, and the share that they close.

    closed = mean over problems of max(1 - ours / theirs, 0)
    credit = min(closed / threshold, 1)
    """
    closed = float(np.mean((1 - np.divide(ours, theirs)).clip(min=0)))
    return min(closed / threshold, 1.0), closed
