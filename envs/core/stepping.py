"""The compiled part of an hour that is the same for every problem.

A state is a row of integers that starts with the hour and the price level. The code here owns those
two and draws the arrivals. A model supplies the rest as deterministic functions of its own tables.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..jit.decorators import atomic_kernel, generic, inline, kernel
from ..jit.hints import unsigned
from .rng import draw, next_episode, random_below, uniform

HOUR, LEVEL = 0, 1
OK, OUTSIDE_SPACE, INFEASIBLE, OVER = range(4)
NO_EVENT = -1.0


class StepSpec(NamedTuple):
    """What the shared kernels need to know about a model."""

    hours: int  # the horizon, or the period of an env that never ends
    continuing: bool
    phase: np.ndarray  # (hours + 1,) the row of the hourly tables for each hour
    arrivals: np.ndarray  # (period, sources, width) alias tables
    chain: np.ndarray  # (levels, width) alias tables
    start: np.ndarray  # (state,)
    scale: np.ndarray  # (state,) float32, from state to observation
    choices: np.ndarray  # (action,) how many values each entry of the action can take
    guard: tuple[object, ...] = ()  # see `guard.py`


# A model's own named tuple of numbers and arrays. Shared kernels only pass it on.
Tables = tuple[object, ...]
Outcome = tuple[tuple[float, ...], tuple[int, ...], bool]
# The reward, its parts with the end value last, the counts, and whether the episode is terminated.
Step = tuple[float, tuple[float, ...], tuple[int, ...], bool]


@generic
def possible(tables: Tables, state: np.ndarray) -> bool:
    """Whether entries that are each within their range can occur together."""
    return True


@generic
def clip(tables: Tables, state: np.ndarray, action: np.ndarray) -> bool:
    """Make `action` feasible in place, and say whether that changed it."""
    return False


@generic
def ruled_out(tables: Tables, state: np.ndarray, action: np.ndarray) -> bool:
    """True only for an action that `clip` would change. It spares a solver a `clip` that is slow."""
    return False


@generic
def advance(
    tables: Tables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    """Apply a feasible action to `state` in place. Return reward parts, counts, and whether it failed."""
    raise NotImplementedError


@generic
def event_probability(tables: Tables, state: np.ndarray, action: np.ndarray) -> float:
    """For chance that depends on the action: how likely the last entry of `arrivals` is 1."""
    return NO_EVENT


@generic
def end_value(tables: Tables, state: np.ndarray) -> float:
    """What the last reward adds for the state left at the horizon. It cannot depend on the price level."""
    return 0.0


@generic
def features(tables: Tables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    """Fill the observation's entries after the scaled state, each within [-1, 1]."""


@generic
def derive(tables: Tables, phase: int, state: np.ndarray, whole: np.ndarray, real: np.ndarray) -> None:
    """Fill what a user's rules can read beside the state: the model's `derived_whole` and `derived_real`."""


@generic
def mask(tables: Tables, state: np.ndarray, out: np.ndarray) -> None:
    """Mark the values that each entry of the action can take, one entry after another."""
    for i in range(len(out)):
        out[i] = True


@inline
def copy(source: np.ndarray | Sequence[float], target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def load(source: np.ndarray, target: np.ndarray) -> None:
    """`copy`, for when the compiler knows the target's length and not the source's."""
    for i in range(len(target)):
        target[i] = source[i]


@inline
def fill(target: np.ndarray, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inline
def phase_of(spec: StepSpec, state: np.ndarray) -> int:
    """The row of the hourly tables."""
    return spec.phase[unsigned(state[HOUR])]


@inline
def begin(spec: StepSpec, state: np.ndarray, stream: np.ndarray) -> None:
    next_episode(stream)
    load(spec.start, state)
    state[LEVEL] = random_below(stream, len(spec.chain))


@inline
def end_hour(spec: StepSpec, tables: Tables, state: np.ndarray, outcome: Outcome) -> Step:
    parts, counts, failed = outcome
    hour = state[HOUR] + 1
    last = hour == spec.hours
    state[HOUR] = 0 if last and spec.continuing else hour
    finished = last and not spec.continuing
    end = end_value(tables, state) if finished and not failed else 0.0
    reward = end
    for part in parts:
        reward += part
    return reward, (*parts, end), counts, finished or failed


@generic
def transition(
    spec: StepSpec, tables: Tables, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Step:
    """An hour with known arrivals, up to the price's move."""
    return end_hour(spec, tables, state, advance(tables, phase_of(spec, state), state, action, arrivals))


@generic
def attempt(
    spec: StepSpec, tables: Tables, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Step:
    """`transition`, but where a user's model is faulty the reward is NaN, and nothing is raised."""
    return transition(spec, tables, state, action, arrivals)


@inline
def sample_step(
    spec: StepSpec,
    tables: Tables,
    state: np.ndarray,
    stream: np.ndarray,
    action: np.ndarray,
    arrivals: np.ndarray,
) -> Step:
    """A whole hour under a feasible action. `arrivals` receives the draw."""
    phase = phase_of(spec, state)
    next_level = draw(stream, spec.chain[unsigned(state[LEVEL])])
    event_chance = event_probability(tables, state, action)
    for source in range(len(arrivals) - (event_chance != NO_EVENT)):
        arrivals[source] = draw(stream, spec.arrivals[unsigned(phase), source])
    if event_chance != NO_EVENT:
        arrivals[-1] = uniform(stream) < event_chance
    outcome = transition(spec, tables, state, action, arrivals)
    state[LEVEL] = next_level
    return outcome


@inline
def observe(spec: StepSpec, tables: Tables, state: np.ndarray, obs: np.ndarray) -> None:
    for i in range(len(state)):
        obs[i] = np.float32(state[i]) * spec.scale[i]
    features(tables, phase_of(spec, state), state, obs[len(state) :])


@inline
def in_space(spec: StepSpec, action: np.ndarray) -> bool:
    inside = True
    for i in range(len(action)):
        inside &= (action[i] >= 0) & (action[i] < spec.choices[i])
    return inside


@kernel
def first_impossible(tables: Tables, low: np.ndarray, high: np.ndarray, states: np.ndarray) -> int:
    for i in range(len(states)):
        for j in range(len(low)):
            if not low[j] <= states[i, j] <= high[j]:
                return i
        if not possible(tables, states[i]):
            return i
    return -1


@kernel
def observe_all(spec: StepSpec, tables: Tables, states: np.ndarray, obs: np.ndarray) -> None:
    for i in range(len(states)):
        observe(spec, tables, states[i], obs[i])


@atomic_kernel
def begin_where(spec: StepSpec, states: np.ndarray, streams: np.ndarray, where: np.ndarray) -> None:
    for i in range(len(states)):
        if where[i]:
            begin(spec, states[i], streams[i])


@kernel
def clip_all(tables: Tables, states: np.ndarray, actions: np.ndarray) -> None:
    for i in range(len(states)):
        clip(tables, states[i], actions[i])


@kernel
def end_value_all(tables: Tables, states: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(states)):
        values[i] = end_value(tables, states[i])


@kernel
def mask_all(tables: Tables, states: np.ndarray, masks: np.ndarray) -> None:
    for i in range(len(states)):
        mask(tables, states[i], masks[i])
