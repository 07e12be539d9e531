"""Far tails, huge parameters and thin cells, against mpmath."""

import mpmath as mp
import numpy as np
import pytest

from hybitc.families.catalogue import FAMILIES
from hybitc.families.special import log_gamma

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(40):
        yield


def log_choose(n, k):
    return mp.loggamma(n + 1) - mp.loggamma(k + 1) - mp.loggamma(n - k + 1)


def exact_log_density(name, parameters):
    p, lg = [mp.mpf(parameter) for parameter in parameters], mp.loggamma
    if name == "general_gamma":
        area = mp.log(mp.hyp1f1(p[0] + 1, p[0] + 2, p[1]) / (p[0] + 1))
        return lambda x: p[0] * mp.log(x) + p[1] * x - area
    constant = {
        "gamma": lambda: p[0] * mp.log(p[1]) - lg(p[0]),
        "inverse_gamma": lambda: p[0] * mp.log(p[1]) - lg(p[0]),
        "beta": lambda: lg(p[0] + p[1]) - lg(p[0]) - lg(p[1]),
        "student_t": lambda: lg((p[0] + 1) / 2) - lg(p[0] / 2) - mp.log(mp.pi * p[0]) / 2,
    }.get(name, lambda: 0)()
    return {
        "normal": lambda x: -(x**2) / 2 - mp.log(2 * mp.pi) / 2,
        "laplace": lambda x: -abs(x) - mp.log(2),
        "cauchy": lambda x: -mp.log(mp.pi * (1 + x * x)),
        "gamma": lambda x: constant + (p[0] - 1) * mp.log(x) - p[1] * x,
        "beta": lambda x: constant + (p[0] - 1) * mp.log(x) + (p[1] - 1) * mp.log(1 - x),
        "student_t": lambda x: constant - (p[0] + 1) / 2 * mp.log1p(x * x / p[0]),
        "half_normal": lambda x: -(x**2) / 2 + mp.log(2 / mp.pi) / 2,
        "half_cauchy": lambda x: -mp.log(mp.pi / 2 * (1 + x * x)),
        "inverse_gamma": lambda x: constant - (p[0] + 1) * mp.log(x) - p[1] / x,
        "pareto": lambda x: mp.log(p[1] / x) + p[1] * mp.log(p[0] / x),
        "gumbel": lambda x: -x - mp.exp(-x),
        "negative_binomial": lambda x: (
            lg(x + p[1]) - lg(p[1]) - lg(x + 1) - x * mp.log1p(p[1] / p[0]) - p[1] * mp.log1p(p[0] / p[1])
        ),
        "beta_binomial": lambda x: (
            log_choose(x + p[1] - 1, x)
            + log_choose(p[0] - x + p[2] - 1, p[0] - x)
            - log_choose(sum(p) - 1, p[0])
        ),
        "hypergeometric": lambda x: (
            log_choose(p[1], x) + log_choose(p[0] - p[1], p[2] - x) - log_choose(p[0], p[2])
        ),
        "poisson": lambda x: x * mp.log(p[0]) - p[0] - lg(x + 1),
        "binomial": lambda x: (
            lg(p[0] + 1) - lg(x + 1) - lg(p[0] - x + 1) + x * mp.log(p[1]) + (p[0] - x) * mp.log(1 - p[1])
        ),
    }[name]


CELLS = [
    ("normal", (0, 1), 40, 40.5),
    ("normal", (0, 1), -1000.01, -1000),
    ("normal", (0, 1), 0.3, 0.3 + 1e-13),
    ("normal", (0, 1), -1e-200, 1e-200),
    ("normal", (0, 1), 35, 35 + 1e-9),
    ("laplace", (0, 1), -1e-5, 3e-5),
    ("cauchy", (0, 1), 1e200, 2e200),
    ("gamma", (3, 2), 900, 901),
    ("gamma", (300, 1), 1, 1.01),
    ("gamma", (1e-6, 1), 1e-3, 0.5),
    ("gamma", (1e-3, 1), 1e-3, 0.5),
    ("gamma", (5e4, 1), 5e4 - 1, 5e4 + 100),
    ("gamma", (1e8, 1), 1e8 - 1e4, 1e8 + 1e4),
    ("gamma", (1e8, 1), 1e8 - 6e4, 1e8 - 4.4e4),
    ("gamma", (1e8, 1), 1e8 - 6e4, 1e8 - 4.6e4),
    ("gamma", (1e8, 1), 1e8 - 6e4, 1e8 - 5e4),
    ("gamma", (1e8, 1), 1e8 + 4.6e4, 1e8 + 6e4),
    ("gamma", (1e8, 1), 1e8 + 5e5, 1e8 + 5.01e5),
    ("gamma", (1e12, 1), 1e12 - 6e6, 1e12 - 4.6e6),
    ("beta", (1e7, 1e7), 0.4999, 0.5002),
    ("beta", (1e7, 1e7), 0.51, 0.510001),
    ("beta", (1.1e5, 1e9), 1.1e-4, 1.11e-4),
    ("beta", (2e5, 1.1e5), 0.642, 0.646),
    ("beta", (1e12, 3e12), 0.25, 0.2500003),
    ("gamma", (1.1e5, 1), 1.09e5, 1.112e5),
    ("beta", (2, 1e9), 1e-9, 5e-9),
    ("beta", (2, 1e9), 1e-6, 1.001e-6),
    ("beta", (500, 3), 0.01, 0.0101),
    ("beta", (1e-6, 1e-6), 0.2, 0.7),
    ("student_t", (3, 0, 1), 1e200, 2e200),
    ("student_t", (1e4, 0, 1), -60.1, -60),
    ("student_t", (1e12, 0, 1), 1, 3),
    ("student_t", (0.1, 0, 1), -1e-9, 1e-9),
    ("general_gamma", (2.5, 4, 0, 1), 0.2, 0.7),
    ("general_gamma", (2, 140, 0, 1), 0.9, 0.95),
    ("general_gamma", (2, 3000, 0, 1), 0.1, 0.101),
    ("general_gamma", (1, -3000, 0, 1), 0.9, 0.901),
    ("general_gamma", (3, -1e-9, 0, 1), 0.2, 0.7),
    ("general_gamma", (-0.5, 1e-9, 0, 1), 1 - 1e-12, 1),
    ("half_normal", (1,), 1e-200, 3e-200),
    ("half_normal", (1,), 50, 50.1),
    ("half_cauchy", (1,), 1e-9, 5e-3),
    ("half_cauchy", (1,), 1e200, 2e200),
    ("inverse_gamma", (1e-3, 1e-3), 1e300, 1e301),
    ("inverse_gamma", (3, 2), 1e-3, 1.001e-3),
    ("inverse_gamma", (1e8, 1e8), 0.9999, 1.0002),
    ("pareto", (3, 1e12), 3, 3 + 1e-11),
    ("pareto", (1e-200, 0.01), 1e200, 2e200),
    ("gumbel", (0, 1), 900, 901),
    ("gumbel", (0, 1), -7.001, -7),
]


