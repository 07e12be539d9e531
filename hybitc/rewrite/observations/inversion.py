"""Solving `expression = value` for one continuous draw."""

from __future__ import annotations

from typing import NamedTuple

from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import dependents

_MOST_ROOTS = 8


class Root(NamedTuple):
    """One solution. It exists where `exists` holds, and `side` tells it from the others."""

    value: Node
    log_jacobian: Node  # log |d draw / d expression|
    exists: Node
    side: Node


class Solution(NamedTuple):
    roots: list[Root]
    multipliers: list[Node]  # the roots assume that none of these is 0


class _Inverter:
    """Peels one operation at a time off the path from the expression down to the draw."""

    def __init__(self, graph: Graph, draw: Node, path: list[Node]) -> None:
        self.graph = graph
        self.draw = draw
        self.path = path
        self.varying = set(path)
        self.multipliers: list[Node] = []
        self.zero, self.one = graph.const(0), graph.const(1)

    def solve(self, node: Node, value: Node) -> Solution | None:
        op, true = self.graph.op, self.graph.true
        roots = [Root(value, self.zero, true, true)]
        while node is not self.draw:
            inner = [argument for argument in node.args if argument in self.varying]
            single = len(inner) == 1 or (node.op == "mul" and inner[0] is inner[1])
            peeled = []
            for root in roots:
                steps = self._peel(node, inner[0], root.value) if single else self._affine(node, root.value)
                if not steps:
                    return None
                peeled += [
                    Root(
                        step.value,
                        op("add", root.log_jacobian, step.log_jacobian),
                        op("and", root.exists, step.exists),
                        op("and", root.side, step.side),
                    )
                    for step in steps
                ]
            if len(peeled) > _MOST_ROOTS:
                return None
            node, roots = inner[0] if single else self.draw, peeled
        return Solution(roots, self.multipliers)

    def _root(self, value: Node, slope: Node, exists: Node | None = None) -> list[Root]:
        op, true = self.graph.op, self.graph.true
        return [Root(value, op("log", op("abs", slope)), exists or true, true)]

    def _nonzero(self, multiplier: Node) -> Node:
        if not (multiplier.atomless or multiplier.positive or multiplier.hi < 0):
            self.multipliers.append(multiplier)
        return multiplier

    def _peel(self, node: Node, inner: Node, value: Node) -> list[Root]:
        op, one = self.graph.op, self.one
        first = node.args[0] is inner
        other = node.args[-1 if first else 0]
        match node.op:
            case "widen":
                return self._root(value, one)
            case "neg":
                return self._root(op("neg", value), one)
            case "add":
                return self._root(op("sub", value, other), one)
            case "sub":
                return self._root(op("add", value, other) if first else op("sub", other, value), one)
            case "mul" if other is inner:
                return self._power(inner, self.graph.const(2), value)
            case "mul":
                return self._root(op("div", value, self._nonzero(other)), op("div", one, other))
            case "div" if first:
                return self._root(op("mul", value, other), other)
            case "div":
                root = op("div", self._nonzero(other), value)
                return self._root(root, op("div", root, value), op("lt", self.zero, op("abs", value)))
            case "pow" if first:
                return self._power(inner, other, value)
            case "pow" if other.op == "const" and 0 < other.payload != 1:
                rate = op("log", other)
                slope = op("div", one, op("mul", value, rate))
                return self._root(op("div", op("log", value), rate), slope, op("lt", self.zero, value))
            case "abs" if not value.smooth and value.lo <= 0 <= value.hi:
                return self._fold(inner, value)
            case "exp":
                return self._root(op("log", value), op("div", one, value), op("lt", self.zero, value))
            case "log":
                return [Root(op("exp", value), value, self.graph.true, self.graph.true)]
            case "sqrt":
                return self._root(
                    op("mul", value, value), op("add", value, value), op("lt", self.zero, value)
                )
            case "sigmoid":
                rest = op("sub", one, value)
                inside = op("and", op("lt", self.zero, value), op("lt", value, one))
                return self._root(
                    op("log", op("div", value, rest)), op("div", one, op("mul", value, rest)), inside
                )
        return []

    def _fold(self, inner: Node, value: Node) -> list[Root]:
        """At 0 the two roots meet, and the one that is left carries the density of both."""
        op, zero = self.graph.op, self.zero
        doubled = op("select", op("eq", value, zero), op("log", self.graph.const(2)), zero)
        negative = op("lt", inner, zero)
        above = Root(value, doubled, op("le", zero, value), op("not", negative))
        if value.hi <= 0:
            return [above._replace(side=self.graph.true)]
        return [above, Root(op("neg", value), zero, op("lt", zero, value), negative)]

    def _power(self, base: Node, exponent: Node, value: Node) -> list[Root]:
        op = self.graph.op
        whole = exponent.op == "const" and scalars.whole(exponent.payload)
        if not (whole or base.lo >= 0) or not (whole or exponent.positive or exponent.hi < 0):
            return []
        size = op("pow", op("abs", value), op("div", self.one, exponent))
        slope = op("div", size, op("mul", exponent, value))
        (above,) = self._root(size, slope, op("lt", self.zero, value))
        if base.lo >= 0:
            return [above]
        negative = op("lt", base, self.zero)
        exists = op("lt", value, self.zero) if exponent.payload % 2 else above.exists
        below = Root(op("neg", size), above.log_jacobian, exists, negative)
        return [above._replace(side=op("not", negative)), below]

    def _affine(self, node: Node, value: Node) -> list[Root]:
        """A draw that occurs several times can be solved for if the expression is slope * draw + offset."""
        op = self.graph.op
        forms = {self.draw: (self.one, self.zero)}
        for step in self.path[1 : self.path.index(node) + 1]:
            (a, b), (c, d) = (forms.get(arg, (self.zero, arg)) for arg in (step.args[0], step.args[-1]))
            if step.op in ("add", "sub"):
                forms[step] = op(step.op, a, c), op(step.op, b, d)
            elif step.op in ("neg", "widen"):
                forms[step] = op(step.op, a), op(step.op, b)
            elif step.op in ("mul", "div") and step.args[1] not in self.varying:
                forms[step] = op(step.op, a, d), op(step.op, b, d)
            elif step.op == "mul" and step.args[0] not in self.varying:
                forms[step] = op("mul", b, c), op("mul", b, d)
            else:
                return []
        slope, offset = forms[node]
        return self._root(
            op("div", op("sub", value, offset), self._nonzero(slope)), op("div", self.one, slope)
        )


def invert(graph: Graph, expression: Node, value: Node, draw: Node) -> Solution | None:
    """The values of `draw` at which `expression` equals `value`, which does not depend on it."""
    return _Inverter(graph, draw, dependents([expression], [draw])).solve(expression, value)
