"""Grading the submissions of one student or of a class."""

import atexit
import pickle
import shutil
import tempfile
import threading
import tomllib
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from swapgym.envs.errors import SwapGymError, unknown
from swapgym.envs.jit.threads import core_count
from swapgym.envs.utils.progress import progress_bar

from ..catalog import ASSIGNMENTS, Assignment, has_solutions
from ..harness.supervisor import Limits, Reply, run_submission
from ..questions import Answers, BadAnswerError, Question
from ..student_code import bound_names, lesson_settings, read_code
from ..submissions.finding import as_submission, discover_submissions
from ..submissions.records import Submission
from ..submissions.staging import Staged, UngradableError, stage
from .grades import NOT_GRADED, Grade, Result
from .originality import COPY_THRESHOLD, graded_code, similarity, uses_solver

SOLVER_FLAG = "imports swapgym's reference solver"
IMPORT_FLAG = "imports the worked solution"
COPY_FLAG = "matches the worked solution"
SETTINGS_FLAG = "its notebook has other settings than those it is graded with"
NOTHING_FLAG = f"{NOT_GRADED}: its code has none of the marked functions"
BROKEN_FLAG = f"{NOT_GRADED}: its code does not load; the feedback has the error"
_MARKED_SETTINGS = ("scenario", "points", "thresholds", "budget")


def files_to_grade(paths: Sequence[Path]) -> dict[str, Path | None]:
    """The file to grade, by submission. `discover_submissions` also gives students' names and ids."""
    workspace = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, workspace, ignore_errors=True)
    functions = [name for assignment in ASSIGNMENTS for name in assignment.functions]

    def script(submission: Submission) -> Path | None:
        try:
            staged = stage(submission, functions, "", Path(tempfile.mkdtemp(dir=workspace)))
        except UngradableError:
            return None
        return staged.original if staged.original and not submission.id else staged.script

    return {found.label: script(found) for found in discover_submissions(paths, functions, workspace)}


def grade_question(question: Question, answers: Answers) -> Result:
    """Grade the answers to one question. An answer of the wrong form scores 0."""
    try:
        with np.errstate(all="ignore"):
            share, feedback = question.grade(answers)
    except BadAnswerError as error:
        share, feedback = 0.0, [str(error)]
    return Result(question.name, round(share * question.points, 1), question.points, feedback)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def _result(question: Question, reply: Reply) -> Result:
    if "error" in reply:
        return Result(question.name, 0.0, question.points, [_sentence(reply["error"])])
    answers = [[np.reshape(values, shape) for shape, values in case] for case in reply["answers"]]
    return grade_question(question, answers)


def _shortcut_flags(assignment: Assignment, staged: Staged) -> dict[str, bool]:
    """Whether the code uses the reference solver, and whether it copies the worked solution, by flag."""
    code = graded_code(staged.script, assignment.functions)
    overlap = similarity(code, assignment.worked_solution, assignment.starter) if has_solutions() else 0
    return {SOLVER_FLAG: uses_solver(code), COPY_FLAG: overlap >= COPY_THRESHOLD}


def _with_causes(results: list[Result], questions: list[Question], script: Path) -> list[Result]:
    """The results, with a pointer wherever a function calls an earlier one that has lost marks too."""
    explained, faulty = [], list[str]()
    for result, question in zip(results, questions, strict=True):
        if result.score < result.points:
            code = graded_code(script, [question.function]) if faulty else []
            used = set[str]().union(*map(bound_names, code)) - {question.function}
            if cause := next(filter(used.__contains__, faulty), None):
                pointer = (
                    f"It calls `{cause}`, which is not right yet. Fix that first: it may be the only fault."
                )
                result = result._replace(feedback=[pointer, *result.feedback])
            faulty.append(question.function)
        explained.append(result)
    return explained


def _select_questions(assignment: Assignment, seed: int, only: Collection[str]) -> list[Question]:
    points = assignment.settings.points
    for name in only:
        if name not in points:
            raise unknown("question", name, list(points))
        if not points[name]:
            raise SwapGymError(f"{name} has no points; give it some under [points] in a file of settings")
    return [question for question in assignment.questions(seed) if not only or question.name in only]


