"""`observe`, `factor` and the observing `~`."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll.arithmetic import compare
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.tables import Rows
from hybitc.frontend.unroll.values import SEQUENCES, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph.model import Condition, Factor, Match
from hybitc.graph.nodes import Node


def condition(context: Context, holds: Value, span: Span) -> None:
    if holds is not True and type(holds) is not Missing:
        node = context.node(holds, span)
        context.observations.append(Condition(context.guard, node, span))
        if node.op is ops.EQ:
            _note_point(context, *node.args)


def equality(context: Context, a: Value, b: Value, span: Span) -> None:
    """`observe(a == b)`. Like `observe(a, b)`, it goes element by element and skips what is missing."""
    if type(a) in SEQUENCES and type(b) in SEQUENCES:
        match(context, a, b, span)
    elif type(a) is not Missing and type(b) is not Missing:
        condition(context, compare(context, "==", a, b, span), span)


def factor(context: Context, log_weight: Value, span: Span) -> None:
    context.observations.append(Factor(context.guard, context.node(log_weight, span), span))


def match(context: Context, subject: Value, value: Value, span: Span) -> None:
    if type(value) is Missing or type(subject) is Missing:
        return
    if type(subject) in SEQUENCES or type(value) in SEQUENCES:
        count = len(sequence(subject, span))
        if count != len(sequence(value, span)):
            raise HybitError(
                f"a list of length {count} is observed to equal one of length {len(value)}", span
            )
        context.tick(count, span)
        for part, wanted in zip(subject, value, strict=True):
            match(context, part, wanted, span)
        return
    a, b = context.node(subject, span), context.node(value, span)
    if not a.is_const:
        context.observations.append(Match(context.guard, a, b, span))
    elif not b.is_const:
        context.observations.append(Match(context.guard, b, a, span))
    else:
        condition(context, context.op(ops.EQ, a, b), span)
    _note_point(context, a, b)


def _note_point(context: Context, a: Node, b: Node) -> None:
    subject, point = (b, a) if a.is_const else (a, b)
    if subject.continuous and point.is_const:
        context.points[subject] = context.guard, context.graph.widen(point, "real")


def is_random(value: Value) -> bool:
    kind = type(value)
    if kind in (Node, Rows):
        return True
    return kind in SEQUENCES and kind is not range and any(map(is_random, value))
