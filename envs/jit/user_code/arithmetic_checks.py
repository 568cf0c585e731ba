"""Run-time checks that keep compiled arithmetic equal to Python's. Each raises where the two could differ.

They keep one invariant: no result is NaN, and none is finite and beyond 2**53. Within that range an int64
cannot overflow in a sum and converts to a float exactly, so it is harmless that numba gives a variable one
type where Python may give it two.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ..codegen import Context, Intrinsic, Signature, Values

EXACT = 2.0**53
Condition = Callable[..., ir.Value]
_NUMBERS = (types.Boolean, types.Integer, types.Float)


class GuardError(ArithmeticError):
    """Compiled code has met a case in which its result might not be Python's."""

    def __str__(self) -> str:
        return "a whole number is raised to a negative power, or a variable is read before it is set"


def _lowered(holds: Condition, *kinds: types.Type, applies_to: tuple[type, ...] = _NUMBERS) -> Intrinsic:
    """An intrinsic that raises `GuardError` unless `holds(builder, *values)`, with its arguments as floats.

    It checks nothing if an argument's type is not among `applies_to`.
    """

    def generate(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        if all(isinstance(kind, applies_to) for kind in kinds):
            pairs = zip(args, kinds, strict=True)
            floats = [context.cast(builder, value, kind, types.float64) for value, kind in pairs]
            with builder.if_then(builder.not_(holds(builder, *floats)), likely=False):
                context.call_conv.return_user_exc(builder, GuardError, ())
        return context.get_dummy_value()

    return types.none(*kinds), generate


def _between(builder: ir.IRBuilder, low: float, value: ir.Value, high: float) -> ir.Value:
    above = builder.fcmp_ordered(">", value, value.type(low))
    return builder.and_(above, builder.fcmp_ordered("<", value, value.type(high)))


def _exact(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return _between(builder, -EXACT, value, EXACT)


def _exact_or_infinite(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    ends = [builder.fcmp_ordered("==", value, value.type(end)) for end in (math.inf, -math.inf)]
    return builder.or_(_exact(builder, value), builder.or_(*ends))


@intrinsic
def require_result(typing_context: object, value: types.Type) -> Intrinsic:
    """Raise if a result is NaN, or is finite and beyond 2**53."""
    return _lowered(_exact_or_infinite, value)


@intrinsic
def require_finite(typing_context: object, value: types.Type) -> Intrinsic:
    """Raise unless a value is within 2**53. Python's `math` and `int` raise where numba has an infinity."""
    return _lowered(_exact, value)


@intrinsic
def require_product(typing_context: object, first: types.Type, second: types.Type) -> Intrinsic:
    """Raise if a product of integers is beyond 2**53, since it could wrap around to a small number."""
    return _lowered(lambda b, x, y: _exact(b, b.fmul(x, y)), first, second, applies_to=(types.Integer,))


@intrinsic
def require_shift(typing_context: object, value: types.Type, bits: types.Type) -> Intrinsic:
    """Raise unless both the value and the shift fit in 32 bits, so that the result cannot overflow."""
    return _lowered(
        lambda b, x, n: b.and_(_between(b, -(2**31), x, 2**31), _between(b, -1, n, 32)), value, bits
    )


@intrinsic
def require_exponent(typing_context: object, base: types.Type, exponent: types.Type) -> Intrinsic:
    """Raise for an integer to a negative power, for which numba gives 0."""
    return _lowered(lambda b, _, n: _between(b, -1, n, math.inf), base, exponent, applies_to=(types.Integer,))


@intrinsic
def require_equal(typing_context: object, first: types.Type, second: types.Type) -> Intrinsic:
    return _lowered(lambda b, x, y: b.fcmp_ordered("==", x, y), first, second)


def power(base: Any, exponent: Any) -> Any:
    return base**exponent


@overload(power)
def _power(base: Any, exponent: Any) -> Callable[..., object] | None:
    """Compile `power` with the C library's `pow`, as Python does. numba's own `**` rounds differently."""

    def of_integers(base: Any, exponent: Any) -> Any:
        require_exponent(base, exponent)
        require_finite(math.pow(float(base), float(exponent)))
        return int(base) ** int(exponent)

    def of_floats(base: Any, exponent: Any) -> Any:
        result = math.pow(float(base), float(exponent))
        require_finite(result)
        return result

    def of_arrays(base: Any, exponent: Any) -> Any:
        return base**exponent

    kinds = (base, exponent)
    if all(isinstance(kind, _NUMBERS) for kind in kinds):
        return of_floats if any(isinstance(kind, types.Float) for kind in kinds) else of_integers
    has_float = any(isinstance(getattr(kind, "dtype", kind), types.Float) for kind in kinds)
    return of_arrays if has_float or getattr(exponent, "literal_value", -1) >= 0 else None


# These stand in for library functions, and are compiled as a user's helpers are.


def clip(a: Any, a_min: Any, a_max: Any) -> Any:
    return np.minimum(np.maximum(a, a_min), a_max)


def comb(n: int, k: int) -> int:
    if n < 0 or k < 0:
        raise ValueError
    ways = 1
    for i in range(min(k, n - k)):
        ways = ways * (n - i) // (i + 1)
    return ways if k <= n else 0


def round_to(number: float, ndigits: int) -> float:
    """`round(number, ndigits)`. It raises near a tie, where Python decides by the exact binary value."""
    scaled = number * 10.0**ndigits
    if not 0 <= ndigits <= 15 or abs(scaled) > 1e9 or abs(scaled % 1 - 0.5) < 1e-5:
        raise GuardError
    return round(scaled) / 10.0**ndigits
