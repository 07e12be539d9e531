"""Cheap simplifications. Each rule gives a node with the value of the operation, or None."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from hybitc.graph.nodes import Node
from hybitc.graph.scalars import at_most, equal, less, whole

if TYPE_CHECKING:
    from hybitc.graph.builder import Graph


def is_number(node: Node, value: int) -> bool:
    return node.op == "const" and node.payload == value


def _add(graph: Graph, a: Node, b: Node) -> Node | None:
    return b if is_number(a, 0) else a if is_number(b, 0) else None


def _sub(graph: Graph, a: Node, b: Node) -> Node | None:
    return (
        graph.const(0)
        if a is b
        else a
        if is_number(b, 0)
        else graph.op("neg", b)
        if is_number(a, 0)
        else None
    )


def _mul(graph: Graph, a: Node, b: Node) -> Node | None:
    constant, other = (a, b) if a.op == "const" else (b, a)
    if constant.op != "const":
        return None
    return constant if constant.payload == 0 else other if constant.payload == 1 else None


def _div(graph: Graph, a: Node, b: Node) -> Node | None:
    return a if is_number(b, 1) or is_number(a, 0) else None


def _pow(graph: Graph, a: Node, b: Node) -> Node | None:
    return a if is_number(b, 1) else graph.const(1) if is_number(b, 0) else None


def _min(graph: Graph, a: Node, b: Node) -> Node | None:
    return a if a is b or at_most(a.hi, b.lo) else b if at_most(b.hi, a.lo) else None


def _max(graph: Graph, a: Node, b: Node) -> Node | None:
    return b if a is b or at_most(a.hi, b.lo) else a if at_most(b.hi, a.lo) else None


def _surely_less(a: Node, b: Node) -> bool:
    if a.atomless or b.atomless or (b.positive and b.lo == 0):
        return at_most(a.hi, b.lo)
    return less(a.hi, b.lo)


def _lt(graph: Graph, a: Node, b: Node) -> Node | None:
    return graph.false if a is b or at_most(b.hi, a.lo) else graph.true if _surely_less(a, b) else None


def _le(graph: Graph, a: Node, b: Node) -> Node | None:
    return graph.true if a is b or at_most(a.hi, b.lo) else graph.false if _surely_less(b, a) else None


def _eq(graph: Graph, a: Node, b: Node) -> Node | None:
    if a is b:
        return graph.true
    if a.smooth or b.smooth:  # the rewriting stage reads this as a density observation
        return None
    if _surely_less(a, b) or _surely_less(b, a):
        return graph.false
    constant, other = (a, b) if a.op == "const" else (b, a)
    if constant.op == "const" and other.type == "int" and not whole(constant.payload):
        return graph.false
    if constant.op == "const" and other.type == "bool":
        value = constant.payload
        return other if equal(value, 1) else graph.op("not", other) if value == 0 else graph.false
    return None


def _opposite(a: Node, b: Node) -> bool:
    return (a.op == "not" and a.args[0] is b) or (b.op == "not" and b.args[0] is a)


def _and(graph: Graph, a: Node, b: Node) -> Node | None:
    if a is graph.false or b is graph.false or _opposite(a, b):
        return graph.false
    return b if a is graph.true or a is b else a if b is graph.true else None


def _or(graph: Graph, a: Node, b: Node) -> Node | None:
    if a is graph.true or b is graph.true or _opposite(a, b):
        return graph.true
    return b if a is graph.false or a is b else a if b is graph.false else None


def _select(graph: Graph, condition: Node, a: Node, b: Node) -> Node | None:
    if condition.op == "const":
        return a if condition.payload else b
    if a is b:
        return a
    if condition.op == "not":
        return graph.op("select", condition.args[0], b, a)
    if a.type == b.type == "bool":
        if b.op == "const":
            if b is graph.false:
                return graph.op("and", condition, a)
            return graph.op("or", graph.op("not", condition), a)
        if a is graph.true:
            return graph.op("or", condition, b)
        if a is graph.false:
            return graph.op("and", graph.op("not", condition), b)
    return None


def _pick(graph: Graph, index: Node, *options: Node) -> Node | None:
    if index.op == "const":
        return options[int(min(max(index.payload, 0), len(options) - 1))]
    return options[0] if all(option is options[0] for option in options) else None


IDENTITIES: dict[str, Callable[..., Node | None]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "div": _div,
    "floordiv": lambda graph, a, b: a if a.type != "real" and is_number(b, 1) else None,
    "pow": _pow,
    "min": _min,
    "max": _max,
    "lt": _lt,
    "le": _le,
    "eq": _eq,
    "and": _and,
    "or": _or,
    "not": lambda graph, a: a.args[0] if a.op == "not" else None,
    "neg": lambda graph, a: a.args[0] if a.op == "neg" else None,
    "abs": lambda graph, a: a if a.lo >= 0 else None,
    "floor": lambda graph, a: a if a.type != "real" else None,
    "select": _select,
    "pick": _pick,
}
