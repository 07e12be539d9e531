"""No mode is lost, however narrow or distant, and a run says how sure it is of that."""

import math

import numpy as np
import pytest
from scipy import special

from hybitc.diagnostics.errors import HybitError
from hybitc.inference.grid import start
from hybitc.lower.grid.chart import Chart, Focus
from tests.inference.test_shortfalls import answers, method_of
from tests.oracle.solving import solve

TIMES = np.array([3.1, 17.0, 26.4, 45.2, 47.9, 61.3, 70.8, 88.5, 96.6])
READINGS = np.sin(2 * math.pi * 1.4321 * TIMES).round(1)
PERIOD_SEARCH = f"""f ~ uniform(0, 2)
for t, y in zip({TIMES.tolist()}, {READINGS.tolist()}) {{ y ~ normal(sin(2 * pi * f * t), 0.1) }}
return f"""


def assert_mean(text, mean, **settings):
    answer = solve(text, method="grid", **settings)
    assert answer.converged, answer.warnings
    assert abs(answer.queries[0].mean - mean) <= 3 * answer.queries[0].error
    return answer


def test_a_period_search_is_proved_complete():
    f = (np.arange(100_000) + 0.5) / 50_000
    masses = special.softmax(-np.square(np.sin(2 * math.pi * f[:, None] * TIMES) - READINGS).sum(1) / 0.02)
    assert "proved complete" in assert_mean(PERIOD_SEARCH, f @ masses).notes[-1]


def test_a_search_that_does_not_settle_does_not_converge(monkeypatch):
    cover = start.cover
    monkeypatch.setattr(start, "cover", lambda model, deadline, _: cover(model, deadline, 1e-6))
    *_, answer = answers(method_of(PERIOD_SEARCH, tol=1e-2))
    assert not answer.converged and answer.queries[0].error is None
    assert "may have been missed" in answer.warnings[-1] and "not proved" in answer.notes[-1]


def test_pricing_the_prior_leaves_no_resolution_behind():
    """Very many modes make an axis long, and the prior's resolution would give it millions of cells."""
    priced, plain = method_of(PERIOD_SEARCH), method_of(PERIOD_SEARCH)
    priced.price()
    priced.layouts.start_from({})
    assert priced.layouts.resolution == plain.layouts.resolution


def test_a_narrow_peak_that_nothing_points_to():
    peak = math.sqrt(2 * math.pi / 1e9)
    assert_mean(
        "x ~ uniform(0, 3); factor(log(1e-5 + sin(x)^1e9)); return x",
        (4.5e-5 + peak * math.pi / 2) / (3e-5 + peak),
    )


def test_a_narrow_peak_along_a_line():
    ridge = math.sqrt(math.pi)
    text = "x ~ uniform(0, 1); y ~ uniform(0, 1); factor(log(1 + 300 * exp(-(300 * (x - y / 2 - 0.2))^2)))"
    assert_mean(f"{text}; return x", (0.5 + 0.45 * ridge) / (1 + ridge), tol=1e-3)


def test_faint_bumps_far_from_the_mode_count_in_its_sd():
    events = [*(17.3 + 61.7 * k for k in range(16)), *(600 + 0.02 * k for k in range(4))]
    x = (np.arange(100_000) + 0.5) / 100
    masses = special.softmax(sum(np.log1p(1000 * np.exp(-200 * (x - event) ** 2)) for event in events))
    text = f"""x ~ uniform(0, 1000)
    for e in {events} {{ factor(log(1 + 1000 * exp(-200 * (x - e)^2))) }}
    return x"""
    variance = assert_mean(text, x @ masses).queries[0].variance
    assert variance == pytest.approx((x - x @ masses) ** 2 @ masses, rel=2e-4)


def test_a_narrow_bump_in_a_query_is_no_mode_and_is_found():
    assert_mean("x ~ uniform(0, 10); return exp(-((x - 7.3123) * 1e4)^2)", math.sqrt(math.pi) / 1e5)


@pytest.mark.parametrize(
    ("bump", "area"),
    [
        ("1 / (1 + d^6)", 2 * math.pi / 3),
        ("sigmoid(10 * d) - sigmoid(10 * (d - 5))", 5),
        ("1000 * exp(-(d / 10)^2 - ((y - 0.3) * 1e3)^2)", 10 * math.pi),
    ],
)
def test_a_bump_beside_the_bulk_of_a_query(bump, area):
    text = f"x ~ uniform(0, 10); y ~ uniform(0, 1); d = (x - 7.3123) * 1e4; return x + 1e3 * ({bump})"
    assert_mean(text, 5 + area / 100, tol=1e-3)


