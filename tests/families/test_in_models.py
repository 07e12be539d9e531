"""Families drawn and observed with a random parameter, under each method, against SciPy and quadrature."""

import numpy as np
import pytest
from scipy import stats

from tests.oracle.solving import solve

TOLERANCES = {"grid": 1e-3, "net": 1e-3, "bitblast": 1e-2}  # each bit of a dependent draw doubles its table
# A call in t, the same law in SciPy, and a value to observe.
LAWS = [
    ("half_normal(t)", lambda t: stats.halfnorm(0, t), 0.7),
    ("half_cauchy(t, hi = 9)", lambda t: CutCauchy(t, 9), 0.7),
    ("inverse_gamma(6 + t, t)", lambda t: stats.invgamma(6 + t, 0, t), 0.3),
    ("pareto(t, 7)", lambda t: stats.pareto(7, 0, t), 1.8),
    ("gumbel(t, t / 2)", lambda t: stats.gumbel_r(t, t / 2), 0.7),
    ("negative_binomial(2 * t, t)", lambda t: stats.nbinom(t, 1 / 3), 5),
    ("beta_binomial(9, t, 2)", lambda t: stats.betabinom(9, t, 2), 1),
    ("hypergeometric(20, floor(5 * t), 8)", lambda t: stats.hypergeom(20, int(5 * t), 8), 4),
    ("poisson(t, lo = 2)", lambda t: cut(stats.poisson(t), 2, 40), 3),
    ("binomial(9, t / 3, lo = 3, hi = 5)", lambda t: cut(stats.binom(9, t / 3), 3, 5), 5),
]


class CutCauchy:
    def __init__(self, scale, hi):
        self.law, self.hi = stats.halfcauchy(0, scale), hi

    def pdf(self, x):
        return self.law.pdf(x) / self.law.cdf(self.hi)

    def mean(self):
        scale = self.law.median()
        return scale / np.pi * np.log1p((self.hi / scale) ** 2) / self.law.cdf(self.hi)


def cut(law, lo, hi):
    values = np.arange(lo, hi + 1)
    return stats.rv_discrete(values=(values, law.pmf(values) / law.pmf(values).sum()))


@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize(("call", "peer", "seen"), LAWS, ids=[law[0] for law in LAWS])
def test_drawn_and_observed(call, peer, seen, method):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    t = (1.1 + 0.2 * np.arange(5)[:, None] + 0.1 * nodes).ravel()  # each step of a law ends a panel
    laws = [peer(value) for value in t]
    masses = (
        np.tile(weights, 5) / 10 * [law.pmf(seen) if isinstance(seen, int) else law.pdf(seen) for law in laws]
    )
    means = np.average([t, [law.mean() for law in laws]], axis=1, weights=masses)

    text = f"t ~ uniform(1, 2)\nobserve({call}, {seen})\nreturn t, x = {call}"
    tol = TOLERANCES[method]
    answer = solve(text, tol=tol, method=method)
    assert (answer.method, answer.converged) == (method, True)
    assert answer.log_evidence == pytest.approx(np.log(masses.sum()), abs=10 * tol)
    for query, mean in zip(answer.queries, means, strict=True):
        assert query.mean == pytest.approx(mean, abs=3 * tol * query.variance**0.5)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("return geometric(1e-9, hi = 9)", 4.5),
        ("return geometric(1e-9, lo = 2, hi = 9 + flip(0.5))", 5.75),
        ("return poisson(1e9, lo = 2 * 10^9) - 2 * 10^9", 1),
        ("x ~ flat(lo = 0); observe(x < 2); return x < 0.5", 0.25),
        ("x ~ flat(hi = -3); factor(x); return x", -4),
    ],
)
def test_ends_are_kept_by_every_rewrite(text, mean):
    answer = solve(text)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(mean, abs=1e-4)
