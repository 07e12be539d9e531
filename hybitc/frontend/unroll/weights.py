"""`categorical` and `choice`, with the checks of their weights."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.draws import checked_draw, draw, source_name
from hybitc.frontend.unroll.indexing import element
from hybitc.frontend.unroll.tables import Rows
from hybitc.frontend.unroll.values import NUMBERS, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import linear
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Draw, Node

TOLERANCE = Fraction(1, 1000)
_NEGATIVE = "a weight is negative"
_SUM = "the weights do not sum to 1"
_SUM_HINT = "to normalise them, write `[w / sum(ws) for w in ws]`"


def categorical(context: Context, probs: Value, span: Span) -> Node:
    if not len(sequence(probs, span)):
        raise HybitError("the list of weights is empty", span)
    context.tick(len(probs), span)
    weights, fault = checked_weights(context, probs, span)
    return checked_draw(context, Draw(FAMILIES["categorical"], source_name(span), span), weights, fault)


def choice(context: Context, values: Value, probs: Value | None, span: Span) -> Value:
    count, const = len(sequence(values, span)), context.graph.const
    if not count:
        raise HybitError("`choice` has no values to choose from", span)
    if probs is None:
        index = draw(context, FAMILIES["uniform_int"], [const(0), const(count - 1)], {}, span)
    elif len(sequence(probs, span)) != count:
        raise HybitError(f"`choice` has {count} values but {len(probs)} weights", span)
    else:
        index = categorical(context, probs, span)
    return element(context, values, index, span)


def checked_weights(context: Context, probs: Value, span: Span) -> tuple[list[Node], Node]:
    """The weights, and the fault that they are invalid."""
    return (_from_rows if type(probs) is Rows else _from_list)(context, probs, span)


def _from_rows(context: Context, rows: Rows, span: Span) -> tuple[list[Node], Node]:
    """One table for each weight. A row that is bad matters only if its indices can reach it."""
    graph = context.graph
    array, kind = rows.array, rows.type
    floats = as_floats(array)
    negative = np.asarray((floats < 0).any(axis=-1))
    off = np.abs(floats.sum(axis=-1) - 1) > float(TOLERANCE) + 1e-12
    fault = graph.false
    for bad, message, hint in ((negative, _NEGATIVE, None), (off, _SUM, _SUM_HINT)):
        if bad.any():
            row = "".join(f"[{position}]" for position in np.argwhere(bad)[0])
            hint = f"the first such row is {row}" + (f"; {hint}" if hint else "")
            fault = graph.op(
                ops.OR, fault, context.check(graph.table(bad, "bool", rows.indices), message, span, hint)
            )
            array, kind = np.where(bad[..., None], 1 / len(rows), as_floats(array)), "real"
    columns = np.ascontiguousarray(np.moveaxis(array, -1, 0))
    return [graph.table(column, kind, rows.indices) for column in columns], fault


def _from_list(context: Context, probs: Value, span: Span) -> tuple[list[Node], Node]:
    graph = context.graph
    weights = context.view(probs, _constants) or tuple([context.node(weight, span) for weight in probs])
    if weights in context.simplexes:
        return list(weights), graph.false
    if weights not in context.flaws:  # a loop may draw from one list many times
        context.flaws[weights] = _flaws(graph, list(weights))
    negative, off, hint = context.flaws[weights]
    faults = context.check(negative, _NEGATIVE, span), context.check(off, _SUM, span, hint)
    return list(weights), graph.op(ops.OR, *faults)


def _constants(graph: Graph, probs: Value) -> tuple[Node, ...] | None:
    return tuple(map(graph.const, probs)) if set(map(type, probs)) <= NUMBERS else None


def _flaws(graph: Graph, weights: list[Node]) -> tuple[Node, Node, str]:
    """Where a weight is negative, where their sum is off, and a hint for that."""
    op, const = graph.op, graph.const
    negative = graph.fold(ops.OR, [op(ops.LT, weight, const(0)) for weight in weights])
    total = _total(graph, weights)
    off = op(ops.OR, op(ops.LT, total, const(1 - TOLERANCE)), op(ops.LT, const(1 + TOLERANCE), total))
    hint = f"they sum to {scalars.to_float(total.value):.12g}; {_SUM_HINT}" if total.is_const else _SUM_HINT
    return negative, off, hint


def _total(graph: Graph, weights: list[Node]) -> Node:
    """The sum, as a constant where linear terms cancel, so that `[p, 1 - p]` needs no check."""
    terms, constant = linear(*((weight, 1) for weight in weights), discrete=True, sums=math.inf)
    return graph.fold(ops.ADD, weights) if terms else graph.const(constant)
