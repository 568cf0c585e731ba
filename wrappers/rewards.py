"""Rewards for learners, none of which changes the best policy."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from ..envs.core.identity import is_built_in, same_problem
from ..envs.core.model import Model
from ..envs.core.outcomes import (
    Distributions,
    distributions_of,
    mean_outcome_count,
    next_outcome,
    probability,
)
from ..envs.core.problem_spec import loaded
from ..envs.core.stepping import StepSpec, Tables, copy, event_probability, phase_of, transition
from ..envs.errors import SwapGymError, TooLargeError
from ..envs.jit.decorators import allocating_kernel
from ..envs.utils import fields
from ..envs.utils.source_code import is_ours
from .transform import RewardTransform, Steps

MAX_OUTCOMES = 10_000

Potential = Callable[[np.ndarray], np.ndarray]
Rewards = tuple[np.ndarray, dict[str, np.ndarray]]


class KnowsRegret(Protocol):
    """What `swapgym.Optimum` is to a wrapper."""

    @property
    def model(self) -> Model: ...
    def regret(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray: ...


# An env's spec cannot hold an agent. Like a problem's parts, the solver is named, as it is a layer above.
_SOLVER = "swapgym.agents.solving:solve"


def _decided(model: Model, steps: Steps) -> np.ndarray:
    """The rows in which an action was carried out."""
    return steps.taken & model.running(steps.before)


def unavoidable_arrival_cost(model: Model) -> float:
    """The cost of an arrival that shaping may leave out.

    That keeps the best policy only if no action changes the number of arrivals. A changed problem inherits
    its base's cost, but may turn drivers away or end early.
    """
    inherited = any(is_ours(kind) for kind in type(model).__mro__ if kind is not Model)
    return 0.0 if inherited and not is_built_in(model) else float(model.arrival_cost)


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

    @cached_property
    def _arrival_cost(self) -> float:
        return unavoidable_arrival_cost(self.model)

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        model = self.model
        later = np.where(steps.terminated, 0.0, model.discount * self.potential(steps.after))
        shaped = rewards + (later - self.potential(steps.before)) + self._arrival_cost * steps.arrivals
        return np.where(_decided(model, steps), shaped, 0.0), {}


@allocating_kernel
def _expected(
    problem: tuple[StepSpec, Tables, Distributions, np.ndarray], states: np.ndarray, actions: np.ndarray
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
            chance = probability(distributions, phase, arrivals, event_chance)
            if chance > 0:  # a model need not say what follows an outcome that cannot occur
                copy(states[i], after)
                means[i] += chance * transition(spec, tables, after, actions[i], arrivals)[0]
            more = next_outcome(distributions, phase, arrivals)
    return means


class ExpectedReward(RewardTransform):
    needs_one_problem = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if mean_outcome_count(model) > MAX_OUTCOMES:
            raise TooLargeError(f"an hour of this {model.env_id} can go more than {MAX_OUTCOMES:,} ways")

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        model, means, running = self.model, np.zeros(len(rewards)), _decided(self.model, steps)
        problem, states = (
            (model.step_spec, model.tables, distributions_of(model), model.blank_arrivals()),
            steps.before[running],
        )
        means[running] = _expected(problem, states, model.clip(states, steps.actions[running]))
        return means, {}


class RecordRegret(RewardTransform):
    info_keys = ("regret",)
    needs_one_problem = True

    def __init__(self, model: Model, optimum: KnowsRegret | None = None) -> None:
        super().__init__(model)
        if optimum is None:  # made again from an env's spec
            solve: Callable[[Model], KnowsRegret] = loaded(_SOLVER)
            optimum = solve(model)
        if not hasattr(optimum, "regret") or not same_problem(optimum.model, model):
            raise SwapGymError("record_regret needs the agent that swapgym.solve gives for this same env")
        self.optimum = optimum

    def rewards(self, rewards: np.ndarray, steps: Steps) -> Rewards:
        regret, running = np.zeros(len(rewards)), _decided(self.model, steps)
        regret[running] = self.optimum.regret(steps.before[running], steps.actions[running])
        return rewards, {"regret": regret}
