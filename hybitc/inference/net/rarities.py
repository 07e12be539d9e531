"""Finds the branches of a number that are too rare for the first points, and dear enough to move its sd."""

from __future__ import annotations

import math

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.walk import ancestors
from hybitc.inference.net.estimator import Sample, read_at
from hybitc.inference.net.frames import Frame
from hybitc.inference.net.outcomes import Outcomes, Reader
from hybitc.inference.net.proposal import Component, Proposal

_DEPTHS = np.arange(3.0, 8.5, 0.75)  # in sds, along a ray
_MOST_RAYS = 128  # of each kind
_MOST_COMPONENTS = 16
_SHARE = 0.2  # of the points, for them all
_TESTS = (ops.LT, ops.LE, ops.MIN, ops.MAX)


@quiet
def rare_components(
    reader: Reader, proposal: Proposal, sample: Sample, frames: list[Frame], tol: float
) -> list[Component]:
    """Rays follow the score of each discrete draw, and the gradient of each test that a number makes."""
    model, carrier, size = reader.model, proposal.components[0].map, proposal.size
    numbers = [k for k, query in enumerate(model.queries) if frames[k].bins and query.nodes[0].type != "bool"]
    nodes = ancestors(model.queries[k].nodes[0] for k in numbers)
    tests = [n for n in nodes if n.op in _TESTS and any(a.continuous for a in n.args)][:_MOST_RAYS]
    read = {argument for node in nodes if not node.continuous for argument in node.args[:1]}
    axes = [carrier.size + k for k, score in enumerate(model.scores) if score in read][:_MOST_RAYS]
    if not (size and (tests or axes)):
        return []

    def at(own: Reader, scores: Floats) -> list[Outcomes]:
        return read_at(own, np.vstack([carrier.push(scores[: carrier.size])[0], scores[carrier.size :]]), 1)[
            1
        ]

    def sizes(outcomes: Outcomes, frame: Frame) -> Floats:
        return np.nan_to_num(
            outcomes.expected(np.abs(as_floats(outcomes.columns[0]) - frame.centre) / frame.spread)
        )

    unit = np.eye(size)
    directions = list(unit[axes])
    margins = Reader(reader.density, [(model.graph.op(ops.SUB, *test.args),) for test in tests])
    for outcomes in at(margins, np.hstack([unit, -unit])) if tests else ():
        slope = np.subtract(*np.split(outcomes.expected(as_floats(outcomes.columns[0])), 2))
        if 0 < (length := np.linalg.norm(slope)) < math.inf:
            directions.append(slope / length)
    if not directions:
        return []
    rays = np.multiply.outer(
        np.unique(np.round([*directions, *np.negative(directions)], 6), axis=0).T, _DEPTHS
    )
    found, effects = at(reader, rays.reshape(size, -1)), np.zeros(rays.shape[1:])
    weights = np.exp(sample.log_weights - sample.log_weights.max())
    for k in numbers:
        seen, far = sizes(sample.outcomes[k], frames[k]), sizes(found[k], frames[k]).reshape(effects.shape)
        variance = weights @ np.square(seen) / weights.sum()
        own = np.square(far) * np.exp(-np.square(_DEPTHS - 0.75) / 2) / _DEPTHS / max(variance, 1e-100)
        effects = np.fmax(effects, np.where(far > 2 * seen[weights > 0].max(), own, 0.0))
    best = [
        ray for ray in np.argsort(-effects.max(axis=1))[:_MOST_COMPONENTS] if effects[ray].max() > tol / 10
    ]
    return [Component(carrier, _SHARE / len(best), rays[:, ray, effects[ray].argmax()], unit) for ray in best]
