"""`swapgym report`."""

from pathlib import Path

import click

from .options import output_folder
from .tables import print_table


def show_report(results: list[dict[str, object]], out: Path | None) -> None:
    from ..baselines.suite import pages
    from ..baselines.suite.standings import standings

    table = standings(results)
    for task, rows in table.items():
        print_table(f"{task}. {pages.caption(rows)}", pages.header(rows), map(pages.cells, rows))
        click.echo()
    click.echo(click.wrap_text(pages.METHOD, 100))
    if out:
        pages.write_report(table, out)
        click.echo(f"report.md, report.csv and report.html are in {out}.")


@click.command("report")
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--stored", is_flag=True, help="Add the leaderboard's rows, marked as stored, to those in FOLDERS."
)
@click.option("--out", type=output_folder, help="Also write Markdown, CSV and HTML here.")
def command(folders: tuple[Path, ...], stored: bool, out: Path | None) -> None:
    """Compare the suite results in FOLDERS. With none, show the leaderboard."""
    from ..baselines.suite.standings import STORED, read_results

    results = [result for folder in folders or [STORED] for result in read_results(folder)]
    if folders and stored:
        results += [{**result, "agent": f"{result['agent']} (stored)"} for result in read_results(STORED)]
    show_report(results, out)
