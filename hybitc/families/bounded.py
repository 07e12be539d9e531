"""The continuous families on an interval."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats, Partials
from hybitc.families.incomplete import log_beta_tails, log_gamma_tails
from hybitc.families.numerics import both_tails, mean_row, mend, patch, sum_rows, times
from hybitc.families.special import (
    digamma,
    log_beta_density,
    log_gamma,
    log_gamma_density,
    log_power_integral,
    normal_cdf,
)


class Uniform(Family):
    name = "uniform"
    parameters = ("lo", "hi")
    support = ("lo", "hi")
    rules = (("lo", "<", "hi"),)
    fallback = (0.0, 1.0)

    def _log_density(self, x: Any, lo: Any, hi: Any) -> Any:
        return -np.log(hi - lo)

    def _log_tails(self, x: Any, lo: Any, hi: Any) -> tuple[Any, Any]:
        return both_tails(np.log(np.minimum(x - lo, hi - x) / (hi - lo)), x - lo < hi - x)

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        return np.log(hi - lo) - np.log(parameters[1] - parameters[0])

    def _partials(self, x: Any, lo: Any, hi: Any) -> Partials:
        return {0: lambda: 0.0, 1: lambda: 1 / (hi - lo), 2: lambda: 1 / (lo - hi)}

    def _at_score(self, z: Any, lo: Any, hi: Any) -> Any:
        gap = normal_cdf(-np.abs(z)) * (hi - lo)
        return np.where(z < 0, lo + gap, hi - gap)

    def _bulk(self, lo: Any, hi: Any) -> tuple[Any, Any]:
        return lo / 2 + hi / 2, (hi - lo) / math.sqrt(12)

    def _quantile_range(self, tail: float, lo: Any, hi: Any) -> tuple[Any, Any]:
        return np.nextafter(lo + tail * (hi - lo), lo), np.nextafter(hi - tail * (hi - lo), hi)

    def _total(self, counts: Floats, x: Any, lo: Any, hi: Any) -> Any:
        return sum_rows(counts, self._log_density(x, lo, hi))


class Triangular(Family):
    name = "triangular"
    parameters = ("lo", "mode", "hi")
    support = ("lo", "hi")
    rules = (("lo", "<", "hi"), ("lo", "<=", "mode"), ("mode", "<=", "hi"))
    fallback = (0.0, 0.5, 1.0)
    kinks = ("mode",)

    def _log_density(self, x: Any, lo: Any, mode: Any, hi: Any) -> Any:
        # A side of no width gives infinity or NaN, and so loses to the other.
        height = np.fmin((x - lo) / (mode - lo), (hi - x) / (hi - mode))
        return np.log(height) + np.log(2 / (hi - lo))

    def _log_tails(self, x: Any, lo: Any, mode: Any, hi: Any) -> tuple[Any, Any]:
        return self._log_mass(lo, x, lo, mode, hi), self._log_mass(x, hi, lo, mode, hi)

    def _log_mass(self, lo: Any, hi: Any, start: Any, mode: Any, stop: Any) -> Any:

        def side(near: Any, far: Any, length: Any, span: Any) -> Any:
            return np.where(length > 0, np.log(length) + np.log((near + far) / span), -np.inf)

        left, right = np.minimum(hi, mode), np.maximum(lo, mode)
        rising = side(lo - start, left - start, left - lo, mode - start)
        falling = side(stop - hi, stop - right, hi - right, stop - mode)
        return np.logaddexp(rising, falling) - np.log(stop - start)

    def _bulk(self, lo: Any, mode: Any, hi: Any) -> tuple[Any, Any]:
        peak = (mode - lo) / (hi - lo)
        return lo + (hi - lo) * (1 + peak) / 3, (hi - lo) * np.sqrt((1 - peak + peak * peak) / 18)


class Beta(Family):
    name = "beta"
    parameters = ("a", "b")
    support = (0, 1)
    rules = ((0, "<", "a"), (0, "<", "b"))
    fallback = (1.0, 1.0)

    def _log_density(self, x: Any, a: Any, b: Any) -> Any:
        return log_beta_density(a, b, x)

    def _log_tails(self, x: Any, a: Any, b: Any) -> tuple[Any, Any]:
        return log_beta_tails(a, b, x, 1 - x, log_beta_density(a, b, x) + np.log(x) + np.log1p(-x))

    def _partials(self, x: Any, a: Any, b: Any) -> Partials:
        return {
            0: lambda: times(a - 1, 1 / x) - times(b - 1, 1 / (1 - x)),
            1: lambda: np.log(x) + (digamma(a + b) - digamma(a)),
            2: lambda: np.log1p(-x) + (digamma(a + b) - digamma(b)),
        }

    def _bulk(self, a: Any, b: Any) -> tuple[Any, Any]:
        return a / (a + b), np.sqrt(a / (a + b) * b / (a + b) / (a + b + 1))

    def _total(self, counts: Floats, x: Any, a: Any, b: Any) -> Any:
        if len(a) > 1 or len(b) > 1:
            return None
        centre = mean_row(counts, x)
        left, right = sum_rows(counts, np.log(x / centre)), sum_rows(counts, np.log((1 - x) / (1 - centre)))
        return counts.sum() * log_beta_density(a, b, centre) + times(a - 1, left) + times(b - 1, right)


class GeneralGamma(Family):
    """The paper's generalised gamma: u^alpha e^(beta u), where u runs from 0 at `lo` to 1 at `hi`."""

    name = "general_gamma"
    parameters = ("alpha", "beta", "lo", "hi")
    support = ("lo", "hi")
    rules = ((-1, "<", "alpha"), ("lo", "<", "hi"))
    fallback = (0.0, 0.0, 0.0, 1.0)

    def _log_density(self, x: Any, alpha: Any, beta: Any, lo: Any, hi: Any) -> Any:
        u = (x - lo) / (hi - lo)
        return times(alpha, np.log(u)) + beta * u - (_log_area(alpha + 1, beta) + np.log(hi - lo))

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        lo, hi = parameters[2:]
        x = np.clip(x, lo, hi)
        below, above = self._log_mass(lo, x, *parameters), self._log_mass(x, hi, *parameters)
        return both_tails(np.minimum(below, above), below < above)

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        alpha, beta, start, stop = parameters
        area = _log_area(alpha + 1, beta)
        ends = (_log_areas(alpha + 1, beta, np.clip((x - start) / (stop - start), 0, 1)) for x in (lo, hi))
        at_lo, at_hi = ((below - area, above - area) for below, above in ends)
        return self._between(at_lo, at_hi, lo, hi, parameters)

    def _bulk(self, alpha: Any, beta: Any, lo: Any, hi: Any) -> tuple[Any, Any]:
        area, first, second = (_log_area(alpha + order, beta) for order in (1, 2, 3))
        mean = np.minimum(np.exp(first - area), 1.0)
        sd = mean * np.sqrt(np.expm1(second + area - 2 * first))
        # Piled against `hi`, the moments cancel, and the density is nearly exponential.
        sd = np.where(alpha + beta > 10 * np.sqrt(np.abs(alpha) + 10), 1 / (alpha + beta), sd)
        return lo + (hi - lo) * mean, (hi - lo) * patch(sd, np.isnan(sd), 1 / np.sqrt(alpha + 2))


def _log_area(a: Any, beta: Any) -> Any:
    return _log_areas(a, beta, np.float64(1))[0]


def _log_areas(a: Any, beta: Any, u: Any) -> tuple[Any, Any]:
    """The logs of the integrals of t^(a-1) e^(beta t) from 0 to u, and from u to infinity."""
    below: Any = np.zeros(np.broadcast_shapes(np.shape(a), np.shape(beta), np.shape(u)))
    below = mend(below, beta >= 0, lambda a, b, u: a * np.log(u) + log_power_integral(a, b * u), a, beta, u)
    if np.all(beta >= 0):
        return below, np.inf
    rate = np.where(beta < 0, -beta, np.nan)
    lower, upper = log_gamma_tails(a, rate * u, np.log(rate * u) + log_gamma_density(a, rate * u))
    whole = log_gamma(a) - a * np.log(rate)
    return np.where(beta < 0, whole + lower, below), np.where(beta < 0, whole + upper, np.inf)
