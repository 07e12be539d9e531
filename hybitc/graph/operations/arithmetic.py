"""Operations that are exact on ints and Fractions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from hybitc.graph import outward, scalars
from hybitc.graph.arrays import (
    INT_LIMIT,
    as_finite_fractions,
    as_floats,
    as_fractions,
    as_ints,
    converter,
    defined,
    each,
    largest_size,
)
from hybitc.graph.intervals import functions as intervals
from hybitc.graph.intervals.enclosure import Enclosure, also, down, up, where
from hybitc.graph.nodes import Array, Bounds, Builder, Node, Operation, ScalarType
from hybitc.graph.outward import DOWN, UP, nonzero


def is_number(node: Node, value: int) -> bool:
    return node.is_const and bool(node.value == value)


def either_pivot(a: Node, b: Node) -> int:
    """The pivot of a value that is one-to-one in each argument."""
    return a.pivot if a.pivot > b.newest else b.pivot if b.pivot > a.newest else -1


def may_vanish(node: Node, value: Enclosure) -> Any:
    """Where it may be 0 with positive probability."""
    return np.False_ if nonzero(node) else value.least_size == 0


class Arithmetic(Operation):
    """A subclass gives `fold`, and `ufunc` for machine numbers."""

    ufunc: Any

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "real" if args[0].type == "real" or args[-1].type == "real" else "int"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        if node.continuous:
            return defined(self.ufunc(*map(as_floats, arrays)))
        convert, operands = converter((node,), exact), converter((node, *node.args), exact)
        if operands is as_fractions:
            return convert(each(self.fold, *map(as_finite_fractions, arrays)))
        if operands is as_floats:
            return convert(np.asarray(defined(self.ufunc(*map(as_floats, arrays)))))
        ints = [as_ints(array) for array in arrays]
        a, b = largest_size(ints[0]), largest_size(ints[-1])
        fits = max(a, b) < INT_LIMIT and self.largest(a, b) < INT_LIMIT
        return convert(np.asarray(self.ufunc(*ints) if fits else each(self.fold, *ints)))

    def largest(self, a: int, b: int) -> int:
        """A bound on the size of the result, for ints of these sizes."""
        return a + b


class _Add(Arithmetic):
    name, commutative, ufunc = "add", True, np.add
    monotone = True
    fold = staticmethod(scalars.add)

    def bounds(self, a: Node, b: Node) -> Bounds:
        return outward.plus(a.lo, b.lo, DOWN), outward.plus(a.hi, b.hi, UP)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        return b if is_number(a, 0) else a if is_number(b, 0) else None

    def pivot(self, *args: Node) -> int:
        return either_pivot(*args)

    def is_positive(self, a: Node, b: Node) -> bool:
        return (a.positive and b.lo >= 0) or (b.positive and a.lo >= 0)

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        return 1, 1

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return 1.0

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        return a + b


class _Subtract(Arithmetic):
    name, ufunc = "sub", np.subtract
    monotone = True
    fold = staticmethod(scalars.subtract)

    def bounds(self, a: Node, b: Node) -> Bounds:
        return outward.plus(a.lo, -b.hi, DOWN), outward.plus(a.hi, -b.lo, UP)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        if a is b:
            return graph.const(0)
        return a if is_number(b, 0) else graph.op(NEG, b) if is_number(a, 0) else None

    def pivot(self, *args: Node) -> int:
        return either_pivot(*args)

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        return 1, -1

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return -1.0 if place else 1.0

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        return a - b


class _Negate(Arithmetic):
    name, ufunc = "neg", np.negative
    monotone = True

    def fold(self, *numbers: Any) -> Any:
        return -numbers[0]

    def bounds(self, a: Node) -> Bounds:
        return -a.hi, -a.lo

    def simplify(self, graph: Builder, a: Node) -> Node | None:
        return a.args[0] if a.op is self else None

    def pivot(self, a: Node) -> int:
        return a.pivot

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        return (-1,)

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return -1.0

    def enclose(self, node: Node, a: Enclosure) -> Enclosure:
        return -a


class _Widen(Operation):
    """Its argument's value, as the wider type of the node. Only queries need it."""

    name = "widen"
    monotone = True

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return converter((node,), exact)(arrays[0])

    def bounds(self, a: Node) -> Bounds:
        return a.lo, a.hi

    def is_positive(self, a: Node) -> bool:
        return a.positive

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        return (1,)

    def enclose(self, node: Node, a: Enclosure) -> Enclosure:
        return a


