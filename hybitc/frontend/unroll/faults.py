"""Keeps observations of a stand-in value from hiding the fault that it stands in for."""

from __future__ import annotations

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.model import Observation
from hybitc.graph.nodes import Node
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
            undefined[node] = graph.op(ops.OR, where, tainted.get(node, graph.false))
    excused = []
    for observation in observations:
        where = _any(graph, [undefined.get(node, graph.false) for node in observation[:-1]])
        excused.append(
            observation._replace(guard=graph.op(ops.AND, observation.guard, graph.op(ops.NOT, where)))
        )
    return excused


def _any(graph: Graph, conditions: list[Node]) -> Node:
    return graph.fold(ops.OR, dict.fromkeys(conditions))


def _inherited(graph: Graph, node: Node, undefined: list[Node]) -> Node:
    """Where `node` is undefined, given where its arguments are. A side that is not needed does not count."""
    op = graph.op
    if node.op in (ops.SELECT, ops.PICK):
        return op(ops.OR, undefined[0], op(node.op, node.args[0], *undefined[1:]))
    if node.op in (ops.AND, ops.OR):  # Kleene's logic: one side can decide it alone
        open_a, open_b = (
            op(ops.OR, where, side if node.op is ops.AND else op(ops.NOT, side))
            for side, where in zip(node.args, undefined, strict=True)
        )
        return op(ops.OR, op(ops.AND, undefined[0], open_b), op(ops.AND, undefined[1], open_a))
    return _any(graph, undefined)
