"""Quantiles from a net's histograms.

A step is what a lattice integrates worst. So the distribution function is also read through ever wider
kernels of sixth order, and each level takes the one whose spread and bias together are least (Lepski's rule).
They are laid on the scale in which the query is nearly normal, where their bias is nearly known.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.special import normal_cdf, normal_quantile
from hybitc.inference.net.spread import Totals
from hybitc.inference.net.tally import CONTROL_EDGES, REPLICATES, NetMarginal, Tally

_RADII = 3.3 * 0.7 ** np.arange(8)  # of the kernels, in local sds
_OFFSETS = np.arange(-192, 193) * (_RADII[0] / 192)
_FEWEST_BINS = 32  # to a local sd, or their own width would bias the narrow kernels
_AROUND = np.array([-0.5, -0.1, 0.0, 0.1, 0.5])[:, None]  # in scores: for a local sd, and a slope
_FITTED, _CLOSE = np.linspace(-3.0, 3.0, 25), 0.25  # the scores at which a cubic is held within that of them
_CONTROL_SHARES = np.array([0.0, 0.5, 1.0])[:, None, None, None]


@lru_cache(maxsize=1)
def _kernels() -> Floats:
    """Weights on cumulative sums at `_OFFSETS`: a row for each kernel, and then one for the step itself.

    A kernel is (1 - u²)³ times the even quartic that leaves its second and fourth moments 0.
    """
    squares = np.square(_OFFSETS / _RADII[:, None])
    powers = squares[:, None] ** np.arange(3)[:, None]
    terms = np.maximum(1 - squares[:, None], 0.0) ** 3 * powers
    coefficients = np.linalg.inv(powers @ terms.swapaxes(1, 2))[:, :, :1]
    return np.vstack([(coefficients * terms).sum(axis=1), _OFFSETS == 0])


@quiet
def _smoothed(sums: Floats, edges: Floats, places: Floats) -> Floats:
    """From cumulative sums at the edges, and a row of places for each level: (level, kernel, shift)."""
    position = np.interp(np.nextafter(places, -np.inf), edges, np.arange(len(edges)))
    before = np.minimum(position.astype(np.intp), len(edges) - 2)
    rows = np.ascontiguousarray(sums.T)
    lower, upper = rows.take(before, axis=0), rows.take(before + 1, axis=0)
    share = (position - before)[:, None]
    return np.asarray((_kernels() * (1 - share)) @ lower + (_kernels() * share) @ upper)


@lru_cache(maxsize=16)
def _normal_biases(scores: tuple[float, ...]) -> Floats:
    """What each kernel adds to a normal's distribution function there."""
    values = normal_cdf(np.add.outer(scores, _OFFSETS)) @ _kernels().T
    return np.asarray(values - values[:, -1:])[..., None]


