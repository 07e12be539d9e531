"""The posterior of a hybrid program, by forward sampling with likelihood weights."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from tests.oracle.interpreter import Interpreter
from tests.oracle.operations import pick, varies
from tests.oracle.signatures import CONTINUOUS, JOINT, PARAMETERS

LAWS = {
    "flip": stats.bernoulli,
    "bernoulli": stats.bernoulli,
    "uniform_int": lambda lo, hi: stats.randint(lo, hi + 1),
    "binomial": stats.binom,
    "poisson": stats.poisson,
    "geometric": lambda p: stats.geom(p, loc=-1),
    "negative_binomial": lambda mean, r: stats.nbinom(r, np.divide(r, mean + r)),
    "beta_binomial": stats.betabinom,
    "hypergeometric": stats.hypergeom,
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
    "half_normal": lambda sd: stats.halfnorm(0, sd),
    "half_cauchy": lambda scale: stats.halfcauchy(0, scale),
    "inverse_gamma": lambda shape, scale: stats.invgamma(shape, 0, scale),
    "pareto": lambda minimum, shape: stats.pareto(shape, 0, minimum),
    "gumbel": stats.gumbel_r,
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
        if name in JOINT:
            return list(self._joint_draw(name, parameters, fault).T)
        if name in ("categorical", "choice"):
            values, probabilities = self._listed(parameters, fault)
            below = self.random.random(self.count) > np.cumsum(probabilities, axis=0)[:-1]
            return np.broadcast_to(pick(values, below.sum(axis=0)), self.count)
        law, cut, invalid = _law(name, parameters, fault)
        if cut:
            values = law.ppf(self.random.uniform(size=self.count) * _mass(law, cut) + _cdf(law, cut[0]))
        elif np.any(invalid):  # `rvs` refuses these, even in particles that do not run this code
            values = law.ppf(self.random.random(self.count))
        else:
            values = law.rvs(size=self.count, random_state=self.random)
        kind = float if name in CONTINUOUS else bool if name in ("flip", "bernoulli") else np.int64
        return np.where(invalid, 0, values).astype(kind)

    def likelihood(self, name, parameters, value, fault):
        if name in JOINT:
            return np.exp(self._joint_log_density(name, parameters, self._stacked(value), fault))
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

    def before_pass(self, passes):
        """Every particle runs its loops to the end."""

    def factor(self, live, log_weight):
        self.log_weights += np.where(live, log_weight, 0)

    def _stacked(self, items):
        """A nested list as one array, whose first axis is the particles'."""
        if not isinstance(items, list):
            return np.broadcast_to(items, self.count).astype(float)
        return np.stack([self._stacked(item) for item in items], axis=1)

    def _joint_draw(self, name, parameters, fault):
        if name == "multinomial":
            return self.random.multinomial(parameters["n"], self._listed(parameters, fault)[1].T)
        if name == "dirichlet":
            gammas = self.random.gamma(self._stacked(parameters["alphas"]))
            return gammas / gammas.sum(axis=1, keepdims=True)
        means, root = (
            self._stacked(parameters["means"]),
            np.linalg.cholesky(self._stacked(parameters["covariance"])),
        )
        return means + np.einsum("nij,nj->ni", root, self.random.normal(size=means.shape))

    def _joint_log_density(self, name, parameters, x, fault):
        if name == "multinomial":
            n, probs = parameters["n"], self._listed(parameters, fault)[1].T
            logs = special.gammaln(n + 1) + (special.xlogy(x, probs) - special.gammaln(x + 1)).sum(axis=1)
            return np.where(x.sum(axis=1) == n, logs, -np.inf)
        if name == "dirichlet":
            alphas = self._stacked(parameters["alphas"])
            terms = special.xlogy(alphas - 1, x) - special.gammaln(alphas)
            return special.gammaln(alphas.sum(axis=1)) + terms.sum(axis=1)
        offset, covariance = x - self._stacked(parameters["means"]), self._stacked(parameters["covariance"])
        distance = np.einsum("ni,nij,nj->n", offset, np.linalg.inv(covariance), offset)
        return -(distance + np.linalg.slogdet(math.tau * covariance)[1]) / 2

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
    step = 0 if name in CONTINUOUS else 0.5  # a count keeps both its ends
    cut = (ends.get("lo", -np.inf) - step, ends.get("hi", np.inf)) if ends else None
    invalid = reduce(np.logical_or, map(np.isnan, law.support()))
    if cut:
        invalid = invalid | ~(_mass(law, cut) > 0)
    fault(invalid)
    return law, cut, invalid


def _cdf(law, x):
    return law.cdf(np.floor(x) if hasattr(law, "pmf") else x)


def _mass(law, cut):
    return _cdf(law, cut[1]) - _cdf(law, cut[0])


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
