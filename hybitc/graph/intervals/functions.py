"""Enclosures of the elementary functions, each on its own domain, and of comparisons."""

from __future__ import annotations

import math
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from hybitc.families import numerics, special
from hybitc.graph.intervals.enclosure import (
    LARGEST,
    LIBRARY,
    ROUNDING,
    TINY,
    WHOLE_LINE,
    Enclosure,
    Operand,
    choose,
    down,
    up,
    where,
)

SPECIAL = 1e-10  # the error allowed to a special function's log: this share of its size, and as much again
_LEAST_GAMMA_AT, _LEAST_LOG_GAMMA = 1.4616321449683623, -0.12148629053585

ArrayFunction = Callable[[Any], Any]


def _between(lo: Any, hi: Any, share: float = LIBRARY) -> Enclosure:
    return Enclosure(np.minimum(down(lo, share) - TINY, LARGEST), up(hi, share) + TINY)


def _rising(x: Enclosure, function: ArrayFunction, slope: Callable[[Any, Any], Any]) -> Enclosure:
    """An increasing function that is convex or concave. `slope` is given the argument and the value."""
    first, last = function(x.lo), function(x.hi)
    result = _between(first, last)
    if not x.form:
        return result
    point = x.middle
    value = function(point)
    return result.by_tangent(x, point, value, slope(point, value), first, last)


def _curved(
    result: Enclosure, x: Enclosure, function: ArrayFunction, slope: ArrayFunction, curvature: Enclosure
) -> Enclosure:
    """Taylor's theorem, with `curvature` enclosing the second derivative."""
    point = x.middle
    half = x.distance(point) ** 2 / 2
    lo, hi = half * np.minimum(curvature.lo, 0.0), half * np.maximum(curvature.hi, 0.0)
    return result.by_remainder(x, point, function(point), slope(point), lo, hi)


def exp(x: Enclosure) -> Enclosure:
    return _rising(x, np.exp, lambda _, y: y).within(0.0, inf)


def expm1(x: Enclosure) -> Enclosure:
    return _rising(x, np.expm1, lambda x, _: np.exp(x)).within(-1.0, inf)


def log(x: Enclosure) -> Enclosure:
    return _rising(x.within(0.0, inf), np.log, lambda x, _: 1 / x)


def log1p(x: Enclosure) -> Enclosure:
    return _rising(x.within(-1.0, inf), np.log1p, lambda x, _: 1 / (1 + x))


def sqrt(x: Enclosure) -> Enclosure:
    return _rising(x.within(0.0, inf), np.sqrt, lambda _, y: 0.5 / y).within(0.0, inf)


def softplus(x: Enclosure) -> Enclosure:
    """log(1 + exp(x))."""
    return _rising(x, lambda x: np.logaddexp(0.0, x), lambda x, _: numerics.sigmoid(x)).within(0.0, inf)


def sigmoid(x: Enclosure) -> Enclosure:
    y = _between(numerics.sigmoid(x.lo), numerics.sigmoid(x.hi)).within(0.0, 1.0)
    if not x.form:
        return y
    return _curved(
        y,
        x,
        numerics.sigmoid,
        lambda x: numerics.sigmoid(x) * numerics.sigmoid(-x),
        y * (1 - y) * (1 - 2 * y),
    )


def tanh(x: Enclosure) -> Enclosure:
    y = _between(np.tanh(x.lo), np.tanh(x.hi)).within(-1.0, 1.0)
    return _curved(y, x, np.tanh, lambda x: np.cosh(x) ** -2, -2 * y * (1 - y * y)) if x.form else y


def normal_cdf(x: Enclosure) -> Enclosure:
    y = _between(special.normal_cdf(x.lo), special.normal_cdf(x.hi), SPECIAL).within(0.0, 1.0)
    if not x.form:
        return y
    point = x.middle
    slopes = exp(-0.5 * x.plain.square() - Enclosure.near(special.HALF_LOG_TAU))
    return by_slopes(y, x, point, Enclosure.near(special.normal_cdf(point), SPECIAL, TINY), slopes)


def by_slopes(result: Enclosure, x: Enclosure, point: Any, value: Enclosure, slopes: Enclosure) -> Enclosure:
    """The mean value theorem, for a function of x that has `value` at `point`."""
    slope, centre = slopes.middle, value.middle
    error = slopes.distance(slope) * x.distance(point) + value.distance(centre)
    return result.by_remainder(x, point, centre, slope, -error, error)


def _passes(x: Enclosure, phase: float, period: float) -> Any:
    """Whether x may hold a point (`phase` + k) × `period`."""
    lo, hi = down(x.lo / period) - (phase + ROUNDING), up(x.hi / period) - (phase - ROUNDING)
    return np.ceil(down(lo)) <= up(hi)


def _wave(x: Enclosure, function: ArrayFunction, slope: ArrayFunction, crest: float) -> Enclosure:
    first, last = function(x.lo), function(x.hi)
    y = Enclosure(
        np.where(
            _passes(x, crest + 0.5, math.tau), -1.0, np.maximum(np.minimum(first, last) - LIBRARY, -1.0)
        ),
        np.where(_passes(x, crest, math.tau), 1.0, np.minimum(np.maximum(first, last) + LIBRARY, 1.0)),
    )
    return _curved(y, x, function, slope, -y) if x.form else y


