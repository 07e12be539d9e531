"""Models with kinks, jumps or point masses. Each takes a NumPy generator, and gives a `Problem`."""

from math import exp, expm1, lgamma, log, sqrt

import numpy as np
from scipy import stats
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


def normal_tail(random):
    (origin, scale), z = frame(random), random.uniform(-2, 9)
    text = model(
        "x ~ normal(origin, sd)\nobserve(x > cut)\nreturn x", origin=origin, sd=scale, cut=origin + z * scale
    )
    hazard = norm.pdf(z) / norm.sf(z)
    truth = Truth(hazard, sqrt(1 + z * hazard - hazard**2))
    return Problem(text, {"x": placed(truth, origin, scale)}, norm.logsf(z))


def larger_of_two(random):
    """By Clark's formulas for the moments of the larger of two normals."""
    (origin, scale), ratio = frame(random), log_uniform(random, 0.02, 50)
    spread, z = sqrt(1 + ratio**2), random.uniform(-2.5, 2.5)
    lead = z * spread
    mean = lead * norm.cdf(z) + spread * norm.pdf(z)
    square = (lead**2 + ratio**2) * norm.cdf(z) + norm.sf(z) + lead * spread * norm.pdf(z)
    body = "return larger = max(normal(m, s), normal(n, t))"
    text = model(body, m=origin, s=scale, n=origin + lead * scale, t=ratio * scale)
    return Problem(text, {"larger": placed(Truth(mean, sqrt(square - mean**2)), origin, scale)})


def exceedance(random):
    """Probabilities from one half down to 1e-12."""
    (origin, scale), ratio, z = frame(random), log_uniform(random, 0.1, 10), random.uniform(0, 7)
    body = "return fails = normal(load, s) > normal(strength, t)"
    text = model(
        body, load=origin, s=scale, strength=origin + z * scale * sqrt(1 + ratio**2), t=ratio * scale
    )
    return Problem(text, {"fails": Truth(norm.sf(z), None, norm.sf(z) * abs(origin) / scale)})


def race(random):
    a = unit(random)
    b = a * log_uniform(random, 1e-3, 1e3)
    body = """
        x ~ exponential(a)
        y ~ exponential(b)
        return first = min(x, y), x_wins = x < y"""
    return Problem(
        model(body, a=a, b=b), {"first": Truth(1 / (a + b), 1 / (a + b)), "x_wins": Truth(a / (a + b))}
    )


def censored_lives(random):
    scale, shape, n = unit(random), log_uniform(random, 0.7, 5), size(random, 500)
    end = scale * log_uniform(random, 0.1, 3)
    lives = np.minimum(random.exponential(scale, n), end)
    body = """
        rate ~ gamma(shape, scale)
        for life in lives { life ~ min(exponential(rate), end) }
        return rate"""
    a, b = shape + np.sum(lives < end), scale + lives.sum()
    evidence = lgamma(a) - lgamma(shape) + shape * log(scale) - a * log(b)
    text = model(body, shape=shape, scale=scale, end=end, lives=lives)
    return Problem(text, {"rate": Truth(a / b, sqrt(a) / b)}, evidence)


def uniform_bound(random):
    """The posterior jumps at the largest value, and falls as a power."""
    scale, n, reach = unit(random), size(random, 300), log_uniform(random, 1.1, 1000)
    xs = random.uniform(0, scale, n)
    body = """
        theta ~ uniform(0, most)
        for x in xs { x ~ uniform(0, theta) }
        return theta"""
    truth, evidence = quadrature(lambda t: -n * np.log(t) - log(reach), np.geomspace(1, reach, 400))
    text = model(body, most=reach * xs.max(), xs=xs)
    return Problem(text, {"theta": placed(truth, 0, xs.max())}, evidence - n * log(xs.max()))


