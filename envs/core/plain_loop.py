"""`env.step(policy(obs))` on an env of any kind, exactly as the user gave it.

An env has one *lane* for each single env in it. A policy that takes batches drives all lanes at once. Any
other drives one lane at a time, so that its memory sees whole episodes, one after another.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from .layers import call_each, is_container, on_innermost, peel
from .model import Model
from .recording import ChangedProblemError, Episode, recorded_episodes, start_recording

_MOST_STEPS_AN_HOUR = 20  # of wrappers that take several of their own steps for one of the env's


def map_arrays(function: Callable[..., Any], *trees: Any) -> Any:
    """Apply `function` to the arrays of observations or actions, which may lie in dicts and tuples."""
    if isinstance(trees[0], dict):
        return {name: map_arrays(function, *(tree[name] for tree in trees)) for name in trees[0]}
    if isinstance(trees[0], tuple):
        return tuple(map_arrays(function, *parts) for parts in zip(*trees, strict=True))
    return function(*trees)


def rows_of(batch: Any, rows: Any) -> Any:
    return map_arrays(lambda array: array[rows], batch)


def _as_array(value: Any) -> Any:
    return value if hasattr(value, "detach") else np.asarray(value)  # a tensor stays one


def masks_of(env: Any) -> np.ndarray:
    """The flat masks of a single env, or a row for each lane. Vector wrappers pass no attributes on."""
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr("action_masks")()
    wrappers, core = peel(env)
    owner = next((found for found in wrappers if hasattr(type(found), "action_masks")), core)
    return np.array(call_each(owner, "action_masks")) if is_container(owner) else owner.action_masks()


def spaces_of(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation space and the action space of one lane."""
    if isinstance(env, Model):
        return env.observation_space(), env.action_space()
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def cut_short(model: Model, steps: int) -> ChangedProblemError:
    if model.horizon is None:
        return ChangedProblemError(
            f"a wrapper cut the episode after {steps} {model.steps_name}, but this env has no end; "
            f"pass it without that wrapper, or make it with horizon={steps}"
        )
    return ChangedProblemError(
        f"a wrapper cut the episode after {steps} {model.steps_name} of {model.horizon}, so the known "
        f"optimum is that of another problem; make the env with horizon={steps} instead, or pass it without "
        "that wrapper"
    )


class Controller(Protocol):
    batched: bool

    def __call__(self, obs: Any, first: bool, masks: Callable[[], np.ndarray]) -> Any:
        """The action for an observation, or if `batched` the actions for a batch. `first` starts episodes."""


def _prepare(starts: np.ndarray | None, env: Any) -> None:
    env._forced_starts = starts
    start_recording(env)


def _raw_states(env: Any) -> np.ndarray:
    return env.states if hasattr(env, "num_envs") else env.state[None]


class Lanes:
    """One face for single envs, Gymnasium's vector envs and Stable-Baselines3's. Use it while `frozen`."""

    def __init__(self, env: Any, model: Model) -> None:
        self.env, self.model, self._core = env, model, peel(env).core
        self.single = isinstance(env, gym.Env)
        self.count: int = 1 if self.single else env.num_envs

    def states(self) -> np.ndarray:
        return np.concatenate(on_innermost(self._core, _raw_states))

    def episodes(self) -> list[Episode]:
        """What each lane has recorded since `reset`."""
        return list(chain(*on_innermost(self._core, recorded_episodes)))

    def reset(self, seed: int = 0, starts: np.ndarray | None = None) -> Any:
        """Lane `i` is seeded `seed + i`. With `starts`, a single env finds its row of those by its seed."""
        on_innermost(self._core, partial(_prepare, starts))
        if isinstance(self.env, gym.Env | gym.vector.VectorEnv):
            return self.env.reset(seed=seed)[0]
        self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Any) -> tuple[Any, Any]:
        """The observation, and whether the episode is over, for the single env or for each lane."""
        env = self.env
        if self.single:
            obs, _, terminated, truncated, _ = env.step(actions)
            return obs, terminated or (truncated and self.model.horizon is not None)
        if not isinstance(env, gym.vector.VectorEnv):
            obs, _, over, _ = env.step(actions)
            return obs, over
        obs, _, terminated, truncated, _ = env.step(actions)
        over = np.asarray(terminated | truncated)
        if over.any() and env.metadata.get("autoreset_mode") is AutoresetMode.DISABLED:
            obs = env.reset(options={"reset_mask": over.copy()})[0]
        return obs, over

    def driver(self, policy: Controller, lane: int = 0) -> Callable[[Any, bool], Any]:
        """The function from what the env shows to what it takes. Lanes that are not driven copy `lane`."""
        masks = partial(masks_of, self.env)
        if self.single != policy.batched:
            return lambda obs, first: policy(obs, first, masks)
        if self.single:
            return lambda obs, first: rows_of(
                map_arrays(
                    _as_array,
                    policy(map_arrays(lambda one: _as_array(one)[None], obs), first, lambda: masks()[None]),
                ),
                0,
            )
        everywhere = np.zeros(self.count, int)
        return lambda obs, first: map_arrays(
            lambda action: _as_array(action)[None][everywhere],
            policy(rows_of(obs, lane), first, lambda: masks()[lane]),
        )

    def _round(self, policy: Controller, seed: int, driven: range, hours: int) -> list[Episode]:
        drive, step = self.driver(policy, driven[0]), self.step
        obs, over, first = self.reset(seed), np.ones(self.count, bool), True
        over[driven] = all_over = False
        for _ in range(_MOST_STEPS_AN_HOUR):
            for _ in range(hours):
                obs, ending = step(drive(obs, first))
                first = False
                if all_over := ending if self.single else np.logical_or(over, ending, out=over).all():
                    break
            episodes = self.episodes()[driven.start : driven.stop]
            short = [
                len(found.actions)
                for found in episodes
                if not found.terminated and len(found.actions) < hours
            ]
            if not short:
                return episodes
            if all_over:
                break
        raise cut_short(self.model, short[0])

    def play(self, policy: Controller, seeds: range, hours: int) -> Iterator[Episode]:
        """An episode for each seed, to its end or for at least `hours`."""
        done = 0
        while done < len(seeds):
            first = 0 if policy.batched else min(done % self.count, seeds[done])
            driven = range(first, first + (min(self.count, len(seeds) - done) if policy.batched else 1))
            yield from self._round(policy, seeds[done] - first, driven, hours)
            done += len(driven)
