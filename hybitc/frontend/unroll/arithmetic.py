"""Operators and functions of numbers, with the checks of their domains."""

from __future__ import annotations

import math
from fractions import Fraction

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import CONSTANT_BITS
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.tables import plain
from hybitc.frontend.unroll.values import NUMBERS, SEQUENCES, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, Operation
from hybitc.graph.outward import nonzero

OPERATORS = {
    "+": ops.ADD,
    "-": ops.SUB,
    "*": ops.MUL,
    "/": ops.DIV,
    "//": ops.FLOORDIV,
    "%": ops.MOD,
    "^": ops.POW,
}
_DIVISIONS = frozenset({ops.DIV, ops.FLOORDIV, ops.MOD})
_POLE = "0 is raised to a negative power"
_PARTIAL = _DIVISIONS | {ops.POW, ops.LOG, ops.SQRT}


def _limited(value: Value, span: Span) -> Value:
    kind = type(value)
    if kind is float and scalars.infinite(value):
        hint = f"an exact number may have {CONSTANT_BITS:,} bits, and any other may reach 1e308"
        raise HybitError("this number is too large", span, hint, "limit")
    if kind in (int, Fraction) and scalars.bits(value) > CONSTANT_BITS:
        raise HybitError(f"this number has more than {CONSTANT_BITS:,} bits", span, kind="limit")
    return value


def _defined(op: Operation, a: Value, b: Value) -> bool:
    return bool(a > 0 or (a < 0 and scalars.whole(b)) if op is ops.POW else b)


def binary(context: Context, op: Operation, a: Value, b: Value, span: Span) -> Value:
    if type(a) in NUMBERS and type(b) in NUMBERS and (op not in _PARTIAL or _defined(op, a, b)):
        return _limited(op.fold(a, b), span)
    return _on_nodes(context, op, (context.node(a, span), context.node(b, span)), span)


def unary(context: Context, op: Operation, a: Value, span: Span) -> Value:
    if type(a) in NUMBERS and (op not in _PARTIAL or a > 0):
        return _limited(op.fold(a), span)
    return _on_nodes(context, op, (context.node(a, span),), span)


def _on_nodes(context: Context, op: Operation, args: tuple[Node, ...], span: Span) -> Value:
    if op in OPERATORS.values():
        _require_floats(args[0], args[1], span)
    result = context.graph.op(op, *args)
    if op in _PARTIAL:
        fault = _check_domain(context, op, args, span)
        if op in _DIVISIONS or not any(argument.continuous for argument in args):
            result = context.stand_in(result, fault, args, span)
    return _limited(plain(context.graph, result), span) if result.is_const else result


def _require_floats(a: Node, b: Node, span: Span) -> None:
    """Arithmetic on a continuous value is done in floats, so the other side must fit one."""
    constant, other = (a, b) if a.is_const else (b, a)
    if other.continuous and constant.is_const and type(constant.value) is not float and constant.value:
        size = abs(scalars.to_float(constant.value))
        if not 0 < size < math.inf:
            message = (
                f"a continuous value meets a number too {'large' if size else 'small'} for floating point"
            )
            raise HybitError(message, span, "use other units, or work with logs", "limit")


def is_zero(graph: Graph, x: Node) -> Node:
    zero = graph.const(0)
    if nonzero(x):
        return graph.false
    if x.continuous:  # `eq` would be read as a density
        return graph.op(ops.AND, graph.op(ops.LE, x, zero), graph.op(ops.LE, zero, x))
    return graph.op(ops.EQ, x, zero)


def fractional(graph: Graph, x: Node) -> Node:
    if x.type != "real":
        return graph.false
    return graph.true if x.atomless else graph.op(ops.LT, graph.op(ops.FLOOR, x), x)


def _check_zero(context: Context, x: Node, wrong: Node, message: str, span: Span) -> Node:
    if wrong is context.graph.false:
        context.watch_tie(x, context.graph.const(0), message, span)
    return context.check(wrong, message, span)


