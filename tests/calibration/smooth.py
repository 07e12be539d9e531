"""Families of models with smooth posteriors. Each takes a NumPy generator, and gives a `Problem`."""

from math import exp, expm1, lgamma, log, pi, sqrt

import numpy as np
from scipy import special, stats
from scipy.stats import norm

from tests.calibration.problems import (
    Problem,
    Truth,
    frame,
    log_uniform,
    mixture,
    model,
    placed,
    quadrature,
    size,
    unit,
)
from tests.textbook.answers.laws import Gaussian


def normal_mean(random):
    """From a vague prior to one that the data contradict."""
    (origin, noise), n, width = frame(random), size(random, 2000), log_uniform(random, 0.1, 1e5)
    z = random.normal(random.normal() * min(width, 1e3) * random.choice([1, 10]), 1, n)
    body = """
        mu ~ normal(origin, width)
        for y in ys { y ~ normal(mu, noise) }
        return mu"""
    joint = Gaussian([0], [[width**2]], np.ones((n, 1)), 1, z)
    truth = placed(Truth(joint.mean[0], joint.along(1).std()), origin, noise)
    text = model(body, origin=origin, width=width * noise, noise=noise, ys=origin + noise * z)
    return Problem(text, {"mu": truth}, joint.log_evidence - n * log(noise))


def beta_binomial(random):
    """The density may be infinite at either end."""
    a, b, n = log_uniform(random, 0.3, 30), log_uniform(random, 0.3, 30), size(random, 100_000)
    k = random.binomial(n, random.beta(a, b))
    text = model("p ~ beta(a, b)\nk ~ binomial(n, p)\nreturn p", a=a, b=b, n=n, k=k)
    posterior = stats.beta(a + k, b + n - k)
    return Problem(text, {"p": Truth(posterior.mean(), posterior.std())}, stats.betabinom.logpmf(k, n, a, b))


def poisson_rate(random):
    shape, exposure, n = log_uniform(random, 0.5, 20), unit(random), size(random, 1000)
    prior_rate = exposure * log_uniform(random, 1e-3, 10)
    counts = random.poisson(random.gamma(shape, exposure / prior_rate), n)
    body = """
        rate ~ gamma(shape, prior_rate)
        for count in counts { count ~ poisson(rate * exposure) }
        return rate"""
    a, b = shape + counts.sum(), prior_rate + n * exposure
    evidence = lgamma(a) - lgamma(shape) + shape * log(prior_rate / b) + counts.sum() * log(exposure / b)
    text = model(body, shape=shape, prior_rate=prior_rate, exposure=exposure, counts=counts)
    return Problem(text, {"rate": Truth(a / b, sqrt(a) / b)}, evidence - special.gammaln(counts + 1).sum())


def normal_precision(random):
    scale, shape, n = unit(random), log_uniform(random, 1, 10), size(random, 1000)
    ys = random.normal(0, scale * log_uniform(random, 0.1, 10), n)
    body = """
        precision ~ gamma(shape, rate)
        for y in ys { y ~ normal(0, 1 / sqrt(precision)) }
        return precision"""
    a, b = shape + n / 2, scale**2 + ys @ ys / 2
    evidence = lgamma(a) - lgamma(shape) + 2 * shape * log(scale) - a * log(b) - n * log(2 * pi) / 2
    return Problem(
        model(body, shape=shape, rate=scale**2, ys=ys), {"precision": Truth(a / b, sqrt(a) / b)}, evidence
    )


def two_modes(random):
    """The modes are from 1 to 1,000 sd apart."""
    (origin, noise), gap, share = frame(random), log_uniform(random, 1, 1000), random.uniform(0.05, 0.95)
    width = gap * log_uniform(random, 0.5, 10)
    body = """
        x ~ normal(origin, width)
        y ~ normal(if flip(share) then x else x + gap, noise)
        return x"""
    z = random.uniform(0, gap)
    centres, shrink = np.array([z, z - gap]), width**2 / (1 + width**2)
    logs = np.log([share, 1 - share]) + norm.logpdf(centres, 0, sqrt(1 + width**2))
    truth, _, evidence = mixture(logs, shrink * centres, shrink)
    inputs = {"width": width * noise, "gap": gap * noise, "y": origin + z * noise}
    text = model(body, origin=origin, noise=noise, share=share, **inputs)
    return Problem(text, {"x": placed(truth, origin, noise)}, evidence - log(noise))


