"""Quantiles from a net's histograms.

A step is what a lattice integrates worst. So the distribution function is also read through ever wider
kernels of sixth order, and each level takes the one whose spread and bias together are least (Lepski's rule).
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from hybitc.families.family import Floats
from hybitc.families.special import normal_cdf, normal_quantile
from hybitc.inference.net.spread import Totals
from hybitc.inference.net.tally import CONTROL_EDGES, REPLICATES, NetMarginal, Tally

_RADII = 2.4 * 0.7 ** np.arange(7)  # of the kernels, in local sds
_FEWEST_BINS = 32  # to a local sd, or their own width would bias the narrow kernels
_CONTROL_SHARES = np.array([0.0, 0.5, 1.0])[:, None, None]


@lru_cache(maxsize=1)
def _kernel() -> tuple[Floats, Any]:
    """The integral of (1 - u²)³ times the even quartic that leaves its second and fourth moments 0."""
    square = Polynomial([0.0, 0.0, 1.0])
    terms = [(1 - square) ** 3 * square**k for k in range(5)]
    integrals = [term.integ(lbnd=-1) for term in terms]
    weights = np.linalg.solve([[integrals[j + k](1.0) for k in range(3)] for j in range(3)], [1.0, 0.0, 0.0])
    places = np.linspace(-1, 1, 2049)
    return places, sum(
        weight * integral(places) for weight, integral in zip(weights, integrals, strict=False)
    )


def _smoothed(sums: Floats, edges: Floats, at: float, unit: float) -> Floats:
    """From cumulative sums at the edges: a row for each kernel, and then one for the step itself."""
    first, stop = np.clip(
        np.searchsorted(edges, [at - _RADII[0] * unit, at + _RADII[0] * unit]) + [-1, 1], 0, len(edges)
    )
    near, centres = sums[:, first:stop], (edges[first : stop - 1] + edges[first + 1 : stop]) / 2
    shares = np.interp((at - centres) / (_RADII[:, None] * unit), *_kernel())
    step = np.clip((at - edges[first : stop - 1]) / np.maximum(np.diff(edges[first:stop]), 1e-300), 0, 1)
    return np.asarray(near[:, 0] + np.vstack([shares, step]) @ np.diff(near).T)


def quantiles_of(
    marginal: NetMarginal, totals: Totals, tol: float, lost: float
) -> tuple[tuple[float, ...], float]:
    """The quantiles and their worst error, which is that of a level over the density."""
    tally = marginal.tally
    edges = tally.edges(marginal.query)
    sums = np.hstack([np.zeros((REPLICATES, 1)), np.cumsum(tally.binned, axis=1)])
    for atom, masses in sorted(tally.masses.items()):
        place = int(np.searchsorted(edges, atom))
        before = np.array([np.interp(atom, edges, row) for row in sums])
        edges = np.insert(edges, [place, place], atom)
        sums = np.insert(sums, [place, place], before[:, None], axis=1)
        sums[:, place + 1 :] += masses[:, None]
    below = np.minimum(np.maximum.accumulate(sums.sum(axis=0) / sums[:, -1].sum()), 1.0)
    controls = tally.control_errors(totals.points)
    found, worst = [], 0.0
    for level, score in zip(
        marginal.levels, normal_quantile(np.array(marginal.levels)).tolist(), strict=True
    ):
        lo, at, hi = np.interp(normal_cdf(score + np.array([-0.5, 0.0, 0.5])), below, edges).tolist()
        if not lo < at < hi:  # it lies on a point mass, or beside one
            lo, hi = at - 1e-12 * tally.frame.spread, at + 1e-12 * tally.frame.spread
        control = _CONTROL_SHARES * _smoothed(controls, CONTROL_EDGES, score, 1.0)
        plain = totals.shares(_smoothed(sums, edges, at, hi - lo))
        value, error, is_smooth = _best(plain - control, totals)
        near = np.searchsorted(edges, [lo, hi])
        is_resolved = near[1] - near[0] >= _FEWEST_BINS and not tally.masses
        if is_smooth and is_resolved and error + lost < min(level, 1 - level) / 20:
            # Newton's method on the smoothed function, since between its edges the histogram is noisy.
            left, right = np.interp(normal_cdf(score + np.array([-0.1, 0.1])), below, edges).tolist()
            slope = (right - left) / 0.2 * math.sqrt(math.tau) * math.exp(score**2 / 2)
            at += (level - value) * slope
            value, error, _ = _best(totals.shares(_smoothed(sums, edges, at, hi - lo)) - control, totals)
            binning = (hi - lo) / (near[1] - near[0]) ** 2 * (1 + abs(score)) / 12
            worst = max(worst, (error + lost + abs(level - value) / 4) * slope + binning)
            found.append(at + (level - value) * slope)
            continue
        level += float(plain[-1].mean()) - value
        lo, quantile, hi = np.interp(
            [level - error - lost, level, level + error + lost], below, edges
        ).tolist()
        # Bins twice as wide show the error of reading between edges, which falls at least as their width.
        coarse = np.interp(level, below[::2], edges[::2]) if not tally.masses else quantile
        is_in_gap = error + lost < tol and hi - lo > tally.frame.spread / 10
        worst = max(worst, 0.0 if is_in_gap else (hi - lo) / 2 + abs(coarse - quantile) / 2)
        found.append(quantile)
    return tuple(sorted(found)), float(worst)


def rare_side(tally: Tally, totals: Totals, side: int, exact: Floats) -> tuple[float, float]:
    """The probability that a margin is above 0, or below. `exact` has the sums of the event itself."""
    edges = tally.unit_edges
    binned = tally.binned[:, ::-1] if side else tally.binned
    sums = np.hstack([np.zeros((REPLICATES, 1)), np.cumsum(binned, axis=1)])
    unit = -1.5 * float(np.interp(exact.sum() / 2, sums.sum(axis=0), edges))  # from the median of that side
    if not unit > edges[len(edges) // 2 + _FEWEST_BINS]:
        return 0.0, np.inf
    plain = totals.shares(np.vstack([_smoothed(sums, edges, 0.0, unit)[:-1], exact]))
    score = float(normal_quantile(np.clip(plain[-1].mean(), 1e-9, 0.5)))
    control = _smoothed(tally.control_errors(totals.points), CONTROL_EDGES, -score if side else score, 1.0)
    plain += plain.mean(axis=1, keepdims=True) * totals.ideal * totals.is_ideal
    return _best(plain + (1 if side else -1) * _CONTROL_SHARES * control, totals)[:2]


def _best(candidates: Floats, totals: Totals) -> tuple[float, float, bool]:
    """A value, its error, and whether a kernel gave it.

    `candidates` has the axes (share of the control, kernel, shift), with the widest kernel first.
    """
    values: Any = candidates[totals.error(candidates).argmin(axis=0), range(candidates.shape[1])]
    means, gaps = values.mean(axis=1), values[:, None] - values
    proved = np.triu(np.maximum(np.abs(gaps.mean(axis=2)) - totals.error(gaps), 0.0)).max(axis=1)
    errors = (
        totals.error(values) + 2 * proved + np.concatenate([[np.inf], np.abs(np.diff(means[:-1])) / 2, [0.0]])
    )
    return float(means[errors.argmin()]), float(errors.min()), bool(errors.argmin() < len(_RADII))
