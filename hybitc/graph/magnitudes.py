"""A value as a sign and the log of its size, which floats hold long after the value itself has left them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hybitc.graph import scalars
from hybitc.graph.bounds import nonzero
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Applied, Node
from hybitc.graph.walk import bottom_up

PLAIN_DEGREE = 4  # up to this, a value is computed as it is written

_MODERATE = 1e30
_MOST_NEAR_ONE = 16  # nodes
_EXTREME = 1e250
_EXPONENTIALS = frozenset({"exp", "expm1", "sigmoid"})
_SCALING = frozenset({"add", "sub", "mul", "div", "neg", "abs", "sqrt", "widen", "min", "max"})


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


_LOG_SIZE, _SIGN_OF_SUM, LOG_OF_SUM, _LOG_NEAR_ONE = (
    Applied(sys.modules[__name__], function.__name__)
    for function in (log_size, sign_of_sum, log_of_sum, log_near_one)
)
_SIGNUM = Applied(np, "sign", -1, 1)


def _operands(node: Node) -> Sequence[Node]:
    """The arguments whose sizes make up the node's own."""
    if node.op in ("select", "pick"):
        return node.args[1:]
    return node.args if node.op in _SCALING else node.args[:1] if node.op == "pow" else ()


def is_exponential(node: Node) -> bool:
    return node.smooth and (
        node.op == "exp" or (node.op == "pow" and node.args[0].positive and node.args[1].smooth)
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
        if _is_moderate(node) or (node.op == "const" and not node.payload):
            return 0 if node.op == "const" else 1
        if node.op in _EXPONENTIALS or (
            node.op == "const" and not 1 / _EXTREME < abs(node.payload) < _EXTREME
        ):
            return inf
        if node.op == "pow":
            exponent = node.args[1]
            return max(parts[0], 1) * scalars.to_float(max(-exponent.lo, exponent.hi))
        if node.op in ("mul", "div"):
            return sum(parts)
        return max(parts, default=1)

    def _is_step(self, node: Node) -> bool:
        """Whether a fresh draw scales a steep sum, as in `(s - 5) * exp(normal(0, 0.1))`."""
        if node.op != "mul":
            return False
        total, factor = sorted(node.args, key=lambda side: side.newest)
        is_steep = min(self._degrees[total], self._degrees[factor]) > PLAIN_DEGREE
        return total.op in ("add", "sub") and total.newest < factor.newest and is_steep

    def of(self, node: Node) -> Magnitude:
        return bottom_up(node, self._magnitudes, self._opened, self._magnitude)

    def _opened(self, node: Node) -> Sequence[Node]:
        return _operands(node) if self.degree(node) > PLAIN_DEGREE else ()

    def value(self, magnitude: Magnitude) -> Node:
        sign, log = magnitude
        size = self.graph.op("exp", log)
        return self.graph.op("mul", self._unit(sign), size)

    def _magnitude(self, node: Node) -> Magnitude:
        op, zero = self.graph.op, self.graph.const(0)
        if node.op == "exp":
            return Magnitude(self.plus, node.args[0])
        if node.op == "sigmoid":
            return Magnitude(self.plus, op("neg", op("logsum", zero, op("neg", node.args[0]))))
        if is_exponential(node):
            return Magnitude(self.plus, op("mul", node.args[1], self.of(node.args[0]).log))
        if node.op == "expm1" and self.degree(node) > PLAIN_DEGREE:
            found: Magnitude | None = self.sum(
                Magnitude(self.plus, node.args[0]), Magnitude(self.minus, zero)
            )
        else:
            parts = [self._magnitudes[part] for part in self._opened(node)]
            found = self._combined(node, parts) if parts else None
        sign, log = found or Magnitude(node, self._plain_log(node))
        if excess := self.excess_over_one(node):
            log = self.graph.apply(_LOG_NEAR_ONE, excess, log)
        if node.positive or (node.hi <= 0 and nonzero(node)):
            sign = self.plus if node.positive else self.minus
        elif sign.op == "const":  # equal signs must be one node
            sign = self.graph.const(int(sign.payload > 0) - int(sign.payload < 0))
        return Magnitude(sign, log)

    def _plain_log(self, node: Node) -> Node:
        op = self.graph.op
        if node.op == "const":
            return self.graph.const(scalars.log(abs(node.payload)))
        if node.positive:
            return self.near_one(node) or op("log", node)
        return self.graph.apply(_LOG_SIZE, node)

    def near_one(self, node: Node) -> Node | None:
        """The log of a positive `1 + x` or `1 - x`, which keeps an x that the sum would round away."""
        if node.op not in ("add", "sub") or not node.smooth:
            return None
        one, x = node.args if node.op == "sub" or node.args[0].op == "const" else node.args[::-1]
        if one.op != "const" or one.payload != 1:
            return None
        return self.graph.op("log1p", x if node.op == "add" else self.graph.op("neg", x))

    def excess_over_one(self, node: Node) -> Node | None:
        """x - 1, for a sum such as `a^h + b^h - 1`, which is 1 where all its exponents are 0."""
        if node.op not in ("add", "sub") or not node.smooth:
            return None
        op, total, excess, constants = self.graph.op, 0, self.graph.const(0), 0
        pending = [(node, 1)]
        for _ in range(_MOST_NEAR_ONE):
            part, sign = pending.pop()
            if part.op in ("add", "sub"):
                pending += [(part.args[0], sign), (part.args[1], sign if part.op == "add" else -sign)]
            elif part.op == "const":
                total, constants = total + sign * part.payload, constants + 1
            elif is_exponential(part):
                total += sign
                excess = op("add" if sign > 0 else "sub", excess, op("expm1", self.of(part).log))
            else:
                return None
            if not pending:
                return excess if total == 1 and constants else None
        return None

    def _combined(self, node: Node, parts: list[Magnitude]) -> Magnitude | None:
        op, a, b = self.graph.op, parts[0], parts[-1]
        match node.op:
            case "widen":
                return a
            case "neg":
                return self.negated(a)
            case "abs":
                return Magnitude(op("abs", a.sign), a.log)
            case "add":
                return self.sum(a, b)
            case "sub":
                return self.sum(a, self.negated(b))
            case "mul":
                return self.product(a, b)
            case "div":
                return self.quotient(a, b)
            case "sqrt":
                return Magnitude(op("sqrt", self._unit(a.sign)), op("div", a.log, self.graph.const(2)))
            case "pow":
                sign = a.sign if a.sign is self.plus else op("pow", self._unit(a.sign), node.args[1])
                return Magnitude(sign, op("mul", node.args[1], a.log))
            case "min" | "max" if a.sign is b.sign is self.plus:
                return Magnitude(self.plus, op(node.op, a.log, b.log))
            case "select" | "pick":
                return Magnitude(*(op(node.op, node.args[0], *column) for column in zip(*parts, strict=True)))
        return None

    def negated(self, a: Magnitude) -> Magnitude:
        return Magnitude(self.graph.op("neg", a.sign), a.log)

    def product(self, a: Magnitude, b: Magnitude) -> Magnitude:
        return Magnitude(self._joint_sign(a.sign, b.sign), self.graph.op("add", a.log, b.log))

    def quotient(self, a: Magnitude, b: Magnitude) -> Magnitude:
        return Magnitude(self._joint_sign(a.sign, b.sign), self.graph.op("sub", a.log, b.log))

    def _unit(self, sign: Node) -> Node:
        return self.graph.apply(_SIGNUM, sign)

    def _joint_sign(self, a: Node, b: Node) -> Node:
        # Only one keeps its size, or a long product of signs would leave the floats too.
        return self.graph.op("mul", a, b if "const" in (a.op, b.op) else self._unit(b))

    def sum(self, a: Magnitude, b: Magnitude) -> Magnitude:
        graph, op = self.graph, self.graph.op
        if a.sign.op == b.sign.op == "const":
            if not (a.sign.payload and b.sign.payload):
                return a if a.sign.payload else b
            if a.sign is b.sign:
                return Magnitude(a.sign, op("logsum", a.log, b.log))
            sign = op("sub", a.log, b.log) if a.sign is self.plus else op("sub", b.log, a.log)
        else:
            sign = graph.apply(_SIGN_OF_SUM, *a, *b)
        return Magnitude(sign, graph.apply(LOG_OF_SUM, *a, *b))
