"""Long lists that are not written out element by element."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from hybitc.frontend.unroll.columns import Column
from hybitc.frontend.unroll.tables import plain
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Array, Node
from hybitc.graph.walk import ancestors

_SINGLE_READS = 4  # a list that is indexed more often is probably being walked through
_MOST_COPIES = 4


class Zipped:
    """The value of `zip`, whose parts have one length."""

    __slots__ = ("parts",)

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = parts

    def __len__(self) -> int:
        return len(self.parts[0])

    def __iter__(self) -> Iterator[Any]:
        return zip(*self.parts, strict=True)

    def __getitem__(self, position: int) -> Any:
        return tuple([part[position] for part in self.parts])


class Batch:
    """The list of what `value` is in each row of a plate that makes no draw and no observation.

    To read it, or to move it to another plate, copies all its nodes. `copies` says how many of the lists that
    it was computed from, one from another, were copied so.
    """

    __slots__ = ("graph", "row", "value", "copies", "was_copied", "_items", "_reads")

    def __init__(self, graph: Graph, row: Node, value: Any, copies: int = 0) -> None:
        self.graph, self.row, self.value = graph, row, value
        self.copies, self.was_copied = copies, False
        self._items: list[Any] | None = None
        self._reads = 0

    def __len__(self) -> int:
        return int(self.row.hi) + 1

    def __iter__(self) -> Iterator[Any]:
        if self._items is None:
            self._items = self._at(np.arange(len(self)))
        return iter(self._items)

    def __getitem__(self, position: int) -> Any:
        if self._items is None and self._reads < _SINGLE_READS:
            self._reads += 1
            return self._at(np.array([position % len(self)]))[0]
        return (self._items or list(self))[position]

    def nodes(self) -> list[Node]:
        return [leaf for leaf in leaves(self.value) if type(leaf) is Node]

    def is_worn(self) -> bool:
        """Whether to write it out, lest a recurrence on a list copy its whole history at every step."""
        return self.copies > _MOST_COPIES and bool(self.nodes())

    def moved(self, row: Node, index: Array | None) -> Any:
        """The element `index[r]`, or else `r`, in each row `r` of another plate."""
        graph = self.graph
        new: dict[Node, Node] = {}
        for node in self._steps() if row is not self.row or index is not None else ():
            if isinstance(node.op, ops.Table) and node.args == (self.row,):
                array = node.op.array
                new[node] = graph.table(array if index is None else array[index], node.type, [row])
            else:
                new[node] = graph.restated(node, new)

        def move(leaf: Any) -> Any:
            if type(leaf) is Column:
                return leaf if index is None else leaf.take(index)
            return plain(graph, new.get(leaf, leaf)) if type(leaf) is Node else leaf

        return with_leaves(self.value, move)

    def _steps(self) -> list[Node]:
        self.was_copied = True
        return ancestors(self.nodes(), within=lambda node: bool(node.rows) and node is not self.row)

    def _at(self, rows: Array) -> list[Any]:
        graph, steps = self.graph, self._steps()
        copies = []
        for place in rows.tolist() if steps else ():
            new = {self.row: graph.const(place)}
            for node in steps:
                new[node] = graph.restated(node, new)
            copies.append(new)

        def cells(value: Any) -> list[Any]:
            kind = type(value)
            if kind is Column:
                return value.exact(rows)  # type: ignore[no-any-return]
            if kind in (list, tuple) and value:
                return list(map(kind, zip(*[cells(part) for part in value], strict=True)))
            if kind is Node and value.rows:
                return [plain(graph, new[value]) for new in copies]
            return list(repeat(value, len(rows)))

        return cells(self.value)


def leaves(value: Any) -> list[Any]:
    return [leaf for part in value for leaf in leaves(part)] if type(value) in (list, tuple) else [value]


def with_leaves(value: Any, change: Callable[[Any], Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)([with_leaves(part, change) for part in value])
    return change(value)
