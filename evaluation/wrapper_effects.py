"""For scoring: what an env's wrappers do to observations and actions, as far as their `Layer` records say."""

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import vector as vector_wrappers

from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError
from swapgym.wrappers.inspection.unwrapping import env_of, model_of
from swapgym.wrappers.inspection.wrapper_chain import (
    Effect,
    Layer,
    is_remote_container,
    layers_of,
    on_innermost,
    unwrap_chain,
    walk_sub_envs,
)
from swapgym.wrappers.observations import HideObservations
from swapgym.wrappers.transform import RewardTransform, Transform, Transformed

from .sb3_models import is_vec_normalize


class FrozenNormaliser(Transform):
    """Another library's observation normaliser as a transform, with its statistics frozen."""

    def __init__(self, model: Model, normalise: Callable[..., object]) -> None:
        super().__init__(model)
        self._normalise = normalise

    def observation(self, obs: object) -> object:
        return self._normalise(obs)


class WrapperEffects(NamedTuple):
    """The combined effect of all layers of an env on a policy.

    Attributes:
        transforms: all that the layers do to observations and actions, outermost first, except for `unknown`.
        unknown: the names of the layers whose effect only a plain loop can reproduce.
        altering: the names of those unknown layers that may do more than show the same state in another form.
        untrained: the names of the normalisers that have seen no observation yet.
    """

    transforms: list[Transform]
    unknown: list[str]
    altering: list[str]
    untrained: list[str]


def _frozen_normaliser(wrapper: object) -> Callable[..., object]:
    """A library's normaliser as a function of observations that does not update its statistics."""
    if is_vec_normalize(wrapper):
        return wrapper.normalize_obs
    assert isinstance(wrapper, gym.wrappers.NormalizeObservation | vector_wrappers.NormalizeObservation)
    frozen = copy.copy(wrapper)
    frozen.update_running_mean = False
    return frozen.observation if isinstance(frozen, gym.Env) else frozen.observations


def _combine_effects(layers: list[Layer]) -> WrapperEffects:
    *wrappers, base = layers
    transforms: list[Transform] = []
    for layer in wrappers:
        if layer.effect is Effect.NORMALISE:
            transforms.append(FrozenNormaliser(model_of(base.env), _frozen_normaliser(layer.env)))
        elif layer.effect is Effect.TRANSFORM and not isinstance(layer.transform, RewardTransform):
            transforms.append(cast(Transform, layer.transform))
    unknown = [layer.name for layer in layers if layer.effect in (Effect.LOSSLESS, Effect.UNKNOWN)]
    altering = [layer.name for layer in layers if layer.effect is Effect.UNKNOWN]
    untrained = [layer.name for layer in wrappers if getattr(layer.obs_rms, "count", 1) < 1]
    sub_envs = walk_sub_envs(layers, _combine_effects) if base.effect is Effect.NONE else []
    for sub_env in sub_envs:
        unknown += sub_env.unknown
        altering += sub_env.altering
        untrained += sub_env.untrained
    if len({tuple(map(type, sub_env.transforms)) for sub_env in sub_envs}) > 1:
        unknown.append(base.name)  # the sub-envs are wrapped differently, so none stands for the others
    transforms += sub_envs[0].transforms if sub_envs else []
    return WrapperEffects(transforms, unknown, altering, untrained)


def wrapper_effects(env: object, in_container: bool = False) -> WrapperEffects:
    """What the wrappers of `env`, and those of its sub-envs, do to observations and actions."""
    return _combine_effects(layers_of(env, in_container))


def hidden_names(env: object) -> list[str]:
    """The names of the observation's entries that the wrappers of `env` hide."""
    transforms = wrapper_effects(env).transforms
    return [name for each in transforms if isinstance(each, HideObservations) for name in each.names]


def _reward_transforms(layers: list[Layer]) -> list[RewardTransform]:
    own = [layer.transform for layer in layers if isinstance(layer.transform, RewardTransform)]
    return own + next(iter(walk_sub_envs(layers, _reward_transforms)), [])


def reward_transforms(env: object) -> list[RewardTransform]:
    """The reward transforms of our wrappers around `env` and around its first sub-env, outermost first."""
    return _reward_transforms(layers_of(env))


def single_env(model: Model, transforms: list[Transform]) -> gym.Env[np.ndarray, object]:
    """A new env of `model` with these transforms, which may have been made for other prices or demand."""
    env: gym.Env[np.ndarray, object] = env_of(model)
    for transform in reversed(transforms):
        reusable = transform.model is model or isinstance(transform, FrozenNormaliser)
        own = copy.copy(transform) if reusable else type(transform)(model, *transform.arguments)
        env = Transformed(env, own)
    return env


def rewrap_for_model(env: object, model: Model) -> gym.Env[np.ndarray, object]:
    """A single env of `model`, with the wrappers of `env` that matter to a policy."""
    effects = wrapper_effects(env)
    if effects.unknown:
        raise SwapGymError(
            f"this cannot follow {effects.unknown[0]} to another model; pass the env with only swapgym's "
            "wrappers and normalisers, and let the policy do the rest"
        )
    return single_env(model, effects.transforms)


def _refuse_access(*_: object, **__: object) -> None:
    raise ResetNeeded("the policy looked at an env that was not running its episodes")


@contextmanager
def block_env_access(env: object) -> Iterator[None]:
    """Within the block, a policy that reads the state or the masks of `env` gets `ResetNeeded`."""
    base_env = unwrap_chain(env).base_env
    with ExitStack() as stack:

        def block(owner: object, method: str) -> None:
            attributes = vars(owner)
            if method in attributes:
                stack.callback(attributes.update, {method: attributes[method]})
            else:
                stack.callback(attributes.pop, method)
            attributes[method] = _refuse_access

        if is_remote_container(base_env):
            for method in ("call", "env_method", "get_attr"):
                block(base_env, method)
        elif not isinstance(base_env, Model):
            on_innermost(base_env, lambda innermost: block(innermost, "_require_reset"))
        yield
