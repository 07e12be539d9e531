"""Operators and functions of numbers, with the checks of their domains."""

from __future__ import annotations

import math
from fractions import Fraction

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import CONSTANT_BITS
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.tables import plain
from hybitc.frontend.unroll.values import NUMBERS, SEQUENCES, Value, sequence
from hybitc.graph import scalars
from hybitc.graph.bounds import nonzero
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node

OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "//": "floordiv", "%": "mod", "^": "pow"}
_DIVISIONS = frozenset({"div", "floordiv", "mod"})
_POLE = "0 is raised to a negative power"
_PARTIAL = _DIVISIONS | {"pow", "log", "sqrt"}


def _limited(value: Value, span: Span) -> Value:
    kind = type(value)
    if kind is float and scalars.infinite(value):
        hint = f"an exact number may have {CONSTANT_BITS:,} bits, and any other may reach 1e308"
        raise HybitError("this number is too large", span, hint, "limit")
    if kind in (int, Fraction) and scalars.bits(value) > CONSTANT_BITS:
        raise HybitError(f"this number has more than {CONSTANT_BITS:,} bits", span, kind="limit")
    return value


def _defined(op: str, a: Value, b: Value) -> bool:
    return bool(a > 0 or (a < 0 and scalars.whole(b)) if op == "pow" else b)


def binary(context: Context, op: str, a: Value, b: Value, span: Span) -> Value:
    if type(a) in NUMBERS and type(b) in NUMBERS and (op not in _PARTIAL or _defined(op, a, b)):
        return _limited(scalars.FOLD[op](a, b), span)
    return _on_nodes(context, op, (context.node(a, span), context.node(b, span)), span)


def unary(context: Context, op: str, a: Value, span: Span) -> Value:
    if type(a) in NUMBERS and (op not in _PARTIAL or a > 0):
        return _limited(scalars.FOLD[op](a), span)
    return _on_nodes(context, op, (context.node(a, span),), span)


def _on_nodes(context: Context, op: str, args: tuple[Node, ...], span: Span) -> Value:
    if op in OPERATORS.values():
        _require_floats(args[0], args[1], span)
    result = context.graph.op(op, *args)
    if op in _PARTIAL:
        fault = _check_domain(context, op, args, span)
        if op in _DIVISIONS or not any(argument.smooth for argument in args):
            result = context.stand_in(result, fault, args, span)
    return _limited(plain(context.graph, result), span) if result.op == "const" else result


def _require_floats(a: Node, b: Node, span: Span) -> None:
    """Arithmetic on a continuous value is done in floats, so the other side must fit one."""
    constant, other = (a, b) if a.op == "const" else (b, a)
    if other.smooth and constant.op == "const" and type(constant.payload) is not float and constant.payload:
        size = abs(scalars.to_float(constant.payload))
        if not 0 < size < math.inf:
            message = (
                f"a continuous value meets a number too {'large' if size else 'small'} for floating point"
            )
            raise HybitError(message, span, "use other units, or work with logs", "limit")


def is_zero(graph: Graph, x: Node) -> Node:
    zero = graph.const(0)
    if nonzero(x):
        return graph.false
    if x.smooth:  # `eq` would be read as a density
        return graph.op("and", graph.op("le", x, zero), graph.op("le", zero, x))
    return graph.op("eq", x, zero)


def fractional(graph: Graph, x: Node) -> Node:
    if x.type != "real":
        return graph.false
    return graph.true if x.atomless else graph.op("lt", graph.op("floor", x), x)


def _check_zero(context: Context, x: Node, wrong: Node, message: str, span: Span) -> Node:
    if wrong is context.graph.false:
        context.watch_tie(x, context.graph.const(0), message, span)
    return context.check(wrong, message, span)


def _check_domain(context: Context, op: str, args: tuple[Node, ...], span: Span) -> Node:
    graph = context.graph
    x, zero = args[0], graph.const(0)
    if op in _DIVISIONS:
        return _check_zero(context, args[1], is_zero(graph, args[1]), "the divisor is 0", span)
    if op == "log":
        return _check_zero(context, x, graph.op("le", x, zero), "the argument of `log` is not above 0", span)
    negative = graph.op("lt", x, zero)
    if op == "sqrt":
        return context.check(negative, "the argument of `sqrt` is negative", span)
    root = graph.op("and", negative, fractional(graph, args[1]))
    pole = graph.op("and", is_zero(graph, x), graph.op("lt", args[1], zero))
    if args[1].hi < 0 and pole is graph.false:
        context.watch_tie(x, zero, _POLE, span)
    return graph.op(
        "or",
        context.check(root, "a negative number is raised to a fractional power", span),
        context.check(pole, _POLE, span),
    )


def compare(context: Context, operator: str, a: Value, b: Value, span: Span) -> Value:
    if operator in ("==", "!="):
        same = _equal(context, a, b, span)
        return same if operator == "==" else unary(context, "not", same, span)
    if operator[0] == ">":
        a, b = b, a
    return binary(context, "lt" if len(operator) == 1 else "le", a, b, span)


def _equal(context: Context, a: Value, b: Value, span: Span) -> Value:
    if type(a) is str and type(b) is str:
        return a == b
    if type(a) not in SEQUENCES and type(b) not in SEQUENCES:
        return binary(context, "eq", a, b, span)
    if len(sequence(a, span)) != len(sequence(b, span)):
        return False
    context.tick(len(a), span)
    same = True
    for x, y in zip(a, b, strict=True):
        same = binary(context, "and", same, _equal(context, x, y, span), span)
    return same


def round_half_even(context: Context, value: Value, span: Span) -> Value:
    if type(value) in NUMBERS:
        return round(scalars.exact(value))
    x = context.node(value, span)
    if x.type != "real":
        return x
    op, const = context.graph.op, context.graph.const
    shifted = op("add", x, const(Fraction(1, 2)))
    nearest = op("floor", shifted)
    if not x.atomless:
        tie = op("le", shifted, nearest)
        nearest = op("sub", nearest, op("select", tie, op("mod", nearest, const(2)), const(0)))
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
    wrong = op("or", op("lt", x, const(-end)), op("le", const(end), x))
    ends = f"2^{width - 1 - fraction}"
    hint = f"the format holds from -{ends} to just below {ends}: raise W, or truncate the draw"
    context.check(wrong, f"the value does not fit {width} signed bits", span, hint)
    if x.op == "const":
        return scalars.floor(scalars.exact(x.payload) * scale) / scale
    return context.op("div", op("floor", op("mul", x, const(scale))), const(scale))
