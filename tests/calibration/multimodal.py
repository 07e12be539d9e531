"""Families with several modes, or one that is easily missed. The references scan the whole prior."""

from math import log, pi, sqrt

import numpy as np
from scipy import special
from scipy.stats import norm

from tests.calibration.problems import Problem, log_uniform, mixture, model


def scanned(log_height, lo, hi, step):
    """The truth and the log mass, by Gauss panels of about `step`, each cut into 16 where it may matter."""
    nodes, weights = np.polynomial.legendre.leggauss(4)

    def panels(starts, width):
        x = (starts[:, None] + width * (nodes + 1) / 2).ravel()
        logs = np.concatenate([log_height(part) for part in np.array_split(x, len(x) // 4096 + 1)])
        return x, logs + np.resize(np.log(weights * width / 2), len(x))

    edges, width = np.linspace(lo, hi, int((hi - lo) / step) + 2, retstep=True)
    tops = panels(edges[:-1], width)[1].reshape(-1, 4).max(axis=1)
    starts = edges[:-1][tops > tops.max() - 50, None] + width * np.arange(16) / 16
    x, logs = panels(starts.ravel(), width / 16)
    truth, _, log_total = mixture(logs, x, 0)
    return truth, log_total


def sine_problem(random, t, top):
    noise = log_uniform(random, 0.05, 0.8)
    y = np.sin(2 * pi * random.uniform(0.02, 1) * top * t) + random.normal(0, noise, len(t))
    body = """
        f ~ uniform(0, top)
        for time, reading in zip(t, y) { reading ~ normal(sin(2 * pi * f * time), noise) }
        return f"""

    def log_height(f):
        misfit = np.square(np.sin(2 * pi * f[:, None] * t) - y).sum(axis=1)
        return -misfit / (2 * noise**2) - len(t) * log(noise * sqrt(2 * pi)) - log(top)

    narrowest = noise / (2 * pi * np.linalg.norm(t))
    truth, evidence = scanned(log_height, 0, top, 6 * narrowest)
    return Problem(model(body, t=t, y=y, top=top, noise=noise), {"f": truth}, evidence)


def period_search(random):
    """Up to 600 cycles between irregular readings, from a clear signal to one that is lost in the noise."""
    baseline = log_uniform(random, 1, 1000)
    t = np.sort(random.uniform(0, baseline, random.integers(6, 40)))
    return sine_problem(random, t, log_uniform(random, 10, 600) / baseline)


def aliasing(random):
    """Nearly regular readings, under a prior that spans several Nyquist zones."""
    count = random.integers(8, 40)
    t = np.arange(1, count + 1) + random.normal(0, log_uniform(random, 1e-4, 3e-2), count)
    return sine_problem(random, t, random.uniform(1.5, 8))


def orbit(random):
    """A period with two amplitudes, which the reference integrates in closed form."""
    t = np.sort(random.uniform(0, log_uniform(random, 20, 200), random.integers(15, 35)))
    noise = random.uniform(1, 3)
    phases = 2 * pi * t / log_uniform(random, 2.2, 25) + random.uniform(0, 2 * pi)
    v = noise * (random.uniform(3, 6) * np.sin(phases) + random.normal(0, 1, len(t)))
    body = """
        period = exp(uniform(log(2), log(30)))
        a ~ normal(0, 20); b ~ normal(0, 20)
        for time, speed in zip(t, v) {
          speed ~ normal(a * sin(2 * pi * time / period) + b * cos(2 * pi * time / period), noise)
        }
        return period"""

    def log_height(period):
        angles = 2 * pi * t / period[:, None]
        design = np.stack([np.sin(angles), np.cos(angles)], axis=1) / noise
        precision, pull = design @ design.swapaxes(1, 2) + np.eye(2) / 400, design @ v / noise
        gain = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=1)
        rest = norm.logpdf(v, 0, noise).sum() - np.log(period * log(15))
        return (gain - np.linalg.slogdet(400 * precision)[1]) / 2 + rest

    truth, evidence = scanned(log_height, 2, 30, 6 * 4 / (2 * pi * 6 * np.linalg.norm(t)))
    return Problem(model(body, t=t, v=v, noise=noise), {"period": truth}, evidence)


def narrow_line(random):
    """A few events within a 1e-2 to 1e-5 part of the range, on a flat background."""
    width, bright, background = log_uniform(random, 1e-2, 10), random.integers(2, 9), random.integers(10, 60)
    line = random.normal(random.uniform(100, 900), width, bright)
    events = np.sort(np.append(random.uniform(0, 1000, background), line))
    height = bright / (width * sqrt(2 * pi)) / (background / 1000)
    body = """
        centre ~ uniform(0, 1000)
        for e in events { factor(log(1 + height * exp(-0.5 * ((e - centre) / width)^2))) }
        return centre"""

    def log_height(x):
        return np.log1p(height * np.exp(-0.5 * ((events - x[:, None]) / width) ** 2)).sum(axis=1) - log(1000)

    truth, evidence = scanned(log_height, 0, 1000, 4 * width)
    return Problem(model(body, events=events, height=height, width=width), {"centre": truth}, evidence)


def label_switching(random):
    """Two components far apart, whose labellings differ in mass only through their priors and shares."""
    sizes, gap, share = random.integers(12, 80, 2), log_uniform(random, 10, 300), random.uniform(0.47, 0.53)
    places, width = random.normal(0, gap) + np.array([0, gap]), gap * log_uniform(random, 1, 30)
    y = random.permutation(np.repeat(places, sizes) + random.normal(0, 1, sizes.sum()))
    body = """
        a ~ normal(0, width); b ~ normal(gap, width)
        for v in y { v ~ normal(if flip(share) then a else b, 1) }
        return a"""
    x = (places[:, None] + np.linspace(-2.4, 2.4, 65)).ravel()  # the midpoint rule at under a sd
    first, second = (np.log(p) + norm.logpdf(y, x[:, None]) for p in (share, 1 - share))
    logs = (
        np.logaddexp(first[:, None], second).sum(axis=2) + norm.logpdf(x, gap, width) + 2 * log(x[1] - x[0])
    )
    truth, _, evidence = mixture(special.logsumexp(logs, axis=1) + norm.logpdf(x, 0, width), x, 0)
    return Problem(model(body, y=y, gap=gap, width=width, share=share), {"a": truth}, evidence)


def distant_mode(random):
    """A second mode of 1e-4 to 1e4 times the mass, up to 300 prior sds out, with no slope towards it."""
    far, sd = random.choice([-1, 1]) * log_uniform(random, 8, 300), log_uniform(random, 1e-4, 0.1)
    log_mass = random.uniform(-9, 9)
    lift = log_mass - log(sd * sqrt(2 * pi)) - norm.logpdf(far, 0, sqrt(1 + sd**2))
    body = """
        x ~ normal(0, 1)
        factor(log(1 + exp(lift - 0.5 * ((x - far) / sd)^2)))
        return x"""
    truth, _, evidence = mixture([0, log_mass], [0, far / (1 + sd**2)], np.array([1, sd**2 / (1 + sd**2)]))
    return Problem(model(body, far=far, sd=sd, lift=lift), {"x": truth}, evidence)


FAMILIES = (period_search, aliasing, orbit, narrow_line, label_switching, distant_mode)
