"""Collects a long sum of a few continuous values, which would otherwise be evaluated term by term."""

from __future__ import annotations

from fractions import Fraction

from hybitc.graph import operations as ops
from hybitc.graph.affine import Linear, build, linear, slopes_of
from hybitc.graph.nodes import Node
from hybitc.rewrite.weighted import Weighted

_SHORTEST = 32  # steps
_FEW_TERMS = 3


def collect_sums(model: Weighted, nodes: list[Node]) -> None:
    graph = model.graph
    depths: dict[Node, int] = {}
    for node in nodes:
        if node.continuous and node.op in (ops.ADD, ops.SUB):
            depths[node] = 1 + max(depths.get(argument, 0) for argument in node.args)
    if max(depths.values(), default=0) < _SHORTEST:
        return
    sums: dict[Node, Linear] = {}

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node not in depths or any(old in depths and old not in sums for old in node.args):
            return None
        terms: dict[Node, Fraction] = {}
        constant = Fraction()
        for old, new, sign in zip(node.args, args, slopes_of(node), strict=True):
            part = sums.get(old) or linear((new, 1), sums=0)
            constant += sign * part.constant
            for term, weight in part.terms.items():
                terms[term] = terms.get(term, Fraction()) + sign * weight
        if len(terms) > _FEW_TERMS:
            return None
        sums[node] = Linear({term: weight for term, weight in terms.items() if weight}, constant)
        if depths[node] < _SHORTEST:
            return None
        return graph.op(ops.ADD, build(graph, sums[node].terms), graph.const(constant))

    model.transform(nodes, rewrite)
