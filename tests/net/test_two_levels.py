"""A dear count at few points, beside the fitted map at many."""

import math

import numpy as np
import pytest
from scipy import stats

from hybitc.inference.net.estimator import Estimator
from tests.net.stages import answered, assert_moments, by_name


def test_two_levels_give_the_law_of_a_skewed_posterior(monkeypatch):
    cheap, calls = Estimator._cheap, []
    monkeypatch.setattr(Estimator, "_cheap", lambda *given: calls.append(1) or cheap(*given))
    exposure = np.random.default_rng(0).uniform(1e-4, 5e-3, 3000)
    counts = 1 * (np.arange(3000) % 500 == 0)
    body = "rate ~ gamma(2, 1)\ncounts ~ poisson(rate * exposure)\nreturn rate"
    rate = by_name(answered(body, {"exposure": exposure, "counts": counts}, tol=1e-4))["rate"]
    law = stats.gamma(2 + counts.sum(), scale=1 / (1 + exposure.sum()))
    assert calls
    assert_moments(rate, law.mean(), law.std(), tol=1e-4)
    assert rate.quantiles == pytest.approx(law.ppf(rate.levels), abs=1e-3 * law.std())
    assert min(row[2] for row in rate.table) >= 0
    assert math.fsum(row[2] for row in rate.table) == pytest.approx(1)
