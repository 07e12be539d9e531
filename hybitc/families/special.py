"""Gamma, beta and normal functions in logs, accurate for huge parameters and without SciPy's import time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hybitc.families.numerics import mend, times

HALF_LOG_TAU = 0.5 * math.log(math.tau)
# Above this, the terms of a density's usual formula cancel by more than 1e-12.
LARGE = 1000.0
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_FROM = 10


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


def log_gamma_half_step(x: Any) -> Any:
    """log Γ(x + 1/2) - log Γ(x)."""

    def stirling(x: Any) -> Any:
        return x * np.log1p(0.5 / x) - 0.5 + 0.5 * np.log(x) + _stirling_error(x + 0.5) - _stirling_error(x)

    return mend(log_gamma(x + 0.5) - log_gamma(x), x > _STIRLING_FROM, stirling, x)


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
    result = times(a - 1, np.log(x)) + times(b - 1, np.log1p(-x))
    result += log_gamma(total) - log_gamma(a) - log_gamma(b)
    return mend(result, large, _beta_from_gammas, a, b, x)


def _beta_from_gammas(a: Any, b: Any, x: Any) -> Any:
    n = a + b - 2
    scale = np.log1p(n) - _saddle_point(n, n)
    return log_gamma_density(a, n * x) + log_gamma_density(b, n * (1 - x)) + scale


def log_normal_tail(z: Any) -> Any:
    """log P(Z > z) for z >= 0."""
    if np.size(z) > 1 << 16:
        from scipy.special import log_ndtr

        return log_ndtr(-z)
    return mend(np.log(0.5 * _each(math.erfc, z * math.sqrt(0.5))), z > 30, _far_normal_tail, z)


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
