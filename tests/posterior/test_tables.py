"""Tables and quantiles, against the distribution functions that they stand for."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from hybitc.settings import QUANTILE_LEVELS
from tests.oracle.solving import solve


def only(text, **settings):
    (summary,) = solve(text, **settings).queries
    return summary


def two_curves(t):
    return (min(t, 1) + min(math.expm1(t), 1)) / 2


@pytest.mark.parametrize(
    ("text", "cdf"),
    [
        ("return gamma(2.5, 2)", stats.gamma(2.5, scale=0.5).cdf),
        ("return cauchy(1, 2)", stats.cauchy(1, 2).cdf),
        ("return normal(1, 3) - normal(0, 4)", stats.norm(1, 5).cdf),
        ("return exponential(1) + exponential(1) + exponential(1)", stats.gamma(3).cdf),
        (
            "return uniform(0, 1) * uniform(0, 1)",
            lambda t: t - t * math.log(t) if 0 < t < 1 else float(t > 0),
        ),
        # The two sides touch at 0, where rounding makes many cuts.
        ("u ~ uniform(0, 1); return max(if flip(0.5) then -1 else u, log(1 + u))", two_curves),
    ],
)
def test_quantiles_and_bins(text, cdf):
    summary = only(text)
    lo, hi = summary.table[0].lo, summary.table[-1].hi
    exact = [optimize.brentq(lambda x, p=level: cdf(x) - p, lo, hi, maxiter=500) for level in QUANTILE_LEVELS]
    scale = math.sqrt(summary.variance) if summary.variance else exact[3] - exact[1]
    assert summary.quantiles == pytest.approx(exact, abs=1e-3 * scale)
    masses = [cdf(row.hi) - cdf(row.lo) for row in summary.table]
    assert [row.probability for row in summary.table] == pytest.approx(masses, abs=2e-4)


@pytest.mark.parametrize("bins", [1, 2, 3, 5, 7, 40, 100])
@pytest.mark.parametrize(
    ("text", "bits"),
    [
        ("return normal(0, 1)", None),
        ("return max(0, min(normal(0, 1), 1))", None),
        ("return uniform_int(0, 999) / 7", None),
        ("return uniform_int(-500, 4000)", None),
        ("return poisson(400)", None),
        ("return uniform_int(0, 2^40)", None),
        ("return exponential(1)", 3),
        ("return exponential(1)", 30),
    ],
)
def test_a_table_fits_its_bins_and_sums_to_one(text, bits, bins):
    table = only(text, bins=bins, bits=bits).table
    assert 0 < len(table) <= bins
    assert math.fsum(row.probability for row in table) == pytest.approx(1, abs=1e-12)


def test_point_masses_have_rows_and_quantiles_of_their_own():
    summary = only("return max(0, min(normal(0, 1), 1))")
    atoms = {row.lo: row.probability for row in summary.table if row.lo == row.hi}
    assert atoms == pytest.approx({0: 0.5, 1: stats.norm.sf(1)}, abs=1e-6)
    assert (summary.quantiles[0], summary.quantiles[1], summary.quantiles[4]) == (0, 0, 1)


def test_a_median_between_two_far_modes_does_not_stop_convergence():
    answer = solve("return normal(if flip(0.5) then -50 else 50, 1)")
    assert answer.converged
    assert answer.queries[0].quantiles[3] == pytest.approx(50, abs=0.05)


def test_a_joint_table_of_reals_keeps_their_correlation():
    table = only("x ~ normal(0, 1); return joint(x, normal(x, 1))").table
    covariance = np.cov(
        np.array([row.value for row in table]).T, aweights=[row.probability for row in table], ddof=0
    )
    assert covariance == pytest.approx(np.array([[1, 1], [1, 2]]), abs=0.03)


def test_a_joint_keeps_its_point_masses_and_knows_its_bins():
    summary = only("x = if flip(0.4) then 0 else normal(1, 0.5); return joint(x, flip(0.25))")
    masses, bins = dict(summary.table), summary.ranges[0]
    assert masses[0, True] == pytest.approx(0.1, abs=1e-5) and 0 not in bins and summary.ranges[1] == {}
    law = stats.norm(1, 0.5)
    exact = [0.45 * (law.cdf(hi) - law.cdf(lo)) for lo, hi in bins.values()]
    assert [masses[centre, False] for centre in bins] == pytest.approx(exact, abs=2e-4)


def test_a_joint_keeps_the_point_mass_of_a_maximum():
    summary = only("return joint(max(normal(0, 1), 0), flip(0.5))")
    assert dict(summary.table)[0, True] == pytest.approx(0.25, abs=1e-4)
