import time

import numpy as np
import pytest
from scipy import stats

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference.solver import sample
from hybitc.settings import Settings


def draws_of(text, count=20_000):
    model = unroll(parse(Source("model.hyb", text)), {})
    return sample(model, Settings(tol=1e-2), time.monotonic() + 60, count, 0)[0]


def test_draws_obey_the_comparisons_that_cut_their_cells():
    text = """a ~ normal(0, 1); b ~ normal(0, 1); c ~ normal(0, 1)
    observe(a < b)
    return a, b, c, high = a + b + c > 1"""
    draws = draws_of(text)
    assert np.all(draws["a"] < draws["b"])
    assert np.array_equal(draws["high"], draws["a"] + draws["b"] + draws["c"] > 1)
    assert draws["b"].mean() == pytest.approx(np.pi**-0.5, abs=0.025)


def test_draws_are_not_confined_to_nodes():
    x = draws_of("return x = gamma(0.5, 2)")["x"]
    assert len(np.unique(x)) == len(x)
    assert stats.kstest(x, stats.gamma(0.5, scale=0.5).cdf).pvalue > 1e-3


def test_an_extreme_keeps_its_tie_to_the_draws_behind_it():
    draws = draws_of("a ~ exponential(1); b ~ exponential(2); return a, b, least = min(a, b)")
    assert np.array_equal(draws["least"], np.minimum(draws["a"], draws["b"]))
