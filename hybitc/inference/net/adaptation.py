"""Fits a proposal: a map to each mode, and further components to a hard query."""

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
from hybitc.inference.density import Density
from hybitc.inference.groups import node_count
from hybitc.inference.modes import Mode, climb
from hybitc.inference.net.chances import Chance
from hybitc.inference.net.estimator import Sample, pilot, read_at
from hybitc.inference.net.fitting import effective_size, fit_map, layout_for, parameter_count
from hybitc.inference.net.margins import margin_of
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.profiles import Profile
from hybitc.inference.net.proposal import Component, Proposal
from hybitc.inference.net.shearing import coefficient_count, fit_shear
from hybitc.inference.net.tails import spines_for
from hybitc.inference.net.tally import Frame
from hybitc.inference.net.tilting import fit_mixture
from hybitc.inference.newton import Objective, stencil_size
from hybitc.lower.net.maps import Layout, Map, triangular_root

_POINTS_PER_PARAMETER = 5
_FIT_WORK = 1e6  # over the tolerance: the entries of one fit, which should cost less than the net itself
_POINTS_PER_SHEAR, _MOST_SHEARS, _WIDEST_SHEARED = 4, 3, 100
_POINTS_PER_MISFIT = 8.0  # over tol²: what a net takes, by 2.6 standard errors of its worst mean
_FEWEST_POINTS = 10_000  # which a net takes however well it fits
_MOST_FITS = 10
_GOOD_MISFIT = 0.003
POOR_MISFIT = 0.3
_SHEARABLE_MISFIT = 1.5  # what a map that lacks some features leaves, below this, a shear can fit
_SHOWN_TAIL = 1e-3  # of the posterior; a fit would not notice less
_PROGRESS = 0.7  # a fit that leaves more of the misfit than this is the last
_MOST_FITTED_MODES = 8
_SHARE_POWER = 0.4  # of a mode's mass, for its points: a light one far away may hold most of a variance
_LEAST_SHARE = 1e-3
_PLAIN_SHARE = 0.15  # of the points of a tilted proposal, which bounds its weights
_KEPT_SHARE = 0.7
_MOST_NODES = 1 << 12
# Noise of variance v takes 7 v / tol² points, and far more in the tails. On one axis, nodes mend it cheaply.
_NOISE_POINTS = (100, 2000)
_SLIGHT_NOISE = 0.02
_PROBES = 48
_FEWEST_HITS = 50
_ANNEALINGS = 8
_TILT_WORK = 3e7  # entries for one look at where a query's error comes from


def _seed(generator: np.random.Generator) -> int:
    return int(generator.integers(1, 1 << 40))


def _misfit(log_weights: Floats, log_ideal: Floats) -> float:
    """The mean square by which the weights differ from those that exact maps would give."""
    weights, ideal = (
        np.exp(logs - np.nanmax(logs)) for logs in (log_weights, np.nan_to_num(log_ideal, nan=-np.inf))
    )
    return float(np.nan_to_num(np.square(weights / weights.mean() - ideal / ideal.mean()).mean(), nan=np.inf))


@quiet
def set_levels(
    density: Density, sample: Sample, tol: float, generator: np.random.Generator, until: float
) -> None:
    """Gives each group rule the fewest nodes at which two random shifts of it agree."""
    weights = np.exp(0.5 * (sample.log_weights - sample.log_weights.max()))
    chosen = generator.choice(len(weights), _PROBES, p=weights / weights.sum())
    points = sample.points.coordinates[: len(density.leaves), chosen]
    open_rules = [rule for rule in density.rules if rule.leaves]
    if open_rules:
        density.log_density(points)  # so that the groups' searches start from the bulk
    for rule in density.rules:
        rule.level, rule.is_normal = rule.least_level, False
    while open_rules:
        size = density.batch_size
        counts = [
            [density.count(points[:, k : k + size], _seed(generator)).groups for k in range(0, _PROBES, size)]
            for _ in range(2)
        ]
        for place, rule in enumerate(density.rules):
            if rule in open_rules:
                first, second = (np.hstack([part[place].log_totals for part in parts]) for parts in counts)
                squares = np.nan_to_num(np.square(first - second), posinf=1.0) / 2
                # A normal group is exact at level 0, but for the odd probe at which its search went astray.
                variances = squares.mean(axis=1) if rule.level else np.quantile(squares, 0.8, axis=1)
                # A power of an unbiased estimate is biased. Noise alone only costs points.
                bias = (rule.counts * (rule.counts - 1)) @ variances / 2
                noise = np.square(rule.counts) @ variances * len(open_rules)
                size = len(rule.leaves)
                affordable = min(_NOISE_POINTS[size - 1] * tol**2, 0.2) if size < 3 else 0.2
                if node_count(size, rule.level + 1) < 2 * stencil_size(size, rule.has_gradient):
                    affordable = min(affordable, _SLIGHT_NOISE)  # more nodes cost less than placing them did
                allowed = affordable if rule.level else 1e-10
                if (
                    (bias < tol / 20 and noise < allowed)
                    or node_count(len(rule.leaves), rule.level + 1) > _MOST_NODES
                    or rule.level > 7
                    or (rule.level and time.monotonic() > until)
                ):
                    open_rules.remove(rule)
                    is_plain = rule.peak_count == 1 and not rule.lowering.laws
                    rule.is_normal = is_plain and not rule.level and noise < allowed
                else:
                    rule.level = rule.least_level = rule.level + 1


