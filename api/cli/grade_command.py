"""`swapgym grade`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..course.catalog import assignment_named
from ..envs.errors import SwapGymError
from ..envs.utils.files import atomic_write
from .options import check_output, echo_json, json_option, output_file
from .tables import print_table, printable

if TYPE_CHECKING:
    from ..course.grading import Grade


def _print_feedback(graded: "Grade") -> None:
    click.echo(
        printable(f"{graded.name}: {graded.score:g} of 100{''.join(f' ({flag})' for flag in graded.flags)}")
    )
    for result in graded.results:
        click.echo(f"  {result.question}: {result.score:g} of {result.points:g}")
        for line in result.feedback:
            click.echo(click.wrap_text(printable(line), 100, "    ", "      "))
    click.echo()


@click.command("grade")
@click.argument("name")
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--seed", type=click.IntRange(0), default=0, help="Draws the instances. Keep yours from the class."
)
@click.option("--csv", "sheet", type=output_file, callback=check_output, help="Write the class's marks here.")
@click.option(
    "--gradescope", type=output_file, callback=check_output, help="Write one submission's results.json."
)
@click.option(
    "--seconds", type=click.FloatRange(1), help="For each question. By default the assignment's own."
)
@click.option("--megabytes", type=click.IntRange(100), default=2000, show_default=True)
@click.option("--workers", type=click.IntRange(1), help="By default one for each core.")
@json_option
def command(
    name: str,
    paths: tuple[Path, ...],
    seed: int,
    sheet: Path | None,
    gradescope: Path | None,
    seconds: float | None,
    megabytes: int,
    workers: int | None,
    as_json: bool,
) -> None:
    """Grade submissions to assignment NAME: files, folders, or a folder of those.

    Each runs in its own process under limits, but with your rights. This is not a security sandbox.
    """
    from ..course.grading import as_csv, as_gradescope, find_submissions, grade
    from ..course.supervisor import Limits

    assignment, submissions = assignment_named(name), find_submissions(paths)
    if gradescope and len(submissions) > 1:
        raise SwapGymError(f"--gradescope takes one submission, and there are {len(submissions)}")
    grades = list(
        grade(assignment, submissions, seed, Limits(seconds or assignment.seconds, megabytes), workers)
    )
    for path, content in (
        (sheet, as_csv(grades)),
        (gradescope, json.dumps(as_gradescope(grades[0])).encode()),
    ):
        if path:
            with atomic_write(path) as file:
                file.write(content)
    if as_json:
        rows = [
            {**g._asdict(), "score": g.score, "results": [r._asdict() for r in g.results]} for g in grades
        ]
        return echo_json({"format": 1, "assignment": assignment.name, "seed": seed, "grades": rows})
    for graded in grades:
        _print_feedback(graded)
    if len(grades) > 1:
        header = ["submission", "flags", *(result.question for result in grades[0].results), "score"]
        marks = [
            [g.name, "; ".join(g.flags), *(f"{r.score:g}" for r in g.results), f"{g.score:g}"] for g in grades
        ]
        print_table("", header, marks, left=2)
