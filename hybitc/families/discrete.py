"""The families of Booleans and whole numbers."""

from __future__ import annotations

import math
from functools import partial, reduce
from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats, Partials
from hybitc.families.incomplete import log_beta_tails, log_gamma_tails
from hybitc.families.numerics import (
    LARGEST,
    both_tails,
    floats,
    into,
    log_complement,
    log_sigmoid,
    mean_row,
    mend,
    quiet,
    sigmoid,
    softplus,
    sum_rows,
    times,
)
from hybitc.families.special import log_beta_density, log_gamma, log_gamma_density

# Above this count, the terms of a mass's usual formula cancel by more than 1e-10.
LARGE_COUNT = 1e5


class Bernoulli(Family):
    name = "flip"
    parameters = ("p",)
    type = "bool"
    support = (0, 1)
    rules = ((0, "<=", "p"), ("p", "<=", 1))
    fallback = (0.5,)

    def _log_density(self, x: Any, p: Any) -> Any:
        if x.size == 1:
            return np.log(p) if x.item() else np.log1p(-p)
        return np.where(x != 0, np.log(p), np.log1p(-p))

    def _log_tails(self, x: Any, p: Any) -> tuple[Any, Any]:
        return np.log1p(-p), np.log(p)

    def _partials(self, x: Any, p: Any) -> Partials:
        return {1: lambda: 1 / (p + (x - 1))}

    def _bulk(self, p: Any) -> tuple[Any, Any]:
        return p, np.sqrt(p * (1 - p))

    def _total(self, counts: Floats, x: Any, p: Any) -> Any:
        return _total_of_flips(self, counts, x, p)


class LogitBernoulli(Family):
    """flip(sigmoid(z))."""

    name = "flip_logit"
    parameters = ("z",)
    type = "bool"
    support = (0, 1)
    fallback = (0.0,)

    def _log_density(self, x: Any, z: Any) -> Any:
        result = softplus((1 - 2 * x) * z)
        return np.negative(result, out=result)

    def _log_tails(self, x: Any, z: Any) -> tuple[Any, Any]:
        return log_sigmoid(-z), log_sigmoid(z)

    def _partials(self, x: Any, z: Any) -> Partials:
        sign = 2 * x - 1
        return {1: lambda: sign / (1 + np.exp(sign * z))}

    def _bulk(self, z: Any) -> tuple[Any, Any]:
        no, yes = self._log_tails(0, z)
        return np.exp(yes), np.exp((no + yes) / 2)

    def _total(self, counts: Floats, x: Any, z: Any) -> Any:
        return _total_of_flips(self, counts, x, z)


def _total_of_flips(family: Family, counts: Floats, x: Any, parameter: Any) -> Any:
    if len(parameter) > 1:
        return None
    no, yes = family._log_tails(0, parameter)
    return times(sum_rows(counts, x), yes) + times(sum_rows(counts, 1 - x), no)


class Categorical(Family):
    """Its parameters are its weights, however many."""

    name = "categorical"
    parameters = ("probs",)
    type = "int"
    support = (0, np.inf)
    fallback = (1.0,)

    def bounds(self, *parameters: Any) -> tuple[Floats, Floats]:
        return np.asarray(0.0), np.asarray(len(parameters) - 1.0)

    @quiet
    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        weights = floats(*parameters)
        total = reduce(np.add, weights)
        valid = (reduce(np.minimum, weights) >= 0) & (total > 0) & (total < np.inf)
        if valid.all():
            return True, parameters
        return valid, tuple(np.where(valid, weight, 1 / len(weights)) for weight in weights)

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        return np.log(_pick(_shares(parameters), x))

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        shares = _shares(parameters)
        below = _pick(np.cumsum(shares, axis=-1), x)
        above = _pick(np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1], x + 1)
        return both_tails(np.log(np.minimum(below, above)), below < above)

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        total = reduce(np.add, parameters)

        def in_weight(k: int) -> Any:
            return np.where(x == k, 1 / parameters[k], 0.0) - 1 / total

        return {k + 1: partial(in_weight, k) for k in range(len(parameters))}

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        shares, values = _shares(parameters), np.arange(len(parameters))
        mean = shares @ values
        return mean, np.sqrt(np.sum(shares * (values - mean[..., None]) ** 2, axis=-1))

    def _total(self, counts: Floats, x: Any, /, *parameters: Any) -> Any:
        if any(len(weight) > 1 for weight in parameters):
            return None
        total = reduce(np.add, parameters)
        return sum(times(sum_rows(counts, x == k), np.log(w / total)) for k, w in enumerate(parameters))


def _shares(weights: tuple[Any, ...]) -> Any:
    stacked = np.stack(np.broadcast_arrays(*weights), axis=-1)
    return stacked / stacked.sum(axis=-1, keepdims=True)


