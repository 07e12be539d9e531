"""Searches for all the peaks of each group's own density, as a mixture or a spike and slab has several."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.nodes import Array, Draw, Node
from hybitc.inference.newton import Objective, Peaks, log_determinant, maximise
from hybitc.rewrite.unsuited import Unsuited

_STARTS = 24
_SPREADS = (1.0, 3.0, 10.0)  # of the starts, in prior sds
_MOST_ROUNDS = 36
_MOST_PEAKS = 6  # each costs a whole rule at every point
_MOST_OUTCOMES = 8  # of a group's discrete draws, each of which may have a peak of its own
_LIGHTEST = 14.0  # in logs below a group's heaviest peak
_SAME_PEAK = 2.5  # one rule covers a peak that is this many sds away, or this many times wider or narrower


class Anchors(NamedTuple):
    """Each peak is that given one joint outcome of the discrete draws, or at -1 with those counted out."""

    peaks: Peaks
    outcomes: Array | None  # (group, peak)


def search_peaks(
    objective_of: Callable[[Mapping[Node, Array], Array], Objective],
    starts_of: Callable[[Mapping[Node, Array], Floats], tuple[Floats, Floats]],
    draw: Draw,
    boundary: Mapping[Node, Array],
    ranges: Mapping[Node, Any],
    known: Anchors,
    generator: np.random.Generator,
) -> Anchors | None:
    """None if the known ones cover all that it finds. `ranges` has the ends of each discrete draw."""
    axes, rows, count = known.peaks.centre.shape
    size = count + _STARTS
    given = {node: np.repeat(array, size) for node, array in boundary.items()}
    drawn = {
        node: generator.integers(int(ends.lo), int(ends.hi) + 1, size).astype(
            bool if node.type == "bool" else np.int64
        )
        for node, ends in ranges.items()
    }
    centre, scale = starts_of(
        given | drawn, generator.standard_normal((axes, rows, size)) * np.resize(_SPREADS, size)
    )
    centre[..., :count], scale[:, :count], _ = known.peaks
    outcomes = np.full((rows, size), -1)
    outcomes[:, :count] = -1 if known.outcomes is None else known.outcomes
    if 1 < (joint := math.prod(int(ends.hi - ends.lo + 1) for ends in ranges.values())) <= _MOST_OUTCOMES:
        outcomes[:, count:] = np.arange(_STARTS) * joint // _STARTS
    objective = objective_of(given, outcomes)
    centre, scale, height = maximise(objective, centre, scale, 0.1, 0.1, _MOST_ROUNDS)
    # Its width is that over a whole sd, which the rule has too. Short differences overrate a flat top.
    scale = maximise(objective, centre, scale, 1.0, math.inf, 3).scale
    picks = _distinct(Peaks(centre, scale, height), count)
    if len(picks) > _MOST_PEAKS:
        raise Unsuited(f"as many modes as `{draw.name}` has in one group", draw.span)
    moved = _distances(known.peaks.scale, centre[..., :count] - known.peaks.centre)
    if not picks or (np.max(picks) < count and moved.max() < _SAME_PEAK):
        return None
    at = np.arange(rows)[:, None], np.transpose(picks)
    return Anchors(Peaks(centre[:, at[0], at[1]], scale[at], height[at]), outcomes[at])


def _distinct(peaks: Peaks, known: int) -> list[Array]:
    """A column for each group, the known ones first. Each rules out those that its own rule would cover."""
    centre, scale, height = peaks
    masses = np.nan_to_num(height + log_determinant(scale), nan=-np.inf, neginf=-np.inf)
    left = masses > masses.max(axis=1, keepdims=True) - _LIGHTEST
    ranks, rows = masses + 2 * _LIGHTEST * (np.arange(len(masses.T)) < known), np.arange(len(masses))
    picks: list[Array] = []
    while left.any() and len(picks) <= _MOST_PEAKS:
        pick = np.where(left, ranks, -np.inf).argmax(axis=1)
        picks.append(np.where(left.any(axis=1), pick, picks[0] if picks else 0))
        own = scale[rows, pick][:, None]
        widths = np.linalg.svd(np.linalg.pinv(own, rcond=0.0) @ scale, compute_uv=False)
        is_apart = _distances(own, centre - centre[:, rows, pick][..., None]) > _SAME_PEAK
        left &= is_apart | (np.abs(np.log(widths)).max(axis=-1) > math.log(_SAME_PEAK))
    return picks


def _distances(scale: Floats, gaps: Floats) -> Floats:
    scores = np.linalg.pinv(scale, rcond=0.0) @ gaps.transpose(1, 2, 0)[..., None]
    return np.asarray(np.linalg.norm(scores[..., 0], axis=-1))
