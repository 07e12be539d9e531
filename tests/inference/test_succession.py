"""A grid whose next level is dear gives a net a trial, and goes on unless that ends in the same answer."""

import math
import time
from itertools import count

import pytest
from scipy import stats

from hybitc.diagnostics.errors import HybitError
from hybitc.inference.grid.method import GridMethod
from hybitc.inference.net.method import NetMethod
from tests.oracle.solving import solve

DISC = "x ~ normal(0, 1); y ~ normal(0, 1); return inside = x * x + y * y < 1"


def solved(monkeypatch, budget=math.inf):
    monkeypatch.setattr(GridMethod, "_dear_work", lambda *_: budget)
    answer = solve(DISC, tol=1e-4)
    assert answer.converged and abs(answer.queries[0].mean + math.expm1(-0.5)) <= 3 * answer.queries[0].error
    assert sum("trial" in note for note in answer.notes) == 1
    return answer


def test_a_trial_that_converges_gives_the_answer(monkeypatch):
    assert solved(monkeypatch).method == "net"


def test_the_grid_goes_on_after_a_trial_that_spends_its_budget(monkeypatch):
    assert solved(monkeypatch, budget=1.0).method == "grid"


def test_the_grid_goes_on_after_a_trial_that_fails(monkeypatch):
    def refuse(*_):
        raise HybitError("too large", kind="limit")

    monkeypatch.setattr(NetMethod, "read", refuse)
    assert solved(monkeypatch).method == "grid"


@pytest.mark.parametrize("change", [{"mean": 0.5}, {"variance": 0.1}, {"variance": None}])
def test_the_grid_goes_on_after_a_trial_that_contradicts_it(monkeypatch, change):
    answer = NetMethod.answer

    def wrong(method, stop):
        found = answer(method, stop)
        return found._replace(queries=(found.queries[0]._replace(**change),))

    monkeypatch.setattr(NetMethod, "answer", wrong)
    assert solved(monkeypatch).method == "grid"


def test_a_dear_level_starts_a_trial_without_the_clock(monkeypatch):
    ticks = count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) * 1e-9)
    text = "x = [normal(1, 1) for k in range(3)]; return hit = x[0]^2 + x[1]^2 + x[2]^2 < 1e-3"
    answer = solve(text, tol=1e-3)
    assert answer.converged and any("trial" in note for note in answer.notes)
    assert abs(answer.queries[0].mean - stats.ncx2.cdf(1e-3, 3, 3)) <= 3 * answer.queries[0].error


def test_the_branches_of_a_mixture_meet():
    text = """a ~ normal(-3, 1); b ~ normal(3, 1); s ~ gamma(9, 9); w ~ beta(2, 2)
    for k in range(12) { observe(if flip(w) then normal(a, s) else normal(b, s), 3 * (-1)^k + sin(k)) }
    return w"""
    assert "4 continuous draws meet" in solve(text, tol=1e-2).notes[0]
