"""Finding the model behind an env of any kind, and an env for any model."""

from collections.abc import Callable
from typing import Protocol

import gymnasium as gym
import numpy as np

from swapgym.envs.core.base_env import BaseEnv
from swapgym.envs.core.env import SwapEnv
from swapgym.envs.core.fingerprint import model_digest
from swapgym.envs.core.metering import Meter, note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError

from .wrapper_chain import (
    Container,
    call_each,
    is_container,
    is_local_container,
    on_innermost,
    takes_worker_calls,
    unwrap_chain,
)


class VecEnvLike(Protocol):
    """Stable-Baselines3's `VecEnv`, which need not be installed."""

    num_envs: int

    @property
    def observation_space(self) -> gym.Space[object]: ...
    @property
    def action_space(self) -> gym.Space[object]: ...
    @property
    def step(self) -> Callable[..., tuple[object, object, np.ndarray, object]]: ...
    def step_wait(self) -> object: ...
    def seed(self, seed: int, /) -> object: ...
    def reset(self) -> object: ...


# What the public functions take as `env`.
EnvLike = gym.Env | gym.vector.VectorEnv | VecEnvLike | Model


def _model_and_digest(env: BaseEnv) -> tuple[Model, str]:
    return env.model, model_digest(env.model)


def _shared_model(container: Container) -> Model | None:
    """The model of all the sub-envs of a vector env, or None if they are not swapgym envs.

    It raises if they are different problems.
    """
    if not all(call_each(container, "has_wrapper_attr", "call_in_worker")):
        return None
    (first, digest), *others = on_innermost(container, _model_and_digest)
    for other, other_digest in others:
        if other_digest != digest or type(other.step_params) is not type(first.step_params):
            raise SwapGymError(
                f"the envs of this vector env are different problems ({first.difference(other)}), "
                "so they have no one optimum; pass them one at a time"
            )
    if model_digest(first) != digest:
        raise SwapGymError("these envs' model was edited in another process; pass a single env instead")
    return first


def model_of(env: object) -> Model:
    """The model behind an env or a vector env of any kind, wrapped or not, or a model itself."""
    base_env = unwrap_chain(env).base_env
    if isinstance(base_env, Model):
        return base_env
    model = _shared_model(base_env) if is_container(base_env) else getattr(base_env, "model", None)
    if not isinstance(model, Model) or not (is_container(base_env) or takes_worker_calls(base_env)):
        raise SwapGymError(f'expected a swapgym env such as gym.make("SwapStation-v0"), not {env!r:.80}')
    return model


def env_of(model: Model) -> SwapEnv:
    """An unwrapped single env of a model, for swapgym's own tools. As for `vector_env`, it is not metered."""
    note_model_access()
    env = SwapEnv(model)
    env._meter = None
    return env


def meter_of(env: object) -> Meter | None:
    """The meter of an env of any kind, if it has one and runs in this process."""
    base_env = unwrap_chain(env).base_env
    return meter_of(base_env.envs[0]) if is_local_container(base_env) else getattr(base_env, "_meter", None)


_EnvOfModel = SwapEnv  # the name in pickles of swapgym 0.1.0
