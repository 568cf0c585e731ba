"""Scaled, shaped and expected rewards for learners. None of them changes the optimal policy.

The shaped reward is r + gamma Phi(s') - Phi(s) + c n, where Phi is a potential and c the unavoidable cost of
each of the step's n arrivals. The wrappers and the learners that step inside kernels share these functions.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from swapgym.envs.core.fingerprint import is_built_in, same_problem
from swapgym.envs.core.model import Model
from swapgym.envs.core.outcomes import (
    Distributions,
    distributions_of,
    mean_outcome_count,
    next_outcome,
    probability,
)
from swapgym.envs.core.stepping import (
    Params,
    Step,
    StepSpec,
    copy,
    end_value,
    event_probability,
    fill,
    phase_of,
    transition,
)
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.jit.decorators import allocating_kernel, inline, subroutine
from swapgym.envs.problem_spec import resolve_entry_point
from swapgym.envs.utils import validators
from swapgym.envs.utils.source_hash import is_swapgym

from .transform import RewardTransform, TransitionBatch

MAX_OUTCOMES = 10_000

Floats = TypeVar("Floats", float, np.ndarray)
Potential = Callable[[np.ndarray], np.ndarray]
Rewards = tuple[np.ndarray, dict[str, np.ndarray]]


class KnowsRegret(Protocol):
    """The part of `swapgym.Optimum` that `RecordRegret` uses."""

    @property
    def model(self) -> Model: ...
    def regret(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray: ...


# An env's spec cannot hold an agent. Like a problem's parts, the solver is named, as it is a layer above.
_SOLVER = "swapgym.agents.solving:solve"


def _acted_rows(model: Model, steps: TransitionBatch) -> np.ndarray:
    """A (batch,) mask of the rows in which an action was carried out."""
    return steps.taken & model.running(steps.before)


def unavoidable_arrival_cost(model: Model) -> float:
    """The cost c of an arrival that shaping may refund.

    A refund keeps the optimal policy only if no action changes the number of arrivals. A changed problem
    inherits the cost from its base problem, but may turn drivers away or end early, so it gets no refund.
    """
    inherited = any(is_swapgym(kind) for kind in type(model).__mro__ if kind is not Model)
    return 0.0 if inherited and not is_built_in(model) else float(model.arrival_cost)


def _add_shaping(reward: Floats, potential_gain: Floats, arrival_cost: float, arrivals: Floats) -> Floats:
    """The shaped reward r + (gamma Phi(s') - Phi(s)) + c n, in a kernel or for a NumPy batch."""
    return reward + potential_gain + arrival_cost * arrivals


_add_shaping_compiled = inline(_add_shaping)


class RewardContext(NamedTuple):
    """What a kernel needs, beside the model's params, to compute shaped and expected rewards."""

    spec: StepSpec
    distributions: Distributions
    averaged: bool  # whether a learner replaces each reward by its expectation over the hour's arrivals
    arrival_cost: float = 0.0  # c, from `unavoidable_arrival_cost`
    arrivals_index: int = 0  # the index of the arrivals among a step's counts
    shaping: bool = True  # False leaves rewards unshaped


def reward_context(model: Model, averaged: bool) -> RewardContext:
    """The context for a learner's rewards, shaped with the model's `end_value` as the potential."""
    context = RewardContext(model.step_spec, distributions_of(model), bool(averaged))
    if "arrivals" not in model.count_names:
        return context
    index = model.count_names.index("arrivals")
    return context._replace(arrival_cost=unavoidable_arrival_cost(model), arrivals_index=index)


@inline
def shaped_reward(context: RewardContext, params: Params, step: Step, after: np.ndarray) -> float:
    """The shaped reward r + gamma Phi(s') + c n, with Phi = `end_value`. The caller subtracts Phi(s)."""
    reward, _, counts, terminated = step
    if not context.shaping:
        return reward
    next_potential = 0.0 if terminated else context.distributions.discount * end_value(params, after)
    arrivals = (*counts, 0)[context.arrivals_index]  # numba cannot index an empty tuple
    return _add_shaping_compiled(reward, next_potential, context.arrival_cost, arrivals)


@subroutine
def mean_reward(
    context: RewardContext,
    params: Params,
    state: np.ndarray,
    action: np.ndarray,
    after: np.ndarray,
    arrivals: np.ndarray,
) -> float:
    """The expected reward of a feasible action: sum_w P(w) [r + gamma Phi(s') + c n] - Phi(s).

    The sum is over the hour's outcomes w. Without `context.shaping`, Phi and c are 0. `after` and `arrivals`
    are scratch buffers, shaped like a state and like `model.blank_arrivals()`.
    """
    phase, event_prob = phase_of(context.spec, state), event_probability(params, state, action)
    mean, more = -end_value(params, state) if context.shaping else 0.0, True
    fill(arrivals, 0)
    while more:
        prob = probability(context.distributions, phase, arrivals, event_prob)
        if prob > 0:  # a model need not say what follows an outcome that cannot occur
            copy(state, after)
            step = transition(context.spec, params, after, action, arrivals)
            mean += prob * shaped_reward(context, params, step, after)
        more = next_outcome(context.distributions, phase, arrivals)
    return mean


@allocating_kernel
def _expected_rewards(
    context: RewardContext, params: Params, states: np.ndarray, actions: np.ndarray, arrivals: np.ndarray
) -> np.ndarray:
    after, means = context.spec.start.copy(), np.zeros(len(states))
    for i in range(len(states)):
        means[i] = mean_reward(context, params, states[i], actions[i], after, arrivals)
    return means


class ScaleReward(RewardTransform):
    """Rewards times a positive constant."""

    def __init__(self, model: Model, factor: float) -> None:
        super().__init__(model)
        self.factor = validators.as_float("factor", factor, 1e-12)

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [self.factor]

    def rewards(self, rewards: np.ndarray, steps: TransitionBatch) -> Rewards:
        return rewards * self.factor, {}


class ShapeReward(RewardTransform):
    """Potential-based shaping (Ng, Harada and Russell). The terms in Phi sum to -Phi(s_0)."""

    reveals_model = True

    def __init__(self, model: Model, potential: Potential | None) -> None:
        super().__init__(model)
        self.potential = potential or model.end_values

    @cached_property
    def arguments(self) -> Sequence[object]:
        return [None if self.potential == self.model.end_values else self.potential]

    @cached_property
    def _arrival_cost(self) -> float:
        return unavoidable_arrival_cost(self.model)

    def rewards(self, rewards: np.ndarray, steps: TransitionBatch) -> Rewards:
        model = self.model
        next_potential = np.where(steps.terminated, 0.0, model.discount * self.potential(steps.after))
        gain = next_potential - self.potential(steps.before)
        rewards = _add_shaping(rewards, gain, self._arrival_cost, steps.arrivals)
        return np.where(_acted_rows(model, steps), rewards, 0.0), {}


class ExpectedReward(RewardTransform):
    """Each reward replaced by E[r | s, a], its expectation over the hour's random outcomes."""

    needs_one_problem = reveals_model = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if mean_outcome_count(model) > MAX_OUTCOMES:
            raise TooLargeError(f"an hour of this {model.env_id} can go more than {MAX_OUTCOMES:,} ways")

    def rewards(self, rewards: np.ndarray, steps: TransitionBatch) -> Rewards:
        model, means, running = self.model, np.zeros(len(rewards)), _acted_rows(self.model, steps)
        context = RewardContext(model.step_spec, distributions_of(model), averaged=True, shaping=False)
        states = steps.before[running]
        actions = model.clip(states, steps.actions[running])
        means[running] = _expected_rewards(
            context, model.step_params, states, actions, model.blank_arrivals()
        )
        return means, {}


class RecordRegret(RewardTransform):
    """Adds the regret V*(s) - Q*(s, a) of each action to `info`, and leaves the rewards alone."""

    info_keys = ("regret",)
    needs_one_problem = reveals_model = True

    def __init__(self, model: Model, optimum: KnowsRegret | None = None) -> None:
        super().__init__(model)
        if optimum is None:  # made again from an env's spec
            solve: Callable[[Model], KnowsRegret] = resolve_entry_point(_SOLVER)
            optimum = solve(model)
        if not hasattr(optimum, "regret") or not same_problem(optimum.model, model):
            raise SwapGymError("record_regret needs the agent that swapgym.solve gives for this same env")
        self.optimum = optimum

    def rewards(self, rewards: np.ndarray, steps: TransitionBatch) -> Rewards:
        regret, running = np.zeros(len(rewards)), _acted_rows(self.model, steps)
        regret[running] = self.optimum.regret(steps.before[running], steps.actions[running])
        return rewards, {"regret": regret}
