"""Gives a query its own copies of the draws that no observation depends on.

Each marginal stays as it was, though queries lose their joint law. What is gained is that a draw which one
query only compares needs no bits there, even if another query reports it. The largest of several draws,
likewise, becomes one part for each winner, in which all the others are only compared.
"""

from __future__ import annotations

from itertools import islice
from operator import attrgetter

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.cases import Case, split, split_fully
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors, continuous_under, reached
from hybitc.rewrite.branches import MOST_JOINED, axes_under
from hybitc.rewrite.comparisons.thresholds import has_decisions
from hybitc.rewrite.weighted import Asked, Weighted

_LARGEST_REGION = 600  # nodes that one part may copy
_MOST_COPIED = 50_000
_MOST_PARTS = 100


def separate_predictions(model: Weighted) -> None:
    graph = model.graph
    observed = set(ancestors(model.observed()))
    budget = _MOST_COPIED
    for place, (query, (whole,)) in enumerate(model.asked):
        region = _unobserved(whole, observed)
        if not region or not has_decisions(region) or budget < 0:
            continue
        parts = [whole] if query.joint else _winners(graph, whole, observed)
        copies = []
        for part in parts:
            new: dict[Node, Node] = {}
            for node in _unobserved(part, observed) or ():
                new[node] = graph.restated(node, new)
            copies.append(Case(new.get(part.guard, part.guard), tuple(new.get(n, n) for n in part.nodes)))
            budget -= len(new)
        model.asked[place] = Asked(query, tuple(copies))


def _unobserved(part: Case, observed: set[Node]) -> list[Node] | None:
    walk = reached([part.guard, *part.nodes], lambda node: not (node.is_const or node in observed))
    region = sorted(islice(walk, _LARGEST_REGION + 1), key=attrgetter("id"))
    return region if len(region) <= _LARGEST_REGION else None


def _winners(graph: Graph, whole: Case, observed: set[Node]) -> list[Case]:
    draws = axes_under(whole.nodes, _MOST_PARTS)
    if draws is None or (len(draws) > MOST_JOINED and not _is_contest(whole.nodes[0], observed)):
        return [whole]

    def step(case: Case) -> list[Case] | None:
        fork = _outermost_extreme(case.nodes[0])
        # The guard is split too, since it compares the same extremes.
        parts = fork and split(graph, Case(graph.true, (case.guard, *case.nodes)), fork)
        cases = [Case(graph.op(ops.AND, guard, won), (value,)) for won, (guard, value) in parts or ()]
        return [case for case in cases if case.guard is not graph.false] if fork else None

    return split_fully(whole, step, _MOST_PARTS)


def _is_contest(root: Node, observed: set[Node]) -> bool:
    """Whether the value is the least, or the greatest, of values that each have a draw of their own."""
    while (
        len(inner := [argument for argument in root.args if not argument.is_const]) == 1 and not root.is_draw
    ):
        root = inner[0]
    entrants: list[Node] = []
    pending = [root]
    while pending:
        node = pending.pop()
        if node.op is root.op and node.op in (ops.MIN, ops.MAX):
            pending += node.args
        else:
            entrants.append(node)
    owns = [axes_under([entrant], 1) for entrant in entrants]
    draws = [draw for own in owns for draw in own or ()]
    return None not in owns and len(set(draws)) == len(draws) and len(observed.intersection(draws)) <= 1


def _outermost_extreme(root: Node) -> Node | None:
    nodes = continuous_under([root], lambda node: node.is_draw or node.op in (ops.MIN, ops.MAX))
    return max((node for node in nodes if node.op in (ops.MIN, ops.MAX)), key=attrgetter("id"), default=None)
