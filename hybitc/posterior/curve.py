"""A number's distribution function, in few enough knots to keep with the answer."""

from __future__ import annotations

import math
import sys
from array import array

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.scalars import to_float
from hybitc.posterior.answer import NEAR, Curve
from hybitc.posterior.distribution import Distribution
from hybitc.posterior.marginal import Marginal

_SHARE_OF_ERROR = 0.1  # of what a quantile is allowed, which straight lines between the knots may add
_FINEST_TOLERANCE = 1e-5  # a quantile is never promised more than ten times this
_FAINTEST = 1e-10  # a stretch with less mass is not divided, since sums of masses hold few digits of it
_MOST_PASSES = 12  # each cuts a stretch in three, so a jump is placed to 2e-6 of the first
_FIRST_LEVELS = 1 / (1 + np.exp(-np.linspace(-20, 20, 81)))  # even in log odds, to reach into the tails


@quiet
def trace_curve(marginal: Marginal, tol: float) -> Curve | None:
    """None where floats cannot tell the values apart."""
    if marginal.is_listed:
        values, masses = marginal.points
        listed = list(map(int if marginal.type == "int" else to_float, values.tolist()))
        return Curve(listed, array("d", np.cumsum(masses).tobytes()), stepped=True)
    median = to_float(marginal.quantiles[marginal.levels.index(0.5)])
    sd = math.sqrt(marginal.moments[1])
    scale = min((each for each in (sd, marginal.spread) if 0 < each < math.inf), default=0.0)
    if not math.isfinite(median) or 0 < scale < max(math.ulp(median), sys.float_info.min) / _FINEST_TOLERANCE:
        return None
    slack = _SHARE_OF_ERROR * 10 * max(tol, _FINEST_TOLERANCE) * scale
    atoms = marginal.atoms if marginal.continuous else {}
    x, below = _knots(marginal.distribution, atoms, median, scale, slack)
    # A point mass is a second knot at the same place.
    x = np.concatenate([x, list(atoms)])
    below = np.concatenate(
        [below, below[np.searchsorted(x[: len(below)], list(atoms))] + list(atoms.values())]
    )
    order = np.argsort(x, kind="stable")
    p = np.maximum.accumulate(below[order])
    return Curve(array("d", x[order].tobytes()), array("d", (p / p[-1]).tobytes()), slack=slack)


def _knots(
    distribution: Distribution, atoms: dict[float, float], median: float, scale: float, slack: float
) -> tuple[Floats, Floats]:
    """Places, and the mass below each. A stretch is cut in three until a line across it is within `slack`."""
    start, stop = distribution.ends()
    x = np.unique([start, np.nextafter(stop, np.inf), *atoms, *_rough_quantiles(distribution)])
    below = distribution.below(x)
    jumps = np.array([atoms.get(place, 0.0) for place in x.tolist()])
    lo, hi, p_lo, p_hi = x[:-1], x[1:], (below + jumps)[:-1], below[1:]
    found = [(x, below)]
    thirds = np.array([0, 1 / 3, 2 / 3, 1])
    for _ in range(_MOST_PASSES):
        allowed = slack * np.maximum(1, np.abs((lo + hi) / 2 - median) / (NEAR * scale))
        wide = (p_hi - p_lo > _FAINTEST) & (hi - lo > allowed)
        if not wide.any():
            break
        places, line = (a[wide, None] + (b - a)[wide, None] * thirds for a, b in ((lo, hi), (p_lo, p_hi)))
        p = line.copy()
        p[:, 1:3] = distribution.below(places[:, 1:3].ravel()).reshape(-1, 2)
        bent = np.abs(p - line).max(axis=1) * ((hi - lo) / (p_hi - p_lo))[wide] > allowed[wide]
        places, p = places[bent], p[bent]
        found.append((places[:, 1:3].ravel(), p[:, 1:3].ravel()))
        lo, hi, p_lo, p_hi = (part.ravel() for part in (places[:, :3], places[:, 1:], p[:, :3], p[:, 1:]))
    x, below = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(x)
    return x[order], below[order]


def _rough_quantiles(distribution: Distribution) -> list[float]:
    found = [
        to_float(part.value(part.marginal.quantile(level)))
        for part in distribution.wide
        for level in _FIRST_LEVELS.tolist()
    ]
    if len(distribution.mass):
        order = np.argsort(distribution.lo)
        total = np.cumsum(distribution.mass[order])
        found += distribution.lo[order[np.searchsorted(total, _FIRST_LEVELS * total[-1])]].tolist()
    return found
