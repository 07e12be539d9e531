"""Measures a draw from whatever moves its edges or its kink, so that they stay put on its own axis."""

from __future__ import annotations

from math import inf

from hybitc.families.catalogue import FAMILIES
from hybitc.families.truncated import Truncated
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, Pins
from hybitc.rewrite.derived import Framed
from hybitc.rewrite.laws import Law, is_finite, law_of, support_of
from hybitc.rewrite.weighted import Weighted


def frame_draws(model: Weighted) -> None:
    graph = model.graph

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if not node.is_draw or not node.continuous or all(argument.is_const for argument in args):
            return None
        draw = node if args == node.args else graph.rebuild(node, args)
        return (_framed(graph, draw) if draw.draw.pins == Pins() else None) or draw

    model.transform(model.nodes(), rewrite)


def drop_empty_draws(model: Weighted) -> None:
    """Bound parameters can leave a draw no support. A check reports that, so any value will do."""
    nodes = model.nodes()
    empty = {node for node in nodes if node.is_draw and node.continuous and node.lo >= node.hi}
    if empty:
        model.transform(nodes, lambda node, _: model.graph.const(0.0) if node in empty else None)


def unshift_draws(model: Weighted, all_pinned: bool) -> None:
    """Writes a blasted draw round a random location as a sum, which needs an adder and no table."""
    graph = model.graph

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if not node.is_draw or not (all_pinned or node.draw.pins != Pins()):
            return None
        location = node.draw.family.location
        if location is None or [place for place, each in enumerate(args) if not each.is_const] != [location]:
            return None
        if node.draw.truncated:
            return None
        centred = graph.rebuild(node, (*args[:location], graph.const(0), *args[location + 1 :]))
        return graph.op(ops.ADD, args[location], centred)

    model.transform(model.nodes(), rewrite)


def measured_from(graph: Graph, draw: Node, family: Framed, shift: Node, scale: Node) -> tuple[Node, Node]:
    """A draw of `family` that stands in for `draw`, and the value of `draw` in terms of it."""
    framed = draw.draw.changed(family=family, truncated=False)
    inner = graph.draw(framed, (shift, scale, *law_of(graph, draw).parameters))
    return inner, graph.op(ops.ADD, shift, graph.op(ops.MUL, scale, inner))


def _framed(graph: Graph, draw: Node) -> Node | None:
    op, one = graph.op, graph.const(1)
    law = law_of(graph, draw)
    lo, hi = support_of(graph, law)
    if lo.is_const and hi.is_const:
        if _has_moving_kink(law):
            return measured_from(graph, draw, Framed(law.family, -inf, inf, (0.0,)), draw.args[0], one)[1]
        return None
    if law.family is FAMILIES["uniform"]:
        unit = graph.draw(draw.draw, (graph.const(0), one))
        return op(ops.ADD, lo, op(ops.MUL, op(ops.SUB, hi, lo), unit))
    if is_finite(lo) and is_finite(hi):
        return measured_from(graph, draw, Framed(law.family, 0, 1), lo, op(ops.SUB, hi, lo))[1]
    edge, direction = (lo, one) if is_finite(lo) else (hi, graph.const(-1))
    return measured_from(graph, draw, Framed(law.family, 0, inf), edge, direction)[1]


def _has_moving_kink(law: Law) -> bool:
    is_laplace = law.family.name == "laplace" and not isinstance(law.family, Truncated)
    return is_laplace and not law.parameters[0].is_const
