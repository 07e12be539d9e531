"""Nested lists of constants as arrays, so that random indices cost no work for each entry."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, ScalarType

_EXACT_IN_FLOATS = 1 << 53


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


def as_rows(graph: Graph, items: Any) -> Rows | None:
    """The list as an array, if it is rectangular and holds only constants."""
    shape, level = [len(items)], list(items)
    while (kinds := set(map(type, level))) == {list}:
        lengths = set(map(len, level))
        if len(lengths) > 1:
            return None
        shape.append(lengths.pop())
        level = list(chain.from_iterable(level))
    if kinds == {str}:
        return Rows(graph, np.array([graph.label(text).value for text in level]).reshape(shape), "label", ())
    if not kinds or not kinds <= {bool, int, float, Fraction}:
        return None
    kind: ScalarType = "bool" if kinds == {bool} else "int" if kinds <= {bool, int} else "real"
    if kinds != {float} and max(max(level), -min(level)) >= _EXACT_IN_FLOATS:
        fits = False
    else:
        fits = Fraction not in kinds or all(scalars.equal(x, float(x)) for x in level)
    dtype = {"bool": bool, "int": np.int64, "real": np.float64}[kind] if fits else object
    return Rows(graph, np.array(level, dtype=dtype).reshape(shape), kind, ())