class _Absolute(Arithmetic):
    name, ufunc = "abs", np.abs
    curvature = 1

    def fold(self, *numbers: Any) -> Any:
        return abs(numbers[0])

    def bounds(self, *args: Node) -> Bounds:
        return outward.sizes(*args)

    def simplify(self, graph: Builder, a: Node) -> Node | None:
        return a if a.lo >= 0 else None

    def pivot(self, a: Node) -> int:
        return a.pivot

    def is_positive(self, *args: Node) -> bool:
        return nonzero(*args)

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return np.sign(arrays[0])

    def enclose(self, node: Node, a: Enclosure) -> Enclosure:
        return abs(a)


class _Scaling(Arithmetic):
    """A product or a quotient."""

    monotone = True  # but for a pole

    def pivot(self, a: Node, b: Node) -> int:
        if a is b:
            return a.pivot if self is MUL else -1
        if a.pivot > b.newest and nonzero(b):
            return a.pivot
        return b.pivot if b.pivot > a.newest and nonzero(a) else -1

    def is_positive(self, *args: Node) -> bool:
        return all(map(nonzero, args))


class _Multiply(_Scaling):
    name, commutative, ufunc = "mul", True, np.multiply
    fold = staticmethod(scalars.multiply)

    def largest(self, a: int, b: int) -> int:
        return a * b

    def bounds(self, a: Node, b: Node) -> Bounds:
        if a is b:
            lo, hi = outward.sizes(a)
            return outward.product(lo, lo, DOWN), outward.product(hi, hi, UP)
        return outward.times(a.lo, a.hi, b.lo, b.hi)

    def simplify(self, graph: Builder, *args: Node) -> Node | None:
        constant, other = args if args[0].is_const else args[::-1]
        return constant if is_number(constant, 0) else other if is_number(constant, 1) else None

    def slopes(self, a: Any, b: Any) -> tuple[Any, ...]:
        return (b, 0) if b is not None else (0, a) if a is not None else ()

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return arrays[1 - place]

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        return a * b


def _unless_by_zero(function: Any) -> Any:
    return staticmethod(lambda a, b: function(a, b) if b.all() else np.where(b == 0, 0, function(a, b)))


class _Divide(_Scaling):
    name, ufunc = "div", _unless_by_zero(np.divide)
    fold = staticmethod(scalars.divide)

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "real"

    def bounds(self, a: Node, b: Node) -> Bounds:
        return outward.times(a.lo, a.hi, *outward.reciprocal(b))

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        return a if is_number(b, 1) or is_number(a, 0) else None

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        divisor = known[1]
        return (1 / divisor, 0) if divisor is not None and np.all(divisor != 0) else ()

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return (-value if place else 1.0) / arrays[1]

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        return where((b.lo == 0) & (b.hi == 0), 0.0, also(a / b, may_vanish(node.args[1], b), 0.0))


class _FloorDivide(Arithmetic):
    name, ufunc = "floordiv", _unless_by_zero(np.floor_divide)
    fold = staticmethod(scalars.floor_divide)

    def bounds(self, *args: Node) -> Bounds:
        lo, hi = DIV.bounds(*args)
        return scalars.floor(lo), scalars.floor(hi)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        return a if a.type != "real" and is_number(b, 1) else None

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        rough = intervals.floor(DIV.enclose(node, a, b))
        # A whole quotient stays whole at the corners, where division would round it both ways.
        corners = np.broadcast_arrays(*(np.floor_divide(x, y) for x in (a.lo, a.hi) for y in (b.lo, b.hi)))
        sharp = Enclosure(np.ceil(down(np.min(corners, 0))), np.floor(up(np.max(corners, 0))))
        return where((b.least_size > 0) & np.isfinite(sharp.hi - sharp.lo), sharp, rough)