@pytest.mark.parametrize(("name", "parameters", "lo", "hi"), CELLS)
def test_continuous_cell(name, parameters, lo, hi):
    family, exact = FAMILIES[name], exact_log_density(name, parameters)
    start, width = mp.mpf(lo), mp.mpf(hi) - mp.mpf(lo)
    peak = max(exact(start), exact(start + width / 2))
    cuts = [0, 1 / 64, -start / width if lo < 0 < hi else 1 / 8, 1]
    area = mp.quad(lambda u: mp.exp(exact(start + width * u) - peak), cuts, maxdegree=5)
    assert family.log_density(lo, *parameters) == pytest.approx(float(exact(start)), rel=1e-10, abs=1e-9)
    expected = float(peak + mp.log(area * width))
    assert family.log_mass(lo, hi, *parameters) == pytest.approx(expected, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "parameters", "lo", "cells"),
    [
        ("poisson", (1e9,), 1e9, 1),
        ("poisson", (1e9,), 1e9 - 5, 10),
        ("poisson", (1e9,), 1e9 - 150_000, 200),
        ("poisson", (1e9,), 1e9 + 2e6, 200),
        ("poisson", (2,), 500, 5),
        ("poisson", (2000,), -1, 5),
        ("binomial", (1e9, 0.3), 3e8, 200),
        ("binomial", (1e9, 0.3), 3.01e8, 200),
        ("binomial", (1e9, 1e-9), 1, 5),
        ("binomial", (2000, 0.5), 1990, 10),
        ("negative_binomial", (5, 1e15), 2, 40),
        ("negative_binomial", (5, 1e25), 2, 40),
        ("negative_binomial", (1e9, 1e-6), 3, 200),
        ("negative_binomial", (1e9, 2), 3e9, 1),
        ("negative_binomial", (1e7, 1e9), 1e7, 200),
        ("negative_binomial", (1e-9, 3), 50, 5),
        ("beta_binomial", (20, 1e14, 3e14), 2, 5),
        ("beta_binomial", (1000, 1e-9, 1), 0, 400),
        ("beta_binomial", (1e9, 2, 0.5), 1e9 - 300, 300),
        ("beta_binomial", (1e6, 3e7, 1e7), 7.5e5 - 100, 300),
        ("beta_binomial", (5000, 400, 300), 10, 200),
        ("hypergeometric", (1e9, 3e8, 1e8), 3e7 - 100, 300),
        ("hypergeometric", (1e9, 3e8, 1e8), 3.1e7, 200),
        ("hypergeometric", (1e12, 5, 1e3), 1, 4),
    ],
)
def test_discrete_cell(name, parameters, lo, cells):
    exact = exact_log_density(name, parameters)
    expected = float(mp.log(mp.fsum(mp.exp(exact(mp.mpf(lo) + k)) for k in range(1, cells + 1))))
    assert FAMILIES[name].log_mass(lo, lo + cells, *parameters) == pytest.approx(
        expected, rel=1e-10, abs=1e-9
    )


@pytest.mark.parametrize(("a", "b"), [(9e4, 8e7), (8e7, 9e4), (3, 1e9), (9e4, 9e4), (1e9, 1e9)])
def test_many_tails_are_as_accurate_as_a_few(a, b):
    """Only a large array goes to SciPy, whose accuracy depends on its version."""
    beta = FAMILIES["beta"]
    x = beta.at_score(np.array([[-3.0], [0.2], [3.0]]), np.full(1, a), np.full((3, 1), b))
    many = np.array(beta.log_tails(np.tile(x, 11_000), a, b))[..., :1]
    np.testing.assert_allclose(many, beta.log_tails(x, a, b), atol=1e-9)


def test_vectorised_log_gamma():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 300), np.linspace(0.01, 30, 400)])
    np.testing.assert_allclose(log_gamma(x), [float(mp.loggamma(v)) for v in x], rtol=1e-14, atol=2e-14)
