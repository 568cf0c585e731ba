"""Grading one submission, or a class's."""

import atexit
import pickle
import shutil
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ..envs.errors import unknown
from ..envs.jit.threads import core_count
from ..envs.utils.progress import progress_bar
from .catalog import ASSIGNMENTS, Assignment
from .grades import Grade, Result
from .hand_ins.finding import find_hand_ins, whole
from .hand_ins.records import HandIn
from .hand_ins.staging import Staged, UnclearError, stage
from .originality import COPIED, code_of, likeness, names_the_solver
from .questions import Answers, BadAnswerError, Question
from .supervisor import Limits, Reply, run_submission

SOLVER_FLAG = "imports swapgym's reference solver"
IMPORT_FLAG = "imports the worked solution"
COPY_FLAG = "matches the worked solution"
NOT_GRADED = "not graded"


def find_submissions(paths: Sequence[Path]) -> dict[str, Path | None]:
    """The file to grade, by submission. `find_hand_ins` also gives names, ids, and why there is no file."""
    workspace = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, workspace, ignore_errors=True)
    functions = [name for assignment in ASSIGNMENTS for name in assignment.functions]

    def script(hand_in: HandIn) -> Path | None:
        try:
            staged = stage(hand_in, functions, "", Path(tempfile.mkdtemp(dir=workspace)))
        except UnclearError:
            return None
        return staged.original if staged.original and not hand_in.id else staged.script

    return {hand_in.label: script(hand_in) for hand_in in find_hand_ins(paths, functions, workspace)}


def marked(question: Question, answers: Answers) -> Result:
    try:
        with np.errstate(all="ignore"):
            share, feedback = question.mark(answers)
    except BadAnswerError as error:
        share, feedback = 0.0, [str(error)]
    return Result(question.name, round(share * question.points, 1), question.points, feedback)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def _result(question: Question, reply: Reply) -> Result:
    if "error" in reply:
        return Result(question.name, 0.0, question.points, [_sentence(reply["error"])])
    return marked(
        question, [[np.reshape(values, shape) for shape, values in case] for case in reply["answers"]]
    )


def _short_cuts(assignment: Assignment, staged: Staged) -> dict[str, bool]:
    code = code_of(staged.script, assignment.functions)
    alike = likeness(code, assignment.solution.read_text("utf-8"), assignment.starter)
    return {SOLVER_FLAG: names_the_solver(code), COPY_FLAG: alike >= COPIED}


def _chosen(questions: list[Question], only: Collection[str]) -> list[Question]:
    names = [question.name for question in questions]
    for name in only:
        if name not in names:
            raise unknown("question", name, names)
    return [question for question in questions if not only or question.name in only]


def grade(
    assignment: Assignment,
    submissions: Mapping[str, Path | None] | Sequence[HandIn],
    seed: int,
    limits: Limits,
    workers: int | None = None,
    only: Collection[str] = (),
) -> Iterator[Grade]:
    """In the order of `submissions`. The same seed gives the same instances, and so the same marks.

    `only` names the questions to mark. By default all are.
    """
    if isinstance(submissions, Mapping):
        submissions = [whole(path, name) if path else HandIn(name, ()) for name, path in submissions.items()]
    questions, stop = _chosen(assignment.questions(seed), only), threading.Event()
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as workspace,
        ThreadPoolExecutor(workers or core_count()) as pool,
        progress_bar("Grading", len(submissions), "submission") as bar,
    ):
        tasks = Path(workspace, "tasks")
        tasks.write_bytes(
            pickle.dumps([(question.function, question.how, question.cases) for question in questions])
        )

        def run(hand_in: HandIn, folder: Path) -> tuple[list[Reply], list[str], list[str]]:
            """The replies, flags and notes."""
            try:
                staged = stage(hand_in, assignment.functions, assignment.starter, folder)
                found = _short_cuts(assignment, staged)
            except (UnclearError, OSError, RecursionError) as error:
                reason = f"{NOT_GRADED}: {error}"
                return [Reply(error=NOT_GRADED)] * len(questions), [reason], [_sentence(reason)]
            script = staged.script
            replies = run_submission(
                script, tasks, len(questions), limits, stop, script.parent, staged.from_notebook
            )
            found[SOLVER_FLAG] |= any(reply.get("solver") for reply in replies)
            found[IMPORT_FLAG] = any(reply.get("solution") for reply in replies)
            loading = dict.fromkeys(note for reply in replies for note in reply.get("notes", []))
            return replies, [*staged.flags, *filter(found.get, found)], [*staged.notes, *loading]

        def one(hand_in: HandIn) -> Grade:
            with tempfile.TemporaryDirectory(dir=workspace, ignore_cleanup_errors=True) as folder:
                replies, flags, notes = run(hand_in, Path(folder).resolve())
            results = list(map(_result, questions, replies))
            bar.update()
            flags, notes = [*hand_in.flags, *flags], [*hand_in.notes, *notes]
            return Grade(hand_in.label, results, flags, hand_in.name, hand_in.id, notes)

        try:
            yield from pool.map(one, submissions)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
