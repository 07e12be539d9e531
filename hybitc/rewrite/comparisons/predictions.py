"""Gives a query its own copies of the draws that no observation depends on.

Each marginal stays as it was, though queries lose their joint law. What is gained is that a draw which one
query only compares needs no bits there, even if another query reports it. The largest of several draws,
likewise, becomes one part for each winner, in which all the others are only compared.
"""

from __future__ import annotations

from operator import attrgetter

from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import replace
from hybitc.graph.walk import ancestors, smooth_under
from hybitc.rewrite.branches import MOST_JOINED, arms, axes_under
from hybitc.rewrite.comparisons.thresholds import has_decisions
from hybitc.rewrite.weighted import Asked, Part, Weighted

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
                new[node] = graph.rebuild(node, [new.get(argument, argument) for argument in node.args])
            copies.append(Part(new.get(part.guard, part.guard), tuple(new.get(n, n) for n in part.nodes)))
            budget -= len(new)
        model.asked[place] = Asked(query, tuple(copies))


def _unobserved(part: Part, observed: set[Node]) -> list[Node] | None:
    seen: set[Node] = set()
    pending = [part.guard, *part.nodes]
    while pending:
        node = pending.pop()
        if node.op != "const" and node not in observed and node not in seen:
            seen.add(node)
            pending += node.args
            if len(seen) > _LARGEST_REGION:
                return None
    return sorted(seen, key=attrgetter("id"))


def _winners(graph: Graph, whole: Part, observed: set[Node]) -> list[Part]:
    done: list[Part] = []
    pending = [whole]
    draws = axes_under(whole.nodes, _MOST_PARTS)
    if draws is None or (len(draws) > MOST_JOINED and not _is_contest(whole.nodes[0], observed)):
        return pending
    while pending:
        if len(done) + len(pending) > _MOST_PARTS:
            return [whole]
        part = pending.pop()
        fork = _outermost_extreme(part.nodes[0])
        if fork is None:
            done.append(part)
            continue
        for condition, arm in arms(graph, fork):
            guard, value = replace(graph, (part.guard, *part.nodes), {fork: arm})
            if (guard := graph.op("and", guard, condition)) is not graph.false:
                pending.append(Part(guard, (value,)))
    return done


def _is_contest(root: Node, observed: set[Node]) -> bool:
    """Whether the value is the least, or the greatest, of values that each have a draw of their own."""
    while (
        len(inner := [argument for argument in root.args if argument.op != "const"]) == 1
        and root.op != "draw"
    ):
        root = inner[0]
    entrants: list[Node] = []
    pending = [root]
    while pending:
        node = pending.pop()
        if node.op == root.op in ("min", "max"):
            pending += node.args
        else:
            entrants.append(node)
    owns = [axes_under([entrant], 1) for entrant in entrants]
    draws = [draw for own in owns for draw in own or ()]
    return None not in owns and len(set(draws)) == len(draws) and len(observed.intersection(draws)) <= 1


def _outermost_extreme(root: Node) -> Node | None:
    nodes = smooth_under([root], lambda node: node.op in ("draw", "min", "max"))
    return max((node for node in nodes if node.op in ("min", "max")), key=attrgetter("id"), default=None)
