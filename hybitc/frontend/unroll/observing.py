"""`observe`, `factor` and the observing `~`."""

from __future__ import annotations

from math import inf

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll.arithmetic import compare
from hybitc.frontend.unroll.columns import Column, NoPlate
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import KNOWN, SEQUENCES, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph.model import Condition, Factor, Match
from hybitc.graph.nodes import Node


def admit(context: Context, span: Span, *values: Value, of_data: bool = False) -> bool:
    """Counts an observation of these values, and says whether it is to be made.

    It narrows the path to the rows in which they are not missing, and the caller restores it.
    """
    if of_data and context.prior:
        return False
    for value in values:
        if type(value) is Missing:
            context.count(0, 1)
            return False
        if type(value) is Column and value.missing is not None:
            context.count(0, value.missing)
            present = context.node(Column(~value.missing, "bool"), span)
            context.guard = context.graph.op(ops.AND, context.guard, present)
            if context.guard is context.graph.false:
                return False
    context.count(1)
    return True


def condition(context: Context, holds: Value, span: Span) -> None:
    entry = context.guard
    if admit(context, span, holds):
        require(context, holds, span)
    context.guard = entry


def require(context: Context, holds: Value, span: Span) -> None:
    node = context.node(holds, span)
    if node is context.graph.true:
        return
    if type(holds) is Column:  # the data contradict it
        raise NoPlate
    context.observe(Condition(context.guard, node, span))
    if node.op is ops.EQ:
        _note_point(context, *node.args)


def equality(context: Context, a: Value, b: Value, span: Span) -> None:
    """`observe(a == b)`. Like `observe(a, b)`, it goes element by element and skips what is missing."""
    entry = context.guard
    if type(a) in SEQUENCES and type(b) in SEQUENCES:
        match(context, a, b, span)
    elif admit(context, span, a, b, of_data=type(a) in KNOWN or type(b) in KNOWN):
        require(context, compare(context, "==", a, b, span), span)
    context.guard = entry


def factor(context: Context, log_weight: Value, span: Span) -> None:
    context.observe(Factor(context.guard, context.node(log_weight, span, rounded=True), span))


def match(context: Context, subject: Value, value: Value, span: Span) -> None:
    kinds = {type(subject), type(value)}
    if kinds & SEQUENCES and Missing not in kinds:
        count = len(sequence(subject, span))
        if count != len(sequence(value, span)):
            raise HybitError(
                f"a list of length {count} is observed to equal one of length {len(value)}", span
            )
        context.tick(count, span)
        for part, wanted in zip(subject, value, strict=True):
            match(context, part, wanted, span)
        return
    entry = context.guard
    if admit(context, span, subject, value, of_data=bool(kinds & KNOWN)):
        weigh(context, subject, value, span)
    context.guard = entry


def weigh(context: Context, subject: Value, value: Value, span: Span) -> None:
    """Observes one scalar to have a value."""
    if type(subject) in KNOWN and type(value) in KNOWN:
        require(context, compare(context, "==", subject, value, span), span)
        return
    a = context.node(subject, span)
    has_no_edge = a.is_draw and a.continuous and a.lo == -inf and a.hi == inf
    b = context.node(value, span, has_no_edge and not a.draw.truncated and a.draw.family.support[0] == -inf)
    if a.is_const and b.is_const:
        require(context, context.op(ops.EQ, a, b), span)
    elif a.is_const or type(subject) is Column:
        context.observe(Match(context.guard, b, a, span))
    else:
        context.observe(Match(context.guard, a, b, span))
    _note_point(context, a, b)


def _note_point(context: Context, a: Node, b: Node) -> None:
    plate = context.plate
    for subject, point in ((a, b), (b, a)):
        if subject.continuous and (point.is_const or (plate and isinstance(point.op, ops.Table))):
            if plate and subject.newest < plate.row.id:  # the point would outlive the loop
                raise NoPlate
            if point.is_const or (plate and plate.known(point) is not None):
                context.points[subject] = context.guard, context.graph.widen(point, "real")
