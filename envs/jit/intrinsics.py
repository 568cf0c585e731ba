"""Ways to tell the compiler what it cannot work out. They change a kernel's speed, never its result."""

from collections.abc import Callable

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .codegen import Context, Intrinsic, Signature, Values, array_over, data_pointer
from .decorators import INTERPRETED, WITHOUT_REFERENCE_COUNTS, inline

try:
    from numba.core.cgutils import alloca_once
except ImportError:
    alloca_once = None


@inline
def unsigned(index: int) -> np.uintp:
    """Mark an index as never negative, so that a lookup skips the test for wraparound. Not for arithmetic."""
    return np.uintp(index)


@intrinsic
def _assume(typing_context: object, condition: numba.types.Boolean) -> Intrinsic:
    """Tell the compiler that `condition` holds."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        builder.assume(args[0])

    return numba.types.void(numba.types.boolean), generate


@intrinsic
def _local(typing_context: object, row: numba.types.Array, width: numba.types.BaseTuple) -> Intrinsic:
    """Scratch space to use in place of `row`. For an empty tuple `width`, it is `row` itself.

    Otherwise it is on the stack and as long as the tuple. The compiler then knows its length and that nothing
    else writes to it, so it unrolls the loops over it and keeps its entries in registers.
    """

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        if not len(width):
            return args[0]
        data = alloca_once(builder, context.get_data_type(row.dtype), size=len(width))
        return array_over(context, builder, row, data, context.get_constant(numba.intp, len(width)))

    return row(row, width), generate


@intrinsic
def _opaque(typing_context: object, value: numba.types.Integer) -> Intrinsic:
    """Return `value` through an empty assembly block, so that the compiler knows nothing about it."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        word = args[0].type
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", args, side_effect=False)

    return numba.int64(numba.int64), generate


@intrinsic
def _prefetch(typing_context: object, array: numba.types.Array, offset: numba.types.Integer) -> Intrinsic:
    """Start fetching the entry at a flat `offset` into the processor's cache. Any offset is safe."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        entry = builder.gep(data_pointer(context, builder, array, args[0]), [args[1]])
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
_hide_from_compiler: Callable[[int], int] = int if INTERPRETED else _opaque
local: Callable[[np.ndarray, tuple[int, ...]], np.ndarray] = (
    _local if alloca_once and WITHOUT_REFERENCE_COUNTS and not INTERPRETED else _row_itself
)


@inline
def branchless_min(first: int, second: int) -> int:
    """`min` that never becomes a branch, for a comparison that goes either way at random."""
    return second + ((first - second) & _hide_from_compiler((first - second) >> 63))
