"""`swapgym course`: lists assignments, hands them out, and builds their autograders."""

from pathlib import Path

import click

from swapgym.course.catalog import ASSIGNMENTS, assignment_named, hand_out

from .options import check_output, output_file, output_folder
from .tables import print_table


@click.group("course")
def command() -> None:
    """List the assignments, change one, and hand it out.

    NAME is an assignment's name or number, or your file of settings for one.
    """


@command.command("list")
def list_assignments() -> None:
    """List the assignments."""
    print_table("", ["", "name", "topic"], [(str(a.number), a.name, a.summary) for a in ASSIGNMENTS], left=3)


@command.command("init")
@click.argument("name")
@click.argument("folder", type=output_folder)
@click.option("--solution", is_flag=True, help="For teachers: the worked solution in place of the starter.")
def init(name: str, folder: Path, solution: bool) -> None:
    """Write assignment NAME into FOLDER. It never overwrites a file."""
    click.echo(f"Wrote {', '.join(hand_out(assignment_named(name), folder, solution))} to {folder}.")


@command.command("settings")
@click.argument("name")
def settings(name: str) -> None:
    """Print NAME's scenario, points and thresholds, to save and change."""
    click.echo(assignment_named(name).settings_text(), nl=False)


@command.command("gradescope")
@click.argument("name")
@click.argument("archive", type=output_file, callback=check_output, default="autograder.zip")
@click.option("--seed", type=click.IntRange(0), help="By default that of your settings, or a random one.")
def gradescope(name: str, archive: Path, seed: int | None) -> None:
    """Build NAME's autograder for Gradescope, as the zip file ARCHIVE."""
    from swapgym.course.grader.gradescope import Container, container_for, write_autograder

    assignment = assignment_named(name)
    click.echo(f"Wrote {archive}, which grades with seed {write_autograder(assignment, archive, seed)}.")
    if (needs := container_for(assignment)) == Container():
        click.echo("Gradescope's default memory and timeout are enough.")
    else:
        click.echo(
            f"In the assignment's Autograder Settings, choose at least {needs.megabytes:,} MB of memory "
            f"and a timeout of {needs.minutes} minutes."
        )
