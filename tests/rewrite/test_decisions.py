"""Comparisons, roundings and discrete observations, against closed forms."""

from math import exp

import pytest
from scipy.stats import norm

from tests.oracle.solving import solve

DRAWS = "x ~ normal(0, 1); y ~ normal(0, 1); u ~ uniform(0, 1); c ~ flip(0.5); k ~ binomial(3, 0.5)\n"

CASES = [
    ("m = max(x, 0); return m <= 0, m < 0, m != 0, floor(m) == 0", [0.5, 0, 0.5, norm.cdf(1)]),
    ("a = max(x, 0); b = max(y, 0); return a == b, a < b, a <= b, a * b == 0", [0.25, 0.375, 0.625, 0.75]),
    ("z = if c then 0.1 else u; return z * z == 0.01, z * 3 <= 0.3, z * 3 < 0.3", [0.5, 0.55, 0.05]),
    ("z = if c then 0.29 else u; return floor(z * 100)", [39.25]),
    ("z = c * u + uniform_int(1, 3) * 0.1; return z == 0.3, z <= 0.3", [1 / 6, 0.55]),
    ("z = 4 * u - 2; return ceil(z), z % -1, round(z) == 0, fix(z, 8, 2)", [0.5, -0.5, 0.25, -0.125]),
    ("return x / y < 1, x * y < 0, x < y and y < x", [0.75, 0.5, 0]),
    ("observe(x + y, 1); return x + y < 1, x + y <= 1", [0, 1]),
    ("a = normal(x, 1); observe(a > x); return x > 0, a > 0", [0.5, 0.75]),
    ("z = if x > 0 then triangular(0, 0, x) else 0; return z", [norm.pdf(0) / 3]),
    ("b = k > 1; if c { observe(b) }; if flip(0.5) { observe(b) }; return c", [0.4]),
    ("if c { observe(k > 0 and k < 3) }; return c", [3 / 7]),
    ("for n, v in zip([0, 1, 2, 3], [0, 1, 2, 0]) { observe(binomial(n, u), v) }; return u", [0.5]),
    ("for i in range(1, 4) { if 4 * u > i { factor(log(i + 1)) } }; return 4 * u", [102.5 / 33]),
    ("for i in [0, 1, 2] { if c / 3 > i / 6 { factor(1 / 3) } }; return c", [1 / (1 + exp(-2 / 3))]),
]


@pytest.mark.parametrize(("text", "means"), CASES)
def test_means(text, means):
    answer = solve(DRAWS + text)
    assert answer.converged
    assert [query.mean for query in answer.queries] == pytest.approx(means, rel=1e-4, abs=1e-4)
