"""Random choices between whole values: the two sides of an `if`, and the elements of a list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybitc.diagnostics.errors import Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll import columns
from hybitc.frontend.unroll.columns import Column
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import (
    KNOWN,
    MISSING_HINT,
    SEQUENCES,
    Invalid,
    Joint,
    Value,
    Vector,
    missing_message,
)
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node, Operation

_SCALARS = KNOWN | {Node}


def choose(context: Context, op: Operation, selector: Node, options: Sequence[Value], span: Span) -> Value:
    """`select` or `pick`, element by element. Its options have one shape, or the result is `Invalid`."""
    first = options[0]
    if all(option is first for option in options):
        return first
    kinds = set(map(type, options))
    if context.plate and kinds <= KNOWN and (known := context.plate.known(selector)) is not None:
        index = np.broadcast_to(~known if op is ops.SELECT else known, context.plate.length).astype(np.intp)
        return columns.chosen(index, [Column.repeating(option, len(index)) for option in options])
    if kinds <= _SCALARS:
        if Column in kinds and op is ops.SELECT:
            nodes = [_under(context, *case, span) for case in _cases(context, op, selector, options)]
        else:
            nodes = [context.node(option, span) for option in options]
        if len({node.type == "label" for node in nodes}) == 1:
            return context.op(op, selector, *nodes)
    elif kinds == {Joint}:
        parts = choose(context, op, selector, [option.parts for option in options], span)
        return parts if type(parts) is Invalid else Joint(first.names, parts)
    elif kinds == {dict}:
        if any(option.keys() != first.keys() for option in options):
            message = "the keys of a dict must be known at compile time, but they differ between paths"
            return Invalid(message, span, "give it every key on each path")
        context.tick(len(first), span)
        return {key: choose(context, op, selector, [each[key] for each in options], span) for key in first}
    elif kinds <= SEQUENCES:
        return _choose_elements(context, op, selector, options, span)
    for option in options:
        if isinstance(option, Invalid):
            return _widened(context, op, selector, options, option)
        if isinstance(option, Missing):
            return Invalid(missing_message(option), span, MISSING_HINT)
    return Invalid("the values to choose from have no common type", span)


def _under(context: Context, condition: Node, option: Value, span: Span) -> Node:
    """A column may be missing in the rows that do not choose it."""
    entry = context.guard
    if type(option) is Column:
        context.guard = context.graph.op(ops.AND, entry, condition)
    node, context.guard = context.node(option, span), entry
    return node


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
