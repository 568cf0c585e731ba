"""`swapgym benchmark`."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click
import gymnasium as gym

from .. import __version__
from ..envs.core.problem_spec import loaded, spec_of
from .options import (
    echo_json,
    env_options,
    env_was_chosen,
    json_option,
    plot_option,
    policy_option,
    seed_option,
    stochastic_option,
)
from .tables import print_table

if TYPE_CHECKING:
    from ..envs.core.model import Model
    from ..evaluation.report import Report


def _row(name: str, report: "Report") -> list[str]:
    low, high = report.gap_interval
    return [
        name,
        f"{report.mean_return:,.2f}",
        f"{report.gap:.2%}",
        "exact"
        if report.exact
        else f"{100 * low:.2f}-{high:.2%}"
        if low >= 0
        else f"{100 * low:.2f} to {high:.2%}",
        *([] if report.bound is None else [f"{report.bound_gap:.2%}"]),
        *(
            f"{value:.2%}" if key.startswith("served") else f"{value:,.2f}"
            for key, value in report.metrics.items()
        ),
    ]


def print_reports(model: "Model", reports: dict[str, "Report"]) -> None:
    first = next(iter(reports.values()))
    span = f"{model.horizon:,} {model.steps_name}" if model.horizon else f"no end, discount {model.discount}"
    header = [
        "policy",
        "return",
        "gap",
        "95% interval",
        *([] if first.bound is None else ["gap to\nbound"]),
        *("\n".join(key.split("_", 1)) for key in first.metrics),
    ]
    header = [name.replace("_", " ") for name in header]
    print_table(f"{model.env_id} ({span})", header, [_row(name, report) for name, report in reports.items()])
    notes = []
    if first.reference != "optimum":
        notes.append(
            f"No exact optimum is in reach. Gaps are to {first.reference}, on the same random paths."
        )
    if first.bound is not None:
        notes.append(f"No policy can exceed a return of {first.bound:,.2f}. That bound is not tight.")
    sampled = [report.episodes for report in reports.values() if report.episodes]
    if sampled:
        notes.append(
            f"Sampled rows are from {max(sampled):,} episodes; their gaps are less noisy than their returns."
        )
    for name, report in reports.items():
        if report.episodes and report.episodes < max(sampled):
            notes.append(f"{name} is slow, so it ran the first {report.episodes} episodes only.")
    if model.horizon is None:
        notes.append("Returns are discounted over all time. The other figures are for a week.")
    click.echo("".join(f"\n{note}" for note in notes), nl=bool(notes))


def _plot(draw: Callable[..., None], model: "Model", reference: str, path: Path, seed: int) -> None:
    from ..agents.solving import optimum_of
    from ..envs.utils.charts import saved_figure
    from ..evaluation.scoring import best_known

    name, agent = ("optimal", optimum_of(model)) if reference == "optimum" else best_known(model)
    with saved_figure(path) as figure:
        draw(figure, agent, name, seed)


@click.command("benchmark")
@env_options
@policy_option
@click.option("--episodes", type=click.IntRange(1), default=1000, show_default=True, help="For sampled rows.")
@click.option(
    "--exact/--sampled", default=None, help="For every row. By default, built-in rows are exact if quick."
)
@stochastic_option
@seed_option
@json_option
@plot_option("the best policy and a sample week")
def command(
    model: "Model",
    specs: tuple[str, ...],
    episodes: int,
    exact: bool | None,
    stochastic: bool,
    seed: int,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Solve ENV and print every baseline's return and gap."""
    from ..baselines.benchmark import benchmark
    from ..baselines.loading import named_policy, stored_agent

    stored = {spec: stored_agent(spec) for spec in specs}
    if not env_was_chosen():  # a run is scored on the env that it was trained on
        model = next((agent.model for agent in stored.values() if agent), model)
    draw = spec_of(model).plot
    if plot and not draw:
        raise click.UsageError(f"{model.env_id} has no plot; register it with one, or leave out --plot")
    env = gym.make(model.env_id, scenario=model)
    with redirect_stdout(sys.stderr):  # a policy that prints must not spoil the result
        policies = {spec: named_policy(spec, stored[spec], env) for spec in specs}
        reports = benchmark(env, policies, episodes, seed, exact=exact, deterministic=not stochastic)
    if as_json:
        rows = [{"policy": name, **report.as_dict()} for name, report in reports.items()]
        about = {"format": 1, "swapgym": __version__, "env_id": model.env_id, "seed": seed}
        echo_json({**about, "results": rows, "config": model.config.as_dict()})
    else:
        print_reports(model, reports)
    if plot and draw:
        _plot(loaded(draw), model, next(iter(reports.values())).reference, plot, seed)
