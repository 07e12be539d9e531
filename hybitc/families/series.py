"""The tails of a bounded count that has no closed form for them, at a cost logarithmic in its range."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hybitc.families.numerics import both_tails, log_sum, mend
from hybitc.families.quadrature import gauss

# Terms that are added one by one at each end of a sum. Further in, the mass is either smooth or negligible.
_DIRECT = 64
# Euler-Maclaurin's correction to the midpoint rule, f'/24 - 7f'''/5760, from the four terms round a limit.
_CORRECTION = np.array([17, -291, 291, -17]) / 5760
_POINTS = 10  # in each panel. Panels double in width away from the ends, so they fit a bell of any width
_SUMS_AT_ONCE = 512


def summed_tails(
    log_mass: Callable[..., Any], x: Any, lo: Any, hi: Any, mean: Any, *parameters: Any
) -> tuple[Any, Any]:
    """log P(X <= x) and log P(X > x). `log_mass` must be smooth between the whole numbers."""
    inside = (lo <= x) & (x < hi)

    def side(tail: Any, where: Any, lower: Any) -> Any:
        ends = np.where(lower, lo, x + 1), np.where(lower, x, hi)
        return mend(tail, where, partial(_log_sums, log_mass), *ends, *parameters)

    lower = x < mean
    tail = side(np.full(inside.shape, -np.inf), inside, lower)
    nearly_all = tail > -0.01  # under a strong skew, so that its complement would cancel
    lower = lower ^ nearly_all
    return both_tails(side(tail, nearly_all, lower), lower)


def _log_sums(log_mass: Callable[..., Any], *arrays: Any) -> Any:
    batches = range(0, len(arrays[0]), _SUMS_AT_ONCE)
    return np.concatenate(
        [_log_sum(log_mass, *(array[at : at + _SUMS_AT_ONCE, None] for array in arrays)) for at in batches]
    )


def _log_sum(log_mass: Callable[..., Any], first: Any, last: Any, *parameters: Any) -> Any:
    direct = 2 * _DIRECT + 4
    k = first + np.arange(min(np.max(last - first) + 1, direct))
    total = log_sum(np.where(k <= last, log_mass(np.minimum(k, last), *parameters), -np.inf))
    long = (last - first >= direct)[:, 0]
    if long.any():
        total[long] = _log_long_sum(log_mass, *(array[long] for array in (first, last, *parameters)))
    return total


def _log_long_sum(log_mass: Callable[..., Any], first: Any, last: Any, *parameters: Any) -> Any:
    start, half = _DIRECT - 0.5, (last - first) / 2
    doublings = np.arange(np.ceil(np.log2(np.max(half) / start)) + 1)
    edges = np.minimum(start * 2**doublings, half)
    widths, (nodes, weights) = np.diff(edges)[..., None], gauss(_POINTS)
    terms = np.concatenate([np.ones(_DIRECT), np.zeros(2)])
    terms[-4:] += _CORRECTION
    rows = len(first)
    offsets = np.hstack(
        [np.tile(np.arange(len(terms)), (rows, 1)), (edges[:, :-1, None] + widths * nodes).reshape(rows, -1)]
    )
    factors = np.hstack([np.tile(terms, (rows, 1)), (widths * weights).reshape(rows, -1)])
    logs = np.logaddexp(log_mass(first + offsets, *parameters), log_mass(last - offsets, *parameters))
    top = logs.max(axis=-1)
    return top + np.log(np.sum(factors * np.exp(logs - top[:, None]), axis=-1))
