"""The values that a loop carries from pass to pass, scalar by scalar."""

from __future__ import annotations

from collections.abc import Callable

from hybitc.frontend.unroll.values import LISTS, NUMBERS, Value
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import at_most
from hybitc.graph.unfinished import Provisional

_SCALARS = NUMBERS | {Node, str}


def mapped(function: Callable[..., Value], first: Value, *others: Value) -> Value:
    """`first`, with each scalar replaced by `function` of it and of the others' scalars at that place.

    An other value that has a different shape is left out.
    """
    kind = type(first)
    if kind in _SCALARS:
        return function(first, *[other for other in others if type(other) in _SCALARS])
    if kind is dict:
        alike = [other for other in others if type(other) is dict and other.keys() == first.keys()]
        return {key: mapped(function, first[key], *[other[key] for other in alike]) for key in first}
    if kind is not tuple and kind not in LISTS:
        return first
    alike = [each for each in others if type(each) in (tuple, *LISTS) and len(each) == len(first)]
    items = [mapped(function, *column) for column in zip(first, *alike, strict=True)]
    return tuple(items) if kind is tuple else items


def may_move(new: Node, old: Node, up: bool) -> bool:
    """False only if `new` is surely not above `old` (with `up`), or surely not below it."""

    def pushes(term: Node, sign: bool) -> bool:
        return bool(term.hi > 0 if sign else term.lo < 0)

    known: dict[Node, bool] = {}

    def stays(node: Node) -> bool:
        if node not in known:
            known[node] = decide(node)
        return known[node]

    def decide(node: Node) -> bool:
        if node is old or (at_most(node.hi, old.lo) if up else at_most(old.hi, node.lo)):
            return True
        op, args = node.op, node.args
        if node.id < old.id or not args:
            return False
        if isinstance(op, Provisional):
            return not (op.may_rise if up else op.may_fall) and stays(args[0])
        if op in ops.FORKS or op is (ops.MAX if up else ops.MIN):
            return False not in [stays(option) for option in args[op in ops.FORKS :]]
        if op in (ops.MIN, ops.MAX):
            return stays(args[0]) or stays(args[1])
        if op is ops.SUB:
            return not pushes(args[1], not up) and stays(args[0])
        for base, term in (args, args[::-1]) if op in (ops.ADD, ops.MUL) else ():
            shrinks, grows = term.lo >= 0 and term.hi <= 1, term.lo >= 1
            scales = old.lo >= 0 and (shrinks if up else grows)
            if (not pushes(term, up) if op is ops.ADD else scales) and stays(base):
                return True
        return False

    return new.type == "label" or not stays(new)
