"""One of a user's functions: compiled where that gives Python's result, and otherwise run as plain Python."""

import inspect
import math
import traceback
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from types import FunctionType, NoneType

import numpy as np

from ..core.config import Config
from ..core.reset_options import array_name_of
from ..errors import ModelError
from ..jit.decorators import INTERPRETED
from ..jit.function_pointers import INTERPRETED_FUNCTIONS
from ..jit.user_code.bytecode import (
    attribute_uses,
    quoted_line,
    rebound_arguments,
    refuse_randomness,
    stored_attributes,
)
from ..jit.user_code.cfunc_rules import Compiled, compile_call
from ..jit.user_code.python_calls import PythonCall
from ..jit.user_code.snapshot import Snapshot
from .error_messages import compile_failure, is_users_file
from .rule_arguments import Record
from .rule_memory import Layout
from .settings import constant_settings, python_settings

# By role: the type that a rule must return, and the error message if it does not.
_RETURNS = {
    "allowed": (bool, "must return True or False, whichever way it goes"),
    "event": (float, "must return a probability, whichever way it goes"),
    "end_value": (float, "must return a number, whichever way it goes"),
}
_SETS_ENTRIES = (NoneType, "returns a value, which would be lost; set entries instead, as in reward.fee = -1")
_RANDOMNESS_ADVICE = "list them in draws, or give their probability as event"
# To test that a Python rule is pure, its first calls are all run twice, and later ones at intervals.
_ALWAYS_REPEATED, _REPEATED_ONE_IN, _MANY_CALLS = 256, 16, 100_000
# A rule's compiled code, or why it cannot be compiled, keyed by all that the code depends on.
_COMPILED: dict[tuple[object, ...], Compiled | str] = {}


class SlowRuleWarning(UserWarning):
    """A rule runs as plain Python."""


def _kind_of(result: object) -> type:
    """The type of a rule's result as `_RETURNS` names it: every number but a boolean is a float."""
    if isinstance(result, bool | np.bool_):
        return bool
    return float if isinstance(result, Number) else type(result)


