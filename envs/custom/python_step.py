"""One step with the user's rules run as plain Python, which can say where and why they fail."""

from typing import NamedTuple, Protocol

import numpy as np

from ..core.stepping import HOUR, LEVEL, clip_all
from ..errors import ModelError
from . import kernels
from .error_messages import Checkable, why_not_a_next_state, why_not_a_state, why_not_finite
from .kernels import CustomParams
from .rules import Rule

_FAULTS = {
    kernels.BAD_DRAW: f"leaves a number of arrivals that is not from 0 to {kernels.MAX_DRAW:,}",
    kernels.CHANGES_EVENT: "changes the chance of the base's own random event, which is already drawn; "
    "limit the action with allowed instead",
}


class ModelWithRules(Checkable, Protocol):
    """The parts of `CustomModel` that this module reads."""

    rules: dict[str, Rule]
    horizon: int | None

    @property
    def step_params(self) -> CustomParams: ...


class PythonStep(NamedTuple):
    next_state: np.ndarray  # its hour and price level have not moved on yet
    parts: np.ndarray  # without the end value
    counts: np.ndarray


def _rule_memory(
    model: ModelWithRules, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> np.ndarray:
    """The row of words that the rules see at the start of this step."""
    words = np.zeros(model.step_params.offsets.end, np.int64)
    kernels.begin_hour(model.step_params, state, action, arrivals, words)
    return words


def _run(rule: Rule, words: np.ndarray) -> float:
    try:
        return rule.run(words)
    except Exception as error:
        raise ModelError(rule.failure(error)) from error


def why_no_action(model: ModelWithRules, state: np.ndarray) -> str:
    """The reason that `clip` has found no feasible action in `state`."""
    rule, params = model.rules["allowed"], model.step_params
    actions = params.candidates if len(params.candidates) else params.idle[None]
    actions, base = actions.copy(), params.base
    base_actions = np.ascontiguousarray(actions[:, : base.actions])
    clip_all(base.step_params, np.tile(state[: base.entries], (len(base_actions), 1)), base_actions)
    actions[:, : base.actions] = base_actions
    for action in actions:
        try:
            _run(rule, _rule_memory(model, state, action, model.blank_arrivals()))
        except ModelError as error:
            return f"with {model.action_words(action)}, {error}"
    if len(params.candidates):
        return f"{rule.name} allows no action that is feasible, and there must always be one"
    return f"{rule.name} fails, or refuses even to do nothing; with this many actions it must allow that"


def python_step(
    model: ModelWithRules, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> PythonStep:
    """Take one step under a feasible action, with the rules as Python. A `ModelError` says what failed."""
    at, rules, words = model.step_params.offsets, model.rules, _rule_memory(model, state, action, arrivals)
    next_state = words[at.next_state : at.reward]
    if "event" in rules and not 0 <= (event_prob := _run(rules["event"], words)) <= 1:
        raise ModelError(
            f"{rules['event'].name} gives the probability {event_prob}, which must be from 0 to 1"
        )
    if "before" in rules:
        _run(rules["before"], words)
    fault, failed = kernels.base_hour(model.step_params, state, action, words)
    if fault in _FAULTS:
        raise ModelError(f"{rules['before'].name} {_FAULTS[fault]}")
    if fault == kernels.SOUND and "after" in rules:
        _run(rules["after"], words)
    if (next_state[: LEVEL + 1] != state[: LEVEL + 1]).any():
        raise ModelError("a rule changes the hour or the price level, which the env itself moves on")
    if fault != kernels.SOUND:
        reason = why_not_a_state(model, next_state)
        raise ModelError(
            f"{rules['before'].name} leaves {model.state_words(next_state)}, not a state: {reason}"
        )
    if reason := why_not_a_next_state(model, next_state):
        raise ModelError(reason)
    parts = words[at.reward : at.counts].view(np.float64)
    if reason := why_not_finite(model.part_names, parts.tolist()):
        raise ModelError(reason)
    if "end_value" in rules and state[HOUR] + 1 == model.horizon and not failed:
        last = np.concatenate([[state[HOUR] + 1], next_state[1:]])
        if not np.isfinite(value := _run(rules["end_value"], _rule_memory(model, last, action, arrivals))):
            raise ModelError(f"{rules['end_value'].name} gives {value}, and a reward must be a finite number")
    return PythonStep(next_state, parts, words[at.counts :])
