"""Checks of a user's model, and error messages that explain a fault in the model's own names."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Protocol

import numpy as np

from ..core.stepping import (
    HOUR,
    LEVEL,
    NO_EVENT,
    Outcome,
    Params,
    advance,
    clip_all,
    event_probability,
    first_impossible,
)
from ..errors import ModelError
from ..jit.decorators import kernel, users_implementations
from ..jit.function_pointers import MAX_WORDS
from ..jit.user_code.arithmetic_checks import GuardError
from ..jit.user_code.bytecode import quoted_line, refuse_randomness
from ..jit.user_code.checked_compiler import COMPILE_ERRORS, failed_line, failure_cause
from ..jit.user_code.snapshot import Snapshot
from ..utils.source_hash import top_package
from .transition_check import TransitionError

# The digest of each user's function when it was first compiled. numba freezes the globals that it reads.
_COMPILED_WITH: dict[Callable[..., object], str] = {}


class Checkable(Protocol):
    """The parts of `Model` that the checks read. Importing `Model` itself would make a cycle."""

    state_names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    start: np.ndarray
    choices: np.ndarray
    arrival_pmf: np.ndarray
    chain: np.ndarray
    period: int
    has_event: bool
    part_names: tuple[str, ...]
    count_names: tuple[str, ...]

    @property
    def step_params(self) -> Params: ...
    def blank_arrivals(self) -> np.ndarray: ...
    def state_words(self, state: np.ndarray) -> str: ...
    def action_words(self, action: np.ndarray) -> str: ...


def is_users_file(file: str) -> bool:
    """Whether a source file lies outside swapgym, numba and NumPy."""
    packages = [module for name, module in list(sys.modules.items()) if name.count(".") < 2]
    ours = [module for module in packages if top_package(module.__name__) in ("swapgym", "numba", "numpy")]
    folders = [Path(folder).resolve() for module in ours for folder in vars(module).get("__path__", ())]
    # Not the file's own link: in a development install, that leads out of the package.
    return file != "<string>" and not any(map(Path(file).parent.resolve().is_relative_to, folders))


def compile_failure(error: Exception, what: str, function: FunctionType | None = None) -> str:
    """The message for a compile error, with the line that numba points at, or else `function`'s first."""
    place = failed_line(error, is_users_file)
    if function and not place:
        place = function.__code__.co_filename, function.__code__.co_firstlineno
    return f"{what} cannot be compiled{f' at {quoted_line(*place)}' if place else ''}: {failure_cause(error)}"


def _in_compiled_code(error: Exception) -> bool:
    """Whether an error's text is that of numba's bounds checks, or of the default `advance`."""
    return str(error) in ("", "index is out of bounds", "tuple index out of range")


@contextmanager
def as_model_errors(name: str) -> Iterator[None]:
    """Turn what goes wrong in a user's compiled functions into a `ModelError` that names the model."""
    try:
        yield
    except TransitionError as error:
        raise ModelError(str(error)) from None  # the kernels' frames would tell the user nothing
    except COMPILE_ERRORS as error:
        raise ModelError(compile_failure(error, name)) from error
    except GuardError as error:
        raise ModelError(f"in {name}, {error}; set NUMBA_DISABLE_JIT=1 to see the line") from None
    except (IndexError, NotImplementedError) as error:
        if not _in_compiled_code(error):
            raise
        what = (
            "reads or writes past the end of an array" if isinstance(error, IndexError) else "has no advance"
        )
        raise ModelError(f"{name} {what}; set NUMBA_DISABLE_JIT=1 to see the line") from error


def check_distribution(name: str, probabilities: np.ndarray, row_words: Sequence[str]) -> None:
    """Raise unless each row along the last axis is a pmf. `row_words` name the other axes."""
    totals = probabilities.sum(axis=-1)
    wrong = ~(np.abs(totals - 1) <= 1e-9) | (probabilities < 0).any(axis=-1)
    if wrong.any():
        row = tuple(np.argwhere(wrong)[0])
        where = ", ".join(f"{word} {index}" for word, index in zip(row_words, row, strict=False))
        cause = (
            "include a negative one"
            if probabilities[row].min() < 0
            else f"add up to {totals[row]:.10g}, not 1"
        )
        raise ModelError(f"the probabilities of {name}{f' ({where})' if where else ''} {cause}")


def why_not_a_state(model: Checkable, state: np.ndarray) -> str | None:
    """The reason that `state` is invalid, or None if it is valid."""
    for name, value, low, high in zip(model.state_names, state, model.low, model.high, strict=True):
        if not low <= value <= high:
            return f"{name} {value} is outside its range of {low} to {high}"
    if first_impossible(model.step_params, model.low, model.high, state[None].copy()) >= 0:
        return "its entries cannot occur together, as when they add up to more batteries than there are"
    return None


