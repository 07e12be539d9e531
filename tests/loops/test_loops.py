"""Loops of random length, against answers in closed form."""

import math
import time

import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference import solver
from hybitc.settings import Settings

HEADS = "n = 0\nwhile flip(0.5) { n += 1 }\n"
WALK = "at, n = 1, 0\nwhile at > 0 {{\n at += if flip({up}) then 1 else -1\n n += 1\n}}\nreturn n"


def model_of(text):
    return unroll(parse(Source("model.hyb", text)), {})


def solve(text, **settings):
    notices = []
    answer = solver.solve(
        model_of(text), Settings(**settings), time.monotonic() + 120, lambda *_: None, notices.extend
    )
    return answer, notices


def tail_mean(p, kept):
    weights = {n: p**n for n in range(5000) if kept(n)}
    return sum(n * weight for n, weight in weights.items()) / sum(weights.values())


MEANS = {
    "counter": (HEADS + "return n", 1),
    "slow counter": ("n = 0\nwhile flip(0.99) { n += 1 }\nreturn n", 99),
    "a cap that a trend would miss": (
        "n = 0\nwhile n < 100 and flip(0.99) { n += 1 }\nreturn n",
        99 * (1 - 0.99**100),
    ),
    "a test after the first pass": (
        "done, n = false, 0\nwhile not done {\n n += 1\n done = uniform_int(1, 6) == 6\n}\nreturn n",
        6,
    ),
    "ruin from a random stake": (
        "at = uniform_int(1, 4)\nn = 0\nwhile 0 < at < 5 {\n at += 2 * flip(0.5) - 1\n n += 1\n}\nreturn n",
        5,
    ),
    "a type that widens": ("x = 1\nwhile flip(0.5) { x = x / 2 }\nreturn x", 2 / 3),
    "labels": (
        's, n = "a", 0\nwhile s != "c" {\n'
        ' s = if s == "a" then "b" else choice(["a", "c"])\n n += 1\n}\nreturn n',
        4,
    ),
    "nested": ("n = 0\nwhile flip(0.25) {\n while flip(0.5) { n += 1 }\n}\nreturn n", 1 / 3),
    "under a branch": ("n = 0\nif flip(0.3) {\n while flip(0.5) { n += 1 }\n}\nreturn n", 0.3),
    "observing in each pass": ("n = 0\nwhile flip(0.5) {\n n += 1\n observe(flip(0.5))\n}\nreturn n", 1 / 3),
    "return from while true": (
        "fun f() {\n n = 0\n while true {\n if flip(0.5) { return n }\n n += 1\n }\n}\nreturn f()",
        1,
    ),
    "return or fall through": (
        "fun f() {\n while flip(0.5) {\n if flip(0.5) { return 1 }\n }\n return 0\n}\nreturn f()",
        1 / 3,
    ),
    "recursion": ("fun f() { return if flip(0.25) then 1 + f() else 0 }\nreturn f()", 1 / 3),
    "rejection by recursion": (
        "fun f() {\n k = uniform_int(1, 6)\n if k < 6 { return [k, 2 * k] }\n return f()\n}\nreturn f()[1]",
        6,
    ),
    "evidence in the far tail": (HEADS + "observe(n >= 100)\nreturn n", 101),
    "a likelihood that is 0 at first": (
        "fun f() { return if flip(0.25) then 1 + f() else 0 }\nn = f()\n"
        "observe(binomial(n, 0.5), 10)\nreturn n",
        10 + 11 / 7,
    ),
    "evidence with a gap": (
        "n = 0\nwhile uniform(0, 1) < 0.9 { n += 1 }\nobserve(n < 2 or n > 40)\nreturn n",
        tail_mean(0.9, lambda n: n < 2 or n > 40),
    ),
    "evidence that rules out a heavy tail": (
        "p ~ uniform(0, 1)\nn = 0\nwhile flip(p) { n += 1 }\nobserve(n == 5)\nreturn p",
        6 / 8,
    ),
    "the same by recursion": (
        "p ~ uniform(0, 1)\nfun f(n) {\n if not flip(p) { return n }\n return f(n + 1)\n}\n"
        "observe(f(0) == 5)\nreturn p",
        6 / 8,
    ),
    "a queue, with an unbounded draw": (
        "n, k = 1, 0\nwhile n > 0 {\n n += poisson(0.5) - 1\n k += 1\n}\nreturn k",
        2,
    ),
    "a draw whose range is the state": (
        "n, k = 4, 0\nwhile n > 0 {\n n = uniform_int(0, n)\n k += 1\n}\nreturn k",
        1 + (1 + 1 / 2 + 1 / 3 + 1 / 4),
    ),
    "a rare event": (HEADS + "return n > 30", 2.0**-31),
}