class Rule:
    """One of a user's functions, ready for kernels to call.

    Kernels hold the addresses of `compiled` and `python`, which are valid for as long as this object lives.

    Attributes:
        function: a copy of the user's function, with its globals as they were when the env was made.
        compiled: its compiled code, or None if it always runs as Python.
        mentioned, stored: the names that it may read or set, and those that it may set.
    """

    def __init__(self, role: str, function: FunctionType, layout: Layout, config: Config) -> None:
        refuse_randomness(function, _RANDOMNESS_ADVICE)
        self.role, self._layout, self._config = role, layout, config
        self.name = role if function.__name__ == "<lambda>" else function.__name__
        for argument, line in rebound_arguments(function):
            if argument in layout.records:
                raise ModelError(
                    f"{line} replaces the argument {argument}, which changes nothing outside the function; "
                    "set an entry instead, as in reward.fee = -1"
                )
        snapshot = Snapshot(function)
        self.function, self.digest = snapshot.function, snapshot.digest
        self.mentioned, self.stored = snapshot.names, stored_attributes(function)
        self._read_only, wanted = layout.read_only_words(role), inspect.signature(function).parameters
        self._fields = {name: layout.fields[name] for name in wanted if name in layout.fields}
        self._settings = {"settings": python_settings(config)} if "settings" in wanted else {}
        self._digest_at_start, self._python_calls = Snapshot(self.function).digest, 0
        self.python = PythonCall(self._run_for_kernel, layout.offsets.end)
        self.compiled = self._interpreted() if INTERPRETED else self._compile(snapshot)
        # Python can read anything, such as a file, and no digest covers that.
        self.cacheable = snapshot.complete and self.compiled is not None and not INTERPRETED

    def _interpreted(self) -> Compiled:
        """The stand-in for compiled code under NUMBA_DISABLE_JIT=1."""

        def call(words: np.ndarray) -> float:
            return self.run(words)  # an error keeps its traceback, which is the point of this mode

        INTERPRETED_FUNCTIONS[id(call)] = call
        return Compiled(id(call), None, call)

    def _compile(self, snapshot: Snapshot) -> Compiled | None:
        """The rule's compiled code, or None, with a warning, if it cannot be compiled."""
        records, settings = self._layout.records, constant_settings(self._config, self.mentioned)
        key = (self.digest, self._read_only, Snapshot(settings).digest, type(settings), *records.values())
        if not snapshot.complete or (found := _COMPILED.get(key)) is None:
            try:
                found = compile_call(self.function, records, {"settings": settings}, self._read_only)
            except Exception as error:
                self._refuse_unknown_entries()
                found = compile_failure(error, self.name, self.function)
            if snapshot.complete:
                _COMPILED[key] = found
        if isinstance(found, str):
            warnings.warn(f"{found}. It runs as plain Python, which is slower", SlowRuleWarning, stacklevel=2)
            return None
        expected, message = _RETURNS.get(self.role, _SETS_ENTRIES)
        if found.returns is not expected:
            raise ModelError(f"{self.name} {message}")
        return found

    def _refuse_unknown_entries(self) -> None:
        """Raise if the rule names an entry that its argument lacks, as a misspelling would."""
        known: dict[str, Sequence[str]] = {name: list(fields) for name, fields in self._fields.items()}
        known |= dict.fromkeys(self._settings, self._config.field_names())
        for argument, name, line in attribute_uses(self.function):
            if argument in known and name not in known[argument]:
                raise ModelError(
                    f"{line}: {argument} has no {name}. It has {', '.join(known[argument]) or 'nothing':.600}"
                ) from None

    def run(self, words: np.ndarray, touched: set[int] | None = None) -> float:
        """Run the rule as Python on the row `words`. An error in the function is raised as it is."""
        touched = set() if touched is None else touched
        records = {
            name: Record(name, fields, words, self._read_only, touched)
            for name, fields in self._fields.items()
        }
        with np.errstate(all="ignore"):
            result = self.function(**records, **self._settings)
        expected, message = _RETURNS.get(self.role, _SETS_ENTRIES)
        if _kind_of(result) is not expected:
            raise TypeError(f"it {message}")
        return float(result or 0)

    def _run_or_nan(self, words: np.ndarray, touched: set[int]) -> float:
        with suppress(Exception):  # the guard then has the model run it again, to say what went wrong
            return self.run(words, touched)
        return math.nan

    def _run_for_kernel(self, words: np.ndarray, touched: set[int]) -> float:
        """Run the rule as Python for a kernel, and check now and then that it is a pure function.

        Its results are memoised, which would be wrong for any other function.
        """
        self._python_calls = calls = self._python_calls + 1
        again, result = words.copy(), self._run_or_nan(words, touched)
        if calls <= _ALWAYS_REPEATED or calls % _REPEATED_ONE_IN == 0:
            same = np.array_equal(self._run_or_nan(again, touched), result, equal_nan=True)
            if not (same and np.array_equal(again, words)):
                self.check_unchanged()
                raise ModelError(
                    f"{self.name} gives two results for the same arguments. If it draws random numbers, "
                    f"{_RANDOMNESS_ADVICE}"
                )
        if calls.bit_count() == 1:
            self.check_unchanged()
        if calls == _MANY_CALLS and self.compiled:
            warnings.warn(
                f"{self.name} often runs as plain Python, which is slower. That happens where it fails, "
                "where an integer has a negative power (write 2.0 ** -n), and where a number passes 9e15",
                SlowRuleWarning,
                stacklevel=1,
            )
        return result

    def check_unchanged(self) -> None:
        """Refuse a rule that has changed the values that it reads from outside."""
        if Snapshot(self.function).digest != self._digest_at_start:
            raise ModelError(
                f"a value that {self.name} reads has changed since this env was made. A rule cannot change a "
                "global or draw random numbers; keep what it must remember in the state, or use "
                "functools.cache. If you changed the value yourself, make the env again"
            )

    def failure(self, error: Exception) -> str:
        """The message for an error that `run` has raised, quoting the user's line."""
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if is_users_file(frame.filename)
        ]
        place = quoted_line(frames[-1].filename, frames[-1].lineno or 0) if frames else self.name
        return f"{place} fails with {type(error).__name__}: {error}"


def warn_of_unused(
    rules: Collection[Rule], to_set: Mapping[str, Iterable[str]], to_read: Mapping[str, Iterable[str]]
) -> None:
    """Warn of entries that no rule touches, which most likely means a rule left out of `Dynamics`."""
    stored = {name for rule in rules for name in rule.stored}
    mentioned = {name for rule in rules for name in rule.mentioned}
    unused = [
        f"{verb} {argument}.{name}"
        for verb, entries, used in (("sets", to_set, stored), ("reads", to_read, mentioned))
        for argument, names in entries.items()
        for name in names
        if not {name, array_name_of(name)} & used
    ]
    idle = [f"{rule.name} sets nothing" for rule in rules if rule.role not in _RETURNS and not rule.stored]
    if faults := [*(f"no rule {words}" for words in unused), *idle]:
        warnings.warn(f"{'; '.join(faults)}. Is a rule missing from Dynamics(...)?", stacklevel=2)
