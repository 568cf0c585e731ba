"""`swapgym train`: trains an agent, and evaluates it."""

import shlex
from pathlib import Path

import click

import swapgym
from swapgym.envs.problem_files import SOURCES

from .options import env_options, output_folder, parse_settings


@click.command("train")
@env_options
@click.option("--algo", default="ppo", show_default=True, help="ppo, maskable-ppo, a2c, dqn, sac or rollout.")
@click.option("--steps", type=click.IntRange(1), help="Instead of the recipe's.")
@click.option(
    "--recipe", "changes", multiple=True, metavar="KEY=VALUE", help="Change the recipe. Repeatable."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--out", type=output_folder, help="By default runs/ENV-ALGO-SEED.")
def command(
    model: "swapgym.Model",
    algo: str,
    steps: int | None,
    changes: tuple[str, ...],
    seed: int,
    out: Path | None,
) -> None:
    """Train an agent. The same command resumes an interrupted run."""
    from swapgym.baselines.learning.hyperparams import algorithm_name
    from swapgym.baselines.learning.training import train
    from swapgym.evaluation.evaluate import evaluate

    folder = out or Path("runs", f"{model.env_id}-{algorithm_name(algo)}-{seed}")
    overrides = parse_settings(changes) | ({"steps": steps} if steps else {})
    run = train(model, algo, folder, seed, **overrides)
    click.echo(evaluate(run.agent(), model))
    first = f"--import {shlex.quote(SOURCES[model.env_id])} " if model.env_id in SOURCES else ""
    click.echo(f"The run is in {folder}. Compare it with: swapgym {first}benchmark --policy {folder}")
