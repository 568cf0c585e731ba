"""`swapgym grade`: grades submissions, and writes the feedback and the marks."""

import json
import math
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from swapgym.course.catalog import Assignment, assignment_named
from swapgym.course.grader.grades import Grade, as_csv, as_gradescope, as_text, feedback_file_name
from swapgym.course.settings import FILE_NAME
from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.files import atomic_write

from .options import check_output, echo_json, json_option, output_file, output_folder
from .tables import print_table

if TYPE_CHECKING:
    from swapgym.course.grader.rosters import Roster


def _write(path: Path, content: bytes) -> None:
    with atomic_write(path) as file:
        file.write(content)


def _with_feedback_files(grades: Iterable[Grade], folder: Path) -> Iterator[Grade]:
    """Pass the grades on, and write each student's feedback file as soon as the grade arrives."""
    taken: set[str] = set()
    for graded in grades:
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder / feedback_file_name(graded, taken), as_text(graded).encode())
        yield graded


def _warn_of_other_settings(assignment: Assignment, paths: Sequence[Path]) -> None:
    """Warn if a built-in assignment is named, though a file of other settings lies beside the submission."""
    file = (paths[0] if paths[0].is_dir() else paths[0].parent) / FILE_NAME
    if assignment.changes is None and file.is_file():
        try:
            if assignment_named(file).settings_text(with_seed=False) != assignment.settings_text():
                warnings.warn(f"{file} has other settings; to use them, name that file", stacklevel=1)
        except SwapGymError as error:
            warnings.warn(
                f"the built-in settings are used, and may not be your course's: {error}", stacklevel=1
            )


def _roster(
    roster: Path | None, gradebook: Path | None, column: str | None, out_of: float | None, sheet: Path | None
) -> "Roster | None":
    """Read the roster, so that a fault in it or in its options shows before any grading."""
    if not (roster or gradebook or column or out_of):
        return None
    if not (roster and gradebook):
        raise SwapGymError(
            "give both --roster, the gradebook that you exported, and --gradebook, the new file"
        )
    if gradebook.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise SwapGymError(
            f"Canvas and Moodle import CSV files; name {gradebook.with_suffix('.csv')} instead"
        )
    if len({path.resolve() for path in (roster, gradebook, sheet) if path}) < 2 + bool(sheet):
        raise SwapGymError("--roster, --gradebook and --csv must be different files, or one would be lost")
    from swapgym.course.grader.gradebook import maximum_mark
    from swapgym.course.grader.rosters import read_roster

    maximum_mark(read := read_roster(roster, column), out_of)
    return read


def _print_class(title: str, grades: Sequence[Grade]) -> None:
    header = ["submission", *(result.question for result in grades[0].results), f"of {grades[0].points:g}"]
    rows = [[g.name, *(f"{r.score:g}" for r in g.results), f"{g.score:g}"] for g in grades]
    print_table(title, header, rows)
    if flagged := [graded for graded in grades if graded.flags]:
        click.echo()
        print_table("", ["to look into", "flags"], [[g.name, "; ".join(g.flags)] for g in flagged], left=2)