def laplace_proposal(density: Density, modes: list[Mode], tol: float) -> Proposal:
    size = len(density.leaves)
    affordable = _FIT_WORK / tol / density.work / _POINTS_PER_PARAMETER
    layout = layout_for(size, density.model.scales, max(affordable, 12 * size))
    layouts = [
        layout if place < _MOST_FITTED_MODES else Layout(size, 0, 0, False) for place in range(len(modes))
    ]
    maps = [
        Map(mode.centre, triangular_root(mode.scale), own) for mode, own in zip(modes, layouts, strict=True)
    ]
    return _mixture(
        maps, np.maximum(np.exp([(mode.log_mass - modes[0].log_mass) / 2 for mode in modes]), 0.1), size
    )


@quiet
def fit_proposal(
    density: Density,
    proposal: Proposal,
    profiles: list[Profile],
    log_evidence: float,
    generator: np.random.Generator,
    until: float,
) -> tuple[Proposal, Sample, float]:
    """Maps over the shared coordinates, their last sample and its misfit. Spines show them their tails."""
    reader, maps = Reader(density, []), [c.map for c in proposal.components if isinstance(c.map, Map)]
    size, fitted = proposal.size, min(len(maps), _MOST_FITTED_MODES)
    count = (300 + _POINTS_PER_PARAMETER * parameter_count(maps[0].layout)) * fitted**0.7 if size else 5
    spines = spines_for(reader, proposal, profiles, log_evidence, _SHOWN_TAIL) if profiles else []
    good = max(_GOOD_MISFIT, count * density.counter.settings.tolerance**2 / 3)  # as dear as one more fit
    best: tuple[Proposal, Sample, float] | None = None
    stalls = 0
    for _ in range(_MOST_FITS):
        sample = pilot(
            reader, Proposal([*proposal.components, *spines], size), count * (1 + bool(spines)), generator
        )
        points, log_weights = sample.points, sample.log_weights
        owned, masses, latest = _assessed(sample, len(maps))
        stalls = 0 if best is None or latest < _PROGRESS * best[2] else stalls + 1
        # A poor fit can look good, since it does not see what it misses; so the later of two alike is kept.
        best = (proposal, sample, latest) if best is None or latest < 1.5 * best[2] else best
        is_partial = maps[0].layout.leading < size and best[2] < _SHEARABLE_MISFIT
        patience = 0 if is_partial else (best[2] > 0.1) + 2 * (best[2] > POOR_MISFIT)
        is_done = latest < min(good, POOR_MISFIT / 3) or stalls > patience
        if is_done or not size or log_weights.max() == -np.inf or time.monotonic() > until:
            break
        maps = [component.map for component in proposal.components if isinstance(component.map, Map)]
        for place, own in enumerate(owned[:fitted]):
            near = own > -5
            maps[place] = fit_map(
                maps[place],
                points.coordinates[:, near],
                (sample.log_density + own)[near],
                (log_weights + own)[near],
                density.counter.settings.tolerance / 20,
            )
        proposal = _mixture(
            maps, np.maximum(np.exp(_SHARE_POWER * (masses - masses.max())), _LEAST_SHARE), size
        )
    assert best is not None
    return _with_shears(reader, best, spines, generator, until)


def _assessed(sample: Sample, maps: int) -> tuple[Floats, Floats, float]:
    """In logs, each map's share of each point and its mass; and the misfit of them all."""
    points, log_weights = sample.points, sample.log_weights
    owned = points.log_parts[:maps] - log_sum(points.log_parts[:maps], (0,))
    owned = np.fmax(owned, -np.inf) if maps > 1 else np.zeros_like(owned)
    masses = log_sum(owned + log_weights, (1,))
    ideal = np.fmax(points.log_maps[:maps] + masses[:, None], -np.inf)
    return owned, masses, _misfit(log_weights, log_sum(ideal, (0,)) - points.log_proposal)


def _with_shears(
    reader: Reader,
    best: tuple[Proposal, Sample, float],
    spines: list[Component],
    generator: np.random.Generator,
    until: float,
) -> tuple[Proposal, Sample, float]:
    """Adds a shear to the heaviest map, while that costs less than the points that its misfit would."""
    proposal, size = best[0], best[0].size
    count = 300 + _POINTS_PER_SHEAR * coefficient_count(size)
    tol = reader.density.counter.settings.tolerance
    for _ in range(_MOST_SHEARS if 1 < size <= _WIDEST_SHEARED else 0):
        if (
            _POINTS_PER_MISFIT * min(best[2], 1.0) / tol**2 < 3 * count + _FEWEST_POINTS
            or time.monotonic() > until
        ):
            break
        first, *others = proposal.components
        assert isinstance(first.map, Map)
        sample = pilot(reader, Proposal([first, *others, *spines], size), count / first.share, generator)
        own = _assessed(sample, len(proposal.components))[0][0]
        scores, log_slope = first.map.sheared(None).pull(sample.points.coordinates[:, own > -5])
        logs = (sample.log_density + own)[own > -5] - log_slope
        shear = fit_shear(first.map.shear, scores, logs, (sample.log_weights + own)[own > -5])
        proposal = Proposal([first._replace(map=first.map.sheared(shear)), *others], size)
        check = pilot(
            reader, Proposal([*proposal.components, *spines], size), len(best[1].log_density), generator
        )
        latest, before = _assessed(check, len(proposal.components))[2], best[2]
        best = (proposal, check, latest) if latest < before else best
        if latest > _PROGRESS * before or latest < POOR_MISFIT / 10:
            break
    return best


def _mixture(maps: list[Map], shares: Floats, size: int) -> Proposal:
    return Proposal(sorted(map(Component, maps, shares.tolist()), key=lambda c: -c.share), size)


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
            seen = int(len(hits) / _variance(_log_influence(sample, query, frame, side)))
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
    for _ in range(_MOST_FITS // 2):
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
    margins, seed = Reader(reader.density, [(margin_of(graph, event),)]), _seed(generator)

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
