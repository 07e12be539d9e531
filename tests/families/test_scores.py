"""Quantiles at normal scores, against SciPy and against each family's own tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hybitc.families.catalogue import BINOMIAL_LOGIT, FAMILIES, FLIP_LOGIT, POISSON_LOG
from hybitc.families.custom import Density
from hybitc.families.special import digamma, normal_cdf, normal_quantile, score_of_tails
from hybitc.families.truncated import Truncated
from tests.families.test_against_scipy import CASES, each_case

pytestmark = pytest.mark.filterwarnings("error")

NEAR = np.array([-3.7, -2.01, -0.6, -0.01, 0.3, 1.1, 3.3])
FAR = np.array([-30, -17.3, -7.9, -5.2, *NEAR, 5.2, 7.9, 17.3, 30])
HARD = [
    *((FAMILIES[name], parameters) for name, parameters, _ in CASES),
    (FAMILIES["gamma"], (1e-3, 1e-3)),
    (FAMILIES["gamma"], (1e8, 1e-200)),
    (FAMILIES["beta"], (0.01, 0.02)),
    (FAMILIES["beta"], (2, 1e9)),
    (FAMILIES["student_t"], (0.3, 0, 1e-9)),
    (FAMILIES["poisson"], (1e9,)),
    (FAMILIES["poisson"], (0,)),
    (FAMILIES["geometric"], (1e-9,)),
    (FAMILIES["binomial"], (7, 1)),
    (FLIP_LOGIT, (-60,)),
    (BINOMIAL_LOGIT, (12, 45)),
    (POISSON_LOG, (-50,)),
    (Truncated(FAMILIES["normal"]), (0, 1, 0, np.inf)),
    (Truncated(FAMILIES["normal"]), (0, 1, -np.inf, -50)),
    (Truncated(FAMILIES["normal"]), (0, 1, -1e9, 1e9)),
    (Truncated(FAMILIES["cauchy"]), (1, 2, -3, 0)),
    (Truncated(FAMILIES["poisson"]), (1.5, 1, np.inf)),
    (Truncated(FAMILIES["poisson"]), (1.5, 400, 402)),
    (FAMILIES["inverse_gamma"], (0.7, 1e-5)),
    (Density(lambda x: np.where(np.abs(x - 1) > 0.3, x, 0.0)), (0, 2)),
]


def widened(parameters):
    return [np.full((2, 1), float(parameter)) for parameter in parameters]


@each_case
def test_against_scipy(name, parameters, peer):
    expected = peer.ppf(special.ndtr(NEAR))
    assert_allclose(FAMILIES[name].at_score(NEAR, *parameters), expected, rtol=1e-8)
    assert_allclose(FAMILIES[name].at_score(NEAR, *widened(parameters)), [expected] * 2, rtol=1e-8)
    assert FAMILIES[name].at_score(NEAR[1], *parameters) == pytest.approx(expected[1], rel=1e-8)


@pytest.mark.parametrize(("family", "parameters"), HARD, ids=[f"{f}{p}" for f, p in HARD])
def test_the_level_lies_between_the_neighbours(family, parameters):
    lo, hi = family.bounds(*parameters)
    for x in (family.at_score(FAR, *parameters), family.at_score(FAR, *widened(parameters))[1]):
        if family.type == "real":
            assert ((lo < x) & (x < hi)).all()
            with np.errstate(over="ignore"):
                slack = 1e-14 * np.abs(x) + 3e-308
                before, after = x - slack, x + slack
        else:
            before, after = x - 1, x
        for end, sign in ((before, 1), (after, -1)):
            below, above = family.log_tails(end, *parameters)
            score = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
            assert (sign * (score - FAR) < 2e-9).all()


def test_any_score_is_answered():
    z = np.array([-np.inf, -1e9, 0, 1e9, np.inf])
    for family in FAMILIES.values():
        x = family.at_score(z, *family.fallback)
        assert np.isfinite(x).all()
        assert (x[1:] >= x[:-1]).all()
        assert family.at_score(np.zeros((0, 3)), *family.fallback).shape == (0, 3)


def test_a_scale_may_vary_under_one_shape():
    rate = np.array([[0.1], [7.0]])
    expected = stats.gamma(2.5, scale=1 / rate).ppf(special.ndtr(NEAR))
    assert_allclose(FAMILIES["gamma"].at_score(NEAR, 2.5, rate), expected, rtol=1e-9)


def test_special_functions():
    p = np.concatenate([[0, 0.5, 1], np.geomspace(1e-308, 0.4, 300), 1 - np.geomspace(1e-16, 0.4, 50)])
    assert_allclose(normal_quantile(p), special.ndtri(p), rtol=1e-14)
    assert_allclose(normal_cdf(FAR), special.ndtr(FAR), rtol=1e-12)
    z = np.array([-1e4, -60, -38.5, *FAR, 37.6, 500])
    assert_allclose(score_of_tails(special.log_ndtr(z), special.log_ndtr(-z)), z, rtol=1e-13)
    x = np.geomspace(1e-9, 1e12, 60)
    assert_allclose(digamma(x), special.digamma(x), rtol=1e-14, atol=1e-14)
