"""`swapgym.train`."""

import warnings
from typing import Any

from ...envs.core.problem_check import problem_of
from ...envs.utils import fields
from ...envs.utils.extras import require
from ...envs.utils.files import StrPath
from ...evaluation.stacks import stack_of
from .recipes import algorithm_name, recipe_for
from .runs import Run


def train(env: Any, algorithm: str, folder: StrPath, seed: int = 0, **changes: Any) -> Run:
    """Train with the tuned recipe, and keep the run in `folder`. The same call resumes an interrupted run.

    Args:
        algorithm: "ppo", "maskable-ppo", "a2c", "dqn", "sac" or "rollout".
        changes: to the recipe, such as `steps=100_000`, or to the algorithm's own keywords.
    """
    model, algorithm = problem_of(env), algorithm_name(algorithm)
    if altering := stack_of(env).altering:
        warnings.warn(f"train uses its recipe's own wrappers, so it leaves out {altering[0]}", stacklevel=2)
    require("rl", "torch", "stable_baselines3", "sb3_contrib")
    import torch

    from . import rollout, sb3

    recipe, seed = recipe_for(algorithm, model.env_id, changes), fields.whole("seed", seed, high=2**31 - 1)
    learner: Any = rollout if algorithm == "rollout" else sb3
    learner.check(model, algorithm, recipe)
    run, threads = Run.start(folder, model, algorithm, recipe, seed), torch.get_num_threads()
    if not run.record["finished"]:
        if run.model_path.exists():
            run.note_resuming()
        torch.set_num_threads(1)  # networks this small gain nothing from more, and results then repeat
        checks = torch.distributions.Distribution._validate_args
        torch.distributions.Distribution.set_default_validate_args(False)  # they run on every batch
        try:
            learner.learn(run)
        finally:
            torch.distributions.Distribution.set_default_validate_args(checks)
            torch.set_num_threads(threads)
        run.finish()
    return run
