"""Models that learn parameters from data. Each function answers the model of its name."""

from itertools import product
from math import exp, inf, lgamma, log, pi, prod, sqrt

import numpy as np
from scipy import stats
from scipy.stats import cauchy, norm

from tests.textbook.answers.laws import (
    Density,
    Gaussian,
    from_mixture,
    from_moments,
    from_scipy,
    from_weights,
    plane,
)


def _only(name, density, **others):
    return {name: density.law(), **others, "log_evidence": density.log_total}


def two_of_three():
    rate = Density(lambda r: 16 * r * exp(-4 * r) * (3 * exp(-4 * r) - 2 * exp(-6 * r)), 0, inf)
    return _only("rate", rate, all_three=(4 / 10) ** 2 / rate.total)


def right_censored_weibull():
    def height(scale):
        failures = stats.weibull_min.pdf([31, 58, 72, 90], 1.5, 0, scale).prod()
        return stats.lognorm.pdf(scale, 1, 0, exp(4)) * failures * exp(-3 * (100 / scale) ** 1.5)

    return _only("scale", Density(height, 1, 300, 3000, 300_000))


def tobit():
    def height(m):
        return norm.pdf(m, 0, 3) * norm.cdf(-m / 1.5) ** 2 * norm.pdf([1.2, 0.4, 2.9], m, 1.5).prod()

    level = Density(height, -10, 10)
    return _only("level", level, negative=level.below(0))


def truncated_heights():
    def height(m):
        measured = norm.pdf([171.5, 174, 180.2, 170.8, 176.3], m, 7) / norm.sf(170, m, 7)
        return norm.pdf(m, 172, 8) * measured.prod()

    return _only("mean", Density(height, 90, 220))


def mixing_weight():
    sizes = [1.1, 4.2, 3.6, -0.3, 2.4, 5.0, 3.9]
    first, second = norm.pdf(sizes, 0.5, 1), norm.pdf(sizes, 4, 0.8)
    return _only("share", Density(lambda s: 6 * s * (1 - s) * (s * second + (1 - s) * first).prod(), 0, 1))


def zero_inflated_counts():
    def height(p, rate):
        catches = prod(p * stats.poisson.pmf(k, rate) for k in (3, 2, 5, 1))
        return rate * np.exp(-rate) * (1 - p + p * np.exp(-rate)) ** 4 * catches

    fishing, rate, evidence = plane(height, [0, 1], [0, 5, 20])
    return {"fishing": fishing, "rate": rate, "log_evidence": evidence}


def pump_hierarchy():
    counts, years = [4, 1, 9, 0], np.array([8, 3.5, 6, 1.5])
    spread = Density(
        lambda s: stats.gamma.pdf(s, 3, 0, 0.5) * stats.nbinom.pmf(counts, 2, s / (s + years)).prod(), 0, 40
    )
    last = from_moments(spread.average(lambda s: 2 / (s + 1.5)), spread.average(lambda s: 6 / (s + 1.5) ** 2))
    return _only("spread", spread, last=last)


def nested_normals():
    design = [[0, 1, 0]] * 3 + [[0, 0, 1]] * 2
    joint = Gaussian([50] * 3, 100 + np.diag([0, 16, 16]), design, 6, [61, 57, 66, 48, 55])
    gap = joint.along(0, 1, -1)
    return {
        "school": from_scipy(joint.along(1, 0, 0)),
        "gap": from_scipy(gap),
        "a_better": gap.sf(0),
        "log_evidence": joint.log_evidence,
    }


def german_tanks():
    tanks = np.arange(60, 501)
    weights = tanks**-4.0 / 500
    over = weights[tanks > 100].sum() / weights.sum()
    return {"tanks": from_weights(tanks, weights), "over_100": over, "log_evidence": log(weights.sum())}


def uniform_upper_bound():
    return _only("theta", Density(lambda theta: 0.1 * exp(-0.1 * theta) / theta**5, 7.1, inf))


def guarantee_time():
    return _only(
        "start", Density(lambda s: 0.5**4 * exp(-0.5 * (12.4 + 10.7 + 15.1 + 11.3 - 4 * s)) / 20, 0, 10.7)
    )


def switching_drift():
    steps = np.arange(1, 4)
    covariance = 1 + 0.25 * np.minimum.outer(steps, steps)
    paths, weights, levels = list(product((0, 1), repeat=3)), [], []
    for path in paths:
        rises = [0.55] + [0.8 if rising else 0.3 for rising in path[:-1]]
        prior = prod(p if rising else 1 - p for p, rising in zip(rises, path, strict=True))
        joint = Gaussian(np.cumsum(path), covariance, np.eye(3), 0.7, [0.9, 2.3, 2.1])
        weights.append(prior * exp(joint.log_evidence))
        levels.append(joint.along(0, 0, 1))
    return {
        "level": from_mixture(weights, [level.mean() for level in levels], [level.var() for level in levels]),
        "rising": np.average([path[-1] for path in paths], weights=weights),
        "log_evidence": log(sum(weights)),
    }


def autoregression():
    series = np.array([0.5, 1.1, 1.4, 0.8, 1.2, 0.3, -0.2, 0.1])
    return _only("rho", Density(lambda rho: norm.pdf(series[1:], rho * series[:-1], 0.6).prod() / 2, -1, 1))


