"""What the wrappers around an env do to a policy, as far as that is known without running them."""

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import vector as vector_wrappers

from ..envs.core.base_env import BaseEnv
from ..envs.core.layers import (
    is_container,
    is_from_a_library,
    is_remote_container,
    keeps_methods,
    loaded_class,
    on_innermost,
    on_members,
    peel,
    sb3_adapter,
    sb3_class,
)
from ..envs.core.model import Model
from ..envs.core.unwrapping import env_of, model_of
from ..envs.errors import SwapGymError
from ..wrappers.family import StationFamily
from ..wrappers.observations import HideObservations
from ..wrappers.transform import RewardTransform, Transform, Transformed, TransformedVector
from .sb3_models import is_vec_normalize

_METHODS = ("step", "reset", "step_async", "step_wait", "action_masks")
_OUR_WRAPPERS = (Transformed, TransformedVector)


class Normalised(Transform):
    """Another library's normaliser, with its statistics as they stand."""

    def __init__(self, model: Model, normalise: Callable[..., object]) -> None:
        super().__init__(model)
        self._normalise = normalise

    def observation(self, obs: object) -> object:
        return self._normalise(obs)


class Stack(NamedTuple):
    """Attributes:
    transforms: outermost first, all that the layers do to observations and actions, except `unknown`.
    unknown: the names of the layers that only a plain loop can follow.
    altering: of those, the ones that may do more than show the same state in another form.
    untrained: the names of the normalisers that have seen nothing yet.
    """

    transforms: list[Transform]
    unknown: list[str]
    altering: list[str]
    untrained: list[str]


def _is_one_of(layer: object, *classes: type) -> bool:
    return any(keeps_methods(layer, base, *_METHODS) for base in classes)


def _is_passive(layer: object) -> bool:
    """Whether it leaves observations and actions alone. Time limits are checked apart."""
    single = (gym.Wrapper, gym.RewardWrapper, gym.wrappers.NormalizeReward, gym.wrappers.TimeLimit)
    checks = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker, *sb3_class("VecCheckNan"))
    vector = (
        gym.vector.VectorWrapper,
        gym.vector.VectorRewardWrapper,
        vector_wrappers.NormalizeReward,
        vector_wrappers.DictInfoToList,
    )
    monitors = (
        gym.wrappers.RecordEpisodeStatistics,
        vector_wrappers.RecordEpisodeStatistics,
        *loaded_class("stable_baselines3.common.monitor", "Monitor"),
        *sb3_class("VecMonitor"),
    )
    return _is_one_of(layer, *single, *checks, *vector, *monitors, *sb3_adapter())


def _normaliser(layer: object) -> Callable[..., object] | None:
    if is_vec_normalize(layer) and _is_one_of(layer, *sb3_class("VecNormalize")):
        return layer.normalize_obs
    if type(layer) in (gym.wrappers.NormalizeObservation, vector_wrappers.NormalizeObservation):
        assert isinstance(layer, gym.wrappers.NormalizeObservation | vector_wrappers.NormalizeObservation)
        still = copy.copy(layer)
        still.update_running_mean = False
        return still.observation if isinstance(still, gym.Env) else still.observations
    return None


def _loses_nothing(layer: object) -> bool:
    return type(layer) in (
        gym.wrappers.FlattenObservation,
        gym.wrappers.FrameStackObservation,
        gym.wrappers.NormalizeObservation,
        gym.wrappers.TimeAwareObservation,
        vector_wrappers.FlattenObservation,
        *sb3_class("VecFrameStack"),
    )


def _member_stack(env: object) -> Stack:
    return stack_of(env, in_container=True)


