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
_TRACE = 1e-12  # of that share: a state that less reaches is not followed yet, nor is so light a tail
# Each of these takes about a second.
_MOST_TRANSITIONS = 1 << 20
_MOST_PRODUCTS = 1 << 28
_MOST_OUTCOMES = 1 << 16
_MOST_CASES = 1 << 14  # of the draws before the loop
_LARGEST_WHOLE = 2.0**52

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
        chain = _Chain(graph, body, initial, depth)
        chain.run(FIRST_DEPTH)
    except _Unsuitable:
        return None
    with suppress(_Unsuitable):  # it is cut where it got to
        chain.run(depth)
    return chain.summed(span)


class _Chain:
    """A counter only adds a constant, and nothing reads it. It is kept out of the state."""

    def __init__(self, graph: Graph, body: Body, initial: list[Node], depth: int) -> None:
        self._trace = _TRACE * max(_LEFT**depth, _LEAST_MASS)
        self._lost = 0.0  # the mass that was not followed
        self._cut_tails: set[Node] = set()  # the draws that lose a trace at each end, in each pass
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
        self._steps = steps_to(self._roots, {*body.before, *self._earlier})

        self._states: list[State] = []
        self._places: dict[State, int] = {}
        count = self._cases = len(next(iter(self._earlier.values()), [0]))
        values = interpret(steps_to(starts, self._earlier), self._earlier, _exactly)
        self._find([np.arange(count), *(np.broadcast_to(values[node], count) for node in starts)])
        self._stops = np.zeros(0)  # of each state: the probability that the test fails
        self._goes = np.zeros(0)
        self._edges: list[Array] = [np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)]
        self._finished: dict[tuple[int, int], float] = defaultdict(float)  # by state and passes
        self._passes = self._transitions = self._products = 0
        self._mass = self._expanded(np.ones(count))

    def run(self, depth: int) -> None:
        least = max(_LEFT**depth, _LEAST_MASS)
        while self._passes < _PASSES * depth and self._mass @ self._goes > least:
            sources, targets, weights = self._edges
            self._products += len(sources)
            if self._products > _MOST_PRODUCTS or len(self._finished) > _MOST_OUTCOMES:
                raise _Unsuitable
            mass = as_floats(np.bincount(targets, self._mass[sources] * weights, len(self._states)))
            ended = self._mass * self._stops
            self._mass = self._expanded(mass)
            self._finish(self._finished, ended)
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

    def _expanded(self, mass: Floats) -> Floats:
        """Works out the transitions of the states that `mass` first reaches with more than a trace."""
        unknown = np.append(self._stops + self._goes == 0, np.ones(len(mass) - len(self._stops), bool))
        places = np.flatnonzero(unknown & (mass > self._trace))
        stops, goes = self._transitions_of(places) if len(places) else (0.0, 0.0)
        more = np.zeros(len(self._states) - len(self._stops))
        self._stops, self._goes = np.append(self._stops, more), np.append(self._goes, more)
        self._stops[places], self._goes[places] = stops, goes
        unknown[places] = False
        self._lost += float(mass[unknown].sum())
        return np.append(np.where(unknown, 0.0, mass), np.zeros(len(self._states) - len(mass)))

    @quiet
    def _transitions_of(self, places: Array) -> tuple[Array, Array]:
        """Adds their edges. Gives the probability that the test fails in each, and that it holds."""
        fresh = [self._states[place] for place in places.tolist()]
        case, *columns = zip(*fresh, strict=True)
        values = {draw: column[list(case)] for draw, column in self._earlier.items()}
        for place, column in zip(self._kept, columns, strict=True):
            node = self._body.before[place]
            values[node] = _array(column, node.type)
        sources, weights = np.arange(len(fresh)), np.ones(len(fresh))  # a row for each way through the pass
        for node in self._steps:
            arguments = [values[argument] for argument in node.args]
            if not node.is_draw:
                values[node] = _exactly(node, arguments)
                continue
            rows, drawn, masses = self._branches(node, arguments, len(weights))
            values = {known: array[rows] if array.ndim else array for known, array in values.items()}
            values[node], sources, weights = drawn, sources[rows], weights[rows] * masses
        self._transitions += len(weights)
        if any((weights * values[fault]).any() for fault in self._body.faults):
            raise _Unsuitable
        going = weights * values[self._body.test]
        taken = np.flatnonzero(going)
        after = [np.array(case)[sources], *(values[self._body.after[place]] for place in self._kept)]
        targets = self._find([np.broadcast_to(array, going.shape)[taken] for array in after])
        new = (places[sources[taken]], targets, going[taken])
        self._edges = [np.append(*pair) for pair in zip(self._edges, new, strict=True)]
        return np.bincount(sources, weights - going, len(fresh)), np.bincount(sources, going, len(fresh))

    def _branches(self, draw: Node, arguments: list[Array], count: int) -> tuple[Array, Array, Floats]:
        """For each value that the draw can have in each of `count` rows: the row, the value and its mass."""
        family = Truncated(draw.draw.family) if draw.draw.truncated else draw.draw.family
        parameters = [np.broadcast_to(each, count) for each in family.sanitise(*map(as_floats, arguments))[1]]
        ends = np.array([[draw.lo, draw.hi]] * count, float)
        if draw.hi - draw.lo > _MOST_CASES:
            distinct, places = np.unique(np.transpose(parameters), axis=0, return_inverse=True)
            ranges = np.array([family.quantile_range(self._trace, *row) for row in distinct.tolist()], float)
            if (np.ptp(ranges, axis=1) < np.subtract(*family.bounds(*distinct.T)[::-1])).any():
                self._cut_tails.add(draw)
            ends = ranges[places.ravel()]
        sizes = ends[:, 1] - ends[:, 0] + 1
        if self._transitions + sizes.sum() > _MOST_TRANSITIONS or np.abs(ends).max() > _LARGEST_WHOLE:
            raise _Unsuitable
        rows = np.repeat(np.arange(count), sizes.astype(np.intp))
        drawn = np.arange(len(rows)) + (ends[:, 0] + sizes - np.cumsum(sizes))[rows]
        masses = np.exp(family.log_density(drawn, *(parameter[rows] for parameter in parameters)))
        kept = np.flatnonzero(masses)
        return rows[kept], drawn[kept].astype(bool if draw.type == "bool" else np.int64), masses[kept]

    def summed(self, span: Span) -> Summed | None:
        """One draw picks an outcome, given the earlier draws. The loop's results are tables of it."""
        graph = self._graph
        running: dict[tuple[int, int], float] = defaultdict(float)
        self._finish(self._finished, self._mass * self._stops)
        self._finish(running, self._mass * self._goes)
        if lost := self._lost + 2 * self._trace * len(self._cut_tails) * (self._passes + 1):
            if not running:  # more depth would add no passes, and so show no trend
                return None
            # It counts as unfinished, in each case of the earlier draws.
            for place in range(self._cases):
                running[place, self._passes if self._counters else 0] += lost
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
