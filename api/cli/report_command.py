"""`swapgym report`: prints the leaderboard of some suite results."""

from pathlib import Path

import click

from swapgym.envs.errors import unknown

from .options import output_folder
from .tables import print_table, printable


def show_report(results: list[dict[str, object]], out: Path | None) -> None:
    """Print the results' leaderboard, and write the report's files to `out` if that is given."""
    from swapgym.baselines.suite import pages
    from swapgym.baselines.suite.leaderboard import build_leaderboard
    from swapgym.baselines.suite.tables import by_task, overall

    board = build_leaderboard(results)
    # The aggregate tables come last, since a terminal shows the end.
    for section in [
        *by_task.task_sections(board),
        *overall.comparison_sections(board),
        *overall.aggregate_sections(board),
    ]:
        title, header = printable(f"{section.title}. {section.caption}"), [*map(printable, section.header)]
        print_table(title, header, section.cells, section.left)
        click.echo(f"\n{printable(section.note)}\n" if section.note else "")
    click.echo(click.wrap_text(pages.method_text(board), 100))
    if out:
        pages.write_report(board, out)
        click.echo(
            f"report.md, report.csv and report.html are in {out}. LaTeX and PDF are in {out / 'paper'}."
        )


def marked_as_stored(results: list[dict[str, object]]) -> list[dict[str, object]]:
    from swapgym.baselines.suite.leaderboard import STORED_SUFFIX

    return [{**result, "agent": f"{result['agent']}{STORED_SUFFIX}"} for result in results]


@click.command("report")
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--stored", is_flag=True, help="Add the leaderboard's rows, marked as stored, to those in FOLDERS."
)
@click.option(
    "--suite",
    type=click.Choice(["core-v1", "core-v2", "core-v3", "core-v3-quick"]),
    help="Whose leaderboard to show or add.",
)
@click.option("--agent", "agents", multiple=True, metavar="NAME", help="Only this agent. Repeatable.")
@click.option("--out", type=output_folder, help="Also write Markdown, CSV, HTML, LaTeX and PDF here.")
def command(
    folders: tuple[Path, ...], stored: bool, suite: str | None, agents: tuple[str, ...], out: Path | None
) -> None:
    """Compare the suite results in FOLDERS. With none, show the leaderboard."""
    from swapgym.baselines.suite.definition import BUILT_IN_SUITES, DEFAULT_SUITE, LEADERBOARD_SUITE
    from swapgym.baselines.suite.leaderboard import STORED_SUFFIX, read_results, stored_results

    results = [result for folder in folders for result in read_results(folder)]
    if not folders:
        results = stored_results(suite or LEADERBOARD_SUITE)
    elif stored or suite:
        ran = {str(result.get("suite")) for result in results}.intersection(BUILT_IN_SUITES)
        latest = max(ran, key=BUILT_IN_SUITES.index, default=DEFAULT_SUITE)
        results += marked_as_stored(stored_results(suite or latest))
    names = [result["agent"].removesuffix(STORED_SUFFIX) for result in results]
    for name in set(agents) - set(names):
        raise unknown("agent", name, sorted(set(names)))
    show_report(
        [result for result, name in zip(results, names, strict=True) if name in (agents or [name])], out
    )
