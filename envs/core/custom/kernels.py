"""The functions of `stepping` for a base problem with a user's rules around it.

Nothing here depends on the rules, which are called by address, so it is compiled once and cached. A rule that
fails gives NaN. That becomes a NaN reward or the action `NO_ACTION`, both of which the guard refuses.
"""

from typing import NamedTuple

import numpy as np

from ...jit.decorators import implements, inline, kernel
from ...jit.python_calls import call_python
from ...jit.raw_memory import Addresses, call_at, read_like, stack_words
from .. import stepping
from ..guard import is_state
from ..stepping import HOUR, LEVEL, NO_EVENT, Outcome, Tables, copy, fill, load
from .layout import Offsets

NO_ACTION = -1
MAX_DRAW = 1_000_000
SOUND, NOT_A_STATE, BAD_DRAW, CHANGES_EVENT = range(4)


class Base(NamedTuple):
    """The base's entries come first in the state and the action, and its sources first in the draws."""

    tables: Tables
    entries: int
    actions: int
    sources: int
    has_event: bool
    hour: np.ndarray  # (hours + 1,) its own hour, as its period may be shorter
    phase: np.ndarray  # (hours + 1,)


class CustomTables(NamedTuple):
    base: Base
    rules: Addresses  # for `call_python`
    offsets: Offsets
    derives: bool  # whether a rule reads a derived value
    horizon: int  # or -1
    low: np.ndarray
    high: np.ndarray
    choices: np.ndarray
    zeros: np.ndarray  # (action,) see `Model.action_zeros`
    idle: np.ndarray  # (action,) the one that does least
    candidates: np.ndarray  # (n, action) every action, those that do least first; or none if there are many
    parts: tuple[float, ...]  # only their number matters
    counts: tuple[int, ...]
    compiled: Addresses = Addresses(0, 0, 0, 0, 0)


@inline
def _call(compiled: int, in_python: int, words: np.ndarray) -> float:
    """A rule's result: from its compiled code if it has any, and from Python where that gives up."""
    result = call_at(compiled, words) if compiled else np.nan
    return call_python(in_python, words) if np.isnan(result) else result


@inline
def _show_state(tables: CustomTables, state: np.ndarray, words: np.ndarray) -> None:
    at, base = tables.offsets, tables.base
    copy(state, words[at.state :])
    if tables.derives:
        real = words[at.real : at.state].view(np.float64)
        stepping.derive(base.tables, base.phase[state[HOUR]], state[: base.entries], words[: at.real], real)
    else:
        fill(words[: at.state], 0)


@inline
def _show_action(tables: CustomTables, action: np.ndarray, words: np.ndarray) -> None:
    for i in range(len(action)):
        words[tables.offsets.action + i] = action[i] - tables.zeros[i]


@kernel
def begin_hour(
    tables: CustomTables, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray, words: np.ndarray
) -> None:
    _begin_hour(tables, state, action, arrivals, words)


@inline
def _begin_hour(
    tables: CustomTables, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray, words: np.ndarray
) -> None:
    at = tables.offsets
    _show_state(tables, state, words)
    _show_action(tables, action, words)
    copy(arrivals, words[at.draws :])
    copy(state, words[at.next_state :])
    fill(words[at.reward : at.end], 0)


@inline
def _after_before(
    tables: CustomTables, state: np.ndarray, action: np.ndarray, words: np.ndarray, taken: np.ndarray
) -> int:
    """The base trusts its inputs, so check and clip what the rule `before` has left."""
    at, base = tables.offsets, tables.base
    after = words[at.next_state : at.next_state + base.entries]
    if after[HOUR] != state[HOUR] or after[LEVEL] != state[LEVEL]:
        return NOT_A_STATE
    if not is_state(base.tables, tables.low, tables.high, after):
        return NOT_A_STATE
    for source in range(base.sources):
        if not 0 <= words[at.draws + source] <= MAX_DRAW:
            return BAD_DRAW
    for i in range(len(taken)):
        taken[i] = min(max(words[at.action + i] + tables.zeros[i], 0), tables.choices[i] - 1)
    stepping.clip(base.tables, after, taken)
    _show_action(tables, taken, words)
    drawn_with = stepping.event_probability(base.tables, state[: base.entries], action[: base.actions])
    return SOUND if stepping.event_probability(base.tables, after, taken) == drawn_with else CHANGES_EVENT


