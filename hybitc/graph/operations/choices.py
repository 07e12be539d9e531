"""Operations whose value is one of their arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybitc.graph import outward
from hybitc.graph.arrays import as_bools, as_index, converter
from hybitc.graph.intervals import functions as intervals
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Array, Bounds, Builder, Node, Operation, ScalarType
from hybitc.graph.operations.arithmetic import ADD, Arithmetic
from hybitc.graph.operations.logic import AND, NOT, OR
from hybitc.graph.scalars import at_most, greatest, least


class _Choice(Operation):
    first = 1  # where the options start among the arguments

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        types = {option.type for option in args[self.first :]}
        return "real" if "real" in types else "int" if "int" in types else types.pop()

    def bounds(self, *args: Any) -> Bounds:
        return outward.hull(args[1:])

    def pivot(self, *args: Node) -> int:
        return min(option.pivot for option in args[self.first :])

    def is_positive(self, *args: Node) -> bool:
        return all(option.positive for option in args[self.first :])


class _Extreme(_Choice, Arithmetic):
    first, commutative = 0, True

    def __init__(self, name: str, ufunc: Any, is_least: bool) -> None:
        self.name, self.ufunc, self.is_least = name, ufunc, is_least
        self.monotone, self.curvature = True, -1 if is_least else 1

    def fold(self, *numbers: Any) -> Any:
        return (least if self.is_least else greatest)(*numbers)

    def bounds(self, a: Node, b: Node) -> Bounds:
        return self.fold(a.lo, b.lo), self.fold(a.hi, b.hi)

    def simplify(self, graph: Builder, a: Node, b: Node) -> Node | None:
        ordered = (a, b) if a is b or at_most(a.hi, b.lo) else (b, a) if at_most(b.hi, a.lo) else None
        return ordered and ordered[not self.is_least]

    def is_positive(self, *args: Node) -> bool:
        return super().is_positive(*args) if self.is_least else ADD.is_positive(*args)

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return (value == arrays[0]) != bool(place)

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return (intervals.minimum if self.is_least else intervals.maximum)(*args)


class _Select(_Choice):
    """The arguments are a condition, its `then` and its `else`."""

    name = "select"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        convert = converter((node,), exact)
        return np.where(as_bools(arrays[0]), convert(arrays[1]), convert(arrays[2]))

    def simplify(self, graph: Builder, condition: Node, a: Node, b: Node) -> Node | None:
        if condition.is_const:
            return a if condition.value else b
        if a is b:
            return a
        if condition.op is NOT:
            return graph.op(self, condition.args[0], b, a)
        if a.type == b.type == "bool":
            if b is graph.false:
                return graph.op(AND, condition, a)
            if b is graph.true:
                return graph.op(OR, graph.op(NOT, condition), a)
            if a is graph.true:
                return graph.op(OR, condition, b)
            if a is graph.false:
                return graph.op(AND, graph.op(NOT, condition), b)
        return None

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        return (0, known[0], 1 - known[0]) if isinstance(known[0], np.ndarray) else ()

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return as_bools(arrays[0]) == (place == 1)

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return intervals.select(*args)


class _Pick(_Choice):
    """The arguments are an index, which is clamped, and the options."""

    name = "pick"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        index, options = as_index(arrays[0], len(arrays) - 1), [*map(converter((node,), exact), arrays[1:])]
        shape = np.broadcast_shapes(*{option.shape for option in options})
        stacked = np.stack([np.broadcast_to(option, shape) for option in options])
        if index.ndim == len(shape) > 1 and shape[0] == 1 and index.size == len(index):
            return stacked[index.ravel(), 0]  # whole rows at a time
        return np.asarray(stacked[(index, *np.indices(shape, sparse=True))], dtype=stacked.dtype)

    def simplify(self, graph: Builder, *args: Node) -> Node | None:
        index, *options = args
        if index.is_const:
            return options[int(min(max(index.value, 0), len(options) - 1))]
        return options[0] if all(option is options[0] for option in options) else None

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        if not isinstance(known[0], np.ndarray):
            return ()
        index = as_index(known[0], len(known) - 1)
        return (0, *(index == place for place in range(len(known) - 1)))

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return as_index(arrays[0], len(arrays) - 1) == place - 1

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        return intervals.pick(args[0], [*args[1:]])

    def pull_back(
        self, outer: Any, places: Sequence[int], node: Node, value: Any, arrays: Sequence[Any]
    ) -> list[Any]:
        index = as_index(arrays[0], len(arrays) - 1)
        if (
            index.size != len(outer)
            or index.size != len(index)
            or any(np.shape(arrays[p])[0] > 1 for p in places)
        ):
            return super().pull_back(outer, places, node, value, arrays)
        # The index is a column, so each option sums its own rows.
        order = np.argsort(index.ravel(), kind="stable")
        starts = np.searchsorted(index.ravel()[order], np.arange(len(arrays)))
        return [outer[order[starts[p - 1] : starts[p]]].sum(axis=0, keepdims=True) for p in places]


MIN, MAX = _Extreme("min", np.minimum, True), _Extreme("max", np.maximum, False)
SELECT, PICK = _Select(), _Pick()
