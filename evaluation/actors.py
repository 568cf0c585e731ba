"""A user's policy as an agent, which is asked about raw states and answers with the env's own actions."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache, partial
from typing import Any

import numpy as np

from ..agents.base import Agent
from ..envs.core.model import Model
from ..envs.core.plain_loop import Lanes, map_arrays, masks_of, rows_of
from ..envs.errors import SwapGymError, TooLargeError
from ..wrappers.transform import Transform, flat_masks
from .policies import Masks, Policy, every_action

_MAX_PAIRS = 20_000_000  # of states and actions in an hour

Question = Callable[[Any, bool, Masks], Any]  # a policy, or its `probabilities`


def not_exact(why: str) -> SwapGymError:
    return SwapGymError(
        f"exact evaluation needs a policy that gives the same action for the same observation, and {why}; "
        "leave out exact=True"
    )


class PolicyAgent(Agent):
    def __init__(self, model: Model, policy: Policy) -> None:
        super().__init__(model)
        self.policy, self.stochastic = policy, policy.stochastic

    @abstractmethod
    def _ask(self, question: Question, states: np.ndarray, first: bool = True) -> Any:
        """The answer for each state, from what the wrappers show of it."""

    @abstractmethod
    def _carried_out(self, states: np.ndarray, actions: Any) -> np.ndarray:
        """What the wrappers make of the policy's actions."""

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
        chances = np.asarray(self._ask(self.policy.probabilities, states))
        rows, picks = np.nonzero(chances)
        return rows, self._carried_out(states[rows], every[picks]), chances[rows, picks]


class DirectAgent(PolicyAgent):
    """For wrappers that are all known transforms, which need no env to run.

    Args:
        env: an innermost single env that is put in each state, in case the policy looks at it.
    """

    def __init__(self, model: Model, policy: Policy, transforms: list[Transform], env: Any = None) -> None:
        super().__init__(model, policy)
        self._transforms, self._masks, self._env = transforms, flat_masks(model, transforms), env

    def with_chance(self) -> "DirectAgent":
        return DirectAgent(self.model, self.policy.with_chance(), self._transforms, self._env)

    def _seen(self, obs: Any, states: np.ndarray) -> Any:
        for transform in reversed(self._transforms):
            obs = transform.observation_in(obs, states)
        return obs

    def _ask(self, question: Question, states: np.ndarray, first: bool = True) -> Any:
        observations = self.model.observe(states)
        if self.policy.batched:
            return question(self._seen(observations, states), first, partial(self._masks, states))
        answers, current = [], self.model.start.copy() if self._env is None else self._env._state

        def masks() -> np.ndarray:
            return self._masks(current[None])[0]

        for state, obs in zip(states, observations, strict=True):
            current[:] = state
            answers.append(question(self._seen(obs, state) if self._transforms else obs, first, masks))
        return answers

    def _carried_out(self, states: np.ndarray, actions: Any) -> np.ndarray:
        for transform in self._transforms:
            actions = transform.actions(states, actions)
        return self.model.actions_of(actions, len(states))

    def follow(self, states: np.ndarray, first: bool) -> np.ndarray:
        """`act` for the same episodes, hour after hour, so that the policy may have a memory."""
        return self._carried_out(states, self._ask(self.policy, states, first))


def _stacked(rows: list[Any]) -> Any:
    def stack(*arrays: Any) -> Any:
        return (
            arrays[0].new_tensor([a.tolist() for a in arrays])
            if hasattr(arrays[0], "detach")
            else np.array(arrays)
        )

    return map_arrays(stack, *rows)


class ProbedAgent(PolicyAgent):
    """For any wrappers: the env is reset to each state, and stepped once to see which action reaches it."""

    def __init__(self, policy: Policy, lanes: Lanes) -> None:
        super().__init__(lanes.model, policy)
        self._lanes = lanes

    def _resets(self, states: np.ndarray) -> Iterator[tuple[range, Any]]:
        count = self._lanes.count
        for first in range(0, len(states), count):
            rows = range(first, min(first + count, len(states)))
            yield rows, self._lanes.reset(starts=np.resize(states[rows], (count, states.shape[1])))

    def _ask(self, question: Question, states: np.ndarray, first: bool = True) -> Any:
        lanes, policy = self._lanes, self.policy
        answers, seen, allowed = [], [], list[np.ndarray]()
        for rows, obs in self._resets(states):
            masks = cache(lambda: np.atleast_2d(masks_of(lanes.env)))
            each = [obs] if lanes.single else [rows_of(obs, lane) for lane in range(lanes.count)]
            if not policy.batched:
                answers += [question(each[i], first, lambda: masks()[i]) for i in range(len(rows))]  # noqa: B023
            elif not policy.pure:
                batch = question(_stacked(each), first, masks)
                answers += [rows_of(batch, lane) for lane in range(len(rows))]
            else:  # a network answers for all states at once about as fast as for one
                seen += deepcopy(each[: len(rows)])
                allowed.extend(masks()[: len(rows)] if policy.takes_masks else ())
        return question(_stacked(seen), first, lambda: np.array(allowed)) if seen else answers

    def _carried_out(self, states: np.ndarray, actions: Any) -> np.ndarray:
        lanes, reached = self._lanes, []
        for rows, _ in self._resets(states):
            asked = [actions[rows[lane % len(rows)]] for lane in range(lanes.count)]
            lanes.step(asked[0] if lanes.single else _stacked(asked))
            for row, episode in zip(rows, lanes.episodes(), strict=False):
                if len(episode.actions) != 1 or not np.array_equal(episode.start, states[row]):
                    raise not_exact("a wrapper here takes steps, or sets states, of its own")
                reached.append(episode.actions[0])
        return np.array(reached)
