"""`swapgym replay`: backtests policies on real prices and arrivals."""

import sys
from contextlib import redirect_stdout

import click
import gymnasium as gym

import swapgym
from swapgym.envs.data.scenario_files import Inputs

from .options import echo_result, input_options, json_option, policy_option, seed_option
from .tables import metric_text, print_table


@click.command("replay")
@input_options
@policy_option
@click.option("--weeks", type=click.IntRange(1), help="To hold out. By default the last quarter, at most 13.")
@seed_option
@json_option
def command(
    inputs: "Inputs[swapgym.Model]", specs: tuple[str, ...], weeks: int | None, seed: int, as_json: bool
) -> None:
    """Run policies through real prices and arrivals, beside the hindsight optimum."""
    from swapgym.baselines.loading import named_policy, stored_agent
    from swapgym.baselines.replay import hold_out, replay_held_out
    from swapgym.evaluation.fast_path_selection import policy_to_agent
    from swapgym.evaluation.report import finite_or_none

    model, held_out, notes = hold_out(inputs, weeks)
    env = gym.make(model.env_id, scenario=model)
    with redirect_stdout(sys.stderr):  # a policy that prints must not spoil the result
        policies = {spec: policy_to_agent(named_policy(spec, stored_agent(spec), env), env) for spec in specs}
        result = replay_held_out(model, held_out, notes, policies, seed)
    returns, gaps = result.returns[result.gaps.index], result.gaps
    days = [f"{week:%Y-%m-%d}" for week in returns.index]
    if as_json:
        rows = [
            {
                "policy": name,
                "gap": gaps[name],
                "returns": returns[name].tolist(),
                "metrics": dict(result.metrics.get(name, {})),
            }
            for name in returns
        ]
        return echo_result(model, weeks=days, results=finite_or_none(rows), notes=result.notes)
    weekly = [*zip(days, returns.values, strict=True), ("mean", returns.mean())]
    table = [[label, *(f"{value:,.2f}" for value in row)] for label, row in weekly]
    table.append(["gap", *(f"{gap:.2%}" for gap in gaps)])
    for metric, by_policy in result.metrics.iterrows():
        cells = (metric_text(str(metric), by_policy[name]) if name in by_policy else "" for name in returns)
        table.append([str(metric).replace("_", " "), *cells])
    header = ["week of", *(name.replace(" ", "\n", 1).replace("-", "-\n", 1) for name in returns)]
    print_table(f"{model.env_id}: returns on held-out weeks", header, table)
    click.echo("".join(f"\n{note}" for note in result.notes))
