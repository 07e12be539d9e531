"""Counts whose trials are not independent: more spread than a Poisson or a binomial, or less."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.families.discrete import LARGE_COUNT, Binomial
from hybitc.families.family import Family, Floats, Partials
from hybitc.families.incomplete import log_beta_tails
from hybitc.families.numerics import floats, mend, times
from hybitc.families.series import summed_tails
from hybitc.families.special import digamma, log_beta_density, log_gamma, log_rising

_BINOMIAL = Binomial()
# Beyond this, a shape is as good as infinite, and its rounding would show in a beta density.
_LARGEST_SHAPE = 1e20


class NegativeBinomial(Family):
    name = "negative_binomial"
    parameters = ("mean", "dispersion")
    type = "int"
    support = (0, np.inf)
    rules = ((0, "<=", "mean"), (0, "<", "dispersion"))
    fallback = (1.0, 1.0)

    def _log_density(self, x: Any, mean: Any, r: Any) -> Any:
        result = times(x, np.log(mean / (mean + r))) - r * _log1p_ratio(mean, r)
        result += log_rising(r, x) - log_gamma(x + 1)
        return mend(result, x > LARGE_COUNT, _large_negative_binomial, x, mean, r)

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        mean, r = parameters[0], np.minimum(parameters[1], _LARGEST_SHAPE)
        p, q = mean / (mean + r), r / (mean + r)
        return log_beta_tails(r, x + 1, q, p, self.log_density(x, mean, r) + np.log(p * (x + r)))

    def _partials(self, x: Any, mean: Any, r: Any) -> Partials:
        return {
            1: lambda: (times(x, 1 / mean) - 1) * (r / (mean + r)),
            2: lambda: digamma(x + r) - digamma(r) - _log1p_ratio(mean, r) + (mean - x) / (mean + r),
        }

    def _bulk(self, mean: Any, r: Any) -> tuple[Any, Any]:
        return mean, np.hypot(np.sqrt(mean), mean / np.sqrt(r))


def _log1p_ratio(a: Any, b: Any) -> Any:
    result = np.log1p(a / b)
    return mend(result, result == np.inf, lambda a, b: np.log(a) - np.log(b), a, b)


def _large_negative_binomial(x: Any, mean: Any, r: Any) -> Any:
    r = np.minimum(r, _LARGEST_SHAPE)
    return _beta_at_odds(x + 1, r, mean, r) - _log1p_ratio(mean, r) - np.log(x + r)


def _beta_at_odds(a: Any, b: Any, yes: Any, no: Any) -> Any:
    """The log beta density at yes / (yes + no), reflected so that the point is not rounded next to 1."""
    kept = yes <= no
    return log_beta_density(np.where(kept, a, b), np.where(kept, b, a), np.minimum(yes, no) / (yes + no))


class BetaBinomial(Family):
    name = "beta_binomial"
    parameters = ("n", "a", "b")
    type = "int"
    support = (0, "n")
    rules = ((0, "<=", "n"), (0, "<", "a"), (0, "<", "b"))
    whole = ("n",)
    fallback = (0.0, 1.0, 1.0)

    def _log_density(self, x: Any, n: Any, a: Any, b: Any) -> Any:
        result = log_rising(a, x) + log_rising(b, n - x) - log_rising(a + b, n)
        result += log_gamma(n + 1) - log_gamma(x + 1) - log_gamma(n - x + 1)
        return mend(result, n > LARGE_COUNT, _large_beta_binomial, x, n, a, b)

    def _log_tails(self, x: Any, n: Any, a: Any, b: Any) -> tuple[Any, Any]:
        return summed_tails(self._log_density, x, 0.0, n, self._bulk(n, a, b)[0], n, a, b)

    def _partials(self, x: Any, n: Any, a: Any, b: Any) -> Partials:
        shared = digamma(a + b) - digamma(a + b + n)
        return {
            2: lambda: digamma(a + x) - digamma(a) + shared,
            3: lambda: digamma(b + (n - x)) - digamma(b) + shared,
        }

    def _bulk(self, n: Any, a: Any, b: Any) -> tuple[Any, Any]:
        p, q = a / (a + b), b / (a + b)
        return n * p, np.sqrt(n * p * q * ((a + b + n) / (a + b + 1)))


def _large_beta_binomial(x: Any, n: Any, a: Any, b: Any) -> Any:
    """Bayes' rule, likelihood × prior / posterior, at the posterior's mean."""
    shrink = np.minimum(1, _LARGEST_SHAPE / (a + b))
    a, b = a * shrink, b * shrink
    odds = a + x, b + (n - x)
    likelihood = _beta_at_odds(x + 1, n - x + 1, *odds) - np.log1p(n)
    return likelihood + _beta_at_odds(a, b, *odds) - _beta_at_odds(*odds, *odds)


class Hypergeometric(Family):
    name = "hypergeometric"
    parameters = ("total", "marked", "drawn")
    type = "int"
    support = (0, "drawn")  # `bounds` is tighter
    rules = ((0, "<=", "marked"), (0, "<=", "drawn"), ("marked", "<=", "total"), ("drawn", "<=", "total"))
    whole = parameters
    fallback = (0.0, 0.0, 0.0)

    def bounds(self, *parameters: Any) -> tuple[Floats, Floats]:
        total, marked, drawn = floats(*parameters)
        return np.asarray(np.maximum(marked + drawn - total, 0.0)), np.asarray(np.minimum(marked, drawn))

    def _log_density(self, x: Any, total: Any, marked: Any, drawn: Any) -> Any:
        """Two binomials, given their sum. Any p would do, and this one keeps all three near their peaks."""
        p, binomial = (drawn + 0.5) / (total + 1), _BINOMIAL._log_density
        return binomial(x, marked, p) + binomial(drawn - x, total - marked, p) - binomial(drawn, total, p)

    def _log_tails(self, x: Any, total: Any, marked: Any, drawn: Any) -> tuple[Any, Any]:
        mean = self._bulk(total, marked, drawn)[0]
        return summed_tails(
            self._log_density, x, *self.bounds(total, marked, drawn), mean, total, marked, drawn
        )

    def _bulk(self, total: Any, marked: Any, drawn: Any) -> tuple[Any, Any]:
        p = marked / np.maximum(total, 1)
        return drawn * p, np.sqrt(drawn * p * (1 - p) * (total - drawn) / np.maximum(total - 1, 1))
