"""The posterior of a hybrid program, by forward sampling with likelihood weights."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from tests.oracle.interpreter import Interpreter
from tests.oracle.operations import pick, varies
from tests.oracle.signatures import CONTINUOUS, PARAMETERS

LAWS = {
    "flip": stats.bernoulli,
    "bernoulli": stats.bernoulli,
    "uniform_int": lambda lo, hi: stats.randint(lo, hi + 1),
    "binomial": stats.binom,
    "poisson": stats.poisson,
    "geometric": lambda p: stats.geom(p, loc=-1),
    "uniform": lambda lo, hi: stats.uniform(lo, hi - lo),
    "exponential": lambda rate: stats.expon(0, np.divide(1, rate)),
    "laplace": stats.laplace,
    "triangular": lambda lo, mode, hi: stats.triang(np.divide(mode - lo, hi - lo), lo, hi - lo),
    "gamma": lambda shape, rate: stats.gamma(shape, 0, np.divide(1, rate)),
    "chi_squared": stats.chi2,
    "normal": stats.norm,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)),
    "beta": stats.beta,
    "student_t": stats.t,
    "cauchy": stats.cauchy,
    "logistic": stats.logistic,
    "weibull": lambda shape, scale: stats.weibull_min(shape, 0, scale),
    "general_gamma": lambda alpha, beta, lo, hi: Tabulated(lambda u: u**alpha * np.exp(beta * u), lo, hi),
    "density": lambda f, lo, hi: Tabulated(lambda u: f(lo + u * (hi - lo)), lo, hi),
}


class Tabulated:
    """The density in proportion to `shape`, a function on [0, 1], stretched over [lo, hi]."""

    GRID = np.linspace(0, 1, 4097)

    def __init__(self, shape, lo, hi):
        self.heights = np.broadcast_to(shape(self.GRID), self.GRID.shape)
        self.areas = integrate.cumulative_trapezoid(self.heights, self.GRID, initial=0)
        self.lo, self.width = lo, np.where(hi > lo, hi - lo, np.nan)

    def support(self):
        return self.lo + 0 * self.width, self.lo + self.width

    def rvs(self, size, random_state):
        return self.lo + self.width * np.interp(
            random_state.random(size) * self.areas[-1], self.areas, self.GRID
        )

    def pdf(self, x):
        return (
            np.interp((x - self.lo) / self.width, self.GRID, self.heights, 0, 0) / self.areas[-1] / self.width
        )


class Particles:
    """Many runs at once: each random value is an array with one element for each run."""

    def __init__(self, count, seed):
        self.count = count
        self.random = np.random.default_rng(seed)
        self.log_weights = np.zeros(count)
        self.faulty = np.zeros(count, bool)

    @staticmethod
    def real(value):
        return value.astype(float) if varies(value) else float(value)

    def fault(self, where, spans):
        if np.any(where):
            self.faulty |= where

    def draw(self, name, parameters, fault):
        if name in ("categorical", "choice"):
            values, probabilities = self._listed(parameters, fault)
            below = self.random.random(self.count) > np.cumsum(probabilities, axis=0)[:-1]
            return np.broadcast_to(pick(values, below.sum(axis=0)), self.count)
        law, cut, invalid = _law(name, parameters, fault)
        if cut:
            values = law.ppf(self.random.uniform(size=self.count) * _mass(law, cut) + law.cdf(cut[0]))
        elif np.any(invalid):  # `rvs` refuses these, even in particles that do not run this code
            values = law.ppf(self.random.random(self.count))
        else:
            values = law.rvs(size=self.count, random_state=self.random)
        kind = float if name in CONTINUOUS else bool if name in ("flip", "bernoulli") else np.int64
        return np.where(invalid, 0, values).astype(kind)

    def likelihood(self, name, parameters, value, fault):
        if name in ("categorical", "choice"):
            values, probabilities = self._listed(parameters, fault)
            return sum(p * (option == value) for option, p in zip(values, probabilities, strict=True))
        law, cut, invalid = _law(name, parameters, fault)
        weight = law.pdf(value) if name in CONTINUOUS else law.pmf(value * 1)
        if cut:
            weight = weight * (cut[0] <= value) * (value <= cut[1]) / _mass(law, cut)
        return np.where(invalid, 1, weight)

    def weigh(self, live, mass, density, spans):
        outweighs = np.any(live & (mass > 0) & (self.log_weights > -np.inf))
        self.factor(live, np.log(mass if outweighs else density))

    def factor(self, live, log_weight):
        self.log_weights += np.where(live, log_weight, 0)

    def _listed(self, parameters, fault):
        values = parameters.get("values") or list(range(len(parameters["probs"])))
        weights = parameters.get("probs", [1 / len(values)] * len(values))
        weights = np.array([np.broadcast_to(weight, self.count) for weight in weights], float)
        fault((abs(weights.sum(axis=0) - 1) > 1e-3) | (weights < 0).any(axis=0))
        return values, weights / weights.sum(axis=0)


def _law(name, parameters, fault):
    """The distribution, the ends that truncate it (if any), and where its parameters are invalid."""
    law = LAWS[name](*(parameters[key] for key in PARAMETERS[name]))
    ends = {key: value for key, value in parameters.items() if key not in PARAMETERS[name]}
    cut = (ends.get("lo", -np.inf), ends.get("hi", np.inf)) if ends else None
    invalid = reduce(np.logical_or, map(np.isnan, law.support()))
    if cut:
        invalid = invalid | ~(_mass(law, cut) > 0)
    fault(invalid)
    return law, cut, invalid


def _mass(law, cut):
    return law.cdf(cut[1]) - law.cdf(cut[0])


class Sample(NamedTuple):
    queries: dict  # an array for each query, or a `Joint` of arrays
    weights: np.ndarray  # they sum to 1, unless no particle survives
    log_evidence: float
    fault: float

    @property
    def effective_size(self):
        return 1 / np.sum(self.weights**2) if self.weights.any() else 0.0

    def average(self, values):
        """The posterior mean of `values`, and its standard error."""
        values = np.where(self.weights > 0, values, 0).astype(float)
        mean = np.sum(self.weights * values)
        return mean, math.sqrt(np.sum((self.weights * (values - mean)) ** 2))


def sample(text, data=None, count=100_000, seed=0):
    particles = Particles(count, seed)
    with np.errstate(all="ignore"):  # particles outside a branch's mask hold arbitrary values
        queries = Interpreter(particles, data or {}).queries(parse(Source("model.hyb", text)))
    peak = particles.log_weights.max()
    if peak == -np.inf:
        return Sample(queries, np.zeros(count), peak, 0.0)
    weights = np.exp(particles.log_weights - peak)
    total = weights.sum()
    return Sample(
        queries, weights / total, peak + math.log(total / count), weights[particles.faulty].sum() / total
    )
