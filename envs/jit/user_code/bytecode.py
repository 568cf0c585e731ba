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

from swapgym.envs.errors import ModelError

from .snapshot import ModuleCopy, Snapshot, global_names, is_numeric_library, line_of, nested_codes


def quoted_line(file: str, line: int) -> str:
    """A source line for an error message: its number, its file's name and its text."""
    text = linecache.getline(file, line).strip()
    place = f"line {line} of {Path(file).name}"
    return f"{place} (`{text}`)" if text else place


def _quoted_line_of(code: CodeType, instruction: dis.Instruction) -> str:
    return quoted_line(code.co_filename, line_of(code, instruction))


def names_in(function: FunctionType) -> set[str]:
    """The names of the globals and the attributes that a function mentions."""
    return {name for code in nested_codes(function.__code__) for name in code.co_names}


def outer_values(
    function: FunctionType, names: Callable[[FunctionType], set[str]] = global_names
) -> dict[str, object]:
    """The values that a function reads from outside: the globals among its `names`, and its closure."""
    found = {name: function.__globals__[name] for name in sorted(names(function) & set(function.__globals__))}
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return found | {name: cell.cell_contents for name, cell in cells}


def source_of(value: object) -> FunctionType | None:
    """The Python function to compile in place of `value`, unless numba knows `value` by other means."""
    if is_jitted(value):
        return value.py_func  # type: ignore[attr-defined]
    if not isinstance(value, FunctionType) or is_numeric_library(value.__module__):
        return None
    try:
        cpu_target.typing_context.refresh()
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:
        return value
    return None


def members(module: ModuleType, names: Set[str]) -> dict[str, object]:
    """Those members of a module that have one of these names."""
    return {name: vars(module)[name] for name in sorted(names & set(vars(module)))}


def _instructions(functions: Iterable[FunctionType]) -> Iterator[tuple[CodeType, list[dis.Instruction]]]:
    for function in functions:
        for code in nested_codes(function.__code__):
            yield code, [s for s in dis.get_instructions(code) if s.opname not in ("COPY", "EXTENDED_ARG")]


def mentioned_names(function: Callable[..., object]) -> set[str]:
    """The attributes and keys that a function, or any that it calls, may read or set."""
    return Snapshot(function).names


def attribute_uses(function: FunctionType) -> Iterator[tuple[str, str, str]]:
    """(variable, attribute, quoted line) for each `variable.attribute` in a function's own body."""
    code, instructions = next(_instructions([function]))
    for load, use in pairwise(instructions):
        if "LOAD_FAST" in load.opname and use.opname in ("LOAD_ATTR", "STORE_ATTR"):
            variable = load.argval[-1] if isinstance(load.argval, tuple) else load.argval
            yield variable, use.argval, _quoted_line_of(code, use)


class _Repeat(NamedTuple):
    first_visit: int


def legacy_rule_digest(value: object) -> str:
    """The digest of a rule that older saved agents, runs and pickles hold. See `core/fingerprint.py`.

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
        if isinstance(value, ModuleType) and not is_numeric_library(value.__name__):
            for inner in members(value, names).values():
                add(inner, names)

    add(value, set())
    return digest.hexdigest()


_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)


def _is_rng(value: object) -> bool:
    """Whether a value is a random number generator, a method of one, or a module or class that makes one."""
    value = value._module if isinstance(value, ModuleCopy) else value
    owner = getattr(value, "__self__", value)  # `random.random` is a method of a hidden generator
    makers = (random, secrets, np.random, np.random.default_rng, *_GENERATORS)
    return isinstance(owner, _GENERATORS) or any(value is maker for maker in makers)


def _named_values(function: FunctionType, outer: dict[str, object]) -> Iterator[object]:
    """A function's outer values, and the members of those that it names, as in `np.random`."""
    yield from outer.values()
    for _, instructions in _instructions([function]):
        value = None
        for instruction in instructions:
            if instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                value = getattr_static(value, instruction.argval, None)
                yield value
            else:
                value = (
                    outer.get(instruction.argval)
                    if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
                    else None
                )


def refuse_randomness(function: Callable[..., object], advice: str) -> None:
    """Raise `ModelError` if a function, or any that it calls, uses a random number generator.

    Constructors are not searched, since a user's class of parameters may also be a simulator.
    """
    for each, outer in Snapshot(function).functions.items():
        if each.__name__ != "__init__" and any(map(_is_rng, _named_values(each, outer))):
            raise ModelError(
                f"{function.__name__} draws random numbers of its own, which no solver could sum over; "
                f"{advice}"
            )


def stored_attributes(function: Callable[..., object]) -> set[str]:
    """The attributes that a function may set. If it stores by index or key, all that it mentions."""
    snapshot = Snapshot(function)
    instructions = [
        instruction for _, instructions in _instructions(snapshot.functions) for instruction in instructions
    ]
    if any(
        instruction.opname in ("STORE_SUBSCR", "STORE_SLICE") or instruction.argval == "setattr"
        for instruction in instructions
    ):
        return snapshot.names
    return {instruction.argval for instruction in instructions if instruction.opname == "STORE_ATTR"}


def rebound_arguments(function: FunctionType) -> Iterator[tuple[str, str]]:
    """(argument, quoted line) for each assignment of a function to one of its own arguments."""
    code = function.__code__
    for instruction in dis.get_instructions(code):
        if instruction.opname.startswith(("STORE_FAST", "STORE_DEREF")):
            # Later Pythons join two instructions, and list the variable of each.
            stored = (
                instruction.argval[: instruction.opname.count("STORE")]
                if isinstance(instruction.argval, tuple)
                else [instruction.argval]
            )
            for name in set(stored) & set(code.co_varnames[: code.co_argcount]):
                yield name, _quoted_line_of(code, instruction)
