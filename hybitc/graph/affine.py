"""Reads a short expression as a constant plus a weighted sum of other nodes."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node

_MOST_OPENED = 6  # a longer sum is a running total, whose partial sums other nodes may share
_LINEAR = {"add": (1, 1), "sub": (1, -1), "neg": (-1,), "widen": (1,)}


class Linear(NamedTuple):
    terms: dict[Node, Fraction]
    constant: Fraction


def linear(*parts: tuple[Node, Fraction | int], discrete: bool = False, sums: int = _MOST_OPENED) -> Linear:
    """The sum of the parts. Unless `discrete`, only smooth nodes are opened."""
    return _open(parts, discrete, sums) or _open(parts, discrete, 0) or Linear({}, Fraction())


def build(graph: Graph, terms: dict[Node, Fraction]) -> Node:
    total = graph.const(0)
    for node in sorted(terms, key=lambda node: node.id):
        term = graph.op("mul", graph.const(abs(terms[node])), node)
        total = graph.op("add" if terms[node] > 0 else "sub", total, term)
    return total


def _number(node: Node) -> Fraction | None:
    if node.op != "const" or scalars.infinite(node.payload):
        return None
    return Fraction(scalars.exact(node.payload))


def _open(parts: tuple[tuple[Node, Fraction | int], ...], discrete: bool, sums: int) -> Linear | None:
    terms: dict[Node, Fraction] = {}
    constant = Fraction()
    pending = [(node, Fraction(weight)) for node, weight in parts]
    opened = 0
    while pending:
        node, weight = pending.pop()
        if (number := _number(node)) is not None:
            constant += weight * number
            continue
        slopes = slopes_of(node) if node.smooth or discrete else ()
        inner = [(part, slope) for part, slope in zip(node.args, slopes, strict=False) if slope]
        is_sum = sum(part.op != "const" for part, _ in inner) > 1
        if inner and (sums or not is_sum):
            opened += is_sum
            if opened > sums:
                return None
            pending += [(part, weight * factor) for part, factor in inner]
        else:
            terms[node] = terms.get(node, Fraction()) + weight
    return Linear({node: weight for node, weight in terms.items() if weight}, constant)


def slopes_of(node: Node) -> tuple[Fraction | int, ...]:
    """The coefficient of each argument if the operation is linear, and otherwise nothing."""
    if node.op in ("mul", "div"):
        a, b = map(_number, node.args)
        if b:
            return (b if node.op == "mul" else 1 / b, 0)
        if a and node.op == "mul":
            return (0, a)
    return _LINEAR.get(node.op, ())
