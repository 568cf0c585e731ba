"""`env.step(policy(obs))` on an env of any kind, exactly as the user gave it.

A policy that takes batches drives all the sub-envs of a vector env at once. Any other drives one at a time,
so that its memory sees whole episodes, one after another.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from .base_env import BaseEnv
from .layers import call_each, is_container, on_innermost, peel
from .model import Model
from .recording import ChangedProblemError, Episode, recorded_episodes, start_recording
from .single import SwapEnv
from .unwrapping import EnvLike
from .vector import SwapVectorEnv

_MOST_STEPS_AN_HOUR = 20  # of wrappers that take several of their own steps for one of the env's


def map_arrays(function: Callable[..., object], *trees: object) -> object:
    """Apply `function` to the arrays of observations or actions, which may lie in dicts and tuples."""
    if isinstance(trees[0], dict):
        dicts = [tree for tree in trees if isinstance(tree, dict)]
        return {name: map_arrays(function, *(tree[name] for tree in dicts)) for name in trees[0]}
    if isinstance(trees[0], tuple):
        tuples = [tree for tree in trees if isinstance(tree, tuple)]
        return tuple(map_arrays(function, *parts) for parts in zip(*tuples, strict=True))
    return function(*trees)


def rows_of(batch: object, rows: int | np.ndarray | None) -> object:
    return map_arrays(lambda array: array[rows], batch)


def _as_array(value: object) -> object:
    return value if hasattr(value, "detach") else np.asarray(value)  # a tensor stays one


def _batch_of_one(value: object) -> object:
    return rows_of(map_arrays(_as_array, value), None)


def masks_of(env: object) -> np.ndarray:
    """The flat masks of a single env, or a row for each sub-env. Vector wrappers pass no attributes on."""
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr("action_masks")()
    wrappers, core = peel(env)
    owner = next((found for found in wrappers if hasattr(type(found), "action_masks")), core)
    if is_container(owner):
        return np.array(call_each(owner, "action_masks"))
    assert hasattr(owner, "action_masks")
    return owner.action_masks()


def spaces_of(env: EnvLike) -> tuple[gym.Space[object], gym.Space[object]]:
    """The observation space and the action space of a single env, or of one sub-env."""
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
    needs_masks: bool

    def __call__(self, obs: object, first: bool, masks: np.ndarray | None) -> object:
        """The action for an observation, or if `batched` the actions for a batch. `first` starts episodes."""


def _prepare(starts: np.ndarray | None, blind: bool, env: BaseEnv) -> None:
    env._forced_starts = starts
    start_recording(env)
    assert env._foresight
    env._foresight.blind = blind


def _raw_states(env: BaseEnv) -> np.ndarray:
    assert isinstance(env, SwapEnv | SwapVectorEnv)
    return env.state[None] if isinstance(env, SwapEnv) else env.states


class EnvRunner:
    """One face for single envs, Gymnasium's vector envs and Stable-Baselines3's. Use it while `frozen`."""

    def __init__(self, env: EnvLike, model: Model) -> None:
        assert not isinstance(env, Model)
        self.env, self.model, self._core = env, model, peel(env).core
        self.single = isinstance(env, gym.Env)
        self.count = 1 if isinstance(env, gym.Env) else env.num_envs
        self._blind = False

    def states(self) -> np.ndarray:
        return np.concatenate(on_innermost(self._core, _raw_states))

    def episodes(self) -> list[Episode]:
        """What each sub-env has recorded since `reset`."""
        return list(chain(*on_innermost(self._core, recorded_episodes)))

    def reset(self, seed: int = 0, starts: np.ndarray | None = None) -> object:
        """Sub-env `i` is seeded `seed + i`. With `starts`, a single env finds its row there by its seed."""
        on_innermost(self._core, partial(_prepare, starts, self._blind))
        if isinstance(self.env, gym.Env | gym.vector.VectorEnv):
            return self.env.reset(seed=seed)[0]
        self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: object) -> tuple[object, bool | np.ndarray]:
        """The observation, and whether the episode is over, for the single env or for each sub-env."""
        env = self.env
        if isinstance(env, gym.Env):
            obs, _, ended, cut, _ = env.step(actions)
            return obs, ended or (cut and self.model.horizon is not None)
        if not isinstance(env, gym.vector.VectorEnv):
            obs, _, over, _ = env.step(actions)
            return obs, over
        obs, _, terminated, truncated, _ = env.step(actions)
        over = np.asarray(terminated | truncated)
        if over.any() and env.metadata.get("autoreset_mode") is AutoresetMode.DISABLED:
            obs = env.reset(options={"reset_mask": over.copy()})[0]
        return obs, over

    def _action(self, policy: Controller, obs: object, first: bool, sub_env: int) -> object:
        """From what the env shows to what it takes. Sub-envs that are not driven copy `sub_env`."""
        masks = masks_of(self.env) if policy.needs_masks else None
        if self.single != policy.batched:
            return policy(obs, first, masks)
        if self.single:
            actions = policy(_batch_of_one(obs), first, None if masks is None else masks[None])
            return rows_of(map_arrays(_as_array, actions), 0)
        action = policy(rows_of(obs, sub_env), first, None if masks is None else masks[sub_env])
        return rows_of(_batch_of_one(action), np.zeros(self.count, int))

    def _round(self, policy: Controller, seed: int, driven: range, hours: int) -> list[Episode]:
        action, step, sub_env = self._action, self.step, driven[0]
        obs, over, first = self.reset(seed), np.ones(self.count, bool), True
        over[driven] = False
        all_over: object = False
        for _ in range(_MOST_STEPS_AN_HOUR):
            for _ in range(hours):
                obs, ending = step(action(policy, obs, first, sub_env))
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

    def run_episodes(self, policy: Controller, seeds: range, hours: int) -> Iterator[Episode]:
        """An episode for each seed, to its end or for at least `hours`."""
        done = 0
        while done < len(seeds):
            first = 0 if policy.batched else min(done % self.count, seeds[done])
            driven = range(first, first + (min(self.count, len(seeds) - done) if policy.batched else 1))
            yield from self._round(policy, seeds[done] - first, driven, hours)
            done += len(driven)

    def uses_foresight(self, policy: Controller, seeds: range, hours: int, episodes: list[Episode]) -> bool:
        """Whether the policy acts otherwise than in `episodes` once copies of the env draw another future."""
        if not any(episode.foreseen for episode in episodes):
            return False
        self._blind = True
        try:
            pairs = zip(episodes, self.run_episodes(policy, seeds, hours), strict=True)
            return any(not np.array_equal(first.actions, second.actions) for first, second in pairs)
        finally:
            self._blind = False
