"""Atomic addition, for a counter in memory that several processes share."""

from collections.abc import Callable

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .codegen import Context, Intrinsic, Signature, Values, data_pointer
from .decorators import INTERPRETED


@intrinsic
def _fetch_add(
    typing_context: object, array: numba.types.Array, index: numba.types.Integer, amount: numba.types.Integer
) -> Intrinsic:
    """Add `amount` to `array[index]` in one indivisible operation, and return the entry's earlier value."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        entry = builder.gep(data_pointer(context, builder, array, args[0]), [args[1]])
        return builder.atomic_rmw("add", entry, args[2], "seq_cst")

    return numba.int64(numba.int64[::1], numba.intp, numba.int64), generate


def _fetch_add_interpreted(array: np.ndarray, index: int, amount: int) -> int:
    array[index] += amount
    return array[index] - amount


fetch_add: Callable[[np.ndarray, int, int], int] = _fetch_add_interpreted if INTERPRETED else _fetch_add
