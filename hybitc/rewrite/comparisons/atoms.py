"""Separates the point masses of a continuous value, so that they are decided in exact arithmetic.

A blasted word takes every value for a cell, and floats take 0.1 + 0.2 for more than 0.3.
"""

from __future__ import annotations

from typing import NamedTuple

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.cases import Case
from hybitc.graph.nodes import Node
from hybitc.graph.walk import bottom_up
from hybitc.rewrite.comparisons.thresholds import threshold
from hybitc.rewrite.weighted import Asked, Weighted

_FINEST_EXACT = 1 << 20  # floats add and multiply the multiples of one over this without rounding


class _Atom(NamedTuple):
    """A node is at a point mass `where`, and then equals the discrete `value`, which floats may `round`."""

    where: Node
    value: Node
    rounds: bool


def separate_atoms(model: Weighted, blasted: bool) -> None:
    """Unless some draw is `blasted`, only the point masses that floats could misplace are separated."""
    graph, op = model.graph, model.graph.op
    atoms = _Atoms(graph)

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if not (threshold(node) or (node.op is ops.FLOOR and args[0].continuous)):
            return None
        where, value, rounds = atoms.of(args[0])
        if where is graph.false or not (blasted or rounds):
            return None
        return op(ops.SELECT, where, op(node.op, value, *args[1:]), op(node.op, *args))

    def parts_of(part: Case) -> list[Case]:
        where, value, _ = atoms.of(part.nodes[0])
        if not part.nodes[0].continuous or where is graph.false:
            return [part]
        return [
            Case(op(ops.AND, part.guard, where), (value,)),
            Case(op(ops.AND, part.guard, op(ops.NOT, where)), part.nodes),
        ]

    model.transform(model.nodes(), rewrite)
    if blasted:
        model.asked = [
            Asked(query, parts if query.joint else tuple(new for part in parts for new in parts_of(part)))
            for query, parts in model.asked
        ]


class _Atoms:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.zero = graph.const(0)
        self.known: dict[Node, _Atom] = {}

    def of(self, root: Node) -> _Atom:
        return bottom_up(
            root, self.known, lambda n: n.args if n.continuous and not n.atomless else (), self._atom
        )

    def _atom(self, node: Node) -> _Atom:
        if not node.continuous:
            return _Atom(self.graph.true, node, _may_round(node))
        if node.atomless:
            return _Atom(self.graph.false, self.zero, False)
        return self._combined(node, [self.known[argument] for argument in node.args])

    def _combined(self, node: Node, args: list[_Atom]) -> _Atom:
        graph, op = self.graph, self.graph.op
        if node.op in (ops.SELECT, ops.PICK):
            where = op(node.op, node.args[0], *(option.where for option in args[1:]))
        else:
            where = graph.fold(ops.AND, (argument.where for argument in args))
            for factor in args if node.op is ops.MUL else args[:1] if node.op is ops.DIV else ():
                where = op(ops.OR, where, op(ops.AND, factor.where, op(ops.EQ, factor.value, self.zero)))
        if where is graph.false:
            return _Atom(where, self.zero, False)
        value = graph.rebuild(node, [argument.value for argument in args])
        rounds = node.op is ops.DIV or any(argument.rounds for argument in args)
        return _Atom(where, value, _may_round(value) and rounds)


def _may_round(node: Node) -> bool:
    if node.is_const and not scalars.infinite(node.value):
        return bool(scalars.exact(node.value) * _FINEST_EXACT % 1)
    return node.type == "real" and not node.is_const
