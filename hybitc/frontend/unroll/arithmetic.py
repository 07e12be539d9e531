"""Operators and functions of numbers, with the checks of their domains."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import CONSTANT_BITS
from hybitc.frontend.unroll import columns
from hybitc.frontend.unroll.columns import Column, NoPlate
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.tables import plain
from hybitc.frontend.unroll.values import KNOWN, NUMBERS, SEQUENCES, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.intervals import functions as intervals
from hybitc.graph.intervals.enclosure import Enclosure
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
_OPERATIONS = frozenset(OPERATORS.values())
_DIVISIONS = frozenset({ops.DIV, ops.FLOORDIV, ops.MOD})
_BY_ZERO = "the divisor is 0"
_POLE = "0 is raised to a negative power"
_CONNECTIVES = frozenset({ops.AND, ops.OR})
_SMOOTH = frozenset({ops.ADD, ops.SUB, ops.MUL, ops.DIV})
# Unlike log(x) / log(10), it is whole at the powers of 10.
_LOG10 = ops.Function("log10", lambda x: np.log10(np.where(x > 0, x, 1.0))).enclosed_by(
    lambda x: intervals.log(x) / intervals.log(Enclosure.of(np.array(10.0)))
)
_DEFINED_ABOVE: dict[Operation, int] = {ops.LOG: 0, _LOG10: 0, ops.LGAMMA: 0, ops.LOG1P: -1}
_PARTIAL = _DIVISIONS | {ops.POW, ops.SQRT, *_DEFINED_ABOVE}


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
    if type(a) is Node and type(b) is Node and op in _CONNECTIVES:
        return context.op(op, a, b)
    if type(a) in NUMBERS and type(b) in NUMBERS and (op not in _PARTIAL or _defined(op, a, b)):
        return _limited(op.fold(a, b), span)
    if context.plate is None:
        return _on_nodes(context, op, (context.node(a, span), context.node(b, span)), span)
    if Column in (type(a), type(b)) and type(a) in KNOWN and type(b) in KNOWN:
        return _on_columns(op, [context.column(a, span), context.column(b, span)])
    other = a if type(a) is Node else b
    rounded = type(other) is Node and (other.continuous if op in _SMOOTH else other.atomless)
    return _on_nodes(context, op, (context.node(a, span, rounded), context.node(b, span, rounded)), span)


def unary(context: Context, op: Operation, a: Value, span: Span) -> Value:
    if type(a) in NUMBERS and (op not in _PARTIAL or a > 0):
        return _limited(op.fold(a), span)
    if type(a) is Column:
        return _on_columns(op, [context.column(a, span)])
    return _on_nodes(context, op, (context.node(a, span),), span)


def _on_columns(op: Operation, operands: list[Column]) -> Column:
    """The floats of a column have the signs of its values, and are 0 only where those are."""
    a, b = operands[0], operands[-1]
    if op in _DEFINED_ABOVE:
        defined = columns.apply(ops.LT, [Column.repeating(_DEFINED_ABOVE[op], len(a)), a]).array
    elif op is ops.POW:
        whole = b.error is None and b.array % 1 == 0
        defined = (a.array > 0) | np.where(a.array == 0, b.array >= 0, whole)
    else:
        defined = b.array != 0 if op in _DIVISIONS else a.array >= 0 if op is ops.SQRT else np.array(True)
    if not defined.all():
        raise NoPlate
    return columns.apply(op, operands)


def _on_nodes(context: Context, op: Operation, args: tuple[Node, ...], span: Span) -> Value:
    if op in _OPERATIONS:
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


def check_above(context: Context, x: Node, bound: int, what: str, span: Span) -> Node:
    graph, message = context.graph, f"{what} is not above {bound}"
    wrong = graph.op(ops.LE, x, graph.const(bound))
    if wrong is graph.false:
        context.watch_tie(x, graph.const(bound), message, span)
    return context.check(wrong, message, span)


def _check_domain(context: Context, op: Operation, args: tuple[Node, ...], span: Span) -> Node:
    graph = context.graph
    x, zero = args[0], graph.const(0)
    if op in _DIVISIONS:
        wrong = is_zero(graph, args[1])
        if wrong is graph.false:
            context.watch_tie(args[1], zero, _BY_ZERO, span)
        return context.check(wrong, _BY_ZERO, span)
    if op in _DEFINED_ABOVE:
        return check_above(context, x, _DEFINED_ABOVE[op], f"the argument of `{op.name}`", span)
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
    if type(value) is Column:
        return columns.to_ints(context.column(value, span), np.rint, lambda x: round(scalars.exact(x)))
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


def log10(context: Context, x: Value, span: Span) -> Value:
    if type(x) in NUMBERS and x > 0:
        return (
            math.log10(x)
            if type(x) is int or 0 < scalars.to_float(x) < math.inf
            else scalars.log(x) / math.log(10)
        )
    if type(x) is not Node or not x.continuous:
        return unary(context, _LOG10, x, span)
    x = context.node(x, span)
    check_above(context, x, 0, "the argument of `log10`", span)
    return binary(context, ops.DIV, context.op(ops.LOG, x), math.log(10), span)


def logit(context: Context, x: Value, span: Span) -> Value:
    if type(x) is Column:
        rest = binary(context, ops.SUB, 1, x, span)
        return unary(context, ops.LOG, binary(context, ops.DIV, x, rest, span), span)
    op, const, p = context.graph.op, context.graph.const, context.node(x, span)
    message = "the argument of `logit` is not between 0 and 1"
    fault = context.check(op(ops.OR, op(ops.LE, p, const(0)), op(ops.LE, const(1), p)), message, span)
    for end in (0, 1):
        context.watch_tie(p, const(end), message, span)
    rest = op(ops.SUB, const(1), p)
    if p.continuous:
        return op(ops.SUB, op(ops.LOG, p), op(ops.LOG, rest))
    return plain(context.graph, context.stand_in(op(ops.LOG, op(ops.DIV, p, rest)), fault, (p,), span))


def normal_cdf(context: Context, x: Value, mean: Value, sd: Value, span: Span) -> Value:
    check_above(context, context.node(sd, span), 0, "`sd` of `normal_cdf`", span)
    score = binary(context, ops.DIV, binary(context, ops.SUB, x, mean, span), sd, span)
    return unary(context, ops.NORMAL_CDF, score, span)


def fix(context: Context, value: Value, width: Value, fraction: Value, span: Span) -> Value:
    """The paper's `DistFix{W, F}`."""
    width = context.known_int(width, "`W` of `fix`", span)
    fraction = context.known_int(fraction, "`F` of `fix`", span)
    if width < 1:
        raise HybitError("`W` of `fix` must be at least 1", span)
    if max(width, abs(fraction)) > CONSTANT_BITS:
        raise HybitError(f"`W` and `F` of `fix` may be at most {CONSTANT_BITS:,}", span, kind="limit")
    if type(value) is Column:
        raise NoPlate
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
