"""The Cholesky factor of a covariance, in the graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.intervals.functions import minimum
from hybitc.graph.intervals.signed import sign
from hybitc.graph.nodes import Node

Matrix: TypeAlias = list[list[Node]]

_ROUNDING = 2.0**-52


def _less_products(first: Any, *factors: Any) -> Any:
    for x, y in zip(factors[::2], factors[1::2], strict=True):
        first = first - x * y
    return first


class _Remainder(ops.Function):
    """The first argument, less the products of the others in pairs.

    As one operation it takes few nodes, and no rewrite mistakes the elimination for a long product.
    """

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return -arrays[place + 1 if place % 2 else place - 1] if place else 1.0


_REMAINDER = _Remainder("remainder", _less_products).enclosed_by(_less_products)
# Only a sign, since a grid that extended a tiny pivot across its cell would see it cross 0.
_LEAST_SIGN = ops.Function("least sign", lambda *xs: np.sign(reduce(np.minimum, xs)), -1, 1).enclosed_by(
    lambda *xs: sign(reduce(minimum, xs))
)


def remainder(graph: Graph, first: Node, xs: Sequence[Node], ys: Sequence[Node]) -> Node:
    """`first`, less the sum of x y."""
    pairs = [pair for pair in zip(xs, ys, strict=False) if not any(x.is_const and not x.value for x in pair)]
    if pairs and all(x.continuous and y.continuous for x, y in pairs):
        return graph.op(_REMAINDER, first, *[x for pair in pairs for x in pair])
    return graph.fold(ops.SUB, [first, *(graph.op(ops.MUL, *pair) for pair in pairs)])


def factor(graph: Graph, matrix: Matrix) -> tuple[Matrix, Node]:
    """The rows of the lower factor of a symmetric matrix, and where that is not positive definite."""
    op, const = graph.op, graph.const
    cells = [cell for row in matrix for cell in row]
    # Rounding moves each pivot by about this much of its diagonal (Higham, Theorem 10.3).
    noise = 4 * (len(matrix) + 1) * _ROUNDING
    if all(cell.is_const for cell in cells):
        return _known_factor(graph, matrix, noise)
    # A continuous matrix is almost surely not just singular, so a pivot near 0 is taken to be above it.
    continuous = any(cell.continuous for cell in cells)
    lower, pivots = _eliminate(graph, matrix, const(1 + noise if continuous else 1))
    if len(set(map(tuple, matrix))) < len(matrix):
        return lower, graph.true
    if not continuous:
        least = [op(ops.MUL, const(noise), op(ops.ABS, row[i])) for i, row in enumerate(matrix)]
        return lower, graph.fold(ops.OR, map(partial(op, ops.LE), pivots, least))
    doubtful = [pivot for pivot in pivots if not pivot.positive]
    return lower, op(ops.LE, op(_LEAST_SIGN, *doubtful), const(0)) if doubtful else graph.false


def _known_factor(graph: Graph, matrix: Matrix, noise: float) -> tuple[Matrix, Node]:
    array = np.array([[scalars.to_float(cell.value) for cell in row] for row in matrix])
    try:
        lower = np.linalg.cholesky(array)
    except np.linalg.LinAlgError:
        lower = np.zeros_like(array)
    definite = bool((lower.diagonal() ** 2 > noise * np.abs(array.diagonal())).all())
    rows = (lower if definite else np.eye(len(array))).tolist()
    return [[graph.const(x) for x in row[: i + 1]] for i, row in enumerate(rows)], graph.const(not definite)


def _eliminate(graph: Graph, matrix: Matrix, boost: Node) -> tuple[Matrix, list[Node]]:
    """The factor and its pivots. `boost` multiplies each diagonal cell from which anything is taken."""
    lower: Matrix = []
    pivots = []
    for i, cells in enumerate(matrix):
        row: list[Node] = []
        for cell, above in zip(cells, lower, strict=False):
            row.append(graph.op(ops.DIV, remainder(graph, cell, row, above), above[-1]))
        is_alone = all(x.is_const and not x.value for x in row)
        pivots.append(
            cells[i] if is_alone else remainder(graph, graph.op(ops.MUL, cells[i], boost), row, row)
        )
        lower.append([*row, graph.op(ops.SQRT, pivots[-1])])
    return lower, pivots
