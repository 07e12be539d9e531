"""Merges the weights of a data loop, which differ only in their constants, into one weight over rows."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors, bottom_up
from hybitc.rewrite.weighted import Weighted

_FEWEST_ROWS = 3
_WIDEST = 1 << 12  # a wider int belongs in circuits, which have no rows


def batch_rows(model: Weighted, decisions: bool = False) -> None:
    """Only where `decisions` need no words of their own, as on a net, may they differ by row."""
    if len(model.factors) < 2:
        return
    shapes = _shapes(model, decisions)
    groups: dict[tuple[int, int], list[Factor]] = defaultdict(list)
    for factor in model.factors:
        groups[shapes[factor.guard], shapes[factor.log_weight]].append(factor)
    graph = model.graph
    model.factors = []
    for group in groups.values():
        span = group[0].span
        counts = Counter((factor.guard, factor.log_weight) for factor in group)
        if len(counts) < _FEWEST_ROWS:
            model.factors += [
                Factor(guard, graph.op(ops.MUL, graph.const(count), weight), span)
                for (guard, weight), count in counts.items()
            ]
            continue
        merger = _Merger(model, shapes, list(counts.values()))
        guards, weights = zip(*counts, strict=True)
        guard, weight = merger.merge(guards), merger.merge(weights)
        if not (guard.rows or weight.rows):
            weight = graph.op(ops.MUL, graph.const(counts.total()), weight)
        model.factors.append(Factor(guard, weight, span))


def _shapes(model: Weighted, decisions: bool) -> dict[Node, int]:
    """A number for each node, equal where the expressions are the same but for their constants."""
    shapes: dict[Node, int] = {}
    known: dict[Any, int] = {}
    nodes = ancestors(root for factor in model.factors for root in factor[:2])
    for node in nodes:
        key: Any = node
        if node.is_const:
            key = "number" if node.type in ("int", "real") else node.type
        elif not (node.rows or node.is_draw or (needs_word(node) and not decisions)):
            parts = [shapes[argument] for argument in node.args]
            kind = id(node.op.array) if isinstance(node.op, ops.Table) else node.op
            key = (kind, node.type, *(sorted(parts) if node.op.commutative else parts))
        shapes[node] = known.setdefault(key, len(known))
    return shapes


def needs_word(node: Node) -> bool:
    """Whether a grid may give the node a word of its own, which cannot differ by row."""
    if node.op in ops.DECISIONS:
        return any(a.continuous or (not a.is_const and _WIDEST < a.hi - a.lo < np.inf) for a in node.args)
    return False


class _Merger:
    def __init__(self, model: Weighted, shapes: dict[Node, int], counts: list[int]) -> None:
        self.graph = graph = model.graph
        self.shapes = shapes
        self.row = graph.row(np.array(counts, dtype=np.float64))
        self.merged: dict[tuple[Node, ...], Node] = {}

    def merge(self, nodes: tuple[Node, ...]) -> Node:
        return bottom_up(nodes, self.merged, self._parts, self._merge)

    def _parts(self, nodes: tuple[Node, ...]) -> list[tuple[Node, ...]]:
        return (
            [] if nodes.count(nodes[0]) == len(nodes) else [*zip(*map(self._arguments, nodes), strict=True)]
        )

    def _merge(self, nodes: tuple[Node, ...]) -> Node:
        if nodes.count(nodes[0]) == len(nodes):
            return nodes[0]
        if nodes[0].is_const:
            return self.graph.column(nodes, self.row)
        return self.graph.rebuild(nodes[0], [self.merged[part] for part in self._parts(nodes)])

    def _arguments(self, node: Node) -> tuple[Node, ...]:
        if node.op.commutative and self.shapes[node.args[0]] > self.shapes[node.args[1]]:
            return node.args[::-1]
        return node.args
