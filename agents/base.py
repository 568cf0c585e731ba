"""What every built-in agent and baseline offers."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from ..envs.core.model import Model
from ..envs.errors import SwapGymError
from ..envs.utils.files import StrPath


class Stored(NamedTuple):
    """What an agent's file holds besides the env's config."""

    settings: dict[str, Any]  # plain values for JSON
    arrays: dict[str, np.ndarray]

    def array(self, name: str, shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
        """One of the arrays, checked, because the kernels will trust its size."""
        array = self.arrays[name]
        if array.shape != shape or array.dtype != dtype:
            raise ValueError(f"its array {name!r} has the wrong shape or type")
        return np.ascontiguousarray(array)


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
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or the actions for a batch, as in Stable-Baselines3."""
        model = self.model
        states = model.states_of(observation)
        actions = np.zeros((len(states), len(model.choices)), np.int64)
        running = model.running(states)  # a vector env asks for an action after the last hour too
        actions[running] = self.act(states[running])
        shaped = actions[:, 0] if model.discrete else actions
        return shaped if np.ndim(observation) == 2 else shaped[0, ...], None

    def stored(self) -> Stored:
        raise SwapGymError(
            f"only solved and trained agents are saved; make this {type(self).__name__} again instead"
        )

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        raise NotImplementedError

    def save(self, path: StrPath) -> None:
        """Write the agent and its env's config to a file that `swapgym.load` reads."""
        from .storage import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.env_id}>"
