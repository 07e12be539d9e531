"""Comparisons and Boolean connectives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybitc.graph.arrays import as_bools, converter
from hybitc.graph.intervals import functions as intervals
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Array, Bounds, Builder, Node, Operation, ScalarType
from hybitc.graph.scalars import at_most, equal, less, whole


class Boolean(Operation):
    ufunc: Any

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "bool"

    def bounds(self, *args: Node) -> Bounds:
        return 0, 1

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return self.ufunc(*map(as_bools, arrays))


class _Comparison(Boolean):
    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return self.ufunc(*map(converter(node.args, exact), arrays))


def _surely_less(a: Node, b: Node) -> bool:
    if a.atomless or b.atomless or (b.positive and b.lo == 0):
        return at_most(a.hi, b.lo)
    return less(a.hi, b.lo)


def _before(node: Node, *sides: Enclosure, or_equal: bool) -> Enclosure:
    """Intervals that only touch decide it, if a tie there has probability 0."""
    a, b = sides
    if not any(side.atomless for side in node.args):
        return intervals.less(a, b, or_equal)
    surely = intervals.less(a, b, True).lo
    return Enclosure(surely, np.maximum(surely, intervals.less(a, b, False).hi))


class _Less(_Comparison):
    name, ufunc = "lt", np.less
    fold = staticmethod(less)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        return graph.false if a is b or at_most(b.hi, a.lo) else graph.true if _surely_less(a, b) else None

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return _before(node, *args, or_equal=False)


class _AtMost(_Comparison):
    name, ufunc = "le", np.less_equal
    fold = staticmethod(at_most)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        return graph.true if a is b or at_most(a.hi, b.lo) else graph.false if _surely_less(b, a) else None

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return _before(node, *args, or_equal=True)


class _Equal(_Comparison):
    name, commutative, ufunc = "eq", True, np.equal
    fold = staticmethod(equal)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        if a is b:
            return graph.true
        if a.continuous or b.continuous:  # the rewrites read this as a density observation
            return None
        if _surely_less(a, b) or _surely_less(b, a):
            return graph.false
        constant, other = (a, b) if a.is_const else (b, a)
        if constant.is_const and other.type == "int" and not whole(constant.value):
            return graph.false
        if constant.is_const and other.type == "bool":
            value = constant.value
            return other if equal(value, 1) else graph.op(NOT, other) if value == 0 else graph.false
        return None

    def enclose(self, node: Node, a: Enclosure, b: Enclosure) -> Enclosure:
        first, second = intervals.less(a, b, True), intervals.less(b, a, True)
        return Enclosure(first.lo * second.lo, first.hi * second.hi)


class _Connective(Boolean):
    """One argument that has the `decisive` value settles it."""

    commutative = True

    def __init__(self, name: str, ufunc: Any, decisive: bool) -> None:
        self.name, self.ufunc, self.decisive = name, ufunc, decisive

    def fold(self, *numbers: Any) -> Any:
        return any(numbers) if self.decisive else all(numbers)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        decisive, neutral = (graph.true, graph.false) if self.decisive else (graph.false, graph.true)
        opposite = (a.op is NOT and a.args[0] is b) or (b.op is NOT and b.args[0] is a)
        if a is decisive or b is decisive or opposite:
            return decisive
        return b if a is neutral or a is b else a if b is neutral else None

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        (a, b), both = args, np.maximum if self.decisive else np.minimum
        return Enclosure(both(a.lo, b.lo), both(a.hi, b.hi))


class _Not(Boolean):
    name, ufunc = "not", np.logical_not

    def fold(self, *numbers: Any) -> Any:
        return not numbers[0]

    def simplify(self, graph: Builder, a: Node) -> Node | None:
        return a.args[0] if a.op is self else None

    def enclose(self, node: Node, a: Enclosure) -> Enclosure:
        return Enclosure(1 - a.hi, 1 - a.lo)


LT, LE, EQ, NOT = _Less(), _AtMost(), _Equal(), _Not()
AND, OR = _Connective("and", np.logical_and, False), _Connective("or", np.logical_or, True)
