"""An hour with the user's rules run as plain Python, which can say where and why they fail."""

from typing import NamedTuple, Protocol

import numpy as np

from ...errors import ModelError
from ..faults import Checkable, why_not_a_next_state, why_not_a_state, why_not_finite
from ..stepping import HOUR, LEVEL, clip_all
from . import kernels
from .kernels import CustomTables
from .rules import Rule

_FAULTS = {
    kernels.BAD_DRAW: f"leaves a number of arrivals that is not from 0 to {kernels.MAX_DRAW:,}",
    kernels.CHANGES_EVENT: "changes the chance of the base's own random event, which is already drawn; "
    "limit the action with allowed instead",
}


class Custom(Checkable, Protocol):
    rules: dict[str, Rule]
    horizon: int | None

    @property
    def tables(self) -> CustomTables: ...


class Hour(NamedTuple):
    next_state: np.ndarray  # but for its hour and price level
    parts: np.ndarray  # without the end value
    counts: np.ndarray


def _row(model: Custom, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    words = np.zeros(model.tables.offsets.end, np.int64)
    kernels.begin_hour(model.tables, state, action, arrivals, words)
    return words


def _run(rule: Rule, words: np.ndarray) -> float:
    try:
        return rule.run(words)
    except Exception as error:
        raise ModelError(rule.failure(error)) from error


def why_no_action(model: Custom, state: np.ndarray) -> str:
    """For a state in which `clip` gave up."""
    rule, tables = model.rules["allowed"], model.tables
    actions = tables.candidates if len(tables.candidates) else tables.idle[None]
    actions, base = actions.copy(), tables.base
    own = np.ascontiguousarray(actions[:, : base.actions])
    clip_all(base.tables, np.tile(state[: base.entries], (len(own), 1)), own)
    actions[:, : base.actions] = own
    for action in actions:
        try:
            _run(rule, _row(model, state, action, model.blank_arrivals()))
        except ModelError as error:
            return f"with {model.action_words(action)}, {error}"
    if len(tables.candidates):
        return f"{rule.name} allows no action that is feasible, and there must always be one"
    return f"{rule.name} fails, or refuses even to do nothing; with this many actions it must allow that"


def python_hour(model: Custom, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> Hour:
    """For a feasible action. A `ModelError` says what went wrong."""
    at, rules, words = model.tables.offsets, model.rules, _row(model, state, action, arrivals)
    after = words[at.next_state : at.reward]
    if "event" in rules and not 0 <= (chance := _run(rules["event"], words)) <= 1:
        raise ModelError(f"{rules['event'].name} gives the probability {chance}, which must be from 0 to 1")
    if "before" in rules:
        _run(rules["before"], words)
    fault, failed = kernels.base_hour(model.tables, state, action, words)
    if fault in _FAULTS:
        raise ModelError(f"{rules['before'].name} {_FAULTS[fault]}")
    if fault == kernels.SOUND and "after" in rules:
        _run(rules["after"], words)
    if (after[: LEVEL + 1] != state[: LEVEL + 1]).any():
        raise ModelError("a rule changes the hour or the price level, which the env itself moves on")
    if fault != kernels.SOUND:
        reason = why_not_a_state(model, after)
        raise ModelError(f"{rules['before'].name} leaves {model.state_words(after)}, not a state: {reason}")
    if reason := why_not_a_next_state(model, after):
        raise ModelError(reason)
    parts = words[at.reward : at.counts].view(np.float64)
    if reason := why_not_finite(model.part_names, parts.tolist()):
        raise ModelError(reason)
    if "end_value" in rules and state[HOUR] + 1 == model.horizon and not failed:
        last = np.concatenate([[state[HOUR] + 1], after[1:]])
        if not np.isfinite(value := _run(rules["end_value"], _row(model, last, action, arrivals))):
            raise ModelError(f"{rules['end_value'].name} gives {value}, and a reward must be a finite number")
    return Hour(after, parts, words[at.counts :])
