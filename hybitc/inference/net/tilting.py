"""Moves a proposal towards where a query, or the posterior itself, gets its error."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.special import log_normal_tails
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.model import Query
from hybitc.graph.nodes import Node
from hybitc.inference.modes import Mode, climb
from hybitc.inference.net.chances import Chance
from hybitc.inference.net.estimator import Sample, new_seed, pilot, read_at
from hybitc.inference.net.fitting import effective_size
from hybitc.inference.net.frames import Frame
from hybitc.inference.net.margins import margin_of
from hybitc.inference.net.mixtures import fit_mixture
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.proposal import Component, Proposal
from hybitc.inference.newton import Objective
from hybitc.lower.net.maps import Layout, Map, triangular_root

_MOST_FITS = 5
_PROGRESS = 0.7  # a fit that leaves more of the variance than this is the last
_PLAIN_SHARE = 0.15  # of the points of a tilted proposal, which bounds its weights
_KEPT_SHARE = 0.7
_FEWEST_HITS = 50
_ANNEALINGS = 8
_TILT_WORK = 3e7  # entries for one look at where a query's error comes from


@quiet
def tilted(
    reader: Reader,
    plain: Proposal,
    current: Proposal,
    query: Query | None,
    frame: Frame | None,
    generator: np.random.Generator,
    until: float,
) -> tuple[Proposal, Sample]:
    """The plain proposal, with components for the query that `reader` reads, or else for the posterior."""
    count = min(max(_TILT_WORK / (reader.density.work + 10 * reader.entries + 5 * plain.size), 2000), 40_000)
    sample = pilot(reader, current, count, generator)
    carrier = _carrier(plain, sample)
    side = True
    if query and (event := query.nodes[0]).type == "bool":
        hits = sample.outcomes[0].expected(sample.outcomes[0].columns[0])
        side = bool(np.exp(sample.log_weights - sample.log_weights.max()) @ (hits - 0.5) < 0)
        seen = int(np.count_nonzero(hits if side else hits < 1))
        if isinstance(chance := event.op, Chance):
            event, side = chance.event, chance.side
            seen = int((hits if side else 1 - hits).sum())
        if seen < _FEWEST_HITS and (found := _design_points(reader, carrier, event, side, sample, generator)):
            shares = np.exp([mode.log_mass - found[0].log_mass for mode in found])
            current = _with(
                plain,
                carrier,
                [(s, m.centre, m.scale) for s, m in zip(shares, found, strict=True)],
                _PLAIN_SHARE,
            )
            sample = pilot(reader, current, count, generator)
    best = _variance(_log_influence(sample, query, frame, side)), current, sample
    for _ in range(_MOST_FITS):
        log_weights = _log_influence(sample, query, frame, side)
        if np.isfinite(log_weights).sum() < 3 or time.monotonic() > until:
            break
        points = sample.points.coordinates
        scores = np.vstack([carrier.pull(points[: carrier.size])[0], points[carrier.size :]])
        if query is None:  # the maps stay, and components go where the squares of the weights are
            proposal = _with(current, carrier, fit_mixture(scores, 2 * log_weights, generator), _KEPT_SHARE)
        else:
            kept = _PLAIN_SHARE * (1 if query.nodes[0].type == "bool" else 2)
            proposal = _with(plain, carrier, fit_mixture(scores, log_weights, generator), kept)
        sample = pilot(reader, proposal, count, generator)
        latest, before = _variance(_log_influence(sample, query, frame, side)), best[0]
        best = (latest, proposal, sample) if latest < 1.2 * before else best
        current = best[1]
        if before * _PROGRESS < latest < 20:
            break
    return best[1:]


def _variance(log_weights: Floats) -> float:
    return (
        len(log_weights) / effective_size(np.exp(log_weights - log_weights.max()))
        if log_weights.max() > -np.inf
        else math.inf
    )


def _log_influence(sample: Sample, query: Query | None, frame: Frame | None, side: bool) -> Floats:
    """Each weight, times the size of the point's effect on the query's statistics."""
    if query is None or frame is None or not frame.bins:
        shares = np.exp(sample.log_weights - log_sum(sample.log_weights, (0,)))
        points = np.where(shares > 0, sample.points.coordinates, 0.0)
        squares = np.square(points - (points @ shares)[:, None])
        squares /= np.maximum(squares @ shares, 1e-300)[:, None]
        return np.asarray(sample.log_weights + np.log1p(squares.mean(axis=0)))
    outcomes = sample.outcomes[0]
    if query.nodes[0].type == "bool":
        hits: Any = outcomes.columns[0] == side
        if len(outcomes.columns) > 1 and hits.any():  # the kernels that smooth it reach past its edge
            depths = np.abs(as_floats(outcomes.columns[1]))
            weights = (
                np.exp(sample.log_weights - sample.log_weights[hits.any(axis=0)].max())
                * outcomes.shares
                * hits
            )
            depth = np.nansum(weights * depths) / np.nansum(weights)
            hits = np.where(hits, 1.0, np.nan_to_num(np.exp(-2 * depths / depth - np.square(depths / depth))))
        return np.asarray(sample.log_weights + np.log(outcomes.expected(hits)))
    weights = np.exp(sample.log_weights - sample.log_weights.max())
    squares = np.nan_to_num(outcomes.expected(np.square(as_floats(outcomes.columns[0]) - frame.centre)))
    return np.asarray(sample.log_weights + np.log1p(squares * weights.sum() / (weights @ squares or 1.0)))


def _carrier(plain: Proposal, sample: Sample) -> Map:
    """The map on whose scores further components lie. With several modes, it only standardises."""
    first, *others = dict.fromkeys(c.map for c in plain.components if isinstance(c.map, Map))
    if not others:
        return first
    points, weights = (
        sample.points.coordinates[: first.size],
        np.exp(sample.log_weights - sample.log_weights.max()),
    )
    centre = points @ weights / weights.sum()
    scale = np.hstack([(points - centre[:, None]) * np.sqrt(weights / weights.sum()), first.root])
    return Map(centre, triangular_root(scale), Layout(first.size, 0, 0, False))


def _with(plain: Proposal, carrier: Map, normals: list[Any], kept: float) -> Proposal:
    total = sum(share for share, _, _ in normals)
    components = [component._replace(share=component.share * kept) for component in plain.components]
    components += [
        Component(carrier, (1 - kept) * share / total, mean, root)
        for share, mean, root in normals
        if root.size and np.isfinite(root).all() and np.linalg.cond(root) < 1e14
    ]
    return Proposal(components, plain.size)


def _design_points(
    reader: Reader, carrier: Map, event: Node, side: bool, sample: Sample, generator: np.random.Generator
) -> list[Mode]:
    """The likeliest points of an event, by Newton's method on a step that is made ever sharper."""
    graph = reader.model.graph
    event = event if side else graph.op(ops.NOT, event)
    margins, seed = Reader(reader.density, [(margin_of(graph, event),)]), new_seed(generator)

    def at(scores: Floats) -> tuple[Floats, Floats]:
        points, log_slope = carrier.push(scores[: carrier.size])
        logs, (outcomes,) = read_at(margins, np.vstack([points, scores[carrier.size :]]), seed)
        return logs - log_slope, np.where(outcomes.shares > 0, as_floats(outcomes.columns[0]), -np.inf).max(
            axis=0
        )

    def log_density(scores: Floats, _: Any) -> Any:
        logs, margin = at(scores.reshape(len(scores), -1))
        return np.nan_to_num(logs + log_normal_tails(margin / width)[0], nan=-np.inf, neginf=-np.inf).reshape(
            scores.shape[1:]
        )

    size = len(sample.points.scores)
    scores = generator.standard_normal((size, 512)) * 1.5
    margin = at(scores)[1]
    width = float(np.subtract(*np.nanquantile(margin, [0.75, 0.25]))) / 4 or float(np.nanstd(margin))
    if not 0 < width < math.inf:
        return []
    starts = scores[:, np.argsort(-np.nan_to_num(margin, nan=-np.inf))[: max(2, min(12, 4000 // size**2))]]
    scales = np.broadcast_to(np.eye(size), (starts.shape[1], size, size))
    modes: list[Mode] = []
    for _ in range(_ANNEALINGS):
        if not (modes := climb(Objective(log_density), starts, scales, [])[0]):
            break
        starts, scales = np.array([mode.centre for mode in modes]).T, np.array([mode.scale for mode in modes])
        near = modes[0].centre[:, None] + modes[0].scale @ generator.standard_normal((size, 64))
        if (at(near)[1] >= 0).mean() > 0.15:
            break
        width /= 4
    return [mode._replace(scale=1.2 * mode.scale) for mode in modes]
