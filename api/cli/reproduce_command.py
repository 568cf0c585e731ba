"""`swapgym reproduce`: runs the study that reproduces one paper."""

from importlib import import_module
from pathlib import Path

import click

from swapgym.envs.utils.files import atomic_write

from .options import output_folder
from .tables import print_table

STUDIES = {
    "station": "station.tables",
    "sairp": "sairp.tables",
    "network": "network",
    "hub": "hub.tables",
    "v2g": "v2g",
    "hydrogen": "hydrogen.tables",
}


@click.command("reproduce")
@click.argument("paper", type=click.Choice(list(STUDIES), case_sensitive=False))
@click.option("--quick", is_flag=True, help="Run a subset, in about a minute.")
@click.option(
    "--out",
    type=output_folder,
    default="reproductions",
    show_default=True,
    help="For the tables, pictures and results. An interrupted run goes on from there.",
)
def command(paper: str, quick: bool, out: Path) -> None:
    """Print our counterparts of a paper's tables beside its own."""
    from swapgym.studies.study import Study

    study, tables = Study(f"{paper}-quick" if quick else paper, out, quick), []
    for table in import_module(f"swapgym.studies.{STUDIES[paper]}").reproduce(study):
        print_table(table.title, table.header, table.rows)
        click.echo(f"\n{table.note}\n" if table.note else "")
        tables.append(table.markdown())
    with atomic_write(out / f"{study.name}.md") as file:
        file.write("\n".join(tables).encode())
    click.echo(f"The tables and pictures are in {out}.")
