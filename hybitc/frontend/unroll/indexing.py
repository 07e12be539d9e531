"""Reads and writes the elements of lists and the entries of dicts, at known or random positions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.hints import did_you_mean
from hybitc.frontend.unroll import vectors
from hybitc.frontend.unroll.arithmetic import compare, fractional, unary
from hybitc.frontend.unroll.choices import choose, first_that_holds
from hybitc.frontend.unroll.columns import Column, NoPlate
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import LISTS, Invalid, Value, replaced, sequence
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node

_NAMED_KEYS = 32  # a random key with more values than this is not named in its fault
COPIES_PER_STEP = 64  # copying an element is far quicker than a statement


def outside(position: int | None, length: int) -> tuple[str, str]:
    """The message and the hint for a bad index."""
    index = "the index" if position is None or abs(position) > 10**20 else f"the index {position}"
    hint = f"indices run from 0 to {length - 1}" if length else "the list is empty"
    return f"{index} is outside a list of length {length}", hint


def element(context: Context, items: Value, position: Value, span: Span) -> Value:
    """`items[position]`, where the position may be random, or a list of positions."""
    if type(position) in LISTS:
        return vectors.mapped(context, position, lambda each: element(context, items, each, span), span)
    if type(items) is dict:
        return _entry(context, items, position, span)
    if type(items) is Invalid and items.cases:
        return _element_of_any(context, items, position, span)
    length = len(sequence(items, span))
    if type(position) is int and -length <= position < length:
        return items[position]
    if type(position) is Column:
        return _gathered(context, items, position, span)
    index = context.node(position, span)
    if index.type == "real" or index.lo < 0 or index.hi >= length:
        index = _within(context, index, length, span)
    if index.is_const:
        return items[index.value]
    rows = context.rows(items)
    if rows is not None:
        return rows[index]
    context.tick(length, span)
    return choose(context, ops.PICK, index, list(items), span)


def _element_of_any(context: Context, lists: Invalid, position: Value, span: Span) -> Value:
    """Each list is indexed on its own path, so that the index need fit only that one."""
    graph, entry = context.graph, context.guard
    context.tick(len(lists.cases), span)
    found = []
    for condition, items in lists.cases:
        context.guard = graph.op(ops.AND, entry, condition)
        if context.guard is not graph.false:
            found.append((condition, element(context, items, position, span)))
    context.guard = entry
    return first_that_holds(context, found, span)


def _within(context: Context, given: Node, length: int, span: Span) -> Node:
    """An index from 0 to `length` - 1, and the checks that it is the one given."""
    graph = context.graph
    op, const = graph.op, graph.const
    broken = context.check(fractional(graph, given), "the index is not a whole number", span)
    index = op(ops.FLOOR, given)
    message, hint = outside(index.value if index.is_const else None, length)
    if not length:
        raise HybitError(message, span, hint)
    wrong = op(ops.OR, op(ops.LT, index, const(-length)), op(ops.LE, const(length), index))
    fault = op(ops.OR, broken, context.check(wrong, message, span, hint))
    inside = op(ops.MOD, index, const(length)) if index.lo < 0 else op(ops.MIN, index, const(length - 1))
    return context.stand_in(inside, fault, (given,), span)


def _gathered(context: Context, items: Value, position: Column, span: Span) -> Value:
    whole = unary(context, ops.FLOOR, position, span)
    index, length = whole.array, len(items)
    if not compare(context, "==", whole, position, span).array.all():
        raise NoPlate
    if index.min() < -length or index.max() >= length:
        raise NoPlate
    return vectors.gather(context, items, index % length, span)


def known_key(context: Context, key: Value, span: Span) -> Value:
    """A label or an int."""
    return key if type(key) is str else context.known_int(key, "a key", span)


def _no_entry(key: Value, entries: dict[Value, Value]) -> tuple[str, str | None]:
    """The message and the hint for a key that is absent."""

    def shown(key: Value) -> str:
        return f'"{key}"' if type(key) is str else str(key)

    close = did_you_mean(key, [each for each in entries if type(each) is str]) if type(key) is str else None
    some = ", ".join(map(shown, list(entries)[:8])) + ", ..." * (len(entries) > 8)
    hint = close or (f"its keys are {some}" if entries else "the dict is empty")
    return f"the dict has no key {shown(key)}" if key is not None else "the key is not in the dict", hint


def _values(graph: Graph, entries: dict[Value, Value]) -> list[Value]:
    return list(entries.values())


def _entry(context: Context, entries: dict[Value, Value], key: Value, span: Span) -> Value:
    if type(key) is Column:
        places = {each: place for place, each in enumerate(entries)}
        index = np.array([places.get(each, -1) for each in context.column(key, span).exact()])
        if index.min() < 0:
            raise NoPlate
        return vectors.gather(context, context.view(entries, _values), index, span)
    if type(key) is not Node:
        key = known_key(context, key, span)
        if key in entries:
            return entries[key]
    return element(context, context.view(entries, _values), _place(context, entries, key, span), span)


def _place(context: Context, entries: dict[Value, Value], key: Value, span: Span) -> Node:
    """The position of a random key among the entries, and the checks that it is there."""
    graph, given = context.graph, context.node(key, span)
    op, const = graph.op, graph.const
    if not entries:
        raise HybitError(_no_entry(None if type(key) is Node else key, entries)[0], span, "the dict is empty")
    context.tick(len(entries), span)
    hits = [op(ops.EQ, given, context.node(each, span)) for each in entries]
    possible = _possible_keys(graph, given)
    fault = graph.false
    for absent in [None] if possible is None else [each for each in possible if each not in entries]:
        if absent is None:
            wrong = op(ops.NOT, graph.fold(ops.OR, hits))
        else:
            wrong = op(ops.EQ, given, context.node(absent, span))
        message, hint = _no_entry(absent, entries)
        fault = op(ops.OR, fault, context.check(wrong, message, span, hint))
    place = const(0)
    for position, hit in enumerate(hits):
        place = op(ops.SELECT, hit, const(position), place)
    return context.stand_in(place, fault, (given,), span)


def _possible_keys(graph: Graph, key: Node) -> Sequence[Value] | None:
    if key.type == "label":
        return [label for code, label in enumerate(graph.labels) if key.lo <= code <= key.hi]
    few = key.type != "real" and key.hi - key.lo < _NAMED_KEYS
    return range(int(key.lo), int(key.hi) + 1) if few else None


def written(
    context: Context, inside: Value, path: Sequence[tuple[Value, Span]], change: Callable[[Value], Value]
) -> Value:
    """`inside`, with `change` made to the element at the end of a path of indices.

    `change` is given a function that reads the old element, since a new entry of a dict has none.
    """
    if not path:
        return change(lambda: inside)
    (position, span), *rest = path
    is_dict = type(inside) is dict
    if type(position) in (Node, Column):
        given = context.node(position, span)
        if is_dict:
            index = _place(context, inside, given, span)
            items = _written_anywhere(context, list(inside.values()), index, rest, change, span)
            return dict(zip(inside, items, strict=True))
        index = _within(context, given, len(sequence(inside, span)), span)
        return _written_anywhere(context, inside, index, rest, change, span)
    if is_dict:
        key = known_key(context, position, span)
        context.tick(len(inside) // COPIES_PER_STEP, span)
        read = partial(_entry, context, inside, key, span)
        return {**inside, key: written(context, read(), rest, change) if rest else change(read)}
    place, length = context.known_int(position, "the index", span), len(sequence(inside, span))
    if not -length <= place < length:
        message, hint = outside(place, length)
        raise HybitError(message, span, hint)
    return replaced(inside, place, written(context, inside[place], rest, change))


def _written_anywhere(
    context: Context,
    items: Value,
    index: Node,
    rest: Sequence[tuple[Value, Span]],
    change: Callable[[Value], Value],
    span: Span,
) -> list[Value]:
    """Each element changes on the path on which the index is its own."""
    graph, entry = context.graph, context.guard
    context.tick(len(items), span)
    result = []
    for place, old in enumerate(items):
        hit = graph.op(ops.EQ, index, graph.const(place))
        context.guard = graph.op(ops.AND, entry, hit)
        new = old if context.guard is graph.false else written(context, old, rest, change)
        context.guard = entry
        result.append(choose(context, ops.SELECT, hit, (new, old), span))
    return result
