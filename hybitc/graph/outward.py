"""Arithmetic on the bounds of nodes: exact in ints and Fractions, and rounded outwards in floats."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from math import inf
from typing import Any

from hybitc.graph import scalars
from hybitc.graph.nodes import Bounds, Node, Number
from hybitc.graph.scalars import greatest, infinite, least, to_float

SLACK = 1e-15  # a few roundings of a float
_LONGEST_INT = 1 << 14  # bits; repeated squaring must not fill the memory with bounds
DOWN, UP = -1, 1


def rounded(x: float, side: int, slack: float = SLACK) -> float:
    """A float that lies on `side` of the finite number that `x` approximates."""
    if infinite(x):
        return x if x * side > 0 else -side * sys.float_info.max / 2
    return x + side * (abs(x) * slack + 5e-324)


def shortened(x: Any, side: int) -> Any:
    if type(x) is int:
        return x if x.bit_length() <= _LONGEST_INT else rounded(to_float(x), side)
    if x.denominator == 1:
        return shortened(x.numerator, side)
    if scalars.bits(x) <= scalars.FRACTION_BITS:
        return x
    near = rounded(to_float(x), side)
    return near if (near > 0) == (x > 0) else 0  # an underflow keeps its side of 0


def plus(a: Any, b: Any, side: int) -> Any:
    if type(a) is not float and type(b) is not float:
        return shortened(a + b, side)
    if not a or not b:
        return a or b
    x, y = to_float(a), to_float(b)
    slack = (abs(x) + abs(y)) * SLACK
    return side * inf if slack == inf else x + y + side * slack


def product(a: Any, b: Any, side: int) -> Any:
    if not a or not b:
        return 0
    if type(a) is not float and type(b) is not float:
        return shortened(a * b, side)
    if a == 1 or b == 1:
        return b if a == 1 else a
    positive = (a > 0) == (b > 0)
    x, y = abs(to_float(a)), abs(to_float(b))
    if not (1e-300 < x < inf and 1e-300 < y < inf):
        return side * inf if positive == (side == UP) else 0
    size = max(rounded(x * y, side if positive else -side), 0)
    return size if positive else -size


def times(a_lo: Number, a_hi: Number, b_lo: Number, b_hi: Number) -> Bounds:
    if a_lo is a_hi:
        a_lo, a_hi, b_lo, b_hi = b_lo, b_hi, a_lo, a_hi
    if b_lo >= 0:
        return (
            product(a_lo, b_lo if a_lo >= 0 else b_hi, DOWN),
            product(a_hi, b_hi if a_hi >= 0 else b_lo, UP),
        )
    if b_hi <= 0:
        return (
            product(a_hi, b_lo if a_hi >= 0 else b_hi, DOWN),
            product(a_lo, b_hi if a_lo >= 0 else b_lo, UP),
        )
    return (
        least(product(a_lo, b_hi, DOWN), product(a_hi, b_lo, DOWN)),
        greatest(product(a_lo, b_lo, UP), product(a_hi, b_hi, UP)),
    )


def sizes(a: Node) -> Bounds:
    return greatest(0, greatest(a.lo, -a.hi)), greatest(-a.lo, a.hi)


def nonzero(a: Node) -> bool:
    """Whether `a` is almost surely not 0."""
    return a.positive or a.atomless or a.hi < 0


def _inverse(x: Number) -> Number:
    return 0 if infinite(x) else Fraction(1, scalars.exact(x))


def reciprocal(b: Node) -> Bounds:
    """Bounds on 1 / b, which is 0 where b is."""
    gap = b.type != "real"  # an int other than 0 is at least 1 in size
    if b.lo > 0 or b.hi < 0:
        return _inverse(b.hi), _inverse(b.lo)
    if b.lo == 0 and b.hi > 0 and nonzero(b):
        return _inverse(b.hi), inf
    return (0 if b.lo == 0 else -1 if gap else -inf), (0 if b.hi == 0 else 1 if gap else inf)


def power(base: Number, exponent: Number, side: int) -> Number:
    """A bound on base ^ exponent, for a base of at least 0, with the limit at 0."""
    if not exponent or base == 1:
        return 1
    if not base:
        return 0 if exponent > 0 else inf
    result = scalars.power(base, exponent)
    if type(result) is not float:
        return shortened(result, side)  # type: ignore[no-any-return]
    if result in (0, inf):
        return max(rounded(result, side), 0) if side == DOWN or not infinite(base) else result
    slack = 4 * SLACK * (1 + abs(to_float(exponent)) + abs(scalars.log(result)))
    return max(rounded(result, side, slack), 0)


def hull(options: Sequence[Node]) -> Bounds:
    return reduce(least, [o.lo for o in options]), reduce(greatest, [o.hi for o in options])
