"""What scoring must know about Stable-Baselines3's models. It imports that library only for those."""

import copy
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeGuard

import gymnasium as gym
import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.vector_env import vector_env
from swapgym.envs.errors import SwapGymError
from swapgym.wrappers.inspection.episode_runner import spaces_of
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_chain import (
    is_known_rl_library,
    loaded_class,
    sb3_class,
    unwrap_chain,
)

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy
    from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize

_SMALL_JOINT_SPACE = 20_000


class StatisticsWarning(UserWarning):
    """A model and the env on which it is scored have different running statistics."""


def is_model(policy: object) -> TypeGuard["BaseAlgorithm | BasePolicy"]:
    """Whether `policy` is an algorithm or a policy network of Stable-Baselines3."""
    algorithm = loaded_class("stable_baselines3.common.base_class", "BaseAlgorithm")
    return isinstance(policy, (*algorithm, *loaded_class("stable_baselines3.common.policies", "BaseModel")))


def is_vec_normalize(layer: object) -> TypeGuard["VecNormalize"]:
    return isinstance(layer, sb3_class("VecNormalize"))


def _is_frame_stack(layer: object) -> TypeGuard["VecFrameStack"]:
    return isinstance(layer, sb3_class("VecFrameStack"))


def predicts_as_usual(policy: object) -> bool:
    """Whether a model has the library's own `predict`. An override may do anything with the network."""
    return is_model(policy) and is_known_rl_library(getattr(policy, "predict", None))


def has_probabilities(model: object) -> bool:
    """Whether `action_probabilities` can give the model's distribution over all actions."""
    network = getattr(model, "policy", model)
    if not (is_model(model) and predicts_as_usual(model)) or hasattr(network, "lstm_actor"):
        return False
    actions = np.prod(getattr(model.action_space, "nvec", 1), dtype=float)
    return bool(actions <= _SMALL_JOINT_SPACE) and (
        hasattr(model, "exploration_rate") or hasattr(network, "get_distribution")
    )


def action_probabilities(model: Any, obs: object, **masks: np.ndarray | None) -> np.ndarray:
    """The (batch, actions) probabilities of a model, over its whole action space in row-major order."""
    import torch

    if hasattr(model, "exploration_rate"):  # epsilon-greedy
        count, rate = model.action_space.n, model.exploration_rate
        return rate / count + (1 - rate) * np.eye(count)[model.predict(obs, deterministic=True)[0]]
    network = getattr(model, "policy", model)
    network.set_training_mode(False)
    with torch.no_grad():
        output = network.get_distribution(network.obs_to_tensor(obs)[0], **masks)
    entries = getattr(output, "distributions", None) or output.distribution
    joint, *others = (
        entry.probs.cpu().numpy() for entry in (entries if isinstance(entries, list) else [entries])
    )
    for probs in others:
        joint = (joint[:, :, None] * probs[:, None]).reshape(len(joint), -1)
    return joint


def uniform(shape: tuple[int, ...]) -> np.ndarray:
    """Uniform samples from PyTorch's generator, which `seeded_torch` controls."""
    import torch

    return torch.rand(shape, dtype=torch.float64).numpy()


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Seed PyTorch within the block, so that a score repeats and training's generator is untouched."""
    if "torch" not in sys.modules:
        yield
        return
    import torch

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _normaliser(wrappers: list[object]) -> "VecNormalize | None":
    return next((wrapper for wrapper in wrappers if is_vec_normalize(wrapper) and wrapper.norm_obs), None)


def _clone_wrapper(wrapper: object, venv: "VecEnv") -> "VecEnv":
    """A wrapper like this one, with the same statistics, around another vector env."""
    from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

    assert isinstance(wrapper, VecEnvWrapper)
    clone: VecEnv
    if isinstance(wrapper, VecNormalize):
        clone = copy.copy(wrapper)
        clone.set_venv(venv)
    elif wrapper.num_envs == venv.num_envs:
        clone = object.__new__(type(wrapper))
        vars(clone).update(vars(wrapper), venv=venv)
    else:
        frames = wrapper.stacked_obs
        channels_order = "first" if getattr(frames, "channels_first", False) else None
        clone = VecFrameStack(venv, frames.n_stack, channels_order)
    return clone


def _rewrapped(wrappers: Sequence[object], venv: "VecEnv") -> "VecEnv":
    for wrapper in reversed(wrappers):
        venv = _clone_wrapper(wrapper, venv)
    return venv


