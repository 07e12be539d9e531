"""Random choices between whole values: the two sides of an `if`, and the elements of a list."""

from __future__ import annotations

from collections.abc import Sequence

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll.arithmetic import fractional
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import (
    MISSING_HINT,
    NUMBERS,
    SEQUENCES,
    Invalid,
    Joint,
    Value,
    Vector,
    missing_message,
    sequence,
)
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node, Operation

_SCALARS = NUMBERS | {Node, str}


def choose(context: Context, op: Operation, selector: Node, options: Sequence[Value], span: Span) -> Value:
    """`select` or `pick`, element by element. Its options have one shape, or the result is `Invalid`."""
    first = options[0]
    if all(option is first for option in options):
        return first
    kinds = set(map(type, options))
    if kinds <= _SCALARS:
        nodes = [context.node(option, span) for option in options]
        if len({node.type == "label" for node in nodes}) == 1:
            return context.op(op, selector, *nodes)
    elif kinds == {Joint}:
        parts = choose(context, op, selector, [option.parts for option in options], span)
        return parts if type(parts) is Invalid else Joint(first.names, parts)
    elif kinds <= SEQUENCES:
        return _choose_elements(context, op, selector, options, span)
    for option in options:
        if isinstance(option, Invalid):
            return _widened(context, op, selector, options, option)
        if isinstance(option, Missing):
            return Invalid(missing_message(option), span, MISSING_HINT)
    return Invalid("the values to choose from have no common type", span)


def _choose_elements(
    context: Context, op: Operation, selector: Node, options: Sequence[Value], span: Span
) -> Value:
    lengths = sorted({len(option) for option in options})
    if len(lengths) > 1:
        message = (
            f"the length of a list must be known at compile time, but it may be {lengths[0]} or {lengths[1]}"
        )
        return Invalid(message, span, "pad the shorter list", _cases(context, op, selector, options))
    if len(options) == 2 and Vector in map(type, options):
        a, b = map(Vector.of, options)
        return a.combined(b, lambda x, y: choose(context, op, selector, (x, y), span))
    context.tick(lengths[0], span)
    chosen = [choose(context, op, selector, column, span) for column in zip(*options, strict=True)]
    return tuple(chosen) if type(options[0]) is tuple else chosen


def _widened(
    context: Context, op: Operation, selector: Node, options: Sequence[Value], invalid: Invalid
) -> Invalid:
    """A further choice among lists of unequal lengths can still be indexed."""
    if all(type(each) in SEQUENCES or (type(each) is Invalid and each.cases) for each in options):
        return invalid._replace(cases=_cases(context, op, selector, options))
    return invalid._replace(cases=())


def _cases(
    context: Context, op: Operation, selector: Node, options: Sequence[Value]
) -> tuple[tuple[Node, Value], ...]:
    graph = context.graph
    places = (graph.op(ops.EQ, selector, graph.const(place)) for place in range(len(options)))
    conditions = places if op is ops.PICK else (selector, graph.op(ops.NOT, selector))
    return tuple(zip(conditions, options, strict=True))


def first_that_holds(context: Context, cases: Sequence[tuple[Node, Value]], span: Span) -> Value:
    """The value of the first case whose condition holds, and otherwise of the last."""
    value = cases[-1][1]
    for condition, option in reversed(cases[:-1]):
        value = choose(context, ops.SELECT, condition, (option, value), span)
    return value


def outside(position: int | None, length: int) -> tuple[str, str]:
    """The message and the hint for a bad index."""
    index = "the index" if position is None or abs(position) > 10**20 else f"the index {position}"
    hint = f"indices run from 0 to {length - 1}" if length else "the list is empty"
    return f"{index} is outside a list of length {length}", hint


def element(context: Context, items: Value, position: Value, span: Span) -> Value:
    """`items[position]`, where the position may be random."""
    if type(items) is Invalid and items.cases:
        return _element_of_any(context, items, position, span)
    length = len(sequence(items, span))
    if type(position) is int and -length <= position < length:
        return items[position]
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
