"""The types that the built-ins take and give."""

from __future__ import annotations

from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import types
from hybitc.frontend.typecheck.signatures import CONTINUOUS, REAL_FUNCTIONS
from hybitc.frontend.typecheck.types import BOOL, INT, LABEL, REAL, UNKNOWN, Type, element_type, list_of


class Typed(NamedTuple):
    type: Type
    span: Span


_WHOLE_PARAMETERS = {"uniform_int": ("lo", "hi"), "binomial": ("n",), "fix": ("W", "F")}
_RESULTS = {
    **dict.fromkeys(("flip", "bernoulli"), BOOL),
    **dict.fromkeys(("uniform_int", "binomial", "poisson", "geometric", "floor", "ceil", "round"), INT),
    **dict.fromkeys((*CONTINUOUS, *REAL_FUNCTIONS, "fix"), REAL),
}


def _mismatch(what: str, wanted: str, found: Typed, hint: str | None) -> HybitError:
    return HybitError(f"{what} must be {wanted}, but this is {found.type.phrase}", found.span, hint)


def need_number(found: Typed, what: str) -> None:
    if not types.is_number(found.type):
        hint = "lists have no arithmetic: take one element at a time, as in `[2 * x for x in xs]`"
        raise _mismatch(what, "a number", found, hint if found.type.kind == "list" else None)


def need_whole(found: Typed, what: str) -> None:
    if not types.is_whole(found.type):
        hint = "`//`, `floor` and `round` give whole numbers from ints; `/` always gives a real"
        raise _mismatch(what, "an int", found, hint if found.type == REAL else None)


def need_bool(found: Typed, what: str) -> None:
    if found.type not in (BOOL, UNKNOWN):
        hint = "compare it with something, as in `x > 0` or `x == 1`"
        raise _mismatch(what, "a bool", found, None if found.type.items else hint)


def _numbers(found: Typed, use: str) -> Type:
    element = element_type(found.type, found.span, use)
    if not types.is_number(element):
        raise HybitError(f"{use} needs a list of numbers, but this is {found.type.phrase}", found.span)
    return element


def check_options(function: str, options: dict[str, Typed]) -> None:
    for name, found in options.items():
        what = f"`{name}` of `{function}`"
        if name != "piece":
            (need_number if name in ("lo", "hi") else need_whole)(found, what)
        elif found.type not in (LABEL, UNKNOWN):
            raise _mismatch(what, "a label", found, 'write `piece = "linear"` or `piece = "exponential"`')


def result_of(function: str, arguments: dict[str, Typed]) -> Type:
    """The type of a call of a built-in that has a signature."""
    use = f"`{function}`"
    if function in _RESULTS or function == "abs":
        for name, found in arguments.items():
            need = need_whole if name in _WHOLE_PARAMETERS.get(function, ()) else need_number
            need(found, f"`{name}` of {use}")
        return _RESULTS.get(function) or types.arithmetic(arguments["x"].type)
    if "probs" in arguments:
        _numbers(arguments["probs"], use)
    if function == "categorical":
        return INT
    xs = arguments["values" if function == "choice" else "xs"]
    if function in ("sum", "prod"):
        return types.arithmetic(_numbers(xs, use))
    if function == "len" and xs.type.kind == "tuple":
        return INT
    element = element_type(xs.type, xs.span, use)
    if function in ("any", "all"):
        if element not in (BOOL, UNKNOWN):
            hint = f"compare each element, as in `{function}([x > 0 for x in xs])`"
            raise HybitError(f"{use} needs a list of bools, but this is {xs.type.phrase}", xs.span, hint)
        return BOOL
    if function == "enumerate":
        if "start" in arguments:
            need_whole(arguments["start"], "`start` of `enumerate`")
        return list_of(types.compound("tuple", (INT, element)))
    return INT if function == "len" else element


def variadic_result(call: ast.Call, arguments: list[Typed]) -> Type:
    function = call.function.name
    use = f"`{function}`"
    if call.named:
        raise HybitError(f"{use} takes no named arguments", call.named[0][0].span)
    if not arguments:
        raise HybitError(f"{use} needs at least one argument", call.span)
    if function == "range":
        if len(arguments) > 3:
            message = f"`range` takes at most 3 arguments, but is given {len(arguments)}"
            raise HybitError(message, arguments[3].span, "write `range(start, stop, step)`")
        for found in arguments:
            need_whole(found, "an argument of `range`")
        return list_of(INT)
    if function == "zip":
        return list_of(types.compound("tuple", [element_type(*found, use) for found in arguments]))
    if function == "joint":
        return types.compound("joint", [found.type for found in arguments])
    if len(arguments) == 1:
        return _numbers(arguments[0], use)
    result = UNKNOWN
    for found in arguments:
        need_number(found, f"each of several arguments of {use}")
        result = types.join(result, found.type) or result
    return result


def check_observation(subject: Typed, value: Typed) -> None:
    if types.comparable(subject.type, value.type):
        return
    hint = None
    if value.type.kind == "list" and subject.type.depth < value.type.depth:
        hint = f"observe one element at a time: `for item in {value.span.text} {{ item ~ ... }}`"
    message = f"{subject.type.phrase} cannot be observed to have a value that is {value.type.phrase}"
    raise HybitError(message, value.span, hint)
