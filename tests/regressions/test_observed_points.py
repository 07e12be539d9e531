"""A continuous value that has been observed is a point, with the ties and the faults of that point."""

import math

import pytest

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

PEAK = (2 * math.pi) ** -0.5
DRAWS = "x ~ normal(0, 1); t ~ exponential(1)\n"


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("observe(t, 0); return t > 0", 0),
        ("observe(x, 0.5); return round(x)", 0),
        ("observe(x == 2); return (-1)^x", 1),
    ],
)
def test_ties(text, mean):
    assert solve(DRAWS + text).queries[0].mean == mean


def test_an_earlier_guard_keeps_a_fault_away():
    assert solve(DRAWS + "r = if x != 0 then 1 / x else 7; observe(x, 0); return r").queries[0].mean == 7


@pytest.mark.parametrize(
    ("text", "evidence"),
    [
        ("observe(abs(x), 0)", 2 * PEAK),
        ("observe(abs(x - normal(0, 1)), 0)", 2**0.5 * PEAK),
        ("observe(abs(if flip(0.5) then x else 2 * x), 0)", 1.5 * PEAK),
        ("observe(abs(x) + flip(0.5), 1)", PEAK * (1 + math.exp(-0.5))),
        ("observe(x + exp(x), 1)", PEAK / 2),
        ("observe(x^3 + x, 0)", PEAK),
    ],
)
def test_densities_at_a_fold_or_at_zero(text, evidence):
    assert solve(f"{DRAWS}{text}; return t").log_evidence == pytest.approx(math.log(evidence), abs=1e-6)


def test_the_point_holds_only_in_its_branch():
    text = "r = t; if flip(0.5) { observe(t, 0); r = if t > 0 then 7 else 3 }; return r"
    assert solve(DRAWS + text).queries[0].mean == pytest.approx((3 + 1) / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("observe(x, 1); return 1 / (x - 1)", "the divisor is 0"),
        ("observe(0 == x); return 1 / x", "the divisor is 0"),
        ("s = x + t; observe(s, 0); return 1 / s", "the divisor is 0"),
        ("r = 0; if flip(0.5) { observe(t, 0); r = 1 / t }; return r", "is 0, with probability 0.5"),
        ("r = 1 / (x - 2); observe(x, 2); return r", "the divisor is 0"),
        ("observe(2 * x + 1, 1); return 1 / x", "the divisor is 0"),
        ("r = 1 / t; if flip(0.5) { observe(t, 0) }; return r", "is 0, with probability 0.5"),
        ("r = t^-1; observe(t, 0); return r", "0 is raised to a negative power"),
        ("r = log(t); observe(t, 0); return r", "`log` is not above 0"),
        ("r ~ normal(0, t); observe(t, 0); return r", "`sd` of `normal` is not above 0"),
        ("observe(t, 0); return log(t)", "`log` is not above 0"),
        ("observe(t, 0); return normal(0, t)", "`sd` of `normal` is not above 0"),
    ],
)
def test_faults(text, message):
    with pytest.raises(HybitError, match=message):
        solve(DRAWS + text)
