"""Functions of whole lists, and the product `@`."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cmp_to_key

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll import columns, vectors
from hybitc.frontend.unroll.arithmetic import binary, unary
from hybitc.frontend.unroll.batches import Batch, Zipped
from hybitc.frontend.unroll.columns import EXACT_IN_FLOATS, Column
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.plate import SHORTEST_PLATE
from hybitc.frontend.unroll.values import (
    NUMBERS,
    SEQUENCES,
    Invalid,
    Value,
    is_random,
    sequence,
    shape_of,
    unusable,
)
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.nodes import Node, Operation


def fold(context: Context, op: Operation, xs: Value, span: Span) -> Value:
    """From the left. The list is not empty."""
    context.tick(len(xs), span)
    result, *rest = xs
    if not rest:
        return binary(context, ops.ADD, result, 0, span) if op is ops.ADD else _usable(context, result, span)
    for x in rest:
        result = binary(context, op, result, x, span)
    return result


def _usable(context: Context, x: Value, span: Span) -> Value:
    context.node(x, span, rounded=True)
    return x


def _as_column(context: Context, xs: Value) -> Column | None:
    """A long list of known numbers."""
    if len(xs) < SHORTEST_PLATE or (type(xs) is not Batch and type(xs[0]) not in NUMBERS):
        return None
    column = xs.value if type(xs) is Batch else context.view(xs, vectors.stacked)
    return column if type(column) is Column and column.missing is None else None


def extreme(context: Context, op: Operation, xs: Value, span: Span) -> Value:
    if column := _as_column(context, xs):
        signed, slack = column.array * (1.0 if op is ops.MAX else -1.0), column.slack()
        near = np.flatnonzero(signed + slack >= np.max(signed - slack))
        xs = column.exact(np.array([signed.argmax()]) if column.error is None else near)
    return fold(context, op, xs, span)


def total(context: Context, xs: Value, span: Span) -> Value:
    if column := _as_column(context, xs):
        largest = float(np.abs(column.array * 1.0).max()) * len(xs)
        if column.type != "real" and largest < EXACT_IN_FLOATS:
            return int(column.array.sum())
        if largest < sys.float_info.max and _has_floats(column):
            return columns.total(column)
        cells = column.exact()
        counts, distinct = Counter(map(id, cells)), dict(zip(map(id, cells), cells, strict=True))
        xs = [binary(context, ops.MUL, cell, counts[key], span) for key, cell in distinct.items()]
    return fold(context, ops.ADD, xs, span) if len(xs) else 0


def _has_floats(column: Column) -> bool:
    """Without any, the sum must stay an exact fraction."""
    ends = np.array([0, column.array.argmin(), column.array.argmax()])
    return float in map(type, column.exact(ends))


def cumsum(context: Context, xs: Value, span: Span) -> Value:
    context.tick(len(xs), span)
    sums = [0]
    for x in xs:
        sums.append(binary(context, ops.ADD, sums[-1], x, span))
    return sums[1:]


def logsumexp(context: Context, xs: Value, span: Span) -> Value:
    return fold(context, ops.LOGSUM, xs, span)


def softmax(context: Context, xs: Value, span: Span) -> Value:
    shift = logsumexp(context, xs, span)
    shares = vectors.unrolled(
        context, xs, lambda x: unary(context, ops.EXP, binary(context, ops.SUB, x, shift, span), span), span
    )
    if all(type(share) is Node for share in shares):
        context.simplexes.setdefault(tuple(shares), None)
    return shares


def sort(context: Context, xs: Value, span: Span) -> Value:
    context.tick(len(xs), span)
    items = list(xs)
    kinds = set(map(type, items))
    if kinds <= {str} or kinds <= {bool, int, float}:
        return sorted(items)
    if kinds <= NUMBERS:
        return sorted(items, key=cmp_to_key(lambda a, b: scalars.less(b, a) - scalars.less(a, b)))
    if any(context.node(item, span).type == "label" for item in items):
        raise HybitError("the labels of `sort` must be known at compile time, but some are random", span)
    for low, high in _merge_exchange(len(items)):
        context.tick(2, span)
        pair = items[low], items[high]
        items[low], items[high] = (binary(context, op, *pair, span) for op in (ops.MIN, ops.MAX))
    return items


def _merge_exchange(length: int) -> Iterator[tuple[int, int]]:
    """The comparators of Batcher's sorting network: Knuth's Algorithm 5.2.2M."""
    top = p = 1 << (length - 1).bit_length() >> 1
    while p:
        q, r, distance = top, 0, p
        while distance:
            yield from ((i, i + distance) for i in range(length - distance) if i & p == r)
            q, r, distance = q // 2, p, q - p
        p //= 2


def unique(context: Context, xs: Value, span: Span) -> Value:
    context.tick(len(xs) // SHORTEST_PLATE, span)
    first: dict[Value, Value] = {}
    for x in xs:
        first.setdefault(x if type(x) is str else scalars.exact(x), x)
    return [context.known(x, "each element of the list of `unique`", span) for x in first.values()]


def _width(rows: Value, what: str, span: Span) -> int:
    if type(rows) is Batch:
        return len(sequence(rows.value, span))
    widths = sorted({len(sequence(row, span)) for row in rows})
    if len(widths) > 1:
        message = f"{what} needs rows of one length, but they have from {widths[0]} to {widths[-1]} elements"
        raise HybitError(message, span)
    return widths[0] if widths else 0


def transpose(context: Context, rows: Value, span: Span) -> Value:
    width = _width(rows, "`transpose`", span)
    if type(rows) is Batch:
        return [Batch(context.graph, rows.row, part, rows.copies) for part in rows.value]
    context.tick(width * len(rows) // SHORTEST_PLATE, span)
    return [[row[place] for row in rows] for place in range(width)]


def product(context: Context, a: Value, b: Value, span: Span) -> Value:
    """`a @ b`, where each side is a list or a list of rows."""
    left, right = (len(shape_of(sequence(side, span))) > 1 for side in (a, b))
    inner = _width(a, "`@`", span) if left else len(a)
    if inner != len(b):
        shapes = f"{vectors.described('the left side', a)} and {vectors.described('the right side', b)}"
        hint = "the length of the left side, or of each of its rows, must be the length of the right side"
        raise HybitError(f"`@` cannot pair {inner} elements with {len(b)}: {shapes}", span, hint)
    if right:
        _width(b, "`@`", span)
        b = transpose(context, b, span)

    def dot(xs: Value, ys: Value) -> Value:
        walk = vectors.unrolled if context.plate or is_random(xs) or is_random(ys) else vectors.mapped
        terms = walk(context, Zipped([xs, ys]), lambda xy: binary(context, ops.MUL, xy[0], xy[1], span), span)
        return total(context, terms, span)

    def times_b(xs: Value) -> Value:
        return vectors.unrolled(context, b, lambda ys: dot(xs, ys), span) if right else dot(xs, b)

    return vectors.mapped(context, a, times_b, span) if left else times_b(a)


def is_missing(context: Context, x: Value, span: Span) -> Value:
    if type(x) is Column:
        return False if x.missing is None else Column(x.missing, "bool")
    if type(x) in SEQUENCES:
        return vectors.mapped(context, x, lambda each: is_missing(context, each, span), span)
    if type(x) is Invalid:
        raise unusable(x, span)
    return type(x) is Missing


FUNCTIONS: dict[str, Callable[[Context, Value, Span], Value]] = {
    "len": lambda context, xs, span: len(xs),
    "sum": total,
    **{each.__name__: each for each in (cumsum, logsumexp, softmax, sort, unique, transpose)},
}
