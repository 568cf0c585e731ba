"""Finding the model behind an env of any kind, and an env for any model."""

from collections.abc import Callable
from typing import Protocol

import gymnasium as gym
import numpy as np

from ..errors import SwapGymError
from .base_env import BaseEnv
from .identity import data_digest
from .layers import Container, call_each, is_container, is_visitable, on_innermost, peel
from .model import Model
from .single import SwapEnv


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
    return env.model, data_digest(env.model)


def _shared_model(container: Container) -> Model | None:
    if not all(call_each(container, "has_wrapper_attr", "visit")):
        return None
    (first, digest), *others = on_innermost(container, _model_and_digest)
    for other, other_digest in others:
        if other_digest != digest or type(other.tables) is not type(first.tables):
            raise SwapGymError(
                f"the envs of this vector env are different problems ({first.difference(other)}), "
                "so they have no one optimum; pass them one at a time"
            )
    if data_digest(first) != digest:
        raise SwapGymError("these envs' model was edited in another process; pass a single env instead")
    return first


def model_of(env: object) -> Model:
    """The model behind an env or a vector env of any kind, wrapped or not, or a model itself."""
    core = peel(env).core
    if isinstance(core, Model):
        return core
    model = _shared_model(core) if is_container(core) else getattr(core, "model", None)
    if not isinstance(model, Model) or not (is_container(core) or is_visitable(core)):
        raise SwapGymError(f'expected a swapgym env such as gym.make("SwapStation-v0"), not {env!r:.80}')
    return model


class _EnvOfModel(SwapEnv):
    def __init__(self, model: Model) -> None:
        vars(self)["model_class"] = type(model)
        super().__init__(model)


def env_of(model: Model) -> SwapEnv:
    """A bare single env of a model, whether or not its id is registered."""
    return _EnvOfModel(model)
