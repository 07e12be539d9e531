"""Nested lists of constants as arrays, so that random indices cost no work for each entry."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.frontend.unroll.columns import DTYPES, EXACT_IN_FLOATS, scalar_type
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, ScalarType


class Rows:
    """The list `array[*indices]`, where the indices are random and leave at least one axis."""

    __slots__ = ("graph", "array", "type", "indices")

    def __init__(
        self, graph: Graph, array: NDArray[Any], type: ScalarType, indices: tuple[Node, ...]
    ) -> None:
        self.graph = graph
        self.array = array
        self.type = type
        self.indices = indices

    def __len__(self) -> int:
        return int(self.array.shape[len(self.indices)])

    def __iter__(self) -> Iterator[Any]:
        return iter([self[position] for position in range(len(self))])

    def __getitem__(self, position: int | Node) -> Any:
        array, indices = self.array, self.indices
        if isinstance(position, Node):
            indices += (position,)
        else:
            array = array.take(int(position), axis=len(indices))
        if array.ndim > len(indices):
            return Rows(self.graph, array, self.type, indices)
        return plain(self.graph, self.graph.table(array, self.type, indices))


def plain(graph: Graph, node: Node) -> Any:
    """A node as a value: a constant goes back to plain Python."""
    if not node.is_const:
        return node
    if node.type == "label":
        return graph.labels[node.value]
    return bool(node.value) if node.type == "bool" else node.value


def as_array(graph: Graph, cells: list[Any]) -> tuple[NDArray[Any], ScalarType] | None:
    """The cells as an array for a table, if they are constants of one type."""
    kinds = set(map(type, cells))
    kind = scalar_type(kinds)
    if not cells or kind is None:
        return None
    if kind == "label":
        codes = {text: graph.label(text).value for text in dict.fromkeys(cells)}
        return np.array([codes[text] for text in cells]), kind
    if kinds != {float} and max(max(cells), -min(cells)) >= EXACT_IN_FLOATS:
        fits = False
    else:
        fits = Fraction not in kinds or all(scalars.equal(x, float(x)) for x in cells)
    return np.array(cells, DTYPES[kind] if fits else object), kind
