"""Hand-written SIMD loops over several floats at a time.

The tuned solvers run billions of loops of a few dozen steps. The compiler's own vector loops spend longer on
their checks and remainders than on those steps, so these are spelled out.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .codegen import Context, Intrinsic, Signature, Values, data_pointer
from .decorators import INTERPRETED

LANES = 8

Place = tuple[np.ndarray, int]  # (array, flat offset)
Best = tuple[np.ndarray, np.ndarray]  # a running maximum and its argmax, both as floats
Terms = tuple[tuple[np.ndarray, int, float], ...]  # each is (array, flat offset, weight)


def _broadcast(builder: ir.IRBuilder, number: ir.Value, lanes: int = LANES) -> ir.Value:
    """A vector that holds `number` in every lane."""
    first = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def _lanes(
    context: Context, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, at: ir.Value
) -> ir.Value:
    """The pointer to `LANES` entries of a flat array of floats, from the index `at`."""
    entry = builder.gep(data_pointer(context, builder, kind, array), [at])
    return builder.bitcast(entry, ir.VectorType(ir.DoubleType(), LANES).as_pointer())


def _compare(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
) -> tuple[ir.Value, ir.Value, ir.Value]:
    """For the arguments of `reaches`: the totals, the values so far, and the result."""
    (best_type, _, term_types, *_), (best, at, terms, constant, *_) = signature.args, args
    total = _broadcast(builder, constant)
    for i, term in enumerate(term_types):
        array, offset, weight = (builder.extract_value(terms, [i, part]) for part in range(3))
        loaded = builder.load(_lanes(context, builder, term[0], array, builder.add(offset, at)), align=8)
        total = builder.fadd(total, builder.fmul(_broadcast(builder, weight), loaded))
    old = builder.load(_lanes(context, builder, best_type[0], builder.extract_value(best, 0), at), align=8)
    bits = builder.bitcast(builder.fcmp_ordered(">=", total, old), ir.IntType(LANES))
    return total, old, builder.icmp_unsigned("!=", bits, bits.type(0))


@intrinsic
def _reaches(
    typing_context: object,
    best: types.BaseTuple,
    at: types.Integer,
    terms: types.BaseTuple,
    constant: types.Float,
) -> Intrinsic:
    """Whether `total >= values[i]` for any of the `LANES` entries `i` from `at`, where

        total = constant + sum(weight * array[offset + i] for array, offset, weight in terms)

    `best` is (values, indices). All the arrays are flat and of floats, and nothing is checked.
    """
    return types.boolean(best, types.int64, terms, types.float64), lambda *given: _compare(*given)[2]


@intrinsic
def _update_argmax(
    typing_context: object,
    best: types.BaseTuple,
    at: types.Integer,
    terms: types.BaseTuple,
    constant: types.Float,
    index: types.Float,
) -> Intrinsic:
    """Update the running maximum and argmax `best` with the totals of `reaches`. A lower index wins ties."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        total, old, reached = _compare(context, builder, signature, args)
        with builder.if_then(reached, likely=False):
            arrays = (builder.extract_value(args[0], i) for i in range(2))
            values, indices = (_lanes(context, builder, best[0], array, args[1]) for array in arrays)
            new_index, old_index = _broadcast(builder, args[4]), builder.load(indices, align=8)
            lower = builder.fcmp_ordered("<", new_index, old_index)
            wins_tie = builder.and_(builder.fcmp_ordered("==", total, old), lower)
            better = builder.or_(builder.fcmp_ordered(">", total, old), wins_tie)
            # Adding 0 keeps LLVM from making masked stores, which are slow on some processors.
            for target, new, kept in ((values, total, old), (indices, new_index, old_index)):
                builder.store(
                    builder.select(better, new, builder.fadd(kept, kept.type(None))), target, align=8
                )

    return types.void(best, types.int64, terms, types.float64, types.float64), generate


def _totals(at: int, terms: Terms, constant: float) -> np.ndarray:
    products = (weight * array.ravel()[offset + at :][:LANES] for array, offset, weight in terms)
    return sum(products, np.full(LANES, constant))