@pytest.mark.parametrize("name", MEANS)
def test_mean(name):
    text, mean = MEANS[name]
    answer, notices = solve(text)
    (query,) = answer.queries
    assert answer.converged
    assert not notices
    assert abs(query.mean - mean) <= 3 * query.error + 1e-11 * mean
    assert query.error <= 2e-4 * math.sqrt(query.variance)


TAIL_MEAN = math.exp(-0.5) / math.sqrt(2 * math.pi) / (math.erfc(math.sqrt(0.5)) / 2)
RETRIES = {
    "from a first try": ("x = normal(0, 1)\nwhile x < 1 { x = normal(0, 1) }\nreturn x", TAIL_MEAN),
    "by recursion": (
        "fun f(a) {\n x = normal(0, 1)\n if x > a { return x }\n return f(a)\n}\nreturn f(1)",
        TAIL_MEAN,
    ),
    "under a branch": (
        "x = 0.0\nif flip(0.5) {\n while x < 0.9 { x = uniform(0, 1) }\n}\nreturn x",
        0.95 / 2,
    ),
}


@pytest.mark.parametrize("name", RETRIES)
def test_rejection_sampling_is_one_try_and_leaves_the_evidence_alone(name):
    text, mean = RETRIES[name]
    assert not model_of(text).unfinished.cuts
    answer, _ = solve(text)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(mean, abs=1e-4)
    assert answer.log_evidence == pytest.approx(0, abs=1e-3)


def test_a_try_whose_chance_is_random_is_not_an_observation():
    text = "a = choice([0.5, 0.75])\nx = 1.0\nwhile x > a { x = uniform(0, 1) }\nreturn a"
    assert solve(text)[0].queries[0].mean == pytest.approx(0.625, abs=1e-4)


def test_a_recursion_that_ends_by_itself_is_not_cut():
    text = "fun f(n) { return if n == 0 or flip(0.5) then 0 else 1 + f(n - 1) }\nreturn f(50)"
    assert model_of(text).unfinished is None


def test_a_fair_walk_ends_but_has_no_mean():
    answer, notices = solve(WALK.format(up=0.5))
    (query,) = answer.queries
    assert answer.converged
    assert (query.mean, query.variance, query.error) == (None, None, None)
    for k, (value, probability) in enumerate(query.table[:30]):
        assert value == 2 * k + 1
        assert probability == pytest.approx(math.comb(2 * k, k) / (k + 1) / 2**value, rel=1e-10)
    assert "heavy tail" in str(notices[0])


def test_a_mean_that_rare_paths_make_infinite():
    answer, _ = solve("x = 1\nwhile flip(0.5) { x *= 2 }\nreturn x")
    assert answer.queries[0].mean is None


def test_a_mean_without_a_variance():
    (query,) = solve("x = 1\nwhile flip(0.3) { x *= 2 }\nreturn x")[0].queries
    assert query.mean == pytest.approx(0.7 / 0.4, abs=1e-9)
    assert query.variance is None


def test_a_loop_that_may_never_end():
    answer, (notice,) = solve(WALK.format(up=0.6))
    assert notice.line == 2
    assert "may never end: with probability 0.3333" in str(notice)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(5, abs=1e-6)  # given that it ends, the drift is reversed


def test_a_loop_that_never_ends():
    with pytest.raises(HybitError, match="may never end: with probability 1 ") as caught:
        solve("x = 1\nwhile x > 0 { x = uniform_int(1, 2) }\nreturn x")
    assert caught.value.line == 2


def test_a_fault_in_a_later_pass():
    with pytest.raises(HybitError, match="outside a list") as caught:
        solve("xs, i, total = [1, 2, 3], 0, 0\nwhile flip(0.5) {\n total += xs[i]\n i += 1\n}\nreturn total")
    assert caught.value.line == 3


def test_no_fault_is_blamed_on_a_stand_in():
    text = "fun f() { return if flip(0.25) then f() else uniform_int(1, 2) }\nreturn 1 / f()"
    assert solve(text)[0].queries[0].mean == pytest.approx(0.75, abs=1e-9)


def test_bits_leave_the_depth_automatic():
    answer, _ = solve("n = 0\nwhile uniform(0, 1) < 0.25 { n += 1 }\nreturn n", bits=3)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(1 / 3, abs=1e-4)


def test_draws_have_only_the_model_s_queries():
    columns, _ = solver.sample(model_of(HEADS + "return n"), Settings(), time.monotonic() + 60, 4000, 0)
    assert list(columns) == ["n"]
    assert columns["n"].mean() == pytest.approx(1, abs=0.1)
