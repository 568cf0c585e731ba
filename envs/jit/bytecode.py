"""What a user's function mentions, sets and depends on, read from its bytecode and that of all it calls."""

import dis
import hashlib
import linecache
from collections.abc import Callable, Iterator, Set
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import NamedTuple

import numpy as np
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from ..errors import ModelError

_LIBRARIES = ("numpy", "numba", "math", "cmath", "operator", "builtins", "random", "scipy")


class _Repeat(NamedTuple):
    first_visit: int


def quoted_line(file: str, line: int) -> str:
    text = linecache.getline(file, line).strip()
    place = f"line {line} of {Path(file).name}"
    return f"{place} (`{text}`)" if text else place


def _line_of(code: CodeType, step: dis.Instruction) -> str:
    return quoted_line(code.co_filename, (step.positions and step.positions.lineno) or code.co_firstlineno)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def names_in(function: FunctionType) -> set[str]:
    """The globals and the attributes that it mentions."""
    return {name for code in _codes(function.__code__) for name in code.co_names}


def outer_values(function: FunctionType) -> dict[str, object]:
    found = {
        name: function.__globals__[name] for name in sorted(names_in(function) & set(function.__globals__))
    }
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def is_from_a_library(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES


def source_of(value: object) -> FunctionType | None:
    """The Python function to compile in place of `value`, unless numba knows `value` by other means."""
    if is_jitted(value):
        return value.py_func  # type: ignore[attr-defined]
    if not isinstance(value, FunctionType) or is_from_a_library(value.__module__):
        return None
    try:
        cpu_target.typing_context.refresh()
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:
        return value
    return None


def members(module: ModuleType, names: Set[str]) -> dict[str, object]:
    return {name: vars(module)[name] for name in sorted(names & set(vars(module)))}


def _reached(
    value: object, names: set[str], seen: dict[tuple[int, int], int]
) -> Iterator[tuple[object, set[str]]]:
    """`value` and all that it uses, each with the names that its user mentions.

    A function or module that comes up again is given as a `_Repeat`.
    """
    function = source_of(value)
    if function or isinstance(value, ModuleType):
        visit = (id(value), 0 if function else hash(frozenset(names)))
        if visit in seen:
            yield _Repeat(seen[visit]), names
            return
        seen[visit] = len(seen)
    yield function or value, names
    if function:
        for inner in (*outer_values(function).values(), *(function.__defaults__ or ())):
            yield from _reached(inner, names_in(function), seen)
    elif isinstance(value, ModuleType) and not is_from_a_library(value.__name__):
        for inner in members(value, names).values():
            yield from _reached(inner, names, seen)


def _all_codes(function: Callable[..., object]) -> list[CodeType]:
    """Its own, and that of every function that it calls."""
    found = (value for value, _ in _reached(function, set(), {}) if isinstance(value, FunctionType))
    return [code for each in found for code in _codes(each.__code__)]


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple | list):
        yield from (text for entry in value for text in _texts(entry))


def mentioned_names(function: Callable[..., object]) -> set[str]:
    """The attributes and keys that a function, or any that it calls, may read or set."""
    outer = [value for value, _ in _reached(function, set(), {})]
    return set(_texts([outer, *((code.co_names, code.co_consts) for code in _all_codes(function))]))


def attribute_uses(function: Callable[..., object]) -> Iterator[tuple[str, str, str]]:
    """(variable, attribute, quoted line) for each `variable.attribute` in a function or those it calls."""
    for code in _all_codes(function):
        steps = [step for step in dis.get_instructions(code) if step.opname not in ("COPY", "EXTENDED_ARG")]
        for load, use in pairwise(steps):
            if "LOAD_FAST" in load.opname and use.opname in ("LOAD_ATTR", "STORE_ATTR"):
                variable = load.argval[-1] if isinstance(load.argval, tuple) else load.argval
                yield variable, use.argval, _line_of(code, use)


def fingerprint(value: object) -> str:
    """A digest of a function's code and of every value that it reads from outside. Comments do not count."""
    digest = hashlib.sha256()
    for found, _ in _reached(value, set(), {}):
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
    if any(_draws_at_random(value, names) for value, names in _reached(function, set(), {})):
        raise ModelError(
            f"{function.__name__} draws random numbers of its own, which no solver could sum over; {advice}"
        )


def stored_attributes(function: Callable[..., object]) -> set[str]:
    """Those that it may set. After a store by index or key, that could be any that it mentions."""
    steps = [step for code in _all_codes(function) for step in dis.get_instructions(code)]
    if any(step.opname in ("STORE_SUBSCR", "STORE_SLICE") for step in steps):
        return mentioned_names(function)
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def rebound_arguments(function: FunctionType) -> Iterator[tuple[str, str]]:
    """(argument, quoted line) for each of its own arguments to which it assigns."""
    code = function.__code__
    for step in dis.get_instructions(code):
        if step.opname.startswith(("STORE_FAST", "STORE_DEREF")):
            # Later Pythons join two instructions, and list the variable of each.
            stored = (
                step.argval[: step.opname.count("STORE")] if isinstance(step.argval, tuple) else [step.argval]
            )
            for name in set(stored) & set(code.co_varnames[: code.co_argcount]):
                yield name, _line_of(code, step)
