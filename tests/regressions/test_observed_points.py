"""A continuous value that has been observed is a point, with the ties and the faults of that point."""

import pytest

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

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
        ("observe(t, 0); return log(t)", "`log` is not above 0"),
        ("observe(t, 0); return normal(0, t)", "`sd` of `normal` is not above 0"),
    ],
)
def test_faults(text, message):
    with pytest.raises(HybitError, match=message):
        solve(DRAWS + text)
