"""The form that the rewriting passes work on: a model whose observations are conditions and weights."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from hybitc.graph.builder import Graph
from hybitc.graph.cases import Case
from hybitc.graph.model import Check, Condition, Factor, Match, Query
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import Substitution
from hybitc.graph.walk import ancestors


class Asked(NamedTuple):
    """Exactly one of a query's parts holds."""

    query: Query
    parts: tuple[Case, ...]


class Contest(NamedTuple):
    """One observation is a density on each of `paths`, and a point mass elsewhere.

    Under a guard, `rival` is where a point mass fits. If that is impossible, the densities stand against
    the paths that skip the observation.
    """

    paths: tuple[Node, ...]
    rival: Node | None


class Weighted:
    """`unsolved` holds the density observations that no draw could be solved for, as `subject` = 0."""

    def __init__(self, graph: Graph, queries: list[Query], checks: list[Check]) -> None:
        self.graph = graph
        self.conditions: list[Condition] = []
        self.factors: list[Factor] = []
        self.unsolved: list[Match] = []
        self.contests: list[Contest] = []
        self.checks = checks
        self.asked = [Asked(query, (Case(graph.true, query.nodes),)) for query in queries]
        self._walked: tuple[list[Node], list[Node]] = [], []

    def observed(self) -> Iterator[Node]:
        for observations in (self.conditions, self.factors, self.unsolved):
            for observation in observations:
                yield observation[0]
                yield observation[1]
        for paths, rival in self.contests:
            yield from paths
            if rival:
                yield rival

    def roots(self) -> Iterator[Node]:
        yield from self.observed()
        yield from (check.fault for check in self.checks)
        for asked in self.asked:
            for part in asked.parts:
                yield part.guard
                yield from part.nodes

    def nodes(self) -> list[Node]:
        """Most passes change nothing, so the last walk is kept."""
        if (roots := list(self.roots())) != self._walked[0]:
            self._walked = roots, ancestors(roots)
        return list(self._walked[1])

    def users(self, nodes: list[Node]) -> dict[Node, list[Node | None]]:
        """Each use of each node. None stands for a use by an observation, a check or a query."""
        users: dict[Node, list[Node | None]] = defaultdict(list)
        for node in nodes:
            for argument in node.args:
                users[argument].append(node)
        for root in self.roots():
            users[root].append(None)
        return users

    def map(self, new: Callable[[Node], Node]) -> None:
        """Replace every root, and drop what has become trivial."""
        true, false = self.graph.true, self.graph.false
        conditions = (Condition(new(guard), new(holds), span) for guard, holds, span in self.conditions)
        self.conditions = [c for c in conditions if c.guard is not false and c.holds is not true]
        factors = (Factor(new(guard), new(weight), span) for guard, weight, span in self.factors)
        self.factors = [factor for factor in factors if factor.guard is not false]
        self.unsolved = [m._replace(guard=new(m.guard), subject=new(m.subject)) for m in self.unsolved]
        self.contests = [
            Contest(tuple(map(new, paths)), rival and new(rival)) for paths, rival in self.contests
        ]
        checks = (check._replace(fault=new(check.fault)) for check in self.checks)
        self.checks = [check for check in checks if check.fault is not false]
        self.asked = [
            Asked(query, tuple(Case(new(part.guard), tuple(map(new, part.nodes))) for part in parts))
            for query, parts in self.asked
        ]

    def substitute(self, values: Mapping[Node, Node]) -> None:
        bindings = Substitution(self.graph)
        for node, value in values.items():
            bindings.bind(node, value)
        self.map(bindings.resolve)

    def transform(
        self, nodes: list[Node], rule: Callable[[Node, tuple[Node, ...]], Node | None]
    ) -> dict[Node, Node]:
        """Rewrite bottom up. `rule` sees an old node and its new arguments; None keeps the operation."""
        changed: dict[Node, Node] = {}
        for node in nodes:
            args = tuple([changed.get(argument, argument) for argument in node.args])
            result = rule(node, args)
            if result is None and args != node.args:
                result = self.graph.rebuild(node, args)
            if result is not None and result is not node:
                changed[node] = result
        if changed:
            self.map(lambda node: changed.get(node, node))
        return changed
