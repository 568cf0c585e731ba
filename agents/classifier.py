"""A policy that is a small neural network over the flat actions. It needs only NumPy to act."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ..envs.core.model import Model
from ..envs.core.stepping import HOUR, Tables, clip, copy
from ..envs.jit.decorators import allocating_kernel
from .base import Agent, Stored

_ROWS_AT_ONCE = 8192


def inputs(model: Model, states: np.ndarray) -> np.ndarray:
    """The observation, with finer measures of the time of day and of the time left."""
    hour = states[:, HOUR, None].astype(np.float32)
    angles = hour * np.float32(2 * np.pi / 24) * np.arange(2, 5, dtype=np.float32)
    ending = np.exp((hour - (model.horizon or np.inf)) / np.array([3, 12], np.float32))
    return np.hstack([model.observe(states), np.sin(angles), np.cos(angles), ending], dtype=np.float32)


@allocating_kernel
def _best_feasible(tables: Tables, states: np.ndarray, every: np.ndarray, scores: np.ndarray) -> np.ndarray:
    best, action = np.zeros(len(states), np.int64), np.empty(every.shape[1], np.int64)
    for i in range(len(states)):
        top = -np.inf
        for code in range(len(every)):
            if scores[i, code] > top:
                copy(every[code], action)
                if not clip(tables, states[i], action):
                    top, best[i] = scores[i, code], code
    return best


class Classifier(Agent):
    """`layers` are (inputs + 1, outputs) matrices whose last row is the bias, with ReLU between them."""

    def __init__(self, model: Model, layers: Sequence[np.ndarray], rounds: int) -> None:
        super().__init__(model)
        self.layers, self.rounds, self._every = list(layers), rounds, model.every_action()

    def act(self, states: np.ndarray) -> np.ndarray:
        states = self.model.running_states(states)
        codes = np.empty(len(states), np.int64)
        for first in range(0, len(states), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            values = inputs(self.model, states[rows])
            for depth, layer in enumerate(self.layers):
                values = (np.maximum(values, 0, out=values) if depth else values) @ layer[:-1]
                values += layer[-1]
            codes[rows] = _best_feasible(self.model.tables, states[rows], self._every, values)
        return self._every[codes]

    def stored(self) -> Stored:
        settings = {"rounds": self.rounds, "widths": [layer.shape[1] for layer in self.layers[:-1]]}
        return Stored(settings, {f"layer_{depth}": layer for depth, layer in enumerate(self.layers)})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        widths = [
            inputs(model, model.start_states()).shape[1],
            *stored.settings["widths"],
            int(model.choices.prod()),
        ]
        layers = [
            stored.array(f"layer_{i}", (widths[i] + 1, widths[i + 1]), np.float32)
            for i in range(len(widths) - 1)
        ]
        return cls(model, layers, stored.settings["rounds"])
