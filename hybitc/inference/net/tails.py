"""Reads the queries along each profile: which moments exist, and where a proposal needs a spine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.arrays import as_floats
from hybitc.inference.net.estimates import Beyond
from hybitc.inference.net.estimator import read_at
from hybitc.inference.net.frames import Frame
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.profiles import DEEPEST, Profile
from hybitc.inference.net.proposal import Component, Proposal
from hybitc.lower.net.lattice_rule import log_normal_density
from hybitc.lower.net.spine import Spine

_SCORES = np.linspace(0.0, 9.0, 7)  # the last has a tail of 1e-19
_MOST_SCORE_RAYS = 256
_MARGIN = 0.02  # a tail index within this of a moment's order is taken to rule it out
_STEADY = 1.25  # a local tail index that grows by more than this belongs to no power law
_POWER_LAW = math.log(1e5)  # spreads; a tail with no variance reaches far beyond this before it is too deep
_UNDERSAMPLED = 3.0  # in logs: a weight this far above the mean is one that the points seldom meet
_LONGEST_PLATEAU = 1e3  # on a log axis: that of gamma(0.001, 0.001)


class _Ray(NamedTuple):
    places: Floats  # along its own axis
    coordinates: Floats
    log_marginals: Floats  # relative to the evidence
    cut: bool = False


@quiet
def read_tails(
    reader: Reader,
    proposal: Proposal,
    profiles: list[Profile],
    frames: list[Frame],
    log_evidence: float,
    tol: float,
) -> tuple[list[Beyond], list[Component]]:
    """What each query has beyond the points, and the spines that bring the rest of it within their reach."""
    rays = list(_rays(proposal, profiles, log_evidence))
    if not rays:
        return [Beyond()] * len(frames), []
    coordinates = np.hstack([ray.coordinates for ray in rays])
    logs, outcomes = read_at(reader, coordinates, 1)
    starts = np.cumsum([len(ray.places) for ray in rays])[:-1]
    influence, beyonds = np.ones(len(logs)), []
    ends = np.append(starts, len(logs)) - 1
    lost = np.array(
        [
            math.exp(
                min(ray.log_marginals[-1] + math.log(min(np.ptp(ray.places) * 4, _LONGEST_PLATEAU)), 0.0)
            )
            if ray.cut and len(ray.places) > 1
            else 0.0
            for ray in rays
        ]
    )
    for query, own, frame in zip(reader.model.queries, outcomes, frames, strict=True):
        node, sizes, order = query.nodes[0], np.zeros(len(logs)), 2
        if frame.bins:
            sizes = np.nan_to_num(
                own.expected(np.abs(as_floats(own.columns[0]) - frame.centre) / frame.spread)
            )
            if node.hi - node.lo == math.inf:
                parts = zip(rays, np.split(np.log(sizes), starts), strict=True)
                order = min(_order(*each) for each in parts)
            elif node.type == "bool":
                order = 1
            influence = np.fmax(influence, np.minimum(sizes, 1e100) ** order)
        first, second = (
            float(lost @ np.minimum(sizes[ends], 1e100) ** power) * (order >= power) for power in (1, 2)
        )
        beyonds.append(Beyond(order, float(lost.sum()), first, second))
    return beyonds, _spines(proposal, profiles, rays, logs - log_evidence, np.log(influence), tol / 100)


def spines_for(
    reader: Reader, proposal: Proposal, profiles: list[Profile], log_evidence: float, least: float
) -> list[Component]:
    """Those for the posterior itself, each of which reaches at least that share of it."""
    rays = list(_rays(proposal, profiles, log_evidence))
    logs = read_at(reader, np.hstack([ray.coordinates for ray in rays]), 1)[0]
    return _spines(proposal, profiles, rays, logs - log_evidence, np.zeros(len(logs)), least)


@quiet
def _spines(
    proposal: Proposal,
    profiles: list[Profile],
    rays: list[_Ray],
    logs: Floats,
    log_influence: Floats,
    least: float,
) -> list[Component]:
    """One for each axis at most. What a spine reaches is no longer missed along the later axes."""
    coordinates = np.hstack([ray.coordinates for ray in rays])
    starts = np.cumsum([len(ray.places) for ray in rays])[:-1]
    spines: list[Component] = []
    for first in range(0, len(profiles), 2):
        if not first or spines:
            excess = logs - Proposal([*proposal.components, *spines], proposal.size).log_density(coordinates)
        parts = zip(rays, np.split(log_influence, starts), np.split(excess, starts), strict=True)
        sides = list(zip(profiles, parts, strict=False))[first : first + 2]
        if spine := _spine(*sides, least=least):
            spines.append(spine)
    return spines


def _rays(proposal: Proposal, profiles: list[Profile], log_evidence: float) -> Iterator[_Ray]:
    shared = proposal.components[0].map.size
    for axis, points, _, log_marginals, cut in profiles:
        coordinates = np.vstack([np.array(points).T, np.zeros((proposal.size - shared, len(points)))])
        yield _Ray(coordinates[axis], coordinates, np.array(log_marginals) - log_evidence, cut)
    centre = np.append(profiles[0].points[0] if profiles else [], np.zeros(proposal.size - shared))
    for axis in range(shared, min(proposal.size, shared + _MOST_SCORE_RAYS)):
        for scores in (-_SCORES, _SCORES):
            coordinates = centre[:, None] + np.outer(np.arange(proposal.size) == axis, scores)
            yield _Ray(scores, coordinates, log_normal_density(scores[None]))


def _order(ray: _Ray, log_sizes: Floats) -> int:
    """By the slope of log density against log size, over the last steps that are not too deep."""
    if len(log_sizes) < 4:
        return 2
    rates = np.diff(log_sizes) / np.abs(np.diff(ray.places))
    heights = (ray.log_marginals[:-1] + ray.log_marginals[1:]) / 2 - np.log(rates)
    middles = (log_sizes[:-1] + log_sizes[1:]) / 2
    run = np.flatnonzero(np.isfinite(heights) & (middles > 1) & (heights > -1.5 * DEEPEST))[-3:]
    if len(run) < 3 or run[-1] - run[0] > 2 or log_sizes[run[-1] + 1] < _POWER_LAW:
        return 2
    earlier, later = -np.diff(heights[run]) / np.diff(middles[run])
    if later > _STEADY * abs(earlier) + _MARGIN:
        return 2
    return sum(order < later - _MARGIN for order in (1, 2))


def _spine(*sides: tuple[Profile, tuple[_Ray, Floats, Floats]], least: float) -> Component | None:
    """Its marginal follows what is undersampled, weighed by its effect on the queries."""

    def joined(down: list[Any], up: list[Any]) -> Floats:
        return np.array([*down[:0:-1], *up])

    (down, low), (up, high) = sides
    axis, points = down.axis, joined(down.points, up.points)
    if len(points) < 3:
        return None
    effects = joined(*(list(ray.log_marginals + log_influence) for ray, log_influence, _ in (low, high)))
    is_missed = joined(list(low[2]), list(high[2])) > _UNDERSAMPLED
    missed = float(np.exp(np.minimum(effects, 50.0)) @ (np.gradient(points[:, axis]) * is_missed))
    if not missed > least:
        return None
    wanted = np.maximum(effects - np.where(is_missed, 0.0, 2.0) - np.log(missed), -50.0)
    wanted = np.minimum(wanted, wanted[is_missed].max()) * 0.7  # flattened, since a profile is only rough
    spine = Spine(
        axis, points[:, axis], wanted, np.delete(points, axis, axis=1).T, joined(down.roots, up.roots)
    )
    return Component(spine, min(max(missed**0.4, 0.02), 0.4))
