"""One of a user's functions, compiled for the kernels, and run as plain Python to say where it fails."""

import inspect
import traceback
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral
from types import FunctionType, NoneType

import numpy as np

from ...errors import ModelError
from ...jit.bytecode import (
    attribute_uses,
    fingerprint,
    mentioned_names,
    quoted_line,
    rebound_arguments,
    refuse_randomness,
    stored_attributes,
)
from ...jit.decorators import INTERPRETED
from ...jit.raw_memory import INTERPRETED_FUNCTIONS
from ...jit.record_calls import Compiled, compile_call
from ...jit.users_code import COMPILE_ERRORS
from ..config import Config
from ..faults import compile_failure, is_users_file
from .layout import Layout
from .settings import constant_settings

_RETURNS = {
    "allowed": ((bool,), "must return True or False, whichever way it goes"),
    "event": ((float,), "must return a probability, whichever way it goes"),
    "end_value": ((float,), "must return a number, whichever way it goes"),
}
_SETS_ENTRIES = (
    (NoneType,),
    "returns a value, which would be lost; set entries instead, as in reward.fee = -1",
)
_COMPILED: dict[tuple[object, ...], Compiled] = {}  # kept for good, since tables hold their addresses


class _Record:
    """What a record is to compiled code."""

    def __init__(self, argument: str, kind: np.dtype, words: np.ndarray, fixed: int) -> None:
        record = words.view(kind)
        views = {name: record[name] for name in kind.names or ()}
        for view in views.values():
            view.flags.writeable = not np.shares_memory(view, words[:fixed])
        vars(self).update(_argument=argument, _views=views)

    def __getattr__(self, name: str) -> object:
        if name not in self._views:  # type: ignore[operator]
            raise AttributeError(f"{self._argument} has no {name}")
        value = vars(self)["_views"][name][0]
        return value if value.ndim else value.item()

    def __setattr__(self, name: str, value: float) -> None:
        view = vars(self)["_views"][name]
        if not view.flags.writeable:
            advice = {
                "state": "set next_state",
                "action": "change it in before",
                "draws": "change them in before",
            }
            raise AttributeError(f"{self._argument} cannot be changed here; {advice[str(self._argument)]}")
        if view.dtype.kind == "i" and not isinstance(value, Integral | np.bool_ | np.ndarray):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        view[0] = value

    def __getitem__(self, name: str) -> object:
        return getattr(self, name)

    __setitem__ = __setattr__


class Rule:
    def __init__(self, role: str, function: FunctionType, layout: Layout, config: Config) -> None:
        refuse_randomness(function, "list them in draws, or give their probability as event")
        self.role, self.function, self._layout, self._config = role, function, layout, config
        self.name = role if function.__name__ == "<lambda>" else function.__name__
        for argument, line in rebound_arguments(function):
            if argument in layout.records:
                raise ModelError(
                    f"{line} replaces the argument {argument}, which changes nothing outside the function; "
                    "set an entry instead, as in reward.fee = -1"
                )
        self.mentioned, self.stored = mentioned_names(function), stored_attributes(function)
        self._settings = constant_settings(config, self.mentioned)
        self._fixed = layout.read_only_words(role)
        self.digest = fingerprint(function)
        self.address = self._interpreted() if INTERPRETED else self._compiled()

    def _interpreted(self) -> int:
        def call(words: np.ndarray) -> float:
            return self.run(words)  # an error keeps its traceback, which is the point of this mode

        INTERPRETED_FUNCTIONS[id(call)] = call
        return id(call)

    def _compiled(self) -> int:
        records = self._layout.records
        key = (self.digest, self._fixed, fingerprint(self._settings), *records.values())
        if key not in _COMPILED:
            try:
                _COMPILED[key] = compile_call(
                    self.function, records, {"settings": self._settings}, self._fixed
                )
            except (*COMPILE_ERRORS, KeyError, NameError) as error:
                raise ModelError(self._unknown_entry(error) or compile_failure(error, self.name)) from error
        allowed, complaint = _RETURNS.get(self.role, _SETS_ENTRIES)
        if _COMPILED[key].returns not in allowed:
            raise ModelError(f"{self.name} {complaint}")
        return _COMPILED[key].address

    def _unknown_entry(self, error: Exception) -> str | None:
        known: dict[str, Sequence[str]] = {
            name: kind.names or () for name, kind in self._layout.records.items()
        }
        known["settings"] = self._config.field_names()
        for argument, name, line in attribute_uses(self.function):
            if argument in known and name not in known[argument]:
                return (
                    f"{line}: {argument} has no {name}. It has {', '.join(known[argument]) or 'nothing':.600}"
                )
        return f"{self.name} uses an entry {error} that is not there" if isinstance(error, KeyError) else None

    def run(self, words: np.ndarray) -> float:
        """As Python. An error in the function is raised as it is."""
        wanted = inspect.signature(self.function).parameters
        arguments: dict[str, object] = {"settings": self._settings}
        for name, kind in self._layout.records.items():
            arguments[name] = _Record(name, kind, words, self._fixed)
        with np.errstate(all="ignore"):
            return float(
                self.function(**{name: arguments[name] for name in wanted if name in arguments}) or 0
            )

    def failure(self, error: Exception) -> str:
        """For an error of `run`."""
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if is_users_file(frame.filename)
        ]
        place = quoted_line(frames[-1].filename, frames[-1].lineno or 0) if frames else self.name
        return f"{place} fails with {type(error).__name__}: {error}"


def warn_of_unused(
    rules: Collection[Rule], to_set: Mapping[str, Iterable[str]], to_read: Mapping[str, Iterable[str]]
) -> None:
    """An entry that no rule touches most likely means a rule that was written and never given."""
    stored = {name for rule in rules for name in rule.stored}
    mentioned = {name for rule in rules for name in rule.mentioned}
    unused = [
        f"{verb} {argument}.{name}"
        for verb, entries, used in (("sets", to_set, stored), ("reads", to_read, mentioned))
        for argument, names in entries.items()
        for name in names
        if not {name, name.rpartition("_")[0]} & used
    ]
    idle = [f"{rule.name} sets nothing" for rule in rules if rule.role not in _RETURNS and not rule.stored]
    if faults := [*(f"no rule {words}" for words in unused), *idle]:
        warnings.warn(f"{'; '.join(faults)}. Is a rule missing from Dynamics(...)?", stacklevel=2)
