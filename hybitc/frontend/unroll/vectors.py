"""Does one thing for each element of a list: once, in a plate, where the list is long."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll.batches import Batch, Zipped, leaves, with_leaves
from hybitc.frontend.unroll.choices import choose
from hybitc.frontend.unroll.columns import EXACT_IN_FLOATS, Column, NoPlate
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.plate import SHORTEST_PLATE, is_too_wide
from hybitc.frontend.unroll.values import KNOWN, SEQUENCES, Value, shape_of
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Array, Node

Function: TypeAlias = Callable[[Value], Value]
Walk: TypeAlias = Callable[[Context, Value, Function, Span], Value]

_IN_A_BATCH = KNOWN | {Node, Missing, range, Batch}


class _Options(NamedTuple):
    """Scalars that do not make a column, since some are random."""

    items: Sequence[Value]


def stacked(graph: Graph, items: Value) -> Value:
    """A list of like values as one value with a column for each scalar, or None."""
    if type(items) is range and max(abs(items.start), abs(items.stop), abs(items.step)) < EXACT_IN_FLOATS:
        return Column(np.arange(items.start, items.stop, items.step), "int")
    items = items if type(items) is list else list(items)
    kinds = set(map(type, items))
    if not kinds <= SEQUENCES:
        try:
            return _Options(items) if kinds & {Node, Column} else Column.of(items)
        except NoPlate:
            return None
    width, *others = set(map(len, items))
    if others or is_too_wide(width, len(items)):
        return None
    parts = [stacked(graph, list(map(itemgetter(place), items))) for place in range(width)]
    return None if any(part is None for part in parts) else tuple(parts) if kinds == {tuple} else parts


def gather(context: Context, items: Value, index: Array | None, span: Span) -> Value:
    """`items[index[r]]`, or else `items[r]`, in each row `r` of the plate."""
    plate = context.plate
    assert plate
    if index is not None and len(items) == len(index) and (index == np.arange(len(index))).all():
        index = None
    if type(items) is Zipped:
        return tuple([gather(context, part, index, span) for part in items.parts])

    def pick(leaf: Value) -> Value:
        if type(leaf) is Column:
            return leaf if index is None else leaf.take(index)
        if leaf is None:
            raise NoPlate
        place = context.graph.table(np.arange(plate.length) if index is None else index, "int", [plate.row])
        return choose(context, ops.PICK, place, leaf.items, span)

    key = (id(items), None if index is None else index.tobytes())
    if key not in plate.gathered:
        # Where rows share a few random elements, each is better computed once than for every row.
        if type(items) is Batch and not (items.is_worn() or (len(items) < plate.length and items.nodes())):
            plate.gathered[key] = items, items.moved(plate.row, index)
            plate.copies = max(plate.copies, items.copies + items.was_copied)
        else:
            plate.gathered[key] = items, with_leaves(context.view(items, stacked), pick)
    return plate.gathered[key][1]


def unrolled(context: Context, items: Value, function: Function, span: Span) -> Value:
    context.tick(len(items), span)
    return [function(item) for item in items]


def batched(context: Context, items: Value, function: Function, span: Span) -> Batch | None:
    """The list of the function's values, if one run of it can give them all."""

    def body() -> Value:
        value = function(gather(context, items, None, span))
        if not _IN_A_BATCH.issuperset(map(type, leaves(value))):
            raise NoPlate
        assert context.plate
        return Batch(context.graph, context.plate.row, value, context.plate.copies)

    found = context.in_plate(len(items), body, lists=True)
    return found and found[0]


def mapped(context: Context, items: Value, function: Function, span: Span) -> Value:
    return batched(context, items, function, span) or unrolled(context, items, function, span)


def observed(context: Context, items: Value, function: Function, span: Span) -> None:
    """Runs a function for its observations."""
    if not context.in_plate(len(items), lambda: function(gather(context, items, None, span)), lists=False):
        unrolled(context, items, function, span)


def taken(context: Context, items: Value, positions: Sequence[int], span: Span) -> Value:
    """The elements at those positions, which lie inside the list."""
    if type(items) is Zipped:
        return Zipped([taken(context, part, positions, span) for part in items.parts])
    if type(items) is Batch and len(positions) >= SHORTEST_PLATE and not items.is_worn():
        row = context.list_row(len(positions))
        return Batch(context.graph, row, items.moved(row, np.array(positions)), items.copies + 1)
    context.tick(len(positions) // SHORTEST_PLATE, span)
    return [items[position] for position in positions]


def broadcast(
    context: Context,
    function: Callable[[dict[str, Value]], Value],
    operands: dict[str, Value],
    span: Span,
    walk: Walk = mapped,
    cores: Mapping[str, int] | None = None,
    hint: str | None = None,
) -> Value:
    """The function, element by element. As in NumPy, a shallower operand is repeated over the outer levels.

    The keys name the operands in messages. `cores` says how many levels of each the function takes itself.
    """

    def spread(current: dict[str, Value]) -> Value:
        depths = {
            name: len(shape_of(value)) - (cores or {}).get(name, 0)
            for name, value in current.items()
            if type(value) in SEQUENCES
        }
        deepest = max(depths.values(), default=0)
        if deepest <= 0:
            return function(current)
        names = [name for name, depth in depths.items() if depth == deepest]
        for name in names:
            if len(current[name]) != len(current[names[0]]):
                lengths = f"{len(current[names[0]])} and {len(current[name])}"
                shapes = " and ".join(described(each, operands[each]) for each in (names[0], name))
                message = f"lists of lengths {lengths} cannot be paired element by element: {shapes}"
                raise HybitError(message, span, hint)
        parts = Zipped([current[name] for name in names])
        return walk(
            context, parts, lambda items: spread(current | dict(zip(names, items, strict=True))), span
        )

    return spread(operands)


def described(name: str, value: Value) -> str:
    """A name that is a single word is a parameter."""
    shape = shape_of(value)
    name = f"`{name}`" if name.isidentifier() else name
    widths = {len(row) for row in value if type(row) in SEQUENCES} if type(value) is not Batch else set()
    if len(widths) > 1:
        return f"{name} has {len(value)} rows of {min(widths)} to {max(widths)} elements"
    verb, measure = "asks for" if name == "`size`" else "has", "shape" if len(shape) > 1 else "length"
    return f"{name} {verb} {measure} {' x '.join(map(str, shape))}"
