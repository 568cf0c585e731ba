"""Ways to tell the compiler what it cannot work out. They change a kernel's speed, never its result."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .decorators import INTERPRETED, WITHOUT_REFERENCE_COUNTS, inline

try:
    from numba.core.cgutils import alloca_once
except ImportError:
    alloca_once = None

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature

# What an intrinsic gives numba: its signature, and the function that writes its code.
Intrinsic = tuple["Signature", Callable[..., ir.Value | None]]


@inline
def unsigned(index: int) -> np.uintp:
    """An index that is never negative, which spares a lookup its test for that. Not for arithmetic."""
    return np.uintp(index)


@intrinsic
def _assume(typing_context: "Context", condition: numba.types.Boolean) -> Intrinsic:
    """Tell the compiler that `condition` holds."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", arguments: Sequence[ir.Value]
    ) -> None:
        builder.assume(arguments[0])

    return numba.types.void(numba.types.boolean), generate


@intrinsic
def _local(typing_context: "Context", row: numba.types.Array, width: numba.types.BaseTuple) -> Intrinsic:
    """Scratch space to use in place of `row`. For an empty tuple `width`, it is `row` itself.

    Otherwise it is on the stack and as long as the tuple. The compiler then knows its length and that nothing
    else writes to it, so it unrolls the loops over it and keeps its entries in registers.
    """

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", arguments: Sequence[ir.Value]
    ) -> ir.Value:
        if not len(width):
            return arguments[0]
        item = context.get_data_type(row.dtype)
        length = context.get_constant(numba.intp, len(width))
        size = context.get_constant(numba.intp, context.get_abi_sizeof(item))
        array = context.make_array(row)(context, builder)
        data = alloca_once(builder, item, size=len(width))
        context.populate_array(array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return row(row, width), generate


@intrinsic
def _opaque(typing_context: "Context", value: numba.types.Integer) -> Intrinsic:
    """`value`, about which the compiler then knows nothing."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", arguments: Sequence[ir.Value]
    ) -> ir.Value:
        word = arguments[0].type
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", arguments, side_effect=False)

    return numba.int64(numba.int64), generate


@intrinsic
def _prefetch(typing_context: "Context", array: numba.types.Array, offset: numba.types.Integer) -> Intrinsic:
    """Start fetching the entry at a flat `offset` into the processor's cache. Any offset is safe."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", arguments: Sequence[ir.Value]
    ) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        fetch = builder.module.declare_intrinsic(
            "llvm.prefetch", [pointer], ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        )
        builder.call(fetch, [builder.bitcast(entry, pointer), word(0), word(3), word(1)])  # read, keep, data

    return numba.types.void(array, numba.intp), generate


@inline
def _row_itself(row: np.ndarray, width: tuple[int, ...]) -> np.ndarray:
    return row


assume: Callable[[bool], object] = bool if INTERPRETED else _assume
prefetch: Callable[[np.ndarray, int], object] = (lambda array, offset: None) if INTERPRETED else _prefetch
_hidden: Callable[[int], int] = int if INTERPRETED else _opaque
local: Callable[[np.ndarray, tuple[int, ...]], np.ndarray] = (
    _local if alloca_once and WITHOUT_REFERENCE_COUNTS and not INTERPRETED else _row_itself
)


@inline
def lesser(first: int, second: int) -> int:
    """`min` that never becomes a branch, for a comparison that goes either way at random."""
    return second + ((first - second) & _hidden((first - second) >> 63))
