"""The forms in which a policy is run. `routes.py` picks one, and `sampling.py` and `exact.py` run it.

An *actor* is either an agent, which is asked about raw states and answers with the env's own actions, or a
`PlainLoop`, which steps the user's env with all its wrappers.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import NamedTuple, cast

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ..agents.base import Agent
from ..envs.core.model import Model
from ..envs.core.plain_loop import EnvRunner, map_arrays, masks_of, rows_of
from ..envs.errors import SwapGymError, TooLargeError
from ..wrappers.family import FamilyView
from ..wrappers.transform import RewardTransform, Transform, flat_masks, innermost_single
from .policies import Policy, every_action

_MAX_PAIRS = 20_000_000  # of states and actions in an hour

Question = Callable[[object, bool, np.ndarray | None], object]  # a policy, or its `probabilities`


def not_exact(why: str) -> SwapGymError:
    return SwapGymError(
        f"exact evaluation needs a policy that gives the same action for the same observation, and {why}; "
        "leave out exact=True"
    )


class PolicyAgent(Agent):
    trained_on: Sequence[RewardTransform] = ()  # if its env is gone: what that did to the rewards

    def __init__(self, model: Model, policy: Policy) -> None:
        super().__init__(model)
        self.policy, self.stochastic = policy, policy.stochastic

    @abstractmethod
    def _ask(self, question: Question, states: np.ndarray, first: bool = True) -> object:
        """The answer for each state, from what the wrappers show of it."""

    @abstractmethod
    def _carried_out(self, states: np.ndarray, actions: object) -> np.ndarray:
        """What the wrappers make of the policy's actions."""

    def shown(self, states: np.ndarray) -> object:
        """The observations that a batched policy's network gets for these states."""
        return self._ask(lambda obs, first, masks: self.policy.prepared(obs), states)

    def act(self, states: np.ndarray) -> np.ndarray:
        actions = self._ask(self.policy, states)
        if self.policy.memory is not None:
            raise not_exact("this one has a memory")
        return self._carried_out(states, actions)

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not self.stochastic:
            return super().action_distribution(states)
        every = every_action(self.policy.action_space)
        if len(every) * len(states) > _MAX_PAIRS:
            raise TooLargeError(
                f"this policy has too many actions to sum over, {len(every):,}; leave out exact=True"
            )
        probabilities = np.asarray(self._ask(self.policy.probabilities, states))
        rows, picks = np.nonzero(probabilities)
        return rows, self._carried_out(states[rows], every[picks]), probabilities[rows, picks]


class DirectAgent(PolicyAgent):
    """For wrappers that are all known transforms, which need no env to run.

    Args:
        env: a single env that is put in each state, in case the policy looks at it.
    """

    def __init__(self, model: Model, policy: Policy, transforms: list[Transform], env: object = None) -> None:
        super().__init__(model, policy)
        self._transforms, self._masks = transforms, flat_masks(model, transforms)
        self._env = innermost_single(env) if isinstance(env, gym.Env) else None

    def as_stochastic(self) -> "DirectAgent":
        return self._like(self.model, self.policy.as_stochastic(), self._transforms)

    def at(self, model: Model) -> "DirectAgent":
        if not any(isinstance(found, FamilyView) for found in self._transforms):
            return self
        transforms = [
            found.at(model) if isinstance(found, FamilyView) else found for found in self._transforms
        ]
        return self._like(model, self.policy, transforms)

    def _like(self, model: Model, policy: Policy, transforms: list[Transform]) -> "DirectAgent":
        agent = DirectAgent(model, policy, transforms, self._env)
        agent.trained_on = self.trained_on
        return agent

    def _seen(self, obs: object, states: np.ndarray) -> object:
        for transform in reversed(self._transforms):
            obs = transform.observation_in(obs, states)
        return obs

    def _ask(self, question: Question, states: np.ndarray, first: bool = True) -> object:
        observations = self.model.observe(states)
        if self.policy.batched:
            masks = self._masks(states) if self.policy.needs_masks else None
            return question(self._seen(observations, states), first, masks)
        answers, current = [], self.model.start.copy() if self._env is None else self._env._state
        for state, obs in zip(states, observations, strict=True):
            current[:] = state
            masks = self._masks(state[None])[0] if self.policy.needs_masks else None
            answers.append(question(self._seen(obs, state) if self._transforms else obs, first, masks))
        return answers

    def _carried_out(self, states: np.ndarray, actions: object) -> np.ndarray:
        for transform in self._transforms:
            actions = transform.actions(states, actions)
        return self.model.actions_of(cast(ArrayLike, actions), len(states))  # which checks them

    def follow(self, states: np.ndarray, first: bool) -> np.ndarray:
        """`act` for the same episodes, hour after hour, so that the policy may have a memory."""
        return self._carried_out(states, self._ask(self.policy, states, first))


def _stack(*arrays: np.ndarray) -> object:
    if hasattr(arrays[0], "new_tensor"):  # PyTorch's
        return arrays[0].new_tensor([array.tolist() for array in arrays])
    return np.array(arrays)


def _stacked(rows: list[object]) -> object:
    return map_arrays(_stack, *rows)


class ProbedAgent(PolicyAgent):
    """For any wrappers: the env is reset to each state, and stepped once to see which action reaches it."""

    def __init__(self, policy: Policy, runner: EnvRunner) -> None:
        super().__init__(runner.model, policy)
        self._runner = runner

    def _resets(self, states: np.ndarray) -> Iterator[tuple[range, object]]:
        count = self._runner.count
        for first in range(0, len(states), count):
            rows = range(first, min(first + count, len(states)))
            yield rows, self._runner.reset(starts=np.resize(states[rows], (count, states.shape[1])))

    def _ask(self, question: Question, states: np.ndarray, first: bool = True) -> object:
        runner, policy = self._runner, self.policy
        answers, seen, allowed = list[object](), list[object](), list[np.ndarray]()
        for rows, obs in self._resets(states):
            masks = np.atleast_2d(masks_of(runner.env)) if policy.needs_masks else None
            each = [obs] if runner.single else [rows_of(obs, i) for i in range(runner.count)]
            if not policy.batched:
                answers += [
                    question(each[i], first, None if masks is None else masks[i]) for i in range(len(rows))
                ]
            elif not policy.pure:
                batch = question(_stacked(each), first, masks)
                answers += [rows_of(batch, i) for i in range(len(rows))]
            else:  # a network answers for all states at once about as fast as for one
                seen += deepcopy(each[: len(rows)])
                if masks is not None:
                    allowed.extend(masks[: len(rows)])
        return question(_stacked(seen), first, np.array(allowed) if allowed else None) if seen else answers

    def _carried_out(self, states: np.ndarray, actions: object) -> np.ndarray:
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


class PlainLoop(NamedTuple):
    """`transforms` are all that the wrappers do, or None if that is not known."""

    policy: Policy
    runner: EnvRunner
    transforms: list[Transform] | None = None

    def as_agent(self) -> PolicyAgent:
        runner = self.runner
        if self.transforms is None or self.policy.batched or not runner.single:
            return ProbedAgent(self.policy, runner)
        runner.reset()
        return DirectAgent(runner.model, self.policy, self.transforms, runner.env)


Actor = Agent | PlainLoop
