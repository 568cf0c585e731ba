"""Transposing a matrix in tiles. The compiler's own loop moves one number at a time."""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .codegen import Context, Intrinsic, Signature, Values
from .decorators import INTERPRETED, inline

SIDE = 4  # of a square tile


@intrinsic
def _tile_compiled(
    typing_context: object,
    source: types.Array,
    target: types.Array,
    row: types.Integer,
    column: types.Integer,
) -> Intrinsic | None:
    """Transpose the tile of `source` that begins at this row and column into `target`. Nothing is checked."""
    integers = all(isinstance(array.dtype, types.Integer) for array in (source, target))
    if source.layout != "C" or target.layout != "C" or not (integers or source.dtype == target.dtype):
        return None
    widening = target.dtype.bitwidth > source.dtype.bitwidth

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        def lines(kind: types.Array, value: ir.Value, down: ir.Value, across: ir.Value) -> list[ir.Value]:
            array = context.make_array(kind)(context, builder, value)
            width = builder.extract_value(array.shape, 1)
            vector = ir.VectorType(context.get_data_type(kind.dtype), SIDE)
            starts = (
                builder.add(builder.mul(builder.add(down, down.type(i)), width), across) for i in range(SIDE)
            )
            return [builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer()) for at in starts]

        def mix(first: ir.Value, second: ir.Value, picks: list[int]) -> ir.Value:
            return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), SIDE)(picks))

        source_value, target_value, top, left = args
        stored = ir.VectorType(context.get_data_type(target.dtype), SIDE)
        vectors = [builder.load(line, align=1) for line in lines(source, source_value, top, left)]
        if source.dtype != target.dtype and not widening:
            vectors = [builder.trunc(vector, stored) for vector in vectors]
        for _ in range(2):  # interleaving the halves twice transposes
            vectors = [
                mix(vectors[i], vectors[i + 2], [j, j + 4, j + 1, j + 5]) for i in (0, 1) for j in (0, 2)
            ]
        for vector, line in zip(vectors, lines(target, target_value, left, top), strict=True):
            builder.store(builder.sext(vector, stored) if widening else vector, line, align=1)

    return types.void(source, target, types.intp, types.intp), generate


def _tile_interpreted(source: np.ndarray, target: np.ndarray, row: int, column: int) -> None:
    rows, columns = slice(row, row + SIDE), slice(column, column + SIDE)
    target[columns, rows] = source[rows, columns].T


_tile: Callable[[np.ndarray, np.ndarray, int, int], None] = (
    _tile_interpreted if INTERPRETED else _tile_compiled
)


@inline
def transpose(source: np.ndarray, target: np.ndarray) -> None:
    """`target[j, i] = source[i, j]` wherever both have the entry. Signed integers may differ in width.

    They must share at least `SIDE` rows and columns.
    """
    rows, columns = min(source.shape[0], target.shape[1]), min(source.shape[1], target.shape[0])
    for row in range(0, rows, SIDE):
        for column in range(0, columns, SIDE):  # the last tile overlaps the one before it
            _tile(source, target, min(row, rows - SIDE), min(column, columns - SIDE))
