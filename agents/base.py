"""What every built-in agent and baseline offers."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..envs.core.model import Model
from ..envs.errors import SwapGymError
from ..envs.utils.files import StrPath
from .file_format import Stored, write_agent


class Agent(ABC):
    """A policy for one model. It needs only the observation."""

    stochastic = False
    affordable_hours: int | None = None  # if it is slow: how much of it a benchmark simulates

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def act(self, states: np.ndarray) -> np.ndarray:
        """The (n, action) actions for a batch of raw states before the horizon."""

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every action that may be taken, as (row of `states`, action, probability)."""
        return np.arange(len(states)), self.act(states), np.ones(len(states))

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or the actions for a batch, as in Stable-Baselines3."""
        model = self.model
        states = model.states_of(observation)
        actions = np.zeros((len(states), len(model.choices)), np.int64)
        running = model.running(states)  # a vector env asks for an action after the last hour too
        actions[running] = self.act(states[running])
        shaped = actions[:, 0] if model.discrete else actions
        return shaped if np.ndim(observation) == 2 else shaped[0, ...], None

    def at(self, model: Model) -> "Agent":
        """For another problem with the same states. One for a family then sees that station's factors."""
        return self

    def stored(self) -> Stored:
        raise SwapGymError(
            f"only solved and trained agents are saved; make this {type(self).__name__} again instead"
        )

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        raise NotImplementedError

    def save(self, path: StrPath) -> None:
        """Write the agent and its env's config to a file that `swapgym.load` reads."""
        write_agent(type(self), self.model, self.stored(), path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.env_id}>"