def observed_sum(random):
    (origin, scale), ratio = frame(random), log_uniform(random, 0.01, 100)
    spread = sqrt(1 + ratio**2)
    z = random.uniform(-5, 5) * spread
    body = """
        x ~ normal(origin, a)
        y ~ normal(0, b)
        observe(x + y, total)
        return x, y"""
    truths = {
        "x": placed(Truth(z / spread**2, ratio / spread), origin, scale),
        "y": Truth(scale * z * ratio**2 / spread**2, scale * ratio / spread, abs(origin)),
    }
    text = model(body, origin=origin, a=scale, b=scale * ratio, total=origin + scale * z)
    return Problem(text, truths, norm.logpdf(z, 0, spread) - log(scale))


def product(random):
    mu, sigma, lo = log(unit(random)), log_uniform(random, 0.01, 1), random.uniform(-1, 3)
    hi = lo + log_uniform(random, 0.01, 10)
    middle, growth = (lo + hi) / 2, exp(mu + sigma**2 / 2)
    sd = growth * sqrt(expm1(sigma**2) * middle**2 + exp(sigma**2) * (hi - lo) ** 2 / 12)
    text = model("return x = lognormal(mu, sigma) * uniform(lo, hi)", mu=mu, sigma=sigma, lo=lo, hi=hi)
    return Problem(text, {"x": Truth(growth * middle, sd)})


def regression(random):
    """The predictor is up to 10 of its sd from 0, which correlates the two parameters."""
    noise, step, n = unit(random), log_uniform(random, 1e-3, 1e3), 1 + size(random, 200)
    xs = random.normal(random.uniform(-10, 10), 1, n)
    zs = random.normal(random.normal(0, 5) + random.normal(0, 2) * xs, 1)
    body = """
        a ~ normal(0, 20 * noise)
        b ~ normal(0, 5 * noise / step)
        for x, y in zip(xs, ys) { y ~ normal(a + b * x, noise) }
        return a, b"""
    joint = Gaussian([0, 0], np.diag([400, 25]), np.c_[np.ones(n), xs], 1, zs)
    (a, b), (a_sd, b_sd) = joint.mean, np.sqrt(np.diag(joint.covariance))
    reach = abs(zs).max()
    truths = {
        "a": Truth(a * noise, a_sd * noise, reach * noise),
        "b": Truth(b * noise / step, b_sd * noise / step, reach * noise / step),
    }
    text = model(body, noise=noise, step=step, xs=xs * step, ys=zs * noise)
    return Problem(text, truths, joint.log_evidence - n * log(noise))


def hierarchy(random):
    (origin, noise), between, n = frame(random), log_uniform(random, 0.1, 10), 1 + size(random, 12)
    spread = sqrt(1 + between**2)
    zs = random.normal(random.normal(0, 10), spread, n)
    body = """
        mu ~ normal(origin, 10 * noise)
        groups = [normal(mu, between) for y in ys]
        for group, y in zip(groups, ys) { y ~ normal(group, noise) }
        return mu, first = groups[0]"""
    joint, pull = Gaussian([0], [[100]], np.ones((n, 1)), spread, zs), 1 / spread**2
    mu = Truth(joint.mean[0], joint.along(1).std())
    first = Truth(pull * mu.mean + (1 - pull) * zs[0], sqrt(1 - pull + (pull * mu.sd) ** 2))
    text = model(body, origin=origin, noise=noise, between=between * noise, ys=origin + noise * zs)
    truths = {"mu": placed(mu, origin, noise), "first": placed(first, origin, noise)}
    return Problem(text, truths, joint.log_evidence - n * log(noise))


def robust_location(random):
    """Student errors may leave a mode at each outlier."""
    (origin, noise), df = frame(random), random.choice([1, 2, 4])
    zs = np.clip(random.standard_t(1, size(random, 40)) * 2, -60, 60)
    body = """
        mu ~ normal(origin, 10 * noise)
        for y in ys { y ~ student_t(df, mu, noise) }
        return mu"""

    def log_height(mu):
        return norm.logpdf(mu, 0, 10) + stats.t.logpdf(zs[:, None], df, mu).sum(axis=0)

    truth, evidence = quadrature(log_height, np.linspace(-130, 130, 521))
    text = model(body, origin=origin, noise=noise, df=df, ys=origin + noise * zs)
    return Problem(text, {"mu": placed(truth, origin, noise)}, evidence - len(zs) * log(noise))


FAMILIES = (
    normal_mean,
    beta_binomial,
    poisson_rate,
    normal_precision,
    two_modes,
    observed_sum,
    product,
    regression,
    hierarchy,
    robust_location,
)
