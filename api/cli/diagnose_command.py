"""`swapgym diagnose`: writes a page that shows where a policy loses against the optimum."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

import swapgym

from .options import (
    check_output,
    env_options,
    one_policy,
    one_policy_option,
    output_file,
    seed_option,
    stochastic_option,
)
from .tables import printable


@click.command("diagnose")
@env_options
@one_policy_option
@click.option("--episodes", type=click.IntRange(1), default=1000, show_default=True)
@stochastic_option
@seed_option
@click.option("--out", type=output_file, default="diagnosis.html", show_default=True, callback=check_output)
def command(model: "swapgym.Model", spec: str, episodes: int, stochastic: bool, seed: int, out: Path) -> None:
    """Show where a policy loses against the optimum, on one page."""
    from swapgym.agents.base import Agent
    from swapgym.evaluation.best_known_policy import episode_budget
    from swapgym.evaluation.diagnosis.diagnosing import diagnose

    with redirect_stdout(sys.stderr):  # a policy that prints must not spoil the result
        policy, env, _ = one_policy(model, spec)
        episodes = episode_budget(policy, episodes) if isinstance(policy, Agent) else episodes
        diagnosis = diagnose(policy, env, episodes, seed, name=spec, deterministic=not stochastic)
    diagnosis.save(out)
    click.echo("\n".join([*map(printable, repr(diagnosis).splitlines()), f"The page is {out}."]))
