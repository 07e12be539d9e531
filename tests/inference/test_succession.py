"""A grid whose next level is dear gives a net a trial, and goes on unless that ends in the same answer."""

import math

import pytest

from hybitc.diagnostics.errors import HybitError
from hybitc.inference import succession
from hybitc.inference.grid import method as grid
from hybitc.inference.net.method import NetMethod
from tests.oracle.solving import solve

DISC = "x ~ normal(0, 1); y ~ normal(0, 1); return inside = x * x + y * y < 1"


def solved(monkeypatch, levels=math.inf):
    monkeypatch.setattr(grid, "_DEAR_WORK", 1.0)
    monkeypatch.setattr(succession, "_TRIAL_LEVELS", levels)
    answer = solve(DISC, tol=1e-4)
    assert answer.converged and abs(answer.queries[0].mean + math.expm1(-0.5)) <= 3 * answer.queries[0].error
    assert sum("trial" in note for note in answer.notes) == 1
    return answer


def test_a_trial_that_converges_gives_the_answer(monkeypatch):
    assert solved(monkeypatch).method == "net"


def test_the_grid_goes_on_after_a_trial_that_spends_its_budget(monkeypatch):
    assert solved(monkeypatch, levels=0.0).method == "grid"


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


def test_the_branches_of_a_mixture_meet():
    text = """a ~ normal(-3, 1); b ~ normal(3, 1); s ~ gamma(9, 9); w ~ beta(2, 2)
    for k in range(12) { observe(if flip(w) then normal(a, s) else normal(b, s), 3 * (-1)^k + sin(k)) }
    return w"""
    assert "4 continuous draws meet" in solve(text, tol=1e-2).notes[0]
