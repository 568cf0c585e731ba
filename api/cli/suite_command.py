"""`swapgym suite`."""

from pathlib import Path

import click

from ..envs.errors import SwapGymError
from .options import output_folder
from .report_command import show_report


@click.command("suite")
@click.argument("suite", default="core-v1")
@click.option("--out", type=output_folder, help="By default results/SUITE. A killed run goes on from there.")
@click.option("--only", multiple=True, metavar="TEXT", help="Jobs whose label holds this. Repeatable.")
@click.option("--workers", type=click.IntRange(1), help="Local processes; by default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option("--list", "listing", is_flag=True, help="Print the jobs' labels, and run nothing.")
def command(
    suite: str,
    out: Path | None,
    only: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    listing: bool,
) -> None:
    """Train and score every agent of SUITE, a file or by default core-v1, and write a report."""
    from ..baselines.suite.definition import load_suite
    from ..baselines.suite.provenance import is_current, problem_digest
    from ..baselines.suite.runner import run_suite
    from ..baselines.suite.standings import read_result

    jobs, out = load_suite(suite), out or Path("results", Path(suite).stem)
    chosen = [job for job in jobs if any(text.lower() in job.label.lower() for text in only or ("",))]
    if not chosen:
        raise SwapGymError(f"no job's label holds {' or '.join(map(repr, only))}; see them with --list")
    if listing:
        return click.echo("\n".join(job.label for job in chosen))
    failures = run_suite(chosen, out, workers, scheduler)
    stored = {
        job.label: (path, is_current(path, job))
        for job in jobs
        if (path := out / f"{job.stem}.json").exists()
    }
    # Format 1 does not name its problem, but a current result's is that of its job.
    about = {job.label: {"problem": problem_digest(job)} for job in jobs}
    if results := [about[label] | read_result(path) for label, (path, current) in stored.items() if current]:
        show_report(results, out)
    for label in (label for label, (_, current) in stored.items() if not current):
        click.echo(f"left out: {label}: its code or model has changed since its result was made", err=True)
    for label, error in failures.items():
        click.echo(f"failed: {label}: {error}", err=True)
    if failures:
        raise SwapGymError(f"{len(failures)} of {len(chosen)} jobs failed; their logs are in {out}")
