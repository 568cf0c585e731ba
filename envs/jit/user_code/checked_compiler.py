"""Compiling a user's Python so that a mistake in it gives an error, and never a crash or a wrong number.

The function is copied, with all that it calls. Each copy checks its indices, and sees its global variables
as they were at that moment.
"""

import builtins
import re
from collections.abc import Callable, Set
from types import CellType, FunctionType, ModuleType

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from .bytecode import members, names_in, outer_values, source_of
from .snapshot import is_numeric_library
from .subset import LONGEST_TUPLE, NotCompilable

COMPILE_ERRORS = (NumbaError, UnsupportedBytecodeError)
_PLACE = re.compile(r'File "([^"]+)", line (\d+):|\bat ([^\s(][^\n(]*?) \((\d+)\)')
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def as_constant(value: object) -> object:
    """A list of numbers, or of such lists, in a form that compiled code can read and index."""
    if not isinstance(value, list | tuple | range) or hasattr(value, "_fields"):
        return value
    try:
        array = np.array(value)
    except ValueError:  # rows of unequal length
        return value
    if array.dtype.kind not in "biuf" or (isinstance(value, tuple) and len(set(map(type, value))) > 1):
        is_numbers = array.ndim == 1 and array.dtype.kind == "f"
        return tuple(array.tolist() if is_numbers else value)
    if array.ndim == 1 and 0 < len(array) <= LONGEST_TUPLE:
        return tuple(array.tolist())
    array.flags.writeable = False
    return array


class CheckedCopier:
    """Copies functions. Those that a copy calls are compiled with `options`, and with bounds checks."""

    def __init__(self, **options: object) -> None:
        self._options = {**options, "boundscheck": True}
        self._compiled: dict[FunctionType, numba.core.dispatcher.Dispatcher] = {}

    def _blank(self, function: FunctionType) -> FunctionType:
        """A function with the same code, and with empty globals and closure for `_fill` to set."""
        cells = tuple(CellType() for _ in function.__code__.co_freevars)
        scope = {"__builtins__": builtins, "__name__": function.__module__}
        return FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)

    def _fill(self, copy: FunctionType, function: FunctionType) -> None:
        cells = dict(zip(copy.__code__.co_freevars, copy.__closure__ or (), strict=True))
        for name, value in outer_values(function).items():
            adapted = self.adapted(value, names_in(function))
            if name in cells:
                cells[name].cell_contents = adapted
            else:
                copy.__globals__[name] = adapted

    def adapted(
        self, value: object, names: Set[str] = frozenset(), within: tuple[ModuleType, ...] = ()
    ) -> object:
        """`value` as compiled code can use it. `names` are those that the code mentions."""
        if function := source_of(value):
            return self.compiled(function)
        if isinstance(value, ModuleType) and not is_numeric_library(value.__name__) and value not in within:
            stand_in = ModuleType(value.__name__)
            for name, member in members(value, names).items():
                setattr(stand_in, name, self.adapted(member, names, (*within, value)))
            return stand_in
        return as_constant(value)

    def copy(self, function: FunctionType) -> FunctionType:
        """An uncompiled copy of `function`, which calls compiled and checked copies of its callees."""
        copy = self._blank(function)
        self._fill(copy, function)
        return copy

    def compiled(self, function: FunctionType) -> numba.core.dispatcher.Dispatcher:
        if function not in self._compiled:  # noted first, for a function that calls itself
            copy = self._blank(function)
            self._compiled[function] = numba.njit(copy, **self._options)
            self._fill(copy, function)
        return self._compiled[function]


def failed_line(error: Exception, is_users: Callable[[str], bool]) -> tuple[str, int] | None:
    """The innermost line in a user's file that a compiler's message points at."""
    if isinstance(error, NotCompilable):
        return error.file, error.line
    for found in _PLACE.finditer(_COLOUR.sub("", str(error))):
        file, line = found[1] or found[3], int(found[2] or found[4])
        if is_users(file):
            return file, line
    return None


def failure_cause(error: Exception) -> str:
    """The innermost cause in a compiler's message, which can run to pages."""
    lines = [line.strip() for line in _COLOUR.sub("", str(error)).splitlines()]
    causes = [
        line
        for line in lines
        if re.search(
            r"Unknown attribute|Untyped global|not defined|Cannot (resolve|unify|type|determine)|Can't unify"
            r"|No implementation of function|unsupported|not supported|Invalid use|Cannot modify",
            line,
        )
    ]
    plain = (line for line in lines if line and not line.startswith("Failed in"))
    cause = causes[-1] if causes else next(plain, type(error).__name__)
    if cause.startswith("No implementation"):  # the next line shows the call
        calls = [line for line in lines if line.startswith(">>>")]
        cause = f"there is no {calls[-1].removeprefix('>>> ')}" if calls else cause
    if "unknown operation" in cause:
        cause = "the compiler loses track of a variable; if the code has :=, write it as a line of its own"
    return cause[:200]
