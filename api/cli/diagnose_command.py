"""`swapgym diagnose`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click
import gymnasium as gym

from .options import check_output, env_options, env_was_chosen, output_file, seed_option, stochastic_option
from .tables import printable

if TYPE_CHECKING:
    from ..envs.core.model import Model


@click.command("diagnose")
@env_options
@click.option(
    "--policy",
    "spec",
    required=True,
    metavar="FILE.py:NAME",
    help="As for benchmark, or the name of a built-in agent.",
)
@click.option("--episodes", type=click.IntRange(1), default=1000, show_default=True)
@stochastic_option
@seed_option
@click.option("--out", type=output_file, default="diagnosis.html", show_default=True, callback=check_output)
def command(model: "Model", spec: str, episodes: int, stochastic: bool, seed: int, out: Path) -> None:
    """Show where a policy loses against the optimum, on one page."""
    from ..agents.base import Agent
    from ..baselines.catalog import built_in_agent
    from ..baselines.loading import named_policy, stored_agent
    from ..evaluation.diagnosis.diagnosing import diagnose
    from ..evaluation.rivals import affordable

    if (stored := stored_agent(spec)) and not env_was_chosen():
        model = stored.model
    env, built_in = gym.make(model.env_id, scenario=model), not stored and not {":", ".", "/"} & set(spec)
    with redirect_stdout(sys.stderr):  # a policy that prints must not spoil the result
        policy = built_in_agent(model, spec) if built_in else named_policy(spec, stored, env)
        episodes = affordable(policy, episodes) if isinstance(policy, Agent) else episodes
        found = diagnose(policy, env, episodes, seed, name=spec, deterministic=not stochastic)
    found.save(out)
    click.echo("\n".join([*map(printable, repr(found).splitlines()), f"The page is {out}."]))
