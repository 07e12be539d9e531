"""The graph's operations on single numbers: exact in ints and Fractions, and total.

A float stands for the decimal that `repr` prints. A result is a float if an operand is.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from math import inf
from typing import Any, TypeAlias

from hybitc.diagnostics.limits import CONSTANT_BITS

Number: TypeAlias = int | Fraction | float

FRACTION_BITS = 256  # a longer Fraction becomes a float

_DECIMALS = Context(prec=40, traps=[])


def infinite(x: Number) -> bool:
    """Like `math.isinf`, but safe for numbers beyond the range of floats."""
    return type(x) is float and math.isinf(x)


def to_float(x: Number) -> float:
    """Like `float`, but overflowing to infinity."""
    try:
        return float(x)
    except OverflowError:
        return inf if x > 0 else -inf


@lru_cache(maxsize=4096)
def _printed(x: float) -> Fraction:
    return Fraction(Decimal(repr(float(x))))


def exact(x: Number) -> Any:
    """The int or Fraction that a number stands for. An infinity stays a float."""
    return _printed(x) if isinstance(x, float) and math.isfinite(x) else x


def bits(x: int | Fraction) -> int:
    return max(x.numerator.bit_length(), x.denominator.bit_length())


def _shortened(x: Any) -> Any:
    if type(x) is not Fraction or bits(x) <= FRACTION_BITS or x.denominator == 1:
        return x
    rounded = to_float(x)
    # Outside the range of floats the Fraction stays, so that log(0.01 ^ 400) is right.
    return rounded if 1e-300 < abs(rounded) < inf or bits(x) > CONSTANT_BITS else x


def _decimal(x: Number) -> Decimal:
    if isinstance(x, float):
        return Decimal(repr(x))
    return Decimal(x) if isinstance(x, int) else _DECIMALS.divide(x.numerator, x.denominator)


def _arithmetic(
    rational: Callable[[Any, Any], Any], decimal: Callable[[Decimal, Decimal], Decimal]
) -> Callable[[Any, Any], Any]:
    def operation(a: Any, b: Any) -> Any:
        if type(a) is float or type(b) is float:
            # Rounding once, from decimals, makes 0.1 + 0.2 equal to 0.3 for data as it is for literals.
            result = float(decimal(_decimal(a), _decimal(b)))
            return result if result == result else 0.0
        return _shortened(rational(a, b))

    return operation


add = _arithmetic(operator.add, _DECIMALS.add)
subtract = _arithmetic(operator.sub, _DECIMALS.subtract)
multiply = _arithmetic(operator.mul, _DECIMALS.multiply)
_quotient = _arithmetic(Fraction, _DECIMALS.divide)


def divide(a: Number, b: Number) -> Any:
    return _quotient(a, b) if b else 0


def floor(x: Number) -> Number:
    return x if infinite(x) else math.floor(exact(x))


def floor_divide(a: Number, b: Number) -> Any:
    return 0 if not b or infinite(a) or infinite(b) else exact(a) // exact(b)


def modulo(a: Number, b: Number) -> Any:
    return 0 if not b or infinite(a) or infinite(b) else _shortened(exact(a) % exact(b))


def whole(x: Number) -> bool:
    return x.is_integer() if isinstance(x, float) else x.denominator == 1


def power(base: Number, exponent: Number) -> Any:
    if not exponent:
        return 1
    if not base or (base < 0 and not whole(exponent)):
        return 0
    if whole(exponent) and not infinite(base):
        count, rational = int(exponent), exact(base)
        budget = 4 * FRACTION_BITS if isinstance(base, float) else CONSTANT_BITS
        if (bits(rational) - 1) * abs(count) <= budget:
            result = rational**count if count > 0 else Fraction(rational) ** count
            return to_float(result) if isinstance(base, float) else _shortened(result)
    sign = -1 if base < 0 and int(exponent) % 2 else 1
    magnitude = -base if base < 0 else base
    size = to_float(magnitude)
    try:
        if 0 < size < inf:
            return sign * math.pow(size, to_float(exponent))
        return sign * exp(to_float(exponent) * log(magnitude))
    except OverflowError:
        return sign * inf


def exp(x: Number) -> float:
    try:
        return math.exp(to_float(x))
    except OverflowError:
        return inf


def log(x: Number) -> float:
    if x <= 0:
        return 0.0
    if isinstance(x, Fraction):
        if not 1e-300 < to_float(x) < inf:
            return math.log(x.numerator) - math.log(x.denominator)
        if 0.5 < x < 2:
            return math.log1p(x - 1)
    return math.log(x)


def expm1(x: Number) -> float:
    return math.expm1(to_float(x)) if x < 1 else exp(x) - 1


def log1p(x: Number) -> float:
    return math.log1p(x) if -0.5 < x < 1 else log(1 + exact(x))


def logsum(a: Number, b: Number) -> float:
    low, high = sorted((to_float(a), to_float(b)))
    return high if infinite(high) else high + math.log1p(math.exp(low - high))


def sqrt(x: Number) -> Number:
    if x <= 0:
        return 0
    if not isinstance(x, float):
        root = Fraction(math.isqrt(x.numerator), math.isqrt(x.denominator))
        if root * root == x:
            return root
    return math.sqrt(x) if 0 < to_float(x) < inf else exp(log(x) / 2)


def sigmoid(x: Number) -> float:
    small = exp(-abs(to_float(x)))
    return (1 if x >= 0 else small) / (1 + small)


def periodic(function: Callable[[float], float]) -> Callable[[Number], float]:
    return lambda x: 0.0 if math.isinf(to_float(x)) else function(float(x))


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def operation(a: Any, b: Any) -> bool:
        if type(a) is type(b):
            return compare(a, b)
        if type(a) is float or type(b) is float:
            # Rounding is monotone, so only a tie between the floats needs the decimals.
            x, y = to_float(a), to_float(b)
            return compare(x, y) if x != y else compare(exact(a), exact(b))
        return compare(a, b)

    return operation


less = _comparison(operator.lt)
at_most = _comparison(operator.le)
equal = _comparison(operator.eq)


def least(a: Number, b: Number) -> Number:
    return b if less(b, a) else a


def greatest(a: Number, b: Number) -> Number:
    return b if less(a, b) else a
