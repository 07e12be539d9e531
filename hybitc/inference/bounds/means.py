"""Bounds on a posterior mean, from bounds on the weight of each cell.

In a cell, the weight w is at most ū, the multilinear interpolation of the upper count's corners, since ū
dominates a convex function that dominates w. So for any threshold t, with U = ∫ū and L <= ∫w,

    ∫ (q - t) w  <=  ∫ (q - t) ū  +  max(t - min q, 0) (U - L).

For an affine q, the first term is U × (q - t) with each corner pulled to a third of its distance from the
centre. The mean is at most any t that makes the sum over cells negative. That sum is convex and falls with t,
so Newton's method reaches the least such t in a few steps, as in Dinkelbach's method.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.intervals.enclosure import TINY

_MOST_STEPS = 60
_OVERFLOWED = 1e299


class Cells(NamedTuple):
    """Flat arrays. The value lies from `least` to `most`, and its mean under ū is at most `top`."""

    lower: Floats
    upper: Floats
    top: Floats
    least: Floats
    most: Floats


def greatest_mean(cells: Cells, beyond: float, rounding: float) -> float:
    """`beyond` bounds ∫|q| w over the cells where q has no bound, and `rounding` the counts' error."""
    alive = cells.upper > 0
    ceiling = float(np.max(cells.most, where=alive, initial=-inf))
    endless = alive & ~(np.isfinite(cells.top) & np.isfinite(cells.least))
    # Where only its least value is unknown, a cell's value is taken to be its greatest.
    flat = np.where(cells.most < inf, cells.most, 0.0)
    top, least, most = (np.where(endless, flat, np.where(alive, part, 0.0)) for part in cells[2:])
    beyond = beyond if ceiling == inf else 0.0
    slack = np.maximum(cells.upper - cells.lower, 0.0) + rounding * cells.upper

    def excess(t: float) -> float:
        sizes = np.maximum(most - t, t - least)
        parts = cells.upper * (top - t + rounding * sizes) + np.maximum(t - least, 0.0) * slack
        return float(parts.sum()) + beyond

    t = float(cells.upper @ top / cells.upper.sum())
    for _ in range(_MOST_STEPS if beyond < _OVERFLOWED else 0):
        if (over := excess(t)) <= 0:
            return min(t, ceiling)
        fall = float(np.where(t >= least, cells.upper - slack, cells.upper).sum())
        if not fall > 0:
            break
        t = np.nextafter(t + 1.001 * over / fall + TINY, inf)
    return ceiling
