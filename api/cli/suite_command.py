"""`swapgym suite`: runs a suite's jobs, and reports their results."""

from pathlib import Path

import click

from swapgym.envs.errors import SwapGymError

from .options import output_folder, parse_settings
from .report_command import marked_as_stored, show_report


def _parse_grid(pairs: tuple[str, ...]) -> dict[str, list[object]]:
    """Parse `key=a,b` pairs. A list among the values is written in brackets."""
    grid = {}
    for key, values in parse_settings(pairs, "--grid").items():
        if isinstance(values, str):  # plain words are no Python tuple
            values = [parse_settings((f"value={word}",))["value"] for word in values.split(",")]
        grid[key] = list(values) if isinstance(values, list | tuple) else [values]
    return grid


@click.command("suite")
@click.argument("suite", required=False)
@click.option(
    "--train",
    metavar="FILE.py:NAME",
    help="Run just your train(task) or train(env, seed) on every task, and report it beside the leaderboard.",
)
@click.option("--name", help="With --train: your algorithm's name in the report.")
@click.option(
    "--param",
    "params",
    multiple=True,
    metavar="KEY=VALUE",
    help="With --train: a hyperparameter. Repeatable.",
)
@click.option(
    "--grid",
    multiple=True,
    metavar="KEY=A,B,...",
    help="With --train: values to try on the validation variants. Repeatable.",
)
@click.option("--tried", type=click.IntRange(1), help="With --train: all the settings that you have tried.")
@click.option("--regret", is_flag=True, help="With --train: also record the regret of training.")
@click.option(
    "--quick", is_flag=True, help="Only the quick tier: a few tasks and seeds, and in core-v3 a lower budget."
)
@click.option("--out", type=output_folder, help="By default results/SUITE. A killed run goes on from there.")
@click.option("--only", multiple=True, metavar="TEXT", help="Jobs whose label holds this. Repeatable.")
@click.option("--workers", type=click.IntRange(1), help="Local processes; by default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Stop a job that runs longer, and count it as failed.",
)
@click.option("--list", "listing", is_flag=True, help="Print the jobs' labels, and run nothing.")
def command(
    suite: str | None,
    train: str | None,
    name: str | None,
    params: tuple[str, ...],
    grid: tuple[str, ...],
    tried: int | None,
    regret: bool,
    quick: bool,
    out: Path | None,
    only: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    time_limit: float | None,
    listing: bool,
) -> None:
    """Train and score every agent of SUITE, and write a report.

    SUITE is core-v3, which has the leaderboard, or an older one or a file. Name it: the default is core-v1,
    or core-v2 with --train or --quick, or core-v3 with an option that only it can take.
    """
    from swapgym.baselines.loading import check_spec
    from swapgym.baselines.suite.definition import (
        BUILT_IN_SUITES,
        DEFAULT_SUITE,
        DEFAULT_TRAIN_SUITE,
        LEADERBOARD_SUITE,
        QUICK_SUFFIX,
        load_suite,
    )
    from swapgym.baselines.suite.leaderboard import read_result, stored_results
    from swapgym.baselines.suite.provenance import is_current, problem_digest
    from swapgym.baselines.suite.runner import run_suite

    keys = {"name": name, "hyperparameters": parse_settings(params, "--param"), "grid": _parse_grid(grid)}
    agent = {key: value for key, value in (keys | {"tried": tried, "regret": regret}).items() if value}
    if agent and not train:
        raise SwapGymError(
            "--name, --param, --grid, --tried and --regret describe your algorithm; add --train"
        )
    if not suite:
        suite = LEADERBOARD_SUITE if agent else DEFAULT_TRAIN_SUITE if train or quick else DEFAULT_SUITE
        click.echo(f"Running {suite}. The leaderboard's suite is {LEADERBOARD_SUITE}.", err=True)
    if not (jobs := load_suite(suite, train and check_spec(train), quick=quick, **agent)):
        raise SwapGymError(f"{suite} has no quick tier; give some of its tasks quick = true")
    is_built_in, lower_budget = suite in BUILT_IN_SUITES, quick and jobs[0].suite.endswith(QUICK_SUFFIX)
    suite = jobs[0].suite if is_built_in else Path(suite).stem + QUICK_SUFFIX * lower_budget
    out = out or Path("results", suite)
    chosen = [job for job in jobs if any(text.lower() in job.label.lower() for text in only or ("",))]
    if not chosen:
        raise SwapGymError(f"no job's label holds {' or '.join(map(repr, only))}; see them with --list")
    if listing:
        return click.echo("\n".join(job.label for job in chosen))
    failures = run_suite(chosen, out, workers, scheduler, time_limit)
    finished = [(job, path) for job in jobs if (path := out / f"{job.stem}.json").exists()]
    outdated = [job.label for job, path in finished if not is_current(path, job)]
    # Format 1 does not name its problem, but a current result is on the problem of its job.
    results = [
        {"problem": problem_digest(job)} | read_result(path)
        for job, path in finished
        if job.label not in outdated
    ]
    if results:
        if train and is_built_in:
            tasks = {result["task"] for result in results}
            results += marked_as_stored([row for row in stored_results(suite) if row["task"] in tasks])
        show_report(results, out)
    for label in outdated:
        click.echo(f"left out: {label}: its code or model has changed since its result was made", err=True)
    for label, error in failures.items():
        click.echo(f"failed: {label}: {error}", err=True)
    if failures:
        raise SwapGymError(f"{len(failures)} of {len(chosen)} jobs failed; their logs are in {out}")
