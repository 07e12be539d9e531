"""Models whose ranges are hard to find. Each must converge, within three times its claimed error."""

from math import cos, exp, log, pi, sqrt

import numpy as np
import pytest
from scipy import integrate, special, stats

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

ANY = ...


def by_grid(log_density, lo, hi):
    edges = np.linspace(lo, hi, 200_001)
    x = (edges[1:] + edges[:-1]) / 2
    p = special.softmax(log_density(x))
    return p @ x, sqrt(p @ (x - p @ x) ** 2)


def check(text, truths, data=None, **settings):
    """`truths` maps a query to its mean and sd. None is a moment that does not exist."""
    answer = solve(text, data, method="grid", **settings)
    assert answer.converged, answer.warnings
    summaries = {summary.name: summary for summary in answer.queries}
    for name, (mean, sd) in truths.items():
        summary = summaries[name]
        if mean is None:
            assert summary.mean is summary.error is None, name
        else:
            assert abs(summary.mean - mean) <= 3 * summary.error + 1e-12 * abs(mean), name
        if sd is None:
            assert summary.variance is None, name
        elif sd is not ANY:
            assert sqrt(summary.variance) == pytest.approx(sd, rel=2 * settings.get("tol", 1e-4)), name
    return answer


@pytest.mark.parametrize(
    "likelihood",
    ["if flip(0.5) then normal(x, 0.0001) else normal(x, 10)", "normal(x, if flip(0.5) then 0.0001 else 10)"],
)
def test_a_needle_under_a_broad_mode(likelihood):
    narrow, broad = stats.norm.pdf(3, 0, sqrt(100 + 1e-8)), stats.norm.pdf(3, 0, sqrt(200))
    mean = (3 * narrow + 1.5 * broad) / (narrow + broad)
    check(f"x ~ normal(0, 10); observe({likelihood}, 3); return x", {"x": (mean, ANY)})


def test_a_spike_in_a_prior():
    text = "x ~ normal(0, if flip(0.5) then 0.0001 else 10); return x, near = abs(x) < 0.001"
    check(text, {"x": (0, sqrt(50)), "near": (stats.norm.cdf(1e-4), ANY)})


def test_a_spike_on_a_users_own_density():
    spike = 1e5 * 2e-5 * sqrt(pi)
    text = "fun f(x) { return 1 + 1e5 * exp(-((x - 0.3) / 2e-5)^2) }\nreturn x = density(f, 0, 1)"
    check(text, {"x": ((0.5 + 0.3 * spike) / (1 + spike), ANY)})


def test_two_roots_of_a_sharp_likelihood():
    truth = by_grid(lambda x: -((x - 1) ** 2) / 8 - (x * x - 9) ** 2 / 2e-4, -4, 4)
    check("x ~ normal(1, 2); observe(normal(x * x, 0.01), 9); return x", {"x": truth})


def test_a_faint_far_mode_among_many_counts_in_the_variance():
    generator = np.random.default_rng(3)
    t = np.sort(generator.random(15)) * 10
    y = np.sin(7.3 * t) + generator.normal(0, 0.3, 15)
    truth = by_grid(lambda w: -((np.sin(w[:, None] * t) - y) ** 2).sum(1) / 0.18, 0, 100)
    text = (
        "data t; data y; w ~ uniform(0, 100)\nfor a, b in zip(t, y) { b ~ normal(sin(w * a), 0.3) }\nreturn w"
    )
    check(text, {"w": truth}, {"t": t.tolist(), "y": y.tolist()})


def test_both_labellings_of_a_mixture_survive():
    y = np.random.default_rng(0).normal([-3, 4], 1, (20, 2)).ravel()
    text = """data y
    a ~ normal(0, 100); b ~ normal(0, 100)
    for v in y { v ~ if flip(0.5) then normal(a, 1) else normal(b, 1) }
    return first = a < b"""
    check(text, {"first": (0.5, ANY)}, {"y": y.tolist()})


