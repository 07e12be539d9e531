"""A loop on discrete values is a Markov chain. Its passes are summed as one, and leave a single draw.

The body is unrolled once, on placeholders. Each state that the chain reaches has its transitions worked out
once, so that a pass costs one sparse product where unrolling would copy the body.
"""

from __future__ import annotations

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hybitc.diagnostics.errors import Span
from hybitc.families.catalogue import FAMILIES
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.truncated import Truncated
from hybitc.graph import operations as ops
from hybitc.graph.arrays import INT_LIMIT, as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op, interpret, steps_to
from hybitc.graph.nodes import Array, Draw, Node, ScalarType
from hybitc.graph.unfinished import Provisional

FIRST_DEPTH = 4

# A chain's passes are far cheaper than unrolled ones. For each unit of depth it makes this many, or stops
# once this share is left, which at the first depth is the precision of floats.
_PASSES = 128
_LEFT = 1e-4
_LEAST_MASS = 1e-280  # floats end soon after, and mass that underflowed would seem to have finished
# Each of these takes about a second.
_MOST_TRANSITIONS = 1 << 20
_MOST_PRODUCTS = 1 << 28
_MOST_OUTCOMES = 1 << 16
_MOST_CASES = 1 << 14  # of the draws of one pass, and of those before the loop

State = tuple[Any, ...]  # its first item is the case of the earlier draws


class Body(NamedTuple):
    """Where `test` holds, a pass takes each placeholder of `before` to its node in `after`."""

    before: list[Node]
    test: Node
    after: list[Node]
    faults: list[Node]


class Summed(NamedTuple):
    values: list[Node]
    at_cut: list[Node]  # the same, where the loop is `unfinished`
    unfinished: Node
    passes: int


class _Unsuitable(Exception):
    """The loop is better unrolled."""


def sum_passes(graph: Graph, body: Body, initial: list[Node], depth: int, span: Span) -> Summed | None:
    """None unless every draw has few values, few states are reached, and none of them has a fault."""
    try:
        chain = _Chain(graph, body, initial)
        chain.run(FIRST_DEPTH)
    except _Unsuitable:
        return None
    with suppress(_Unsuitable):  # it is cut where it got to
        chain.run(depth)
    return chain.summed(span)