def why_not_a_next_state(model: Checkable, next_state: np.ndarray) -> str | None:
    """The reason that the state left by `advance` is invalid once the hour moves on, or None."""
    moved = np.concatenate([[(next_state[HOUR] + 1) % (model.high[HOUR] + 1)], next_state[1:]])
    reason = why_not_a_state(model, moved)
    return reason and f"the hour leads to {model.state_words(moved)}, not a state: {reason}"


def why_not_finite(names: Sequence[str], parts: Sequence[float]) -> str | None:
    """A message about the first reward part that is not finite, or None."""
    wrong = (f"{name} is {part}" for name, part in zip(names, parts, strict=False) if not np.isfinite(part))
    return next((f"{words}, and a reward must be a finite number" for words in wrong), None)


@kernel
def _advance(
    params: Params, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> tuple[float, Outcome]:
    return event_probability(params, state, action), advance(params, phase, state, action, arrivals)


def check_structure(model: Checkable) -> None:
    """Check what the kernels take on trust: fixed and deterministic code, the pmfs and the start state."""
    name = type(model).__name__
    for function in users_implementations(type(model.step_params)):
        refuse_randomness(function, "give the model another source in arrival_pmf")
        digest = Snapshot(function).digest
        if _COMPILED_WITH.setdefault(function, digest) != digest:
            raise ModelError(
                f"a value that {name}'s {function.__name__} reads has changed since it was compiled. Put "
                "that value in the model's tables, or define the tables' class and its functions again"
            )
    if model.arrival_pmf.ndim != 3 or model.chain.shape != (len(model.chain),) * 2:
        raise ModelError(f"{name} needs an arrival_pmf of (hours, sources, counts) and a square chain")
    check_distribution("arrival_pmf", model.arrival_pmf, ["hour", "source"])
    check_distribution("the price chain", model.chain, ["from level"])
    if len(model.start) > MAX_WORDS or not len(model.choices) or model.choices.min() < 1:
        raise ModelError(f"{name} needs a state of at most {MAX_WORDS:,} entries, and at least one action")
    with as_model_errors(name):
        if reason := why_not_a_state(model, model.start):
            raise ModelError(f"{name} does not start in a state: {reason}")


def check_outcome_names(model: Checkable) -> None:
    """Check that `part_names` and `count_names` match what `advance` returns.

    The envs size their arrays by those names.
    """
    name = type(model).__name__
    state, action = model.start.copy(), np.zeros(len(model.choices), np.int64)
    with as_model_errors(name):
        clip_all(model.step_params, state[None], action[None])
        outcome: tuple[object, ...]
        _, outcome = _advance(model.step_params, 0, state, action, model.blank_arrivals())
    match outcome:
        case (tuple() as parts, tuple() as counts, bool() | np.bool_()):
            pass
        case _:
            raise ModelError(f"{name}'s advance must return (reward parts, counts, failed), not {outcome}")
    if model.part_names[-1:] != ("reward_end",) or len(parts) != len(model.part_names) - 1 or not parts:
        raise ModelError(
            f"the reward parts of {name} would not add up to its reward: advance returns {len(parts)}, and "
            f"part_names must name each and then 'reward_end', but is {model.part_names}"
        )
    if len(counts) != len(model.count_names) or not counts:
        raise ModelError(
            f"{name}'s advance returns {len(counts)} counts, and count_names is {model.count_names}; "
            "each count needs a name, and there must be at least one"
        )


def transition_fault(model: Checkable, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> str:
    """The reason that a transition has failed the checks of `transition_check.py`."""
    if ((action < 0) | (action >= model.choices)).any():
        return f"clip gives the action {action.tolist()}, which is outside the action space"
    next_state, context = state.copy(), f"with {model.action_words(action)} and arrivals {arrivals.tolist()}"
    event_prob, (parts, _, _) = _advance(
        model.step_params, state[HOUR] % model.period, next_state, action.copy(), arrivals
    )
    if not (0 <= event_prob <= 1 if model.has_event else event_prob == NO_EVENT):
        needed = "from 0 to 1" if model.has_event else "NO_EVENT, unless has_event is set"
        return f"{context}, event_probability is {event_prob}, which must be {needed}"
    if (next_state[: LEVEL + 1] != state[: LEVEL + 1]).any():
        return f"{context}, advance changes the hour or the price level, which the env itself moves on"
    reason = why_not_a_next_state(model, next_state) or why_not_finite(model.part_names, parts)
    return f"{context}, {reason or 'the end value is not a finite number'}"
