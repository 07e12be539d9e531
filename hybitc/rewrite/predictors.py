"""Makes each linear predictor one matrix product, and any normal linear model a few rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.affine import affine
from hybitc.graph.arrays import as_floats
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.rewrite.columns import Columns, plates_of
from hybitc.rewrite.laws import likelihood_of
from hybitc.rewrite.weighted import Weighted

_MOST_INDICATORS = 32  # a choice among more values is cheaper as a look-up than as columns of 0 and 1
_FEWEST_TERMS = 3  # fewer are as quick one by one
_SUMS = (ops.ADD, ops.SUB)


def _terms(columns: Columns, root: Node) -> tuple[dict[Node, Any], Any]:
    """The node as a sum of random values, each times a column or a number, and the rest."""

    def coefficient(node: Node) -> Any:
        if node.is_const:
            return to_float(node.value)
        return as_floats(columns.values[node]) if node in columns.values else None

    def opens(node: Node, unknowns: int) -> bool:
        return bool(node.rows or node.op in _SUMS) and node.continuous and unknowns <= _MOST_INDICATORS

    with np.errstate(all="ignore"):
        return affine([(root, 1.0)], coefficient, opens)


def _matrix(columns: Columns, parts: list[Any]) -> Any:
    matrix = np.empty((len(columns.counts), len(parts)))
    for place, part in enumerate(parts):
        matrix[:, place] = part
    return matrix


def compress_normal_rows(model: Weighted) -> None:
    """Rows of `normal(X @ b, sd)` weigh by their number and by |y - X b| alone. With [X y] = Q R, the rows
    of R have the same norm, and rows of zeros make up the number.
    """
    graph, normal = model.graph, likelihood_of(FAMILIES["normal"], False)
    for columns, factors in plates_of(model):
        for factor in factors:
            guard, weight, span = factor
            if (
                weight.op is normal
                and not weight.args[2].rows
                and (not guard.rows or guard in columns.values)
            ):
                y, mean, sd = weight.args
                terms, offset = (
                    _terms(columns, graph.op(ops.SUB, mean, y)) if y.continuous else _terms(columns, mean)
                )
                known = 0.0 if y.continuous else to_float(y.value) if y.is_const else columns.values.get(y)
                counts = columns.counts * columns.values.get(guard, 1)
                is_long = np.count_nonzero(counts) > 2 * (len(terms) + 2)
                if is_long and known is not None and terms and not any(term.rows for term in terms):
                    matrix = _matrix(columns, [*terms.values(), as_floats(np.asarray(known)) - offset])
                    if np.isfinite(matrix).all():
                        matrix *= np.sqrt(counts)[:, None]
                        short = np.vstack([np.linalg.qr(matrix, "r"), np.zeros(len(terms) + 1)])
                        row = graph.row(np.append(np.ones(len(short) - 1), counts.sum() - len(short) + 1))
                        mean = graph.op(ops.Dot(short[:, :-1]), row, *terms)
                        weight = graph.op(normal, graph.table(short[:, -1], "real", [row]), mean, sd)
                        factor = Factor(graph.true if guard.rows else guard, weight, span)
            model.factors.append(factor)


def collect_predictors(model: Weighted) -> None:
    graph = model.graph
    predictors: dict[Node, Node] = {}
    for columns, factors in plates_of(model):
        model.factors += factors
        read = [argument for node in columns.random if node.op not in _SUMS for argument in node.args]
        for root in dict.fromkeys(
            node for node in read if node.op in _SUMS and node.continuous and node.rows
        ):
            terms, offset = _terms(columns, root)
            shared = [term for term in terms if not term.rows]
            matrix = _matrix(columns, [offset, *(terms[term] for term in shared)])
            if len(shared) >= _FEWEST_TERMS and np.isfinite(matrix).all():
                total = graph.op(ops.Dot(matrix), columns.row, graph.const(1), *shared)
                for term in (term for term in terms if term.rows):
                    slope = graph.table(_matrix(columns, [terms[term]])[:, 0], "real", [columns.row])
                    total = graph.op(ops.ADD, total, graph.op(ops.MUL, slope, term))
                predictors[root] = total
    if predictors:
        model.substitute(predictors)
