"""`swapgym watch`: plays a policy beside the optimum, in a window or as a GIF."""

import sys
from contextlib import redirect_stdout
from itertools import takewhile
from pathlib import Path

import click

import swapgym
from swapgym.envs.errors import SwapGymError, TooLargeError

from .options import (
    check_output,
    env_options,
    one_policy,
    one_policy_option,
    output_file,
    seed_option,
    stochastic_option,
)


@click.command("watch")
@env_options
@one_policy_option
@click.option("--hours", type=click.IntRange(1), default=72, show_default=True, help="At most one episode.")
@click.option(
    "--fps", type=click.FloatRange(0.1, 50), default=4, show_default=True, help="Steps in a second."
)
@stochastic_option
@seed_option
@click.option("--out", type=output_file, callback=check_output, help="A GIF file. By default a window opens.")
def command(
    model: "swapgym.Model", spec: str, hours: int, fps: float, stochastic: bool, seed: int, out: Path | None
) -> None:
    """Play a policy beside the optimum, on the same demand and prices."""
    import numpy as np

    from swapgym.agents.solving import optimum_of
    from swapgym.envs.core.rendering import Window
    from swapgym.evaluation.best_known_policy import best_known
    from swapgym.evaluation.diagnosis import animation

    if out and out.suffix.lower() != ".gif":
        raise SwapGymError(f"--out writes a GIF, so name it {out.with_suffix('.gif')}")
    window = None if out else Window(1292, 560)
    if window and not window.is_open:
        raise SwapGymError("no window can be opened here; give --out FILE.gif")
    with redirect_stdout(sys.stderr):  # a policy that prints must not spoil the result
        policy, env, model = one_policy(model, spec)
        steps = hours * model.steps_per_hour
        steps = min(steps, model.horizon or steps)
        if steps > animation.MAX_FRAMES:
            raise TooLargeError(
                f"that is {steps:,} steps, and the limit is {animation.MAX_FRAMES:,}; lower --hours"
            )
        own = animation.trajectory_of(policy, env, steps, seed, not stochastic)
    reference: swapgym.Agent
    try:
        name, reference = "optimum", (optimum := optimum_of(model))
        regrets = animation.regrets_of(own, optimum)
    except TooLargeError:
        (name, reference), regrets = best_known(model), None
        click.echo(f"The optimum is out of reach, so the best known policy, {name}, plays in its place.")
    sides = [(Path(spec).name, own), (name, animation.trajectory_of(reference, model, steps, seed))]
    for label, trajectory in sides:
        click.echo(f"{label}: return {trajectory.rewards.sum():,.2f} in {len(trajectory.steps):,} steps")
    if regrets is not None:
        click.echo(f"The regrets add up to {regrets.sum():,.2f}. An action's regret is {animation.REGRET}.")
    click.echo(
        "These returns are from one random run, and may stop before the episode ends.\n"
        "For the gap, run `swapgym benchmark`."
    )
    if out:
        animation.save_gif(animation.side_by_side(model, sides, regrets), out, fps)
        click.echo(f"Wrote {out}.")
    while window and window.is_open:  # it loops until the window is closed
        for frame in takewhile(lambda _: window.is_open, animation.side_by_side(model, sides, regrets)):
            window.show(np.asarray(frame), 1 / fps)
