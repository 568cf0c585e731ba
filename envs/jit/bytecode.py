"""What a user's function mentions, sets and depends on, read from its bytecode and that of all it calls."""

import dis
import hashlib
import linecache
import random
import secrets
from collections.abc import Callable, Iterable, Iterator, Set
from inspect import getattr_static
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import NamedTuple

import numpy as np
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from ..errors import ModelError
from .snapshot import NUMERIC_LIBRARIES, ModuleCopy, Snapshot, global_names, nested_codes


def quoted_line(file: str, line: int) -> str:
    text = linecache.getline(file, line).strip()
    place = f"line {line} of {Path(file).name}"
    return f"{place} (`{text}`)" if text else place


def _line_of(code: CodeType, step: dis.Instruction) -> str:
    return quoted_line(code.co_filename, (step.positions and step.positions.lineno) or code.co_firstlineno)


def names_in(function: FunctionType) -> set[str]:
    """The globals and the attributes that it mentions."""
    return {name for code in nested_codes(function.__code__) for name in code.co_names}


def outer_values(
    function: FunctionType, names: Callable[[FunctionType], set[str]] = global_names
) -> dict[str, object]:
    """The globals among its `names`, and the variables of enclosing functions that it uses."""
    found = {name: function.__globals__[name] for name in sorted(names(function) & set(function.__globals__))}
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def is_from_a_library(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in NUMERIC_LIBRARIES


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


def _steps(functions: Iterable[FunctionType]) -> Iterator[tuple[CodeType, list[dis.Instruction]]]:
    for function in functions:
        for code in nested_codes(function.__code__):
            yield code, [s for s in dis.get_instructions(code) if s.opname not in ("COPY", "EXTENDED_ARG")]


def mentioned_names(function: Callable[..., object]) -> set[str]:
    """The attributes and keys that a function, or any that it calls, may read or set."""
    return Snapshot(function).names


def attribute_uses(function: FunctionType) -> Iterator[tuple[str, str, str]]:
    """(variable, attribute, quoted line) for each `variable.attribute` in a function's own body."""
    code, steps = next(_steps([function]))
    for load, use in pairwise(steps):
        if "LOAD_FAST" in load.opname and use.opname in ("LOAD_ATTR", "STORE_ATTR"):
            variable = load.argval[-1] if isinstance(load.argval, tuple) else load.argval
            yield variable, use.argval, _line_of(code, use)


class _Repeat(NamedTuple):
    first_visit: int


def fingerprint(value: object) -> str:
    """The digest of a rule that older saved agents, runs and pickles hold.

    It misses the attributes of classes and objects, so caches use a `Snapshot`'s digest instead.
    """
    digest, seen = hashlib.sha256(), dict[tuple[int, int], int]()

    def add(value: object, names: set[str]) -> None:
        function = source_of(value)
        if function or isinstance(value, ModuleType):
            visit = (id(value), 0 if function else hash(frozenset(names)))
            if visit in seen:
                return add(_Repeat(seen[visit]), names)
            seen[visit] = len(seen)
        if function:
            for code in nested_codes(function.__code__):
                constants = [entry for entry in code.co_consts if not isinstance(entry, CodeType)]
                digest.update(code.co_code + repr((constants, code.co_names, code.co_varnames)).encode())
            for inner in (*outer_values(function, names_in).values(), *(function.__defaults__ or ())):
                add(inner, names_in(function))
            return None
        with np.printoptions(threshold=2**62, floatmode="unique"):
            digest.update(repr(value.__name__ if isinstance(value, ModuleType) else value).encode())
        if isinstance(value, ModuleType) and not is_from_a_library(value.__name__):
            for inner in members(value, names).values():
                add(inner, names)

    add(value, set())
    return digest.hexdigest()


_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)


def _draws_at_random(value: object) -> bool:
    value = value._module if isinstance(value, ModuleCopy) else value
    owner = getattr(value, "__self__", value)  # `random.random` is a method of a hidden generator
    makers = (random, secrets, np.random, np.random.default_rng, *_GENERATORS)
    return isinstance(owner, _GENERATORS) or any(value is maker for maker in makers)


def _named_values(function: FunctionType, outer: dict[str, object]) -> Iterator[object]:
    """Its outer values, and the members of those that it names, as in `np.random`."""
    yield from outer.values()
    for _, steps in _steps([function]):
        value = None
        for step in steps:
            if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                value = getattr_static(value, step.argval, None)
                yield value
            else:
                value = outer.get(step.argval) if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") else None


def refuse_randomness(function: Callable[..., object], advice: str) -> None:
    """A constructor is left out, since a class of parameters may also be an old simulator."""
    for each, outer in Snapshot(function).functions.items():
        if each.__name__ != "__init__" and any(map(_draws_at_random, _named_values(each, outer))):
            raise ModelError(
                f"{function.__name__} draws random numbers of its own, which no solver could sum over; "
                f"{advice}"
            )


def stored_attributes(function: Callable[..., object]) -> set[str]:
    """Those that it may set. After a store by index or key, that could be any that it mentions."""
    snapshot = Snapshot(function)
    steps = [step for _, steps in _steps(snapshot.functions) for step in steps]
    if any(step.opname in ("STORE_SUBSCR", "STORE_SLICE") or step.argval == "setattr" for step in steps):
        return snapshot.names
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
