"""Quantiles, probabilities and shortest intervals, read off a kept distribution function."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from typing import Any

import numpy as np

from hybitc.posterior.answer import NEAR, Curve

_ROUNDING = 1e-12  # a sum of probabilities this close to a level has reached it
_VALLEY = 200  # slacks above the least width, up to which widths are fitted: enough to average out the knots
_DEGREE = 6  # follows a skewed valley, and still leaves many points for each coefficient
_FITTED_POINTS = 400


def cdf(curve: Curve, value: float) -> float:
    after = bisect_right(curve.x, value)
    if after in (0, len(curve.x)):
        return float(after > 0)
    if curve.stepped:
        return min(curve.p[after - 1], 1.0)
    (a, b), (p, q) = curve.x[after - 1 : after + 1], curve.p[after - 1 : after + 1]
    return p + (q - p) * (value - a) / (b - a)


def quantile(curve: Curve, level: float) -> float:
    if curve.stepped:
        return curve.x[min(bisect_left(curve.p, level - _ROUNDING), len(curve.x) - 1)]
    return float(_inverse(curve, np.array([level]), "left")[0])


def shortest_interval(curve: Curve, mass: float, error: float = 0.0) -> tuple[float, float]:
    """`error` is that of a quantile, by which noise may make each end look nearer than it is."""
    if curve.stepped:
        return _shortest_run(curve, mass)
    p = np.asarray(curve.p)

    def ends(left_out: Any) -> tuple[Any, Any]:
        hi = _inverse(curve, left_out + mass, "left")
        return np.minimum(_inverse(curve, left_out, "right"), hi), hi

    # The width is linear in the mass left out below, until either end passes a knot.
    corners = np.unique(np.clip(np.concatenate([p, p - mass]), 0, 1 - mass))
    lo, hi = ends(corners)
    widths = hi - lo
    best = int(widths.argmin())
    corner = float(lo[best]), float(hi[best])
    quartiles = _inverse(curve, np.array([0.25, 0.75]), "left")
    slack = curve.slack * max(1.0, widths[best] / (2 * NEAR * np.ptp(quartiles) or np.inf))
    # The valley is flat, so its lowest corner is only as near as the knots are. A smooth fit is far nearer.
    outside = np.flatnonzero(widths > widths[best] + _VALLEY * slack)
    first, last = (
        outside[outside < best].max(initial=-1) + 1,
        outside[outside > best].min(initial=len(lo)) - 1,
    )
    centres = (lo + hi)[first : last + 1] / 2
    if not first < best < last or len(np.unique(centres)) <= 2 * _DEGREE:
        return corner
    even = np.linspace(centres[0], centres[-1], _FITTED_POINTS)
    found = np.interp(even, centres, widths[first : last + 1])
    fit = np.polynomial.Chebyshev.fit(even, found, _DEGREE)
    flat = [root.real for root in fit.deriv().roots() if not root.imag and even[0] < root.real < even[-1]]
    if not flat:
        return corner
    lo, hi = ends(np.interp([min(flat, key=fit)], centres, corners[first : last + 1]))
    # The fit misses a kink, as at a jump of the density, and then gives a wider interval.
    is_smooth = hi[0] - lo[0] <= widths[best] + 3 * (slack + 2 * error)
    return (float(lo[0]), float(hi[0])) if is_smooth else corner


def _inverse(curve: Curve, levels: Any, side: Any) -> Any:
    """Where a level is held over a gap, `side` says which end of the gap is meant."""
    x, p = np.asarray(curve.x), np.asarray(curve.p)
    nudged = levels + (_ROUNDING if side == "right" else -_ROUNDING)
    after = np.clip(np.searchsorted(p, nudged, side), 1, len(p) - 1)
    rise = np.maximum(p[after] - p[after - 1], 1e-300)
    return x[after - 1] + (x[after] - x[after - 1]) * np.clip((levels - p[after - 1]) / rise, 0, 1)


def _shortest_run(curve: Curve, mass: float) -> tuple[float, float]:
    """Of equally short runs of values, the likeliest."""
    p = np.asarray(curve.p)
    before = np.append(0.0, p[:-1])
    stops = np.searchsorted(p, before + max(mass - _ROUNDING, _ROUNDING / 2)).tolist()
    runs = [(start, stop) for start, stop in enumerate(stops) if stop < len(p)] or [(0, len(p) - 1)]
    start, stop = min(runs, key=lambda run: (curve.x[run[1]] - curve.x[run[0]], before[run[0]] - p[run[1]]))
    return curve.x[start], curve.x[stop]
