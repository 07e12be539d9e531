"""The built-ins that the language cannot say itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import LIST_LENGTH
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.messages import random_range
from hybitc.frontend.typecheck.names import query_name
from hybitc.frontend.unroll import arithmetic, lists, vectors
from hybitc.frontend.unroll.batches import Zipped
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import Joint, Value, sequence, unusable
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node

_FORMULAS: dict[str, Callable[[Context, Value, Span], Value]] = {
    "round": arithmetic.round_half_even,
    "log10": arithmetic.log10,
    "logit": arithmetic.logit,
}
_FEWEST_ELEMENTS = {"mean": 1, "sd": 2, "softmax": 1, "logsumexp": 1}


def check_length(name: str, given: dict[str, Value], span: Span) -> None:
    if name in _FEWEST_ELEMENTS and len(sequence(given["xs"], span)) < _FEWEST_ELEMENTS[name]:
        which = "a list of one element" if len(given["xs"]) else "an empty list"
        raise HybitError(f"{which} has no `{name}`", span)


def call_builtin(context: Context, name: str, given: dict[str, Value], span: Span) -> Value:
    """A function that has a signature."""
    if name in lists.FUNCTIONS:
        xs = given["xs"]
        return lists.FUNCTIONS[name](context, xs if type(xs) is dict else sequence(xs, span), span)
    if name == "is_missing":
        return lists.is_missing(context, given["x"], span)
    if name in ("keys", "values"):
        if type(given["d"]) is not dict:
            raise unusable(given["d"], span)
        context.tick(len(given["d"]), span)
        return list(given["d"] if name == "keys" else given["d"].values())
    return vectors.broadcast(context, partial(_of_numbers, context, name, span), given, span)


def _of_numbers(context: Context, name: str, span: Span, given: dict[str, Value]) -> Value:
    x = given["x"]
    if name in ops.OF_ONE_NUMBER:
        return arithmetic.unary(context, ops.OF_ONE_NUMBER[name], x, span)
    if name == "fix":
        return arithmetic.fix(context, x, given["W"], given["F"], span)
    if name == "atan2":
        return arithmetic.binary(context, ops.ATAN2, given["y"], x, span)
    if name == "normal_cdf":
        return arithmetic.normal_cdf(context, x, given.get("mean", 0), given.get("sd", 1), span)
    return _FORMULAS[name](context, x, span)


def call_variadic(context: Context, call: ast.Call, given: list[Value]) -> Value:
    name, span = call.function.name, call.span
    if name == "range":
        return _range(context, call, given)
    if name == "zip":
        return _zip(context, call, given)
    if name == "joint":
        return Joint(tuple(query_name(None, argument) for argument in call.arguments), tuple(given))
    numbers = sequence(given[0], span) if len(given) == 1 else given
    if not len(numbers):
        raise HybitError(f"an empty list has no `{name}`", span)
    return lists.extreme(context, ops.MIN if name == "min" else ops.MAX, numbers, span)


def _range(context: Context, call: ast.Call, given: list[Value]) -> range:
    ends = []
    for value, argument in zip(given, call.arguments, strict=True):
        if type(value) is Node:
            raise random_range(argument.span)
        ends.append(context.known_int(value, "an argument of `range`", argument.span))
    if ends[2:] == [0]:
        raise HybitError("the step of a `range` is 0", call.arguments[2].span)
    numbers = range(*ends)
    if numbers[LIST_LENGTH:]:
        raise HybitError(f"this list has more than {LIST_LENGTH:,} elements", call.span, kind="limit")
    return numbers


def _zip(context: Context, call: ast.Call, given: list[Value]) -> Zipped:
    length = len(sequence(given[0], call.span))
    for items, argument in zip(given, call.arguments, strict=True):
        if len(sequence(items, argument.span)) != length:
            first, other = query_name(None, call.arguments[0]), query_name(None, argument)
            message = (
                f"`zip` needs lists of one length, but `{first}` has {length} and `{other}` has {len(items)}"
            )
            raise HybitError(message, argument.span)
    return Zipped(given)
