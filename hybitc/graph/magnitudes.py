"""A value as a sign and the log of its size, which floats hold long after the value itself has left them."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.intervals import functions, signed
from hybitc.graph.intervals.enclosure import Enclosure, also, where
from hybitc.graph.nodes import Node
from hybitc.graph.operations.arithmetic import may_vanish
from hybitc.graph.outward import nonzero
from hybitc.graph.walk import bottom_up

PLAIN_DEGREE = 4  # up to this, a value is computed as it is written

_MODERATE = 1e30
_MOST_NEAR_ONE = 16  # nodes
_EXTREME = 1e250
_EXPONENTIALS = frozenset({ops.EXP, ops.EXPM1, ops.SIGMOID})
_SCALING = frozenset(
    {ops.ADD, ops.SUB, ops.MUL, ops.DIV, ops.NEG, ops.ABS, ops.SQRT, ops.WIDEN, ops.MIN, ops.MAX}
)


class Magnitude(NamedTuple):
    """`sign` is a value of moderate size that has the same sign, and is 0 where the value is.

    `log` is finite even there, since a long expression may be given an axis, which cannot hold infinity.
    """

    sign: Node
    log: Node


def log_size(x: Any) -> Any:
    return np.log(np.where(x == 0, 1.0, np.abs(x)))


def _exponents(sign_a: Any, a: Any, sign_b: Any, b: Any) -> tuple[Any, Any, Any]:
    """The larger log among the terms that are not 0, and each term's distance below it."""
    a, b = np.where(sign_a == 0, -inf, a), np.where(sign_b == 0, -inf, b)
    top = np.maximum(a, b)
    top = np.where(top > -inf, top, 0.0)
    return top, a - top, b - top


def sign_of_sum(sign_a: Any, a: Any, sign_b: Any, b: Any) -> Any:
    _, a, b = _exponents(sign_a, a, sign_b, b)
    sign_a, sign_b = np.sign(sign_a), np.sign(sign_b)
    return sign_a + sign_b + (sign_a * np.expm1(a) + sign_b * np.expm1(b))


def log_of_sum(sign_a: Any, a: Any, sign_b: Any, b: Any) -> Any:
    size = np.abs(sign_of_sum(sign_a, a, sign_b, b))
    least = np.where((sign_a == 0) & (sign_b == 0), 1.0, 1e-300)
    return _exponents(sign_a, a, sign_b, b)[0] + np.log(np.maximum(size, least))


def log_near_one(excess: Any, log: Any) -> Any:
    """`excess` is the better source where it is small, unless its own terms have cancelled."""
    return np.where((np.abs(excess) < 0.1) & (np.abs(excess - log) < 0.01), np.log1p(excess), log)


class _LogSize(ops.Function):
    def enclose(self, node: Node, x: Enclosure) -> Enclosure:
        return where(x.size == 0, 0.0, also(functions.log(abs(x)), may_vanish(node.args[0], x), 0.0))


_LOG_SIZE = _LogSize("log_size", log_size)
_SIGN_OF_SUM, LOG_OF_SUM, _LOG_NEAR_ONE = (
    ops.Function(function.__name__, function).enclosed_by(getattr(signed, function.__name__))
    for function in (sign_of_sum, log_of_sum, log_near_one)
)
_SIGNUM = ops.Function("sign", np.sign, -1, 1).enclosed_by(signed.sign)


def _operands(node: Node) -> Sequence[Node]:
    """The arguments whose sizes make up the node's own."""
    if node.op in (ops.SELECT, ops.PICK):
        return node.args[1:]
    return node.args if node.op in _SCALING else node.args[:1] if node.op is ops.POW else ()


def is_exponential(node: Node) -> bool:
    return node.continuous and (
        node.op is ops.EXP or (node.op is ops.POW and node.args[0].positive and node.args[1].continuous)
    )


def _is_moderate(node: Node) -> bool:
    return (
        node.lo > 1 / _MODERATE and node.hi < _MODERATE or node.lo > -_MODERATE and node.hi < -1 / _MODERATE
    )