def _spans(below: Floats, edges: Floats, scores: Floats, unit: Floats) -> Floats:
    """How far from each quantile its `_OFFSETS` lie: by a cubic in the score if one fits, or else evenly."""
    quantiles, weights = np.interp(normal_cdf(_FITTED), below, edges), np.exp(-np.square(_FITTED) / 8)
    middle = quantiles[len(quantiles) // 2]
    cubic = np.linalg.lstsq(
        np.vander(_FITTED, 4) * weights[:, None], (quantiles - middle) * weights, rcond=None
    )[0]
    if not (
        np.abs(np.polyval(cubic, _FITTED) + middle - quantiles) < _CLOSE * np.gradient(quantiles, _FITTED)
    ).all():
        return np.asarray(np.multiply.outer(unit, _OFFSETS))
    return np.asarray(np.polyval(cubic, scores[:, None] + _OFFSETS) - np.polyval(cubic, scores)[:, None])


def quantiles_of(
    marginal: NetMarginal, totals: Totals, tol: float, lost: float
) -> tuple[tuple[float, ...], float]:
    """The quantiles and their worst error, which is that of a level over the density."""
    tally = marginal.tally
    filled = np.flatnonzero(tally.binned.any(axis=0))
    first, stop = (filled[0] // 2 * 2, filled[-1] // 2 * 2 + 2) if len(filled) else (0, 2)
    edges = tally.edges(marginal.query)[first : stop + 1]
    sums = np.hstack([np.zeros((REPLICATES, 1)), np.cumsum(tally.binned[:, first:stop], axis=1)])
    for atom, masses in sorted(tally.masses.items()):
        place = int(np.searchsorted(edges, atom))
        before = np.array([np.interp(atom, edges, row) for row in sums])
        edges = np.insert(edges, [place, place], atom)
        sums = np.insert(sums, [place, place], before[:, None], axis=1)
        sums[:, place + 1 :] += masses[:, None]
    below = np.minimum(np.maximum.accumulate(sums.sum(axis=0) / sums[:, -1].sum()), 1.0)
    levels = np.array(marginal.levels)
    scores = normal_quantile(levels)
    lo, left, at, right, hi = np.interp(normal_cdf(scores + _AROUND), below, edges)
    unit = np.where((lo < at) & (at < hi), hi - lo, 2e-12 * tally.frame.spread)  # or it is at a point mass
    control = _CONTROL_SHARES * _smoothed(
        tally.control_errors(totals.points), CONTROL_EDGES, scores[:, None] + _OFFSETS
    )
    spans = _spans(below, edges, scores, unit)
    control += _normal_biases(tuple(scores.tolist()))
    plain = totals.shares(_smoothed(sums, edges, at[:, None] + spans))
    values, errors, is_smooth = _best(plain - control, totals)
    errors += lost
    shifted = levels + plain[:, -1].mean(axis=1) - values
    least, found, most = np.interp([shifted - errors, shifted, shifted + errors], below, edges)
    # Bins twice as wide show the error of reading between edges, which falls at least as their width.
    coarse = np.interp(shifted, below[::2], edges[::2]) if not tally.masses else found
    is_in_gap = (errors < tol) & (most - least > tally.frame.spread / 10)
    is_in_gap &= np.searchsorted(edges, most) - np.searchsorted(edges, least) > 2  # and not in one wide bin
    bounds = np.where(is_in_gap, 0.0, (most - least) / 2 + np.abs(coarse - found) / 2)
    bins = np.searchsorted(edges, hi) - np.searchsorted(edges, lo)
    is_smooth &= (bins >= _FEWEST_BINS) & (errors < np.minimum(levels, 1 - levels) / 20) & (not tally.masses)
    if is_smooth.any():  # Newton's method on the smoothed function, since the histogram itself is noisy
        slopes = (right - left) / 0.2 * math.sqrt(math.tau) * np.exp(scores**2 / 2)
        at = np.where(is_smooth, at + (levels - values) * slopes, at)
        values, errors, _ = _best(
            totals.shares(_smoothed(sums, edges, at[:, None] + spans)) - control, totals
        )
        binning = unit / np.square(bins) * (1 + np.abs(scores)) / 6
        bounds = np.where(is_smooth, (errors + lost + np.abs(levels - values) / 4) * slopes + binning, bounds)
        found = np.where(is_smooth, at + (levels - values) * slopes, found)
    return tuple(sorted(found.tolist())), float(bounds.max(initial=0.0))


def rare_side(tally: Tally, totals: Totals, side: int, exact: Floats) -> tuple[float, float]:
    """The probability that a margin is above 0, or below. `exact` has the sums of the event itself."""
    edges = tally.unit_edges
    binned = tally.binned[:, ::-1] if side else tally.binned
    sums = np.hstack([np.zeros((REPLICATES, 1)), np.cumsum(binned, axis=1)])
    unit = -1.5 * float(np.interp(exact.sum() / 2, sums.sum(axis=0), edges))  # from the median of that side
    if not unit > edges[len(edges) // 2 + _FEWEST_BINS]:
        return 0.0, np.inf
    plain = totals.shares(np.vstack([_smoothed(sums, edges, unit * _OFFSETS[None])[0, :-1], exact]))
    score = normal_quantile(np.clip(plain[-1:].mean(axis=1), 1e-9, 0.5))
    control = _smoothed(
        tally.control_errors(totals.points), CONTROL_EDGES, (-score if side else score) + _OFFSETS[None]
    )
    plain += plain.mean(axis=1, keepdims=True) * totals.ideal * totals.is_ideal
    values, errors, _ = _best(plain + (1 if side else -1) * _CONTROL_SHARES * control, totals)
    return float(values[0]), float(errors[0])


def _best(candidates: Floats, totals: Totals) -> tuple[Floats, Floats, Any]:
    """For each place, a value, its error, and whether a kernel gave it.

    `candidates` has the axes (share of the control, place, kernel, shift), with the widest kernel first.
    """
    values = np.take_along_axis(candidates, totals.error(candidates).argmin(axis=0)[None, ..., None], 0)[0]
    means, gaps = values.mean(axis=2), values[:, :, None] - values[:, None]
    proved = np.triu(np.maximum(np.abs(gaps.mean(axis=3)) - totals.error(gaps), 0.0)).max(axis=2)
    errors = totals.error(values) + 2 * proved
    errors[:, 0] = np.inf
    errors[:, 1:-1] += np.abs(np.diff(means[:, :-1])) / 2
    at = np.arange(len(errors)), errors.argmin(axis=1)
    return means[at], errors[at], at[1] < len(_RADII)
