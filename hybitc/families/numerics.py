"""Array helpers for work in logs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

# Infinite logs are ordinary values here, and NaNs arise only where a mask replaces them.
quiet = np.errstate(all="ignore")

LOG_HALF = -0.6931471805599453
LARGEST = float(np.finfo(np.float64).max)
SMALLEST = float(np.finfo(np.float64).tiny)
_SIGN = np.uint64(1 << 63)


def floats(*values: Any) -> tuple[Any, ...]:
    return tuple(np.asarray(value, dtype=np.float64) for value in values)


def patch(values: Any, wrong: Any, replacement: Any) -> Any:
    """`np.where(wrong, replacement, values)`, without a copy where nothing is wrong."""
    return np.where(wrong, replacement, values) if np.any(wrong) else values


def mend(values: Any, wrong: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """`values`, with `function` of the arguments where `wrong`. It is evaluated only there."""
    if not np.any(wrong):
        return values
    values, wrong, *spread = np.broadcast_arrays(values, wrong, *arguments)
    values = values.copy()
    values[wrong] = function(*(argument[wrong] for argument in spread))
    return values


def times(factor: Any, logs: Any) -> Any:
    """The product, with 0 times infinity as 0."""
    product = factor * logs
    if np.size(factor) < np.size(logs) and np.all(factor):
        return product
    return product if np.isfinite(logs).all() else np.where(factor == 0, 0.0, product)


def log_complement(log_p: Any) -> Any:
    """log(1 - p)."""
    log_p = np.minimum(log_p, 0.0)
    return np.where(log_p > LOG_HALF, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def both_tails(log_tail: Any, is_lower: Any) -> tuple[Any, Any]:
    """The log cdf and log sf, from the one that `log_tail` holds."""
    other = log_complement(log_tail)
    return np.where(is_lower, log_tail, other), np.where(is_lower, other, log_tail)


def log_sigmoid(z: Any) -> Any:
    term = np.abs(z, out=np.empty(np.shape(z)))
    np.negative(term, out=term)
    np.exp(term, out=term)
    np.log1p(term, out=term)
    return np.subtract(np.minimum(z, 0.0), term, out=term)


def softplus(z: Any) -> Any:
    """log(1 + e^z)."""
    term = np.exp(z, out=np.empty(np.shape(z)))
    np.log1p(term, out=term)
    return term if term.max(initial=0.0) < np.inf else np.where(term < np.inf, term, z)


def sigmoid(z: Any) -> Any:
    term = np.negative(z, out=np.empty(np.shape(z)))
    np.exp(term, out=term)
    term += 1
    return np.reciprocal(term, out=term)


def into(ufunc: np.ufunc, own: Any, other: Any) -> Any:
    """`ufunc(own, other)`, written over `own` where that is large enough to gain by it and has the shape."""
    fits = own.size > 1 << 10 and np.broadcast_shapes(own.shape, np.shape(other)) == own.shape
    return ufunc(own, other, out=own if fits else None)


def log_sum(logs: Any) -> Any:
    """The log of the sum of the exponentials along the last axis."""
    top = np.max(logs, axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.exp(logs - top).sum(axis=-1)) + top[..., 0]


def sum_rows(counts: Any, values: Any) -> Any:
    """The sum of `counts` times the rows of `values`, as one row."""
    if len(values) == 1:
        return counts.sum() * values
    return (counts @ values.reshape(len(counts), -1)).reshape(1, *values.shape[1:])


def mean_row(counts: Any, values: Any) -> Any:
    first = values[:1]
    return first + sum_rows(counts, values - first) / counts.sum()


def bracket(rising: Callable[[Any], Any], level: Any, lo: Any, hi: Any, slack: float) -> tuple[Any, Any]:
    """Narrow `lo` and `hi` until `rising`, which crosses `level` between them, differs by at most `slack`.

    It sees an extra last axis. The search runs over the floats in order, so scale does not matter.
    """
    level, lo, hi = (array[..., None] for array in np.broadcast_arrays(*floats(level, lo, hi)))
    parts = max(2, min(128, 2048 // level.size))
    start, stop = _rank(lo), _rank(hi)
    below, above = np.full(level.shape, -np.inf), np.full(level.shape, np.inf)
    while np.any((stop - start > 1) & ~(above - below <= slack)):
        step = np.maximum((stop - start) // np.uint64(parts), np.uint64(1))
        inner = np.minimum(start + step * np.arange(1, parts, dtype=np.uint64), stop)
        heights = np.broadcast_to(rising(_unrank(inner)), inner.shape)
        passed = np.sum(heights < level, axis=-1, keepdims=True)
        ends = np.concatenate([passed, passed + 1], axis=-1)
        ranks = np.take_along_axis(np.concatenate([start, inner, stop], axis=-1), ends, axis=-1)
        heights = np.take_along_axis(np.concatenate([below, heights, above], axis=-1), ends, axis=-1)
        start, stop, below, above = ranks[..., :1], ranks[..., 1:], heights[..., :1], heights[..., 1:]
    return _unrank(start)[..., 0], _unrank(stop)[..., 0]


def halfway(lo: Any, hi: Any) -> Any:
    """The float with as many floats between it and `lo` as between it and `hi`."""
    start = _rank(lo)
    return _unrank(start + (_rank(hi) - start) // np.uint64(2))


def interior(lo: Any, hi: Any) -> tuple[Any, Any]:
    """The first and last floats of an open range, but for those whose reciprocal overflows."""
    least = np.maximum(np.nextafter(lo, hi), lo + SMALLEST)
    return least, np.maximum(np.minimum(np.nextafter(hi, lo), hi - SMALLEST), least)


def central_difference(function: Callable[..., Any], place: int, *arguments: Any) -> Any:
    """The partial derivative of a log density, or 0 where that is not finite on both sides.

    Each point's step is fitted so that the function changes by about 1e-5 of its size, and bends by 1e-10.
    """
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    middle = np.broadcast_to(function(*arguments), shape).ravel()
    flat = [np.broadcast_to(argument, shape).ravel() for argument in arguments]
    result, todo = np.zeros(middle.size), np.flatnonzero(np.isfinite(middle))
    step = 1e-5 * np.abs(patch(flat[place], flat[place] == 0, 1.0))[todo]
    for _ in range(6):  # enough to rescale a step by 1e20
        if not todo.size:
            break
        at = [whole[todo] if np.ndim(given) else given for whole, given in zip(flat, arguments, strict=True)]
        sides = flat[place][todo] - step, flat[place][todo] + step
        down, up = (function(*at[:place], side, *at[place + 1 :]) - middle[todo] for side in sides)
        size, slope = 1 + np.abs(middle[todo]), (up - down) / (sides[1] - sides[0])
        ratio = np.minimum(1e-5 * size / np.abs(up - down), np.sqrt(1e-10 * size / np.abs(up + down)))
        ratio = np.clip(np.nan_to_num(ratio), 1e-4, 1e4)
        usable = np.isfinite(slope) & ((ratio > 0.1) | (result[todo] == 0))
        result[todo[usable]] = slope[usable]
        again = (ratio <= 0.1) | (ratio > 30)
        todo, step = todo[again], (step * ratio)[again]
    return result.reshape(shape)


def _rank(x: Any) -> Any:
    bits = (x + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _unrank(rank: Any) -> Any:
    return np.where(rank & _SIGN, rank ^ _SIGN, ~rank).view(np.float64)
