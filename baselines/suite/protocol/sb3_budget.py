"""Ending Stable-Baselines3's `learn` at a budget. `learn(n)` itself rounds `n` up to a whole rollout."""

import sys
import warnings
from collections.abc import Callable, Iterable
from traceback import walk_stack, walk_tb
from types import FrameType
from typing import TYPE_CHECKING

from swapgym.evaluation.sb3_models import is_model
from swapgym.wrappers.inspection.wrapper_chain import is_remote_container, loaded_class, unwrap_chain

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.vec_env import VecEnv


def _collecting(frames: Iterable[tuple[FrameType, int]]) -> "tuple[BaseAlgorithm, BaseCallback] | None":
    """The model and the callback of a `learn` that is collecting steps in these frames, innermost first."""
    callback_class = loaded_class("stable_baselines3.common.callbacks", "BaseCallback")
    for frame, _ in frames:
        variables = frame.f_locals
        if isinstance(variables.get("self"), callback_class):  # the steps are a callback's own
            return None
        if is_model(variables.get("self")) and isinstance(variables.get("callback"), callback_class):
            return variables["self"], variables["callback"]
    return None


class RolloutStopper:
    """For `Meter.lets_step_pass`: at the first step past the budget, it makes `learn` return.

    Stable-Baselines3 asks its callback whether to go on after each step, before it stores the step. So that
    step is discarded. This works once: a later `learn` raises as any other loop does.
    """

    def __init__(self) -> None:
        self._callback: BaseCallback | None = None
        self._used = False

    def __call__(self) -> bool:
        if self._used or not (found := _collecting(walk_stack(sys._getframe()))):
            return False
        model, self._callback = found
        if not model._n_updates:
            warnings.warn("the budget has ended before the model's first update; lower n_steps", stacklevel=2)
        vars(self._callback)["on_step"] = self._stop
        return True

    def _stop(self) -> bool:
        del vars(self._callback)["on_step"]
        self._used = True
        return False


def model_without_workers(error: Exception, make_envs: Callable[[int], "VecEnv"]) -> "BaseAlgorithm | None":
    """The model whose `learn` raised `error` as its workers passed the budget, with new envs for them."""
    found = _collecting(reversed(list(walk_tb(error.__traceback__))))
    if found is None or not is_remote_container((chain := unwrap_chain(found[0].env)).base_env):
        return None
    model, _ = found
    owner, name = (chain.wrappers[-1], "venv") if chain.wrappers else (model, "env")
    setattr(owner, name, make_envs(model.n_envs))
    return model
