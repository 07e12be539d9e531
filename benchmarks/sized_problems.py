"""Models that come in sizes, with seeded data and true answers."""

import numpy as np

from benchmarks.problem import Moments, Problem, from_file, grid, log_normal, moments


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


def line(count: int) -> Problem:
    """Given the noise the coefficients are jointly normal, so the truth is one integral."""
    rng = np.random.default_rng(13)
    x = rng.uniform(0, 10, count).round(4)
    y = rng.normal(1.5 + 0.8 * x, 2).round(4)
    design = np.column_stack([np.ones(count), x])
    gram = design.T @ design
    fit = np.linalg.solve(gram, design.T @ y)
    squares = float(np.sum((y - design @ fit) ** 2))
    centre = (squares / count) ** 0.5
    reach = 12 * centre / (2 * count) ** 0.5
    (noise,), weight = grid(120, (max(centre - reach, 0), centre + reach))
    # The least-squares fit is normal about the coefficients, whose prior has an sd of 10.
    sampling = noise[:, None, None] ** 2 * np.linalg.inv(gram)
    precision = np.linalg.inv(sampling + 100 * np.eye(2))
    weight = weight + log_normal(noise, 0, 5) - (count - 2) * np.log(noise) - squares / (2 * noise**2)
    weight += (np.linalg.slogdet(precision)[1] - precision @ fit @ fit) / 2
    means, covariances = 100 * precision @ fit, 100 * precision @ sampling
    truth = {name: moments(weight, means[:, k], covariances[:, k, k]) for k, name in enumerate("ab")}
    return from_file("line", {"x": x, "y": y}, {**truth, "noise": moments(weight, noise)})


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
