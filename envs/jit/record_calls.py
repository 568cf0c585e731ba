"""Compiling a user's function whose arguments are records over one row of words, to be called by address."""

import inspect
from collections.abc import Mapping
from types import FunctionType
from typing import NamedTuple

import numba
import numpy as np

from .raw_memory import callable_by_address
from .users_code import CheckedCopier

# The sums are there to notice a write to what is read-only. The compiler drops them where it can see none.
_CALL = """
def call(pointer):
    words = carray(pointer, {fixed}, np.int64)
    before = after = 0
    for i in range({fixed}):
        before = 31 * before + words[i]
    try:
        result = rule({arguments})
    except Exception:
        return np.nan
    for i in range({fixed}):
        after = 31 * after + words[i]
    return {result} if before == after else np.nan
"""


class Compiled(NamedTuple):
    """`call(words)` gives the function's result as a float, 0 for none, and NaN if it fails."""

    address: int
    returns: type | None  # bool, float or NoneType. None if it is anything else, or not always the same
    code: object  # which the address points into


def _python_type(kind: numba.types.Type) -> type | None:
    kind = numba.types.unliteral(kind)
    if isinstance(kind, numba.types.NoneType):
        return type(None)
    if isinstance(kind, numba.types.Boolean):
        return bool
    return float if isinstance(kind, numba.types.Integer | numba.types.Float) else None


def compile_call(
    function: FunctionType, records: Mapping[str, np.dtype], constants: Mapping[str, object], fixed: int
) -> Compiled:
    """Its arguments are taken by name from `records` and `constants`. It must not change `fixed` words."""
    copier, parameters = CheckedCopier(), inspect.signature(function).parameters
    rule = copier.compiled(function)
    values = {name: constants.get(name, copier.adapted(given.default)) for name, given in parameters.items()}
    values |= {name: records[name] for name in parameters if name in records}
    types = [
        numba.from_dtype(records[name]) if name in records else numba.typeof(values[name]) for name in values
    ]
    rule.compile(tuple(types))
    copier.refuse_truncation()
    returns = _python_type(rule.nopython_signatures[0].return_type)
    arguments = (f"carray(pointer, 1, of_{name})[0]" if name in records else f"of_{name}" for name in values)
    result = "np.float64(result)" if returns in (bool, float) else "0.0"
    source = _CALL.format(fixed=fixed, arguments=", ".join(arguments), result=result)
    scope: dict[str, object] = {f"of_{name}": value for name, value in values.items()}
    code = callable_by_address(source, {**scope, "rule": rule})
    return Compiled(code.address, returns, code)
