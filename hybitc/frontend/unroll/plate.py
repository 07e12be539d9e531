"""The plate that is being unrolled, and what the data alone decide in its rows."""

from __future__ import annotations

import numpy as np

from hybitc.frontend.unroll.columns import Column, NoPlate
from hybitc.frontend.unroll.tables import as_array
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Array, Node
from hybitc.graph.walk import bottom_up

SHORTEST_PLATE = 16  # below this, arrays cost more than they save
_WIDEST_BODY = 256


def is_too_wide(length: int, rows: int) -> bool:
    """Whether a list inside a plate would make a better plate itself."""
    return length > max(rows, _WIDEST_BODY)


class Plate:
    """One that `lists` only computes the elements of a list, and may neither draw nor observe."""

    def __init__(self, graph: Graph, row: Node, lists: bool) -> None:
        self.graph, self.row, self.lists = graph, row, lists
        self.length = int(row.hi) + 1
        self.copies = 0  # `Batch.copies`, for the list that it computes
        self.gathered: dict[tuple[int, bytes | None], tuple[object, object]] = {}
        self._known: dict[Node, Array | None] = {row: np.arange(self.length)}
        self._reached: dict[Node, Array] = {}

    def known(self, node: Node) -> Array | None:
        """The value of a node in each row, unless it is random."""

        def parts(node: Node) -> tuple[Node, ...]:
            return node.args if node.rows and not node.is_draw and not node.continuous else ()

        def compute(node: Node) -> Array | None:
            arrays = [self._known[argument] for argument in parts(node)]
            if not (arrays or node.is_const) or any(array is None for array in arrays):
                return None
            return evaluate_op(node, arrays, any(np.asarray(array).dtype == object for array in arrays))

        return bottom_up(node, self._known, parts, compute)

    def reached(self, guard: Node) -> Array:
        """The rows in which the data let `guard` hold."""

        def parts(node: Node) -> tuple[Node, ...]:
            return node.args if node.op is ops.AND and node.rows else ()

        def compute(node: Node) -> Array:
            if sides := parts(node):
                return self._reached[sides[0]] & self._reached[sides[1]]
            known = self.known(node)
            return np.broadcast_to(True if known is None else known, self.length)

        return bottom_up(guard, self._reached, parts, compute)

    def under(self, guard: Node, column: Column) -> Column:
        """The column, with a row that is reached in place of each that is not.

        So a value that the loop would never use can cause no fault, and widens no bounds.
        """
        reached = self.reached(guard)
        if not reached.all():
            column = column.take(np.where(reached, np.arange(self.length), reached.argmax()))
        if column.missing is not None or not reached.any():
            raise NoPlate
        return column

    def table(self, column: Column, rounded: bool = False) -> Node:
        """`rounded` allows floats that are only close to the values."""
        array, kind = column.array, column.type
        if kind == "label" or (column.error is not None and not rounded):
            array, kind = as_array(self.graph, column.exact()) or (array, kind)
        return self.graph.table(array, kind, [self.row])