@inline
def _base_hour(
    tables: CustomTables, state: np.ndarray, action: np.ndarray, words: np.ndarray
) -> tuple[int, bool]:
    at, base = tables.offsets, tables.base
    taken, draws = stack_words(base.actions), stack_words(base.sources + base.has_event)
    load(action, taken)
    fault = _after_before(tables, state, action, words, taken) if tables.rules.before else SOUND
    if fault != SOUND:
        return fault, True
    load(words[at.draws :], draws)
    if base.has_event:
        draws[base.sources] = words[at.next_state - 1]
    after = words[at.next_state : at.next_state + base.entries]
    parts, counts, failed = stepping.advance(base.tables, base.phase[state[HOUR]], after, taken, draws)
    rewards = words[at.reward : at.counts].view(np.float64)
    padded = parts + (0.0,)  # noqa: RUF005  (a blank base has none, and an empty tuple cannot be indexed)
    for i in range(len(parts)):
        rewards[i] += padded[i]
    for i in range(len(counts)):
        words[at.counts + i] += counts[i]
    return SOUND, failed


@kernel
def base_hour(
    tables: CustomTables, state: np.ndarray, action: np.ndarray, words: np.ndarray
) -> tuple[int, bool]:
    """The fault, if any, and whether the base's episode failed."""
    return _base_hour(tables, state, action, words)


