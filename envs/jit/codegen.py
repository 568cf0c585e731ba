"""Types and LLVM snippets that swapgym's numba intrinsics share."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature

__all__ = ["Context", "Intrinsic", "Signature", "Values", "array_over", "data_pointer"]

Values = Sequence[ir.Value]
# What an intrinsic gives numba: its signature, and the function that generates its code.
Intrinsic = tuple[Signature, Callable[[Context, ir.IRBuilder, Signature, Values], ir.Value | None]]


def data_pointer(context: Context, builder: ir.IRBuilder, kind: types.Array, array: ir.Value) -> ir.Value:
    """The pointer to the first entry of an array of type `kind`."""
    return context.make_array(kind)(context, builder, array).data


def array_over(
    context: Context, builder: ir.IRBuilder, kind: types.Array, data: ir.Value, length: ir.Value
) -> ir.Value:
    """A one-dimensional array of type `kind` over the memory at `data`, which the array does not own."""
    size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()
