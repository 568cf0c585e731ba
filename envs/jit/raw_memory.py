"""Rows of 8-byte words on the stack, and calls to compiled functions by their address.

Through these, kernels that were compiled once, and cached, run any user's rules.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

Row = TypeVar("Row", bound=tuple[float, ...])
Lowering = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, list[ir.Value]], ir.Value]]

MAX_WORDS = 4008  # not a power of 2, at which several rows would compete for the same lines of the cache

# Without the compiler, an address is a key of this table.
INTERPRETED_FUNCTIONS: dict[int, Callable[[np.ndarray], float]] = {}


class Addresses(NamedTuple):
    """One for each of a user's rules, or 0 where there is none. They hold in this process alone."""

    allowed: int
    event: int
    before: int
    after: int
    end_value: int


def _array_of_words(context: BaseContext, builder: ir.IRBuilder, data: ir.Value, count: ir.Value) -> ir.Value:
    size = context.get_constant(numba.intp, 8)
    array = context.make_array(numba.int64[::1])(context, builder)
    context.populate_array(array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


@intrinsic
def _stack_words(typing_context: object, count: numba.types.Integer) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        with builder.goto_entry_block():
            data = builder.alloca(ir.IntType(64), size=MAX_WORDS)
        return _array_of_words(context, builder, data, arguments[0])

    return numba.int64[::1](numba.intp), generate


@intrinsic
def words_at(typing_context: object, address: numba.types.Integer, count: numba.types.Integer) -> Lowering:
    """The words at an address, as an array. It is for compiled code alone."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return _array_of_words(context, builder, data, arguments[1])

    return numba.int64[::1](numba.int64, numba.intp), generate


@intrinsic
def _call_at(typing_context: object, address: numba.types.Integer, words: numba.types.Array) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(words)(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.DoubleType(), [data.type])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [data])

    return numba.float64(numba.int64, words), generate


@intrinsic
def _read_like(typing_context: object, pattern: numba.types.BaseTuple, words: numba.types.Array) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(words)(context, builder, arguments[1]).data
        loaded = (builder.load(builder.gep(data, [ir.IntType(64)(i)])) for i in range(len(pattern)))
        kinds = map(context.get_value_type, pattern)
        return context.make_tuple(builder, pattern, list(map(builder.bitcast, loaded, kinds)))

    return pattern(pattern, words), generate


def _new_words(count: int) -> np.ndarray:
    return np.empty(count, np.int64)


def call_at(address: int, words: np.ndarray) -> float:
    """Call the function that `callable_by_address` made."""
    return INTERPRETED_FUNCTIONS[address](words)


def read_like(pattern: Row, words: np.ndarray) -> Row:
    """The first words as a tuple of the same length and types as `pattern`."""
    return tuple(word.view(type(entry)) for entry, word in zip(pattern, words, strict=False))  # type: ignore[return-value]


# Words, not yet set, that last until the function that asked for them returns. At most MAX_WORDS.
stack_words: Callable[[int], np.ndarray] = _new_words if numba.config.DISABLE_JIT else _stack_words
if not numba.config.DISABLE_JIT:
    call_at, read_like = _call_at, _read_like


def callable_by_address(source: str, scope: dict[str, object]) -> "numba.core.ccallback.CFunc":
    """Compile `def call(pointer)`, which returns a float. It lives as long as the result is kept."""
    scope = {**scope, "carray": numba.carray, "np": np}
    exec(source, scope)
    return numba.cfunc(numba.float64(numba.types.voidptr))(scope["call"])