class _Chain:
    """A counter only adds a constant, and nothing reads it. It is kept out of the state."""

    def __init__(self, graph: Graph, body: Body, initial: list[Node]) -> None:
        self._graph, self._body, self._initial = graph, body, initial
        self._counters = _counters(body)
        self._kept = [place for place in range(len(initial)) if place not in self._counters]
        self._roots = [body.test, *body.faults, *(body.after[place] for place in self._kept)]
        starts = [initial[place] for place in self._kept]
        steps = steps_to([*self._roots, *starts], body.before)
        if any(node.continuous or node.rows or isinstance(node.op, Provisional) for node in steps):
            raise _Unsuitable
        first = min((node.id for node in body.before), default=math.inf)
        self._earlier = _cases([node for node in steps if node.is_draw and node.id < first])
        self._own = _cases([node for node in steps if node.is_draw and node.id > first])
        self._steps = steps_to(self._roots, {*body.before, *self._earlier})

        self._states: list[State] = []
        self._places: dict[State, int] = {}
        count = len(next(iter(self._earlier.values()), [0]))
        values = interpret(steps_to(starts, self._earlier), self._earlier, _exactly)
        self._find([np.arange(count), *(np.broadcast_to(values[node], count) for node in starts)])
        self._mass = np.ones(count)
        self._stops = np.zeros(0)  # of each state: the probability that the test fails
        self._goes = np.zeros(0)
        self._edges: list[Array] = [np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)]
        self._finished: dict[tuple[int, int], float] = defaultdict(float)  # by state and passes
        self._passes = self._transitions = self._products = 0
        self._expand(self._mass)

    def run(self, depth: int) -> None:
        least = max(_LEFT**depth, _LEAST_MASS)
        while self._passes < _PASSES * depth and self._mass @ self._goes > least:
            sources, targets, weights = self._edges
            self._products += len(sources)
            if self._products > _MOST_PRODUCTS or len(self._finished) > _MOST_OUTCOMES:
                raise _Unsuitable
            mass = as_floats(np.bincount(targets, self._mass[sources] * weights, len(self._states)))
            ended = self._mass * self._stops
            self._expand(mass)
            self._finish(self._finished, ended)
            self._mass = np.append(mass, np.zeros(len(self._stops) - len(mass)))
            self._passes += 1

    def _finish(self, outcomes: dict[tuple[int, int], float], mass: Floats) -> None:
        passes = self._passes if self._counters else 0
        for state in np.flatnonzero(mass).tolist():
            outcomes[state, passes] += mass[state]

    def _find(self, columns: list[Array]) -> Array:
        """The place of each state. New ones are added."""
        found = []
        for state in zip(*(column.tolist() for column in columns), strict=True):
            found.append(self._places.setdefault(state, len(self._states)))
            if found[-1] == len(self._states):
                self._states.append(state)
        return np.array(found, np.intp)

    @quiet
    def _expand(self, mass: Floats) -> None:
        """Works out the transitions of the states that `mass` is the first to reach."""
        first, fresh = len(self._stops), self._states[len(self._stops) : len(mass)]
        if not fresh:
            return
        shape = (len(fresh), len(next(iter(self._own.values()), [0])))
        self._transitions += math.prod(shape)
        if self._transitions > _MOST_TRANSITIONS:
            raise _Unsuitable
        cases, *columns = zip(*fresh, strict=True)
        case = np.array(cases)[:, None]
        values = {draw: column[case] for draw, column in self._earlier.items()}
        for place, column in zip(self._kept, columns, strict=True):
            node = self._body.before[place]
            values[node] = _array(column, node.type)[:, None]
        weights = np.ones(shape)
        for node in self._steps:
            arguments = [values[argument] for argument in node.args]
            values[node] = self._own[node][None] if node.is_draw else _exactly(node, arguments)
            if node.is_draw:
                weights = weights * _probability(node.draw, values[node], arguments)
        if any((weights * values[fault]).any() for fault in self._body.faults):
            raise _Unsuitable
        going = weights * values[self._body.test]
        taken = np.nonzero(going)
        after = [case, *(values[self._body.after[place]] for place in self._kept)]
        targets = self._find([np.broadcast_to(array, shape)[taken] for array in after])
        new = (first + taken[0], targets, going[taken])
        self._edges = [np.append(*pair) for pair in zip(self._edges, new, strict=True)]
        self._stops = np.append(self._stops, (weights - going).sum(axis=1))
        self._goes = np.append(self._goes, going.sum(axis=1))

    def summed(self, span: Span) -> Summed:
        """One draw picks an outcome, given the earlier draws. The loop's results are tables of it."""
        graph = self._graph
        running: dict[tuple[int, int], float] = defaultdict(float)
        self._finish(self._finished, self._mass * self._stops)
        self._finish(running, self._mass * self._goes)
        by_case: dict[int, list[State]] = defaultdict(list)
        for outcomes in (self._finished, running):
            for (place, passes), mass in outcomes.items():
                case, *state = self._states[place]
                by_case[case].append((mass, outcomes is running, passes, *state))
        width = max(map(len, by_case.values()))
        padded = (rows + [(0.0, *rows[0][1:])] * (width - len(rows)) for _, rows in sorted(by_case.items()))
        masses, *columns = zip(*(row for rows in padded for row in rows), strict=True)
        shape = (*(int(draw.hi - draw.lo) + 1 for draw in self._earlier), width)
        indices = [graph.op(ops.SUB, draw, graph.const(draw.lo)) for draw in self._earlier]
        table = np.reshape(masses, shape)
        weights = [graph.table(table[..., place].copy(), "real", indices) for place in range(width)]
        outcome = graph.draw(Draw(FAMILIES["categorical"], "the outcome of the loop", span), weights)
        types: list[ScalarType] = ["bool", "int", *(self._body.before[place].type for place in self._kept)]
        unfinished, made, *kept = (
            graph.table(_array(column, type).reshape(shape), type, [*indices, outcome])
            for column, type in zip(columns, types, strict=True)
        )

        def results(passes: Node) -> list[Node]:
            nodes = dict(zip(self._kept, kept, strict=True))
            for place, step in self._counters.items():
                nodes[place] = graph.op(ops.ADD, self._initial[place], graph.op(ops.MUL, step, passes))
            return [nodes[place] for place in sorted(nodes)]

        return Summed(results(made), results(graph.const(self._passes)), unfinished, self._passes)


def _counters(body: Body) -> dict[int, Node]:
    """The step of each counter, by its place."""
    nodes = steps_to([body.test, *body.faults, *body.after], body.before)
    readers: dict[Node, int] = defaultdict(int)
    for node in (body.test, *body.faults, *body.after, *(arg for user in nodes for arg in user.args)):
        readers[node] += 1
    return {
        place: step
        for place, (before, after) in enumerate(zip(body.before, body.after, strict=True))
        if after.op is ops.ADD and before in after.args and readers[before] == readers[after] == 1
        for step in after.args
        if step.is_const
    }


def _cases(draws: list[Node]) -> dict[Node, Array]:
    """Each draw's value in each of their joint cases."""
    sizes = [draw.hi - draw.lo + 1 for draw in draws]
    if math.prod(sizes) > _MOST_CASES:
        raise _Unsuitable
    grids = np.indices([int(size) for size in sizes])
    return {
        draw: _array([draw.lo + k for k in grid.ravel().tolist()], draw.type)
        for draw, grid in zip(draws, grids, strict=True)
    }


def _array(cells: Any, type: ScalarType) -> Array:
    if type == "real" or max(max(cells), -min(cells)) >= INT_LIMIT:
        return np.array(cells, object)
    return np.array(cells, bool if type == "bool" else np.int64)


def _exactly(node: Node, arguments: list[Array]) -> Array:
    return evaluate_op(node, arguments, exact=True)


def _probability(draw: Draw, value: Array, arguments: list[Array]) -> Any:
    family = Truncated(draw.family) if draw.truncated else draw.family
    return np.exp(family.log_density(as_floats(value), *family.sanitise(*map(as_floats, arguments))[1]))
