"""The types that the built-ins take and give."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import types
from hybitc.frontend.typecheck.operands import (
    Typed,
    elementwise,
    mismatch,
    need_number,
    need_whole,
    numbers_in,
)
from hybitc.frontend.typecheck.signatures import DISCRETE, DISTRIBUTIONS, ELEMENTWISE, PARAMETER_DEPTHS
from hybitc.frontend.typecheck.types import BOOL, INT, LABEL, REAL, UNKNOWN, Type, element_type, list_of

_WHOLE_PARAMETERS = {name: family.whole for name, family in DISCRETE.items()} | {"multinomial": ("n",)}
# The type of one draw, where it is not a real.
_DRAWS = {
    **{name: BOOL if family.type == "bool" else INT for name, family in DISCRETE.items()},
    **dict.fromkeys(("dirichlet", "multivariate_normal"), list_of(REAL)),
    "multinomial": list_of(INT),
}


def result_of(function: str, arguments: dict[str, Typed], options: dict[str, Typed]) -> Type:
    """The type of a call of a built-in that has a signature."""
    if function in DISTRIBUTIONS:
        return _draw(function, arguments, options)
    if function in ELEMENTWISE:
        return _number_function(function, arguments)
    if function == "is_missing":
        return elementwise(BOOL, [arguments["x"].type])
    if function in ("keys", "values"):
        table = arguments["d"]
        if table.type.kind not in ("dict", "unknown"):
            raise HybitError(f"`{function}` needs a dict, but this is {table.type.phrase}", table.span)
        return list_of(table.type.items[function == "values"] if table.type.items else UNKNOWN)
    if "start" in arguments:
        need_whole(arguments["start"], "`start` of `enumerate`")
    return _list_function(function, arguments["xs"])


def _number_function(function: str, arguments: dict[str, Typed]) -> Type:
    for name, found in arguments.items():
        what = f"`{name}` of `{function}`"
        if name in ("W", "F"):
            need_whole(found, what)
        else:
            numbers_in(found, what)
    shapes = [found.type for name, found in arguments.items() if name not in ("W", "F")]
    if function == "abs":
        return elementwise(types.arithmetic(types.innermost(shapes[0])), shapes)
    return elementwise(INT if function in ("floor", "ceil", "round") else REAL, shapes)


def _list_function(function: str, xs: Typed) -> Type:
    use = f"`{function}`"
    if function == "len" and xs.type.kind in ("tuple", "dict"):
        return INT
    if function in ("sum", "prod"):
        return types.arithmetic(_numbers(xs, use))
    if function == "cumsum":
        return list_of(types.arithmetic(_numbers(xs, use)))
    if function in ("mean", "sd", "logsumexp", "softmax"):
        _numbers(xs, use)
        return list_of(REAL) if function == "softmax" else REAL
    element = element_type(*xs, use)
    if function in ("any", "all"):
        if element.kind not in ("bool", "unknown"):
            hint = f"compare each element, as in `{function}(xs > 0)` or `{function}([x == 1 for x in xs])`"
            raise HybitError(f"{use} needs a list of bools, but this is {xs.type.phrase}", xs.span, hint)
        return BOOL
    if function in ("sort", "unique"):
        if element.items:
            raise HybitError(f"{use} needs numbers or labels, but this is {xs.type.phrase}", xs.span)
        return list_of(element)
    if function == "transpose":
        if not types.may_be_sequence(element):
            raise HybitError(f"{use} needs a list of rows, but this is {xs.type.phrase}", xs.span)
        return list_of(list_of(element_type(element, xs.span, use)))
    return INT if function == "len" else list_of(types.compound("tuple", (INT, element)))


def _numbers(found: Typed, use: str) -> Type:
    element = element_type(*found, use)
    if not types.is_number(element):
        raise HybitError(f"{use} needs a list of numbers, but this is {found.type.phrase}", found.span)
    return element._replace(maybe_list=False)


def _draw(function: str, arguments: dict[str, Typed], options: dict[str, Typed]) -> Type:
    """One draw, in as many levels of list as `size` gives, or else as the parameters have to spare."""
    use = f"`{function}`"
    one = _DRAWS.get(function, REAL)
    batches: list[Typed] = []
    for name, found in [*arguments.items(), *options.items()]:
        what = f"`{name}` of {use}"
        if name == "values":
            one = element_type(*found, use)
        elif name in PARAMETER_DEPTHS:
            batches.append(Typed(_batch_of_lists(found, PARAMETER_DEPTHS[name], use), found.span))
        elif name in ("bits", "pieces"):
            need_whole(found, what)
        elif name == "piece":
            if found.type.kind not in (LABEL.kind, UNKNOWN.kind):
                raise mismatch(what, "a label", found, 'write `piece = "linear"` or `piece = "exponential"`')
        elif name != "size":
            number = numbers_in(found, what)
            if name in _WHOLE_PARAMETERS.get(function, ()) or (name in ("lo", "hi") and function in DISCRETE):
                need_whole(Typed(number, found.span), what)
            batches.append(found)
    if "size" not in options:
        return elementwise(one, [found.type for found in batches])
    size = options["size"]
    lengths = size.type.items if size.type.kind == "tuple" else (size.type,)
    for length in lengths:
        need_whole(Typed(length, size.span), f"`size` of {use}")
    for found in batches:
        if types.list_depth(found.type) > len(lengths):
            message = f"this parameter has more levels of list than `size = {size.span.text}`"
            raise HybitError(message, found.span, "leave out `size`: the parameters give the shape")
    return list_of(one, len(lengths))


def _batch_of_lists(found: Typed, depth: int, use: str) -> Type:
    """The shape that is left of a parameter once the `depth` levels that one draw takes are set aside."""
    inner, levels = found.type, 0
    while types.is_sequence(inner):
        inner, levels = element_type(inner, found.span, use), levels + 1
    if not types.is_number(inner) or (levels < depth and not types.may_be_sequence(inner)):
        wanted = "a list of rows of numbers" if depth > 1 else "a list of numbers" if levels else "a list"
        raise HybitError(f"{use} needs {wanted}, but this is {found.type.phrase}", found.span)
    return list_of(inner, max(levels - depth, 0))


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
        hint = f"{use} does not work element by element: write `[{function}(x, 0) for x in xs]`"
        need_number(found, f"each of several arguments of {use}", hint)
        result = types.join(result, found.type) or result
    return result


def check_observation(subject: Typed, value: Typed, repeats: bool) -> None:
    """`repeats` says that the subject is a call of a distribution, which is drawn anew for each element."""
    observed = value.type
    while not types.comparable(subject.type, observed):
        if not repeats or observed.kind != "list":
            break
        observed = observed.items[0]
    else:
        return
    hint = None
    if value.type.kind == "list" and subject.type.depth < value.type.depth and not repeats:
        loop = f"`for item in {value.span.text} {{ item ~ ... }}`"
        hint = f"only a built-in distribution is drawn anew for each element; otherwise write {loop}"
    message = f"{subject.type.phrase} cannot be observed to have a value that is {value.type.phrase}"
    raise HybitError(message, value.span, hint)
