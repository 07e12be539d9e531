"""The cover finds every mode, and the mass that it drops is as small as it says."""

import math

import numpy as np
import pytest
from scipy import special

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.checker import check
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference.cover.search import cover
from hybitc.rewrite.passes import rewrite
from hybitc.settings import Settings


def covers(text, effort=1.0, deadline=math.inf, **data):
    program = parse(Source("model.hyb", text))
    check(program, data)
    return cover(rewrite(unroll(program, data), Settings()), deadline, effort)


def peaks(found):
    return sorted(float(region.best[0]) for region in found.regions if region.log_share > -12)


@pytest.mark.parametrize(
    ("text", "expected", "sd"),
    [
        ("x ~ uniform(0, 3); observe(flip(sin(x)^1e9))", [math.pi / 2], 1e9**-0.5),
        ("x ~ uniform(0, 7); factor(1e9 * log(abs(sin(x))))", [math.pi / 2, 1.5 * math.pi], 1e9**-0.5),
        ("x ~ normal(0, 1); observe(normal(abs(x), 1e-4), 1000)", [-1000 + 1e-5, 1000 - 1e-5], 1e-4),
        ("x ~ normal(0, 10); observe(normal(x^2, 0.01), 25)", [-5, 5], 1e-3),
        ("x ~ lognormal(0, 9); observe(normal(log(x)^2, 0.2), 400)", [math.exp(-20), math.exp(20)], None),
    ],
)
def test_narrow_and_distant_modes(text, expected, sd):
    (found,) = covers(f"{text}; return x")
    assert found.status == "complete" and found.settled and found.log_dropped < math.log(1e-9)
    assert peaks(found) == (pytest.approx(expected, abs=sd) if sd else pytest.approx(expected, rel=0.01))
    assert not sd or sd / 2 < found.regions[0].widths[0] < 2 * sd


def test_a_needle_on_a_broad_mode_is_a_region_of_its_own():
    (found,) = covers("x ~ normal(0, 1); factor(log(1 + 30 * exp(-((x - 0.8) * 1e4)^2))); return x")
    assert peaks(found) == [pytest.approx(0, abs=0.3), pytest.approx(0.8, abs=1e-4)]


def test_the_bounds_hold_against_a_scan():
    random = np.random.default_rng(3)
    t = np.round(random.uniform(0, 60, 8), 2)
    y = np.round(np.sin(2.3 * t) + random.normal(0, 0.3, 8), 2)
    text = (
        "data t\ndata y\nf ~ uniform(0, 5)\nfor u, v in zip(t, y) { v ~ normal(sin(f * u), 0.3) }\nreturn f"
    )
    (found,) = covers(text, t=t.tolist(), y=y.tolist())
    f = (np.arange(200_000) + 0.5) / 40_000
    shares = special.softmax(-0.5 * (((y - np.sin(f[:, None] * t)) / 0.3) ** 2).sum(axis=1))
    below = np.concatenate([[0], np.cumsum(shares)])
    first, last = (np.searchsorted(f, end[:, 0]) for end in (found.lo, found.hi))
    inner = below[np.maximum(last - 1, first)] - below[first]
    assert found.status == "complete" and np.all(inner <= np.exp(found.log_shares) + 1e-14)
    assert 1 - np.sum(below[last] - below[first]) <= math.exp(found.log_dropped) + 1e-13 < 1e-9
    assert found.regions[0].best[0] == pytest.approx(f[shares.argmax()], abs=2e-3)


def test_linear_amplitudes_are_bounded_together():
    random = np.random.default_rng(4)
    t = np.round(random.uniform(0, 50, 20), 2)
    y = np.round(3 * np.sin(1.7 * t) - 4 * np.cos(1.7 * t) + random.normal(0, 0.5, 20), 2)
    text = """data t\ndata y\nf ~ uniform(0.2, 4); a ~ normal(0, 10); b ~ normal(0, 10)
    for u, v in zip(t, y) { v ~ normal(a * sin(f * u) + b * cos(f * u), 0.5) }\nreturn f"""
    (found,) = covers(text, t=t.tolist(), y=y.tolist())
    (only,) = found.regions
    assert found.status == "complete" and np.all(np.abs(only.best - [1.7, 3, -4]) < [0.01, 1, 1])
    # A search that is cut short while the amplitudes are still whole has regions that can be used.
    (early,) = covers(text, deadline=0.0, t=t.tolist(), y=y.tolist())
    assert not early.settled and early.regions
    assert all(math.isfinite(r.log_share) and np.all(r.widths > 0) for r in early.regions)


def test_the_flips_of_a_mixture_are_summed_out():
    text = """data y\nm ~ normal(0, 100); n ~ normal(0, 100)
    for v in y { v ~ normal(if flip(0.5) then m else n, 1) }\nreturn m"""
    (found,) = covers(text, y=[39.5, 40.5, 40.0, -70.2, -69.8, -70.0])
    assert found.status == "complete" and peaks(found) == pytest.approx([-70, 40], abs=0.6)
    assert [region.log_share for region in found.regions] == pytest.approx([math.log(0.5)] * 2, abs=0.2)


def test_a_search_that_runs_out_on_waves_is_not_settled():
    text = "f ~ uniform(0, 1e6); observe(normal(sin(f) + sin(1.37 * f), 0.01), 1.99); return f"
    (found,) = covers(text, effort=0.002)
    assert (found.status, found.oscillates, found.settled) == ("searched", True, False)


@pytest.mark.parametrize(
    ("text", "is_concave"),
    [
        ("for x in [1, 2, 3] { observe(flip(sigmoid(a + b * x)), x > 1) }", True),
        ("observe(laplace(a - 2 * b, 1), 3); observe(a < b)", True),
        ("observe(normal(a * b, 1), 3)", False),
        ("observe(cauchy(a + b, 1), 3)", False),
        ("observe(normal(a, exp(b)), 3)", False),
        ("observe(a < -1 or a + b > 1); observe(normal(a + b, 1), 0)", False),
        ("factor(abs(a + b))", False),
    ],
)
def test_only_a_log_concave_density_is_called_so(text, is_concave):
    (found,) = covers(f"a ~ normal(0, 1); b ~ normal(0, 1); {text}; return a, b", effort=0.01)
    assert (found.status == "concave") == is_concave


def test_independent_draws_are_covered_apart():
    text = "a ~ normal(0, 3); b ~ normal(0, 3); observe(normal(a^2, 0.1), 4); observe(normal(b^2, 0.1), 9)"
    first, second = covers(f"{text}; return a + b + normal(0, 1)")
    assert peaks(first) + peaks(second) == pytest.approx([-2, 2, -3, 3], abs=0.03)
