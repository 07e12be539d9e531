"""Density observations, against closed forms."""

from math import log, pi, sqrt

import pytest
from scipy.stats import norm

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

f, F = norm.pdf, norm.cdf
DRAWS = "x ~ normal(0, 1); y ~ normal(0, 1); c ~ flip(0.5); k ~ uniform_int(0, 2)\n"
SUM = f(1, 0, sqrt(2))

# Each has a model, the mean of its query, and its evidence.
CASES = [
    ("observe(x, 1); observe(x, 1); return x", 1, f(1)),
    ("if c { observe(x, 1) } else { observe(x, 2) }; return c", f(1) / (f(1) + f(2)), (f(1) + f(2)) / 2),
    ("for i in range(3) { if k == i { observe(x, 1) } }; return k", 1, f(1)),
    (
        "g ~ flip(0.5); if g { observe(if c then k * k else x, 3) } else { observe(y, 3) }; return g",
        1 / 3,
        0.75 * f(3),
    ),
    ("if k == 0 { observe(if c then 1 else x, 1) }; return k == 0", 0.2, 5 / 6),
    ("if x > 0 { observe(x, 1) }; return x > 0", f(1) / (f(1) + 0.5), f(1) + 0.5),
    ("z ~ normal(x, 1); observe(z > 0); observe(x, 1); return z", 1 + f(1) / F(1), f(1) * F(1)),
    ("z ~ normal(x, 1); observe(x, 2 * z); return x * x", 0.8, f(0, 0, sqrt(5))),
    ("observe(x == y); return x * x", 0.5, f(0, 0, sqrt(2))),
    ("observe(x, k); return k == 0", f(0) / sum(f([0, 1, 2])), sum(f([0, 1, 2])) / 3),
    ("observe(abs(x + 1), 1); return x", -2 * f(2) / (f(0) + f(2)), f(0) + f(2)),
    ("observe((x + 1)^2, 4); return x", (f(1) - 3 * f(3)) / (f(1) + f(3)), (f(1) + f(3)) / 4),
    ("observe(x + abs(x), 0); return x", -2 * f(0), 0.5),
    ("observe(x + y, 1); observe(2 * x + 2 * y, 2); return x", 0.5, SUM),
    ("observe(x + y, 1); observe(x - y, 0); return x", 0.5, f(0.5) ** 2 / 2),
    ("observe(x * y + x, 1); observe(y, 1); return x", 0.5, f(1) * f(0.5) / 2),
    ("u ~ uniform(0, 3); observe(u + floor(u), 2.25); return u", 1.25, 1 / 3),
    ("u ~ uniform(0, 1); observe(u + flip(u), 1.25); return u", 0.25, 0.25),
    ("observe(max(x, y) == x); return x", 1 / sqrt(pi), 0.5),
    ("observe(max(x, y), 1); observe(min(x, y), 0); return x", 0.5, 2 * f(1) * f(0)),
    ("observe(k * x, 0); return k", 0, 1 / 3),
    ("observe(k * x, 1); return k", (f(1) + f(0.5)) / (f(1) + f(0.5) / 2), (f(1) + f(0.5) / 2) / 3),
    ("observe([x, y + 1, 2][k], 1); return k", f(0) / (f(0) + f(1)), (f(0) + f(1)) / 3),
    (
        "for v in [0, 1, 1, 5] { observe(if flip(0.5) then k else normal(0, 1), v) }; return k",
        1,
        f(0) * f(5) / 48,
    ),
    ("z ~ normal(0, 1, lo=0); observe(z, 1); return z", 1, 2 * f(1)),
    (
        "z = 0; for i in range(1000) { z = z + normal(0, 0.4); observe(z, 0) }; return z",
        0,
        f(0, 0, 0.4) ** 1000,
    ),
]


@pytest.mark.parametrize(("text", "mean", "evidence"), CASES)
def test_posterior_and_evidence(text, mean, evidence):
    answer = solve(DRAWS + text)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(mean, abs=2e-4)
    assert answer.log_evidence == pytest.approx(log(evidence), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "probability"),
    [
        ("return 1 / max(x, 0)", "0.5"),
        ("z ~ uniform(0, k); observe(k == 0); return z", "1"),
        ("z ~ normal(0, 1, lo=0, hi=x); observe(x, -1); return z", "1"),
        ("return 1 / floor(x)", "0.341"),
        ("return triangular(0, 0, x + 1)", "0.159"),
        ("return normal(0, 1, lo=0, hi=k) < 0.5", "0.333"),
    ],
)
def test_a_fault_has_its_probability(text, probability):
    with pytest.raises(HybitError, match=f"with probability {probability}\\b"):
        solve(DRAWS + text)