class _Modulo(Arithmetic):
    name, ufunc = "mod", _unless_by_zero(np.mod)
    periodic = True
    fold = staticmethod(scalars.modulo)

    def bounds(self, a: Node, b: Node) -> Bounds:
        gap = int(a.type != "real" and b.type != "real")
        lo = 0 if b.lo >= 0 else outward.plus(b.lo, gap, DOWN)
        hi = 0 if b.hi <= 0 else outward.plus(b.hi, -gap, UP)
        return lo, scalars.least(hi, a.hi) if a.lo >= 0 and b.lo >= 0 else hi

    def pivot(self, a: Node, b: Node) -> int:
        return a.pivot if not b.continuous and nonzero(b) else -1

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return -np.floor_divide(*arrays) if place else 1.0

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        turns = FLOORDIV.enclose(node, a, b)
        rest = also(a - b * turns, b.least_size == 0, 0.0)
        return rest.within(np.minimum(b.lo, 0.0), np.maximum(b.hi, 0.0))


class _Floor(Arithmetic):
    name, ufunc = "floor", np.floor
    fold = staticmethod(scalars.floor)

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "int"

    def bounds(self, a: Node) -> Bounds:
        hi = scalars.floor(a.hi)
        return scalars.floor(a.lo), hi - 1 if a.atomless and scalars.equal(hi, a.hi) else hi

    def simplify(self, graph: Builder, a: Node) -> Node | None:
        return a if a.type != "real" else None

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return intervals.floor(*args)


class _Power(Arithmetic):
    name = "pow"
    fold = staticmethod(scalars.power)

    def ufunc(self, a: Array, b: Array) -> Any:
        if a.dtype.kind != "f":
            return np.where(b < 0, 0, np.power(a, np.maximum(b, 0)))
        result = np.power(a, b)
        return np.where((a == 0) & (b < 0), 0.0, result) if (b < 0).any() else result

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "real" if args[1].lo < 0 else super().result_type(args)

    def largest(self, a: int, b: int) -> int:
        return a**b if b < 64 else INT_LIMIT

    def bounds(self, a: Node, b: Node) -> Bounds:
        sizes, power = outward.sizes(a), outward.power
        if b.is_const and b.lo > 0 and scalars.whole(b.lo) and int(b.lo) % 2:
            ends = ((a.lo, DOWN), (a.hi, UP))
            lo, hi = (power(x, b.lo, side) if x >= 0 else -power(-x, b.lo, -side) for x, side in ends)
            return lo, hi
        corners = [(size, exponent) for size in sizes for exponent in (b.lo, b.hi)]
        lo = reduce(scalars.least, [power(*corner, DOWN) for corner in corners])
        hi = reduce(scalars.greatest, [power(*corner, UP) for corner in corners])
        if a.lo < 0 and b.is_const and not scalars.whole(b.lo):
            return 0, hi
        if a.lo < 0 and (not b.is_const or int(b.lo) % 2):
            return -hi, hi
        return (0 if sizes[0] == 0 and not nonzero(a) else lo), hi

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        return a if is_number(b, 1) else graph.const(1) if is_number(b, 0) else None

    def pivot(self, a: Node, b: Node) -> int:
        is_whole = b.type != "real" or (b.is_const and scalars.whole(b.value))
        if a.pivot > b.newest and nonzero(b) and (a.lo >= 0 or is_whole):
            return a.pivot
        return b.pivot if b.pivot > a.newest and a.positive and (a.atomless or a.lo > 1 or a.hi < 1) else -1

    def is_positive(self, *args: Node) -> bool:
        return args[0].positive

    def derivative(self, place: int, node: Node, value: Any, a: Any, b: Any) -> Any:
        return value * np.log(a) if place else b * np.power(a, b - 1.0)

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        if is_number(node.args[1], 2):
            return a.square()
        size = intervals.power(abs(a), b)
        known = b.lo == b.hi
        even, odd = known & (b.lo % 2 == 0), known & (b.lo % 2 == 1)
        signed = where(odd & (a.hi <= 0), -size, Enclosure(-size.hi, size.hi))
        result = where((a.lo >= 0) | even, size, signed)
        return also(result, (b.lo < 0) & may_vanish(node.args[0], a), 0.0)


ADD, SUB, NEG, WIDEN, ABS = _Add(), _Subtract(), _Negate(), _Widen(), _Absolute()
MUL, DIV, POW = _Multiply(), _Divide(), _Power()
FLOORDIV, MOD, FLOOR = _FloorDivide(), _Modulo(), _Floor()
