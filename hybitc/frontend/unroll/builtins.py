"""The built-ins that the language cannot say itself."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import LIST_LENGTH
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.messages import random_range
from hybitc.frontend.typecheck.names import query_name
from hybitc.frontend.unroll import arithmetic, observing, weights
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.draws import draw
from hybitc.frontend.unroll.values import Joint, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node

_FUNCTIONS = {
    op.name: op for op in (ops.ABS, ops.FLOOR, ops.SQRT, ops.EXP, ops.LOG, ops.SIN, ops.COS, ops.SIGMOID)
}


def call_builtin(
    context: Context, name: str, given: dict[str, Value], options: dict[str, Value], span: Span
) -> Value:
    """A built-in that has a signature."""
    if name == "categorical":
        return weights.categorical(context, given["probs"], span)
    if name in FAMILIES:
        family = FAMILIES[name]
        args = [context.node(given[parameter], span) for parameter in family.parameters]
        return draw(context, family, args, options, span)
    if name == "observe":
        if "v" in given:
            return observing.match(context, given["e"], given["v"], span)
        return observing.condition(context, given["e"], span)
    if name == "factor":
        return observing.factor(context, given["w"], span)
    if name == "choice":
        return weights.choice(context, given["values"], given.get("probs"), span)
    if name == "len":
        return len(sequence(given["xs"], span))
    if name == "round":
        return arithmetic.round_half_even(context, given["x"], span)
    if name == "fix":
        return arithmetic.fix(context, given["x"], given["W"], given["F"], span)
    return arithmetic.unary(context, _FUNCTIONS[name], given["x"], span)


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
    context.tick(len(numbers), span)
    result = numbers[0]
    for number in numbers:
        result = arithmetic.binary(context, ops.MIN if name == "min" else ops.MAX, result, number, span)
    return result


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


def _zip(context: Context, call: ast.Call, given: list[Value]) -> list[Value]:
    length = len(sequence(given[0], call.span))
    for items, argument in zip(given, call.arguments, strict=True):
        if len(sequence(items, argument.span)) != length:
            first, other = query_name(None, call.arguments[0]), query_name(None, argument)
            message = (
                f"`zip` needs lists of one length, but `{first}` has {length} and `{other}` has {len(items)}"
            )
            raise HybitError(message, argument.span)
    context.tick(length // 4, call.span)  # it is far quicker than a statement
    return list(zip(*given, strict=True))