def _reaches_interpreted(best: Best, at: int, terms: Terms, constant: float) -> bool:
    return bool((_totals(at, terms, constant) >= best[0][at : at + LANES]).any())


def _update_argmax_interpreted(best: Best, at: int, terms: Terms, constant: float, index: float) -> None:
    (values, indices), total = (array[at : at + LANES] for array in best), _totals(at, terms, constant)
    better = (total > values) | ((total == values) & (index < indices))
    values[better], indices[better] = total[better], index


reaches: Callable[[Best, int, Terms, float], bool] = _reaches_interpreted if INTERPRETED else _reaches
update_argmax: Callable[[Best, int, Terms, float, float], None] = (
    _update_argmax_interpreted if INTERPRETED else _update_argmax
)


@intrinsic
def _add_scaled(
    typing_context: object, out: types.BaseTuple, source: types.BaseTuple, weight: types.Float
) -> Intrinsic:
    """`out[i + n] += weight * source[j + n]` for n below `LANES`, given flat (out, i) and (source, j)."""

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        target, added = (
            _lanes(context, builder, kind[0], *(builder.extract_value(place, part) for part in range(2)))
            for kind, place in zip(signature.args[:2], args, strict=False)
        )
        scaled = builder.fmul(_broadcast(builder, args[2]), builder.load(added, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), scaled), target, align=8)

    return types.void(out, source, types.float64), generate


def _add_scaled_interpreted(out: Place, source: Place, weight: float) -> None:
    out[0].ravel()[out[1] :][:LANES] += weight * source[0].ravel()[source[1] :][:LANES]


add_scaled: Callable[[Place, Place, float], None] = _add_scaled_interpreted if INTERPRETED else _add_scaled


@intrinsic
def _convolve(
    typing_context: object, rising: types.BaseTuple, falling: types.BaseTuple, count: types.Integer
) -> Intrinsic:
    """The sum of `first[i + k] * second[j - k]` for k below `count`, given (first, i) and (second, j).

    The arrays are contiguous, of floats, and indexed as if flat. No other entry is read, and none is checked.
    """
    vector, wide, word = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64), ir.IntType(32)
    wides, words, flags = (ir.VectorType(item, LANES) for item in (wide, word, ir.IntType(1)))
    forwards = list(range(LANES))

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        masked_load = builder.module.declare_intrinsic(
            f"llvm.masked.load.v{LANES}f64.p0",
            fnty=ir.FunctionType(vector, [vector.as_pointer(), word, flags, vector]),
        )

        def load(factor: int, shift: ir.Value, order: list[int], remaining: ir.Value) -> ir.Value:
            array, offset = (builder.extract_value(args[factor], part) for part in range(2))
            data = data_pointer(context, builder, signature.args[factor][0], array)
            at = builder.bitcast(builder.gep(data, [builder.add(offset, shift)]), vector.as_pointer())
            wanted = builder.icmp_signed("<", wides(order), remaining)
            return builder.call(masked_load, [at, word(8), wanted, vector(None)])

        *_, count_value = args
        before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(loop)

        builder.position_at_end(loop)
        done, so_far = builder.phi(wide), builder.phi(vector)
        remaining = _broadcast(builder, builder.sub(count_value, done))
        first = load(0, done, forwards, remaining)
        second = load(1, builder.sub(wide(1 - LANES), done), forwards[::-1], remaining)
        products = builder.fmul(builder.shuffle_vector(first, first, words(forwards[::-1])), second)
        total, next_done = builder.fadd(so_far, products), builder.add(done, wide(LANES))
        for phi, initial, updated in ((done, wide(0), next_done), (so_far, vector(None), total)):
            phi.add_incoming(initial, before)
            phi.add_incoming(updated, loop)
        builder.cbranch(builder.icmp_signed("<", next_done, count_value), loop, after)

        builder.position_at_end(after)
        while size := total.type.count // 2:
            halves = (ir.VectorType(word, size)(forwards[start : start + size]) for start in (0, size))
            total = builder.fadd(*(builder.shuffle_vector(total, total, half) for half in halves))
        return builder.extract_element(total, word(0))

    return types.float64(rising, falling, types.int64), generate


