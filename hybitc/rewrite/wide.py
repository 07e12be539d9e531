"""Restates a draw with random parameters in circuits, where its words are too wide for a table."""

from __future__ import annotations

from itertools import islice

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node, Pins
from hybitc.graph.walk import continuous_under
from hybitc.rewrite.integers import by_cases
from hybitc.rewrite.weighted import Weighted

WIDEST_PAIR_BITS = 11  # beyond this, a table over two blasted words is too large

_WIDEST_TABLE_BITS = 20  # and beyond this, a table over one
_MOST_SEARCHED = 24


def widen_draws(model: Weighted, bits: int | None) -> None:
    graph = model.graph

    def widest(value: Node) -> int:
        draws = (node for node in islice(continuous_under([value]), _MOST_SEARCHED) if node.is_draw)
        return max((draw.draw.pins.bits or bits or 0 for draw in draws), default=0)

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op is ops.MUL:
            number, switch = sorted(args, key=lambda side: side.type == "bool")
            if switch.type == "bool" and widest(number) > WIDEST_PAIR_BITS:
                return graph.op(ops.SELECT, switch, number, graph.const(0))
        if not node.is_draw or all(argument.is_const for argument in args):
            return None
        if node.draw.family is FAMILIES["flip"]:
            width = widest(args[0])
            return _as_comparison(graph, node, args[0], width) if width > _WIDEST_TABLE_BITS else None
        pins = node.draw.pins
        if not node.continuous or not (widest(node) > WIDEST_PAIR_BITS or pins.pieces or pins.piece):
            return None
        return by_cases(graph, node, args) or _as_shifted_uniform(graph, node, args)

    nodes = model.nodes()
    if bits or any(node.is_draw and node.draw.pins != Pins() for node in nodes):
        model.transform(nodes, rewrite)


def _as_comparison(graph: Graph, flip: Node, p: Node, bits: int) -> Node:
    """The paper's unifObs: `flip(p)` holds where a fresh uniform is less than p."""
    uniform = flip.draw.changed(family=FAMILIES["uniform"], pins=Pins(bits))
    return graph.op(ops.LT, graph.draw(uniform, (graph.const(0), graph.const(1))), p)


def _as_shifted_uniform(graph: Graph, draw: Node, args: tuple[Node, ...]) -> Node | None:
    if draw.draw.family is not FAMILIES["uniform"] or draw.draw.truncated:
        return None
    terms, length = linear((args[1], 1), (args[0], -1), discrete=True)
    if terms or length <= 0:
        return None
    return graph.op(ops.ADD, args[0], graph.rebuild(draw, (graph.const(0), graph.const(length))))
