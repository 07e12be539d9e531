"""Lowers one connected part of a model to two core programs, whose counts bracket its evidence.

Over a box, each log weight lies between two affine functions of ε. By Jensen's inequality, the exponential
of the lower one has a mean of at least its value at the centre. That of the upper one is convex, so its mean
is at most that of its corners. Both hold for a whole product of weights, so the programs keep the model's
structure, and both err as the square of the cells' width.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Flip, Lookup, Program, Scope, Weigh, Word
from hybitc.count.refusals import too_wide
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.inference.bounds.blocks import Block
from hybitc.inference.bounds.prepare import Obstacle, require_rules
from hybitc.inference.bounds.tables import Outcome, Table, Unknown, Weights, at_corners, by_corners
from hybitc.inference.cover.axes import axes_of
from hybitc.inference.error.warnings import named
from hybitc.rewrite.laws import Law, law_of

_MOST_JOINED = 4  # continuous draws in one table: at 100 cells each, five would have 3e11 corners
_MOST_CELLS = 1e7  # of one table at the first, coarsest cells
_BYTES_PER_CORNER = 100  # a dozen arrays of floats are alive at once
_NO_BOUND = 1e9  # stands for an infinite log weight, so that the count still shows which cells to split


class Side(NamedTuple):
    """One of the two programs. In the upper one, a word has a value for each corner of each box."""

    program: Program
    words: dict[Unknown, Word]
    is_upper: bool

    def declare(self, unknown: Unknown) -> Word:
        name, span = (unknown.draws[0].draw.name, unknown.draws[0].draw.span) if unknown.draws else ("", None)
        size = len(unknown) * len(unknown.corners) if self.is_upper else len(unknown)
        self.words[unknown] = self.program.word(size, name, span)
        return self.words[unknown]

    def scope(self, unknowns: Iterable[Unknown]) -> Scope:
        return tuple(self.words[unknown] for unknown in unknowns)

    def table(self, unknowns: tuple[Unknown, ...], array: Any) -> Any:
        """From an axis for each word's boxes and one for their corners, to one for each word."""
        if self.is_upper:
            array = np.broadcast_to(array, [n for u in unknowns for n in (len(u), len(u.corners))])
        return array.reshape([word.size for word in self.scope(unknowns)])


class Lowered(NamedTuple):
    lower: Side
    upper: Side
    magnitude: float  # of the logs that a count will add
    unbounded: list[Weights]  # those with a cell that has no upper bound, which spoils the upper count


