"""Measures a draw from whatever moves its edges or its kink, so that they stay put on its own axis."""

from __future__ import annotations

from math import inf

from hybitc.families.catalogue import FAMILIES
from hybitc.families.truncated import Truncated
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, Pins
from hybitc.rewrite.derived import Framed
from hybitc.rewrite.laws import Law, is_finite, law_of, support_of
from hybitc.rewrite.weighted import Weighted

# For these families, the parameter that shifts them and the one that scales them.
LOCATION_AND_SCALE = {
    "normal": (0, 1),
    "logistic": (0, 1),
    "cauchy": (0, 1),
    "laplace": (0, 1),
    "student_t": (1, 2),
}


def frame_draws(model: Weighted) -> None:
    graph = model.graph

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op != "draw" or not node.smooth or all(argument.op == "const" for argument in args):
            return None
        draw = node if args == node.args else graph.rebuild(node, args)
        return (_framed(graph, draw) if draw.payload.pins == Pins() else None) or draw

    model.transform(model.nodes(), rewrite)


def drop_empty_draws(model: Weighted) -> None:
    """Bound parameters can leave a draw no support. A check reports that, so any value will do."""
    nodes = model.nodes()
    empty = {node for node in nodes if node.op == "draw" and node.smooth and node.lo >= node.hi}
    if empty:
        model.transform(nodes, lambda node, _: model.graph.const(0.0) if node in empty else None)


def unshift_draws(model: Weighted, all_pinned: bool) -> None:
    """Writes a blasted draw round a random location as a sum, which needs an adder and no table."""
    graph = model.graph

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op != "draw" or not (all_pinned or node.payload.pins != Pins()):
            return None
        location, _ = LOCATION_AND_SCALE.get(node.payload.family.name, (-1, -1))
        if [place for place, argument in enumerate(args) if argument.op != "const"] != [location]:
            return None
        if node.payload.truncated:
            return None
        centred = graph.rebuild(node, (*args[:location], graph.const(0), *args[location + 1 :]))
        return graph.op("add", args[location], centred)

    model.transform(model.nodes(), rewrite)


def measured_from(graph: Graph, draw: Node, family: Framed, shift: Node, scale: Node) -> tuple[Node, Node]:
    """A draw of `family` that stands in for `draw`, and the value of `draw` in terms of it."""
    payload = draw.payload._replace(family=family, truncated=False)
    inner = graph.draw(payload, (shift, scale, *law_of(graph, draw).parameters))
    return inner, graph.op("add", shift, graph.op("mul", scale, inner))


def _framed(graph: Graph, draw: Node) -> Node | None:
    op, one = graph.op, graph.const(1)
    law = law_of(graph, draw)
    lo, hi = support_of(graph, law)
    if lo.op == hi.op == "const":
        if _has_moving_kink(law):
            return measured_from(graph, draw, Framed(law.family, -inf, inf, (0.0,)), draw.args[0], one)[1]
        return None
    if law.family is FAMILIES["uniform"]:
        unit = graph.draw(draw.payload, (graph.const(0), one))
        return op("add", lo, op("mul", op("sub", hi, lo), unit))
    if is_finite(lo) and is_finite(hi):
        return measured_from(graph, draw, Framed(law.family, 0, 1), lo, op("sub", hi, lo))[1]
    edge, direction = (lo, one) if is_finite(lo) else (hi, graph.const(-1))
    return measured_from(graph, draw, Framed(law.family, 0, inf), edge, direction)[1]


def _has_moving_kink(law: Law) -> bool:
    is_laplace = law.family.name == "laplace" and not isinstance(law.family, Truncated)
    return is_laplace and law.parameters[0].op != "const"
