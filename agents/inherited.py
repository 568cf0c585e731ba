"""A base problem's agents, acting in a user's variant of it."""

from collections.abc import Callable

import numpy as np

from ..envs.core.custom.model import CustomModel
from ..envs.core.model import Model
from .base import Agent


class InheritedAgent(Agent):
    """It was made for the base, so it ignores the new state, and leaves new entries of the action idle."""

    model: CustomModel

    def __init__(self, make: Callable[[Model], Agent], model: CustomModel) -> None:
        super().__init__(model)
        self.inner = make(model.base)
        self.affordable_hours = self.inner.affordable_hours

    def act(self, states: np.ndarray) -> np.ndarray:
        model, states = self.model, self.model.running_states(states)
        return model.clip(states, model.with_idle_entries(self.inner.act(model.base_states(states))))
