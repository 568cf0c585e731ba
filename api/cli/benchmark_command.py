"""`swapgym benchmark`: scores the baselines and the user's policies, and prints a table or JSON."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import click
import gymnasium as gym

import swapgym
from swapgym.envs.problem_spec import resolve_entry_point, spec_of

from .benchmark_table import print_reports
from .options import (
    echo_result,
    env_options,
    env_was_chosen,
    json_option,
    plot_option,
    policy_option,
    seed_option,
    stochastic_option,
)


def _plot(draw: Callable[..., None], model: "swapgym.Model", reference: str, path: Path, seed: int) -> None:
    from swapgym.agents.solving import optimum_of
    from swapgym.envs.utils.charts import saved_figure
    from swapgym.evaluation.best_known_policy import best_known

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
    model: "swapgym.Model",
    specs: tuple[str, ...],
    episodes: int,
    exact: bool | None,
    stochastic: bool,
    seed: int,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Solve ENV and print every baseline's return and gap."""
    from swapgym.baselines.benchmark import benchmark
    from swapgym.baselines.loading import named_policy, stored_agent
    from swapgym.baselines.precompiling import precompiling

    stored = {spec: stored_agent(spec) for spec in specs}
    if not env_was_chosen():  # a run is scored on the env that it was trained on
        model = next((agent.model for agent in stored.values() if agent), model)
    draw = spec_of(model).plot
    if plot and not draw:
        raise click.UsageError(f"{model.env_id} has no plot; register it with one, or leave out --plot")
    env = gym.make(model.env_id, scenario=model)
    # A policy that prints must not spoil the result.
    with redirect_stdout(sys.stderr), precompiling(model):
        policies = {spec: named_policy(spec, stored[spec], env) for spec in specs}
        reports = benchmark(env, policies, episodes, seed, exact=exact, deterministic=not stochastic)
    if as_json:
        rows = [{"policy": name, **report.as_dict()} for name, report in reports.items()]
        echo_result(model, seed=seed, results=rows, config=model.config.as_dict())
    else:
        print_reports(model, reports)
    if plot and draw:
        _plot(resolve_entry_point(draw), model, next(iter(reports.values())).reference, plot, seed)
