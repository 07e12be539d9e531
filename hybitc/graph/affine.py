"""The one affine analysis: reads an expression as a constant plus a weighted sum of other nodes."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node

_MOST_OPENED = 6  # a longer sum is a running total, whose partial sums other nodes may share


class Linear(NamedTuple):
    terms: dict[Node, Fraction]
    constant: Fraction


def affine(
    parts: Iterable[tuple[Node, Any]],
    coefficient: Callable[[Node], Any],
    opens: Callable[[Node, int], bool],
) -> tuple[dict[Node, Any], Any]:
    """The terms and the constant of a weighted sum of nodes, in any arithmetic of coefficients.

    `coefficient` gives a node's value in that arithmetic, or None. `opens` says whether to look inside a
    node that is linear in that many other nodes. Users come first, so a shared node is read only once.
    """
    weights: dict[Node, Any] = {}
    waiting: list[tuple[int, Node]] = []

    def add(node: Node, weight: Any) -> None:
        if node in weights:
            weights[node] = weights[node] + weight
        else:
            weights[node] = weight
            heapq.heappush(waiting, (-node.id, node))

    for part in parts:
        add(*part)
    terms: dict[Node, Any] = {}
    constant: Any = 0
    while waiting:
        _, node = heapq.heappop(waiting)
        weight = weights.pop(node)
        if (number := coefficient(node)) is not None:
            constant = constant + weight * number
            continue
        known = [coefficient(argument) for argument in node.args]
        slopes = node.op.slopes(*known)
        if slopes and opens(node, sum(number is None for number in known)):
            for argument, slope in zip(node.args, slopes, strict=True):
                if type(slope) is not int or slope:
                    add(argument, weight * slope)
        else:
            terms[node] = weight
    return terms, constant


def _number(node: Node) -> Fraction | None:
    return Fraction(scalars.exact(node.value)) if node.is_const and not scalars.infinite(node.value) else None


def linear(*parts: tuple[Node, Fraction | int], discrete: bool = False, sums: float = _MOST_OPENED) -> Linear:
    """With exact coefficients. Unless `discrete`, only continuous nodes are opened.

    If that would open more than `sums` additions of two unknowns, none of them is.
    """
    opened = 0

    def opens(node: Node, unknowns: int) -> bool:
        nonlocal opened
        if not (node.continuous or discrete):
            return False
        opened += unknowns > 1
        return unknowns < 2 or opened <= sums

    terms, constant = affine(((node, Fraction(weight)) for node, weight in parts), _number, opens)
    if 0 < sums < opened:
        return linear(*parts, discrete=discrete, sums=0)
    return Linear({node: weight for node, weight in terms.items() if weight}, Fraction(constant))


def slopes_of(node: Node) -> tuple[Fraction | int, ...]:
    """The coefficient of each argument if the operation is linear, and otherwise nothing."""
    if node.op in (ops.MUL, ops.DIV):
        return node.op.slopes(*map(_number, node.args))
    return node.op.slopes(*[None] * len(node.args))


def build(graph: Graph, terms: dict[Node, Fraction]) -> Node:
    total = graph.const(0)
    for node in sorted(terms, key=lambda node: node.id):
        term = graph.op(ops.MUL, graph.const(abs(terms[node])), node)
        total = graph.op(ops.ADD if terms[node] > 0 else ops.SUB, total, term)
    return total


class Symbol:
    """A node as a coefficient, for an expression that is affine in one draw with random slopes."""

    def __init__(self, graph: Graph, node: Node | int) -> None:
        self.graph = graph
        self.node = node if isinstance(node, Node) else graph.const(node)

    def _node_of(self, other: Symbol | int) -> Node:
        return other.node if isinstance(other, Symbol) else self.graph.const(other)

    def __add__(self, other: Symbol | int) -> Symbol:
        return Symbol(self.graph, self.graph.op(ops.ADD, self.node, self._node_of(other)))

    __radd__ = __add__

    def __mul__(self, other: Symbol | int) -> Symbol:
        return Symbol(self.graph, self.graph.op(ops.MUL, self.node, self._node_of(other)))

    def __rtruediv__(self, other: int) -> Symbol:
        return Symbol(self.graph, self.graph.op(ops.DIV, self._node_of(other), self.node))
