"""The types of the language, and how they widen."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Any, Literal, NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import NESTING
from hybitc.frontend.data.values import Missing

LARGEST_TYPE = 100_000  # parts; tuples of tuples can double with each statement


class Type(NamedTuple):
    """`unknown` is the narrowest type: that of absent data, and of the elements of an empty list."""

    kind: Literal["unknown", "bool", "int", "real", "label", "list", "tuple", "dict", "joint"]
    items: tuple[Type, ...] = ()
    depth: int = 0
    size: int = 1
    maybe_list: bool = False  # it is computed from something unknown, so it may turn out to be lists of these
    whole: bool = False  # a real that is computed from whole inputs, and so may stand for an int

    def __str__(self) -> str:
        inside = ", ".join(map(str, self.items))
        form = {"list": "list[{}]", "dict": "dict[{}]", "tuple": "({})", "joint": "joint({})"}
        return form.get(self.kind, self.kind).format(inside)

    @property
    def phrase(self) -> str:
        """The type with its article, for messages."""
        text = str(self) if self.size < 12 else self.kind
        if text.startswith("("):
            return f"a tuple {text}"
        return f"an {text}" if self.kind in ("int", "unknown") else f"a {text}"


UNKNOWN, BOOL, INT, REAL, LABEL = Type("unknown"), Type("bool"), Type("int"), Type("real"), Type("label")

_WIDTH = {"unknown": 0, "bool": 1, "int": 2, "real": 3}


def is_number(type: Type) -> bool:
    return type.kind in _WIDTH


def is_whole(type: Type) -> bool:
    return type.whole or type.kind in ("unknown", "bool", "int")


def is_sequence(type: Type) -> bool:
    return type.kind in ("list", "tuple")


def may_be_sequence(type: Type) -> bool:
    return is_sequence(type) or type.maybe_list or type.kind == "unknown"


def compound(kind: Literal["list", "tuple", "dict", "joint"], items: Iterable[Type]) -> Type:
    parts = tuple(items)
    return Type(kind, parts, 1 + max((p.depth for p in parts), default=0), 1 + sum(p.size for p in parts))


def list_of(element: Type, depth: int = 1) -> Type:
    for _ in range(depth):
        element = compound("list", (element,))
    return element


def list_depth(type: Type) -> int:
    return 1 + list_depth(type.items[0]) if type.kind == "list" else 0


def innermost(type: Type) -> Type:
    """What is inside all levels of list."""
    return innermost(type.items[0]) if type.kind == "list" else type


def perhaps_in_lists(type: Type) -> Type:
    """`type`, in a number of further levels of list that is not known."""
    inner = innermost(type)
    loose = UNKNOWN if inner.items or inner.kind == "unknown" else inner._replace(maybe_list=True)
    return list_of(loose, list_depth(type))


def within_limits(type: Type, span: Span) -> Type:
    if type.depth > NESTING:
        raise HybitError(f"lists and tuples nest more than {NESTING} deep here", span, kind="limit")
    if type.size > LARGEST_TYPE:
        raise HybitError(f"this tuple has more than {LARGEST_TYPE:,} parts", span, "use a list", "limit")
    return type


def join(a: Type, b: Type) -> Type | None:
    """The narrowest type that both widen to, if there is one."""
    if a is b or b.kind == "unknown":
        return a
    if a.kind == "unknown":
        return b
    if (a.maybe_list and b.kind == "list") or (b.maybe_list and a.kind == "list"):
        element = join(*[each if each.maybe_list else each.items[0] for each in (a, b)])
        return element and list_of(element)
    if is_number(a) and is_number(b):
        kind = max(a.kind, b.kind, key=_WIDTH.__getitem__)
        whole = kind == "real" and is_whole(a) and is_whole(b)
        return Type(kind, maybe_list=a.maybe_list and b.maybe_list, whole=whole)
    if a.kind != b.kind or len(a.items) != len(b.items):
        return None
    items = [item for x, y in zip(a.items, b.items, strict=True) if (item := join(x, y))]
    if len(items) < len(a.items):
        return None
    if a.kind in ("list", "tuple", "dict", "joint"):
        return compound(a.kind, items)
    return b if a.maybe_list else a


def arithmetic(*operands: Type) -> Type:
    if any(each.kind == "real" for each in operands):
        return REAL._replace(whole=all(map(is_whole, operands)))
    return INT


def comparable(a: Type, b: Type) -> bool:
    """Whether two values can be compared element by element. A list may stand against a tuple."""
    if is_sequence(a) and is_sequence(b):
        if a.kind == b.kind == "tuple":
            return len(a.items) == len(b.items) and all(map(comparable, a.items, b.items))
        return all(comparable(x, y) for x in a.items for y in b.items)
    if (a.maybe_list and is_sequence(b)) or (b.maybe_list and is_sequence(a)):
        return all(comparable(x, y) for x in a.items or [a] for y in b.items or [b])
    return {"joint", "dict"}.isdisjoint((a.kind, b.kind)) and join(a, b) is not None


def element_type(sequence: Type, span: Span, use: str) -> Type:
    """The type of any element of a list or tuple. `use` is what needs it, for the message."""
    if sequence.kind == "unknown" or sequence.maybe_list:
        return sequence
    if not is_sequence(sequence):
        hint = "to count up to a number, write `range(n)`" if sequence == INT and "`for`" in use else None
        if sequence.kind == "dict":
            hint = "write `keys(d)` or `values(d)`"
        raise HybitError(f"{use} needs a list, but this is {sequence.phrase}", span, hint)
    element: Type | None = UNKNOWN
    for item in sequence.items:
        element = element and join(element, item)
    if element is None:
        raise HybitError(f"{use} needs elements of one type, but this is {sequence.phrase}", span)
    return element


def type_of_constant(value: Any, name: str, span: Span, is_input: bool = False) -> Type:
    """The type of data or of a table of numbers, found a level at a time because they may be large."""
    level, depth = [value], 0
    while (kinds := set(map(type, level)) - {Missing}) == {list} and depth <= NESTING:
        level = list(chain.from_iterable([item for item in level if type(item) is list]))
        depth += 1
    if list in kinds and len(kinds) > 1:
        raise HybitError(f"{name} mixes lists with single values", span)
    if str in kinds and len(kinds) > 1:
        text = next(item for item in level if type(item) is str)
        raise HybitError(f"{name} mixes numbers with labels, such as {text!r}", span)
    known = ((str, LABEL), (float, REAL), (int, INT), (bool, BOOL))
    result = next((found for kind, found in known if kind in kinds), UNKNOWN)
    if is_input and result is REAL and all(item.is_integer() for item in level if type(item) is float):
        result = REAL._replace(whole=True)
    return within_limits(list_of(result, depth), span)
