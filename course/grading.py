"""Grading one submission, or a class's."""

import ast
import pickle
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..envs.errors import SwapGymError
from ..envs.jit.threads import core_count
from ..envs.utils.progress import progress_bar
from ..envs.utils.sheets import csv_bytes
from ..envs.utils.text import decode_text
from .catalog import Assignment
from .questions import BadAnswerError, Question
from .supervisor import Limits, Reply, run_submission

SOLVER_FLAG = "imports swapgym's reference solver"
_SOLVER_NAMES = {"solve", "adp", "agents", "solutions", "marking"}
_MAX_SOURCE_BYTES = 5_000_000


class Result(NamedTuple):
    question: str
    score: float
    points: float
    feedback: list[str]


class Grade(NamedTuple):
    name: str
    results: list[Result]
    flags: list[str]

    @property
    def score(self) -> float:
        return round(sum(result.score for result in self.results), 1)


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__")))


def _code_in(path: Path) -> Path | None:
    if not path.is_dir():
        return path if path.suffix.lower() == ".py" else None
    scripts = [found for found in sorted(path.rglob("*.py")) if not found.name.startswith(".")]
    named = [found for found in scripts if found.name.lower() == "submission.py"] or scripts
    return named[0] if len(named) == 1 else None


def find_submissions(paths: Sequence[Path]) -> dict[str, Path | None]:
    """By name. In a class's folder each script, notebook, archive or subfolder counts, so none is missed."""
    entries: list[Path] = []
    for path in paths:
        if path.is_dir() and not (path / "submission.py").is_file():
            suffixes = (".py", ".ipynb", ".zip")
            entries += [
                entry for entry in _visible(path) if entry.is_dir() or entry.suffix.lower() in suffixes
            ]
        else:
            entries.append(path)
    if not entries:
        raise SwapGymError(f"there is no submission in {', '.join(map(str, paths))}")
    names = [entry.resolve().name for entry in entries]
    unique = len(set(names)) == len(names)
    return {
        name if unique else str(entry): _code_in(entry) for name, entry in zip(names, entries, strict=True)
    }


def _names_the_solver(path: Path) -> bool:
    try:
        nodes = list(ast.walk(ast.parse(decode_text(path.read_bytes()))))
    except (SyntaxError, ValueError, RecursionError):
        return False
    imported = [alias for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    ours = {alias.asname or "swapgym" for alias in imported if alias.name.split(".")[0] == "swapgym"}
    used = [alias.name for alias in imported]
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            used += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in ours:
            used.append(f"swapgym.{node.attr}")
    return any(name.startswith("swapgym.") and _SOLVER_NAMES & set(name.split(".")) for name in used)


def _result(question: Question, reply: Reply) -> Result:
    if "error" in reply:
        share, feedback = 0.0, [f"{reply['error'][0].upper()}{reply['error'][1:]}."]
    else:
        answers = [[np.reshape(values, shape) for shape, values in case] for case in reply["answers"]]
        try:
            with np.errstate(all="ignore"):
                share, feedback = question.mark(answers)
        except BadAnswerError as error:
            share, feedback = 0.0, [str(error)]
    return Result(question.function, round(share * question.points, 1), question.points, feedback)


def grade(
    assignment: Assignment,
    submissions: dict[str, Path | None],
    seed: int,
    limits: Limits,
    workers: int | None = None,
) -> Iterator[Grade]:
    """In the order of `submissions`. The same seed gives the same instances, and so the same marks."""
    questions, stop = assignment.questions(seed), threading.Event()
    with (
        tempfile.TemporaryDirectory() as folder,
        ThreadPoolExecutor(workers or core_count()) as pool,
        progress_bar("Grading", len(submissions), "submission") as bar,
    ):
        tasks = Path(folder, "tasks")
        tasks.write_bytes(
            pickle.dumps([(question.function, question.how, question.cases) for question in questions])
        )

        def one(name: str, path: Path | None) -> Grade:
            if path is None or not path.is_file() or path.stat().st_size > _MAX_SOURCE_BYTES:
                refusal = Reply(error="hand in one Python file of at most 5 MB, named submission.py")
                replies = [refusal] * len(questions)
                flagged = False
            else:
                replies = run_submission(path, tasks, len(questions), limits, stop)
                flagged = any(reply.get("solver") for reply in replies) or _names_the_solver(path)
            return Grade(name, list(map(_result, questions, replies)), [SOLVER_FLAG] if flagged else [])

        try:
            for graded in pool.map(one, submissions, submissions.values()):
                bar.update()
                yield graded
        finally:
            stop.set()


def as_csv(grades: Sequence[Grade]) -> bytes:
    rows: list[list[str | float]] = [
        ["submission", "score", *(r.question for r in grades[0].results), "flags", "feedback"]
    ]
    for graded in grades:
        feedback = "\n".join(f"{r.question}: {line}" for r in graded.results for line in r.feedback)
        rows.append(
            [graded.name, graded.score, *(r.score for r in graded.results), "; ".join(graded.flags), feedback]
        )
    return csv_bytes(rows)


def as_gradescope(graded: Grade) -> dict[str, object]:
    """Its `results.json`. Flags are for staff alone."""
    text = {"output_format": "text"}
    tests = [
        {"name": r.question, "score": r.score, "max_score": r.points, "output": "\n".join(r.feedback), **text}
        for r in graded.results
    ]
    flags = [{"name": flag, "status": "failed", "visibility": "hidden"} for flag in graded.flags]
    return {"score": graded.score, "tests": tests + flags, "extra_data": {"flags": graded.flags}}