class Magnitudes:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.plus, self.minus = graph.const(1), graph.const(-1)
        self._degrees: dict[Node, float] = {}
        self._steps: dict[Node, int] = {}
        self._magnitudes: dict[Node, Magnitude] = {}

    def degree(self, node: Node) -> float:
        """How many numbers of ordinary size the value is a product of. For an exponential, infinity."""
        return bottom_up(node, self._degrees, _operands, self._degree)

    def _degree(self, node: Node) -> float:
        parts = [self._degrees[part] for part in _operands(node)]
        steps = max((self._steps[part] for part in _operands(node)), default=0)
        self._steps[node] = steps + self._is_step(node)
        if self._steps[node] > 1:  # a running value, which is computed in steps on axes of its own
            return 1
        if _is_moderate(node) or (node.is_const and not node.value):
            return 0 if node.is_const else 1
        if node.op in _EXPONENTIALS or (node.is_const and not 1 / _EXTREME < abs(node.value) < _EXTREME):
            return inf
        if node.op is ops.POW:
            exponent = node.args[1]
            return max(parts[0], 1) * scalars.to_float(max(-exponent.lo, exponent.hi))
        if node.op in (ops.MUL, ops.DIV):
            return sum(parts)
        return max(parts, default=1)

    def _is_step(self, node: Node) -> bool:
        """Whether a fresh draw scales a steep sum, as in `(s - 5) * exp(normal(0, 0.1))`."""
        if node.op is not ops.MUL:
            return False
        total, factor = sorted(node.args, key=lambda side: side.newest)
        is_steep = min(self._degrees[total], self._degrees[factor]) > PLAIN_DEGREE
        return total.op in (ops.ADD, ops.SUB) and total.newest < factor.newest and is_steep

    def of(self, node: Node) -> Magnitude:
        return bottom_up(node, self._magnitudes, self._opened, self._magnitude)

    def _opened(self, node: Node) -> Sequence[Node]:
        return _operands(node) if self.degree(node) > PLAIN_DEGREE else ()

    def value(self, magnitude: Magnitude) -> Node:
        sign, log = magnitude
        size = self.graph.op(ops.EXP, log)
        return self.graph.op(ops.MUL, self._unit(sign), size)

    def _magnitude(self, node: Node) -> Magnitude:
        op, zero = self.graph.op, self.graph.const(0)
        if node.op is ops.EXP:
            return Magnitude(self.plus, node.args[0])
        if node.op is ops.SIGMOID:
            return Magnitude(self.plus, op(ops.NEG, op(ops.LOGSUM, zero, op(ops.NEG, node.args[0]))))
        if is_exponential(node):
            return Magnitude(self.plus, op(ops.MUL, node.args[1], self.of(node.args[0]).log))
        if node.op is ops.EXPM1 and self.degree(node) > PLAIN_DEGREE:
            found: Magnitude | None = self.sum(
                Magnitude(self.plus, node.args[0]), Magnitude(self.minus, zero)
            )
        else:
            parts = [self._magnitudes[part] for part in self._opened(node)]
            found = self._combined(node, parts) if parts else None
        sign, log = found or Magnitude(node, self._plain_log(node))
        if excess := self.excess_over_one(node):
            log = self.graph.op(_LOG_NEAR_ONE, excess, log)
        if node.positive or (node.hi <= 0 and nonzero(node)):
            sign = self.plus if node.positive else self.minus
        elif sign.is_const:  # equal signs must be one node
            sign = self.graph.const(int(sign.value > 0) - int(sign.value < 0))
        return Magnitude(sign, log)

    def _plain_log(self, node: Node) -> Node:
        op = self.graph.op
        if node.is_const:
            return self.graph.const(scalars.log(abs(node.value)))
        if node.positive:
            return self.near_one(node) or op(ops.LOG, node)
        return self.graph.op(_LOG_SIZE, node)

    def near_one(self, node: Node) -> Node | None:
        """The log of a positive `1 + x` or `1 - x`, which keeps an x that the sum would round away."""
        if node.op not in (ops.ADD, ops.SUB) or not node.continuous:
            return None
        one, x = node.args if node.op is ops.SUB or node.args[0].is_const else node.args[::-1]
        if not one.is_const or one.value != 1:
            return None
        return self.graph.op(ops.LOG1P, x if node.op is ops.ADD else self.graph.op(ops.NEG, x))

    def excess_over_one(self, node: Node) -> Node | None:
        """x - 1, for a sum such as `a^h + b^h - 1`, which is 1 where all its exponents are 0."""
        if node.op not in (ops.ADD, ops.SUB) or not node.continuous:
            return None
        op, total, excess, constants = self.graph.op, 0, self.graph.const(0), 0
        pending = [(node, 1)]
        for _ in range(_MOST_NEAR_ONE):
            part, sign = pending.pop()
            if part.op in (ops.ADD, ops.SUB):
                pending += [(part.args[0], sign), (part.args[1], sign if part.op is ops.ADD else -sign)]
            elif part.is_const:
                total, constants = total + sign * part.value, constants + 1
            elif is_exponential(part):
                total += sign
                excess = op(ops.ADD if sign > 0 else ops.SUB, excess, op(ops.EXPM1, self.of(part).log))
            else:
                return None
            if not pending:
                return excess if total == 1 and constants else None
        return None

    def _combined(self, node: Node, parts: list[Magnitude]) -> Magnitude | None:
        op, a, b = self.graph.op, parts[0], parts[-1]
        match node.op:
            case ops.WIDEN:
                return a
            case ops.NEG:
                return self.negated(a)
            case ops.ABS:
                return Magnitude(op(ops.ABS, a.sign), a.log)
            case ops.ADD:
                return self.sum(a, b)
            case ops.SUB:
                return self.sum(a, self.negated(b))
            case ops.MUL:
                return self.product(a, b)
            case ops.DIV:
                return self.quotient(a, b)
            case ops.SQRT:
                return Magnitude(op(ops.SQRT, self._unit(a.sign)), op(ops.DIV, a.log, self.graph.const(2)))
            case ops.POW:
                sign = a.sign if a.sign is self.plus else op(ops.POW, self._unit(a.sign), node.args[1])
                return Magnitude(sign, op(ops.MUL, node.args[1], a.log))
            case ops.MIN | ops.MAX if a.sign is b.sign is self.plus:
                return Magnitude(self.plus, op(node.op, a.log, b.log))
            case ops.SELECT | ops.PICK:
                return Magnitude(*(op(node.op, node.args[0], *column) for column in zip(*parts, strict=True)))
        return None

    def negated(self, a: Magnitude) -> Magnitude:
        return Magnitude(self.graph.op(ops.NEG, a.sign), a.log)

    def product(self, a: Magnitude, b: Magnitude) -> Magnitude:
        return Magnitude(self._joint_sign(a.sign, b.sign), self.graph.op(ops.ADD, a.log, b.log))

    def quotient(self, a: Magnitude, b: Magnitude) -> Magnitude:
        return Magnitude(self._joint_sign(a.sign, b.sign), self.graph.op(ops.SUB, a.log, b.log))

    def _unit(self, sign: Node) -> Node:
        return self.graph.op(_SIGNUM, sign)

    def _joint_sign(self, a: Node, b: Node) -> Node:
        # Only one keeps its size, or a long product of signs would leave the floats too.
        return self.graph.op(ops.MUL, a, b if a.is_const or b.is_const else self._unit(b))

    def sum(self, a: Magnitude, b: Magnitude) -> Magnitude:
        graph, op = self.graph, self.graph.op
        if a.sign.is_const and b.sign.is_const:
            if not (a.sign.value and b.sign.value):
                return a if a.sign.value else b
            if a.sign is b.sign:
                return Magnitude(a.sign, op(ops.LOGSUM, a.log, b.log))
            sign = op(ops.SUB, a.log, b.log) if a.sign is self.plus else op(ops.SUB, b.log, a.log)
        else:
            sign = graph.op(_SIGN_OF_SUM, *a, *b)
        return Magnitude(sign, graph.op(LOG_OF_SUM, *a, *b))