def _core_stack(core: object) -> Stack:
    name = type(core).__name__
    if isinstance(core, Model):
        return Stack([], [], [], [])
    if not all(is_from_a_library(getattr(core, method)) for method in _METHODS if hasattr(core, method)):
        return Stack([], [name], [name], [])
    if not is_container(core):
        return Stack([], [] if isinstance(core, BaseEnv) else [name], [], [])
    first, *others = members = on_members(core, _member_stack)
    alike = all(list(map(type, other.transforms)) == list(map(type, first.transforms)) for other in others)
    return Stack(
        first.transforms,
        [found for member in members for found in member.unknown] + ([] if alike else [name]),
        [found for member in members for found in member.altering],
        [found for member in members for found in member.untrained],
    )


def stack_of(env: object, in_container: bool = False) -> Stack:
    """The envs in a container each have statistics of their own, so no one transform stands for those."""
    wrappers, core = peel(env)
    stack = Stack([], [], [], [])
    for layer in wrappers:
        if getattr(vars(layer).get("obs_rms"), "count", 1) < 1:
            stack.untrained.append(type(layer).__name__)
        if isinstance(layer, _OUR_WRAPPERS) and _is_one_of(layer, *_OUR_WRAPPERS, StationFamily):
            if not isinstance(layer.transform, RewardTransform):
                stack.transforms.append(layer.transform)
        elif not in_container and (normalise := _normaliser(layer)):
            stack.transforms.append(Normalised(model_of(core), normalise))
        elif not _is_passive(layer):
            stack.unknown.append(type(layer).__name__)
            if not _loses_nothing(layer):
                stack.altering.append(type(layer).__name__)
    inner = _core_stack(core)
    return Stack(
        stack.transforms + inner.transforms,
        stack.unknown + inner.unknown,
        stack.altering + inner.altering,
        stack.untrained + inner.untrained,
    )


def hidden_names(env: object) -> list[str]:
    """The entries of the observation that its wrappers hide."""
    hiding = [found for found in stack_of(env).transforms if isinstance(found, HideObservations)]
    return [name for found in hiding for name in found.names]


def reward_transforms(env: object) -> list[RewardTransform]:
    """Outermost first, those of our wrappers that change the rewards, in a vector env's first env too."""
    wrappers, core = peel(env)
    own = [layer.transform for layer in wrappers if isinstance(layer, _OUR_WRAPPERS)]
    inner = on_members(core, reward_transforms)[0] if is_container(core) else []
    return [found for found in own if isinstance(found, RewardTransform)] + inner


def single_env(model: Model, transforms: list[Transform]) -> gym.Env[np.ndarray, object]:
    """A new env of `model` with these transforms, which may have been made for other prices or demand."""
    env: gym.Env[np.ndarray, object] = env_of(model)
    for transform in reversed(transforms):
        reusable = transform.model is model or isinstance(transform, Normalised)
        env = Transformed(
            env, copy.copy(transform) if reusable else type(transform)(model, *transform.arguments)
        )
    return env


def on_model(env: object, model: Model) -> gym.Env[np.ndarray, object]:
    """A single env of `model`, with the wrappers of `env` that matter to a policy."""
    stack = stack_of(env)
    if stack.unknown:
        raise SwapGymError(
            f"this cannot follow {stack.unknown[0]} to another model; pass the env with only swapgym's "
            "wrappers and normalisers, and let the policy do the rest"
        )
    return single_env(model, stack.transforms)


def _refuse_access(*_: object, **__: object) -> None:
    raise ResetNeeded("the policy looked at an env that was not running its episodes")


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    own = vars(owner)
    had, before = name in own, own.get(name)
    own[name] = value
    try:
        yield
    finally:
        if had:
            own[name] = before
        else:
            del own[name]


@contextmanager
def off_limits(env: object) -> Iterator[None]:
    """While episodes run elsewhere, a policy that reads the state or masks of `env` gets `ResetNeeded`."""
    core = peel(env).core
    with ExitStack() as stack:
        if is_remote_container(core):
            for name in ("call", "env_method", "get_attr"):
                stack.enter_context(_replaced(core, name, _refuse_access))
        elif not isinstance(core, Model):
            for innermost in on_innermost(core, lambda found: found):
                stack.enter_context(_replaced(innermost, "_require_reset", _refuse_access))
        yield
