"""Solving `expression = value` for one continuous draw."""

from __future__ import annotations

from typing import NamedTuple

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import Symbol, affine
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.outward import nonzero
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
        self.varying = set(path)
        self.multipliers: list[Node] = []
        self.zero, self.one = graph.const(0), graph.const(1)

    def solve(self, node: Node, value: Node) -> Solution | None:
        op, true = self.graph.op, self.graph.true
        roots = [Root(value, self.zero, true, true)]
        while node is not self.draw:
            inner = [argument for argument in node.args if argument in self.varying]
            single = len(inner) == 1 or (node.op is ops.MUL and inner[0] is inner[1])
            peeled = []
            for root in roots:
                steps = self._peel(node, inner[0], root.value) if single else self._affine(node, root.value)
                if not steps:
                    return None
                peeled += [
                    Root(
                        step.value,
                        op(ops.ADD, root.log_jacobian, step.log_jacobian),
                        op(ops.AND, root.exists, step.exists),
                        op(ops.AND, root.side, step.side),
                    )
                    for step in steps
                ]
            if len(peeled) > _MOST_ROOTS:
                return None
            node, roots = inner[0] if single else self.draw, peeled
        return Solution(roots, self.multipliers)

    def _root(self, value: Node, slope: Node, exists: Node | None = None) -> list[Root]:
        op, true = self.graph.op, self.graph.true
        return [Root(value, op(ops.LOG, op(ops.ABS, slope)), exists or true, true)]

    def _nonzero(self, multiplier: Node) -> Node:
        if not nonzero(multiplier):
            self.multipliers.append(multiplier)
        return multiplier

    def _peel(self, node: Node, inner: Node, value: Node) -> list[Root]:
        op, one = self.graph.op, self.one
        first = node.args[0] is inner
        other = node.args[-1 if first else 0]
        match node.op:
            case ops.WIDEN:
                return self._root(value, one)
            case ops.NEG:
                return self._root(op(ops.NEG, value), one)
            case ops.ADD:
                return self._root(op(ops.SUB, value, other), one)
            case ops.SUB:
                return self._root(op(ops.ADD, value, other) if first else op(ops.SUB, other, value), one)
            case ops.MUL if other is inner:
                return self._power(inner, self.graph.const(2), value)
            case ops.MUL:
                return self._root(op(ops.DIV, value, self._nonzero(other)), op(ops.DIV, one, other))
            case ops.DIV if first:
                return self._root(op(ops.MUL, value, other), other)
            case ops.DIV:
                root = op(ops.DIV, self._nonzero(other), value)
                return self._root(root, op(ops.DIV, root, value), op(ops.LT, self.zero, op(ops.ABS, value)))
            case ops.POW if first:
                return self._power(inner, other, value)
            case ops.POW if other.is_const and 0 < other.value != 1:
                rate = op(ops.LOG, other)
                slope = op(ops.DIV, one, op(ops.MUL, value, rate))
                return self._root(op(ops.DIV, op(ops.LOG, value), rate), slope, op(ops.LT, self.zero, value))
            case ops.ABS if not value.continuous and value.lo <= 0 <= value.hi:
                return self._fold(inner, value)
            case ops.EXP:
                return self._root(op(ops.LOG, value), op(ops.DIV, one, value), op(ops.LT, self.zero, value))
            case ops.LOG:
                return [Root(op(ops.EXP, value), value, self.graph.true, self.graph.true)]
            case ops.SQRT:
                return self._root(
                    op(ops.MUL, value, value), op(ops.ADD, value, value), op(ops.LT, self.zero, value)
                )
            case ops.SIGMOID:
                rest = op(ops.SUB, one, value)
                inside = op(ops.AND, op(ops.LT, self.zero, value), op(ops.LT, value, one))
                return self._root(
                    op(ops.LOG, op(ops.DIV, value, rest)), op(ops.DIV, one, op(ops.MUL, value, rest)), inside
                )
        return []

    def _fold(self, inner: Node, value: Node) -> list[Root]:
        """At 0 the two roots meet, and the one that is left carries the density of both."""
        op, zero = self.graph.op, self.zero
        doubled = op(ops.SELECT, op(ops.EQ, value, zero), op(ops.LOG, self.graph.const(2)), zero)
        negative = op(ops.LT, inner, zero)
        above = Root(value, doubled, op(ops.LE, zero, value), op(ops.NOT, negative))
        if value.hi <= 0:
            return [above._replace(side=self.graph.true)]
        return [above, Root(op(ops.NEG, value), zero, op(ops.LT, zero, value), negative)]

    def _power(self, base: Node, exponent: Node, value: Node) -> list[Root]:
        op = self.graph.op
        whole = exponent.is_const and scalars.whole(exponent.value)
        if not (whole or base.lo >= 0) or not (whole or exponent.positive or exponent.hi < 0):
            return []
        size = op(ops.POW, op(ops.ABS, value), op(ops.DIV, self.one, exponent))
        slope = op(ops.DIV, size, op(ops.MUL, exponent, value))
        (above,) = self._root(size, slope, op(ops.LT, self.zero, value))
        if base.lo >= 0:
            return [above]
        negative = op(ops.LT, base, self.zero)
        exists = op(ops.LT, value, self.zero) if exponent.value % 2 else above.exists
        below = Root(op(ops.NEG, size), above.log_jacobian, exists, negative)
        return [above._replace(side=op(ops.NOT, negative)), below]

    def _affine(self, node: Node, value: Node) -> list[Root]:
        """A draw that occurs several times can be solved for if the expression is slope * draw + offset."""
        op = self.graph.op
        terms, constant = affine(
            [(node, Symbol(self.graph, 1))],
            lambda part: None if part in self.varying else Symbol(self.graph, part),
            lambda *_: True,
        )
        if list(terms) != [self.draw]:
            return []
        slope, offset = terms[self.draw].node, (Symbol(self.graph, 0) + constant).node
        return self._root(
            op(ops.DIV, op(ops.SUB, value, offset), self._nonzero(slope)), op(ops.DIV, self.one, slope)
        )


def invert(graph: Graph, expression: Node, value: Node, draw: Node) -> Solution | None:
    """The values of `draw` at which `expression` equals `value`, which does not depend on it."""
    return _Inverter(graph, draw, dependents([expression], [draw])).solve(expression, value)
