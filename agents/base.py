"""`Agent`, the base class of every built-in agent and baseline."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError
from swapgym.envs.utils.files import StrPath

from .io.file_format import Stored, write_agent


class Agent(ABC):
    """The base class of every built-in agent and baseline. An agent acts on the observation alone.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> agent = swapgym.solve(env)
        >>> obs, info = env.reset(seed=0)
        >>> action, _ = agent.predict(obs)
        >>> obs, reward, terminated, truncated, info = env.step(action)
    """

    stochastic = False
    affordable_hours: int | None = None  # for a slow agent, the most hours that a benchmark simulates

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def act(self, states: np.ndarray) -> np.ndarray:
        """The (n, action) actions for (n, state) raw states before the horizon."""

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The policy's distribution, as (k,) rows of `states`, (k, action) actions and (k,) probabilities."""
        return np.arange(len(states)), self.act(states), np.ones(len(states))

    def action_probability(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The (n,) probabilities that it chooses these (n, action) actions in these raw states."""
        rows, chosen, probs = self.action_distribution(states)
        return np.bincount(rows, probs * (chosen == actions[rows]).all(axis=1), len(states))

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """Return `(action, None)` for one observation, or `(actions, None)` for a batch.

        The signature matches Stable-Baselines3. `state`, `episode_start` and `deterministic` are ignored.
        """
        model = self.model
        size = len(model.observation_names)
        if (
            type(observation) is np.ndarray
            and observation.shape == (size,)
            and observation.dtype == np.float32
        ):
            action = self._predict_one(observation.ravel())
            if action is not None:
                return action.reshape(()) if model.discrete else action, None
        states = model.states_of(observation)
        actions = np.zeros((len(states), len(model.choices)), np.int64)
        running = model.running(states)  # a vector env asks for an action after the last hour too
        actions[running] = self.act(states[running])
        shaped = actions[:, 0] if model.discrete else actions
        return shaped if np.ndim(observation) == 2 else shaped[0, ...], None

    def _predict_one(self, obs: np.ndarray) -> np.ndarray | None:
        """A shortcut for a plain loop: the action for one contiguous float32 observation, or None."""
        return None

    def at(self, model: Model) -> "Agent":
        """This agent for another model with the same states.

        An agent that was trained on a family of stations then sees the factors of that model's station.
        """
        return self

    def stored(self) -> Stored:
        """The settings and the arrays that `save` writes."""
        raise SwapGymError(
            f"only solved and trained agents are saved; make this {type(self).__name__} again instead"
        )

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        """The agent that `stored` describes: the inverse of the method `stored`."""
        raise NotImplementedError

    def save(self, path: StrPath) -> None:
        """Write a solved or trained agent, with its env's settings, to a file that `swapgym.load` reads."""
        write_agent(type(self), self.model, self.stored(), path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.env_id}>"
