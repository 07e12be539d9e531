"""The values of a model while it is unrolled.

A scalar known at compile time is a plain bool, int, Fraction, float or str, and a random one is a `Node`.
Inside a plate, one that is known in each row is a `Column`. A tuple is a tuple, and a dict a dict.
A list is any of `LISTS`. No value is ever changed in place.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll.batches import Batch, Zipped
from hybitc.frontend.unroll.columns import Column
from hybitc.frontend.unroll.tables import Rows, as_array
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node

Value: TypeAlias = Any

NUMBERS = frozenset({bool, int, Fraction, float})
KNOWN = NUMBERS | {str, Column}

_BITS = 6
_FANOUT = 1 << _BITS


class Joint(NamedTuple):
    """The value of `joint(...)`: its arguments, and their source texts."""

    names: tuple[str, ...]
    parts: tuple[Value, ...]


class Invalid(NamedTuple):
    """What is left where a random choice has no one shape. It is an error only if it is used."""

    message: str
    span: Span
    hint: str | None = None
    cases: tuple[tuple[Any, Value], ...] = ()  # lists of unequal lengths, each with its condition


class Vector:
    """A long list that is being filled in: a tree of chunks, so that a write copies only one path."""

    __slots__ = ("_root", "_levels", "_length")

    def __init__(self, root: list[Any], levels: int, length: int) -> None:
        self._root = root
        self._levels = levels  # above the chunks that hold the elements
        self._length = length

    @staticmethod
    def of(items: Sequence[Value] | Vector) -> Vector:
        if isinstance(items, Vector):
            return items
        root, levels = list(items), 0
        while len(root) > _FANOUT:
            root, levels = [root[at : at + _FANOUT] for at in range(0, len(root), _FANOUT)], levels + 1
        return Vector(root, levels, len(items))

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Value]:
        items: Iterator[Any] = iter(self._root)
        for _ in range(self._levels):
            items = chain.from_iterable(items)
        return items

    def __getitem__(self, position: int) -> Value:
        position %= self._length
        chunk = self._root
        for level in range(self._levels, -1, -1):
            chunk = chunk[(position >> level * _BITS) % _FANOUT]
        return chunk

    def replaced(self, position: int, value: Value) -> Vector:
        root = chunk = list(self._root)
        for level in range(self._levels, 0, -1):
            slot = (position >> level * _BITS) % _FANOUT
            chunk[slot] = list(chunk[slot])
            chunk = chunk[slot]
        chunk[position % _FANOUT] = value
        return Vector(root, self._levels, self._length)

    def combined(self, other: Vector, combine: Callable[[Value, Value], Value]) -> Vector:
        """`combine` on each pair of elements that differ. Shared chunks are not visited."""

        def walk(a: Any, b: Any, level: int) -> Any:
            if level < 0:
                return combine(a, b)
            return [x if x is y else walk(x, y, level - 1) for x, y in zip(a, b, strict=True)]

        return Vector(walk(self._root, other._root, self._levels), self._levels, self._length)


LISTS = frozenset({list, range, Vector, Rows, Batch, Zipped})
SEQUENCES = LISTS | {tuple}


def shape_of(value: Value) -> list[int]:
    """The lengths of a nested list, going down by the first element that shows anything."""
    kind = type(value)
    if kind is Batch:
        return [len(value), *shape_of(value.value)]
    if kind is Rows:
        return list(value.array.shape[len(value.indices) :])
    if kind not in SEQUENCES:
        return []
    inner: list[int] = []
    for item in value:
        inner = max(shape_of(item), inner, key=len)
        if type(item) is not Missing and 0 not in inner:
            break
    return [len(value), *inner]


def is_random(value: Value) -> bool:
    kind = type(value)
    if kind is Batch:
        return is_random(value.value)
    if kind in (Node, Rows):
        return True
    if kind is range or kind not in SEQUENCES:
        return False
    return not set(map(type, value)) <= KNOWN | {Missing} and any(map(is_random, value))


def as_rows(graph: Graph, items: Value) -> Rows | None:
    """The list as an array, if it is rectangular and holds only constants."""
    shape, level = [len(items)], list(items)
    while level and set(map(type, level)) <= {list, Batch}:
        lengths = set(map(len, level))
        if len(lengths) > 1:
            return None
        shape.append(lengths.pop())
        level = list(chain.from_iterable(level))
    found = as_array(graph, level)
    return found and Rows(graph, found[0].reshape(shape), found[1], ())


def replaced(items: Value, position: int, value: Value) -> Value:
    """The list with one element changed."""
    position %= len(items)
    if len(items) > _FANOUT:
        return Vector.of(items).replaced(position, value)
    copy = list(items)
    copy[position] = value
    return copy


def missing_message(cell: Missing) -> str:
    return f"this uses a missing value: {cell.place}"


MISSING_HINT = "a missing value can only be observed, which skips it: fill it in or remove its row"


def unusable(value: Value, span: Span) -> HybitError:
    """The error for a value that the type checker let through, but that has no use here."""
    if isinstance(value, Missing):
        return HybitError(missing_message(value), span, MISSING_HINT)
    if isinstance(value, Invalid):
        return HybitError(value.message, value.span, value.hint)
    return HybitError("a value has another type than the checker found", span, kind="internal")


def sequence(value: Value, span: Span) -> Value:
    if type(value) not in SEQUENCES:
        raise unusable(value, span)
    return value
