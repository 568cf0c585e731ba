"""What is wrong with a user's model, in the user's own words."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Protocol

import numpy as np

from ..errors import ModelError
from ..jit.bytecode import quoted_line, refuse_randomness
from ..jit.decorators import kernel, users_implementations
from ..jit.guards import GuardError
from ..jit.raw_memory import MAX_WORDS
from ..jit.snapshot import Snapshot
from ..jit.users_code import COMPILE_ERRORS, failed_line, failure_cause
from .guard import TransitionError
from .stepping import (
    HOUR,
    LEVEL,
    NO_EVENT,
    Outcome,
    Tables,
    advance,
    clip_all,
    event_probability,
    first_impossible,
)

# By a user's function: the digest of its code and its globals, which numba takes for constants.
_COMPILED_WITH: dict[Callable[..., object], str] = {}


class Checkable(Protocol):
    """The parts of a model that are checked."""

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
    def tables(self) -> Tables: ...
    def blank_arrivals(self) -> np.ndarray: ...
    def state_words(self, state: np.ndarray) -> str: ...
    def action_words(self, action: np.ndarray) -> str: ...


def is_users_file(file: str) -> bool:
    packages = [module for name, module in list(sys.modules.items()) if name.count(".") < 2]
    ours = [
        module for module in packages if module.__name__.partition(".")[0] in ("swapgym", "numba", "numpy")
    ]
    folders = [Path(folder).resolve() for module in ours for folder in vars(module).get("__path__", ())]
    return file != "<string>" and not any(map(Path(file).resolve().is_relative_to, folders))


def compile_failure(error: Exception, what: str, function: FunctionType | None = None) -> str:
    """It names the line that the compiler points at, or else the first of `function`."""
    place = failed_line(error, is_users_file)
    if function and not place:
        place = function.__code__.co_filename, function.__code__.co_firstlineno
    return f"{what} cannot be compiled{f' at {quoted_line(*place)}' if place else ''}: {failure_cause(error)}"


def _in_compiled_code(error: Exception) -> bool:
    """numba's bounds checks give these words, and `advance`'s own body gives none."""
    return str(error) in ("", "index is out of bounds", "tuple index out of range")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Give what goes wrong in a user's compiled functions as a `ModelError`."""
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
    """Each row along the last axis must be one. `row_words` name the other axes."""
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
    for name, value, low, high in zip(model.state_names, state, model.low, model.high, strict=True):
        if not low <= value <= high:
            return f"{name} {value} is outside its range of {low} to {high}"
    if first_impossible(model.tables, model.low, model.high, state[None].copy()) >= 0:
        return "its entries cannot occur together, as when they add up to more batteries than there are"
    return None


def why_not_a_next_state(model: Checkable, after: np.ndarray) -> str | None:
    """`after` is what an hour leaves, before the clock moves on."""
    moved = np.concatenate([[(after[HOUR] + 1) % (model.high[HOUR] + 1)], after[1:]])
    reason = why_not_a_state(model, moved)
    return reason and f"the hour leads to {model.state_words(moved)}, not a state: {reason}"


def why_not_finite(names: Sequence[str], parts: Sequence[float]) -> str | None:
    wrong = (f"{name} is {part}" for name, part in zip(names, parts, strict=False) if not np.isfinite(part))
    return next((f"{words}, and a reward must be a finite number" for words in wrong), None)


@kernel
def _advance(
    tables: Tables, phase: int, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
) -> tuple[float, Outcome]:
    return event_probability(tables, state, action), advance(tables, phase, state, action, arrivals)


def check_structure(model: Checkable) -> None:
    """What must hold before any kernel may run."""
    name = type(model).__name__
    for function in users_implementations(type(model.tables)):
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
    with blaming(name):
        if reason := why_not_a_state(model, model.start):
            raise ModelError(f"{name} does not start in a state: {reason}")


def check_outcome_names(model: Checkable) -> None:
    """The envs size their arrays by the names, so these must match what `advance` returns."""
    name, state, action = (
        type(model).__name__,
        model.start.copy(),
        np.zeros((1, len(model.choices)), np.int64),
    )
    with blaming(name):
        clip_all(model.tables, state[None], action)
        outcome: tuple[object, ...] = _advance(model.tables, 0, state, action[0], model.blank_arrivals())[1]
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
    """Why the guard refused this transition."""
    if ((action < 0) | (action >= model.choices)).any():
        return f"clip gives the action {action.tolist()}, which is outside the action space"
    after, doing = state.copy(), f"with {model.action_words(action)} and arrivals {arrivals.tolist()}"
    chance, (parts, _, _) = _advance(model.tables, state[HOUR] % model.period, after, action.copy(), arrivals)
    if not (0 <= chance <= 1 if model.has_event else chance == NO_EVENT):
        needed = "from 0 to 1" if model.has_event else "NO_EVENT, unless has_event is set"
        return f"{doing}, event_probability is {chance}, which must be {needed}"
    if (after[: LEVEL + 1] != state[: LEVEL + 1]).any():
        return f"{doing}, advance changes the hour or the price level, which the env itself moves on"
    reason = why_not_a_next_state(model, after) or why_not_finite(model.part_names, parts)
    return f"{doing}, {reason or 'the end value is not a finite number'}"
