"""Recognises rejection sampling: a loop or a recursion that tries again, afresh, until a try is accepted.

Its result is one try, given that it is accepted. Nothing need be unrolled.
"""

from __future__ import annotations

from typing import Any

from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.names import assigned_names, blocks_of, walk
from hybitc.frontend.unroll.markov import Body
from hybitc.graph.evaluate import steps_to
from hybitc.graph.nodes import Node
from hybitc.graph.unfinished import Provisional
from hybitc.graph.walk import ancestors


def is_retry(body: Body) -> bool:
    """Whether a pass reads nothing random from before it, and the test reads only what the pass made."""
    first = body.before[0].id
    if body.faults or any(node.is_draw or node.rows for node in steps_to([body.test], body.before)):
        return False
    return is_fresh(body.after, first)


def is_fresh(roots: list[Node], first: int) -> bool:
    """Whether all that is random in them was drawn from the node `first` on."""
    read = ancestors(roots)
    return not any(isinstance(node.op, Provisional) or (node.is_draw and node.id < first) for node in read)


def calls_itself_afresh(function: ast.Function) -> bool:
    """Whether it calls itself, and only as its last act, with its own parameters unchanged."""
    name, parameters = function.name.name, [parameter.name for parameter, _ in function.parameters]
    last_acts: set[int] = set()
    pending: list[Any] = list(function.body)
    while pending:
        node = pending.pop()
        if type(node) is ast.If:
            pending += [statement for block in blocks_of(node) for statement in block]
        elif type(node) is ast.Return and len(node.items) == 1:
            pending.append(node.items[0][1])
        elif type(node) is ast.Conditional:
            pending += [node.otherwise, *(value for _, value in node.arms)]
        elif type(node) is ast.Call and not node.named:
            given = [each.name if type(each) is ast.Name else None for each in node.arguments]
            last_acts.update([id(node)] if given == parameters else ())
    own_calls = [
        id(node) for node in walk(function.body) if type(node) is ast.Call and node.function.name == name
    ]
    assigned = {each for statement in function.body for each in assigned_names(statement)}
    return bool(own_calls) and last_acts.issuperset(own_calls) and assigned.isdisjoint(parameters)