class Layout:
    """The words of some log weights and values, and the tables on them."""

    def __init__(self, graph: Graph, weights: list[Node], values: list[Node]) -> None:
        nodes = ancestors([*weights, *values])
        require_rules(nodes)
        draws = [node for node in nodes if node.is_draw]
        laws = {draw: law_of(graph, draw) for draw in draws}
        axes = dict(zip(draws, axes_of(graph, draws), strict=True))
        twins = _twins(nodes, [[draw, *law.parameters] for draw, law in laws.items()])
        self.blocks = [Block(graph, own, [axes[draw] for draw in own]) for own in twins]
        self._places: dict[Unknown, int] = {block: place for place, block in enumerate(self.blocks)}
        self._scopes: dict[Node, tuple[Unknown, ...]] = {d: (b,) for b in self.blocks for d in b.draws}
        # A discrete value that joins several words gets its own, so that a long formula has small tables.
        self.outcomes: dict[Outcome, Table] = {}
        for node in (node for node in nodes if not node.is_draw):
            scope = self._scopes[node] = self._scope_of(node.args)
            if len(scope) > 1 and _may_have_word(node):
                outcome = Outcome(node)
                self.outcomes[outcome], self._scopes[node] = Table(scope, [node]), (outcome,)
                self._places[outcome] = len(self._places)
        priors: dict[tuple[Unknown, ...], dict[Node, Law]] = defaultdict(dict)
        observed: dict[tuple[Unknown, ...], list[Node]] = defaultdict(list)
        for draw, law in laws.items():
            priors[self._scope_of([draw, *law.parameters])][draw] = law
        for weight in weights:
            observed[self._scopes[weight]].append(weight)
        self.weights = [Weights(scope, priors[scope], observed[scope]) for scope in {**priors, **observed}]
        self.values = {value: Table(self._scopes[value], [value]) for value in values}
        self.tables = [*self.weights, *self.outcomes.values(), *self.values.values()]

    def _scope_of(self, parts: Iterable[Node]) -> tuple[Unknown, ...]:
        scope = sorted({u for part in parts for u in self._scopes[part]}, key=self._places.__getitem__)
        joined = [draw for unknown in scope for draw in unknown.draws]
        if sum(draw.continuous for draw in joined) > _MOST_JOINED or math.prod(map(len, scope)) > _MOST_CELLS:
            raise _too_wide(joined)
        return tuple(scope)

    def lower(self, memory_limit: int, deadline: float) -> Lowered:
        sides = Side(Program(), {}, is_upper=False), Side(Program(), {}, is_upper=True)

        def check_size(table: Table) -> None:
            if (
                math.prod(word.size for word in sides[1].scope(table.scope)) * _BYTES_PER_CORNER
                > memory_limit
            ):
                raise too_wide(sides[1].scope(table.scope), "their cells do not fit in memory")

        for side in sides:
            for block in self.blocks:
                word = side.declare(block)
                shares = np.full(word.size, math.log(len(block) / word.size))
                side.program.terms.append(Flip(word, (), shares, normalised=False))
                side.program.ask((word,))
        for outcome, table in self.outcomes.items():
            check_size(table)
            codes = by_corners(outcome.listed(*table.intervals(outcome.node, deadline)))
            for side in sides:
                values = side.table(table.scope, codes)
                side.program.terms.append(Lookup(side.declare(outcome), side.scope(table.scope), values))
        magnitude, unbounded = 0.0, []
        for weights in self.weights:
            check_size(weights)
            lower, upper = weights.bounds(deadline)
            unbounded += [weights] if (upper.hi == inf).any() else []
            magnitude += abs(float(lower.max())) if lower.max() > -inf else 0.0
            corners = at_corners(weights.scope, np.where(upper.hi < inf, upper.hi, _NO_BOUND), upper.slopes)
            for side, array in zip(sides, (lower, corners), strict=True):
                side.program.terms.append(
                    Weigh(side.scope(weights.scope), side.table(weights.scope, array), None)
                )
        for table in self.values.values():
            check_size(table)
            for side in sides:
                side.program.ask(side.scope(table.scope))
        return Lowered(*sides, magnitude, unbounded)


def _too_wide(draws: Iterable[Node]) -> Obstacle:
    return Obstacle(f"the model is too wide, as it ties together {named(sorted(draws, key=lambda d: d.id))}")


def _may_have_word(node: Node) -> bool:
    return not node.continuous and not node.rows


def _twins(nodes: list[Node], priors: list[list[Node]]) -> list[list[Node]]:
    """Each block's draws. Continuous ones share their boxes if each meets just those that the others do."""
    under: dict[Node, frozenset[Node]] = {}
    met: dict[Node, set[Node]] = {node: {node} for node in nodes if node.is_draw and node.continuous}

    def meet(parts: Iterable[Node]) -> frozenset[Node]:
        draws = frozenset[Node]().union(*(under[part] for part in parts))
        if len(draws) > _MOST_JOINED:
            raise _too_wide(draws)
        for draw in draws:
            met[draw] |= draws
        return draws

    for node in nodes:
        draws = frozenset([node] if node.continuous else []) if node.is_draw else meet(node.args)
        under[node] = frozenset() if len(draws) > 1 and _may_have_word(node) else draws
    for parts in priors:
        meet(parts)
    twins: dict[Any, list[Node]] = defaultdict(list)
    for draw in (node for node in nodes if node.is_draw):
        twins[frozenset(met[draw]) if draw.continuous else draw].append(draw)
    if len(largest := max(twins.values(), key=len, default=[])) > _MOST_JOINED:
        raise _too_wide(largest)
    return [*twins.values()]
