"""A student's marks, and the forms in which they are written out."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from ..envs.utils.sheets import csv_bytes


class Result(NamedTuple):
    question: str
    score: float
    points: float
    feedback: list[str]


class Grade(NamedTuple):
    """Attributes:
    name: the submission's, which no other in the class has.
    flags: what a teacher should look into. Students are not shown them.
    student, id: as the file names give them.
    notes: for the student too, on which file was graded and how it loaded.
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
    """With nothing in it that a terminal would obey."""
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
    """One that any system allows. It is added to `taken`, in lower case."""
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
        marks = [graded.score, *(result.score for result in graded.results)]
        about = [graded.student, graded.id, "\n".join(graded.notes)]
        rows.append([graded.name, *marks, "; ".join(graded.flags), feedback, *about])
    return csv_bytes(rows)


def as_gradescope(graded: Grade) -> dict[str, object]:
    """Its `results.json`. Flags are for staff alone."""
    text = {"output_format": "text"}
    tests = [
        {"name": r.question, "score": r.score, "max_score": r.points, "output": "\n".join(r.feedback), **text}
        for r in graded.results
    ]
    flags = [{"name": flag, "status": "failed", "visibility": "hidden"} for flag in graded.flags]
    output = {"output": "\n".join(graded.notes), **text}
    return {"score": graded.score, **output, "tests": tests + flags, "extra_data": {"flags": graded.flags}}
