"""Keeps observations of a stand-in value from hiding the fault that it stands in for."""

from __future__ import annotations

from functools import partial, reduce

from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, Observation
from hybitc.graph.walk import ancestors


def excuse_faults(
    graph: Graph, observations: list[Observation], tainted: dict[Node, Node]
) -> list[Observation]:
    """The observations, each switched off wherever it depends on a value that has none."""
    if not tainted:
        return observations
    undefined: dict[Node, Node] = {}
    for node in ancestors(node for observation in observations for node in observation[:-1]):
        if node in tainted or any(argument in undefined for argument in node.args):
            where = _inherited(graph, node, [undefined.get(argument, graph.false) for argument in node.args])
            undefined[node] = graph.op("or", where, tainted.get(node, graph.false))
    excused = []
    for observation in observations:
        where = _any(graph, [undefined.get(node, graph.false) for node in observation[:-1]])
        excused.append(observation._replace(guard=graph.op("and", observation.guard, graph.op("not", where))))
    return excused


def _any(graph: Graph, conditions: list[Node]) -> Node:
    return reduce(partial(graph.op, "or"), dict.fromkeys(conditions))


def _inherited(graph: Graph, node: Node, undefined: list[Node]) -> Node:
    """Where `node` is undefined, given where its arguments are. A side that is not needed does not count."""
    op = graph.op
    if node.op in ("select", "pick"):
        return op("or", undefined[0], op(node.op, node.args[0], *undefined[1:]))
    if node.op in ("and", "or"):  # Kleene's logic: one side can decide it alone
        open_a, open_b = (
            op("or", where, side if node.op == "and" else op("not", side))
            for side, where in zip(node.args, undefined, strict=True)
        )
        return op("or", op("and", undefined[0], open_b), op("and", undefined[1], open_a))
    return _any(graph, undefined)
