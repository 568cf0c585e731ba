"""The random baseline."""

import numpy as np

from ..envs.core.model import Model
from ..envs.errors import TooLargeError
from .base import Agent

_MAX_PAIRS = 20_000_000


class RandomAgent(Agent):
    """Draws uniformly from the action space, as `action_space.sample()` does. The env clips the draw."""

    stochastic = True

    def __init__(self, model: Model, seed: int = 0) -> None:
        super().__init__(model)
        self._generator = np.random.default_rng(seed)

    def act(self, states: np.ndarray) -> np.ndarray:
        return self._generator.integers(self.model.choices, size=(len(states), len(self.model.choices)))

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        choices = self.model.choices.tolist()
        count = int(np.prod(choices, dtype=object))
        if count * len(states) > _MAX_PAIRS:
            raise TooLargeError("the random baseline has too many actions to evaluate exactly; sample it")
        every = self.model.every_action()
        rows = np.repeat(np.arange(len(states)), count)
        return rows, np.tile(every, (len(states), 1)), np.full(len(rows), 1 / count)