def _convolve_interpreted(rising: Place, falling: Place, count: int) -> float:
    (first, i), (second, j), steps = rising, falling, np.arange(count)
    return float(first.ravel()[i + steps] @ second.ravel()[j - steps])


convolve: Callable[[Place, Place, int], float] = _convolve_interpreted if INTERPRETED else _convolve


@intrinsic(prefer_literal=True)
def _multiply(
    typing_context: object,
    out: types.BaseTuple,
    left: types.BaseTuple,
    right: types.BaseTuple,
    stride: types.Integer,
    count: types.Integer,
    height: types.IntegerLiteral,
    width: types.IntegerLiteral,
    pairwise: types.BooleanLiteral,
) -> Intrinsic:
    """A block of a matrix product, of a constant `height` and `width`, whose sums stay in registers.

        out[o + i * count + j] = sum over k < count of left[l + i * count + k] * right[r + k * stride + j]

    The first three arguments are (out, o), (left, l) and (right, r). The arrays are contiguous, of floats,
    and indexed as if flat. Rows are stored in order. `count` is at least 1, and `width` is a multiple of 4.
    With `pairwise`, `count` is a multiple of 4 too, and four terms at a time are summed in pairs, without
    fused multiply-add. Nothing is checked.
    """
    vector, wide = ir.VectorType(ir.DoubleType(), 4), ir.IntType(64)  # LLVM splits a vector of 12 badly

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> None:
        def address(place: int, shift: ir.Value, kind: ir.Type) -> ir.Value:
            array, offset = (builder.extract_value(args[place], part) for part in range(2))
            data = data_pointer(context, builder, signature.args[place][0], array)
            return builder.bitcast(builder.gep(data, [builder.add(offset, shift)]), kind.as_pointer())

        stride_value, count_value = args[3:5]
        starts = [builder.mul(count_value, wide(i)) for i in range(height.literal_value)]
        columns = [wide(j) for j in range(0, width.literal_value, vector.count)]
        before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(loop)

        builder.position_at_end(loop)
        done, so_far = builder.phi(wide), [builder.phi(vector) for _ in product(starts, columns)]
        flags = [] if pairwise.literal_value else ["contract"]
        add = partial(builder.fadd, flags=flags)

        def terms(k: ir.Value) -> list[ir.Value]:
            weights = (builder.load(address(1, builder.add(i, k), vector.element)) for i in starts)
            row_start = builder.mul(k, stride_value)
            row = (builder.load(address(2, builder.add(row_start, j), vector), align=8) for j in columns)
            factors = product((_broadcast(builder, weight, vector.count) for weight in weights), row)
            return [builder.fmul(*pair, flags=flags) for pair in factors]

        steps = 4 if pairwise.literal_value else 1
        sums = [terms(builder.add(done, wide(k))) for k in range(steps)]
        while len(sums) > 1:
            sums = [list(map(add, *sums[k : k + 2])) for k in range(0, len(sums), 2)]
        totals, next_done = list(map(add, so_far, sums[0])), builder.add(done, wide(steps))
        for phi, updated in zip((done, *so_far), (next_done, *totals), strict=True):
            phi.add_incoming(phi.type(None), before)
            phi.add_incoming(updated, loop)
        builder.cbranch(builder.icmp_signed("<", next_done, count_value), loop, after)

        builder.position_at_end(after)
        for (i, j), total in zip(product(starts, columns), totals, strict=True):
            builder.store(total, address(0, builder.add(i, j), vector), align=8)

    return types.void(out, left, right, types.int64, types.int64, height, width, pairwise), generate


def _multiply_interpreted(
    out: Place, left: Place, right: Place, stride: int, count: int, height: int, width: int, pairwise: bool
) -> None:
    (target, at), (weights, first), (rows, corner), steps = out, left, right, np.arange(count)
    block = rows.ravel()[corner + np.add.outer(steps * stride, np.arange(width))]
    for start in range(0, height * count, count):
        target.ravel()[at + start :][:width] = weights.ravel()[first + start + steps] @ block


multiply: Callable[[Place, Place, Place, int, int, int, int, bool], None] = (
    _multiply_interpreted if INTERPRETED else _multiply
)