def _pick(table: Any, x: Any) -> Any:
    size = table.shape[-1]
    starts = np.arange(0, table.size, size).reshape(table.shape[:-1])
    return table.ravel()[starts + np.fmin(np.fmax(x, 0), size - 1).astype(np.intp)]


class UniformInt(Family):
    name = "uniform_int"
    parameters = ("lo", "hi")
    type = "int"
    support = ("lo", "hi")
    rules = (("lo", "<=", "hi"),)
    whole = ("lo", "hi")
    fallback = (0.0, 0.0)

    def _log_density(self, x: Any, lo: Any, hi: Any) -> Any:
        return -np.log1p(hi - lo)

    def _log_tails(self, x: Any, lo: Any, hi: Any) -> tuple[Any, Any]:
        below, above = x - lo + 1, hi - x
        return both_tails(np.log(np.minimum(below, above) / (hi - lo + 1)), below < above)

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        return np.log((hi - lo) / (parameters[1] - parameters[0] + 1))

    def _bulk(self, lo: Any, hi: Any) -> tuple[Any, Any]:
        return (lo + hi) / 2, np.sqrt((hi - lo) * (hi - lo + 2) / 12)

    def _quantile_range(self, tail: float, lo: Any, hi: Any) -> tuple[Any, Any]:
        spare = np.floor(tail * (hi - lo + 1))
        return lo + spare, hi - spare

    def _total(self, counts: Floats, x: Any, lo: Any, hi: Any) -> Any:
        return sum_rows(counts, self._log_density(x, lo, hi))


class Binomial(Family):
    name = "binomial"
    parameters = ("n", "p")
    type = "int"
    support = (0, "n")
    rules = ((0, "<=", "n"), (0, "<=", "p"), ("p", "<=", 1))
    whole = ("n",)
    fallback = (0.0, 0.5)

    def _log_density(self, x: Any, n: Any, p: Any) -> Any:
        result = log_beta_density(x + 1, n - x + 1, p)
        result -= np.log1p(n)
        return result

    def _log_tails(self, x: Any, n: Any, p: Any) -> tuple[Any, Any]:
        front = self.log_density(x, n, p) + np.log(n - x) + np.log(p)
        return log_beta_tails(n - x, x + 1, 1 - p, p, front)

    def _partials(self, x: Any, n: Any, p: Any) -> Partials:
        return {2: lambda: times(x, 1 / p) - times(n - x, 1 / (1 - p))}

    def _bulk(self, n: Any, p: Any) -> tuple[Any, Any]:
        return n * p, np.sqrt(n * p * (1 - p))

    def _total(self, counts: Floats, x: Any, n: Any, p: Any) -> Any:
        if len(p) > 1:
            return None
        # The rows at the best p, and the change from there, which depends on the totals alone.
        hits, trials = sum_rows(counts, x), sum_rows(counts, n)
        best = np.clip(hits / np.maximum(trials, 1), 0, 1)
        rest = sum_rows(counts, self._log_density(x, n, best)) - self._log_density(hits, trials, best)
        return self._log_density(hits, trials, p) + rest


class LogitBinomial(Family):
    """binomial(n, sigmoid(z)). By symmetry, `Binomial` need only see the smaller of p and 1 - p."""

    name = "binomial_logit"
    parameters = ("n", "z")
    type = "int"
    support = (0, "n")
    rules = ((0, "<=", "n"),)
    whole = ("n",)
    fallback = (0.0, 0.0)
    _binomial = Binomial()

    def _log_density(self, x: Any, n: Any, z: Any) -> Any:
        # Counting the rarer outcome keeps the mass of a near certainty from cancelling.
        rare, sign = np.minimum(x, n - x), np.where(2 * x > n, -1.0, 1.0)
        odds = sign * z
        result = into(np.multiply, softplus(odds), -n)
        result += into(np.multiply, odds, rare)
        result += log_gamma(n + 1) - log_gamma(x + 1) - log_gamma(n - x + 1)
        large = n > LARGE_COUNT
        return mend(result, large & (np.abs(z) < 700) if large.any() else False, self._large, x, n, z)

    def _large(self, x: Any, n: Any, z: Any) -> Any:
        return self._binomial.log_density(np.where(z > 0, n - x, x), n, sigmoid(-np.abs(z)))

    def _log_tails(self, x: Any, n: Any, z: Any) -> tuple[Any, Any]:
        front = self.log_density(x, n, z) + np.log(n - x) + log_sigmoid(z)
        return log_beta_tails(n - x, x + 1, sigmoid(-z), sigmoid(z), front)

    def _partials(self, x: Any, n: Any, z: Any) -> Partials:
        return {2: lambda: x - n * sigmoid(z)}

    def _bulk(self, n: Any, z: Any) -> tuple[Any, Any]:
        return n * sigmoid(z), np.sqrt(n * sigmoid(z) * sigmoid(-z))

    def _total(self, counts: Floats, x: Any, n: Any, z: Any) -> Any:
        if len(z) > 1:
            return None
        hits, trials = sum_rows(counts, x), sum_rows(counts, n)
        best = np.log((hits + 0.5) / (trials - hits + 0.5))
        rest = sum_rows(counts, self._log_density(x, n, best)) - self._log_density(hits, trials, best)
        return self._log_density(hits, trials, z) + rest


