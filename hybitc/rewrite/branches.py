"""Splits weights and queries on their branches, so that each case ties fewer draws together.

`poisson(if c then a else b)` weighs (c, a, b) at once; its two cases weigh (c, a) and (c, b).
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.cases import Case, split, split_fully
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.walk import continuous_under
from hybitc.rewrite.weighted import Asked, Weighted

MOST_JOINED = 3  # continuous draws that one expression may join; more are joined in steps

_MOST_CASES = 128
_MOST_SEARCHED = 24  # a longer expression is a running value, and its branches would multiply


def axes_under(roots: Iterable[Node], most: int) -> set[Node] | None:
    """The continuous draws that the roots' own arithmetic uses, unless there are more than `most`."""
    draws: set[Node] = set()
    for count, node in enumerate(continuous_under(roots)):
        if node.is_draw:
            draws.add(node)
        if len(draws) > most or count > 32 * most:
            return None
    return draws


def split_branches(model: Weighted) -> None:
    graph = model.graph
    nodes = model.nodes()
    if not any(node.continuous and node.op in ops.FORKS for node in nodes):
        return
    users = model.users(nodes)
    # A branch that one step hands on to the next is a running value, whose cases would pile up.
    running = {
        arm
        for node in nodes
        if node.op in ops.FORKS
        for arm in node.args[1:]
        if arm.op in ops.FORKS and len(users[arm]) > 1
    }
    running = {node for node in running if not running.isdisjoint(node.args)}
    model.factors = [
        Factor(guard, weight, factor.span)
        for factor in model.factors
        for guard, (weight,) in _cases(
            graph, Case(factor.guard, (factor.log_weight,)), MOST_JOINED + 1, running
        )
    ]
    model.asked = [
        Asked(query, tuple(case for part in parts for case in _cases(graph, part, MOST_JOINED, running)))
        for query, parts in model.asked
    ]


def _cases(graph: Graph, whole: Case, most_joined: int, running: set[Node]) -> list[Case]:
    """No split is made if a case would be computed in steps, since each would need steps of its own."""
    if not running.isdisjoint(_region(whole.nodes) or ()):
        return [whole]

    def step(case: Case) -> list[Case] | None:
        forks = sorted((n for n in _region(case.nodes) or () if n.op in ops.FORKS), key=lambda node: node.id)
        if not forks:
            return None
        fork = forks.pop()
        twins = [
            n for n in forks if (n.op, n.args[0], len(n.args)) == (fork.op, fork.args[0], len(fork.args))
        ]
        return split(graph, case, fork, twins)

    cases = split_fully(whole, step, _MOST_CASES)
    return cases if all(axes_under(case.nodes, most_joined) is not None for case in cases) else [whole]


def _region(roots: tuple[Node, ...]) -> set[Node] | None:
    """The smooth operations under the roots, unless there are many."""
    found = set(islice((node for node in continuous_under(roots) if not node.is_draw), _MOST_SEARCHED + 1))
    return found if len(found) <= _MOST_SEARCHED else None
