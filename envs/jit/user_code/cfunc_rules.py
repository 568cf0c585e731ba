"""Compiling a user's function whose arguments are records over one row of words, to be called by address."""

import inspect
import warnings
from collections.abc import Mapping
from types import FunctionType
from typing import NamedTuple

import numba
import numpy as np

from ..function_pointers import callable_by_address, stack_words
from .exact_compiler import compiling
from .snapshot import Snapshot
from .subset import NotCompilable

# The compiler drops the copy and the comparison where it can see that the rule neither raises nor writes.
_CALL = """
def call(pointer):
    words, before = carray(pointer, {size}, np.int64), stack_words({size})
    for i in range({size}):
        before[i] = words[i]
    try:
        answer = rule({arguments})
        result = {result}
    except Exception:
        result = np.nan
    for i in range({read_only}):
        if before[i] != words[i]:
            result = np.nan
    if result != result:
        for i in range({size}):
            words[i] = before[i]
    return result
"""


class Compiled(NamedTuple):
    """A compiled rule. The C function at `address` takes the words, and returns a float, or 0 for None.

    Wherever Python has to decide, it returns NaN and leaves the words as they were.
    """

    address: int
    returns: type | None  # bool, float or NoneType. None if it is anything else, or not always the same
    code: object  # the cfunc, kept alive because `address` points into it


def _python_type(kind: numba.types.Type) -> type | None:
    kind = numba.types.unliteral(kind)
    if isinstance(kind, numba.types.NoneType):
        return type(None)
    if isinstance(kind, numba.types.Boolean):
        return bool
    return float if isinstance(kind, numba.types.Integer | numba.types.Float) else None


def _compile(
    snapshot: Snapshot,
    records: Mapping[str, np.dtype],
    constants: Mapping[str, object],
    read_only: int,
    lists_as_arrays: bool,
) -> Compiled:
    with compiling(snapshot, lists_as_arrays) as compilation, warnings.catch_warnings(action="ignore"):
        values = {
            name: {**records, **constants}[name]
            if name in {*records, *constants}
            else compilation.constant(given.default)
            for name, given in inspect.signature(snapshot.function).parameters.items()
        }
        rule = compilation.dispatcher(snapshot.function)
        rule.compile(
            tuple(
                numba.from_dtype(value) if name in records else numba.typeof(value)
                for name, value in values.items()
            )
        )
    returns = _python_type(rule.nopython_signatures[0].return_type)
    arguments = (f"carray(pointer, 1, of_{name})[0]" if name in records else f"of_{name}" for name in values)
    source = _CALL.format(
        size=next(iter(records.values())).itemsize // 8,
        read_only=read_only,
        arguments=", ".join(arguments),
        result="np.float64(answer)" if returns in (bool, float) else "0.0",
    )
    scope: dict[str, object] = {f"of_{name}": value for name, value in values.items()}
    code = callable_by_address(source, {**scope, "rule": rule, "stack_words": stack_words})
    return Compiled(code.address, returns, code)


def compile_call(
    function: FunctionType, records: Mapping[str, np.dtype], constants: Mapping[str, object], read_only: int
) -> Compiled:
    """Compile `function`, taking its arguments by name from `records` and `constants`.

    The function must not change the first `read_only` words.

    Raises:
        Exception: of many kinds, if the function cannot be compiled.
    """
    snapshot = Snapshot(function)
    try:
        return _compile(snapshot, records, constants, read_only, lists_as_arrays=False)
    except NotCompilable:
        raise
    except Exception:  # a tuple is faster than an array, but cannot be sliced at run time
        return _compile(snapshot, records, constants, read_only, lists_as_arrays=True)
