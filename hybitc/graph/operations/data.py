"""Operations that hold constants: numbers, tables, the rows of a plate, and linear predictors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hybitc.graph.arrays import as_floats, as_index, converter, defined
from hybitc.graph.intervals.constants import look_up, of_numbers
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Array, Node, Operation
from hybitc.graph.operations.logic import Boolean


class _Constant(Operation):
    name = "const"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return converter((node,), exact)(np.array(node.value, dtype=object))


class Table(Operation):
    """`array[*arguments]`, with each index clamped to its axis. A column of data is a table of a `Row`."""

    name = "table"

    def __init__(self, array: Array) -> None:
        self.array = array

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return converter((node,), exact)(
            np.asarray(self.array[tuple(map(as_index, arrays, self.array.shape))])
        )

    @cached_property
    def _entries(self) -> Enclosure:
        return of_numbers(self.array)

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return look_up(self._entries, args)


class Row(Operation):
    """The index of a plate: what varies with it is observed in each row, `counts[row]` times over."""

    name = "row"

    def __init__(self, counts: Array) -> None:
        self.counts = counts


class _Every(Boolean):
    """True in every row. In a guard, it keeps an observation in its plate whatever else simplifies away."""

    name = "every"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return np.ones(arrays[0].shape, bool)

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return Enclosure.of(np.ones(args[0].lo.shape))


class Dot(Operation):
    """A linear predictor: the sum over k of `matrix[*rows, k]` times the k-th argument after the rows."""

    name = "dot"
    monotone = True

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        rank = self.matrix.ndim - 1
        terms, weights = arrays[rank:], self.matrix[(*arrays[:rank],)]
        shape = np.broadcast_shapes(*{term.shape for term in terms})
        if self._is_product(weights, terms, shape):
            stacked = np.empty((len(terms), *shape))
            for place, term in enumerate(terms):
                stacked[place] = term
            product = weights.reshape(-1, len(terms)) @ stacked.reshape(len(terms), -1)
            return defined(product.reshape(np.broadcast_shapes(weights.shape[:-1], shape)))
        # On a grid each term has an axis of its own, and the sum grows one axis at a time.
        parts = sorted((weights[..., k] * as_floats(term) for k, term in enumerate(terms)), key=np.size)
        return defined(sum(parts[1:], parts[0]))

    @staticmethod
    def _is_product(weights: Array, terms: Sequence[Array], shape: tuple[int, ...]) -> bool:
        """Whether the rows lie on axes before those of the terms, most of which have the whole `shape`."""
        if weights.ndim - 1 != len(shape) or not shape:
            return False
        last = max((axis for axis, length in enumerate(weights.shape[:-1]) if length > 1), default=0)
        size = math.prod(shape)
        return math.prod(shape[: last + 1]) == 1 and 3 * sum(t.size == size for t in terms) >= len(terms)

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        rank = self.matrix.ndim - 1
        return self.matrix[(*arrays[:rank], place - rank)]

    def pull_back(
        self, outer: Any, places: Sequence[int], node: Node, value: Any, arrays: Sequence[Any]
    ) -> list[Any]:
        rank = self.matrix.ndim - 1
        weights = self.matrix[(*arrays[:rank],)]
        wanted = [arrays[place] for place in places]
        shape = np.broadcast_shapes(*{np.shape(term) for term in wanted})
        if not self._is_product(weights, wanted, shape) or outer.shape != value.shape:
            return super().pull_back(outer, places, node, value, arrays)
        rows = weights.reshape(-1, weights.shape[-1])
        if outer.size != len(rows) * math.prod(shape):
            return super().pull_back(outer, places, node, value, arrays)
        product = rows.T @ outer.reshape(len(rows), -1)
        return [product[place - rank].reshape(shape) for place in places]

    @cached_property
    def _columns(self) -> list[Enclosure]:
        return [of_numbers(column) for column in np.moveaxis(self.matrix, -1, 0)]

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        rows, terms = args[: self.matrix.ndim - 1], args[self.matrix.ndim - 1 :]
        parts = [look_up(column, rows) * term for column, term in zip(self._columns, terms, strict=True)]
        return sum(parts[1:], parts[0])


CONST, EVERY = _Constant(), _Every()
