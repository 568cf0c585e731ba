"""Rewards for learners, none of which changes the best policy."""

from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from ..envs.core.identity import same_problem
from ..envs.core.model import Model
from ..envs.core.outcomes import (
    Distributions,
    distributions_of,
    mean_outcome_count,
    next_outcome,
    probability,
)
from ..envs.core.stepping import StepSpec, copy, event_probability, phase_of, transition
from ..envs.errors import SwapGymError, TooLargeError
from ..envs.jit.decorators import allocating_kernel
from ..envs.utils import fields
from .transform import RewardTransform, Steps

MAX_OUTCOMES = 10_000

Potential = Callable[[np.ndarray], np.ndarray]
Rewards = tuple[np.ndarray, dict[str, np.ndarray]]


class ScaleReward(RewardTransform):
    def __init__(self, model: Model, factor: float) -> None:
        super().__init__(model)
        self.factor = fields.number("factor", factor, 1e-12)

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [self.factor]

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        return rewards * self.factor, {}


class ShapeReward(RewardTransform):
    """Ng, Harada and Russell's shaping. With a potential of 0 at the end, the changes sum to a constant."""

    def __init__(self, model: Model, potential: Potential | None) -> None:
        super().__init__(model)
        self.potential = potential or model.end_values

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [None if self.potential == self.model.end_values else self.potential]

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        model = self.model
        change = model.discount * self.potential(steps.after) * ~steps.terminated - self.potential(
            steps.before
        )
        return (rewards + change + model.arrival_cost * steps.arrivals) * model.running(steps.before), {}


@allocating_kernel
def _expected(
    problem: tuple[StepSpec, Any, Distributions, np.ndarray], states: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    spec, tables, distributions, arrivals = problem
    after, means = spec.start.copy(), np.zeros(len(states))
    for i in range(len(states)):
        phase, event_chance, more = (
            phase_of(spec, states[i]),
            event_probability(tables, states[i], actions[i]),
            True,
        )
        while more:
            copy(states[i], after)
            reward = transition(spec, tables, after, actions[i], arrivals)[0]
            means[i] += probability(distributions, phase, arrivals, event_chance) * reward
            more = next_outcome(distributions, phase, arrivals)
    return means


class ExpectedReward(RewardTransform):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if mean_outcome_count(model) > MAX_OUTCOMES:
            raise TooLargeError(f"an hour of this {model.env_id} can go more than {MAX_OUTCOMES:,} ways")

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        model, means, running = self.model, np.zeros(len(rewards)), self.model.running(steps.before)
        problem, states = (
            (model.step_spec, model.tables, distributions_of(model), model.blank_arrivals()),
            steps.before[running],
        )
        means[running] = _expected(problem, states, model.clip(states, steps.actions[running]))
        return means, {}


class RecordRegret(RewardTransform):
    info_keys = ("regret",)

    def __init__(self, model: Model, optimum: Any = None) -> None:
        super().__init__(model)
        if optimum is None:  # made again from an env's spec, which cannot hold an agent
            optimum = import_module("swapgym").solve(model)
        if not hasattr(optimum, "regret") or not same_problem(optimum.model, model):
            raise SwapGymError("record_regret needs the agent that swapgym.solve gives for this same env")
        self.optimum = optimum

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        regret, running = np.zeros(len(rewards)), self.model.running(steps.before)
        regret[running] = self.optimum.regret(steps.before[running], steps.actions[running])
        return rewards, {"regret": regret}