class Poisson(Family):
    name = "poisson"
    parameters = ("rate",)
    type = "int"
    support = (0, np.inf)
    rules = ((0, "<=", "rate"),)
    fallback = (1.0,)

    def _log_density(self, x: Any, rate: Any) -> Any:
        return log_gamma_density(x + 1, rate)

    def _log_tails(self, x: Any, rate: Any) -> tuple[Any, Any]:
        above, below = log_gamma_tails(x + 1, rate, self.log_density(x, rate) + np.log(rate))
        return below, above

    def _partials(self, x: Any, rate: Any) -> Partials:
        return {1: lambda: times(x, 1 / rate) - 1}

    def _bulk(self, rate: Any) -> tuple[Any, Any]:
        return rate, np.sqrt(rate)

    def _total(self, counts: Floats, x: Any, rate: Any) -> Any:
        if len(rate) > 1:
            return None
        # The rows at the best rate, and the change from there, which depends on the mean alone.
        best, n = mean_row(counts, x), counts.sum()
        rest = sum_rows(counts, self._log_density(x, best)) - n * self._log_density(best, best)
        return n * self._log_density(best, rate) + rest


class LogPoisson(Family):
    """poisson(exp(z))."""

    name = "poisson_log"
    parameters = ("z",)
    type = "int"
    support = (0, np.inf)
    fallback = (0.0,)
    _poisson = Poisson()

    def _log_density(self, x: Any, z: Any) -> Any:
        rate = _rate(z)
        result = x * z
        result -= rate
        result -= log_gamma(x + 1)
        large = x > LARGE_COUNT
        return mend(result, large & (z > 0) if large.any() else False, log_gamma_density, x + 1, rate)

    def _log_tails(self, x: Any, z: Any) -> tuple[Any, Any]:
        above, below = log_gamma_tails(x + 1, _rate(z), self.log_density(x, z) + z)
        return below, above

    def _partials(self, x: Any, z: Any) -> Partials:
        return {1: lambda: x - _rate(z)}

    def _bulk(self, z: Any) -> tuple[Any, Any]:
        return self._poisson._bulk(_rate(z))

    def _total(self, counts: Floats, x: Any, z: Any) -> Any:
        if len(z) > 1:
            return None
        mean, n = mean_row(counts, x), counts.sum()
        best = np.log(mean + 0.5)
        rest = sum_rows(counts, self._log_density(x, best)) - n * self._log_density(mean, best)
        return n * self._log_density(mean, z) + rest


def _rate(z: Any) -> Any:
    rate = np.exp(z)
    return rate if rate.max(initial=0.0) < np.inf else np.minimum(rate, LARGEST)


class Geometric(Family):
    name = "geometric"
    parameters = ("p",)
    type = "int"
    support = (0, np.inf)
    rules = ((0, "<", "p"), ("p", "<=", 1))
    fallback = (0.5,)

    def _log_density(self, x: Any, p: Any) -> Any:
        return times(x, np.log1p(-p)) + np.log(p)

    def _log_tails(self, x: Any, p: Any) -> tuple[Any, Any]:
        above = (x + 1) * np.log1p(-p)
        return log_complement(above), above

    def _log_mass(self, lo: Any, hi: Any, p: Any) -> Any:
        failure = np.log1p(-p)
        return times(lo + 1, failure) + log_complement((hi - lo) * failure)

    def _partials(self, x: Any, p: Any) -> Partials:
        return {1: lambda: 1 / p - times(x, 1 / (1 - p))}

    def _bulk(self, p: Any) -> tuple[Any, Any]:
        return (1 - p) / p, np.sqrt(1 - p) / p

    def _quantile_range(self, tail: float, p: Any) -> tuple[Any, Any]:
        failure = np.log1p(-p)
        return math.log1p(-tail) / failure, np.log(tail) / failure

    def _total(self, counts: Floats, x: Any, p: Any) -> Any:
        return None if len(p) > 1 else counts.sum() * self._log_density(sum_rows(counts, x) / counts.sum(), p)
