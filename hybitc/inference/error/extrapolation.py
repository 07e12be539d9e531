"""The limit of a sequence of ever finer answers, and an estimate of its error."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet

FEWEST_LEVELS = 3  # two differences, and so one rate

_SAFETY = 1.5  # the rate that is seen may be a third too fast
_SLOWEST_RATE = 0.9  # at which nine times the last difference is still to come
_FASTEST_RATE = 0.003  # a smooth integrand may gain more in a level, but so may luck
_ORDERS = (1.0, 1.5, 2.0)  # of a jump, of a square-root edge and of a kink
_ORDER_TOLERANCE = 0.3  # just over half the gap between them
_DOUBTS = (0.01, 0.3)  # the least error, as a share of the first correction and of the second
_LEAST_CLAIM = 0.05  # of what is allowed, after two corrections: kinks leave a remainder of no order


@quiet
def extrapolate(levels: Floats, allowed: Floats, ratio: float, rough: bool) -> tuple[Floats, Floats]:
    """`levels` has a column for each statistic. Each row comes from cells `ratio` times finer than the last.

    Where successive differences shrink as a power of the cell size, Richardson's rule removes that term,
    and then perhaps the next. Each statistic takes the sequence whose own error estimate is least.
    """
    if len(levels) < FEWEST_LEVELS:
        return levels[-1], np.full(len(allowed), np.inf)
    value, error = levels[-1], _error(levels, allowed, ratio**-2 if rough else _FASTEST_RATE)
    candidates = [(levels, order, np.True_) for order in _ORDERS]
    while candidates:
        sequence, order, seen = candidates.pop()
        seen = seen & _converges_at(sequence, ratio, order)
        if len(sequence) <= FEWEST_LEVELS or not np.any(seen):
            continue
        improved = sequence[1:] + np.diff(sequence, axis=0) / (ratio**order - 1)
        estimate = _error(improved, np.where(seen, allowed, np.inf), ratio ** -(order + 1))
        # With several sequences to choose from, one may look settled by chance.
        doubt = _DOUBTS[sequence is not levels] * np.abs(improved[-1] - sequence[-1])
        estimate = np.maximum(
            estimate, doubt if sequence is levels else np.maximum(doubt, _LEAST_CLAIM * allowed)
        )
        better = seen & (estimate < error)
        value, error = np.where(better, improved[-1], value), np.where(better, estimate, error)
        if sequence is levels:  # the same order twice removes a term with a logarithm
            candidates += [(improved, order + step, seen) for step in (0, 1, 2)]
    return value, error


def _converges_at(sequence: Floats, ratio: float, order: float) -> Any:
    """Whether the last two pairs of differences both show the order, the earlier one more loosely."""
    steps = np.diff(sequence[-4:], axis=0)
    misses = np.abs(np.log(steps[:-1] / steps[1:]) / np.log(ratio) - order)
    return (misses[-1] < _ORDER_TOLERANCE) & (misses[0] < 2 * _ORDER_TOLERANCE)


def _error(sequence: Floats, allowed: Floats, least_rate: float) -> Floats:
    """The last difference, and all that would follow it at the same rate.

    Two levels may agree by chance. So the estimate is never below the difference before the last, scaled
    by the rate that all the statistics together show, for they do not all agree by chance at once.
    """
    before, last = np.diff(sequence[-3:], axis=0)
    together = np.nanmax(np.abs(last) / allowed) / np.nanmax(np.abs(before) / allowed)
    # One slow step may be noise. Slow convergence takes two, or the agreement of the others.
    earlier = before / (sequence[-3] - sequence[-4]) if len(sequence) > FEWEST_LEVELS else together
    rate = np.clip(np.nan_to_num(np.minimum(last / before, earlier)), 0.5, _SLOWEST_RATE)
    expected = np.abs(before) * np.clip(np.nan_to_num(together), least_rate, 1.0)
    return np.asarray(_SAFETY * np.maximum(np.abs(last) * rate / (1 - rate), expected))
