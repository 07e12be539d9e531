"""How a continuous value is spread inside the cells of the words that it depends on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Scope
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.evaluate import as_floats
from hybitc.lower.values import Value, Window, continuous_leaves, evaluate

_SLIVER = 1e-9  # of a cell: less than this is rounding, where a cut lies on an edge


class Spread(NamedTuple):
    """`centre` plus two independent uniforms, of widths `major` >= `minor`. A point mass has neither."""

    centre: Floats
    major: Floats
    minor: Floats

    @quiet
    def below(self, level: Any, inclusive: bool = False) -> Floats:
        """The share of each cell that lies below `level`."""
        gap = level - self.centre
        share = np.asarray(gap >= 0 if inclusive else gap > 0, dtype=np.float64)
        cut = 2 * np.abs(gap) < self.major + self.minor
        if cut.any():
            gap, a, b = (np.broadcast_to(part, cut.shape)[cut] for part in (gap, self.major, self.minor))
            far = np.abs(gap)
            tail = np.where(2 * far <= a - b, 0.5 - far / a, ((a + b) / 2 - far) ** 2 / (2 * a * b))
            tail[~(tail >= _SLIVER)] = 0.0
            share = np.array(np.broadcast_to(share, cut.shape))
            share[cut] = np.where(gap > 0, 1 - tail, tail)
        return share


@quiet
def spread_of(value: Value, scope: Scope, picks: Sequence[Any] | None = None) -> Spread:
    """Takes the value as linear along each axis. Beyond two axes, the smaller widths add as variances."""
    at_node = centre = as_floats(evaluate([value], Window(scope, picks))[0])
    major: Any = np.zeros(())
    minor: Any = np.zeros(())
    for place, word in enumerate(continuous_leaves([value])):
        before, after = (evaluate([value], Window(scope, picks, {word: end}))[0] - at_node for end in (0, 1))
        centre = centre + (before + after) / 2
        width = np.abs(before) + np.abs(after)
        if place:
            smaller = np.minimum(major, width)
            minor = smaller if place == 1 else np.hypot(minor, smaller)
        major = np.maximum(major, width)
    if np.ndim(minor):
        major, minor = np.maximum(major, minor), np.minimum(major, minor)
    overflowed = ~np.isfinite(centre + major)
    if overflowed.any():
        return Spread(
            np.where(overflowed, at_node, centre), *(np.where(overflowed, 0.0, w) for w in (major, minor))
        )
    return Spread(centre, major, minor)


@quiet
def spline_weights(offset: Floats) -> Floats:
    """The quadratic B-spline at `offset` cells: it keeps the mean, and adds a variance of exactly 1/4."""
    far = np.abs(offset)
    return np.where(far <= 0.5, 0.75 - far**2, np.where(far < 1.5, (1.5 - far) ** 2 / 2, 0.0))
