"""The symmetric families, with a location and a scale, and the lognormal and half families made from them."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats, Partials, Rules
from hybitc.families.incomplete import log_beta_tails
from hybitc.families.numerics import (
    LOG_HALF,
    both_tails,
    into,
    log_complement,
    log_sigmoid,
    mean_row,
    mend,
    sum_rows,
)
from hybitc.families.special import (
    HALF_LOG_TAU,
    digamma,
    log_normal_tail,
    log_rising,
    normal_cdf,
    normal_quantile,
)


class Symmetric(Family):
    """The last two parameters are the location and the scale. Any before them give the shape."""

    parameters: tuple[str, ...] = ("loc", "scale")
    rules: Rules = ((0, "<", "scale"),)
    fallback: tuple[float, ...] = (0.0, 1.0)
    location, scale = 0, 1
    standard_sd = 1.0

    @abstractmethod
    def _log_tail(self, z: Any, /, *shape: Any) -> Any:
        """log P(Z > z) for z >= 0."""

    @abstractmethod
    def _fall(self, z: Any, /, *shape: Any) -> Any:
        """Minus the derivative of the log density of Z."""

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        *shape, loc, scale = parameters
        return both_tails(self._log_tail(np.abs(x - loc) / scale, *shape), x < loc)

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        *shape, loc, scale = parameters
        z = into(np.divide, x - loc, scale)
        pull = self._fall(z, *shape) / scale
        return {
            0: lambda: -pull,
            len(shape) + 1: lambda: pull,
            len(shape) + 2: lambda: into(np.subtract, pull * z, 1 / scale),
        }

    def _at_score(self, z: Any, /, *parameters: Any) -> Any:
        *shape, loc, scale = parameters
        if shape:
            return super()._at_score(z, *parameters)
        return loc + scale * np.copysign(self._reach(normal_cdf(-np.abs(z))), z)

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        return parameters[-2], self.standard_sd * parameters[-1]

    def _reach(self, tail: Any, /, *shape: Any) -> Any:
        """The z with P(Z > z) = tail."""
        return super()._quantile_range(tail, *shape, np.float64(0), np.float64(1))[1]

    def _quantile_range(self, tail: float, /, *parameters: Any) -> tuple[Any, Any]:
        *shape, loc, scale = parameters
        reach = scale * self._reach(tail, *shape) * (1 + 1e-12)
        return np.nextafter(loc - reach, -np.inf), np.nextafter(loc + reach, np.inf)


class Normal(Symmetric):
    name = "normal"
    parameters = ("mean", "sd")
    rules = ((0, "<", "sd"),)

    def _log_density(self, x: Any, mean: Any, sd: Any) -> Any:
        z = into(np.multiply, x - mean, math.sqrt(0.5) / sd)
        z *= z
        return np.subtract(-HALF_LOG_TAU - np.log(sd), z, out=z if z.ndim else None)

    def _log_tail(self, z: Any, /, *shape: Any) -> Any:
        return log_normal_tail(z)

    def _fall(self, z: Any, /, *shape: Any) -> Any:
        return z

    def _at_score(self, z: Any, mean: Any, sd: Any) -> Any:
        return mean + sd * z

    def _reach(self, tail: Any, /, *shape: Any) -> Any:
        return -normal_quantile(tail)

    def _total(self, counts: Floats, x: Any, mean: Any, sd: Any) -> Any:
        if len(sd) > 1:
            return None
        n = counts.sum()
        unit = sd.max()  # keeps the squares in range at any unit of measure
        if len(x) > 1 and len(mean) > 1:
            residuals = x - mean
            residuals *= 1 / unit
            squares = sum_rows(counts, np.square(residuals, out=residuals))
        else:
            rows, fixed = (x, mean) if len(x) > 1 else (mean, x)
            centre = mean_row(counts, rows)
            residuals, shift = (rows - centre) / unit, (centre - fixed) / unit
            squares = sum_rows(counts, residuals**2) + shift * (n * shift + 2 * sum_rows(counts, residuals))
        total = squares * (-0.5 * (unit / sd) ** 2)
        total -= n * (HALF_LOG_TAU + np.log(sd))
        return total


class Lognormal(Family):
    name = "lognormal"
    parameters = ("mu", "sigma")
    support = (0, np.inf)
    rules = ((0, "<", "sigma"),)
    fallback = (0.0, 1.0)
    _normal = Normal()

    def _outside(self, x: Any, /, *parameters: Any) -> Any:
        return ~((x > 0) & (x < np.inf))

    def _log_density(self, x: Any, mu: Any, sigma: Any) -> Any:
        log_x = np.log(x)
        result = self._normal._log_density(log_x, mu, sigma)
        result -= log_x
        return result

    def _log_tails(self, x: Any, mu: Any, sigma: Any) -> tuple[Any, Any]:
        return self._normal._log_tails(np.log(x), mu, sigma)

    def _partials(self, x: Any, mu: Any, sigma: Any) -> Partials:
        normal = self._normal._partials(np.log(x), mu, sigma)
        return {**normal, 0: lambda: (normal[0]() - 1) / x}

    def _at_score(self, z: Any, mu: Any, sigma: Any) -> Any:
        return np.exp(self._normal._at_score(z, mu, sigma))

    def _bulk(self, mu: Any, sigma: Any) -> tuple[Any, Any]:
        return np.exp(mu), np.exp(mu + sigma) * -np.expm1(-2 * sigma) / 2

    def _quantile_range(self, tail: float, mu: Any, sigma: Any) -> tuple[Any, Any]:
        lo, hi = self._normal._quantile_range(tail, mu, sigma)
        return np.exp(lo), np.exp(hi)

    def _total(self, counts: Floats, x: Any, mu: Any, sigma: Any) -> Any:
        log_x = np.log(x)
        total = self._normal._total(counts, log_x, mu, sigma)
        return None if total is None else total - sum_rows(counts, log_x)


class Laplace(Symmetric):
    name = "laplace"
    kinks = ("loc",)
    standard_sd = math.sqrt(2)

    def _log_density(self, x: Any, loc: Any, scale: Any) -> Any:
        result = np.abs(x - loc) / -scale
        result -= np.log(2 * scale)
        return result

    def _log_tail(self, z: Any, /, *shape: Any) -> Any:
        return LOG_HALF - z

    def _fall(self, z: Any, /, *shape: Any) -> Any:
        return np.sign(z)

    def _reach(self, tail: Any, /, *shape: Any) -> Any:
        return -np.log(2 * tail)

    def _total(self, counts: Floats, x: Any, loc: Any, scale: Any) -> Any:
        if len(scale) > 1:
            return None
        if len(loc) == 1 and x.size == len(counts):
            distance = _total_distance(counts, x.ravel(), loc)
        else:
            distance = sum_rows(counts, np.abs(x - loc))
        return -distance / scale - counts.sum() * np.log(2 * scale)


def _total_distance(counts: Floats, points: Any, origin: Any) -> Any:
    """The sum of counts × |point - origin| for each origin, by prefix sums over the sorted points."""
    order = np.argsort(points)
    middle = points[order[len(order) // 2]]
    points, origin, counts = points[order] - middle, origin - middle, counts[order]
    number, moment = (np.concatenate([[0.0], np.cumsum(terms)]) for terms in (counts, counts * points))
    below = np.searchsorted(points, origin)
    return origin * (2 * number[below] - number[-1]) + (moment[-1] - 2 * moment[below])


class Logistic(Symmetric):
    name = "logistic"
    standard_sd = math.pi / math.sqrt(3)

    def _log_density(self, x: Any, loc: Any, scale: Any) -> Any:
        z = np.abs(x - loc) / -scale
        z -= 2 * np.log1p(np.exp(z))
        z -= np.log(scale)
        return z

    def _log_tail(self, z: Any, /, *shape: Any) -> Any:
        return log_sigmoid(-z)

    def _fall(self, z: Any, /, *shape: Any) -> Any:
        return np.tanh(z / 2)

    def _reach(self, tail: Any, /, *shape: Any) -> Any:
        return np.log1p(-tail) - np.log(tail)


class Cauchy(Symmetric):
    name = "cauchy"
    standard_sd = 2.0

    def _log_density(self, x: Any, loc: Any, scale: Any) -> Any:
        return -np.log(np.pi * scale) - _log1p_square((x - loc) / scale)

    def _log_tail(self, z: Any, /, *shape: Any) -> Any:
        return np.log(np.arctan2(1.0, z) / np.pi)

    def _fall(self, z: Any, /, *shape: Any) -> Any:
        return 2 / (z + 1 / z)

    def _reach(self, tail: Any, /, *shape: Any) -> Any:
        return 1 / np.tan(np.pi * tail)


class StudentT(Symmetric):
    name = "student_t"
    parameters = ("df", "loc", "scale")
    rules = ((0, "<", "df"), (0, "<", "scale"))
    fallback = (1.0, 0.0, 1.0)
    location, scale = 1, 2

    def _log_density(self, x: Any, df: Any, loc: Any, scale: Any) -> Any:
        width = scale * np.sqrt(df)
        result = _log1p_square(into(np.multiply, x - loc, 1 / width))
        result *= -0.5 * (df + 1)
        result += log_rising(df / 2, 0.5) - np.log(math.sqrt(math.pi) * width)
        return result

    def _log_tail(self, z: Any, df: Any) -> Any:
        odds = z * z / df
        front = np.log(z) + self._log_density(z, df, 0.0, 1.0)
        return LOG_HALF + log_beta_tails(df / 2, 0.5, 1 / (1 + odds), 1 / (1 + 1 / odds), front)[0]

    def _fall(self, z: Any, df: Any) -> Any:
        return (df + 1) / (z + df / z)

    def _partials(self, x: Any, df: Any, loc: Any, scale: Any) -> Partials:

        def in_df() -> Any:
            z = (x - loc) / (scale * np.sqrt(df))
            normaliser = digamma((df + 1) / 2) - digamma(df / 2) - 1 / df
            return ((1 + 1 / df) / (1 + 1 / (z * z)) - _log1p_square(z) + normaliser) / 2

        return {**super()._partials(x, df, loc, scale), 1: in_df}

    def _bulk(self, df: Any, loc: Any, scale: Any) -> tuple[Any, Any]:
        return loc, scale * (1 + 1 / df)


class Half(Family):
    """|X| for an X of a symmetric family, centred on 0."""

    support = (0, np.inf)
    fallback = (1.0,)
    scale = 0

    def __init__(self, base: Symmetric) -> None:
        self._base = base
        self.name = f"half_{base.name}"
        self.parameters, self.rules = base.parameters[1:], base.rules

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        return self._base._log_density(x, 0.0, *parameters) - LOG_HALF

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        z = np.abs(x) / parameters[0]
        above = self._base._log_tail(z) - LOG_HALF
        below = mend(log_complement(above), z < 0.01, lambda z: self._base.log_mass(-z, z, 0.0, 1.0), z)
        return below, np.where(z < 0.01, log_complement(below), above)

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        whole = self._base._partials(x, 0.0, *parameters)
        return {0: whole[0], 1: whole[2]}

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        return 0.8 * parameters[0], 0.6 * self._base.standard_sd * parameters[0]


def _log1p_square(z: Any) -> Any:
    result = np.square(z, out=np.empty(np.shape(z)))
    np.log1p(result, out=result)
    return mend(result, result == np.inf, lambda z: 2 * np.log(np.abs(z)), z)
