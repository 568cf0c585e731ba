"""Checking every transition of a user's model, since the kernels trust the states that they are given."""

from typing import NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from ..core.stepping import (
    HOUR,
    LEVEL,
    NO_EVENT,
    Params,
    Step,
    StepSpec,
    advance,
    copy,
    end_hour,
    event_probability,
    in_space,
    phase_of,
    possible,
    transition,
    try_transition,
)
from ..errors import ModelError
from ..jit.decorators import allocating_kernel, implements, inline
from ..jit.function_pointers import stack_words


class ExplainsFaults(Protocol):
    def explain_fault(self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> str: ...


class Guard(NamedTuple):
    """What the checks need to know about a model."""

    low: np.ndarray
    high: np.ndarray
    has_event: bool
    owner: int  # the model's key in `_OWNERS`


class GuardedSpec(StepSpec):
    """The `StepSpec` of a user's model. Its type selects the checked `transition` of this module."""

    guard: Guard


_OWNERS: WeakValueDictionary[int, ExplainsFaults] = WeakValueDictionary()


def guarded(
    spec: StepSpec, model: ExplainsFaults, low: np.ndarray, high: np.ndarray, has_event: bool
) -> StepSpec:
    """`spec` as a `GuardedSpec`, so that every transition of `model` is checked."""
    _OWNERS[id(model)] = model
    # A model that promises an event and gives none has one more source drawn before that is noticed.
    arrivals = np.pad(spec.arrivals, ((0, 0), (0, int(has_event)), (0, 0)))
    return GuardedSpec(*spec._replace(arrivals=arrivals, guard=Guard(low, high, bool(has_event), id(model))))


class TransitionError(ModelError):
    """A faulty transition. A kernel raises this with the numbers, and the model writes the message."""

    def __init__(self, owner: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> None:
        super().__init__(_OWNERS[owner].explain_fault(state, action, arrivals))

    def __reduce__(self) -> tuple[type[ModelError], tuple[str]]:
        return ModelError, (str(self),)


@allocating_kernel
def _fail(owner: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> None:
    raise TransitionError(owner, state.copy(), action.copy(), arrivals.copy())


@inline
def is_state(params: Params, low: np.ndarray, high: np.ndarray, state: np.ndarray) -> bool:
    """Whether `state` is valid, apart from its hour and price level."""
    inside = True
    for i in range(LEVEL + 1, len(state)):
        inside &= (low[i] <= state[i]) & (state[i] <= high[i])
    return inside and possible(params, state)


@implements(try_transition, GuardedSpec)
def _try_transition(
    spec: GuardedSpec, params: Params, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Step:
    """`transition` with checks. After a fault the reward is NaN, and the state is as it was."""
    guard, before = spec.guard, stack_words(len(state))
    copy(state, before)
    event_prob = event_probability(params, state, action)
    valid = in_space(spec, action) and (0 <= event_prob <= 1 if guard.has_event else event_prob == NO_EVENT)
    outcome = advance(params, phase_of(spec, state), state, action, arrivals)
    valid &= (state[HOUR] == before[HOUR]) & (state[LEVEL] == before[LEVEL])
    state[HOUR] = before[HOUR] + 1 if before[HOUR] < guard.high[HOUR] else 0  # `possible` may depend on it
    if valid and is_state(params, guard.low, guard.high, state):
        state[HOUR] = before[HOUR]
        reward, all_parts, counts, terminated = end_hour(spec, params, state, outcome)
        if np.isfinite(reward):
            return reward, all_parts, counts, terminated
    copy(before, state)
    parts, counts, _ = outcome
    return np.nan, (*parts, 0.0), counts, True


@implements(transition, GuardedSpec)
def _transition(
    spec: GuardedSpec, params: Params, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Step:
    reward, parts, counts, terminated = try_transition(spec, params, state, action, arrivals)
    if np.isnan(reward):
        _fail(spec.guard.owner, state, action, arrivals)
    return reward, parts, counts, terminated
