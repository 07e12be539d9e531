"""What operators and built-ins require of their operands, and how they spread over lists."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import types
from hybitc.frontend.typecheck.types import REAL, Type


class Typed(NamedTuple):
    type: Type
    span: Span


def mismatch(what: str, wanted: str, found: Typed, hint: str | None) -> HybitError:
    return HybitError(f"{what} must be {wanted}, but this is {found.type.phrase}", found.span, hint)


def need_number(found: Typed, what: str, hint_for_list: str | None = None) -> None:
    if not types.is_number(found.type):
        raise mismatch(what, "a number", found, hint_for_list if found.type.kind == "list" else None)


def need_whole(found: Typed, what: str) -> None:
    if not types.is_whole(found.type):
        hint = "`//`, `floor` and `round` give whole numbers from ints; `/` always gives a real"
        raise mismatch(what, "an int", found, hint if found.type.kind == "real" else None)


def need_bool(found: Typed, what: str) -> None:
    if found.type.kind in ("bool", "unknown"):
        return
    hint = None if found.type.items else "compare it with something, as in `x > 0` or `x == 1`"
    if found.type.kind == "list" and found.type.items[0].kind == "bool":
        hint = "write `all(...)` or `any(...)` for one answer, or a comprehension for one for each element"
    raise mismatch(what, "a bool", found, hint)


def need_key(found: Typed) -> None:
    if found.type.kind != "label" and not types.is_whole(found.type):
        hint = "to read a column of codes as labels, write `data id: label`"
        raise mismatch("a key", "a label or an int", found, hint if found.type.kind == "real" else None)


def numbers_in(found: Typed, what: str) -> Type:
    """The type of the numbers in an operand that may be one number, or lists of them."""
    number = types.innermost(found.type)
    if not types.is_number(number):
        hint = {
            "dict": "take entries with `d[key]` or `d[keys]`, or all of them with `values(d)`",
            "tuple": "only lists work element by element: write it in square brackets",
        }.get(number.kind)
        raise mismatch(what, "a number or a list of numbers", found, hint)
    return number


def elementwise(result: Type, operands: Sequence[Type]) -> Type:
    """`result`, in as many levels of list as the deepest operand has."""
    if any(types.may_be_sequence(types.innermost(each)) for each in operands):
        result = types.perhaps_in_lists(result)
    return types.list_of(result, max(map(types.list_depth, operands), default=0))


def refuse_list_building(operator: str, literal: ast.Expression, other: Typed) -> None:
    """In Python `[0] * n` repeats and `xs + [x]` appends. Here they could give one element, in silence."""
    if not isinstance(literal, ast.ListDisplay | ast.NumberTable) or len(literal[0]) != 1:
        return
    if operator == "*" and types.is_whole(other.type):
        hint = f"to repeat, write `[{literal.span.text[1:-1].strip()} for i in range({other.span.text})]`"
        raise HybitError("`*` multiplies each element, and does not repeat a list", literal.span, hint)
    if operator == "+" and other.type.kind == "list":
        hint = "build the list with a comprehension, or make it at its full length and write `xs[i] = ...`"
        raise HybitError("`+` adds element by element, and does not join lists", literal.span, hint)


def binary_result(operator: str, left: Typed, right: Typed) -> Type:
    numbers = [numbers_in(found, f"an operand of `{operator}`") for found in (left, right)]
    number = REAL if operator == "/" else types.arithmetic(*numbers)
    if operator == "^" and number.kind == "real":
        number = REAL  # a power of whole reals need not be whole
    if operator != "@":
        return elementwise(number, [left.type, right.type])
    for found in (left, right):
        if types.list_depth(found.type) > 2 or not types.may_be_sequence(found.type):
            hint = "to multiply by a number, write `*`" if types.is_number(found.type) else None
            raise mismatch("an operand of `@`", "a list or a list of rows", found, hint)
    # Each side gives up one level to the sum.
    depth = sum(max(types.list_depth(found.type) - 1, 0) for found in (left, right))
    return types.list_of(elementwise(number, numbers), depth)
