"""Ordinary models under vague priors, whose first cells are far too coarse."""

import math

import numpy as np
import pytest
from scipy import special

from tests.oracle.solving import solve


def test_rounded_readings_are_intervals():
    readings = [72, 73, 71, 75, 72, 70, 74, 73]
    m, s = np.linspace(40, 105, 2601)[:, None], np.geomspace(0.1, 400, 801)
    masses = np.exp(-((m / 1000) ** 2) / 2 - s / 10) * s**0.1
    for y in readings:
        masses = masses * (special.ndtr((y + 0.5 - m) / s) - special.ndtr((y - 0.5 - m) / s))
    text = f"""m ~ normal(0, 1000); s ~ gamma(0.1, 0.1)
    for y in {readings} {{ observe(round(normal(m, s)), y) }}
    return s"""
    answer = solve(text)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx((masses * s).sum() / masses.sum(), abs=1e-4)


def test_a_ratio_whose_pole_lies_far_out_settles():
    readings = [round(50 + 14 * math.sin(3 * k), 1) for k in range(30)]
    text = f"""m ~ normal(0, 1000); t ~ gamma(0.001, 0.001)
    for y in {readings} {{ y ~ normal(m, 1 / sqrt(t)) }}
    return 1 / m"""
    answer = solve(text)
    assert answer.converged
    assert answer.queries[0].quantiles[2] == pytest.approx(1 / np.mean(readings), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_tail_of_a_curved_ridge_is_kept(seed):
    """A power-law process. Given its shape, the rate has a gamma posterior."""
    times = (1000 * np.random.default_rng(seed).random(80) ** 1.5 + 0.01).round(3)
    b = np.linspace(0.1, 1.6, 3001)
    shape, rate = 80.001, 0.001 + 1000**b
    masses = special.softmax(79.001 * np.log(b) + b * (np.log(times).sum() - 0.001) - shape * np.log(rate))
    mean, square = masses @ (shape / rate), masses @ (shape * (shape + 1) / rate**2)
    text = f"""l ~ gamma(0.001, 0.001); b ~ gamma(0.001, 0.001)
    for t in {times.tolist()} {{ factor(log(l * b * t^(b - 1)) - l * 1000^b / 80) }}
    return l"""
    query = solve(text).queries[0]
    assert abs(query.mean - mean) <= 3 * query.error
    assert math.sqrt(query.variance) == pytest.approx(math.sqrt(square - mean**2), rel=1e-4)


def test_a_mode_that_forward_sampling_misses():
    """Under 1e-5 of the prior holds four fifths of the posterior."""
    xs, ys = [2, 2, 2, 0], [0.3, -1.2, 0.3, -1.2]
    t = (np.arange(400_000) + 0.5) * 2e-5
    misfit = sum(abs(y - 2 * np.sin(t) - x) for x, y in zip(xs, ys, strict=True))
    masses = 2 * t * np.exp(-t * t - 2 * misfit) * 2e-5
    answer = solve(
        f"t ~ weibull(2, 1); for x, y in zip({xs}, {ys}) {{ y ~ laplace(2 * sin(t) + x, 0.5) }}; return t"
    )
    assert answer.log_evidence == pytest.approx(math.log(masses.sum()), abs=1e-4)
    assert answer.queries[0].mean == pytest.approx(t @ masses / masses.sum(), abs=1e-4)


def test_a_range_that_is_trimmed_to_a_cliff_does_not_cycle():
    cut = 0.006803299121795903
    answer = solve(
        f"x ~ uniform(0, 0.2410139737628544); observe(x + uniform(0, 0.925261401448408) < {cut}); return x"
    )
    assert answer.converged and len(answer.rounds) < 12
    assert answer.queries[0].mean == pytest.approx(cut / 3, rel=1e-5)
