"""Restates work on integers that would take a huge table, or a very long chain, in a form that does not."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import replace
from hybitc.graph.walk import balanced
from hybitc.rewrite.observations.masses import only_draw
from hybitc.rewrite.weighted import Weighted

_FEWEST_BALANCED = 64  # terms
_WIDEST_BALANCED = 1 << 16  # values of a sum; a wider one is left to BDDs, which need the chain
_WIDEST_TABLE = 1 << 24  # values of a draw that may index a table
_RAREST_TABULATED = Fraction(1, 1 << 18)  # the p of a geometric with about that many values
_MOST_CASES = 8  # each is a wide draw of its own


def reshape_integers(model: Weighted) -> None:
    graph, nodes = model.graph, model.nodes()
    if sums := _long_sums(model, nodes):
        add = partial(graph.op, ops.ADD)
        model.transform(nodes, lambda node, _: balanced(add, sums[node]) if node in sums else None)
        nodes = model.nodes()
    if not any(node.is_draw and _is_wide(node) for node in nodes):
        return
    wide: set[Node] = set()

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if not node.is_draw:
            many = node.type == "real" or node.hi - node.lo >= _WIDEST_TABLE
            if many and not node.continuous and not wide.isdisjoint(node.args):
                wide.add(node)
        elif _is_wide(node):
            wide.add(node)
            return by_cases(graph, node, args)
        elif node.draw.family is FAMILIES["flip"] and node.args[0] in wide:
            return _as_comparison(graph, node, args[0])
        return None

    model.transform(nodes, rule)


def _is_wide(draw: Node) -> bool:
    if draw.draw.family is FAMILIES["geometric"]:
        return not draw.draw.truncated and 0 < draw.args[0].lo < _RAREST_TABULATED
    return draw.draw.family is FAMILIES["uniform_int"] and _WIDEST_TABLE <= draw.hi - draw.lo < math.inf


def by_cases(graph: Graph, draw: Node, args: tuple[Node, ...]) -> Node | None:
    """A draw for each of a few values of the parameters, since only constant ones give independent bits."""
    sources = {only_draw(argument) for argument in args if not argument.is_const}
    source = sources.pop() if len(sources) == 1 else None
    if source is None or not source.hi - source.lo < _MOST_CASES:
        return None
    values = [graph.const(k, source.type) for k in range(int(source.lo), int(source.hi) + 1)]
    options = [graph.rebuild(draw, replace(graph, args, {source: value})) for value in values]
    return graph.op(ops.PICK, graph.op(ops.SUB, source, values[0]), *options)


def _as_comparison(graph: Graph, flip: Node, p: Node) -> Node | None:
    """The paper's unifObs: `flip(k / n)` holds where a fresh uniform below n is less than k."""
    terms, constant = linear((p, 1), discrete=True)
    if any(term.type == "real" for term in terms):
        return None
    n = math.lcm(constant.denominator, *(weight.denominator for weight in terms.values()))
    k = graph.const(int(constant * n))
    for term, weight in terms.items():
        k = graph.op(ops.ADD, k, graph.op(ops.MUL, graph.const(int(weight * n)), term))
    uniform = flip.draw.changed(family=FAMILIES["uniform_int"])
    return graph.op(ops.LT, graph.draw(uniform, (graph.const(0), graph.const(n - 1))), k)


def _long_sums(model: Weighted, nodes: list[Node]) -> dict[Node, list[Node]]:
    """The long sums of integers whose terms share nothing with each other, or with anything else.

    As a chain, n terms take n steps over ever longer tables. As a tree, most steps are tiny.
    """
    additions = [node for node in nodes if node.op is ops.ADD and node.type == "int"]
    if len(additions) < _FEWEST_BALANCED:
        return {}
    users = model.users(nodes)
    private: set[Node] = set()
    for node in nodes:
        # A term may be asked for as well. A partial sum may not: it would need the chain.
        uses = [user for user in users[node] if user or node.op is ops.ADD]
        if node.is_const or (len(uses) == 1 and private.issuperset(node.args)):
            private.add(node)
    sums: dict[Node, list[Node]] = {}
    opened: set[Node] = set()
    for total in reversed(additions):
        if total in opened or not private.issuperset(total.args):
            continue
        terms, pending = [], [total]
        while pending:
            node = pending.pop()
            if node.op is ops.ADD and node.type == "int":
                opened.add(node)
                pending += node.args
            else:
                terms.append(node)
        # A count with no bound is cut, later, to the few values that matter.
        values = sum(term.hi - term.lo for term in terms if term.hi - term.lo < math.inf)
        if len(terms) >= _FEWEST_BALANCED and values < _WIDEST_BALANCED:
            sums[total] = sorted(terms, key=lambda term: term.id)
    return sums
