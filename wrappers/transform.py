"""A wrapper is written once, as a transform of batches. Two classes apply it to single and to vector envs."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector.utils import batch_space

from ..envs.core.layers import is_container, peel, sb3_class
from ..envs.core.model import Model
from ..envs.core.plain_loop import masks_of, spaces_of
from ..envs.core.unwrapping import model_of
from ..envs.errors import SwapGymError
from ..envs.utils.source_code import is_ours


class Steps(NamedTuple):
    """A batch of steps of the env itself."""

    before: np.ndarray
    actions: np.ndarray
    after: np.ndarray  # not to be trusted where `terminated`
    terminated: np.ndarray
    arrivals: np.ndarray


class Transform:
    """It changes nothing until a subclass says so. It keeps no state between steps."""

    action_space: gym.Space[Any] | None = None
    observation_space: gym.Space[Any] | None = None
    info_keys: Sequence[str] = ()  # that `rewards` adds, and which are 0 at reset

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def arguments(self) -> Sequence[object]:
        """Those after the model, to make it again from an env's spec."""
        return ()

    def fit(
        self, observation_space: Any, action_space: Any, masks: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """Adapt to the spaces and the masks of the env to be wrapped, or refuse them."""
        for name, found in (("action_space", action_space), ("observation_space", observation_space)):
            if getattr(self, name) is not None and found != getattr(self.model, name)():
                raise SwapGymError(
                    f"{type(self).__name__} needs the env's own {name.replace('_', ' ')}, "
                    "which a wrapper has changed"
                )

    def actions(self, states: np.ndarray, actions: Any) -> Any:
        return actions

    def actions_for(self, own: np.ndarray) -> np.ndarray:
        """The inverse of `actions`: what to ask for, to get these (n, action) actions of the env's own."""
        raise SwapGymError(f"{type(self).__name__} cannot express the env's own actions")

    def masks(self, states: np.ndarray) -> np.ndarray:
        raise SwapGymError(f"{type(self).__name__} has no masks, as all its actions are feasible")

    def observation(self, obs: Any) -> Any:
        """For one observation or a batch."""
        return obs

    def observation_in(self, obs: Any, states: np.ndarray) -> Any:
        """`observation`, for a transform that also needs the raw state or states behind it."""
        return self.observation(obs)

    def info(self, states: np.ndarray) -> dict[str, Any]:
        """Further entries for `info`, for one raw state or a batch."""
        return {}


class RewardTransform(Transform):
    def rewards(self, rewards: np.ndarray, steps: Steps) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The new rewards, and further entries for `info`."""
        raise NotImplementedError


def flat_masks(model: Model, transforms: Sequence[Transform]) -> Callable[[np.ndarray], np.ndarray]:
    """The function from states to the masks of the actions that these transforms take."""
    return next((found.masks for found in transforms if found.action_space is not None), model.masks)


def _fit(transform: Transform, env: Any) -> None:
    below = [
        found.transform for found in peel(env).wrappers if isinstance(found, Transformed | TransformedVector)
    ]
    transform.fit(*spaces_of(env), flat_masks(transform.model, below))


class Transformed(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """`transform` may also be the `module:name` of its class, with `arguments`, as an env's spec holds it."""

    def __init__(
        self, env: gym.Env[Any, Any], transform: Transform | str, arguments: Sequence[Any] = ()
    ) -> None:
        if isinstance(transform, str):
            kind: Any = load_env_creator(transform)
            transform = kind(model_of(env), *arguments)
        assert isinstance(transform, Transform)
        named = {
            "transform": f"{type(transform).__module__}:{type(transform).__name__}",
            "arguments": list(transform.arguments),
        }
        recorded: Any = named if is_ours(type(transform)) else {"transform": transform}
        gym.utils.RecordConstructorArgs.__init__(self, **recorded, _disable_deepcopy=True)
        gym.Wrapper.__init__(self, env)
        _fit(transform, env)
        self.transform = transform
        if transform.action_space is not None:
            self.action_space = transform.action_space
        if transform.observation_space is not None:
            self.observation_space = transform.observation_space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        state, transform = self.unwrapped.state, self.transform  # type: ignore[attr-defined]
        blank = dict.fromkeys(transform.info_keys, 0.0)
        return transform.observation_in(obs, state), {**info, **blank, **transform.info(state)}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        inner: Any = self.unwrapped
        before = inner.state[None]
        if self.transform.action_space is not None:
            action = self.transform.actions(before, [action])[0]
        obs, reward, terminated, truncated, info = self.env.step(action)
        after = inner.state
        if isinstance(self.transform, RewardTransform):
            ends, arrivals = np.array([terminated]), np.array([info.get("arrivals", 0)])
            steps = Steps(before, inner.last_action[None], after[None], ends, arrivals)
            rewards, extra = self.transform.rewards(np.array([reward]), steps)
            reward, info = (
                float(rewards[0]),
                {**info, **{name: float(value[0]) for name, value in extra.items()}},
            )
        info.update(self.transform.info(after))
        return self.transform.observation_in(obs, after), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        if self.transform.action_space is None:
            return self.env.get_wrapper_attr("action_masks")()
        return self.transform.masks(self.unwrapped.state[None])[0]  # type: ignore[attr-defined]


def _extend(info: dict[str, Any], entries: dict[str, np.ndarray]) -> None:
    """Add to a vector env's `info`, for the envs that have the other entries."""
    for name, values in entries.items():
        info[name], info[f"_{name}"] = values, info["_clipped"]


class TransformedVector(gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv, transform: Transform) -> None:
        super().__init__(env)
        _fit(transform, env)
        self.transform = transform
        if transform.action_space is not None:
            self.single_action_space = transform.action_space
            self.action_space = batch_space(transform.action_space, self.num_envs)
        if transform.observation_space is not None:
            self.single_observation_space = transform.observation_space
            self.observation_space = batch_space(transform.observation_space, self.num_envs)

    @property
    def autoreset_mode(self) -> gym.vector.AutoresetMode:
        """TorchRL looks for it here."""
        return self.metadata["autoreset_mode"]

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        states, transform = self.unwrapped.states, self.transform  # type: ignore[attr-defined]
        blank = {name: np.zeros(self.num_envs) for name in transform.info_keys}
        _extend(info, {**blank, **transform.info(states)})
        return transform.observation_in(obs, states), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        inner: Any = self.unwrapped
        before, transform = inner.states, self.transform
        obs, rewards, terminated, truncated, info = self.env.step(transform.actions(before, actions))
        after, final = inner.states, info.get("final_info")
        if isinstance(transform, RewardTransform):
            arrivals = info.get("arrivals", 0) + (final or {}).get("arrivals", 0)
            rewards, extra = transform.rewards(
                rewards, Steps(before, inner.last_actions, after, terminated, arrivals)
            )
            _extend(info, {name: values * ~terminated if final else values for name, values in extra.items()})
            if final:
                _extend(final, {name: values * terminated for name, values in extra.items()})
        _extend(info, transform.info(after))
        if final:
            _extend(final, transform.info(inner.final_states))
        if final and transform.observation_space is not None:
            for i in np.flatnonzero(terminated):
                info["final_obs"][i] = transform.observation_in(info["final_obs"][i], inner.final_states[i])
        return transform.observation_in(obs, after), rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        if self.transform.action_space is None:
            return masks_of(self.env)
        return self.transform.masks(self.unwrapped.states)  # type: ignore[attr-defined]


def wrap(env: Any, kind: type[Transform], *arguments: Any) -> Any:
    transform = kind(model_of(env), *arguments)
    if isinstance(env, sb3_class("VecEnv")) or is_container(peel(env).core):
        raise SwapGymError(
            f"{kind.__name__} goes around a single env or the native vector env of gym.make_vec; "
            f"wrap the envs inside this {type(env).__name__} instead"
        )
    return Transformed(env, transform) if isinstance(env, gym.Env) else TransformedVector(env, transform)
