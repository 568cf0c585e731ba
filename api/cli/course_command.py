"""`swapgym course`: lists assignments, hands them out, and builds their autograders."""

from pathlib import Path

import click

from swapgym.course.catalog import ASSIGNMENTS, assignment_named, has_solutions

from .options import check_output, output_file, output_folder
from .tables import print_table

_FOR_STUDENTS = not has_solutions()  # their help leaves out what only a teacher can use
_install_option = click.option(
    "--install",
    "address",
    default="",
    metavar="URL",
    help="Where notebooks get swapgym from: a URL, or a wheel's path. By default a wheel beside them.",
)


@click.group("course")
def command() -> None:
    """List the assignments, change one, and hand it out.

    NAME is an assignment's name or number, or your file of settings for one.
    """


@command.command("list")
def list_assignments() -> None:
    """List the assignments."""
    print_table("", ["", "name", "topic"], [(str(a.number), a.name, a.summary) for a in ASSIGNMENTS], left=3)


@command.command("bundle", hidden=_FOR_STUDENTS)
@click.argument("archive", type=output_file, callback=check_output)
@click.argument("names", nargs=-1, metavar="[NAME]...")
@_install_option
def bundle(archive: Path, names: tuple[str, ...], address: str) -> None:
    """Write the zip file ARCHIVE for students, with the notebook of each NAME, or of all assignments.

    It has a wheel of swapgym too, without the worked solutions.
    """
    from swapgym.course.handouts.bundle import write_bundle

    members = write_bundle([*map(assignment_named, names)] or ASSIGNMENTS, archive, address)
    click.echo("\n  ".join([f"Wrote {archive}, which holds:", *members]))


@command.command("init")
@click.argument("name")
@click.argument("folder", type=output_folder)
@click.option(
    "--solution", is_flag=True, hidden=_FOR_STUDENTS, help="The worked solution in place of the starter."
)
@_install_option
def init(name: str, folder: Path, solution: bool, address: str) -> None:
    """Write assignment NAME into FOLDER. It never overwrites a file."""
    from swapgym.course.handouts.folders import hand_out

    click.echo(f"Wrote {', '.join(hand_out(assignment_named(name), folder, solution, address))} to {folder}.")


@command.command("settings")
@click.argument("name")
def settings(name: str) -> None:
    """Print NAME's scenario, points and thresholds, to save and change."""
    click.echo(assignment_named(name).settings_text(), nl=False)


@command.command("gradescope", hidden=_FOR_STUDENTS)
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