class _Grader:
    """Grades submissions on one list of questions. Several threads may share it."""

    def __init__(
        self, assignment: Assignment, questions: list[Question], limits: Limits, workspace: Path
    ) -> None:
        self._assignment, self._questions, self._limits = assignment, questions, limits
        self._workspace, self._tasks = workspace, workspace / "tasks"
        self._tasks.write_bytes(pickle.dumps([(q.function, q.caller, q.cases) for q in questions]))
        self._settings = tomllib.loads(assignment.settings_text(brief=True))
        self._scoring_lock = threading.Lock()  # all submissions share the questions' solvers
        self.stop = threading.Event()

    def _run(self, submission: Submission, folder: Path) -> tuple[list[Result], list[str], list[str]]:
        """Stage and run one submission in `folder`. Return its results, flags and notes."""
        assignment, questions = self._assignment, self._questions
        staged = stage(submission, assignment.functions, assignment.starter, folder)
        script, raised = staged.script, _shortcut_flags(assignment, staged)
        handed_out = lesson_settings(read_code(script))
        if (name := handed_out.get("assignment", assignment.name)) != assignment.name:
            raise UngradableError(f"it is the notebook of {name!s:.40}, and not of {assignment.name}")
        raised[SETTINGS_FLAG] = bool(handed_out) and any(
            handed_out.get(key) != self._settings.get(key) for key in _MARKED_SETTINGS
        )
        replies = run_submission(
            script, self._tasks, len(questions), self._limits, self.stop, folder, staged.from_notebook
        )
        raised[SOLVER_FLAG] |= any(reply.get("solver") for reply in replies)
        raised[IMPORT_FLAG] = any(reply.get("solution") for reply in replies)
        if replies[0].get("empty", False) and not raised[IMPORT_FLAG]:
            raised[BROKEN_FLAG if replies[0].get("broken") else NOTHING_FLAG] = True
        loading = dict.fromkeys(note for reply in replies for note in reply.get("notes", []))
        with self._scoring_lock:
            results = list(map(_result, questions, replies))
        results = _with_causes(results, questions, script)
        return results, [*staged.flags, *filter(raised.get, raised)], [*staged.notes, *loading]

    def grade(self, submission: Submission) -> Grade:
        with tempfile.TemporaryDirectory(dir=self._workspace, ignore_cleanup_errors=True) as folder:
            try:
                results, flags, notes = self._run(submission, Path(folder).resolve())
            except Exception as error:  # one bad submission must not stop the class's grading
                crash = f"the grader failed with {error!r:.200}"
                flags = [f"{NOT_GRADED}: {error if isinstance(error, UngradableError) else crash}"]
                results = [_result(question, Reply(error=NOT_GRADED)) for question in self._questions]
                notes = [_sentence(flags[0])]
        flags, notes = [*submission.flags, *flags], [*submission.notes, *notes]
        return Grade(submission.label, results, flags, submission.name, submission.id, notes)


def grade(
    assignment: Assignment,
    submissions: Mapping[str, Path | None] | Sequence[Submission],
    seed: int,
    limits: Limits,
    workers: int | None = None,
    only: Collection[str] = (),
) -> Iterator[Grade]:
    """Yield a grade for each submission, in order. The same seed gives the same problems and grades.

    `only` names the questions to grade. By default all are graded.
    """
    if isinstance(submissions, Mapping):
        submissions = [
            as_submission(path, name) if path else Submission(name, ()) for name, path in submissions.items()
        ]
    questions = _select_questions(assignment, seed, only)
    if len(submissions) > 1 and not has_solutions():
        warnings.warn(
            "the students' edition of swapgym cannot flag copies of a worked solution", stacklevel=2
        )
    is_long = len(submissions) > 1 or limits.seconds > 100
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as workspace,
        ThreadPoolExecutor(workers or core_count()) as pool,
        progress_bar("Grading", len(submissions), "submission", show=is_long) as bar,
    ):
        grader = _Grader(assignment, questions, limits, Path(workspace))
        try:
            for graded in pool.map(grader.grade, submissions):
                bar.update()
                yield graded
        finally:
            grader.stop.set()
            pool.shutdown(cancel_futures=True)
