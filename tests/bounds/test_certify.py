"""Bounds hold the closed-form answer, and whatever has no bound says why."""

import math

import numpy as np
import pytest
from scipy import special

from hybitc.inference.bounds.means import Cells, greatest_mean
from tests.bounds import soundness
from tests.oracle.solving import solve

OPEN = (-math.inf, math.inf)


def certified(text, tol=1e-2, **settings):
    return solve(text, certify=True, tol=tol, **settings)


def assert_inside(bounds, truth):
    lo, hi = bounds
    assert lo - 2 * math.ulp(truth) <= truth <= hi + 2 * math.ulp(truth) and hi - lo < math.inf


def log_normal(x, variance):
    return -(x * x / variance + math.log(math.tau * variance)) / 2


@pytest.mark.parametrize(
    ("text", "mean", "log_evidence"),
    [
        ("x ~ normal(0, 1); observe(normal(x, 1), 60); return x", 30, log_normal(60, 2)),
        ("p ~ beta(0.5, 0.5); observe(binomial(3, p), 0); return p", 1 / 8, math.log(5 / 16)),
        ("n ~ poisson(30); observe(binomial(n, 0.2), 7); return n", 31, math.log(6**7 / 5040) - 6),
        ("return normal(0, 1) + normal(0, 1) > 12", special.ndtr(-12 / math.sqrt(2)), 0),
        ("return max(normal(0, 1), normal(0, 1))", 1 / math.sqrt(math.pi), 0),
        ("return exp(normal(2, 0.5)) + student_t(3, 1, 2)", math.exp(2.125) + 1, 0),
        (
            "x ~ uniform(-1, 1); y ~ uniform(-1, 1); observe(x^2 + y^2 < 1); return x^2",
            1 / 4,
            math.log(math.pi / 4),
        ),
        ("s ~ uniform(1, 2); x ~ normal(0, s); return x^2", 7 / 3, 0),
        ("r ~ uniform(1, 2); return exponential(r) + laplace(r, 1)", math.log(2) + 1.5, 0),
        ("r ~ gamma(3, 1); return exponential(r) < 1", 7 / 8, 0),
        ("p ~ uniform(0, 1); observe(flip(p) or flip(p)); return flip(p)", 5 / 8, math.log(2 / 3)),
        ("a = flip(0.3); observe(a or flip(0.1)); return a", 30 / 37, math.log(0.37)),
        ("x ~ normal(0, 1); observe(if flip(0.5) then 4 else normal(x, 1), 4); return x", 0, math.log(0.5)),
        ("k = 2\nwhile flip(0.5) { k = 2 * k }\nreturn k <= 100", 63 / 64, 0),
    ],
)
def test_the_bounds_hold_and_close(text, mean, log_evidence):
    answer = certified(text)
    assert answer.converged
    assert_inside(answer.queries[0].mean_bounds, mean)
    assert_inside(answer.log_evidence_bounds, log_evidence)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("return uniform(0, 1) + uniform(0, 1) + uniform(0, 1) > 2.5", 1 / 48),
        ("x ~ exponential(1); y ~ exponential(3); observe(x < y); return y", 1 / 4 + 1 / 3),
        ("return max(gamma(2, 1), 1)", 1 + 3 / math.e),
        ("return abs(laplace(0, 2)) * 0.1", 0.2),
        ("x ~ normal(0, 1); observe(normal(x, 1), 1); return x", 0.5),
    ],
)
def test_bounds_a_hundred_millionth_wide(text, mean):
    answer = certified(text, tol=1e-8)
    lo, hi = answer.queries[0].mean_bounds
    assert answer.converged and hi - lo < 1e-8
    assert_inside((lo, hi), mean)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("return cauchy(0, 1)", "too heavy"),
        ("x ~ flat(); observe(normal(x, 1), 2); return x", "infinite tails"),
        ("fun f(x) { return x * x }\nreturn density(f, -1, 2)", "quadrature"),
        ("b = normal(0, 1, size = 6); observe(flip(sigmoid(sum(b)))); return b[0]", "too wide"),
        ("n = 0\nwhile flip(0.5) { n = n + 1 }\nreturn n", "any value"),
    ],
)
def test_what_has_no_bound_says_why(text, reason):
    answer = certified(text, seconds=6)
    assert answer.queries[0].mean_bounds == OPEN
    assert not answer.converged and reason in answer.warnings[-1]


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("k = flip(0.5); observe(normal(1e9 + 0.1 * k, 0.1), 1e9 + 0.03); return k", special.expit(-0.2)),
        ("x ~ uniform(1e9 + 0.1, 1e9 + 0.2); factor(0.0 * x); return x > 1e9 + 0.13", 0.7),
        ("x ~ uniform(0, 1); observe(normal((x + 1e17) - 1e17, 0.05), 0.3); return x < 0.3", 0.5),
    ],
)
def test_digits_that_floats_lose_widen_the_bounds(text, mean):
    lo, hi = certified(text, tol=1e-9, seconds=0.5).queries[0].mean_bounds
    assert lo <= mean + 1e-9 and mean - 1e-9 <= hi


def test_a_time_limit_only_leaves_the_bounds_wider():
    text = "x ~ uniform(0, 1); y ~ uniform(0, 1); return x^2 + y^2 < 1"
    answer = certified(text, tol=1e-10, seconds=0.5)
    lo, hi = answer.queries[0].mean_bounds
    assert not answer.converged and "the time limit" in answer.warnings[-1] and lo <= math.pi / 4 <= hi


def test_the_greatest_mean_is_that_of_the_best_vertex():
    """With flat cells it is a linear-fractional programme, whose optimum has each weight at an end."""
    random = np.random.default_rng(0)
    values, lower = random.normal(size=8), random.uniform(size=8)
    upper = lower + random.uniform(size=8)
    vertices = np.where((np.arange(256)[:, None] >> np.arange(8)) % 2, upper, lower)
    best = np.max(vertices @ values / vertices.sum(axis=1))
    assert best <= greatest_mean(Cells(lower, upper, values, values, values), 0.0, 0.0) < best + 1e-3


@pytest.mark.parametrize("index", range(8))
def test_a_slice_of_the_soak(index):
    soundness.check(0, index, seconds=0.5)


def test_a_regression_is_bounded_as_its_sd_nears_zero():
    x = np.arange(10.0)
    y = np.round(0.7 * x + np.sin(3 * x), 2)
    text = """data x\ndata y\nslope ~ normal(0, 5); sd ~ uniform(0, 3)
    for u, v in zip(x, y) { v ~ normal(slope * u, sd) }\nreturn slope"""
    answer = certified(text, tol=0.03, data={"x": x.tolist(), "y": y.tolist()})
    # Given the sd, the slope is normal.
    sd = (np.arange(3000) + 0.5) / 1000
    precision = x @ x / sd**2 + 1 / 25
    means = x @ y / sd**2 / precision
    logs = -10 * np.log(sd) - y @ y / sd**2 / 2 + precision * means**2 / 2 - np.log(25 * precision) / 2
    assert answer.converged
    assert_inside(answer.queries[0].mean_bounds, special.softmax(logs) @ means)
    assert_inside(answer.log_evidence_bounds, special.logsumexp(logs) - math.log(3000 * math.tau**5))