@implements(stepping.advance, CustomTables)
def advance(
    tables: CustomTables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> Outcome:
    at, rules, words = tables.offsets, tables.rules, stack_words(tables.offsets.end)
    _begin_hour(tables, state, action, arrivals, words)
    sound, failed = action[0] != NO_ACTION, False
    if sound and rules.before:
        sound = _call(tables.compiled.before, rules.before, words) == 0
    if sound:
        fault, failed = _base_hour(tables, state, action, words)
        sound = fault == SOUND
    if sound and rules.after:
        sound = _call(tables.compiled.after, rules.after, words) == 0
    if sound:
        load(words[at.next_state :], state)
    else:
        words[at.reward : at.counts].view(np.float64)[0] = np.nan
    return read_like(tables.parts, words[at.reward :]), read_like(tables.counts, words[at.counts :]), failed


@implements(stepping.possible, CustomTables)
def possible(tables: CustomTables, state: np.ndarray) -> bool:
    return stepping.possible(tables.base.tables, state[: tables.base.entries])


@inline
def _verdict(tables: CustomTables, state: np.ndarray, action: np.ndarray, words: np.ndarray) -> float:
    """1 for a feasible action, 0 for another, NaN if the rule fails. `words` already show the state."""
    base, asked = tables.base, stack_words(tables.base.actions)
    load(action, asked)
    if stepping.clip(base.tables, state[: base.entries], asked):
        return 0.0
    if not tables.rules.allowed:
        return 1.0
    _show_action(tables, action, words)
    return _call(tables.compiled.allowed, tables.rules.allowed, words)


@inline
def _nearest(tables: CustomTables, state: np.ndarray, action: np.ndarray, words: np.ndarray) -> bool:
    """Move to the feasible action that is fewest steps away, and say whether there is one."""
    best, fewest = -1, np.inf
    for n in range(len(tables.candidates)):
        steps = 0.0
        for i in range(len(action)):
            steps += abs(tables.candidates[n, i] - action[i])
        if steps < fewest:
            verdict = _verdict(tables, state, tables.candidates[n], words)
            if np.isnan(verdict):
                return False
            if verdict:
                best, fewest = n, steps
    if best >= 0:
        copy(tables.candidates[best], action)
    return best >= 0


@inline
def _lower(tables: CustomTables, state: np.ndarray, action: np.ndarray, words: np.ndarray) -> bool:
    """For too many actions to try: do less, a step at a time from the last entry, until it is feasible."""
    for i in range(len(action) - 1, -1, -1):
        while action[i] != tables.idle[i]:
            action[i] += 1 if action[i] < tables.idle[i] else -1
            verdict = _verdict(tables, state, action, words)
            if verdict != 0:
                return verdict == 1
    return False


@implements(stepping.clip, CustomTables)
def clip(tables: CustomTables, state: np.ndarray, action: np.ndarray) -> bool:
    base, words = tables.base, stack_words(tables.offsets.end)
    cut = stepping.clip(base.tables, state[: base.entries], action[: base.actions])
    if not tables.rules.allowed or state[HOUR] == tables.horizon:
        return cut
    _show_state(tables, state, words)
    verdict = _verdict(tables, state, action, words)
    if verdict == 1:
        return cut
    if np.isnan(verdict):
        found = False
    elif len(tables.candidates):
        found = _nearest(tables, state, action, words)
    else:
        found = _lower(tables, state, action, words)
    if not found:
        action[0] = NO_ACTION
    return True


@implements(stepping.ruled_out, CustomTables)
def ruled_out(tables: CustomTables, state: np.ndarray, action: np.ndarray) -> bool:
    words = stack_words(tables.offsets.end)
    _show_state(tables, state, words)
    return _verdict(tables, state, action, words) == 0


@implements(stepping.mask, CustomTables)
def mask(tables: CustomTables, state: np.ndarray, out: np.ndarray) -> None:
    base, words = tables.base, stack_words(tables.offsets.end)
    if not len(tables.candidates) or state[HOUR] == tables.horizon:
        width = 0
        for i in range(base.actions):
            width += tables.choices[i]
        stepping.mask(base.tables, state[: base.entries], out[:width])
        fill(out[width:], True)
        return
    fill(out, False)
    _show_state(tables, state, words)
    for n in range(len(tables.candidates)):
        if _verdict(tables, state, tables.candidates[n], words) == 1:
            first = 0
            for i in range(len(tables.choices)):
                out[first + tables.candidates[n, i]] = True
                first += tables.choices[i]


@implements(stepping.event_probability, CustomTables)
def event_probability(tables: CustomTables, state: np.ndarray, action: np.ndarray) -> float:
    base, words = tables.base, stack_words(tables.offsets.end)
    if not tables.rules.event:
        return stepping.event_probability(base.tables, state[: base.entries], action[: base.actions])
    _show_state(tables, state, words)
    _show_action(tables, action, words)
    chance = _call(tables.compiled.event, tables.rules.event, words)
    return np.nan if chance == NO_EVENT else chance


@implements(stepping.end_value, CustomTables)
def end_value(tables: CustomTables, state: np.ndarray) -> float:
    base, words = tables.base, stack_words(tables.offsets.end)
    value = stepping.end_value(base.tables, state[: base.entries])
    if tables.rules.end_value and tables.horizon >= 0:
        _show_state(tables, state, words)
        words[tables.offsets.state + HOUR] = tables.horizon  # reward shaping asks at other hours too
        value += _call(tables.compiled.end_value, tables.rules.end_value, words)
    return value


@implements(stepping.features, CustomTables)
def features(tables: CustomTables, phase: int, state: np.ndarray, out: np.ndarray) -> None:
    base, own = tables.base, stack_words(tables.base.entries)
    load(state, own)
    own[HOUR] = base.hour[state[HOUR]]
    stepping.features(base.tables, base.phase[state[HOUR]], own, out)
