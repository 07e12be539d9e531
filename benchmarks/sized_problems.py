"""Models that come in sizes, with seeded data and true answers."""

from typing import Literal

import numpy as np
from scipy.special import expit, log_expit

from benchmarks.problem import Array, Moments, Problem, from_file, grid, log_normal, moments

PRIOR_SD = 1.5  # of a regression's coefficients
REGRESSION_ROWS = 36
HERMITE_POINTS = {2: 60, 3: 40, 4: 24, 5: 14, 6: 10}  # on each axis, by the number of axes


def rows(count: int) -> Problem:
    y = np.random.default_rng(11).normal(1.7, 2.3, count).round(5)
    mean, sd = float(y.mean()), float(y.std())
    reach = 12 * sd / count**0.5
    (mu, sigma), weight = grid(120, (mean - reach, mean + reach), (max(sd - reach, 0), sd + reach))
    weight = weight + log_normal(mu, 0, 10) + log_normal(np.log(sigma), 0, 1) - np.log(sigma)
    weight -= count * (np.log(sigma) + (sd**2 + (mu - mean) ** 2) / (2 * sigma**2))
    return from_file("rows", {"y": y}, {"mu": moments(weight, mu), "sigma": moments(weight, sigma)})


def steps(count: int) -> Problem:
    rng = np.random.default_rng(12)
    y = rng.normal(2 * (np.cumsum(rng.random(count) < 0.1) % 2), 1).round(4)
    (rate,), weight = grid(1000, (0, 1))
    weight = weight + 3 * np.log1p(-rate)
    faulty = np.full_like(rate, 0.5)
    for odds in np.exp(2 * y - 2):  # the forward algorithm, at every rate
        faulty = faulty * (1 - rate) + (1 - faulty) * rate
        evidence = faulty * odds + 1 - faulty
        faulty *= odds / evidence
        weight += np.log(evidence)
    truth = {"rate": moments(weight, rate), "faulty": moments(weight, faulty, faulty * (1 - faulty))}
    return from_file("steps", {"y": y}, truth)


def regression(kind: Literal["linear", "logistic"], width: int) -> Problem:
    """A regression with `width` coefficients, the intercept among them."""
    rng = np.random.default_rng(13)
    predictors = rng.normal(0, 1, (5, REGRESSION_ROWS)).round(3)[: width - 1]
    design = np.column_stack([np.ones(REGRESSION_ROWS), *predictors])
    signal = design @ np.array([0.3, 0.9, -0.7, 0.5, -0.4, 0.2])[:width]
    predictor = " + ".join(["b[0]", *(f"b[{k}] * x[i][{k - 1}]" for k in range(1, width))])
    if kind == "linear":
        y = rng.normal(signal, 1).round(3)
        likelihood, truth = f"y[i] ~ normal({predictor}, 1)", linear_answer(design, y)
    else:
        y = rng.binomial(1, expit(signal))
        likelihood, truth = f"observe(flip(sigmoid({predictor})), y[i] == 1)", logistic_answer(design, y)
    source = (
        f"data x\ndata y\nb = [normal(0, {PRIOR_SD}) for k in range({width})]\n"
        f"for i in range(len(y)) {{ {likelihood} }}\nreturn b\n"
    )
    data = {"x": predictors.T.tolist(), "y": y.tolist()}
    return Problem(f"{kind} {width}", source, data, {f"b[{k}]": each for k, each in enumerate(truth)})


def linear_answer(design: Array, y: Array) -> list[Moments]:
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]) / PRIOR_SD**2)
    means = covariance @ design.T @ y
    return [Moments(float(mean), float(covariance[k, k] ** 0.5)) for k, mean in enumerate(means)]


def logistic_answer(design: Array, y: Array) -> list[Moments]:
    """Gauss-Hermite quadrature, about the mode and along the axes of the curvature there."""
    width = design.shape[1]
    mode = np.zeros(width)
    for _ in range(30):  # Newton's method
        p = expit(design @ mode)
        covariance = np.linalg.inv(design.T * (p * (1 - p)) @ design + np.eye(width) / PRIOR_SD**2)
        mode += covariance @ (design.T @ (y - p) - mode / PRIOR_SD**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(HERMITE_POINTS[width])
    index = np.indices([len(nodes)] * width).reshape(width, -1)
    b = mode[:, None] + np.linalg.cholesky(covariance) @ nodes[index]
    weight = (np.log(weights) + nodes**2 / 2)[index].sum(axis=0) + log_normal(b, 0, PRIOR_SD).sum(axis=0)
    for row, outcome in zip(design, y, strict=True):
        weight += log_expit((2 * outcome - 1) * (row @ b))
    return [moments(weight, coefficient) for coefficient in b]


def general_gamma(alpha: int, beta: int) -> Problem:
    (x,), weight = grid(60, (0, 1))
    draw = f"general_gamma({alpha}, {beta}, 0, 1)"
    truth = {"x": moments(weight + alpha * np.log(x) + beta * x, x)}
    return Problem(draw, f"x ~ {draw}\nreturn x\n", {}, truth)


def laplace() -> Problem:
    (distance,), weight = grid(60, (0, 1))
    # Two stretches on the left of the kink and six on its right, each a unit long.
    x = np.arange(-2, 6)[:, None] + distance
    draw = "laplace(0, 1, lo=-2, hi=6)"
    return Problem(draw, f"x ~ {draw}\nreturn x\n", {}, {"x": moments(weight - abs(x), x)})


def pieced_normal(piece: str) -> Problem:
    """A conjugate pair. The ends of the prior's range are so far out that the closed form holds."""
    source = f'x ~ normal(0, 1, lo=-8, hi=8, piece="{piece}")\nobserve(normal(x, 1), 2.6)\nreturn x\n'
    return Problem(f"{piece} pieces", source, {}, {"x": Moments(1.3, 0.5**0.5)})


def two_lines() -> Problem:
    return Problem("two lines", "heads ~ flip(0.3)\nreturn heads\n", {}, {"heads": Moments(0.3, 0.21**0.5)})
