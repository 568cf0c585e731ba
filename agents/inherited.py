"""A base problem's agents, acting in a user's variant of it."""

from collections.abc import Callable

import numpy as np

from ..envs.core.custom.model import CustomModel
from ..envs.core.model import Model
from .base import Agent


class InheritedAgent(Agent):
    """It was made for the base, so it ignores the new state, and leaves new entries of the action idle."""

    model: CustomModel

    def __init__(self, model: CustomModel, inner: Agent) -> None:
        super().__init__(model)
        self.inner, self.affordable_hours = inner, inner.affordable_hours

    def act(self, states: np.ndarray) -> np.ndarray:
        model, states = self.model, self.model.running_states(states)
        return model.clip(states, model.with_idle_entries(self.inner.act(model.base_states(states))))


def inheriting(make: Callable[[Model], Agent]) -> Callable[[Model], Agent]:
    """From what makes a baseline for the base, what makes it for a variant."""

    def make_for_variant(model: Model) -> Agent:
        assert isinstance(model, CustomModel)
        return InheritedAgent(model, make(model.base))

    return make_for_variant