def _check_domain(context: Context, op: Operation, args: tuple[Node, ...], span: Span) -> Node:
    graph = context.graph
    x, zero = args[0], graph.const(0)
    if op in _DIVISIONS:
        return _check_zero(context, args[1], is_zero(graph, args[1]), "the divisor is 0", span)
    if op is ops.LOG:
        return _check_zero(
            context, x, graph.op(ops.LE, x, zero), "the argument of `log` is not above 0", span
        )
    negative = graph.op(ops.LT, x, zero)
    if op is ops.SQRT:
        return context.check(negative, "the argument of `sqrt` is negative", span)
    root = graph.op(ops.AND, negative, fractional(graph, args[1]))
    pole = graph.op(ops.AND, is_zero(graph, x), graph.op(ops.LT, args[1], zero))
    if args[1].hi < 0 and pole is graph.false:
        context.watch_tie(x, zero, _POLE, span)
    return graph.op(
        ops.OR,
        context.check(root, "a negative number is raised to a fractional power", span),
        context.check(pole, _POLE, span),
    )


def compare(context: Context, operator: str, a: Value, b: Value, span: Span) -> Value:
    if operator in ("==", "!="):
        same = _equal(context, a, b, span)
        return same if operator == "==" else unary(context, ops.NOT, same, span)
    if operator[0] == ">":
        a, b = b, a
    return binary(context, ops.LT if len(operator) == 1 else ops.LE, a, b, span)


def _equal(context: Context, a: Value, b: Value, span: Span) -> Value:
    if type(a) is str and type(b) is str:
        return a == b
    if type(a) not in SEQUENCES and type(b) not in SEQUENCES:
        return binary(context, ops.EQ, a, b, span)
    if len(sequence(a, span)) != len(sequence(b, span)):
        return False
    context.tick(len(a), span)
    same = True
    for x, y in zip(a, b, strict=True):
        same = binary(context, ops.AND, same, _equal(context, x, y, span), span)
    return same


def round_half_even(context: Context, value: Value, span: Span) -> Value:
    if type(value) in NUMBERS:
        return round(scalars.exact(value))
    x = context.node(value, span)
    if x.type != "real":
        return x
    op, const = context.graph.op, context.graph.const
    shifted = op(ops.ADD, x, const(Fraction(1, 2)))
    nearest = op(ops.FLOOR, shifted)
    if not x.atomless:
        tie = op(ops.LE, shifted, nearest)
        nearest = op(ops.SUB, nearest, op(ops.SELECT, tie, op(ops.MOD, nearest, const(2)), const(0)))
    return plain(context.graph, nearest)


def fix(context: Context, value: Value, width: Value, fraction: Value, span: Span) -> Value:
    """The paper's `DistFix{W, F}`."""
    width = context.known_int(width, "`W` of `fix`", span)
    fraction = context.known_int(fraction, "`F` of `fix`", span)
    if width < 1:
        raise HybitError("`W` of `fix` must be at least 1", span)
    if max(width, abs(fraction)) > CONSTANT_BITS:
        raise HybitError(f"`W` and `F` of `fix` may be at most {CONSTANT_BITS:,}", span, kind="limit")
    op, const = context.graph.op, context.graph.const
    x, scale = context.node(value, span), Fraction(2) ** fraction
    _require_floats(x, const(scale), span)
    end = 2 ** (width - 1) / scale
    wrong = op(ops.OR, op(ops.LT, x, const(-end)), op(ops.LE, const(end), x))
    ends = f"2^{width - 1 - fraction}"
    hint = f"the format holds from -{ends} to just below {ends}: raise W, or truncate the draw"
    context.check(wrong, f"the value does not fit {width} signed bits", span, hint)
    if x.is_const:
        return scalars.floor(scalars.exact(x.value) * scale) / scale
    return context.op(ops.DIV, op(ops.FLOOR, op(ops.MUL, x, const(scale))), const(scale))