def _with_statistics(env: EnvLike, held: "VecNormalize", given: "VecNormalize") -> EnvLike:
    """`env` with the model's own normaliser `held` in place of `given`, if their statistics differ."""

    def statistics(normaliser: "VecNormalize") -> bytes:
        by_key = normaliser.obs_rms if isinstance(normaliser.obs_rms, dict) else {"": normaliser.obs_rms}
        return pickle.dumps(
            [normaliser.clip_obs, [(rms.mean.tolist(), rms.var.tolist()) for rms in by_key.values()]]
        )

    if statistics(held) == statistics(given):
        return env
    if getattr(given.obs_rms, "count", 1) >= 1:
        warnings.warn(
            "this env's VecNormalize has other statistics than the model's own, which are the ones used",
            StatisticsWarning,
            stacklevel=5,
        )
    wrappers = unwrap_chain(env).wrappers
    return _rewrapped([*wrappers[: wrappers.index(given)], held], given.venv)


def _as_vec_env(env: EnvLike) -> "VecEnv":
    """`env` as a `VecEnv` of Stable-Baselines3, without its outer frame stacks."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

    from swapgym.wrappers.sb3 import SB3VecEnv

    if isinstance(env, Model):
        env = vector_env(env, 64)
    if isinstance(env, gym.Env):
        single = env
        return DummyVecEnv([lambda: single])
    if isinstance(env, gym.vector.VectorEnv):
        return SB3VecEnv(env)
    while _is_frame_stack(env):
        env = env.venv
    assert isinstance(env, VecEnv)
    return env


def _normalising(normaliser: "VecNormalize") -> Callable[..., object]:
    """The normaliser as a function, which refuses observations that seem to be normalised already."""
    space = normaliser.observation_space

    def normalise(obs: np.ndarray) -> object:
        if isinstance(space, gym.spaces.Box) and ((obs < space.low - 0.5) | (obs > space.high + 0.5)).any():
            raise SwapGymError(
                "this model holds its VecNormalize, and a wrapper seems to have normalised the observations "
                "already; pass the env without that wrapper"
            )
        return normaliser.normalize_obs(obs)

    return normalise


def check_observation_shape(model: object, space: gym.Space[object]) -> None:
    if is_model(model) and model.observation_space.shape != space.shape:
        raise SwapGymError(
            f"this model was trained on observations of shape {model.observation_space.shape}, and this "
            f"env's are {space.shape}; pass the env with the settings and wrappers that the model was "
            "trained under"
        )


def check_not_trained_normalised(model: object) -> None:
    """Refuse a model that was trained on normalised observations, for an env that shows raw ones.

    A saved model keeps its last observation, which gives it away.
    """
    last, space = getattr(model, "_last_obs", None), getattr(model, "observation_space", None)
    if not is_model(model) or not isinstance(last, np.ndarray) or not isinstance(space, gym.spaces.Box):
        return
    normalised = ((last < space.low - 1e-3) | (last > space.high + 1e-3)).any() or np.isinf(space.low).all()
    if normalised and np.abs(last).max() > 1.001:
        raise SwapGymError(
            "this model was trained on normalised observations, and neither it nor this env has the "
            "statistics; pass the env in its normalising wrapper, as in VecNormalize.load(path, "
            "make_vec_env(...)). For --policy, write a function of `env` that returns the model and that env"
        )


def as_trained(model: object, env: EnvLike) -> tuple[EnvLike, Callable[..., object] | None]:
    """The env, and a last function for its observations, that add the wrappers which the model holds."""
    if not is_model(model) or getattr(model, "env", None) is None:
        return env, None
    model_wrappers, given = unwrap_chain(model.env).wrappers, unwrap_chain(env).wrappers
    held, frame_stacks = (
        _normaliser(model_wrappers),
        [wrapper for wrapper in model_wrappers if _is_frame_stack(wrapper)],
    )
    if held is not None and (other := _normaliser(given)) is not None:
        return _with_statistics(env, held, other), None
    lacks_frames = frame_stacks and spaces_of(env)[0].shape != model.observation_space.shape
    if lacks_frames or (
        frame_stacks
        and held is not None
        and model_wrappers.index(frame_stacks[0]) < model_wrappers.index(held)
    ):
        needed = [wrapper for wrapper in model_wrappers if wrapper is held or wrapper in frame_stacks]
        return _rewrapped(needed, _as_vec_env(env)), None
    return env, None if held is None else _normalising(held)
