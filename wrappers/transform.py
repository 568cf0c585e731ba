"""A wrapper is written once, as a transform of batches. Two classes apply it to single and to vector envs."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, SupportsFloat, TypeVar, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector.utils import batch_space

from swapgym.envs.core.env import SwapEnv
from swapgym.envs.core.metering import note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.source_hash import is_swapgym

from .inspection.episode_runner import masks_of, spaces_of
from .inspection.unwrapping import EnvLike, meter_of, model_of
from .inspection.wrapper_chain import is_container, layers_of, sb3_class, unwrap_chain

Obs = TypeVar("Obs")
Act = TypeVar("Act")
InnerObs = TypeVar("InnerObs")
InnerAct = TypeVar("InnerAct")
Space = gym.Space[object]
MaskFunction = Callable[[np.ndarray], np.ndarray]  # from (batch, state) raw states to flat action masks


class TransitionBatch(NamedTuple):
    """A batch of transitions (s, a, s') of the innermost env."""

    before: np.ndarray  # (batch, state) raw states
    actions: np.ndarray  # (batch, action)
    after: np.ndarray  # (batch, state); not to be trusted where `terminated`
    terminated: np.ndarray
    arrivals: np.ndarray  # zeros for a problem that counts none
    taken: np.ndarray | bool = True  # False where a vector env restarted an episode instead


class Transform:
    """What a wrapper does, as stateless functions of batches. The base class changes nothing."""

    action_space: Space | None = None
    observation_space: Space | None = None
    info_keys: Sequence[str] = ()  # the entries that `rewards` adds to `info`; they are 0 at reset
    needs_one_problem = False  # whether it depends on the demand, the prices or the costs
    reveals_model = False  # whether training with it has model access

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def arguments(self) -> Sequence[object]:
        """The constructor's arguments after the model, to rebuild the transform from an env's spec."""
        return ()

    def fit(self, observation_space: Space, action_space: Space, masks: MaskFunction) -> None:
        """Adapt to the spaces and the masks of the env to be wrapped, or refuse them."""
        for name, space in (("action_space", action_space), ("observation_space", observation_space)):
            if getattr(self, name) is not None and space != getattr(self.model, name)():
                raise SwapGymError(
                    f"{type(self).__name__} needs the env's own {name.replace('_', ' ')}, "
                    "which a wrapper has changed"
                )

    def actions(self, states: np.ndarray, actions: object) -> object:
        """The wrapped env's actions for a batch of this wrapper's, in these (batch, state) raw states."""
        return actions

    def actions_for(self, own: np.ndarray) -> np.ndarray:
        """The inverse of `actions`: this wrapper's actions for (batch, action) ones of the env."""
        raise SwapGymError(f"{type(self).__name__} cannot express the env's own actions")

    def masks(self, states: np.ndarray) -> np.ndarray:
        """The flat masks of this wrapper's actions, for (batch, state) raw states."""
        raise SwapGymError(f"{type(self).__name__} has no masks, as all its actions are feasible")

    def observation(self, obs: Any) -> object:
        """The transformed observation, for one observation or a batch."""
        return obs

    def observation_in(self, obs: object, states: np.ndarray) -> object:
        """`observation`, for a transform that also needs the raw state or states behind it."""
        return self.observation(obs)

    def info(self, states: np.ndarray) -> dict[str, object]:
        """Further entries for `info`, for one raw state or a batch."""
        return {}


class RewardTransform(Transform):
    """A transform that changes rewards or adds to `info`, and so does not matter to a policy."""

    def rewards(
        self, rewards: np.ndarray, steps: TransitionBatch
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The new (batch,) rewards, and further entries for `info`."""
        raise NotImplementedError


def flat_masks(model: Model, transforms: Sequence[Transform]) -> MaskFunction:
    """The function from states to the masks of the actions that these transforms take."""
    return next(
        (transform.masks for transform in transforms if transform.action_space is not None), model.masks
    )


def innermost_single(env: gym.Env[Obs, Act]) -> SwapEnv:
    """The env under the wrappers of a single env that `model_of` has accepted."""
    return cast(SwapEnv, env.unwrapped)


def _innermost_vector(env: gym.vector.VectorEnv) -> SwapVectorEnv:
    return cast(SwapVectorEnv, env.unwrapped)


def _fit(transform: Transform, env: EnvLike) -> None:
    if transform.reveals_model:
        note_model_access(meter_of(env), type(transform).__name__)
    below = [layer.transform for layer in layers_of(env) if isinstance(layer.transform, Transform)]
    transform.fit(*spaces_of(env), flat_masks(transform.model, below))


class Transformed(gym.Wrapper[Obs, Act, Any, Any], gym.utils.RecordConstructorArgs):
    """A single env with a transform applied.

    `transform` may also be the `module:name` of its class, with `arguments`, as an env's spec holds it.
    """

    def __init__(
        self, env: gym.Env[Any, Any], transform: Transform | str, arguments: Sequence[object] = ()
    ) -> None:
        if isinstance(transform, str):
            kind: Callable[..., object] = load_env_creator(transform)
            made = kind(model_of(env), *arguments)
            assert isinstance(made, Transform)
            transform = made
        named: dict[str, object] = {
            "transform": f"{type(transform).__module__}:{type(transform).__name__}",
            "arguments": list(transform.arguments),
        }
        recorded = named if is_swapgym(type(transform)) else {"transform": transform}
        gym.utils.RecordConstructorArgs.__init__(self, **recorded, _disable_deepcopy=True)
        super().__init__(env)
        _fit(transform, env)
        self.transform = transform
        if transform.action_space is not None:
            self.action_space = cast(gym.Space[Act], transform.action_space)
        if transform.observation_space is not None:
            self.observation_space = cast(gym.Space[Obs], transform.observation_space)

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Obs, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        state, transform = innermost_single(self).state, self.transform
        blank = dict.fromkeys(transform.info_keys, 0.0)
        return cast(Obs, transform.observation_in(obs, state)), {**info, **blank, **transform.info(state)}

    def step(self, action: Act) -> tuple[Obs, SupportsFloat, bool, bool, dict[str, Any]]:
        inner = innermost_single(self)
        before, asked = inner.state[None], action
        if self.transform.action_space is not None:
            asked = cast(np.ndarray, self.transform.actions(before, [action]))[0]
        obs, reward, terminated, truncated, info = self.env.step(asked)
        after = inner.state
        if isinstance(self.transform, RewardTransform):
            ends, arrivals = np.array([terminated]), np.array([info.get("arrivals", 0)])
            steps = TransitionBatch(before, inner.last_action[None], after[None], ends, arrivals)
            rewards, extra = self.transform.rewards(np.array([reward]), steps)
            reward = float(rewards[0])
            info = {**info, **{name: float(value[0]) for name, value in extra.items()}}
        info.update(self.transform.info(after))
        return cast(Obs, self.transform.observation_in(obs, after)), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        if self.transform.action_space is None:
            return self.env.get_wrapper_attr("action_masks")()
        return self.transform.masks(innermost_single(self).state[None])[0]


def _add_to_info(info: dict[str, object], entries: Mapping[str, object]) -> None:
    """Add entries to a vector env's `info`, marked as present for the same sub-envs as the others."""
    for name, values in entries.items():
        info[name], info[f"_{name}"] = values, info["_clipped"]


class TransformedVector(gym.vector.VectorWrapper):
    """The native vector env with a transform applied."""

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
        """The autoreset mode as an attribute, which is where TorchRL looks for it."""
        return self.metadata["autoreset_mode"]

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, object] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)  # type: ignore[arg-type]  # a list too
        states, transform = _innermost_vector(self).states, self.transform
        blank = {name: np.zeros(self.num_envs) for name in transform.info_keys}
        _add_to_info(info, {**blank, **transform.info(states)})
        return transform.observation_in(obs, states), info

    def step(self, actions: object) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        inner = _innermost_vector(self)
        before, taken, transform = inner.states, ~inner._ended, self.transform
        obs, rewards, terminated, truncated, info = self.env.step(transform.actions(before, actions))
        after, final_info = inner.states, info.get("final_info")
        if isinstance(transform, RewardTransform):
            arrivals = info.get("arrivals", np.zeros(len(before), int)) + (final_info or {}).get(
                "arrivals", 0
            )
            steps = TransitionBatch(before, inner.last_actions, after, terminated, arrivals, taken)
            rewards, extra = transform.rewards(rewards, steps)
            if final_info:  # the entries of an episode that has just been reset belong in its final info
                _add_to_info(
                    final_info, {name: np.where(terminated, values, 0) for name, values in extra.items()}
                )
                extra = {name: np.where(terminated, 0, values) for name, values in extra.items()}
            _add_to_info(info, extra)
        _add_to_info(info, transform.info(after))
        if final_info:
            _add_to_info(final_info, transform.info(inner.final_states))
        if final_info and transform.observation_space is not None:
            for i in np.flatnonzero(terminated):
                info["final_obs"][i] = transform.observation_in(info["final_obs"][i], inner.final_states[i])
        return transform.observation_in(obs, after), rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        if self.transform.action_space is None:
            return masks_of(self.env)
        return self.transform.masks(_innermost_vector(self).states)


SingleOrVector = gym.Env[Obs, Act] | gym.vector.VectorEnv
Wrapped = Transformed[Obs, Act] | TransformedVector


def wrap(
    env: SingleOrVector[InnerObs, InnerAct], kind: type[Transform], *arguments: object
) -> Wrapped[Obs, Act]:
    """Wrap a single or a native vector env in the transform `kind(model, *arguments)`."""
    if kind.needs_one_problem and any(layer.no_optimum for layer in layers_of(env)):
        raise SwapGymError(f"{kind.__name__} is for one problem, and this env draws another for each episode")
    transform = kind(model_of(env), *arguments)
    if isinstance(env, sb3_class("VecEnv")) or is_container(unwrap_chain(env).base_env):
        raise SwapGymError(
            f"{kind.__name__} goes around a single env or the native vector env of gym.make_vec; "
            f"wrap the envs inside this {type(env).__name__} instead"
        )
    return Transformed(env, transform) if isinstance(env, gym.Env) else TransformedVector(env, transform)
