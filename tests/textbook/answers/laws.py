"""Posteriors as the few numbers that expectations state: from closed forms, or by quadrature."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, stats

LEVELS = (0.025, 0.5, 0.975)


class Law(NamedTuple):
    """A moment that does not exist is None; then `spread`, the interquartile range, stands in for the sd."""

    mean: float | None
    sd: float | None
    quantiles: tuple = ()  # pairs of a level and a value
    spread: float | None = None


def from_moments(mean, square):
    return Law(mean, math.sqrt(square - mean**2))


def from_scipy(law):
    mean, sd = (float(value) if np.isfinite(value) else None for value in (law.mean(), law.std()))
    return Law(mean, sd, tuple(zip(LEVELS, law.ppf(LEVELS), strict=True)), law.ppf(0.75) - law.ppf(0.25))


def from_weights(values, weights):
    mean = np.average(values, weights=weights)
    return Law(mean, math.sqrt(np.average((values - mean) ** 2, weights=weights)))


def from_mixture(weights, means, variances):
    mean = np.average(means, weights=weights)
    return Law(mean, math.sqrt(np.average((np.array(means) - mean) ** 2 + variances, weights=weights)))


class Density:
    """An unnormalised density of one variable that is smooth between consecutive `edges`."""

    def __init__(self, height, *edges):
        self.height, self.edges = height, edges
        self.total = self._integral(lambda x: 1, math.inf)
        self.log_total = math.log(self.total)

    def _integral(self, function, end):
        stretches = [(lo, min(hi, end)) for lo, hi in pairwise(self.edges) if lo < end]
        return sum(
            integrate.quad(lambda x: function(x) * self.height(x), lo, hi, epsabs=0, epsrel=1e-10, limit=200)[
                0
            ]
            for lo, hi in stretches
        )

    def average(self, function):
        return self._integral(function, math.inf) / self.total

    def below(self, end):
        return self._integral(lambda x: 1, end) / self.total

    def moments(self, function):
        mean = self.average(function)
        return Law(mean, math.sqrt(self.average(lambda x: (function(x) - mean) ** 2)))

    def law(self):
        mean, sd, *_ = law = self.moments(lambda x: x)
        reach = mean - 7 * sd, mean + 7 * sd  # by Chebyshev's inequality, it holds every level
        roots = [optimize.brentq(lambda x, p=p: self.below(x) - p, *reach, xtol=1e-9 * sd) for p in LEVELS]
        return law._replace(quantiles=tuple(zip(LEVELS, roots, strict=True)))


def legendre(edges, order=60):
    """The nodes and weights of a Gauss rule on each stretch between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def plane(height, x_edges, y_edges):
    """The two marginals of an unnormalised density, and the log of its integral."""
    (x, x_weights), (y, y_weights) = legendre(x_edges), legendre(y_edges)
    mass = height(x[:, None], y[None, :]) * np.outer(x_weights, y_weights)
    return from_weights(x, mass.sum(axis=1)), from_weights(y, mass.sum(axis=0)), math.log(mass.sum())


class Gaussian:
    """A normal vector, given that `design` times it, plus independent noise, is `observed`."""

    def __init__(self, mean, covariance, design, noise_sd, observed):
        mean, design = np.array(mean, float), np.array(design, float)
        prior_precision = np.linalg.inv(covariance)
        self.covariance = np.linalg.inv(prior_precision + design.T @ design / noise_sd**2)
        self.mean = self.covariance @ (prior_precision @ mean + design.T @ np.array(observed) / noise_sd**2)
        # The evidence is prior times likelihood over posterior, at any point.
        shift = self.mean - mean
        self.log_evidence = (
            stats.norm.logpdf(observed, design @ self.mean, noise_sd).sum()
            - shift @ prior_precision @ shift / 2
            + (np.linalg.slogdet(self.covariance)[1] + np.linalg.slogdet(prior_precision)[1]) / 2
        )

    def along(self, *direction):
        direction = np.array(direction)
        return stats.norm(direction @ self.mean, math.sqrt(direction @ self.covariance @ direction))
