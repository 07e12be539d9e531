"""Bounds for a model with loops of random length: those of the runs that finish, widened by the others."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.cases import conjuncts
from hybitc.graph.intervals import laws
from hybitc.graph.intervals.constants import of_numbers
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.model import Condition, Factor, Model, Observation
from hybitc.graph.nodes import Node
from hybitc.graph.unfinished import Unfinished
from hybitc.inference.bounds.prepare import Obstacle
from hybitc.inference.bounds.remainders import beside_unknown
from hybitc.inference.bounds.verdict import Proof
from hybitc.inference.loops.standin import stand_in
from hybitc.posterior.answer import Answer
from hybitc.rewrite.laws import law_of
from hybitc.rewrite.plates import counts_of

# Bounds a model that has no unfinished loop, to a tolerance.
Prover = Callable[[Model, Answer, float], Proof]

_ROUGHLY = 0.5  # the tolerance of the log probability that a loop is unfinished


def at_one_depth(model: Model, unfinished: Unfinished, estimate: Answer, tol: float, prove: Prover) -> Proof:
    if unfinished.retries:
        raise Obstacle(f"the loop at line {unfinished.retries[0].span.line} tries again until it succeeds")
    span, graph = unfinished.cuts[0].span, model.graph
    if unfinished.observes:
        raise Obstacle(f"the passes that are left of the loop at line {span.line} may weigh any amount")
    log_weight = sum(_heaviest(model, observation) for observation in model.observations)
    standin = stand_in(model, unfinished)
    queries = standin.model.queries[:-1]
    running = standin.model._replace(observations=[Condition(graph.true, standin.cut, span)], queries=[])
    log_probability = min(prove(running, estimate._replace(queries=()), _ROUGHLY).evidence[1], 0.0)
    ends = Condition(graph.true, graph.op(ops.NOT, standin.cut), span)
    finished = standin.model._replace(observations=[*standin.model.observations, ends], queries=queries)
    asked = {p: query.nodes[0] for p, query in enumerate(model.queries) if estimate.queries[p].has_moments}
    proof = beside_unknown(prove(finished, estimate, tol / 2), log_weight, log_probability, graph, asked)
    open_ended = [p for p, (lo, hi) in proof.means.items() if hi - lo == inf and standin.reaches[p].is_open]
    reasons = [
        f"more passes of the loop at line {span.line} could give `{model.queries[p].name}` any value"
        for p in open_ended
    ]
    return proof._replace(reasons=[*reasons, *proof.reasons])


@quiet
def _heaviest(model: Model, observation: Observation) -> float:
    """A bound on its log weight, whatever values it meets. It is at least 0, as it may be skipped."""
    most: float = 0.0
    if isinstance(observation, Factor):
        most = float(_anywhere(observation.log_weight).hi)
    elif isinstance(observation, Condition):
        most = inf if _is_density(observation.holds) else 0.0
    elif observation.value.continuous or observation.subject.continuous:
        most, subject = inf, observation.subject
        if subject.is_draw and not observation.value.continuous:
            family, parameters = law_of(model.graph, subject)
            most = float(
                laws.log_density(family, _anywhere(observation.value), [*map(_anywhere, parameters)]).hi
            )
    if most == inf:
        raise Obstacle(f"the weight at line {observation.span.line} has no bound while a loop is unfinished")
    rows = {row for node in observation[:-1] for row in node.rows}
    return max(most, 0.0) * (1 + 1e-12) * float(np.prod([counts_of(row).sum() for row in rows]))


def _is_density(condition: Node) -> bool:
    return any(
        part.op is ops.EQ and any(side.continuous for side in part.args) for part in conjuncts(condition)
    )


def _anywhere(node: Node) -> Enclosure:
    return Enclosure(of_numbers(node.lo).lo, of_numbers(node.hi).hi)
