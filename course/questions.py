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


def checked_parts(answer: list[np.ndarray], *shapes: tuple[int, ...]) -> list[np.ndarray]:
    """One case's answer, after checking that its parts are finite and have these shapes."""
    if [part.shape for part in answer] != list(shapes):
        wanted, found = (
            " and ".join(f"an array of shape {shape}" if shape else "a number" for shape in listed)
            or "nothing"
            for listed in (shapes, [part.shape for part in answer][:4])
        )
        raise BadAnswerError(f"It should return {wanted}, and it returned {found}.")
    if not all(np.isfinite(part).all() for part in answer):
        raise BadAnswerError("Its answer holds NaN or infinity.")
    return answer


def grade_answers(
    found: Sequence[np.ndarray],
    expected: Sequence[ArrayLike],
    mistakes: Mapping[str, Sequence[ArrayLike]],
    tolerance: float = 1e-6,
) -> Credit:
    """The credit for answers that should equal `expected`.

    All cases right earn 1. Otherwise the credit is 0.8 * (share of right cases), or at least 0.4 if one
    typical mistake explains all the wrong cases. `mistakes` maps the hint for each such mistake to its
    answers.
    """

    def agree(answers: Sequence[ArrayLike]) -> np.ndarray:
        pairs = zip(found, answers, strict=True)
        return np.array(
            [a.shape == np.shape(b) and np.allclose(a, b, rtol=0, atol=tolerance) for a, b in pairs]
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
    if found[0].any() and agree([found[0]] * len(found)).all():
        return float(correct.mean()) if len(correct) <= 3 else 0.0, [summary, HARD_CODED]
    if hints and correct.mean() * _PART_RIGHT < _ONE_SLIP:
        return _ONE_SLIP, [summary, *hints, f"One typical slip explains that, which earns {_ONE_SLIP:.0%}."]
    if correct.any():
        hints.append(f"Unless all are right, the right ones earn {_PART_RIGHT:.0%} of their share.")
    return float(correct.mean()) * _PART_RIGHT, [summary, *hints]


def case_question(
    function: str,
    points: float,
    caller: str,
    cases: Sequence[tuple[object, ...]],
    expected: Sequence[ArrayLike],
    mistakes: Mapping[str, Sequence[ArrayLike]],
) -> Question:
    """A question whose function must return the `expected` array for each case."""

    def grade(answers: Answers) -> Credit:
        pairs = zip(answers, expected, strict=True)
        found = [checked_parts(answer, np.shape(wanted))[0] for answer, wanted in pairs]
        return grade_answers(found, expected, mistakes)

    return Question(function, points, caller, cases, grade)
