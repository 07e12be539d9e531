"""The families of positive numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats, Partials, Rules
from hybitc.families.incomplete import log_gamma_tails
from hybitc.families.numerics import SMALLEST, floats, log_complement, mean_row, mend, patch, sum_rows, times
from hybitc.families.quantiles import real_at_score
from hybitc.families.special import LARGE, digamma, log_gamma, log_gamma_density, log_normal_tails


class Exponential(Family):
    name = "exponential"
    parameters = ("rate",)
    support = (0, np.inf)
    rules = ((0, "<", "rate"),)
    fallback = (1.0,)

    def _log_density(self, x: Any, rate: Any) -> Any:
        result = x * -rate
        result += np.log(rate)
        return result

    def _log_tails(self, x: Any, rate: Any) -> tuple[Any, Any]:
        above = x * -rate
        return log_complement(above), above

    def _log_mass(self, lo: Any, hi: Any, rate: Any) -> Any:
        return log_complement(rate * (lo - hi)) - rate * lo

    def _partials(self, x: Any, rate: Any) -> Partials:
        return {0: lambda: -rate, 1: lambda: 1 / rate - x}

    def _at_score(self, z: Any, rate: Any) -> Any:
        return log_normal_tails(z)[1] / -rate

    def _bulk(self, rate: Any) -> tuple[Any, Any]:
        return 1 / rate, 1 / rate

    def _quantile_range(self, tail: float, rate: Any) -> tuple[Any, Any]:
        return -np.log1p(-tail) / rate, -np.log(tail) / rate

    def _total(self, counts: Floats, x: Any, rate: Any) -> Any:
        if len(rate) == 1:
            return counts.sum() * np.log(rate) - rate * sum_rows(counts, x)
        return sum_rows(counts, np.log(rate)) - x * sum_rows(counts, rate) if len(x) == 1 else None


class Gamma(Family):
    name = "gamma"
    parameters: tuple[str, ...] = ("shape", "rate")
    support = (0, np.inf)
    rules: Rules = ((0, "<", "shape"), (0, "<", "rate"))
    fallback: tuple[float, ...] = (1.0, 1.0)

    def shape_and_rate(self, *parameters: Any) -> tuple[Any, Any]:
        return parameters[0], parameters[1]

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        shape, rate = self.shape_and_rate(*parameters)
        result = times(shape - 1, np.log(x)) - rate * x
        result += shape * np.log(rate) - log_gamma(shape)
        return mend(result, shape > LARGE, _large_gamma_density, x, shape, rate)

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        shape, rate = self.shape_and_rate(*parameters)
        return log_gamma_tails(shape, rate * x, np.log(x) + self._log_density(x, *parameters))

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        shape, rate = self.shape_and_rate(*parameters)
        return {
            0: lambda: times(shape - 1, 1 / x) - rate,
            1: lambda: np.log(x) + (np.log(rate) - digamma(shape)),
            2: lambda: shape / rate - x,
        }

    def _at_score(self, z: Any, /, *parameters: Any) -> Any:
        shape, rate = self.shape_and_rate(*parameters)
        if np.size(rate) == 1:
            return super()._at_score(z, *parameters)
        standard = real_at_score(self, z, shape, np.float64(1))  # one table serves every rate
        return patch(standard, standard <= SMALLEST, 0.0) / rate

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        shape, rate = self.shape_and_rate(*parameters)
        return shape / rate, np.sqrt(shape) / rate

    def _total(self, counts: Floats, x: Any, /, *parameters: Any) -> Any:
        if any(len(parameter) > 1 for parameter in parameters):
            return None
        shape, _ = self.shape_and_rate(*parameters)
        centre = mean_row(counts, x)
        spread = sum_rows(counts, np.log(x / centre))
        return counts.sum() * self._log_density(centre, *parameters) + times(shape - 1, spread)


def _large_gamma_density(x: Any, shape: Any, rate: Any) -> Any:
    scaled = rate * x
    return patch(log_gamma_density(shape, scaled) + np.log(rate), scaled == np.inf, -np.inf)


class ChiSquared(Gamma):
    name = "chi_squared"
    parameters = ("df",)
    rules = ((0, "<", "df"),)
    fallback = (2.0,)

    def shape_and_rate(self, *parameters: Any) -> tuple[Any, Any]:
        return parameters[0] / 2, 0.5

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        gamma = super()._partials(x, *parameters)
        return {0: gamma[0], 1: lambda: gamma[1]() / 2}


class InverseGamma(Family):
    name = "inverse_gamma"
    parameters = ("shape", "scale")
    support = (0, np.inf)
    rules = ((0, "<", "shape"), (0, "<", "scale"))
    fallback = (1.0, 1.0)
    scale = 1

    def _log_density(self, x: Any, shape: Any, scale: Any) -> Any:
        ratio = scale / x
        result = mend(
            shape * _log_ratio(scale, x) - ratio - log_gamma(shape), shape > LARGE, _large_front, shape, ratio
        )
        return patch(result - np.log(x), ratio == np.inf, -np.inf)

    def _log_tails(self, x: Any, shape: Any, scale: Any) -> tuple[Any, Any]:
        above, below = log_gamma_tails(shape, scale / x, np.log(x) + self._log_density(x, shape, scale))
        return below, above

    def _partials(self, x: Any, shape: Any, scale: Any) -> Partials:
        return {
            0: lambda: (scale / x - (shape + 1)) / x,
            1: lambda: np.log(scale) - digamma(shape) - np.log(x),
            2: lambda: shape / scale - 1 / x,
        }

    def _bulk(self, shape: Any, scale: Any) -> tuple[Any, Any]:
        return scale / shape, scale / shape / np.sqrt(shape)


def _large_front(shape: Any, x: Any) -> Any:
    return log_gamma_density(shape, x) + np.log(x)


class Pareto(Family):
    name = "pareto"
    parameters = ("minimum", "shape")
    support = ("minimum", np.inf)
    rules = ((0, "<", "minimum"), (0, "<", "shape"))
    fallback = (1.0, 1.0)
    scale = 0

    def _log_density(self, x: Any, minimum: Any, shape: Any) -> Any:
        return (np.log(shape) - np.log(minimum)) - (shape + 1) * _log_growth(x, minimum)

    def _log_tails(self, x: Any, minimum: Any, shape: Any) -> tuple[Any, Any]:
        above = -shape * _log_growth(x, minimum)
        return log_complement(above), above

    def _partials(self, x: Any, minimum: Any, shape: Any) -> Partials:
        return {
            0: lambda: -(shape + 1) / x,
            1: lambda: shape / minimum,
            2: lambda: 1 / shape - _log_growth(x, minimum),
        }

    def _at_score(self, z: Any, minimum: Any, shape: Any) -> Any:
        return minimum * np.exp(log_normal_tails(z)[1] / -shape)

    def _bulk(self, minimum: Any, shape: Any) -> tuple[Any, Any]:
        lo, median, hi = (self._at_score(z, minimum, shape) for z in floats(-1, 0, 1))
        return median, np.where(hi < np.inf, (hi - lo) / 2, hi)


def _log_growth(x: Any, start: Any) -> Any:
    """log(x / start), accurate just above `start` too."""
    result = np.log1p((x - start) / start)
    return mend(result, result == np.inf, _log_ratio, x, start)


class Weibull(Family):
    name = "weibull"
    parameters = ("shape", "scale")
    support = (0, np.inf)
    rules = ((0, "<", "shape"), (0, "<", "scale"))
    fallback = (1.0, 1.0)
    scale = 1

    def _log_density(self, x: Any, shape: Any, scale: Any) -> Any:
        log_z = _log_ratio(x, scale)
        result = times(shape - 1, log_z)
        result -= np.exp(shape * log_z)
        result += np.log(shape / scale)
        return result

    def _log_tails(self, x: Any, shape: Any, scale: Any) -> tuple[Any, Any]:
        log_hazard = shape * _log_ratio(x, scale)
        above = -np.exp(log_hazard)
        return np.where(log_hazard < -40, log_hazard, log_complement(above)), above

    def _partials(self, x: Any, shape: Any, scale: Any) -> Partials:
        log_z = _log_ratio(x, scale)
        excess = np.expm1(shape * log_z)
        return {
            0: lambda: -(shape * excess + 1) / x,
            1: lambda: 1 / shape - log_z * excess,
            2: lambda: shape / scale * excess,
        }

    def _at_score(self, z: Any, shape: Any, scale: Any) -> Any:
        return scale * (-log_normal_tails(z)[1]) ** (1 / shape)

    def _bulk(self, shape: Any, scale: Any) -> tuple[Any, Any]:
        lo, median, hi = (scale * hazard ** (1 / shape) for hazard in (0.17, 0.69, 1.84))
        return median, (hi - lo) / 2

    def _quantile_range(self, tail: float, shape: Any, scale: Any) -> tuple[Any, Any]:
        return scale * (-np.log1p(-tail)) ** (1 / shape), scale * (-np.log(tail)) ** (1 / shape)


def _log_ratio(x: Any, scale: Any) -> Any:
    result = np.log(x / scale)
    return mend(result, np.isinf(result), lambda x, scale: np.log(x) - np.log(scale), x, scale)
