"""Sound interval bounds: exact in ints and Fractions, and rounded outwards once a float is involved."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from math import inf
from typing import Any, TypeAlias

from hybitc.graph import scalars
from hybitc.graph.nodes import Node, Number
from hybitc.graph.scalars import greatest, infinite, least, to_float

Interval: TypeAlias = tuple[Number, Number]

_SLACK = 1e-15  # a few roundings of a float
_LONGEST_INT = 1 << 14  # bits; repeated squaring must not fill the memory with bounds
_DOWN, _UP = -1, 1


def _outward(x: float, side: int, slack: float = _SLACK) -> float:
    """A float that lies on `side` of the finite number that `x` approximates."""
    if infinite(x):
        return x if x * side > 0 else -side * sys.float_info.max / 2
    return x + side * (abs(x) * slack + 5e-324)


def _shortened(x: Any, side: int) -> Any:
    if type(x) is int:
        return x if x.bit_length() <= _LONGEST_INT else _outward(to_float(x), side)
    if x.denominator == 1:
        return _shortened(x.numerator, side)
    if scalars.bits(x) <= scalars.FRACTION_BITS:
        return x
    rounded = _outward(to_float(x), side)
    return rounded if (rounded > 0) == (x > 0) else 0  # an underflow keeps its side of 0


def _sum(a: Any, b: Any, side: int) -> Any:
    if type(a) is not float and type(b) is not float:
        return _shortened(a + b, side)
    if not a or not b:
        return a or b
    x, y = to_float(a), to_float(b)
    slack = (abs(x) + abs(y)) * _SLACK
    return side * inf if slack == inf else x + y + side * slack


def _product(a: Any, b: Any, side: int) -> Any:
    if not a or not b:
        return 0
    if type(a) is not float and type(b) is not float:
        return _shortened(a * b, side)
    if a == 1 or b == 1:
        return b if a == 1 else a
    positive = (a > 0) == (b > 0)
    x, y = abs(to_float(a)), abs(to_float(b))
    if not (1e-300 < x < inf and 1e-300 < y < inf):
        return side * inf if positive == (side == _UP) else 0
    size = max(_outward(x * y, side if positive else -side), 0)
    return size if positive else -size


def _times(a_lo: Number, a_hi: Number, b_lo: Number, b_hi: Number) -> Interval:
    if a_lo is a_hi:
        a_lo, a_hi, b_lo, b_hi = b_lo, b_hi, a_lo, a_hi
    if b_lo >= 0:
        return (
            _product(a_lo, b_lo if a_lo >= 0 else b_hi, _DOWN),
            _product(a_hi, b_hi if a_hi >= 0 else b_lo, _UP),
        )
    if b_hi <= 0:
        return (
            _product(a_hi, b_lo if a_hi >= 0 else b_hi, _DOWN),
            _product(a_lo, b_hi if a_lo >= 0 else b_lo, _UP),
        )
    return (
        least(_product(a_lo, b_hi, _DOWN), _product(a_hi, b_lo, _DOWN)),
        greatest(_product(a_lo, b_lo, _UP), _product(a_hi, b_hi, _UP)),
    )


def _add(a: Node, b: Node) -> Interval:
    return _sum(a.lo, b.lo, _DOWN), _sum(a.hi, b.hi, _UP)


def _sub(a: Node, b: Node) -> Interval:
    return _sum(a.lo, -b.hi, _DOWN), _sum(a.hi, -b.lo, _UP)


def _abs(a: Node) -> Interval:
    return greatest(0, greatest(a.lo, -a.hi)), greatest(-a.lo, a.hi)


def _mul(a: Node, b: Node) -> Interval:
    if a is b:
        lo, hi = _abs(a)
        return _product(lo, lo, _DOWN), _product(hi, hi, _UP)
    return _times(a.lo, a.hi, b.lo, b.hi)


def nonzero(a: Node) -> bool:
    """Whether `a` is almost surely not 0."""
    return a.positive or a.atomless or a.hi < 0


def _inverse(x: Number) -> Number:
    return 0 if infinite(x) else Fraction(1, scalars.exact(x))


def _reciprocal(b: Node) -> Interval:
    """Bounds on 1 / b, which is 0 where b is."""
    gap = b.type != "real"  # an int other than 0 is at least 1 in size
    if b.lo > 0 or b.hi < 0:
        return _inverse(b.hi), _inverse(b.lo)
    if b.lo == 0 and b.hi > 0 and nonzero(b):
        return _inverse(b.hi), inf
    return (0 if b.lo == 0 else -1 if gap else -inf), (0 if b.hi == 0 else 1 if gap else inf)


def _div(a: Node, b: Node) -> Interval:
    return _times(a.lo, a.hi, *_reciprocal(b))


def _floordiv(a: Node, b: Node) -> Interval:
    lo, hi = _div(a, b)
    return scalars.floor(lo), scalars.floor(hi)


def _mod(a: Node, b: Node) -> Interval:
    gap = int(a.type != "real" and b.type != "real")
    lo = 0 if b.lo >= 0 else _sum(b.lo, gap, _DOWN)
    hi = 0 if b.hi <= 0 else _sum(b.hi, -gap, _UP)
    return lo, least(hi, a.hi) if a.lo >= 0 and b.lo >= 0 else hi


def _power_of(base: Number, exponent: Number, side: int) -> Number:
    """A bound on base ^ exponent, for a base of at least 0, with the limit at 0."""
    if not exponent or base == 1:
        return 1
    if not base:
        return 0 if exponent > 0 else inf
    result = scalars.power(base, exponent)
    if type(result) is not float:
        return _shortened(result, side)  # type: ignore[no-any-return]
    if result in (0, inf):
        return max(_outward(result, side), 0) if side == _DOWN or not infinite(base) else result
    slack = 4 * _SLACK * (1 + abs(to_float(exponent)) + abs(scalars.log(result)))
    return max(_outward(result, side, slack), 0)


def _pow(a: Node, b: Node) -> Interval:
    sizes = _abs(a)
    if b.op == "const" and b.lo > 0 and scalars.whole(b.lo) and int(b.lo) % 2:
        ends = ((a.lo, _DOWN), (a.hi, _UP))
        lo, hi = (_power_of(x, b.lo, side) if x >= 0 else -_power_of(-x, b.lo, -side) for x, side in ends)
        return lo, hi
    corners = [(size, exponent) for size in sizes for exponent in (b.lo, b.hi)]
    lo = reduce(least, [_power_of(*corner, _DOWN) for corner in corners])
    hi = reduce(greatest, [_power_of(*corner, _UP) for corner in corners])
    if a.lo < 0 and b.op == "const" and not scalars.whole(b.lo):
        return 0, hi
    if a.lo < 0 and (b.op != "const" or int(b.lo) % 2):
        return -hi, hi
    return (0 if sizes[0] == 0 and not nonzero(a) else lo), hi


def _floor(a: Node) -> Interval:
    hi = scalars.floor(a.hi)
    return scalars.floor(a.lo), hi - 1 if a.atomless and scalars.equal(hi, a.hi) else hi


def _exp(a: Node) -> Interval:
    def at(x: Number, side: int) -> Number:
        if not x or x == -inf:
            return 0 if x else 1
        return max(_outward(scalars.exp(x), side, _SLACK * (1 + min(abs(to_float(x)), 1e3))), 0)

    return at(a.lo, _DOWN), at(a.hi, _UP)


def _log(a: Node) -> Interval:
    def at(x: Number, side: int) -> Number:
        return 0 if x == 1 else _outward(scalars.log(x), side) + side * _SLACK

    if a.hi <= 0:
        return 0, 0
    if a.positive:
        return at(a.lo, _DOWN) if a.lo > 0 else -inf, at(a.hi, _UP)
    return -inf if a.type == "real" else 0, greatest(at(a.hi, _UP), 0)


def _expm1(a: Node) -> Interval:
    def at(x: Number, side: int) -> Number:
        return _outward(scalars.expm1(x), side, 1e3 * _SLACK) if x else 0

    return greatest(-1, at(a.lo, _DOWN)), at(a.hi, _UP)


def _log1p(a: Node) -> Interval:
    def at(x: Number, side: int) -> Number:
        return -inf if x <= -1 else _outward(scalars.log1p(x), side) if x else 0

    return at(a.lo, _DOWN), at(a.hi, _UP)


def _logsum(a: Node, b: Node) -> Interval:
    return greatest(a.lo, b.lo), _sum(greatest(a.hi, b.hi), 1, _UP)


def _sqrt(a: Node) -> Interval:
    def at(x: Number, side: int) -> Number:
        root = scalars.sqrt(x)
        return _outward(root, side, 1e3 * _SLACK) if isinstance(root, float) else _shortened(root, side)

    return at(a.lo, _DOWN), at(a.hi, _UP)


def _sigmoid(a: Node) -> Interval:
    return (
        greatest(0, _outward(scalars.sigmoid(a.lo), _DOWN, 1e3 * _SLACK)),
        least(1, _outward(scalars.sigmoid(a.hi), _UP, 1e3 * _SLACK)),
    )


def hull(options: Sequence[Node]) -> Interval:
    return reduce(least, [o.lo for o in options]), reduce(greatest, [o.hi for o in options])


BOUNDS: dict[str, Callable[..., Interval]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "div": _div,
    "floordiv": _floordiv,
    "mod": _mod,
    "pow": _pow,
    "min": lambda a, b: (least(a.lo, b.lo), least(a.hi, b.hi)),
    "max": lambda a, b: (greatest(a.lo, b.lo), greatest(a.hi, b.hi)),
    "neg": lambda a: (-a.hi, -a.lo),
    "abs": _abs,
    "floor": _floor,
    "sqrt": _sqrt,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "logsum": _logsum,
    "sin": lambda a: (-1, 1),
    "cos": lambda a: (-1, 1),
    "sigmoid": _sigmoid,
    "widen": lambda a: (a.lo, a.hi),
    "select": lambda condition, *options: hull(options),
    "pick": lambda index, *options: hull(options),
}
