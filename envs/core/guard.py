"""Checking every transition of a user's model, since the kernels trust the states that they are given."""

from typing import NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from ..errors import ModelError
from ..jit.decorators import allocating_kernel, implements, inline
from ..jit.raw_memory import stack_words
from .stepping import (
    HOUR,
    LEVEL,
    NO_EVENT,
    Step,
    StepSpec,
    Tables,
    advance,
    attempt,
    copy,
    end_hour,
    event_probability,
    in_space,
    phase_of,
    possible,
    transition,
)


class ExplainsFaults(Protocol):
    def explain_fault(self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> str: ...


class Guard(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    has_event: bool
    owner: int  # the model's key in `_OWNERS`


class GuardedSpec(StepSpec):
    guard: Guard


_OWNERS: WeakValueDictionary[int, ExplainsFaults] = WeakValueDictionary()


def guarded(
    spec: StepSpec, model: ExplainsFaults, low: np.ndarray, high: np.ndarray, has_event: bool
) -> StepSpec:
    _OWNERS[id(model)] = model
    # A model that promises an event and gives none has one more source drawn before that is noticed.
    arrivals = np.pad(spec.arrivals, ((0, 0), (0, int(has_event)), (0, 0)))
    return GuardedSpec(*spec._replace(arrivals=arrivals, guard=Guard(low, high, bool(has_event), id(model))))


class TransitionError(ModelError):
    """A kernel raises this with the numbers, and the model puts them into words."""

    def __init__(self, owner: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> None:
        super().__init__(_OWNERS[owner].explain_fault(state, action, arrivals))

    def __reduce__(self) -> tuple[type[ModelError], tuple[str]]:
        return ModelError, (str(self),)


@allocating_kernel
def _fail(owner: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> None:
    raise TransitionError(owner, state.copy(), action.copy(), arrivals.copy())


@inline
def is_state(tables: Tables, low: np.ndarray, high: np.ndarray, state: np.ndarray) -> bool:
    inside = True
    for i in range(LEVEL + 1, len(state)):
        inside &= (low[i] <= state[i]) & (state[i] <= high[i])
    return inside and possible(tables, state)


@implements(attempt, GuardedSpec)
def _attempt(
    spec: GuardedSpec, tables: Tables, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Step:
    """After a fault, the state is as it was."""
    guard, before = spec.guard, stack_words(len(state))
    copy(state, before)
    chance = event_probability(tables, state, action)
    sound = in_space(spec, action) and (0 <= chance <= 1 if guard.has_event else chance == NO_EVENT)
    outcome = advance(tables, phase_of(spec, state), state, action, arrivals)
    sound &= (state[HOUR] == before[HOUR]) & (state[LEVEL] == before[LEVEL])
    state[HOUR] = before[HOUR] + 1 if before[HOUR] < guard.high[HOUR] else 0  # `possible` may depend on it
    if sound and is_state(tables, guard.low, guard.high, state):
        state[HOUR] = before[HOUR]
        step = end_hour(spec, tables, state, outcome)
        if np.isfinite(step[0]):
            return step
    copy(before, state)
    return np.nan, (*outcome[0], 0.0), outcome[1], True


@implements(transition, GuardedSpec)
def _transition(
    spec: GuardedSpec, tables: Tables, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Step:
    step = attempt(spec, tables, state, action, arrivals)
    if np.isnan(step[0]):
        _fail(spec.guard.owner, state, action, arrivals)
    return step
