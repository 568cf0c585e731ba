"""The forms in which a policy is run.

A runnable policy is either an `Agent`, which maps raw states to the env's own actions, or an
`EnvRolloutPolicy`, which steps the user's env with all its wrappers. `fast_path_selection.py` picks the form,
and `monte_carlo.py` and `exact.py` run it.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from swapgym.agents.base import Agent
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.wrappers.family import FamilyView
from swapgym.wrappers.inspection.episode_runner import EnvRunner, map_arrays, masks_of, rows_of
from swapgym.wrappers.transform import RewardTransform, Transform, flat_masks, innermost_single

from .user_policy import UserPolicy, every_action

_MAX_PAIRS = 20_000_000  # (state, action) pairs in one hour

Query = Callable[[object, bool, np.ndarray | None], object]  # a policy, or its `probabilities`


def not_exact(why: str) -> SwapGymError:
    """The error for a policy that cannot be evaluated exactly. `why` completes its sentence."""
    return SwapGymError(
        f"exact evaluation needs a policy that gives the same action for the same observation, and {why}; "
        "leave out exact=True"
    )


class PolicyAgent(Agent):
    """A user's policy and the env's wrappers together, as an agent that acts on raw states."""

    trained_on: Sequence[RewardTransform] = ()  # the reward transforms of training, if that env is gone

    def __init__(self, model: Model, policy: UserPolicy) -> None:
        super().__init__(model)
        self.policy, self.stochastic = policy, policy.stochastic

    @abstractmethod
    def _query(self, query: Query, states: np.ndarray, first: bool = True) -> object:
        """The result of `query` for each raw state, given the observation that the wrappers show of it."""

    @abstractmethod
    def _env_actions(self, states: np.ndarray, actions: object) -> np.ndarray:
        """The (batch, action) actions that reach the env, once the wrappers have changed `actions`."""

    def shown(self, states: np.ndarray) -> object:
        """The observations that a batched policy's network gets for these states."""
        return self._query(lambda obs, first, masks: self.policy.prepared(obs), states)

    def act(self, states: np.ndarray) -> np.ndarray:
        actions = self._query(self.policy, states)
        if self.policy.memory is not None:
            raise not_exact("this one has a memory")
        return self._env_actions(states, actions)

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not self.stochastic:
            return super().action_distribution(states)
        all_actions = every_action(self.policy.action_space)
        if len(all_actions) * len(states) > _MAX_PAIRS:
            raise TooLargeError(
                f"this policy has too many actions to sum over, {len(all_actions):,}; leave out exact=True"
            )
        probs = np.asarray(self._query(self.policy.probabilities, states))
        rows, columns = np.nonzero(probs)
        return rows, self._env_actions(states[rows], all_actions[columns]), probs[rows, columns]


class DirectAgent(PolicyAgent):
    """A policy under wrappers that are all known transforms, which are applied without an env.

    Args:
        env: a single env that is put in each state, in case the policy looks at it.
    """

    def __init__(
        self, model: Model, policy: UserPolicy, transforms: list[Transform], env: object = None
    ) -> None:
        super().__init__(model, policy)
        self._transforms, self._masks = transforms, flat_masks(model, transforms)
        self._env = innermost_single(env) if isinstance(env, gym.Env) else None

    def as_stochastic(self) -> "DirectAgent":
        return self._rebuilt(self.model, self.policy.as_stochastic(), self._transforms)

    def at(self, model: Model) -> "DirectAgent":
        if not any(isinstance(transform, FamilyView) for transform in self._transforms):
            return self
        transforms = [
            transform.at(model) if isinstance(transform, FamilyView) else transform
            for transform in self._transforms
        ]
        return self._rebuilt(model, self.policy, transforms)

    def _rebuilt(self, model: Model, policy: UserPolicy, transforms: list[Transform]) -> "DirectAgent":
        agent = DirectAgent(model, policy, transforms, self._env)
        agent.trained_on = self.trained_on
        return agent

    def _wrapped_observation(self, obs: object, states: np.ndarray) -> object:
        """The observation after all transforms."""
        for transform in reversed(self._transforms):
            obs = transform.observation_in(obs, states)
        return obs

    def _query(self, query: Query, states: np.ndarray, first: bool = True) -> object:
        observations = self.model.observe(states)
        if self.policy.batched:
            masks = self._masks(states) if self.policy.needs_masks else None
            return query(self._wrapped_observation(observations, states), first, masks)
        answers, current = [], self.model.start.copy() if self._env is None else self._env._state
        for state, obs in zip(states, observations, strict=True):
            current[:] = state
            masks = self._masks(state[None])[0] if self.policy.needs_masks else None
            answers.append(
                query(self._wrapped_observation(obs, state) if self._transforms else obs, first, masks)
            )
        return answers

    def _env_actions(self, states: np.ndarray, actions: object) -> np.ndarray:
        for transform in self._transforms:
            actions = transform.actions(states, actions)
        return self.model.actions_of(cast(ArrayLike, actions), len(states))  # which checks them

    def follow(self, states: np.ndarray, first: bool) -> np.ndarray:
        """Like `act`, but for the same episodes hour after hour, so that the policy may have a memory."""
        return self._env_actions(states, self._query(self.policy, states, first))


