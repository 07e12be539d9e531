"""Completes the squares of a normal linear model in exact arithmetic.

Its rows become a few, and their least sum of squares a constant, which bounds the weight as the sd nears 0.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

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

_NORMAL = likelihood_of(FAMILIES["normal"], False)
_MOST_TERMS = 4
_MOST_ROWS = 20_000  # fractions take about a second for these


class _Rows(NamedTuple):
    """Residuals: for each term a column of coefficients, and under None the constants."""

    factor: Factor
    sd: Node
    counts: Any
    columns: dict[Node | None, Any]


def compress_exactly(model: Weighted) -> None:
    """Rows go together if they share a guard and an sd, and that ties no more draws together."""
    found = {factor: _rows_of(factor) for factor in model.factors}
    groups: dict[tuple[Node, Node], list[list[_Rows]]] = defaultdict(list)
    for rows in sorted(filter(None, map(found.get, model.factors)), key=lambda rows: -len(rows.columns)):
        known = groups[rows.factor.guard, rows.sd]
        home = next((group for group in known if rows.columns.keys() <= group[0].columns.keys()), None)
        if home is None:
            known.append(home := [])
        home.append(rows)
    model.factors = [factor for factor in model.factors if not found[factor]]
    for group in (group for known in groups.values() for group in known):
        whole = _compressed(model.graph, group)
        model.factors += [whole] if whole else [rows.factor for rows in group]


def _column(node: Node) -> Any:
    if node.is_const:
        return None if infinite(node.value) else Fraction(exact(node.value))
    if isinstance(node.op, ops.Table) and isinstance(node.args[0].op, ops.Row) and len(node.args) == 1:
        is_whole = (
            len(node.op.array) == node.args[0].hi + 1 and not infinite(node.hi) and not infinite(node.lo)
        )
        return as_fractions(node.op.array.astype(object)) if is_whole else None
    return as_fractions(np.arange(int(node.hi) + 1).astype(object)) if isinstance(node.op, ops.Row) else None


def _rows_of(factor: Factor) -> _Rows | None:
    weight, repeats = factor.log_weight, 1
    if weight.op is ops.MUL:
        count, weight = sorted(weight.args, key=lambda side: not side.is_const)
        repeats = count.value if count.is_const and count.type == "int" else 0
    if repeats < 1 or weight.op is not _NORMAL or factor.guard.rows or weight.args[2].rows:
        return None
    x, mean, sd = weight.args
    counts = next((counts_of(row) for row in weight.rows), np.ones(1)) * repeats
    if len(counts) > _MOST_ROWS:
        return None
    terms, offset = affine([(mean, 1), (x, -1)], _column, lambda node, _: node.op not in ops.FORKS)
    if len(terms) > _MOST_TERMS or any(term.rows for term in terms):
        return None
    return _Rows(factor, sd, as_fractions(counts.astype(object)), dict([*terms.items(), (None, offset)]))


def _compressed(graph: Graph, group: list[_Rows]) -> Factor | None:
    """Gaussian elimination writes the sum of squares as Σ pivot × (a term plus multiples of later ones)²."""
    (guard, _, span), sd, _, terms = group[0]
    size, count = len(terms), sum(rows.counts.sum() for rows in group)
    if size == 1 or sum(len(rows.counts) for rows in group) <= size or count <= size:
        return None
    gram = np.full((size, size), Fraction(), dtype=object)
    for rows in group:
        columns = [rows.columns.get(term, 0) for term in terms]
        gram += np.array([[np.sum(a * b * rows.counts) for b in columns] for a in columns], dtype=object)
    # A last row of zeros makes up the number.
    matrix, pivots = np.zeros((size + 1, size), dtype=object), np.zeros(size + 1, dtype=object)
    for place in range(size):
        if pivot := gram[place, place]:
            matrix[place], pivots[place] = gram[place] / pivot, pivot
            gram = gram - np.outer(matrix[place], gram[place])
    row = graph.row(np.append(np.ones(size), float(count - size)))
    root = graph.op(ops.SQRT, graph.table(pivots, "real", [row]))
    line = graph.op(ops.Dot(matrix), row, *(term or graph.const(1) for term in terms))
    residual = graph.op(ops.MUL, root, line)
    return Factor(guard, graph.op(_NORMAL, graph.const(0), residual, sd), span) if residual.rows else None
