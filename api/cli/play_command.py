"""`swapgym play`: lets the user act in an env, and then shows the regret of each choice."""

import click
import gymnasium as gym
import numpy as np

import swapgym
from swapgym.envs.errors import TooLargeError

from .options import env_options, env_was_chosen, seed_option
from .tables import print_table


def _solvable(model: "swapgym.Model") -> "swapgym.Model":
    """The model, if it can be solved. If not, and only the env was named, its first solvable scenario."""
    from swapgym.agents.solving import check_size

    names = [] if env_was_chosen(apart_from="env") else list(model.scenarios)
    while True:
        try:
            check_size(model)
            return model
        except TooLargeError:
            if not names:
                raise
            model = model.from_scenario(names.pop(0))


def _ask(model: "swapgym.Model", state: np.ndarray) -> np.ndarray | None:
    """Ask the user for an action, entry by entry and each within what is feasible. None means stop."""
    action = np.array(model.action_zeros)
    masks = np.split(model.masks(state[None])[0], model.choices.cumsum()[:-1])
    for i, (name, mask) in enumerate(zip(model.action_names, masks, strict=True)):
        allowed = (np.flatnonzero(mask) - model.action_zeros[i]).tolist()
        span = f"{allowed[0]} to {allowed[-1]}" if len(allowed) == np.ptp(allowed) + 1 else str(allowed)[1:-1]
        while len(allowed) > 1:
            try:
                text = input(f"{name} ({span}): ").strip().lower() or str(min(allowed, key=abs))
            except EOFError:
                return None
            if text in ("q", "quit"):
                return None
            if text in map(str, allowed):
                allowed = [int(text)]
            else:
                click.echo(f"Type a whole number ({span}), or q to stop.")
        action[i] += allowed[0]
    return action


@click.command("play")
@env_options
@click.option("--hours", type=click.IntRange(1), default=24, show_default=True)
@seed_option
def command(model: "swapgym.Model", hours: int, seed: int) -> None:
    """Run ENV by hand, then see the optimal actions and what each choice cost."""
    from swapgym.agents.solving import solve
    from swapgym.envs.core.env import SwapEnv

    model = _solvable(model)
    optimum, rows, loss = solve(model), [], 0.0
    env = gym.make(model.env_id, scenario=model).unwrapped
    assert isinstance(env, SwapEnv)
    env.reset(seed=seed)
    goal = "Your goal is the largest sum of rewards. A reward is what a step earns, less what it costs."
    for paragraph in (goal, *model.instructions(), "Enter alone chooses 0, and q stops."):
        click.echo(f"{click.wrap_text(paragraph, 100)}\n")
    for step in range(hours * model.steps_per_hour):
        state = env.state
        if model.masks(state[None]).sum() > len(model.choices):
            click.echo(model.text(state), nl=False)
        else:
            click.echo(f"Step {step} has nothing to choose. ", nl=False)
        if (action := _ask(model, state)) is None:
            break
        _, reward, terminated, _, info = env.step(action.reshape(env.action_space.shape))
        counts = ", ".join(
            f"{name.replace('_', ' ')} {info[name]}" for name in model.count_names if info[name]
        )
        outcome = f"Reward {reward:,.2f}; {counts}" if counts else f"Reward {reward:,.2f}"
        click.echo(f"{outcome} (clipped).\n" if info["clipped"] else f"{outcome}.\n")
        regret = float(optimum.regret(state[None], env.last_action[None])[0])
        best = env.last_action if regret < 1e-9 else optimum.act(state[None])[0]
        actions = map(model.action_words, (env.last_action, best))
        rows.append([str(step), *actions, f"{reward:,.2f}", f"{regret:,.2f}"])
        loss += regret
        if terminated:
            break
    header = ["step", "you chose", "the optimum chooses", "reward", "cost of the choice"]
    print_table("", header, rows, left=3)
    click.echo(
        f"\nIn expectation, your choices cost {loss:,.2f} more than the optimal ones. The rest is noise."
    )