def _stack(*arrays: np.ndarray) -> object:
    if hasattr(arrays[0], "new_tensor"):  # PyTorch's
        return arrays[0].new_tensor([array.tolist() for array in arrays])
    return np.array(arrays)


def _stacked(rows: list[object]) -> object:
    return map_arrays(_stack, *rows)


class ProbedAgent(PolicyAgent):
    """A policy under any wrappers. The env is reset to each state and stepped once, to see the action."""

    def __init__(self, policy: UserPolicy, runner: EnvRunner) -> None:
        super().__init__(runner.model, policy)
        self._runner = runner

    def _resets(self, states: np.ndarray) -> Iterator[tuple[range, object]]:
        """Reset the sub-envs to the states, a batch at a time. Yield the rows and their observations."""
        count = self._runner.count
        for first in range(0, len(states), count):
            rows = range(first, min(first + count, len(states)))
            yield rows, self._runner.reset(starts=np.resize(states[rows], (count, states.shape[1])))

    def _query(self, query: Query, states: np.ndarray, first: bool = True) -> object:
        runner, policy = self._runner, self.policy
        answers, observations, all_masks = list[object](), list[object](), list[np.ndarray]()
        for rows, obs in self._resets(states):
            masks = np.atleast_2d(masks_of(runner.env)) if policy.needs_masks else None
            sub_env_obs = [obs] if runner.single else [rows_of(obs, i) for i in range(runner.count)]
            if not policy.batched:
                answers += [
                    query(sub_env_obs[i], first, None if masks is None else masks[i])
                    for i in range(len(rows))
                ]
            elif not policy.pure:
                batch = query(_stacked(sub_env_obs), first, masks)
                answers += [rows_of(batch, i) for i in range(len(rows))]
            else:  # a network answers for all states at once about as fast as for one
                observations += deepcopy(sub_env_obs[: len(rows)])
                if masks is not None:
                    all_masks.extend(masks[: len(rows)])
        return (
            query(_stacked(observations), first, np.array(all_masks) if all_masks else None)
            if observations
            else answers
        )

    def _env_actions(self, states: np.ndarray, actions: object) -> np.ndarray:
        assert hasattr(actions, "__getitem__")  # a list, an array or a tensor
        runner, reached = self._runner, []
        for rows, _ in self._resets(states):
            asked = [actions[rows[i % len(rows)]] for i in range(runner.count)]
            runner.step(asked[0] if runner.single else _stacked(asked))
            for row, episode in zip(rows, runner.episodes(), strict=False):
                if len(episode.actions) != 1 or not np.array_equal(episode.start, states[row]):
                    raise not_exact("a wrapper here takes steps, or sets states, of its own")
                reached.append(episode.actions[0])
        return np.array(reached)


class EnvRolloutPolicy(NamedTuple):
    """A policy that is run by `env.step(policy(obs))` on an env with its wrappers.

    `transforms` are all that the wrappers do, or None if that is not known.
    """

    policy: UserPolicy
    runner: EnvRunner
    transforms: list[Transform] | None = None

    def as_agent(self) -> PolicyAgent:
        """The same policy as an agent that can be asked about any raw state."""
        runner = self.runner
        if self.transforms is None or self.policy.batched or not runner.single:
            return ProbedAgent(self.policy, runner)
        runner.reset()
        return DirectAgent(runner.model, self.policy, self.transforms, runner.env)


RunnablePolicy = Agent | EnvRolloutPolicy
