"""Rows of 8-byte words on the stack, and calls to compiled functions by their address.

Through these, kernels that were compiled once, and cached, run any user's rules.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .codegen import Context, Intrinsic, Signature, Values, array_over, data_pointer

Row = TypeVar("Row", bound=tuple[float, ...])

MAX_WORDS = 4008  # not a power of 2, at which several rows would compete for the same lines of the cache

# With NUMBA_DISABLE_JIT=1, an address is a key of this table.
INTERPRETED_FUNCTIONS: dict[int, Callable[[np.ndarray], float]] = {}


class Addresses(NamedTuple):
    """The address of each of a user's rules, or 0 where there is none. They hold in this process alone."""

    allowed: int
    event: int
    before: int
    after: int
    end_value: int


@intrinsic
def _stack_words(typing_context: object, count: numba.types.Integer) -> Intrinsic:
    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        with builder.goto_entry_block():
            data = builder.alloca(ir.IntType(64), size=MAX_WORDS)
        return array_over(context, builder, signature.return_type, data, args[0])

    return numba.int64[::1](numba.intp), generate


@intrinsic
def words_at(typing_context: object, address: numba.types.Integer, count: numba.types.Integer) -> Intrinsic:
    """The `count` int64 words at an address, as an array. Only compiled code can call this."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        data = builder.inttoptr(args[0], ir.IntType(64).as_pointer())
        return array_over(context, builder, signature.return_type, data, args[1])

    return numba.int64[::1](numba.int64, numba.intp), generate


@intrinsic
def _call_at(typing_context: object, address: numba.types.Integer, words: numba.types.Array) -> Intrinsic:
    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        data = data_pointer(context, builder, words, args[1])
        kind = ir.FunctionType(ir.DoubleType(), [data.type])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [data])

    return numba.float64(numba.int64, words), generate


@intrinsic
def _read_like(typing_context: object, pattern: numba.types.BaseTuple, words: numba.types.Array) -> Intrinsic:
    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        data = data_pointer(context, builder, words, args[1])
        loaded = (builder.load(builder.gep(data, [ir.IntType(64)(i)])) for i in range(len(pattern)))
        kinds = map(context.get_value_type, pattern)
        return context.make_tuple(builder, pattern, list(map(builder.bitcast, loaded, kinds)))

    return pattern(pattern, words), generate


def _new_words(count: int) -> np.ndarray:
    return np.empty(count, np.int64)


def call_at(address: int, words: np.ndarray) -> float:
    """Call the function at `address`, which `callable_by_address` has made, on `words`."""
    return INTERPRETED_FUNCTIONS[address](words)


def read_like(pattern: Row, words: np.ndarray) -> Row:
    """The first words as a tuple of the same length and types as `pattern`."""
    return tuple(word.view(type(entry)) for entry, word in zip(pattern, words, strict=False))  # type: ignore[return-value]


# An uninitialised int64 array on the stack, valid until the caller returns. Its length is at most MAX_WORDS.
stack_words: Callable[[int], np.ndarray] = _new_words if numba.config.DISABLE_JIT else _stack_words
if not numba.config.DISABLE_JIT:
    call_at, read_like = _call_at, _read_like


def callable_by_address(source: str, scope: dict[str, object]) -> "numba.core.ccallback.CFunc":
    """Compile the source of `def call(pointer)`, which returns a float, to a C function.

    Its address is valid for as long as the result is kept.
    """
    scope = {**scope, "carray": numba.carray, "np": np}
    exec(source, scope)
    return numba.cfunc(numba.float64(numba.types.voidptr))(scope["call"])
