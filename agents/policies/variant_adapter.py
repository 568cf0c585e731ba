"""A base problem's agents, acting in a user's variant of it."""

from collections.abc import Callable

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.custom.model import CustomModel

from ..base import Agent


class InheritedAgent(Agent):
    """A base problem's agent in a variant. It ignores the added state, and leaves added actions idle."""

    model: CustomModel

    def __init__(self, model: CustomModel, inner: Agent) -> None:
        super().__init__(model)
        self.inner, self.affordable_hours = inner, inner.affordable_hours

    def act(self, states: np.ndarray) -> np.ndarray:
        model, states = self.model, self.model.running_states(states)
        return model.clip(states, model.with_idle_entries(self.inner.act(model.base_states(states))))


def variant_agent_maker(make: Callable[[Model], Agent]) -> Callable[[Model], Agent]:
    """Turn a function that makes a baseline for the base problem into one that makes it for a variant."""

    def make_for_variant(model: Model) -> Agent:
        assert isinstance(model, CustomModel)
        return InheritedAgent(model, make(model.base))

    return make_for_variant
