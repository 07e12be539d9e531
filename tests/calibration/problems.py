"""A calibration problem, and the means to draw its parameters and work out its answer."""

import math
from typing import NamedTuple

import numpy as np

from tests.textbook.answers.laws import legendre


class Truth(NamedTuple):
    """The posterior of one query. A Boolean has no `sd`."""

    mean: float
    sd: float | None = None
    magnitude: float = 0  # of the numbers whose rounding reaches the mean, if they are larger than it


class Problem(NamedTuple):
    text: str
    truths: dict
    log_evidence: float | None = None


def model(body, **inputs):
    """The text of a model that needs no files: its inputs are defaults."""
    lines = [f"data {name} = {np.asarray(value).tolist()!r}" for name, value in inputs.items()]
    return "\n".join([*lines, *(line.strip() for line in body.strip().splitlines()), ""])


def log_uniform(random, lo, hi):
    return math.exp(random.uniform(math.log(lo), math.log(hi)))


def size(random, most):
    return int(log_uniform(random, 1, most + 1))


def unit(random):
    return log_uniform(random, 1e-6, 1e6)


def frame(random):
    """An origin and a unit. The origin is 0, or up to a million units from it."""
    scale = unit(random)
    return random.choice([-1, 0, 1]) * scale * log_uniform(random, 0.1, 1e6), scale


def mixture(log_weights, means, variances):
    """The truth of a mixture, the weights of its parts, and the log of their total."""
    peak = np.max(log_weights)
    weights = np.exp(np.array(log_weights) - peak)
    total = weights.sum()
    weights /= total
    mean = weights @ means
    sd = math.sqrt(weights @ ((np.array(means) - mean) ** 2 + variances))
    return Truth(mean, sd), weights, peak + math.log(total)


def quadrature(log_height, edges):
    """The truth and the log integral of a density that is smooth, and mild, between consecutive edges."""
    nodes, weights = legendre(np.unique(edges), 30)
    truth, _, log_total = mixture(log_height(nodes) + np.log(weights), nodes, 0)
    return truth, log_total


def placed(truth, origin, scale):
    """The truth of `origin + scale * x`."""
    return Truth(origin + scale * truth.mean, scale * truth.sd, abs(origin))