def sin(x: Enclosure) -> Enclosure:
    return _wave(x, np.sin, np.cos, 0.25)


def cos(x: Enclosure) -> Enclosure:
    return _wave(x, np.cos, lambda x: -np.sin(x), 0.0)


def tan(x: Enclosure) -> Enclosure:
    y = where(_passes(x, 0.5, math.pi), WHOLE_LINE, _between(np.tan(x.lo), np.tan(x.hi)))
    return _curved(y, x, np.tan, lambda x: np.cos(x) ** -2, 2 * y * (1 + y * y)) if x.form else y


def atan2(y: Enclosure, x: Enclosure) -> Enclosure:
    """Away from the cut along the negative axis, the extremes lie at corners."""
    corners = np.broadcast_arrays(*(np.arctan2(a + 0.0, b) for a in (y.lo, y.hi) for b in (x.lo, x.hi)))
    cut = (x.lo <= 0) & (y.lo <= 0) & (y.hi >= 0)
    return _between(np.where(cut, -math.pi, np.min(corners, 0)), np.where(cut, math.pi, np.max(corners, 0)))


def log_gamma(x: Enclosure) -> Enclosure:
    """For positive x, where it is convex."""
    x = x.within(0.0, inf)
    first, last = special.log_gamma(np.asarray(x.lo)), special.log_gamma(np.asarray(x.hi))
    dips = (x.lo <= _LEAST_GAMMA_AT) & (x.hi >= _LEAST_GAMMA_AT)
    lo, hi = np.where(dips, _LEAST_LOG_GAMMA, np.minimum(first, last)), np.maximum(first, last)
    result = _between(lo - 8 * LIBRARY, hi + 8 * LIBRARY)
    if not x.form:
        return result
    point = np.asarray(x.middle)
    slack = 8 * LIBRARY * (4 + x.size)  # both functions have zeros, where their error is not relative
    tangent = result.by_tangent(x, point, special.log_gamma(point), special.digamma(point), first, last)
    return result.refined([(1, tangent)], error=slack)


def log_sum(a: Enclosure, b: Enclosure) -> Enclosure:
    """log(exp(a) + exp(b))."""
    lo, hi = np.logaddexp(a.lo, b.lo), np.logaddexp(a.hi, b.hi)
    result = _between(lo - LIBRARY, hi + LIBRARY)
    if not (a.form or b.form):
        return result
    # Measured from the larger, so that a far smaller term's error does not count. Nor need it have a form.
    first = a.hi >= b.hi
    larger, smaller = where(first, a, b), where(first, b, a)
    return result.refined([(1, larger), (1, softplus(smaller - larger))])


def maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    result = Enclosure(np.maximum(a.lo, b.lo), np.maximum(a.hi, b.hi))
    if not (a.form or b.form):
        return result
    gap = a - b
    kinked = result.refined([(0.5, a), (0.5, b), (0.5, abs(gap))])
    return where(gap.lo >= 0, a, where(gap.hi <= 0, b, kinked)).within(result.lo, result.hi)


def minimum(a: Enclosure, b: Enclosure) -> Enclosure:
    return -maximum(-a, -b)


def floor(x: Enclosure) -> Enclosure:
    return Enclosure(np.floor(x.lo), np.floor(x.hi))


def power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """For a base of at least 0, with the limit at 0."""
    return exp(times(exponent, log(base)))


def times(count: Operand, log: Enclosure) -> Enclosure:
    """A multiple of a log, in which none of -inf is 0."""
    count = Enclosure.of(count)
    product = count * Enclosure(log.lo, np.maximum(log.hi, -LARGEST), log.form)
    impossible = (log.hi == -inf) & (count.lo > 0)
    return where((count.lo == 0) & (count.hi == 0), 0.0, where(impossible, -inf, product))


def truth(surely: Any, possibly: Any) -> Enclosure:
    return Enclosure(np.asarray(surely, np.float64), np.asarray(possibly, np.float64))


def less(a: Enclosure, b: Enclosure, or_equal: bool = False) -> Enclosure:
    before, after = (np.less_equal, np.greater) if or_equal else (np.less, np.greater_equal)
    surely, never = before(a.hi, b.lo), after(a.lo, b.hi)
    if a.form and b.form:  # they may move together
        gap = a - b
        surely, never = surely | (gap.hi < 0), never | (gap.lo > 0)
    return truth(surely, ~never)


def select(condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    return choose(condition.hi > 0, a, condition.lo <= 0, b)


def pick(index: Enclosure, options: list[Enclosure]) -> Enclosure:
    """The index is clamped."""
    index = index.within(0.0, len(options) - 1.0)
    result = options[0]
    for place, option in enumerate(options[1:], 1):
        possible = (index.lo <= place) & (place <= index.hi)
        result = choose(possible, option, ~possible | (index.lo < place), result)
    return result
