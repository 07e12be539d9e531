"""Values that leave the floats on the way give the right answer, a warning or a located error."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

ONE_IN_THREE = special.digamma(3) - special.digamma(7), math.sqrt(special.polygamma(1, [3, 7]).sum())
LOG_GAMMA_3 = special.digamma(3), math.sqrt(special.polygamma(1, 3))
FLAT = "s ~ uniform(-2000, 2000); "


def assert_moments(text, mean, sd):
    answer = solve(text)
    query = answer.queries[0]
    assert answer.converged
    assert query.mean == pytest.approx(mean, abs=1e-4 * sd)
    assert math.sqrt(query.variance) == pytest.approx(sd, rel=1e-4)


def beta(a, b):
    return a / (a + b), math.sqrt(a * b / (a + b + 1)) / (a + b)


def moments_of(density, lo, hi, points):
    def integral(f):
        return integrate.quad(f, lo, hi, points=points, epsabs=0, epsrel=1e-10, limit=500)[0]

    total = integral(density)
    mean = integral(lambda x: x * density(x)) / total
    return mean, math.sqrt(integral(lambda x: (x - mean) ** 2 * density(x)) / total)


@pytest.mark.parametrize(
    ("text", "mean", "sd"),
    [
        ("p ~ uniform(0, 1); factor(log(p^70 * (1 - p)^30)); return p", *beta(71, 31)),
        ("p ~ uniform(0, 1); factor(log(p^600 * (1 - p)^900)); return p", *beta(601, 901)),
        ("fun f(p) { return p^600 * (1 - p)^900 }; return density(f, 0, 1)", *beta(601, 901)),
        ("m ~ uniform(-100, 100); factor(log(exp(-(m - 3)^2 / 2))); return m", 3, 1),
        (
            "m ~ uniform(-99, 99); factor(log(exp(-(m - 9)^2 / 2) + exp(-(m - 11)^2 / 2))); return m",
            10,
            2**0.5,
        ),
        (FLAT + "p = sigmoid(s); factor(3 * log(p) + 7 * log(1 - p)); return s", *ONE_IN_THREE),
        (FLAT + "p = 1 / (1 + exp(-s)); factor(3 * log(p) + 7 * log(1 - p)); return s", *ONE_IN_THREE),
        (FLAT + "observe(binomial(10, exp(s) / (1 + exp(s))), 3); return s", *ONE_IN_THREE),
        (
            FLAT
            + "z = 1 + exp(s); for y in [1,1,1,0,0,0,0,0,0,0] { y ~ categorical([1/z, exp(s)/z]) }; return s",
            *ONE_IN_THREE,
        ),
        (FLAT + "observe(poisson(exp(s)), 3); return s", *LOG_GAMMA_3),
        (FLAT + "for y in [0.2, 0.3, 0.5] { y ~ exponential(exp(s)) }; return s", *LOG_GAMMA_3),
        (FLAT + "for y in [1, 1, 0, 0, 0, 0] { y ~ normal(0, exp(-s / 2)) }; return s", *LOG_GAMMA_3),
        (
            "r ~ exponential(1); factor(log(prod([r * exp(-r * t) for t in range(200)]))); return r",
            201 / 19901,
            201**0.5 / 19901,
        ),
        (
            "r ~ exponential(1e-3); factor(log(exp(-r) - exp(-2 * r))); return r",
            1 / 1.001 + 1 / 2.001,
            math.hypot(1 / 1.001, 1 / 2.001),
        ),
        ("p ~ uniform(0, 1e-13); observe(flip((1 - p)^1e15)); return p * 1e15", 1, 1),
        ("x ~ normal(1000, 1, lo=0); observe(flip(exp(-x))); return x", 999, 1),
        ("x ~ normal(1000, 1, lo=0); observe(not flip(1 - exp(-x))); return x", 999, 1),
        ("x ~ normal(1000, 1); return log(1 + exp(x))", 1000, 1),
        ("p = sigmoid(normal(0, 100)); return log(p / (1 - p))", 0, 100),
        ("x ~ choice([-800, -1000]); return log(sigmoid(x))", -900, 100),
        ("k ~ uniform_int(1, 3000); return flip((1 - 1.5^k) / (1 - 1.5^3000))", 1e-3, (1e-3 * 0.999) ** 0.5),
        (
            "b ~ flip(0.5); if b { observe(flip(1e-400)) } else { observe(flip(3e-400)) }; return b",
            0.25,
            0.1875**0.5,
        ),
        ("return floor(lognormal(45, 1))", math.exp(45.5), math.exp(45.5) * (math.e - 1) ** 0.5),
    ],
)
def test_underflow_and_overflow(text, mean, sd):
    assert_moments(text, mean, sd)


@pytest.mark.parametrize("f", ["exp(@)", "sigmoid(@)", "10^@ + 0 * x"])
def test_comparisons_beyond_floats(f):
    text = f"x ~ normal(0, 1000); y ~ normal(100, 1000); return {f.replace('@', 'x')} < {f.replace('@', 'y')}"
    assert solve(text).queries[0].mean == pytest.approx(special.ndtr(0.1 / 2**0.5), abs=5e-5)


@pytest.mark.parametrize(
    ("expression", "exact"),
    [
        ("(exp(h) - 1) / h", lambda h: math.expm1(h) / h),
        ("(5^h - 1) / h", lambda h: math.expm1(h * math.log(5)) / h),
        ("(exp(2 * h) - exp(h)) / h", lambda h: math.exp(h) * math.expm1(h) / h),
        ("log(2^h + 3^h - 1) / h", lambda h: math.log1p(special.powm1(2, h) + special.powm1(3, h)) / h),
    ],
)
def test_a_limit_at_zero_under_a_vague_prior(expression, exact):
    def integral(power):  # over u = h^0.1, in which the prior is flat
        return integrate.quad(lambda u: u ** (10 * power) * math.exp(-(u**10) - 3 * exact(u**10)), 0, 1.4)[0]

    mean, square = (integral(power) / integral(0) for power in (1, 2))
    assert_moments(
        f"h ~ gamma(0.1, 1); factor(-3 * {expression}); return h", mean, math.sqrt(square - mean**2)
    )


@pytest.mark.parametrize(("b", "mean"), [(0.1, None), (0.5, None), (1.5, pytest.approx(41, rel=1e-4))])
def test_odds_whose_tail_floats_cut_short(b, mean):
    answer = solve(f"p ~ beta(20.5, {b}); return p / (1 - p)")
    assert (answer.queries[0].mean, answer.queries[0].variance) == (mean, None)
    assert answer.converged or b < 0.5


def test_a_rare_branch_that_leaves_a_vague_draw_at_its_prior():
    answer = solve("h ~ flip(1e-20); r ~ gamma(0.001, 0.001); if not h { observe(poisson(r), 3) }; return h")
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(
        1e-20 / stats.nbinom.pmf(3, 0.001, 0.001 / 1.001), rel=1e-4
    )


def test_a_tail_that_overflows_has_no_mean():
    answer = solve("s ~ exponential(1); return exp(s^2)")
    assert answer.converged and answer.queries[0].mean is None
    assert answer.queries[0].quantiles[2] == pytest.approx(math.exp(math.log(2) ** 2), rel=1e-3)


def test_exponentials_that_may_be_switched_off():
    text = """a = flip(0.6) * exp(normal(0, 1)); b = flip(0.5) * exp(normal(0, 1))
    return a < b, a <= b, a * b > 0, a - b < 0, a * b"""
    expected = [0.5 * (0.4 + 0.3), 0.4 + 0.5 * 0.3, 0.3, 0.35, 0.3 * math.e]
    assert [query.mean for query in solve(text).queries] == pytest.approx(expected, rel=1e-4)


def test_a_running_value_that_is_scaled_and_shifted():
    mean, square = 100, 100**2
    for _ in range(5):
        mean, square = mean * math.exp(0.05**2 / 2), square * math.exp(2 * 0.05**2)
        mean, square = mean - 5, square - 10 * mean + 25
    text = "s = 100; for i in range(5) { s = s * exp(normal(0, 0.05)) - 5 }; return s"
    assert_moments(text, mean, math.sqrt(square - mean**2))


@pytest.mark.parametrize(
    "text",
    [
        "p ~ beta(2, 3); return p + (1 - p)",
        "x ~ normal(0, 1); y ~ normal(0, 1); observe(x + y, 0.5); return 2 * x + 2 * y",
    ],
)
def test_a_query_that_is_constant_up_to_rounding(text):
    answer = solve(text)
    assert answer.converged and answer.queries[0].mean == pytest.approx(1, abs=1e-14)


def test_the_log_of_a_true_zero_is_still_a_fault():
    with pytest.raises(HybitError, match="`log` is not above 0"):
        solve("k ~ uniform_int(0, 1); x ~ normal(0, 1); factor(log(k * exp(-x^2))); return x")


@pytest.mark.parametrize(
    "bump",
    ["exp(-d^2)", "1 / exp(d^2)", "2.718281828459045^(-d^2)"],
)
def test_a_bump_between_the_cells(bump):
    def density(x):
        return math.exp(-((5 - 5 * math.exp(-(((x - 7.3123) * 1000) ** 2))) ** 2) / 2)

    text = f"x ~ uniform(0, 10); d = (x - 7.3123) * 1000; observe(normal(5 * {bump}, 1), 5); return x"
    assert_moments(text, *moments_of(density, 0, 10, 7.3123 + np.linspace(-0.008, 0.008, 17)))


def test_a_bump_with_slow_tails():
    def density(x):
        return math.exp(-((5 - 5 / (1 + ((x - 7.3123) * 1e4) ** 4)) ** 2) / 2)

    text = "x ~ uniform(0, 10); observe(normal(5 / (1 + ((x - 7.3123) * 1e4)^4), 1), 5); return x"
    flanks = np.geomspace(1e-5, 1, 16)
    assert_moments(text, *moments_of(density, 0, 10, 7.3123 + np.concatenate([-flanks, flanks])))


def test_a_narrow_peak_beside_a_broad_one_in_a_factor():
    text = "x ~ uniform(-9, 9); factor(log(exp(-x^2 / 2) + 1e5 * exp(-(x - 0.7312)^2 / 2e-10))); return x"
    assert_moments(text, 0.7312 / 2, math.sqrt(0.5 + 0.7312**2 / 4))


def test_a_narrow_peak_that_a_flip_switches_on():
    text = """x ~ uniform(-9, 9)
    factor(log(exp(-x^2 / 2) + flip(0.5) * 2e5 * exp(-(x - 0.7312)^2 / 2e-10))); return x"""
    assert_moments(text, 0.7312 / 2, math.sqrt(0.5 + 0.7312**2 / 4))


def test_one_line_among_many_channels():
    counts = np.array([19 if c == 131 else 6 if abs(c - 131) == 1 else 1 + c % 5 for c in range(200)])
    x = np.arange(0.005, 200, 0.01)
    rates = 3 + 15 * np.exp(-2 * (x[:, None] - np.arange(200)) ** 2)
    masses = special.softmax((counts * np.log(rates) - rates).sum(axis=1))
    text = f"""x ~ uniform(0, 200)
    for c, n in enumerate({counts.tolist()}) {{ n ~ poisson(3 + 15 * exp(-2 * (x - c)^2)) }}
    return x"""
    assert_moments(text, x @ masses, math.sqrt((x - x @ masses) ** 2 @ masses))


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("return log(gamma(0.001, 0.001))", special.digamma(0.001) - math.log(0.001)),
        ("return (1 - beta(2, 0.02))^0.1", special.beta(2, 0.12) / special.beta(2, 0.02)),
        ("return normal(1e-170, 1e-170)", 1e-170),
        ("return log(1 - beta(10, 0.1))", special.digamma(0.1) - special.digamma(10.1)),
        ("v ~ normal(30, 1); return 1 / sqrt(1 - (v / 299792458)^2) - 1", 901 / 2 / 299792458**2),
        (
            "f ~ normal(9e9, 1); observe(normal(f, 1e-4), 9e9 + 3e-4); return f > 9e9 + 4e-4",
            special.ndtr(-1),
        ),
        ("return normal(9e9 + 3e-4, 1e-4) > 9e9 + 4e-4", special.ndtr(-1)),
        ("return normal(1.7e9, 2e-4) + 0.001 - 1.7e9", 0.001),
        ("return normal(1.7e18, 100)", 1.7e18),
        ("p ~ beta(20, 0.01); return log(p / (1 - p))", special.digamma(20) - special.digamma(0.01)),
        ("x ~ uniform(0, 1); observe(normal((x + 1e17) - 1e17, 0.05), 0.3); return x", 0.3),
        ("h ~ gamma(0.1, 1); factor((sqrt(1 + 2 * h + h^2) - 1) / h); return h", 0.1),
        ("return normal(1, 1e-17)", 1),
    ],
)
def test_rounding_is_owned_up_to(text, mean):
    answer = solve(text)
    assert not answer.converged and "the limit of floating point" in answer.warnings[-1]
    assert abs(answer.queries[0].mean - mean) <= 3 * answer.queries[0].error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("return exp(uniform(800, 900))", "takes values beyond 1e"),
        ("return exp(choice([1, 800]))", "takes values beyond 1e"),
        ("return normal(1e400, 1)", "`mean` of `normal` is too large"),
        ("return normal(0, 1e-400)", "`sd` of `normal` is too small"),
        ("return poisson(10^400)", "`rate` of `poisson` is too large"),
        ("return uniform(-1e308, 1e308)", "`lo` of `uniform` is too large"),
        ("return uniform(0, 1) * 1e400 / 1e399", "meets a number too large"),
        ("return fix(uniform(0, 1), 2000, 1500)", "meets a number too large"),
    ],
)
def test_what_floats_cannot_hold_is_refused(text, message):
    with pytest.raises(HybitError, match=message) as caught:
        solve(text)
    assert caught.value.kind == "limit" and caught.value.line == 1
