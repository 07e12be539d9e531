"""Merges the weights of a data loop, which differ only in their constants, into one weight over rows."""

from __future__ import annotations

from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from hybitc.diagnostics.errors import Span
from hybitc.graph import operations as ops
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.graph.substitution import dependents
from hybitc.graph.walk import ancestors
from hybitc.rewrite.weighted import Weighted

_FEWEST_ROWS = 3
_DEEPEST = 40
_WIDEST = 1 << 12  # a wider int belongs in circuits, which have no rows


def batch_rows(model: Weighted) -> None:
    if len(model.factors) < 2:
        return
    shapes = _shapes(model)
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
        merger = _Merger(model, shapes, list(counts.values()), span)
        guards, weights = zip(*counts, strict=True)
        guard, weight = merger.merge(guards), merger.merge(weights)
        if not dependents([guard, weight], [merger.row]):
            weight = graph.op(ops.MUL, graph.const(counts.total()), weight)
        model.factors.append(Factor(guard, weight, span))


def _shapes(model: Weighted) -> dict[Node, int]:
    """A number for each node, equal where the expressions are the same but for their constants."""
    shapes: dict[Node, int] = {}
    depths: dict[Node, int] = {}
    known: dict[Any, int] = {}
    nodes = ancestors(root for factor in model.factors for root in factor[:2])
    for node in nodes:
        key: Any = node
        depth = 0
        if node.is_const:
            key = "number" if node.type in ("int", "real") else node.type
        elif not (node.rows or _stands_alone(node)):
            depth = 1 + max([depths[argument] for argument in node.args])
            parts = [shapes[argument] for argument in node.args]
            if node.op.commutative:
                parts.sort()
            if depth < _DEEPEST:
                key = (id(node.op.array) if isinstance(node.op, ops.Table) else node.op, node.type, *parts)
        depths[node] = depth
        shapes[node] = known.setdefault(key, len(known))
    return shapes


def _stands_alone(node: Node) -> bool:
    """Whether the node may need a word of its own, which cannot differ by row."""
    if node.is_draw:
        return True
    if node.op in ops.DECISIONS:
        return any(a.continuous or (not a.is_const and _WIDEST < a.hi - a.lo < np.inf) for a in node.args)
    return False


class _Merger:
    def __init__(self, model: Weighted, shapes: dict[Node, int], counts: list[int], span: Span) -> None:
        self.graph = graph = model.graph
        self.shapes = shapes
        self.row = graph.row(np.array(counts, dtype=np.float64))
        self.merged: dict[tuple[Node, ...], Node] = {}

    def merge(self, nodes: tuple[Node, ...]) -> Node:
        first = nodes[0]
        if nodes.count(first) == len(nodes):
            return first
        if nodes not in self.merged:
            if first.is_const:
                self.merged[nodes] = self._column(nodes)
            else:
                columns = zip(*map(self._arguments, nodes), strict=True)
                self.merged[nodes] = self.graph.rebuild(first, [self.merge(column) for column in columns])
        return self.merged[nodes]

    def _arguments(self, node: Node) -> tuple[Node, ...]:
        if node.op.commutative and self.shapes[node.args[0]] > self.shapes[node.args[1]]:
            return node.args[::-1]
        return node.args

    def _column(self, constants: tuple[Node, ...]) -> Node:
        values = [node.value for node in constants]
        if all(node.type != "real" for node in constants):
            return self.graph.table(np.array(values), constants[0].type, [self.row])
        floats = [to_float(value) for value in values]
        # A float stands for the decimal that it prints as, which 1/3 is not.
        exact = all(
            type(value) is float or (np.isfinite(near) and value == Fraction(repr(near)))
            for value, near in zip(values, floats, strict=True)
        )
        column = np.array(floats) if exact else np.array(values, dtype=object)
        return self.graph.table(column, "real", [self.row])
