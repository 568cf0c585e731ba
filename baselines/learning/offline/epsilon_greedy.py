"""The behaviour and target policies of the named data sets."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from swapgym.agents.base import Agent
from swapgym.agents.dp.generic_backup import backup_class
from swapgym.evaluation.exact import evaluate_policy


class EpsilonGreedy(Agent):
    """An agent that takes a uniformly random action with probability `epsilon`, and otherwise follows `base`.

    So `pi(a | s) = epsilon / |A| + (1 - epsilon) * [a == base(s)]`, where `A` is the action space.
    """

    stochastic = True

    def __init__(self, base: Agent, epsilon: float, seed: int | list[int] = 0) -> None:
        super().__init__(base.model)
        self._base, self.epsilon, self._generator = base, epsilon, np.random.default_rng(seed)
        self._count = math.prod(self.model.choices.tolist())

    def act(self, states: np.ndarray) -> np.ndarray:
        explores = self._generator.random((len(states), 1)) < self.epsilon
        uniform = self._generator.integers(self.model.choices, size=(len(states), len(self.model.choices)))
        return np.where(explores, uniform, self._base.act(states))

    def action_probability(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        is_greedy = (self._base.act(states) == actions).all(axis=1)
        return self.epsilon / self._count + (1 - self.epsilon) * is_greedy

    def _table(self, states: np.ndarray) -> np.ndarray:
        greedy = np.ravel_multi_index(tuple(self._base.act(states).T), self.model.choices.tolist())
        probs = np.full((len(states), self._count), self.epsilon / self._count)
        probs[np.arange(len(states)), greedy] += 1 - self.epsilon
        return probs

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(probs := self._table(states))
        return rows, self.model.every_action()[columns], probs[rows, columns]

    def action_probabilities(self, obs: ArrayLike) -> np.ndarray:
        """Return the probability of every action, in row-major order, for one observation or for a batch."""
        probs = self._table(self.model.running_states(self.model.states_of(obs)))
        return probs if np.ndim(obs) == 2 else probs[0]

    def probability(self, obs: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """Return the probabilities, of shape `(n,)`, of `n` actions given their `n` observations."""
        states = self.model.running_states(self.model.states_of(obs))
        return self.action_probability(states, self.model.actions_of(actions, len(states)))

    @cached_property
    def value(self) -> float:
        """The agent's exact expected return."""
        return evaluate_policy(self, backup_class(self.model)(self.model)).value