@pytest.mark.parametrize(
    "priors", [("normal(0, 1e8)", "normal(0, 1e6)"), ("uniform(-1e4, 1e4)", "uniform(-9, 9)")]
)
def test_a_regression_on_calendar_years(priors):
    x = np.arange(1990, 2021.0)
    y = 3 + 0.2 * (x - 2000) + np.random.default_rng(0).normal(0, 0.5, len(x))
    slope, slope_sd = np.cov(x, y)[0, 1] / x.var(ddof=1), 0.5 / sqrt(len(x) * x.var())
    intercept = y.mean() - slope * x.mean(), sqrt(0.25 / len(x) + (slope_sd * x.mean()) ** 2)
    forecast = y.mean() + slope * (2025 - x.mean()), sqrt(0.25 + 0.25 / len(x) + (slope_sd * 20) ** 2)
    text = f"""data x; data y; a ~ {priors[0]}; b ~ {priors[1]}
    for u, v in zip(x, y) {{ v ~ normal(a + b * u, 0.5) }}
    return a, b, forecast = normal(a + b * 2025, 0.5)"""
    truths = {"a": intercept, "b": (slope, slope_sd), "forecast": forecast}
    check(text, truths, {"x": x.tolist(), "y": y.tolist()})


def test_a_draw_that_hugs_its_location():
    check("x ~ normal(0, 1); y ~ normal(x, 0.0001); return y, gap = y - x", {"y": (0, 1), "gap": (0, 1e-4)})


def test_a_chain_of_tiny_steps_gains_no_mass():
    text = "x ~ normal(0, 1)\nfor i in range(6) { x = normal(x, 0.001) }\nobserve(normal(x, 1), 1); return x"
    variance = (1 + 6e-6) / (2 + 6e-6)
    check(text, {"x": (variance, sqrt(variance))}, tol=1e-3)


def test_the_tail_of_an_unobserved_walk():
    text = "x = 0\nfor i in range(25) { x = x + normal(0, 1) }\nreturn x, far = x > 15"
    check(text, {"x": (0, 5), "far": (stats.norm.sf(3), ANY)})


def test_partial_sums_lose_no_mass():
    text = "x = [uniform(-1, 1) for i in range(5)]; return inside = sum([v * v for v in x]) < 1"
    check(text, {"inside": (pi**2 / 60, ANY)}, tol=1e-3)


def test_a_singular_density_at_a_cut():
    text = "x ~ normal(1, 1); y ~ normal(0, 1); observe(x * x + y * y == 1); return x"
    check(text, {"x": (special.i1(1) / special.i0(1), ANY)})


def test_an_equation_in_one_draw_is_solved_numerically():
    answer = solve("x ~ uniform(0, 3); observe(sin(x), 0.5); return x")
    assert answer.queries[0].variance == pytest.approx((pi / 3) ** 2, rel=1e-9)
    assert answer.log_evidence == pytest.approx(log(2 / 3 / cos(pi / 6)), abs=1e-8)
    answer = solve("x ~ exponential(1); observe(x / (1 + x), 0.75); return x")
    assert (answer.queries[0].mean, answer.log_evidence) == pytest.approx((3, log(16) - 3), abs=1e-8)


def test_an_equation_that_cannot_be_solved_for_any_draw():
    text = "x ~ uniform(0, 1); y ~ uniform(0, 1); observe(x * x + x + y * y + y, 1); return x"
    height = lambda x: 1 / sqrt(5 - 4 * x * x - 4 * x)  # noqa: E731
    evidence, moment = (integrate.quad(f, 0, (sqrt(5) - 1) / 2)[0] for f in (height, lambda x: x * height(x)))
    answer = check(text, {"x": (moment / evidence, ANY)}, tol=1e-3)
    assert answer.log_evidence == pytest.approx(log(evidence), abs=1e-2)


