"""Compiling a user's Python so that a mistake in it gives an error, and never a crash or a wrong number.

The function is copied, with all that it calls. Each copy checks its indices, and sees its global variables
as they were at that moment.
"""

import builtins
import dis
import hashlib
import linecache
import re
from collections.abc import Callable, Iterator, Mapping, Set
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType

import numba
import numpy as np
from numba.core import ir
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from ..errors import ModelError

COMPILE_ERRORS = (NumbaError, UnsupportedBytecodeError)
_LIBRARIES = ("numpy", "numba", "math", "cmath", "operator", "builtins", "random", "scipy")
_PLACE = re.compile(r'File "([^"]+)", line (\d+):|\bat ([^\s(][^\n(]*?) \((\d+)\)')
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_LONGEST_TUPLE = 200  # longer lists compile faster as arrays


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _names(function: FunctionType) -> set[str]:
    """The globals and the attributes that it mentions."""
    return {name for code in _codes(function.__code__) for name in code.co_names}


def _outer_values(function: FunctionType) -> dict[str, object]:
    found = {
        name: function.__globals__[name] for name in sorted(_names(function) & set(function.__globals__))
    }
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def _is_from_a_library(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES


def _source_of(value: object) -> FunctionType | None:
    """The Python function to compile in place of `value`, unless numba knows `value` by other means."""
    if is_jitted(value):
        return value.py_func  # type: ignore[attr-defined]
    if not isinstance(value, FunctionType) or _is_from_a_library(value.__module__):
        return None
    try:
        cpu_target.typing_context.refresh()
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:
        return value
    return None


def _members(module: ModuleType, names: Set[str]) -> dict[str, object]:
    return {name: vars(module)[name] for name in sorted(names & set(vars(module)))}


def _reached(value: object, names: set[str], seen: set[tuple[int, int]]) -> Iterator[tuple[object, set[str]]]:
    """`value` and all that it uses, each with the names that its user mentions."""
    function = _source_of(value)
    if function or isinstance(value, ModuleType):
        if (visit := (id(value), 0 if function else hash(frozenset(names)))) in seen:
            return
        seen.add(visit)
    yield function or value, names
    if function:
        for inner in (*_outer_values(function).values(), *(function.__defaults__ or ())):
            yield from _reached(inner, _names(function), seen)
    elif isinstance(value, ModuleType) and not _is_from_a_library(value.__name__):
        for inner in _members(value, names).values():
            yield from _reached(inner, names, seen)


def mentioned_names(function: Callable[..., object]) -> set[str]:
    """The attributes and keys that a function, or any that it calls, may read or set."""
    found = (value for value, _ in _reached(function, set(), set()) if isinstance(value, FunctionType))
    codes = [code for each in found for code in _codes(each.__code__)]
    keys = {constant for code in codes for constant in code.co_consts if isinstance(constant, str)}
    return keys | {name for code in codes for name in code.co_names}


def attribute_uses(function: Callable[..., object]) -> Iterator[tuple[str, str, str]]:
    """(variable, attribute, quoted line) for each `variable.attribute` in a function or those it calls."""
    found = (value for value, _ in _reached(function, set(), set()) if isinstance(value, FunctionType))
    for code in (code for each in found for code in _codes(each.__code__)):
        steps = [step for step in dis.get_instructions(code) if step.opname not in ("COPY", "EXTENDED_ARG")]
        for load, use in pairwise(steps):
            if "LOAD_FAST" in load.opname and use.opname in ("LOAD_ATTR", "STORE_ATTR"):
                variable = load.argval[-1] if isinstance(load.argval, tuple) else load.argval
                line = use.positions and use.positions.lineno
                yield variable, use.argval, quoted_line(code.co_filename, line or code.co_firstlineno)


def fingerprint(value: object) -> str:
    """A digest of a function's code and of every value that it reads from outside. Comments do not count."""
    digest = hashlib.sha256()
    for found, _ in _reached(value, set(), set()):
        if isinstance(found, FunctionType):
            for code in _codes(found.__code__):
                constants = [entry for entry in code.co_consts if not isinstance(entry, CodeType)]
                digest.update(code.co_code + repr((constants, code.co_names, code.co_varnames)).encode())
        else:
            with np.printoptions(threshold=2**62, floatmode="unique"):
                digest.update(repr(found.__name__ if isinstance(found, ModuleType) else found).encode())
    return digest.hexdigest()


def _draws_at_random(value: object, names: set[str]) -> bool:
    if isinstance(value, ModuleType):
        return "random" in value.__name__.split(".") or (value is np and "random" in names)
    owner = getattr(value, "__self__", value)  # `random.random` is a method of a hidden generator
    return "random" in type(owner).__module__.split(".")


def refuse_randomness(function: Callable[..., object], advice: str) -> None:
    if any(_draws_at_random(value, names) for value, names in _reached(function, set(), set())):
        raise ModelError(
            f"{function.__name__} draws random numbers of its own, which no solver could sum over; {advice}"
        )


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
    if array.ndim == 1 and 0 < len(array) <= _LONGEST_TUPLE:
        return tuple(array.tolist())
    array.flags.writeable = False
    return array


class CheckedCopier:
    """Copies functions. Those that a copy calls are compiled with `options`, and with bounds checks."""

    def __init__(self, **options: object) -> None:
        self._options = {**options, "boundscheck": True}
        self._compiled: dict[FunctionType, numba.core.dispatcher.Dispatcher] = {}

    def _blank(self, function: FunctionType) -> FunctionType:
        cells = tuple(CellType() for _ in function.__code__.co_freevars)
        scope = {"__builtins__": builtins, "__name__": function.__module__}
        return FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)

    def _fill(self, copy: FunctionType, function: FunctionType) -> None:
        cells = dict(zip(copy.__code__.co_freevars, copy.__closure__ or (), strict=True))
        for name, value in _outer_values(function).items():
            adapted = self.adapted(value, _names(function))
            if name in cells:
                cells[name].cell_contents = adapted
            else:
                copy.__globals__[name] = adapted

    def adapted(
        self, value: object, names: Set[str] = frozenset(), within: tuple[ModuleType, ...] = ()
    ) -> object:
        """`value` as compiled code can use it. `names` are those that the code mentions."""
        if function := _source_of(value):
            return self.compiled(function)
        if isinstance(value, ModuleType) and not _is_from_a_library(value.__name__) and value not in within:
            stand_in = ModuleType(value.__name__)
            for name, member in _members(value, names).items():
                setattr(stand_in, name, self.adapted(member, names, (*within, value)))
            return stand_in
        return as_constant(value)

    def copy(self, function: FunctionType) -> FunctionType:
        copy = self._blank(function)
        self._fill(copy, function)
        return copy

    def compiled(self, function: FunctionType) -> numba.core.dispatcher.Dispatcher:
        if function not in self._compiled:  # noted first, for a function that calls itself
            copy = self._blank(function)
            self._compiled[function] = numba.njit(copy, **self._options)
            self._fill(copy, function)
        return self._compiled[function]

    def refuse_truncation(self) -> None:
        """Once compiled: numba would store 2.5 in an integer as 2, without a word."""
        for dispatcher in self._compiled.values():
            for result in dispatcher.overloads.values():
                types = result.type_annotation.typemap
                for block in result.type_annotation.blocks.values():
                    for store in block.find_insts((ir.SetAttr, ir.SetItem, ir.StaticSetItem)):
                        if _truncates(store, types):
                            raise ModelError(
                                f"{quoted_line(store.loc.filename, store.loc.line)} stores a decimal number "
                                "where only whole numbers go; use round(...), or // for division"
                            )


def _truncates(store: ir.Stmt, types: Mapping[str, numba.types.Type]) -> bool:
    target, value = types[store.target.name], types[store.value.name]
    if isinstance(target, numba.types.Record):
        target = target.typeof(store.attr if isinstance(store, ir.SetAttr) else store.index)
    target, value = (getattr(kind, "dtype", kind) for kind in (target, value))
    return isinstance(target, numba.types.Integer) and isinstance(value, numba.types.Float)


def quoted_line(file: str, line: int) -> str:
    text = linecache.getline(file, line).strip()
    place = f"line {line} of {file.replace(chr(92), '/').rpartition('/')[2]}"
    return f"{place} (`{text}`)" if text else place


def failed_line(error: Exception, is_users: Callable[[str], bool]) -> tuple[str, int] | None:
    """The innermost line in a user's file that a compiler's message points at."""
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
