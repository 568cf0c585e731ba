"""`swapgym.train`."""

import warnings

from ...envs.core.problem_check import problem_of
from ...envs.core.unwrapping import EnvLike
from ...envs.utils import fields
from ...envs.utils.extras import require
from ...envs.utils.files import StrPath
from ...evaluation.stacks import stack_of
from .recipes import algorithm_name, recipe_for
from .runs import Run


def train(env: EnvLike, algorithm: str, folder: StrPath, seed: int = 0, **changes: object) -> Run:
    """Train with the tuned recipe, and keep the run in `folder`. The same call resumes an interrupted run.

    A changed problem takes the recipe of the one that it derives from, and a new one the general recipe. That
    suits rewards of about 1 a step; set `reward_scale` for others.

    Args:
        algorithm: "ppo", "maskable-ppo", "a2c", "dqn", "sac" or "rollout".
        changes: to the recipe, such as `steps=100_000`, or to the algorithm's own keywords.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> run = swapgym.train(env, "ppo", "runs/ppo", steps=128, envs=4, batch_size=64)  # far too short
        >>> run.record["finished"], swapgym.evaluate(run.agent(), env, episodes=20).gap > 0
        (True, True)
    """
    model, algorithm = problem_of(env), algorithm_name(algorithm)
    if altering := stack_of(env).altering:
        warnings.warn(f"train uses its recipe's own wrappers, so it leaves out {altering[0]}", stacklevel=2)
    require("rl", "torch", "stable_baselines3", "sb3_contrib")
    import torch

    from . import rollout, sb3

    recipe, seed = (
        recipe_for(algorithm, model.env_id, changes, model),
        fields.whole("seed", seed, high=2**31 - 1),
    )
    check, learn = (rollout.check, rollout.learn) if algorithm == "rollout" else (sb3.check, sb3.learn)
    check(model, algorithm, recipe)
    run, threads = Run.start(folder, model, algorithm, recipe, seed), torch.get_num_threads()
    if not run.record["finished"]:
        if run.model_path.exists():
            run.note_resuming()
        torch.set_num_threads(1)  # networks this small gain nothing from more, and results then repeat
        checks = torch.distributions.Distribution._validate_args
        torch.distributions.Distribution.set_default_validate_args(False)  # they run on every batch
        try:
            learn(run)
        finally:
            torch.distributions.Distribution.set_default_validate_args(checks)
            torch.set_num_threads(threads)
        run.finish()
    return run
