"""Completes the squares of a normal linear model in exact arithmetic.

Its rows become a few, and their least sum of squares a constant, which bounds the weight as the sd nears 0.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.affine import affine
from hybitc.graph.arrays import as_fractions
from hybitc.graph.builder import Graph
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import exact, infinite
from hybitc.rewrite.laws import likelihood_of
from hybitc.rewrite.plates import counts_of
from hybitc.rewrite.weighted import Weighted

_MOST_TERMS = 4
_MOST_ROWS = 20_000  # fractions take about a second for these


def compress_exactly(model: Weighted) -> None:
    model.factors = [_compressed(model.graph, factor) or factor for factor in model.factors]


def _column(node: Node) -> Any:
    if node.is_const:
        return None if infinite(node.value) else Fraction(exact(node.value))
    if isinstance(node.op, ops.Table) and isinstance(node.args[0].op, ops.Row) and len(node.args) == 1:
        is_whole = (
            len(node.op.array) == node.args[0].hi + 1 and not infinite(node.hi) and not infinite(node.lo)
        )
        return as_fractions(node.op.array.astype(object)) if is_whole else None
    return as_fractions(np.arange(int(node.hi) + 1).astype(object)) if isinstance(node.op, ops.Row) else None


def _compressed(graph: Graph, factor: Factor) -> Factor | None:
    guard, weight, span = factor
    normal = likelihood_of(FAMILIES["normal"], False)
    if weight.op is not normal or len(weight.rows) != 1 or guard.rows or weight.args[2].rows:
        return None
    (row,), (x, mean, sd) = weight.rows, weight.args
    counts = counts_of(row)
    if not 2 * _MOST_TERMS < len(counts) <= _MOST_ROWS:
        return None
    terms, offset = affine(
        [(mean, 1), (x, -1)], _column, lambda node, _: bool(node.rows) and node.op not in ops.FORKS
    )
    if not 0 < len(terms) <= _MOST_TERMS or any(term.rows for term in terms):
        return None
    columns = [
        np.broadcast_to(np.asarray(part, dtype=object), len(counts)) for part in (*terms.values(), offset)
    ]
    weights = as_fractions(counts.astype(object))
    gram = np.array([[Fraction(np.sum(a * b * weights)) for b in columns] for a in columns], dtype=object)
    # Gaussian elimination writes the sum of squares as Σ pivot × (a term plus multiples of later ones)².
    short = graph.row(np.append(np.ones(len(columns)), counts.sum() - len(columns)))
    rows, pivots = (
        np.zeros((len(columns) + 1, len(columns)), dtype=object),
        np.zeros(len(columns) + 1, dtype=object),
    )
    for place in range(len(columns)):
        if pivot := gram[place, place]:
            rows[place], pivots[place] = gram[place] / pivot, pivot
            gram = gram - np.outer(rows[place], gram[place])
    root = graph.op(ops.SQRT, graph.table(pivots, "real", [short]))
    residual = graph.op(ops.MUL, root, graph.op(ops.Dot(rows), short, *terms, graph.const(1)))
    return Factor(guard, graph.op(normal, graph.const(0), residual, sd), span) if residual.rows else None
