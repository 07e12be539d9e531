"""Whole models at a fixed width."""

from importlib.util import find_spec
from math import erf, log

import pytest
from scipy.stats import norm

from tests.oracle.solving import solve

BACKENDS = ("cudd", "oxidd") if find_spec("dd") and find_spec("dd.cudd") else ("oxidd",)
SWITCHED = "s = sum([if flip(0.5) then uniform(0, 1) else 0 for i in range(5)])\n"


def numbers(answer):
    return [answer.log_evidence, *(n for query in answer.queries for n in (query.mean, query.variance))]


@pytest.mark.parametrize(
    "text",
    [
        "m ~ normal(0, 1); for y in [1, 2, 0.5] { y ~ laplace(m, 1) }; return m, m > 1",
        "x ~ gamma(3, 2); y ~ uniform(-1, 2); observe(x > y); return x + y, max(y, 0), floor(x * y)",
        "p ~ beta(2, 3); observe(binomial(4, p), 1); return p, flip(p) * exponential(1)",
        "k ~ uniform_int(0, 2); if k > 0 { observe(if flip(0.5) then k else normal(k, 1), 1) }; return k",
    ],
)
def test_engines_and_back_ends_agree(text):
    reference, *others = (
        numbers(solve(text, bits=3, engine=engine, backend=backend))
        for engine in ("plain", "factored")
        for backend in BACKENDS
    )
    for other in others:
        assert other == pytest.approx(reference, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "bits", "mean"),
    [
        ("return flip(0.5) * uniform(-1, 2) == 0", 13, 0.5),
        ("return uniform_int(0, 2) * uniform(-1, 2) == 0", 13, 1 / 3),
        ("return flip(0.5) * uniform(-1, 2)", 40, 0.25),
        (SWITCHED + "return s == 0", 13, 1 / 32),
        ("p ~ uniform(0, 1); for y in [true, true, false] { y ~ flip(p) }; return p", 64, 0.6),
        ("return exponential(if flip(0.5) then 1 else 2)", 40, 0.75),
        ("p ~ uniform(1, 2); return uniform(p, p + 1)", 40, 2),
        ("k ~ uniform_int(0, 2); return if k > 0 then triangular(0, 0, k) else 0", 16, 1 / 3),
        ("return abs(cauchy(0, 1)) < 1", 40, 0.5),
        ("return lognormal(0, 2) < 1.3", 64, norm.cdf(log(1.3) / 2)),
        ("return gamma(0.5, 1) < 0.01", 32, erf(0.1)),
    ],
)
def test_wide_means(text, bits, mean):
    assert solve(text, bits=bits).queries[0].mean == pytest.approx(mean, abs=1e-5)


def test_a_draw_stays_between_its_random_ends():
    answer = solve("a ~ uniform(0, 1); b ~ uniform(a, 1); return normal(0, b - a) < 0, a < b", bits=4)
    assert [query.mean for query in answer.queries] == pytest.approx([0.5, 1])


def test_a_wide_query_lists_its_point_mass():
    (query,) = solve("return uniform_int(0, 1) * uniform(1, 2)", bits=18, bins=6).queries
    assert len(query.table) <= 6
    assert sum(row.probability for row in query.table) == pytest.approx(1)
    assert tuple(query.table[0]) == pytest.approx((0, 0, 0.5))


@pytest.mark.parametrize("bits", [1, 2, 3, 8])
@pytest.mark.parametrize("draw", ["normal(0, 1)", "laplace(0, 2)", "normal(0, uniform(1, 2))"])
def test_a_symmetric_draw_has_mean_zero(draw, bits):
    assert solve(f"return {draw}", bits=bits).queries[0].mean == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("bits", [5, 20])
def test_a_long_sum_of_pinned_draws(bits):
    answer = solve(f"return sum([uniform(0, 1, bits={bits}) for i in range(5)])")
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(2.5)
    assert answer.queries[0].variance == pytest.approx(5 * (1 - 4.0**-bits) / 12)
