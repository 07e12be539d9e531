"""The models that hybitc and the samplers share: seeded data, and answers that depend on neither."""

import numpy as np
from scipy.special import expit, gammaln, log_expit, log_ndtr

from benchmarks.problem import Moments, Problem, from_file, grid, log_normal, moments


def conjugate() -> Problem:
    y = np.random.default_rng(1).normal(3, 2, 20).round(3)
    precision = 1 / 25 + len(y) / 4
    truth = {"mu": Moments(float(y.sum() / 4 / precision), precision**-0.5)}
    return from_file("conjugate", {"n": len(y), "y": y}, truth)


def coin() -> Problem:
    y = np.random.default_rng(2).binomial(1, 0.7, 30)
    total = 5 + len(y)
    mean = float(2 + y.sum()) / total
    truth = {"p": Moments(mean, (mean * (1 - mean) / (total + 1)) ** 0.5)}
    return from_file("coin", {"n": len(y), "y": y}, truth)


def maximum() -> Problem:
    reading = 1.2
    (x,), weight = grid(200, (-8, 10))
    prior = np.logaddexp(log_normal(x, 0, 1) + log_ndtr((x - 0.5) / 2), log_normal(x, 0.5, 2) + log_ndtr(x))
    weight = weight + prior + log_normal(reading, x, 1)
    return from_file("maximum", {"reading": reading}, {"larger": moments(weight, x)})


def mixture() -> Problem:
    rng = np.random.default_rng(4)
    y = rng.normal(np.where(rng.random(40) < 0.35, 2.5, -2.0), 1).round(3)
    (share, low, high), weight = grid(80, (0, 1), (-6, 0), (0, 6))
    weight = weight + np.log(share * (1 - share))
    for point in y:
        at_high, at_low = np.exp(log_normal(point, high, 1)), np.exp(log_normal(point, low, 1))
        weight += np.log(share * at_high + (1 - share) * at_low)
    truth = {"share": moments(weight, share), "low": moments(weight, low), "high": moments(weight, high)}
    return from_file("mixture", {"n": len(y), "y": y}, truth)


def two_modes() -> Problem:
    y = np.random.default_rng(5).normal([4.0] * 7 + [-4.0] * 5, 1).round(3)
    (major, minor), weight = grid(500, (-30, 30), (-30, 30))
    weight = weight + log_normal(major, 0, 6) + log_normal(minor, 0, 6)
    for y_i in y:
        weight += np.logaddexp(
            np.log(0.6) + log_normal(y_i, major, 1), np.log(0.4) + log_normal(y_i, minor, 1)
        )
    truth = {"major": moments(weight, major), "minor": moments(weight, minor)}
    return from_file("two_modes", {"n": len(y), "y": y}, truth)


def genes(count: int = 20) -> Problem:
    y = np.array([10.1, 11.6])
    odds = float(np.exp((log_normal(y, 12, 2) - log_normal(y, 9, 2)).sum()))
    absent = count / (count + 1)
    # A frequency is beta(2, count) if its gene is present, and beta(1, count + 1) if it is absent.
    others_absent = absent ** (count - 1)
    weight = np.array([(1 - absent) * odds, absent * (others_absent + (1 - others_absent) * odds)])
    mean = np.array([2, 1]) / (count + 2)
    affected = 1 - absent**count / float(weight.sum())
    truth = {
        "first": moments(np.log(weight), mean, mean * (1 - mean) / (count + 3)),
        "affected": Moments(affected, (affected * (1 - affected)) ** 0.5),
    }
    return from_file("genes", {"genes": count, "n": len(y), "y": y}, truth)


def skill() -> Problem:
    prior, winner, loser = [0.0, 0.5, -0.3], [0, 1, 0, 2, 0], [1, 2, 2, 1, 1]
    skills, weight = grid(64, (-8, 8), (-8, 8), (-8, 8))
    for axis, mean in zip(skills, prior, strict=True):
        weight += log_normal(axis, mean, 1)
    for won, lost in zip(winner, loser, strict=True):
        weight += log_ndtr((skills[won] - skills[lost]) / np.sqrt(2))
    truth = {name: moments(weight, skills[i]) for i, name in enumerate(("first", "second", "third"))}
    return from_file("skill", {"n": len(winner), "prior": prior, "winner": winner, "loser": loser}, truth)


def change_point() -> Problem:
    y = np.random.default_rng(8).poisson([3.2] * 35 + [1.1] * 45)
    time, before = np.arange(len(y)), np.cumsum(y) - y
    # Given the time of the change, both rates are gamma.
    shape = 1.0 + np.array([before, y.sum() - before])
    rate = 0.5 + np.array([time, len(y) - time])
    weight = (gammaln(shape) - shape * np.log(rate)).sum(axis=0)
    mean, variance = shape / rate, shape / rate**2
    truth = {name: moments(weight, mean[i], variance[i]) for i, name in enumerate(("early", "late"))}
    return from_file("change_point", {"n": len(y), "y": y}, truth)


def logistic() -> Problem:
    rng = np.random.default_rng(9)
    x = rng.normal(0, 1, 30).round(3)
    y = rng.binomial(1, expit(-0.4 + 1.2 * x))
    (intercept, slope), weight = grid(240, (-10, 10), (-10, 14))
    weight = weight + log_normal(intercept, 0, 2.5) + log_normal(slope, 0, 2.5)
    for dose, outcome in zip(x, y, strict=True):
        weight += log_expit((2 * outcome - 1) * (intercept + slope * dose))
    truth = {"intercept": moments(weight, intercept), "slope": moments(weight, slope)}
    return from_file("logistic", {"n": len(y), "x": x, "y": y}, truth)


def hierarchy() -> Problem:
    rng = np.random.default_rng(10)
    se = rng.uniform(1.5, 4, 8).round(1)
    y = rng.normal(rng.normal(2, 3, len(se)), se).round(2)
    (mu, tau), weight = grid(240, (-25, 25), (0, 10))
    weight = weight + log_normal(mu, 0, 5)
    for estimate, error in zip(y, se, strict=True):
        weight += log_normal(estimate, mu, np.hypot(tau, error))
    truth = {"mu": moments(weight, mu), "tau": moments(weight, tau)}
    return from_file("hierarchy", {"n": len(y), "y": y, "se": se}, truth)


SHARED = (conjugate, coin, maximum, mixture, two_modes, genes, skill, change_point, logistic, hierarchy)