def laplace_location(random):
    """The posterior has a kink at each value."""
    (origin, noise), n = frame(random), size(random, 200)
    zs = random.laplace(random.normal(0, 3), 1, n)
    body = """
        mu ~ normal(origin, 5 * noise)
        for y in ys { y ~ laplace(mu, noise) }
        return mu"""

    def log_height(mu):
        return norm.logpdf(mu, 0, 5) + stats.laplace.logpdf(zs[:, None], mu).sum(axis=0)

    truth, evidence = quadrature(log_height, [*zs, *np.linspace(-50, 50, 201)])
    text = model(body, origin=origin, noise=noise, ys=origin + noise * zs)
    return Problem(text, {"mu": placed(truth, origin, noise)}, evidence - n * log(noise))


def spike_and_slab(random):
    noise, share, n = unit(random), random.uniform(0.05, 0.95), size(random, 300)
    width = log_uniform(random, 0.3, 100)
    zs = random.normal(random.uniform(-3, 3) / sqrt(n), 1, n)
    body = """
        effect = if flip(share) then normal(0, width) else 0
        for y in ys { y ~ normal(effect, noise) }
        return effect, absent = effect == 0"""
    slab = Gaussian([0], [[width**2]], np.ones((n, 1)), 1, zs)
    logs = [log(1 - share) + norm.logpdf(zs).sum(), log(share) + slab.log_evidence]
    truth, weights, evidence = mixture(logs, [0, slab.mean[0]], [0, slab.covariance[0, 0]])
    text = model(body, share=share, width=width * noise, noise=noise, ys=zs * noise)
    truths = {"effect": placed(truth, 0, noise), "absent": Truth(weights[0], None, 1)}
    return Problem(text, truths, evidence - n * log(noise))


def interval_reading(random):
    """A noisy reading is only known to lie in an interval."""
    (origin, scale), noise = frame(random), log_uniform(random, 0.03, 3)
    lo = random.uniform(-2, 2)
    hi = lo + log_uniform(random, 0.01, 3)
    body = """
        x ~ normal(origin, scale)
        observe(lo < normal(x, noise) < hi)
        return x"""
    spread = sqrt(1 + noise**2)
    reading, evidence = quadrature(lambda y: norm.logpdf(y, 0, spread), [lo, hi])
    truth = Truth(reading.mean / spread**2, sqrt(noise**2 / spread**2 + reading.sd**2 / spread**4))
    text = model(
        body, origin=origin, scale=scale, noise=noise * scale, lo=origin + lo * scale, hi=origin + hi * scale
    )
    return Problem(text, {"x": placed(truth, origin, scale)}, evidence)


def stop_loss(random):
    """A point mass at 0, and beyond it the same exponential again."""
    scale, z = unit(random), log_uniform(random, 0.01, 10)
    text = model("return paid = max(0, exponential(1 / scale) - excess)", scale=scale, excess=z * scale)
    return Problem(text, {"paid": Truth(scale * exp(-z), scale * sqrt(exp(-z) * (1 - expm1(-z))))})


def distance(random):
    """The distance of a uniform point from a fixed one inside its range."""
    (origin, scale), at = frame(random), random.uniform(0, 1)
    mean, square = (at**2 + (1 - at) ** 2) / 2, (at**3 + (1 - at) ** 3) / 3
    text = model("return d = abs(uniform(lo, hi) - at)", lo=origin, hi=origin + scale, at=origin + at * scale)
    return Problem(text, {"d": Truth(scale * mean, scale * sqrt(square - mean**2), abs(origin))})


def corner(random):
    """A line cuts a triangle off a rectangle."""
    a, b = unit(random), log_uniform(random, 0.02, 50)
    cut = min(1, b) * log_uniform(random, 0.01, 1)
    body = """
        x ~ uniform(0, a)
        observe(x + uniform(0, b) < cut)
        return x"""
    text = model(body, a=a, b=a * b, cut=a * cut)
    return Problem(text, {"x": Truth(a * cut / 3, a * cut / sqrt(18))}, log(cut**2 / 2 / b))


FAMILIES = (
    normal_tail,
    larger_of_two,
    exceedance,
    race,
    censored_lives,
    uniform_bound,
    laplace_location,
    spike_and_slab,
    interval_reading,
    stop_loss,
    distance,
    corner,
)
