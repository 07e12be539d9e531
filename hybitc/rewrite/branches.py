"""Splits weights and queries on their branches, so that each case ties fewer draws together.

`poisson(if c then a else b)` weighs (c, a, b) at once; its two cases weigh (c, a) and (c, b).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Factor, Node
from hybitc.graph.substitution import replace
from hybitc.graph.walk import smooth_under
from hybitc.rewrite.weighted import Asked, Part, Weighted

BRANCHING = frozenset({"select", "pick", "min", "max", "abs"})

MOST_JOINED = 3  # continuous draws that one expression may join; more are joined in steps

_FORKS = ("select", "pick")
_MOST_CASES = 128
_MOST_SEARCHED = 24  # a longer expression is a running value, and its branches would multiply


def conjuncts(condition: Node) -> Iterator[Node]:
    pending, seen = [condition], set()
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            if node.op == "and":
                pending += reversed(node.args)
            else:
                yield node


def arms(graph: Graph, fork: Node) -> list[tuple[Node, Node]]:
    """The exclusive conditions of a branching node, each with the value that it gives."""
    op = graph.op
    if fork.op == "pick":
        index, *options = fork.args
        ends = {0: op("le", index, graph.const(0))}
        ends[len(options) - 1] = op("le", graph.const(len(options) - 1), index)
        return [(ends.get(k) or op("eq", index, graph.const(k)), option) for k, option in enumerate(options)]
    if fork.op == "select":
        condition, a, b = fork.args
    elif fork.op == "abs":
        (b,) = fork.args
        condition, a = op("lt", b, graph.const(0)), op("neg", b)
    else:
        # A tie goes to the side that may be a point mass.
        a, b = sorted(fork.args, key=lambda side: not side.atomless)
        condition = op("lt", a, b) if fork.op == "min" else op("lt", b, a)
    return [(condition, a), (op("not", condition), b)]


def axes_under(roots: Iterable[Node], most: int) -> set[Node] | None:
    """The continuous draws that the roots' own arithmetic uses, unless there are more than `most`."""
    draws: set[Node] = set()
    for count, node in enumerate(smooth_under(roots)):
        if node.op == "draw":
            draws.add(node)
        if len(draws) > most or count > 32 * most:
            return None
    return draws


def split_branches(model: Weighted) -> None:
    graph = model.graph
    nodes = model.nodes()
    if not any(node.smooth and node.op in _FORKS for node in nodes):
        return
    users = model.users(nodes)
    # A branch that one step hands on to the next is a running value, whose cases would pile up.
    running = {
        arm
        for node in nodes
        if node.op in _FORKS
        for arm in node.args[1:]
        if arm.op in _FORKS and len(users[arm]) > 1
    }
    running = {node for node in running if not running.isdisjoint(node.args)}
    model.factors = [
        Factor(guard, weight, factor.span)
        for factor in model.factors
        for guard, (weight,) in _cases(
            graph, Part(factor.guard, (factor.log_weight,)), MOST_JOINED + 1, running
        )
    ]
    model.asked = [
        Asked(query, tuple(case for part in parts for case in _cases(graph, part, MOST_JOINED, running)))
        for query, parts in model.asked
    ]


def _cases(graph: Graph, whole: Part, most_joined: int, running: set[Node]) -> list[Part]:
    """No split is made if a case would be computed in steps, since each would need steps of its own."""
    if not running.isdisjoint(_region(whole.nodes) or ()):
        return [whole]
    done: list[Part] = []
    pending = [whole]
    while pending:
        if len(done) + len(pending) > _MOST_CASES:
            return [whole]
        part = pending.pop()
        fork = _fork(part.nodes)
        if fork is None:
            if part is not whole and axes_under(part.nodes, most_joined) is None:
                return [whole]
            done.append(part)
            continue
        for place, (condition, arm) in enumerate(arms(graph, fork)):
            guard = graph.op("and", part.guard, condition)
            decided = graph.const(place == 0) if fork.op == "select" else graph.const(place)
            nodes = replace(graph, part.nodes, {fork: arm})
            if guard is not graph.false:
                pending.append(Part(guard, _decide(graph, nodes, fork.args[0], decided)))
    return done


def _decide(graph: Graph, nodes: tuple[Node, ...], chooser: Node, choice: Node) -> tuple[Node, ...]:
    """The nodes, with every other branch on the same chooser taken too."""
    forks = [n for n in _region(nodes) or () if n.op in _FORKS and n.args[0] is chooser]
    if not forks:
        return nodes
    return replace(graph, nodes, {fork: graph.rebuild(fork, (choice, *fork.args[1:])) for fork in forks})


def _fork(nodes: tuple[Node, ...]) -> Node | None:
    forks = [node for node in _region(nodes) or () if node.op in _FORKS]
    return max(forks, key=lambda node: node.id, default=None)


def _region(roots: tuple[Node, ...]) -> set[Node] | None:
    """The smooth operations under the roots, unless there are many."""
    found = set(islice((node for node in smooth_under(roots) if node.op != "draw"), _MOST_SEARCHED + 1))
    return found if len(found) <= _MOST_SEARCHED else None