def test_rare_events_of_draws_that_are_queried_too():
    text = "x ~ normal(0, 1); y ~ normal(0, 1); return x, y, wide = x + y > 20, product = x * y > 30"
    product = integrate.quad(special.k0, 30, 100, epsabs=0)[0] / pi
    check(text, {"wide": (stats.norm.sf(20 / sqrt(2)), ANY), "product": (product, ANY)})


def test_a_rare_region_that_is_smaller_than_any_first_cell():
    disc = "x ~ uniform(-1, 1); y ~ uniform(-1, 1); return hit = (x - 0.3)^2 + (y + 0.2)^2 < 1e-8"
    check(disc, {"hit": (pi * 1e-8 / 4, ANY)}, tol=1e-3)
    check("x ~ uniform(-1, 1); return hit = (x - 0.3)^2 < 1e-14", {"hit": (1e-7, ANY)})


def test_evidence_that_is_smaller_than_any_first_cell():
    text = "x ~ normal(0, 10); y ~ normal(0, 10); observe(sqrt((x - 3)^2 + (y + 2)^2) < 0.01); return x"
    check(text, {"x": (3 - 3e-4 / 400, 0.005)}, tol=1e-3)


def test_a_count_far_from_its_prior():
    check("n ~ poisson(3); observe(binomial(n, 0.5), 500); return n", {"n": (501.5, sqrt(1.5))})


def test_a_count_with_a_random_rate_keeps_its_tail():
    check("rate ~ gamma(2, 0.01); return n = poisson(rate)", {"n": (200, sqrt(200 + 2e4))})


@pytest.mark.parametrize(
    ("value", "truth"),
    [
        ("student_t(2, 0, 1)", (0, None)),
        ("student_t(1.5, 3, 1)", (3, None)),
        ("student_t(2.5, 0, 1)", (0, sqrt(5))),
        ("lognormal(0, 3)", (exp(4.5), sqrt((exp(9) - 1) * exp(9)))),
        ("exp(exponential(1.5))", (3, None)),
        ("1 / uniform(0, 1)", (None, None)),
        ("1 / (1 - uniform(0, 1))", (None, None)),
        ("1 / sqrt(uniform(0, 1))", (2, None)),
        ("log(uniform(0, 1))", (-1, 1)),
        ("1 / normal(1, 1)", (None, None)),
        ("normal(0, cauchy(0, 1, lo = 0))", (None, None)),
        ("normal(0, 1 / sqrt(gamma(1.5, 1.5)))", (0, sqrt(3))),
        ("student_t(0.05, 0, 1)", (None, None)),
        ("(1 - beta(2, 1))^-0.3", (2 / (0.7 * 1.7), ANY)),
        ("gamma(0.01, 0.01)", (1, 10)),
        ("beta(0.1, 0.1)", (0.5, sqrt(0.25 / 1.2))),
    ],
)
def test_moments_exist_just_where_they_should(value, truth):
    check(f"return x = {value}", {"x": truth})


def test_a_variance_that_lies_closer_to_an_edge_than_floats_spoils_only_its_query():
    answer = solve("p ~ beta(2, 0.7); return p, (1 - p)^-0.3", method="grid")
    plain, steep = answer.queries
    assert not answer.converged and steep.error is None
    assert abs(plain.mean - 2 / 2.7) <= 3 * plain.error < 1e-4


def test_a_posterior_that_cannot_be_normalised_is_an_error():
    with pytest.raises(HybitError, match="runs off to infinity") as caught:
        solve("a ~ normal(0, 1)\nfactor(a * a)\nreturn a")
    assert caught.value.line == 1


def test_a_fault_in_a_far_tail_has_its_probability():
    with pytest.raises(HybitError, match=f"with probability {stats.norm.sf(10):.3g}"):
        solve("s ~ normal(10, 1); return normal(0, s)")


def test_a_fault_that_an_observation_rules_out_is_none():
    text = "a ~ uniform(0, 1); b ~ uniform(0, 1); observe(a < b); return r = sqrt(b - a)"
    check(text, {"r": (8 / 15, ANY)}, tol=1e-3)
