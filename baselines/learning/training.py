"""`swapgym.train`."""

import warnings

from ...envs.core.layers import peel
from ...envs.core.model import Model
from ...envs.core.problem_check import problem_of
from ...envs.core.unwrapping import EnvLike
from ...envs.errors import ConfigError
from ...envs.utils import fields
from ...envs.utils.extras import require
from ...envs.utils.files import StrPath
from ...evaluation.stacks import hidden_names, stack_of
from ...wrappers.family import StationFamily
from .recipes import algorithm_name, latest_edition, recipe_for
from .runs import Run, edition_in


def _problem_and_view(env: EnvLike) -> tuple[Model, dict[str, object]]:
    """The model, and the changes to a recipe that show a policy what `env` shows."""
    for layer in peel(env).wrappers:
        if isinstance(layer, StationFamily):
            return layer.base, {"family": True}
    model, hidden = problem_of(env), hidden_names(env)
    return model, {"hidden": hidden} if hidden else {}


def train(env: EnvLike, algorithm: str, folder: StrPath, seed: int = 0, **changes: object) -> Run:
    """Train with the tuned recipe, and keep the run in `folder`. The same call resumes an interrupted run.

    A changed problem takes the recipe of the one that it derives from, and a new one the general recipe.
    Apart from "ppo" and "rollout", that suits rewards of about 1 a step; set `reward_scale` for others.

    Args:
        env: for "ppo" and "rollout", it may also be a `StationFamily`, or have `hide_observations`.
        algorithm: "ppo", "maskable-ppo", "a2c", "dqn", "sac" or "rollout".
        changes: to the recipe, such as `steps=100_000`, or to the algorithm's own keywords.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> run = swapgym.train(env, "ppo", "runs/ppo", steps=128, envs=4, batch_size=64)  # far too short
        >>> run.record["finished"], swapgym.evaluate(run.agent(), env, episodes=20).gap > 0
        (True, True)
    """
    algorithm, (model, shown) = algorithm_name(algorithm), _problem_and_view(env)
    if altering := stack_of(env).altering:
        warnings.warn(f"train uses its recipe's own wrappers, so it leaves out {altering[0]}", stacklevel=2)
    require("rl", "torch", "stable_baselines3", "sb3_contrib", "threadpoolctl")
    import torch
    from threadpoolctl import threadpool_limits

    from . import deep_rollout_runs, ppo_runs, rollout, sb3

    changes = {**shown, **changes}
    changes = {"edition": edition_in(folder, algorithm) or latest_edition(algorithm, changes), **changes}
    if changes["edition"] == 1 and changes.keys() & {"hidden", "family"}:
        raise ConfigError("only ppo and rollout, in edition 2, train on a family or with hidden observations")
    recipe, seed = (
        recipe_for(algorithm, model.env_id, changes, model),
        fields.whole("seed", seed, high=2**31 - 1),
    )
    loops = ((sb3, rollout), (ppo_runs, deep_rollout_runs))["edition" in recipe]
    loop = loops[algorithm == "rollout"]
    loop.check(model, algorithm, recipe)
    run, threads = Run.start(folder, model, algorithm, recipe, seed), torch.get_num_threads()
    if run.record["curve"] or run.model_path.exists():
        run.agent()  # refuse a damaged or missing model before the record changes
    if not run.record["finished"]:
        if run.model_path.exists():
            run.note_resuming()
        torch.set_num_threads(1)  # networks this small gain nothing from more, and results then repeat
        checks = torch.distributions.Distribution._validate_args
        torch.distributions.Distribution.set_default_validate_args(False)  # they run on every batch
        try:
            with threadpool_limits(1, "blas"):
                loop.learn(run)
        finally:
            torch.distributions.Distribution.set_default_validate_args(checks)
            torch.set_num_threads(threads)
        run.finish()
    return run
