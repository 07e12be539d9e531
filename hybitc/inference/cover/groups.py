"""Splits a model's observations into independent groups, and sums out their small discrete draws."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import steps_to
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import replace
from hybitc.graph.walk import ancestors
from hybitc.inference.cover.weights import log_weights
from hybitc.rewrite.batching import batch_rows
from hybitc.rewrite.laws import law_of, likelihood_of
from hybitc.rewrite.weighted import Weighted

_MOST_VALUES = 8  # of a draw that is summed out: each copies its weights. One with more is an axis
_LONGEST_CHAIN = 24
_MOST_NEIGHBOURS = 2  # other discrete draws in those weights, each of which will copy the copies


class Group(NamedTuple):
    """Log weights, and the draws that they depend on, parents first."""

    draws: list[Node]
    weights: list[Factor]
    solved: bool = True  # False if an equation on its draws is missing from the weights


def independent_groups(model: Weighted) -> list[Group]:
    """Those that have a continuous draw."""
    weights = log_weights(model.graph, model.conditions, model.factors)
    equations = [node for match in model.unsolved for node in (match.guard, match.subject)]
    return [g for g in connected_groups(weights, equations) if any(draw.continuous for draw in g.draws)]


def connected_groups(weights: list[Factor], equations: Sequence[Node] = ()) -> list[Group]:
    """The weights that depend on no draw are one group."""
    nodes = ancestors([*(weight.log_weight for weight in weights), *equations])
    leaders: dict[Node, Node] = {}

    def leader(node: Node) -> Node:
        while leaders[node] is not node:
            leaders[node] = node = leaders[leaders[node]]
        return node

    for node in nodes:
        random = [argument for argument in node.args if argument in leaders]
        if random or node.is_draw:
            leaders[node] = node
            for argument in random:
                leaders[leader(argument)] = node
    groups: dict[Node | None, Group] = defaultdict(lambda: Group([], []))
    for node in nodes:
        if node.is_draw:
            groups[leader(node)].draws.append(node)
    for weight in weights:
        groups[leader(weight.log_weight) if weight.log_weight in leaders else None].weights.append(weight)
    unsolved = {leader(node) for node in equations if node in leaders}
    return [group._replace(solved=key not in unsolved) for key, group in groups.items()]


def is_chained(group: Group) -> bool:
    """Whether its discrete draws follow one another so far that summing them out would be slow in itself."""
    depths: dict[Node, int] = {}
    for node in ancestors(weight.log_weight for weight in group.weights):
        inner = [depths[argument] for argument in node.args if argument in depths]
        if inner or (node.is_draw and not node.continuous):
            depths[node] = max(inner, default=0) + (node.is_draw or len(inner) > 1)
    return max(depths.values(), default=0) > _LONGEST_CHAIN


def summed_out(graph: Graph, group: Group) -> Group:
    """Variable elimination on the graph itself, so that a mixture's row becomes one smooth weight."""
    small = {draw for draw in group.draws if not draw.continuous and draw.hi - draw.lo < _MOST_VALUES}
    small -= set(ancestors(a for draw in group.draws if draw not in small for a in draw.args))
    if not small:
        return group
    draws, weights = set(group.draws), dict(enumerate(group.weights))
    users: dict[Node, set[int]] = defaultdict(set)
    scopes: dict[int, set[Node]] = {}

    def small_under(*roots: Node) -> set[Node]:
        return small & {*roots, *(a for node in steps_to(roots, draws) for a in node.args)}

    def register(key: int, scope: set[Node]) -> None:
        scopes[key] = scope
        for draw in scope:
            users[draw].add(key)

    for key, weight in weights.items():
        register(key, small_under(weight.log_weight))
    kept: set[Node] = set()
    for draw in reversed(group.draws):
        if draw not in small:
            continue
        keys = sorted(users[draw] & weights.keys())
        law, parts = law_of(graph, draw), [weights[key].log_weight for key in keys]
        scope = small_under(*law.parameters).union(*(scopes[key] for key in keys)) - {draw}
        if draw in kept or len(scope - kept) > _MOST_NEIGHBOURS or any(p.rows != draw.rows for p in parts):
            kept |= {draw} | small_under(*law.parameters)
            continue
        cases = []
        for number in range(int(draw.lo), int(draw.hi) + 1):
            value = graph.const(number, draw.type)
            prior = graph.op(likelihood_of(law.family, False), value, *law.parameters)
            cases.append(reduce(partial(graph.op, ops.ADD), replace(graph, parts, {draw: value}), prior))
        for key in keys:
            del weights[key]
        weights[len(scopes)] = Factor(
            graph.true, reduce(partial(graph.op, ops.LOGSUM), cases), draw.draw.span
        )
        register(len(scopes), scope)
    batched = Weighted(graph, [], [])
    batched.factors = [*weights.values()]
    batch_rows(batched, decisions=True)
    return Group([draw for draw in group.draws if draw not in small or draw in kept], batched.factors)
