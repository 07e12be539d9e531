"""Quantiles between the edges of equal cells."""

from __future__ import annotations

import numpy as np

from hybitc.posterior.reading import Reading

_POINTS = 6  # the polynomial's own error is then of higher order than two steps of Richardson's rule
_SAME = 1e-6  # of a cell: edges that differ by less are one


def smooth_quantiles(reading: Reading) -> tuple[float, ...]:
    """The distribution function is interpolated by a polynomial, where it is known at equal steps.

    Between straight lines the error would turn on where in its cell a quantile lies, and would not
    extrapolate.
    """
    distribution, straight = reading.distribution, reading.quantiles
    widths = distribution.hi - distribution.lo
    if distribution.wide or not widths.any():
        return straight
    width, origin = widths.max(), distribution.lo[widths.argmax()]
    if np.any((widths > 0) & (widths < (1 - _SAME) * width)):
        return straight
    around = np.arange(2 - _POINTS, _POINTS)
    found = []
    for level, x in zip(reading.levels, straight, strict=True):
        edge = origin + width * np.floor((x - origin) / width)
        below = distribution.below(edge + width * around)
        # The nearest edges that have mass between them, since a density may jump where it ends.
        runs = np.cumsum(np.append(0, np.diff(below) <= _SAME * level * (1 - level)))
        places = np.flatnonzero(runs == runs[around == 0])
        places = places[np.argsort(np.abs(around[places] - 0.5))[:_POINTS]]
        has_atom = np.any((widths == 0) & (np.abs(distribution.lo - x) <= _POINTS * width))
        if len(places) > 2 and not has_atom:
            roots = np.roots(np.polyfit(around[places], below[places] - level, len(places) - 1))
            root = roots[np.abs(roots - (x - edge) / width).argmin()]
            x = float(edge + width * root.real) if not root.imag and -_SAME < root.real < 1 + _SAME else x
        found.append(x)
    return tuple(found)
