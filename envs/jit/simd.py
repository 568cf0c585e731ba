"""Eight values at a time.

The SAIRP's backup runs a billion loops of a few dozen steps. The compiler's own vector loops spend longer
on their checks and remainders than on those steps, so this one is spelled out for padded arrays.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .decorators import INTERPRETED

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature

LANES = 8

Terms = tuple[tuple[np.ndarray, int, float], ...]


@intrinsic
def _keep_better(
    typing_context: "Context",
    best: types.BaseTuple,
    at: types.Integer,
    terms: types.BaseTuple,
    constant: types.Float,
    code: types.Float,
) -> tuple["Signature", Callable[..., None]]:
    """`best` is (values, codes), and each term is (flat array, offset, weight), all of floats.

    For the `LANES` entries from `at`: where `constant + sum(weight * array[offset + i])` exceeds
    `values[i]`, store it, and `code` beside it. Nothing is checked.
    """
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", arguments: Sequence[ir.Value]
    ) -> None:
        def lanes(array_type: types.Array, array: ir.Value, offset: ir.Value) -> ir.Value:
            data = context.make_array(array_type)(context, builder, array).data
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        def spread(number: ir.Value) -> ir.Value:
            first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        total = spread(arguments[3])
        for i, term in enumerate(terms):
            array, offset, weight = (builder.extract_value(arguments[2], [i, part]) for part in range(3))
            loaded = builder.load(lanes(term[0], array, builder.add(offset, arguments[1])), align=8)
            total = builder.fadd(total, builder.fmul(spread(weight), loaded))
        values, codes = (
            lanes(best[i], builder.extract_value(arguments[0], i), arguments[1]) for i in range(2)
        )
        old = builder.load(values, align=8)
        better = builder.fcmp_ordered(">", total, old)
        any_better = builder.icmp_unsigned(
            "!=", builder.bitcast(better, ir.IntType(LANES)), ir.IntType(LANES)(0)
        )
        with builder.if_then(any_better, likely=False):
            builder.store(builder.select(better, total, old), values, align=8)
            kept = builder.select(better, spread(arguments[4]), builder.load(codes, align=8))
            builder.store(kept, codes, align=8)

    return types.void(best, types.int64, terms, types.float64, types.float64), generate


def _keep_better_interpreted(
    best: tuple[np.ndarray, np.ndarray], at: int, terms: Terms, constant: float, code: float
) -> None:
    values, codes = (array[at : at + LANES] for array in best)
    total = sum(
        (weight * array.ravel()[offset + at :][:LANES] for array, offset, weight in terms),
        np.full(LANES, constant),
    )
    codes[total > values] = code
    values[total > values] = total[total > values]


keep_better: Callable[[tuple[np.ndarray, np.ndarray], int, Terms, float, float], None] = (
    _keep_better_interpreted if INTERPRETED else _keep_better
)
