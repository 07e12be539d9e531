"""The choice of a net, its defaults and notes, its hand-over to a grid, and its errors."""

import math
import re

import numpy as np
import pytest
from scipy.stats import norm

from hybitc.diagnostics.errors import HybitError
from tests.net.stages import answered, assert_evidence, assert_moments, by_name


def regression(count, **settings):
    design = np.random.default_rng(0).normal(size=(20, count))
    body = f"b = normal(0, 1, size = {count})\nys ~ normal(X @ b, 1)\nreturn b"
    return answered(body, {"X": design, "ys": design.sum(axis=1)}, **{"method": "auto"} | settings)


@pytest.mark.parametrize(("count", "tol"), [(5, 1e-4), (6, 1e-3)])
def test_the_default_tolerance_is_looser_beyond_five_draws(count, tol):
    answer = regression(count, tol=None)
    assert (answer.converged, answer.method, answer.tol) == (True, "net", tol)


def test_a_narrow_model_stays_on_a_grid():
    assert regression(2).method == "grid"


def test_a_tolerance_that_is_given_stands():
    assert regression(6, tol=5e-4).tol == 5e-4


def test_the_notes_say_why_a_net_and_how_its_modes_were_found():
    reason, modes = regression(4).notes
    assert reason == "a net first, since 4 continuous draws meet in one observation"
    assert re.fullmatch(r"modes: searched for \(1 found from \d+ starts\), not proved complete", modes)
    assert regression(1, method="net").notes[0] == "a net, as asked"


def test_runs_repeat_exactly_with_one_thread_or_two(monkeypatch):
    body = """
        mu ~ normal(0, 3); spread ~ half_normal(1)
        x = normal(mu, spread, size = len(counts))
        counts ~ poisson(exp(x))
        return mu, spread, first = x[0]"""
    answers = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        answers.append(answered(body, {"counts": np.arange(30) % 11 + 3})._replace(rounds=()))
    assert answers[0].converged and answers[0] == answers[1]


def test_a_net_hands_over_what_it_cannot_take():
    body = """
        x = normal(0, 1, size = 4)
        observe(normal(sum(x), 1) == 1)
        z ~ flip(0.5)
        observe((if z then 0 else normal(0, 1)) == 0)
        return first = x[0], z"""
    answer = answered(body, method="auto")
    assert answer.method == "grid"
    assert answer.notes[1] == "the net cannot take an observation that may be a point mass or a density"
    assert_moments(by_name(answer)["first"], 0.2, math.sqrt(0.8))
    assert_evidence(answer, norm.logpdf(1, 0, math.sqrt(5)) - math.log(2))
    with pytest.raises(HybitError, match="a net cannot take an observation that may be") as caught:
        answered(body)
    assert caught.value.kind == "limit"


def test_a_refusal_points_to_its_draw():
    with pytest.raises(HybitError, match="a net cannot take the pinned draw `y`") as caught:
        answered("x ~ normal(0, 1)\ny ~ uniform(0, 1, bits = 4)\nreturn s = x + y")
    assert caught.value.line == 2


def test_a_net_has_no_bits():
    with pytest.raises(HybitError, match="a net has no bits") as caught:
        answered("return x = normal(0, 1)", bits=4)
    assert caught.value.kind == "usage"


@pytest.mark.parametrize(
    ("query", "chance"),
    [("sqrt(s + 2)", norm.sf(1)), ("sqrt(s + 9)", norm.sf(4.5)), ("if flip(1e-6) then log(s) else s", 5e-7)],
)
def test_a_fault_is_located_and_has_its_probability(query, chance):
    with pytest.raises(HybitError, match="the argument of .* with probability") as caught:
        answered(f"s = sum(normal(0, 1, size = 4))\nreturn y = {query}")
    assert caught.value.line == 2
    assert float(caught.value.message.split()[-1]) == pytest.approx(chance, rel=0.3)


def test_a_branch_keeps_a_fault_away():
    answer = answered("s = sum(normal(0, 0.5, size = 4))\nreturn y = if s > 0 then sqrt(s) ^ 2 else 0")
    assert_moments(by_name(answer)["y"], norm.pdf(0), math.sqrt(0.5 - norm.pdf(0) ** 2))


def test_an_impossible_observation_is_blamed():
    with pytest.raises(HybitError, match="probability 0") as caught:
        answered(
            "x = uniform(0, 1, size = 6)\nys ~ uniform(0, sum(x))\nreturn x", {"ys": [1, 7]}, method="auto"
        )
    assert (caught.value.line, caught.value.kind) == (2, "model")


@pytest.mark.parametrize(
    "observations",
    [
        "observe(normal(a, 1) == 1)",
        "for x in [-2, -1, 1, 3] { observe(flip(sigmoid(a + b * x)) == (x > 0)) }",
    ],
    ids=["never observed", "separated"],
)
def test_an_improper_posterior_is_an_error_at_the_draw(observations):
    with pytest.raises(HybitError, match="the posterior of `b` is improper") as caught:
        answered(f"a ~ normal(0, 1)\nb ~ flat()\n{observations}\nreturn a, b")
    assert caught.value.line == 2


def test_a_flat_ridge_is_improper():
    body = "c ~ flat()\na ~ flat(); b ~ flat()\nys ~ normal(a + b + c * xs, 1)\nreturn a"
    with pytest.raises(HybitError, match="improper") as caught:
        answered(body, {"xs": [1, 2, 3, 5], "ys": [1, 3, 2, 4]})
    assert caught.value.line == 2
