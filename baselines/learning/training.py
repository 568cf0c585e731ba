"""`swapgym.train`, which chooses the hyperparameters and the training loop, and runs the loop."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType

from swapgym.envs.core.model import Model
from swapgym.envs.errors import ConfigError
from swapgym.envs.utils import validators
from swapgym.envs.utils.extras import require
from swapgym.envs.utils.files import StrPath
from swapgym.evaluation.wrapper_effects import hidden_names, wrapper_effects
from swapgym.wrappers.family import StationFamily
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_chain import unwrap_chain
from swapgym.wrappers.inspection.wrapper_check import problem_of

from .hyperparams import (
    algorithm_name,
    default_recipe_version,
    hyperparams_for,
    settings_needing_legacy,
    warn_of_legacy,
)
from .runs import BudgetedTask, Run, recipe_version_in


def _problem_and_view(env: EnvLike) -> tuple[Model, dict[str, object]]:
    """The model of `env`, and the changes to the hyperparameters that show a policy what `env` shows."""
    for layer in unwrap_chain(env).wrappers:
        if isinstance(layer, StationFamily):
            return layer.base, {"family": True}
    model, hidden = problem_of(env), hidden_names(env)
    return model, {"hidden": hidden} if hidden else {}


def _training_loop(algorithm: str, recipe_version: int) -> ModuleType:
    """The module whose `check` and `learn` train this algorithm. They import PyTorch, so they load late."""
    from .dcl import runs as dcl_runs
    from .legacy import rollout as legacy_rollout
    from .ppo import runs as ppo_runs
    from .sb3 import training as sb3_training

    if algorithm == "rollout":
        return dcl_runs if recipe_version == 2 else legacy_rollout
    if algorithm == "ppo" and recipe_version == 2:
        return ppo_runs
    return sb3_training


@contextmanager
def small_network_settings() -> Iterator[None]:
    """Use one thread in PyTorch and BLAS, and skip the checks that PyTorch runs on every distribution.

    Networks this small gain nothing from more threads, and with one a seed's results repeat.
    """
    import torch
    from threadpoolctl import threadpool_limits

    threads, validate_args = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.distributions.Distribution.set_default_validate_args(validate_args)
        torch.set_num_threads(threads)


def train(env: EnvLike, algorithm: str, folder: StrPath, seed: int = 0, **changes: object) -> Run:
    """Train an agent with tuned hyperparameters, save it in `folder`, and return the `Run`.

    Repeat the call to resume an interrupted run.

    A problem of your own uses the hyperparameters of its base, or general ones if it has no base. Except for
    "ppo" and "rollout", the general ones suit rewards of about 1 a step, so set `reward_scale` for other
    rewards.

    `edition=1` selects the legacy recipe of "ppo" or "rollout". A setting that only the legacy recipe has,
    such as `target_kl`, also selects it, with a warning.

    Args:
        env: the env to train on. "ppo" and "rollout" also accept a `StationFamily`, or an env wrapped in
            `hide_observations`.
        algorithm: "ppo", "maskable-ppo", "a2c", "dqn", "sac" or "rollout".

    Keyword Args:
        **changes: hyperparameters to override, such as `steps=100_000`, or the algorithm's own keywords.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> run = swapgym.train(env, "ppo", "runs/ppo", steps=128, envs=4, batch_size=64)  # far too short
        >>> run.record["finished"], swapgym.evaluate(run.agent(), env, episodes=20).gap > 0
        (True, True)
    """
    return train_run(env, algorithm, folder, seed, changes)


def train_run(
    env: EnvLike,
    algorithm: str,
    folder: StrPath,
    seed: int,
    changes: Mapping[str, object],
    task: BudgetedTask | None = None,
) -> Run:
    """`train`, which a suite can hold to the budget of a task."""
    algorithm, (model, view_changes) = algorithm_name(algorithm), _problem_and_view(env)
    if altering := wrapper_effects(env).altering:
        warnings.warn(f"train uses its recipe's own wrappers, so it leaves out {altering[0]}", stacklevel=3)
    require("rl", "torch", "stable_baselines3", "sb3_contrib", "threadpoolctl")

    changes, legacy_settings = {**view_changes, **changes}, []
    if "edition" not in changes:
        stored_version = recipe_version_in(folder, algorithm)
        legacy_settings = [] if stored_version else settings_needing_legacy(algorithm, changes)
        changes["edition"] = stored_version or default_recipe_version(algorithm, changes)
    if changes["edition"] == 1 and changes.keys() & {"hidden", "family"}:
        raise ConfigError("only ppo and rollout, in edition 2, train on a family or with hidden observations")
    hyperparams = hyperparams_for(algorithm, model.env_id, changes, model)
    seed = validators.as_int("seed", seed, high=2**31 - 1)
    loop = _training_loop(algorithm, hyperparams.get("edition", 1))
    loop.check(model, algorithm, hyperparams)
    warn_of_legacy(algorithm, legacy_settings)  # last, so that a misspelt name gives only its error

    run = Run.start(folder, model, algorithm, hyperparams, seed)
    run.task = task
    if run.record["curve"] or run.model_path.exists():
        run.agent()  # refuse a damaged or missing model before the record changes
    if not run.record["finished"]:
        if run.model_path.exists():
            run.note_resuming()
        with small_network_settings():
            loop.learn(run)
        run.finish()
    return run
