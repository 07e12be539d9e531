"""Gamma, beta and normal functions in logs, accurate for huge parameters and without SciPy's import time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hybitc.families.numerics import both_tails, into, mend, quiet, times

HALF_LOG_TAU = 0.5 * math.log(math.tau)
# Above this, the terms of a density's usual formula cancel by more than 1e-12.
LARGE = 1000.0
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_FROM = 10
# The numerators and denominators of Wichura's normal quantile (algorithm AS 241), good to 1e-16.
# fmt: off
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_TAIL = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)
# fmt: on
_MANY = 1 << 16  # values for which importing SciPy costs less than a loop


def _each(function: Callable[[float], float], x: Any) -> Any:
    return np.fromiter(map(function, np.ravel(x).tolist()), np.float64, np.size(x)).reshape(np.shape(x))


def _stirling_error(x: Any) -> Any:
    """log Γ(x) - (x - 1/2) log x + x - log √(2π), for x of 10 or more."""
    inverse_square = (1 / x) ** 2
    total = _STIRLING[0] * inverse_square
    for coefficient in _STIRLING[1:-1]:
        total += coefficient
        total *= inverse_square
    return (total + _STIRLING[-1]) / x


def log_gamma(x: Any) -> Any:
    """log Γ(x) for positive x."""
    if np.size(x) <= 512:
        return _each(lambda value: math.lgamma(value) if 0 < value < 1e305 else math.inf, x)
    low = x < _STIRLING_FROM
    shifted = x + _STIRLING_FROM * low
    result = (shifted - 0.5) * np.log(shifted) - shifted + HALF_LOG_TAU + _stirling_error(shifted)
    small = x[low]
    product = small.copy()
    for step in range(1, _STIRLING_FROM):
        product *= small + step
    result[low] -= np.log(product)
    return result


def digamma(x: Any) -> Any:
    """The derivative of log Γ(x) for positive x."""
    shifted = x + _STIRLING_FROM
    inverse_square = (1 / shifted) ** 2
    series: Any = 0.0
    for order, coefficient in zip(range(2 * len(_STIRLING) - 1, 0, -2), _STIRLING, strict=True):
        series = (series + order * coefficient) * inverse_square
    return np.log(shifted) - 0.5 / shifted - series - sum(1 / (x + step) for step in range(_STIRLING_FROM))


def log_rising(x: Any, k: Any) -> Any:
    """log Γ(x + k) - log Γ(x), for k >= 0."""

    def stirling(x: Any, k: Any) -> Any:
        main = (x - 0.5) * np.log1p(k / x) - k + k * np.log(x + k)
        return main + _stirling_error(x + k) - _stirling_error(x)

    return mend(log_gamma(x + k) - log_gamma(x), x > _STIRLING_FROM, stirling, x, k)


def log_gamma_density(shape: Any, x: Any) -> Any:
    """log(x^(shape-1) e^-x / Γ(shape)), which is also the Poisson mass of shape - 1 at rate x."""
    large = shape > LARGE
    if np.all(large):
        return _saddle_point(shape - 1, x)
    result = times(shape - 1, np.log(x))
    result -= x
    result -= log_gamma(shape)
    return mend(result, large, _saddle_point, shape - 1, x)


def _saddle_point(k: Any, x: Any) -> Any:
    """The Poisson mass as a deviance from its peak, in which nothing large cancels."""
    excess = (x - k) / k
    log_ratio = mend(np.log1p(excess), excess < -0.5, lambda x, k: np.log(x) - np.log(k), x, k)
    return k * (log_ratio - excess) - (0.5 * np.log(k) + HALF_LOG_TAU + _stirling_error(k))


def log_beta_density(a: Any, b: Any, x: Any) -> Any:
    """log(x^(a-1) (1-x)^(b-1) / B(a, b)), which is also n + 1 times a binomial mass."""
    total = a + b
    large = total > LARGE
    if np.all(large):
        return _beta_from_gammas(a, b, x)
    result = into(np.add, times(a - 1, np.log(x)), times(b - 1, np.log1p(-x)))
    result += log_gamma(total) - log_gamma(a) - log_gamma(b)
    return mend(result, large, _beta_from_gammas, a, b, x)


def _beta_from_gammas(a: Any, b: Any, x: Any) -> Any:
    n = a + b - 2
    scale = np.log1p(n) - _saddle_point(n, n)
    return log_gamma_density(a, n * x) + log_gamma_density(b, n * (1 - x)) + scale


def log_normal_tail(z: Any) -> Any:
    """log P(Z > z) for z >= 0."""
    if np.size(z) > _MANY:
        from scipy.special import log_ndtr

        return log_ndtr(-z)
    return mend(np.log(0.5 * _each(math.erfc, z * math.sqrt(0.5))), z > 30, _far_normal_tail, z)


def log_normal_tails(z: Any) -> tuple[Any, Any]:
    """log P(Z <= z) and log P(Z > z)."""
    return both_tails(log_normal_tail(np.abs(z)), z < 0)


def normal_cdf(z: Any) -> Any:
    """P(Z <= z), with relative accuracy in the lower tail."""
    if np.size(z) > _MANY:
        from scipy.special import ndtr

        return ndtr(z)
    return 0.5 * _each(math.erfc, np.multiply(z, -math.sqrt(0.5)))


@quiet
def normal_quantile(p: Any) -> Any:
    """The z with P(Z <= z) = p."""
    p = np.asarray(p, dtype=np.float64)
    offset = p.ravel() - 0.5
    z = _rational(_CENTRE, 0.425**2 - offset * offset)
    z *= offset
    outer = np.flatnonzero(np.abs(offset) > 0.425)
    tail = p.ravel()[outer]
    z[outer] = np.copysign(_tail_score(np.log(np.minimum(tail, 1 - tail))), offset[outer])
    return z.reshape(p.shape)


@quiet
def score_of_tails(below: Any, above: Any) -> Any:
    """The z with these logs of P(Z <= z) and P(Z > z). It inverts `log_normal_tails`."""
    tail = np.minimum(below, above)
    z = mend(-normal_quantile(np.exp(tail)), tail < -700, _tail_score, tail)
    return np.where(below < above, -z, z)


def _tail_score(log_tail: Any) -> Any:
    root = np.sqrt(-log_tail)
    z = mend(_rational(_TAIL, root - 1.6), root > 5, lambda root: _rational(_FAR_TAIL, root - 5), root)
    return mend(z, root > 27, _score_past_floats, log_tail)


def _score_past_floats(log_tail: Any) -> Any:
    z = np.sqrt(-2 * log_tail)
    for _ in range(5):  # each round gains a factor of z², which is over 1,400
        z = np.sqrt(-2 * (log_tail + HALF_LOG_TAU + np.log(z + 1 / (z + 2 / (z + 3 / z)))))
    return np.where(np.isinf(log_tail), np.inf, z)


def _rational(coefficients: tuple[tuple[float, ...], ...], x: Any) -> Any:
    top, bottom = (row[0] * x for row in coefficients)
    for total, row in zip((top, bottom), coefficients, strict=True):
        for coefficient in row[1:-1]:
            total += coefficient
            total *= x
        total += row[-1]
    top /= bottom
    return top


def _far_normal_tail(z: Any) -> Any:
    fraction = z
    for depth in range(8, 0, -1):
        fraction = z + depth / fraction
    return -0.5 * z * z - HALF_LOG_TAU - np.log(fraction)


def log_power_integral(a: Any, rate: Any) -> Any:
    """log of the integral of t^(a-1) e^(rate t) over [0, 1], for rate >= 0.

    It is e^rate E[1 / (a + K)] for a Poisson K. A wide Poisson is smooth, so a stride through it is exact.
    """
    wide = rate > 150
    stride = np.where(wide, 0.5 * np.sqrt(rate), 1.0)
    start = np.where(wide, rate - 20 * stride, 0.0)
    most = float(np.max(np.where(wide, 0.0, rate), initial=0.0))
    total: Any = 0.0
    weights: Any = 0.0
    for step in range(max(41 if np.any(wide) else 1, int(most + 10 * math.sqrt(most)) + 12)):
        k = start + step * stride
        weight = np.exp(log_gamma_density(k + 1, rate))
        total = total + weight / (a + k)
        weights = weights + weight
    return rate + np.log(total / weights)
