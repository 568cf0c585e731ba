"""A student's grade, and the forms in which it is written out: text, CSV and Gradescope's JSON."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from swapgym.envs.utils.csv_export import csv_bytes

NOT_GRADED = "not graded"  # how the flag of a submission that could not be run begins


class Result(NamedTuple):
    """The score and the feedback for one question."""

    question: str
    score: float
    points: float
    feedback: list[str]


class Grade(NamedTuple):
    """The grade of one submission.

    Attributes:
        name: the submission's label, which is unique in the class.
        flags: what a teacher should look into. Students are not shown them.
        student, id: the student's name and id, as the file names give them.
        notes: which file was graded and how it loaded. Students see these too.
    """

    name: str
    results: list[Result]
    flags: list[str]
    student: str = ""
    id: str = ""
    notes: Sequence[str] = ()

    @property
    def score(self) -> float:
        return round(sum(result.score for result in self.results), 1)

    @property
    def points(self) -> float:
        return sum(result.points for result in self.results)


def _wrapped(text: str, indent: int) -> str:
    """The text wrapped and indented, without control characters that a terminal would obey."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(plain, 100, initial_indent=" " * indent, subsequent_indent=" " * (indent + 2))


def as_text(graded: Grade, with_flags: bool = False) -> str:
    flags = "".join(f" ({flag})" for flag in graded.flags) if with_flags else ""
    lines = [_wrapped(f"{graded.name}: {graded.score:g} of {graded.points:g}{flags}", 0)]
    lines += [_wrapped(note, 2) for note in graded.notes]
    for result in graded.results:
        lines.append(f"  {result.question}: {result.score:g} of {result.points:g}")
        lines += [_wrapped(line, 4) for line in result.feedback]
    return "\n".join(lines) + "\n"


def feedback_file_name(graded: Grade, taken: set[str]) -> str:
    """An unused name for a feedback file that any system allows. It is added to `taken`, in lower case."""
    stem = re.sub(r"[^\w @().-]+", "_", graded.name).strip(". ").encode()[-200:].decode(errors="ignore")
    name, number = f"{stem or '_'}.txt", 1
    while name.lower() in taken:
        name = f"{stem} ({(number := number + 1)}).txt"
    taken.add(name.lower())
    return name


def as_csv(grades: Sequence[Grade]) -> bytes:
    questions = [result.question for result in grades[0].results]
    rows: list[list[object]] = [
        ["submission", "score", *questions, "flags", "feedback", "name", "id", "notes"]
    ]
    for graded in grades:
        feedback = "\n".join(f"{r.question}: {line}" for r in graded.results for line in r.feedback)
        scores = [graded.score, *(result.score for result in graded.results)]
        about = [graded.student, graded.id, "\n".join(graded.notes)]
        rows.append([graded.name, *scores, "; ".join(graded.flags), feedback, *about])
    return csv_bytes(rows)


def as_gradescope(graded: Grade) -> dict[str, object]:
    """The grade as the contents of Gradescope's `results.json`.

    Flags reach staff through `extra_data` and the grader's printed output. A hidden test would hide the
    student's total, and so give the flag away.
    """
    text = {"output_format": "text"}
    tests = [
        {"name": r.question, "score": r.score, "max_score": r.points, "output": "\n".join(r.feedback), **text}
        for r in graded.results
    ]
    output = {"output": "\n".join(graded.notes), **text, "stdout_visibility": "hidden"}
    return {"score": graded.score, **output, "tests": tests, "extra_data": {"flags": graded.flags}}
