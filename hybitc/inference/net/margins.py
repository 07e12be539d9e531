"""An event as the sign of a number, which can be smoothed and climbed where the event itself cannot."""

from __future__ import annotations

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.model import Query
from hybitc.graph.nodes import Node
from hybitc.graph.walk import bottom_up
from hybitc.inference.net.chances import Chance

_CONNECTIVES = (ops.AND, ops.OR, ops.NOT)


def margin_of(graph: Graph, event: Node) -> Node:
    """A number that is above 0 where the event holds, and rises towards it."""
    op = graph.op
    known: dict[Node, Node] = {}

    def margin(node: Node) -> Node:
        if node.op is ops.NOT:
            return op(ops.NEG, known[node.args[0]])
        if node.op in _CONNECTIVES:
            return op(ops.MIN if node.op is ops.AND else ops.MAX, *(known[a] for a in node.args))
        if node.op not in ops.COMPARISONS:
            return op(ops.SUB, node, graph.const(0.5))
        a, b = node.args
        for clamp, bound in (node.args, node.args[::-1]):
            if clamp.op in (ops.MIN, ops.MAX) and bound in clamp.args:  # it is at its bound, or is not
                gap = op(ops.SUB, bound, clamp.args[clamp.args[0] is bound])
                return gap if (clamp.op is ops.MAX) == (node.op is not ops.LT) else op(ops.NEG, gap)
        return op(ops.NEG, op(ops.ABS, op(ops.SUB, b, a))) if node.op is ops.EQ else op(ops.SUB, b, a)

    return bottom_up(event, known, lambda node: node.args if node.op in _CONNECTIVES else (), margin)


def roots_of(graph: Graph, query: Query) -> tuple[Node, ...]:
    """What is read for a query: its nodes, and after an event its margin, if that is continuous."""
    if query.joint or query.nodes[0].type != "bool" or isinstance(query.nodes[0].op, Chance):
        return query.nodes
    margin = margin_of(graph, query.nodes[0])
    return (*query.nodes, margin) if margin.continuous else query.nodes