@pytest.mark.parametrize(
    ("weight", "mean"),
    [
        ("observe(normal(x, if flip(0.5) then 1e-4 else 1), 3)", 1.5 + 1.5 / (1 + math.exp(2.25) / 2**0.5)),
        (
            "factor(log(1 + 1e5 * exp(-((x - 3) * 1e4)^2)))",
            3 / (1 + math.exp(4.5) * 2**0.5 / 10),
        ),
        ("observe(if flip(0.5) then normal(x, 0.5) else normal(0, 1), 100)", 80),
    ],
)
def test_a_narrow_or_distant_mode_where_there_are_too_many_draws_to_cover(weight, mean):
    """The other draws are so vague that they say nothing of x."""
    others = "for k in range(7) { observe(logistic(logistic(x, 1e6), 1e6), k) }"
    answer = assert_mean(f"x ~ normal(0, 1); {weight}\n{others}\nreturn x", mean, tol=1e-3)
    assert "not proved" in answer.notes[-1]


@pytest.mark.parametrize("prior", ["normal(0, 1e4)", "normal(0, 1e12)", "flat()"])
def test_the_width_of_a_prior_costs_no_rounds(prior):
    text = f"""a ~ {prior}; b ~ {prior}
    for x, y in zip([2001, 2002, 2003], [1, 3, 2]) {{ y ~ normal(a + b * x, 0.01) }}
    return b"""
    answer = solve(text, method="grid")
    assert answer.converged and len(answer.rounds) <= 5
    assert answer.queries[0].mean == pytest.approx(0.5, abs=1e-5)
    assert (answer.log_evidence is None) == (prior == "flat()")


def test_straightening_a_ridge_leaves_the_model_as_it_was():
    text = "a ~ normal(0, 1); b ~ normal(0, 1); observe(normal(a + b, 1e-3), 1); return a"
    method = method_of(text)
    model = method.layouts.lowering.model
    roots = list(model.roots())
    *_, answer = answers(method)
    assert answer.converged and answer.queries[0].mean == pytest.approx(1 / (2 + 1e-6), abs=1e-5)
    assert method.layouts.lowering.model is not model and list(model.roots()) == roots


def test_flat_priors_on_a_mean_and_an_sd():
    """The variance is an inverse gamma of shape (n - 2) / 2."""
    y = np.array([1001.2, 999.3, 1000.4, 1002, 998.5, 1000.9])
    text = f"m ~ flat(); s ~ flat(lo = 0); for y in {y.tolist()} {{ y ~ normal(m, s) }}; return s"
    assert_mean(text, math.sqrt(3 * y.var()) * special.gamma(1.5))


@pytest.mark.parametrize(
    "text",
    [
        "a ~ flat(); observe(flip(sigmoid(a)), true)",
        "a ~ flat(lo = 0); observe(normal(0, a), 1)",
        "a ~ flat(lo = 0); factor(-log(a) - a)",
        "a ~ flat(); b ~ flat(); observe(normal(a + b, 1), 3)",
        "a ~ flat(); observe(if flip(1e-30) then normal(0, 1) else normal(a, 1), 3)",
    ],
)
def test_an_improper_posterior_is_an_error_at_the_draw(text):
    with pytest.raises(HybitError, match="the posterior of `[ab]`") as caught:
        solve(f"x ~ flip(0.5)\n{text}\nreturn a, x", method="grid")
    assert caught.value.line == 2 and "improper" in caught.value.hint


def test_a_chart_of_many_foci_is_inverted_to_rounding():
    generator = np.random.default_rng(0)
    foci = zip(generator.normal(0, 100, 40), 10 ** generator.uniform(-6, 2, 40), [1, 50] * 20, strict=True)
    chart = Chart(-math.inf, math.inf, tuple(Focus(*focus) for focus in foci))
    z = np.concatenate([centre + scale * generator.standard_cauchy(20) for centre, scale, _ in chart.foci])
    assert np.abs((chart.z_of_t(chart.t_of_z(z)) - z) * chart.dt_dz(z)).max() < 1e-9