@click.command("grade")
@click.argument("name")
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--seed",
    type=click.IntRange(0),
    help="Draws the marked problems. Keep yours from the class. By default that of your settings, or 0.",
)
@click.option("--csv", "sheet", type=output_file, callback=check_output, help="Write the class's marks here.")
@click.option(
    "--feedback", type=output_folder, help="Write a file for each student here. By default beside the marks."
)
@click.option(
    "--gradescope", type=output_file, callback=check_output, help="Write one submission's results.json."
)
@click.option(
    "--roster",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The gradebook that Canvas or Moodle exported.",
)
@click.option(
    "--gradebook", type=output_file, callback=check_output, help="Write the roster here, with the marks."
)
@click.option("--column", help="The roster's assignment, if it has several.")
@click.option(
    "--out-of",
    type=click.FloatRange(0, 1e6, min_open=True),
    help="Scale the gradebook's marks to this. By default to the roster's maximum.",
)
@click.option("--only", multiple=True, metavar="QUESTION", help="Mark just this one. Repeatable.")
@click.option(
    "--seconds", type=click.FloatRange(1), help="For each question. By default the assignment's own."
)
@click.option("--total-seconds", type=click.FloatRange(1), help="By the clock. What is left then gets 0.")
@click.option("--megabytes", type=click.IntRange(100), default=2000, show_default=True)
@click.option("--workers", type=click.IntRange(1), help="By default one for each core.")
@json_option
def command(
    name: str,
    paths: tuple[Path, ...],
    seed: int | None,
    sheet: Path | None,
    feedback: Path | None,
    gradescope: Path | None,
    roster: Path | None,
    gradebook: Path | None,
    column: str | None,
    out_of: float | None,
    only: tuple[str, ...],
    seconds: float | None,
    total_seconds: float | None,
    megabytes: int,
    workers: int | None,
    as_json: bool,
) -> None:
    """Grade one student's file or folder, or a class's folder or zip from Canvas, Moodle or Blackboard.

    NAME is an assignment's name or number, or a file of settings for one.

    Each submission runs in its own process under limits, but with your rights. This is not a security
    sandbox.
    """
    deadline = time.time() + (total_seconds or math.inf)
    if gradescope:  # this stands if grading fails
        _write(gradescope, json.dumps({"score": 0, "output": "The grader did not finish."}).encode())

    from swapgym.course.calibration import warn_if_the_lesson_falls_short
    from swapgym.course.grader.grading import grade
    from swapgym.course.harness.supervisor import Limits
    from swapgym.course.submissions.finding import as_submission, discover_submissions

    assignment = assignment_named(name)
    _warn_of_other_settings(assignment, paths)
    students = _roster(roster, gradebook, column, out_of, sheet)
    seed = (assignment.settings.seed or 0) if seed is None else seed
    marks = sheet or gradebook
    feedback = feedback or (marks.with_name(f"{marks.stem}-feedback") if marks else None)
    if feedback and any(feedback.resolve() == path.resolve() for path in paths):
        raise SwapGymError(
            f"feedback could overwrite the submissions in {feedback}; give it a folder of its own"
        )
    own_files = (sheet, feedback, roster, gradebook, Path(name) if assignment.changes else None)
    ignored = [path for path in own_files if path]
    if gradescope and len(paths) > 1:
        raise SwapGymError(f"--gradescope takes one submission, and there are {len(paths)}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as workspace:
        if gradescope:
            submissions = [as_submission(paths[0])]
        else:
            submissions = discover_submissions(paths, assignment.functions, Path(workspace), ignored)
        limits = Limits(seconds or assignment.seconds, megabytes, deadline)
        grading = grade(assignment, submissions, seed, limits, workers, only)
        grades = list(_with_feedback_files(grading, feedback) if feedback else grading)
    if sheet:
        _write(sheet, as_csv(grades))
    filled = None
    if students and gradebook:
        from swapgym.course.grader.gradebook import fill_gradebook

        filled = fill_gradebook(students, submissions, grades, out_of)
        _write(gradebook, filled.content)
        if only:
            warnings.warn(f"the gradebook's whole mark comes from {', '.join(only)} alone", stacklevel=1)
        if not seed:
            warnings.warn("students practise with seed 0; grade with a --seed of your own", stacklevel=1)
    if gradescope:
        _write(gradescope, json.dumps(as_gradescope(grades[0])).encode())
    else:
        warn_if_the_lesson_falls_short(assignment, only)
    if as_json:
        rows = [
            {**g._asdict(), "score": g.score, "results": [r._asdict() for r in g.results]} for g in grades
        ]
        about = {"gradebook": {"summary": filled.summary, "remarks": filled.remarks}} if filled else {}
        return echo_json({"format": 1, "assignment": assignment.name, "seed": seed, "grades": rows, **about})
    if len(grades) == 1 or not feedback:
        for graded in grades:
            click.echo(as_text(graded, with_flags=True))
    if len(grades) > 1 or filled:
        settings = f"the settings in {name}" if assignment.changes else "the built-in settings"
        _print_class(f"{assignment.name}, with {settings} and seed {seed}", grades)
        if feedback and len(grades) > 1:
            click.echo(f"\nGraded {len(grades)} submissions. Each has a file in {feedback}.")
    if filled:
        click.echo(f"\nWrote {gradebook}: {filled.summary}")
        if filled.remarks:
            print_table("", ["before you import it", ""], filled.remarks, left=2)
