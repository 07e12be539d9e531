"""Plates: expressions that stand for many rows at once."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any, cast

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.model import Check, Condition, Factor, Match, Model, Observation, Tie
from hybitc.graph.nodes import Array, Node
from hybitc.graph.substitution import Substitution
from hybitc.graph.walk import ancestors
from hybitc.rewrite.observations.densities import weigh_densities
from hybitc.rewrite.weighted import Weighted


def plate_of(*nodes: Node) -> Node | None:
    """The row of a plate from the source, which lies in no other."""
    return next((row for node in nodes for row in node.rows), None)


def counts_of(row: Node) -> Array:
    assert isinstance(row.op, ops.Row)
    return row.op.counts


def weigh_plates(
    model: Model,
    finish: Callable[[Weighted], None],
    misfits: Callable[[Weighted], Iterable[Node]] | None = None,
) -> Weighted:
    """Turns observations into weights, a whole plate at a time, and then runs `finish`.

    A plate in which that leaves an unsolved equation, or one of the `misfits`, is written out first.
    """
    graph = model.graph
    has_plates = any(observation.guard.rows for observation in model.observations)
    has_plates = has_plates or any(check.fault.rows for check in model.checks)
    weighted = weigh_densities(model)
    finish(weighted)
    if not has_plates:
        return weighted
    marks = [node for node in weighted.nodes() if node.op is ops.EVERY]
    # A weight that is the same in every row would lose its plate with the mark, so it is multiplied.
    plates = [plate_of(factor.guard) for factor in weighted.factors]
    left = [node for match in weighted.unsolved for node in match[:2]]
    left += [path for contest in weighted.contests for path in contest.paths]
    bindings = Substitution(graph)
    for mark in marks:
        bindings.bind(mark, graph.true)
    for place, (row, (guard, weight, span)) in enumerate(zip(plates, weighted.factors, strict=True)):
        if row and not (bindings.resolve(guard).rows or bindings.resolve(weight).rows):
            weighted.factors[place] = Factor(guard, graph.op(ops.MUL, graph.const(row.hi + 1), weight), span)
    weighted.map(bindings.resolve)
    rows = {row for node in (*left, *(misfits(weighted) if misfits else ())) for row in node.rows}
    return weigh_plates(unroll_plates(model, rows), finish, misfits) if rows else weighted


def unroll_plates(model: Model, rows: Collection[Node] | None = None) -> Model:
    """The model with those plates, or all, written out row by row, as its loops would have made them."""
    roots = [node for observation in model.observations for node in observation[:-1]]
    roots += [check.fault for check in model.checks]
    roots += [node for a, b, check in model.ties for node in (a, b, check.fault)]
    found = {row for root in roots for row in root.rows if rows is None or row in rows}
    if not found:
        return model
    graph = model.graph
    nodes = [node for node in ancestors(root for root in roots if root.rows) if node.rows]
    copies = {
        row: list(_copies(graph, row, [n for n in nodes if row in n.rows]))
        for row in sorted(found, key=attrgetter("id"))
    }

    def each(*parts: Node) -> Iterable[list[Node]]:
        return [
            [new.get(part, part) for part in parts]
            for new in copies.get(plate_of(*parts) or graph.true, [{}])
        ]

    observations: list[Observation] = []
    for _, run in groupby(model.observations, lambda observation: plate_of(*observation[:-1])):
        columns = [[cast(Any, type(o))(*parts, o.span) for parts in each(*o[:-1])] for o in run]
        observations += [
            o for row in zip(*columns, strict=True) for each in row if (o := _tidied(graph, each))
        ]
    checks: dict[Node, Check] = {}
    for check in model.checks:
        for (fault,) in each(check.fault):
            checks.setdefault(fault, check._replace(fault=fault))
    checks.pop(graph.false, None)
    ties = (
        Tie(a, b, tie.check._replace(fault=fault))
        for tie in model.ties
        for a, b, fault in each(tie.a, tie.b, tie.check.fault)
    )
    return model._replace(observations=observations, checks=[*checks.values()], ties=(*dict.fromkeys(ties),))


def _tidied(graph: Graph, observation: Observation) -> Observation | None:
    if isinstance(observation, Match) and observation.subject.is_const:
        guard, subject, value, span = observation
        observation = Condition(guard, graph.op(ops.EQ, subject, value), span)
    is_void = isinstance(observation, Condition) and observation.holds is graph.true
    return None if is_void or observation.guard is graph.false else observation


def _copies(graph: Graph, row: Node, nodes: list[Node]) -> Iterator[dict[Node, Node]]:
    """For each row, what each node is there."""
    for place in range(int(row.hi) + 1):
        new = {row: graph.const(place)}
        for node in nodes:
            if node.is_draw:
                new[node] = graph.draw(node.draw.changed(row=None), [new.get(a, a) for a in node.args])
            elif node is not row:
                new[node] = graph.true if node.op is ops.EVERY else graph.restated(node, new)
        yield new