def rounded_readings():
    shown = np.array([10, 10, 11, 10, 11])

    def height(w):
        return norm.pdf(w, 10, 5) * (norm.cdf(shown + 0.5, w, 0.4) - norm.cdf(shown - 0.5, w, 0.4)).prod()

    return _only("weight", Density(height, 8, 13))


def inspection_intervals():
    def height(r):
        return 2 * exp(-2 * r) * prod(exp(-r * a) - exp(-r * b) for a, b in [(0, 1), (2, 4), (1, 2), (4, 8)])

    return _only("rate", Density(height, 0, inf))


def robust_regression():
    def height(a, b):
        rows = zip(range(-3, 4), [-4.8, -3.1, -0.7, 1.2, 12, 4.9, 7.3], strict=True)
        return (
            norm.pdf(a, 0, 5) * norm.pdf(b, 0, 5) * prod(stats.t.pdf(y, 4, a + b * x, 0.5) for x, y in rows)
        )

    intercept, slope, evidence = plane(height, [-20, -3, 0, 2, 5, 20], [-15, -1, 1.5, 2.5, 5, 15])
    return {"intercept": intercept, "slope": slope, "log_evidence": evidence}


def uncentred_regression():
    # In terms of the level in 2010 and the slope, which keeps the normal equations well conditioned.
    change = np.array([[1, 2010], [0, 1]])
    design = [[1, year - 2010] for year in range(2000, 2021, 4)]
    levels = [11.2, 12.9, 13.1, 15.4, 15.9, 17.6]
    joint = Gaussian([0, 0], change @ np.diag([1e6, 1]) @ change.T, design, 0.5, levels)
    slope, forecast = from_scipy(joint.along(0, 1)), from_scipy(joint.along(1, 20))
    return {"slope": slope, "forecast": forecast, "log_evidence": joint.log_evidence}


def ordered_probit():
    def height(effect, cut):
        edges = [-inf, 0, cut, inf]
        rows = zip([-1, -0.5, 0, 0.5, 1, 1.5, 2], [0, 1, 0, 1, 2, 1, 2], strict=True)
        grades = (
            norm.cdf(edges[k + 1] - effect * dose) - norm.cdf(edges[k] - effect * dose) for dose, k in rows
        )
        return norm.pdf(effect, 0, 2) / 4 * prod(grades)

    effect, cut, evidence = plane(height, [-5, 1, 10], [0, 4])
    return {"effect": effect, "cut": cut, "log_evidence": evidence}


def spike_and_slab():
    ys = [0.9, 1.7, 0.2, 1.3]
    slab = Gaussian([0], [[4]], [[1]] * 4, 1, ys)
    weights = 0.7 * norm.pdf(ys).prod(), 0.3 * exp(slab.log_evidence)
    return {
        "effect": from_mixture(weights, [0, slab.mean[0]], [0, slab.covariance[0, 0]]),
        "absent": weights[0] / sum(weights),
        "log_evidence": log(sum(weights)),
    }


def continuous_change_point():
    times = [0.8, 2.1, 3.4, 3.7, 4.1, 4.3, 4.8, 5.0, 5.5, 5.9]
    change = Density(lambda c: 4 ** sum(t >= c for t in times) * exp(3 * c - 24) / 6, 0, *times, 6)
    return _only("change", change, early=change.below(3))


def hinge_regression():
    def height(knot, slope):
        rows = enumerate([0.2, -0.3, 0.4, 1.3, 3.1, 4.2], 1)
        return (
            norm.pdf(slope, 1, 1)
            / 6
            * prod(norm.pdf(y, slope * np.maximum(0, x - knot), 0.5) for x, y in rows)
        )

    knot, slope, evidence = plane(height, range(7), [-6, 0, 1, 2, 4, 10])
    return {"knot": knot, "slope": slope, "log_evidence": evidence}


def observed_first_failure():
    wear = Density(lambda w: 9 * w * exp(-3 * w) * (w + 0.3) * exp(-2 * (w + 0.3)), 0, inf)
    return _only("wear", wear, by_wear=wear.average(lambda w: w / (w + 0.3)))


def observed_magnitude():
    sizes = np.array([1.8, 2.4, 0.9])
    bias = Density(
        lambda b: norm.pdf(b, 0.5, 1.5) * (norm.pdf(sizes, b) + norm.pdf(-sizes, b)).prod(), -9, 0, 9
    )
    return _only("bias", bias, positive=1 - bias.below(0))


def lighthouse():
    def height(x):
        return cauchy.pdf(x, 0, 5) * cauchy.pdf([-1.2, 3.4, 2.7, 19], x, 1.5).prod()

    return _only("position", Density(height, -inf, -10, 10, 30, inf))


def unknown_mean_and_precision():
    ys, prior_count = np.array([1.9, 0.7, 2.8, 1.4, 2.2]), 0.25
    count, shape = prior_count + 5, 3 + 5 / 2
    rate = 2 + (5 * ys.var() + prior_count * 5 * ys.mean() ** 2 / count) / 2
    evidence = lgamma(shape) - lgamma(3) + 3 * log(2) - shape * log(rate)
    return {
        "mean": from_scipy(stats.t(2 * shape, ys.sum() / count, sqrt(rate / shape / count))),
        "precision": from_scipy(stats.gamma(shape, 0, 1 / rate)),
        "log_evidence": evidence + log(prior_count / count) / 2 - 5 * log(2 * pi) / 2,
    }
