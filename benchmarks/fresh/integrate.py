"""Reference answers from NumPy and SciPy: closed forms, sums, and randomised quasi-Monte Carlo."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

Array = Any  # a number, or whatever NumPy broadcasts with one
Queries = dict[str, Array]

REPLICATES = 16  # independent scramblings, whose spread gives the standard error
ROUNDING = 1e-11  # the relative error granted to a closed form or a long sum
REACH = 30  # sds of the unconstrained posterior, past which its mass is taken to be 0
BATCH = 1024  # points of one evaluation, few enough to stay in the cache
# Sampling stops once it has this many points in each replicate and this error, in sds.
STOPS = ((0, 2e-5), (2**12, 2e-4), (2**14, 7e-4), (2**16, np.inf))


class Answer(NamedTuple):
    mean: float
    sd: float
    error: float  # the standard error of `mean`


Answers = dict[str, Answer]
Reference = Callable[[], Answers]


@dataclass
class Given:
    """The first two moments of a query that was integrated out, given the sampled parameters."""

    mean: Array
    square: Array

    def __getitem__(self, columns: slice) -> "Given":
        return Given(self.mean[:, columns], self.square[:, columns])


def chance(probability: Array) -> Given:
    return Given(probability, probability)


def total(terms: Array) -> Array:
    return np.sum(terms, axis=-1, keepdims=True)


def expect(probabilities: Array, values: Array) -> Given:
    return Given(total(probabilities * values), total(probabilities * values**2))


def exact(mean: Array, variance: Array) -> Answer:
    sd = float(np.sqrt(variance))
    return Answer(float(mean), sd, ROUNDING * (abs(float(mean)) + sd))


def event(probability: Array) -> Answer:
    return exact(probability, probability * (1 - probability))


def tabulated(weights: Array, values: Array) -> Answer:
    shares, numbers = np.asarray(weights) / np.sum(weights), np.asarray(values, float)
    mean = np.sum(shares * numbers)
    return exact(mean, np.sum(shares * (numbers - mean) ** 2))


def enumerated(outcomes: Iterable[tuple[float, Queries]]) -> Answers:
    weights, rows = zip(*outcomes, strict=True)
    return {name: tabulated(weights, [row[name] for row in rows]) for name in rows[0]}


def log_normal(y: Array, mean: Array, sd: Array) -> Array:
    return -0.5 * ((y - mean) / sd) ** 2 - (np.log(sd) + 0.5 * np.log(2 * np.pi))


def log_poisson(y: Array, rate: Array) -> Array:
    return y * np.log(rate) - rate - special.gammaln(y + 1)


def log_logistic(successes: Array, trials: Array, log_odds: Array) -> Array:
    """The binomial log mass, without its coefficient."""
    return successes * log_odds - trials * np.log1p(np.exp(log_odds))


def log_binomial(successes: Array, trials: Array, p: Array) -> Array:
    """The binomial log mass, without its coefficient."""
    return special.xlogy(successes, p) + special.xlog1py(trials - successes, -p)


def log_gamma(y: Array, shape: Array, rate: Array) -> Array:
    return shape * np.log(rate) + (shape - 1) * np.log(y) - rate * y - special.gammaln(shape)


def log_negative_binomial(y: Array, mean: Array, k: Array) -> Array:
    ways = special.gammaln(y + k) - special.gammaln(k) - special.gammaln(y + 1)
    return ways + k * np.log(k) + y * np.log(mean) - (y + k) * np.log(mean + k)


class Trace:
    """Maps unconstrained points, one to a row, to parameters, and adds up their log density.

    A scalar parameter is a column, so it broadcasts against a vector of data.
    """

    def __init__(self, points: Array) -> None:
        self.points = points
        self.used = 0
        self.log_density = np.zeros(len(points))

    def add(self, terms: Array) -> None:
        self.log_density += terms.reshape(len(self.points), -1).sum(axis=1)

    def flat(self, size: int = 1) -> Array:
        self.used += size
        return self.points[:, self.used - size : self.used]

    def normal(self, mean: Array, sd: Array, size: int = 1) -> Array:
        z = self.flat(size)
        self.add(-0.5 * z**2)
        return mean + sd * z

    def lognormal(self, mu: Array, sigma: Array, size: int = 1) -> Array:
        return np.exp(self.normal(mu, sigma, size))

    def gamma(self, shape: float, rate: float, size: int = 1) -> Array:
        z = self.flat(size)
        self.add(shape * (z - np.exp(z)))
        return np.exp(z) * shape / rate

    def half_normal(self, sd: float, size: int = 1) -> Array:
        return sd * np.sqrt(self.gamma(0.5, 0.5, size))

    def half_cauchy(self, scale: float) -> Array:
        z = self.flat()
        self.add(z - np.logaddexp(0, 2 * z))
        return scale * np.exp(z)

    def beta(self, a: Array, b: Array, size: int = 1) -> Array:
        z = self.flat(size) + np.log(a / b)
        self.add(a * special.log_expit(z) + b * special.log_expit(-z))
        return special.expit(z)

    def uniform(self, lo: float, hi: float, size: int = 1) -> Array:
        return lo + (hi - lo) * self.beta(1, 1, size)

    def sum_out(self, log_weights: Array) -> Array:
        """Sums over the cases on the last axis, and gives their conditional probabilities."""
        top = log_weights.max(axis=-1, keepdims=True)
        weights = np.exp(log_weights - top)
        mass = total(weights)
        self.add(top + np.log(mass))
        return weights / mass

    def either(self, log_yes: Array, log_no: Array) -> Array:
        """Sums over two cases, and gives the conditional probability of the first."""
        both = np.logaddexp(log_yes, log_no)
        self.add(both)
        return np.exp(log_yes - both)

    def effects(self, sd: Array, log_likelihood: Callable[[Array], Array]) -> Given:
        """Integrates out a normal effect for each group, by the trapezoid rule on a new first axis."""
        z = np.linspace(-6, 6, 49)[:, None, None]
        effect = z * sd
        shares = self.sum_out(np.moveaxis(log_likelihood(effect) - 0.5 * z**2, 0, -1))
        nodes = z.ravel()
        return Given(sd * (shares @ nodes), sd**2 * (shares @ nodes**2))

    def linear(self, y: Array, noise: Array, *blocks: tuple[Array, Array]) -> Given:
        """Integrates out the coefficients of a normal regression.

        A block is some columns of the design, and the prior sd of their zero-mean coefficients.
        """
        rows = len(self.points)
        parts = [np.reshape(columns, (len(y), -1)) for columns, _ in blocks]
        design = np.hstack(parts)
        sds = np.hstack(
            [np.broadcast_to(b[1], (rows, x.shape[1])) for b, x in zip(blocks, parts, strict=True)]
        )
        weights = np.broadcast_to(1 / noise**2, (rows, len(y)))
        size = design.shape[1]
        gram = (weights @ (design[:, :, None] * design[:, None, :]).reshape(len(y), -1)).reshape(
            -1, size, size
        )
        precision = gram * sds[:, :, None] * sds[:, None, :] + np.eye(size)
        covariance = np.linalg.inv(precision)
        z = np.einsum("nij,nj->ni", covariance, sds * ((weights * y) @ design))
        mean = sds * z
        self.add(0.5 * (np.log(weights) - weights * (y - mean @ design.T) ** 2))
        self.add(-0.5 * (np.linalg.slogdet(precision)[1] + np.sum(z**2, axis=1)))
        return Given(mean, mean**2 + sds**2 * np.einsum("nii->ni", covariance))


def _replicated(dimension: int, weigh: Callable[[Array], tuple[Array, Queries]]) -> Answers:
    """Self-normalised moments over scrambled Sobol points, with the delta method's standard error."""
    engines = [qmc.Sobol(dimension, bits=52, rng=seed) for seed in range(REPLICATES)]
    mass = np.zeros((REPLICATES, 1))
    sums: dict[str, Array] = {}
    points = 0
    while True:
        more = max(points, BATCH)
        for replicate, engine in enumerate(engines):
            for _ in range(more // BATCH):
                weights, queries = weigh(engine.random(BATCH))
                kept = weights > 0
                mass[replicate] += weights.sum()
                for name, value in queries.items():
                    given = value if isinstance(value, Given) else Given(1.0 * value, 1.0 * value**2)
                    moments = [weights[kept] @ m.reshape(BATCH, -1)[kept] for m in (given.mean, given.square)]
                    sums.setdefault(name, np.zeros((2, REPLICATES, len(moments[0]))))[:, replicate] += moments
        points += more
        answers = {}
        for name, both in sums.items():
            mean, square = both.sum(axis=1) / mass.sum()
            error = ((both[0] - mean * mass) / mass.mean()).std(axis=0, ddof=1) / np.sqrt(REPLICATES)
            for i, sd in enumerate(np.sqrt(square - mean**2)):
                key = name if len(mean) == 1 else f"{name}[{i}]"
                answers[key] = Answer(float(mean[i]), float(sd), float(max(error[i], ROUNDING * sd)))
        worst = max(answer.error / answer.sd for answer in answers.values())
        if not np.isfinite(worst):
            raise ArithmeticError(f"a moment is not finite: {answers}")
        if any(points >= least and worst <= allowed for least, allowed in STOPS):
            return answers


def simulated(dimension: int, forward: Callable[[Array], Queries]) -> Reference:
    """The moments of a function of independent uniforms, which it gets as rows."""
    return lambda: _replicated(dimension, lambda u: (np.ones(len(u)), forward(u.T)))


def sampled(posterior: Callable[[Trace], Queries]) -> Reference:
    """Importance sampling from a Student-t that starts as the Laplace fit and is then matched in moments."""

    def evaluate(points: Array) -> tuple[Array, Queries]:
        trace = Trace(points)
        queries = posterior(trace)
        # Far out in the proposal's tails, a density that is as good as 0 overflows.
        return np.where(np.isfinite(trace.log_density), trace.log_density, -1e300), queries

    @np.errstate(all="ignore")
    def reference() -> Answers:
        probe = Trace(np.zeros((1, 64)))
        posterior(probe)
        size = probe.used
        steps = np.eye(size)
        # The proposal's tails must be heavier than the posterior's, which costs more in more dimensions.
        df = max(2, size - 1)

        def loss(point: Array, step: float = 1e-5) -> tuple[float, Array]:
            values = -evaluate(np.vstack([point, point + step * steps, point - step * steps]))[0]
            return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * step)

        fit = optimize.minimize(loss, np.zeros(size), jac=True, method="BFGS", options={"gtol": 1e-3})
        centre = fit.x
        hessian = np.array(
            [loss(centre + 0.01 * e, 0.01)[1] - loss(centre - 0.01 * e, 0.01)[1] for e in steps]
        )
        curvatures, axes = np.linalg.eigh(hessian / 0.02)
        root = axes / np.sqrt(np.maximum(curvatures, 0.1))

        def propose(u: Array) -> tuple[Array, Array, Queries]:
            t = special.ndtri(u[:, 1:]) * np.sqrt(df / special.chdtri(df, u[:, :1]))
            near = np.linalg.norm(t, axis=1) < REACH
            points = centre + (t * near[:, None]) @ root.T
            log_density, queries = evaluate(points)
            log_proposal = -(df + size) / 2 * np.log1p(np.sum(t**2, axis=1) / df)
            return points, near * np.exp(log_density + fit.fun - log_proposal), queries

        pilot = qmc.Sobol(size + 1, bits=52, rng=REPLICATES)
        for _ in range(3):
            points, weights, _queries = propose(pilot.random(4096))
            centre = np.average(points, axis=0, weights=weights)
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, aweights=weights)))
            root = (axes * np.sqrt(variances))[:, ::-1]
        return _replicated(size + 1, lambda u: propose(u)[1:])

    return reference
