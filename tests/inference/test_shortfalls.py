"""An answer that falls short is still honest, and as useful as it can be."""

import math
import time
from itertools import count

import pytest
from scipy import special

from hybitc.count.refusals import OutOfTime
from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.checker import check
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference.driver import drive
from hybitc.inference.grid.method import GridMethod
from hybitc.inference.method import Stop
from hybitc.rewrite.passes import rewrite
from hybitc.settings import Settings
from tests.oracle.solving import solve

DISC = "x ~ uniform(0, 1)\ny ~ uniform(0, 1)\nreturn inside = x * x + y * y < 1"
SHARP = "x ~ normal(0, 1000); observe(student_t(3, x, 1e-6), 123.4); return x"


def method_of(text, seconds=60.0, impatient=False, **options):
    program, settings = parse(Source("model.hyb", text)), Settings(**options)
    model = rewrite(unroll(program, {}, check(program, {})), settings)
    return GridMethod(model, settings, time.monotonic() + seconds, impatient)


def answers(method):
    """The best answer after each round."""
    stop = None
    while not stop:
        stop = method.read(method.propose()).stop
        yield method.answer(stop or Stop.TIME)


def drive_at_a_price(monkeypatch, seconds, impatient=False):
    """A clock that only counts pay for, at a second for 10,000 entries. Gives the answer and the time."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    method = method_of(DISC, seconds, impatient, tol=1e-13)
    propose = method.propose

    def paid():
        trial = propose()
        now[0] += trial.model.cost / 1e4
        if now[0] > seconds:
            raise OutOfTime("the time limit was reached", kind="limit")
        return trial

    method.propose = paid
    return drive(method, seconds, lambda *_: None), now[0]


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        (DISC, math.pi / 4),
        (SHARP, 123.4),
        ("x ~ normal(0, 1); observe(normal(x, 0.01), 90); return x", 90 / 1.0001),
    ],
)
def test_after_any_round_an_error_covers_the_truth_or_is_unknown(text, mean):
    found = list(answers(method_of(text, tol=1e-5)))
    assert found[0].queries[0].error is None and found[-1].converged
    for answer in found:
        query = answer.queries[0]
        assert query.error is None or (answer.located and abs(query.mean - mean) <= query.error)
        assert not answer.located or abs(query.mean - mean) < math.sqrt(query.variance)


def test_a_posterior_that_no_two_grids_agree_on_is_not_located():
    text = """g = [gamma(1, 1) for i in range(6)]
    for k, n in enumerate([20, 6, 6, 6, 6, 6]) { factor(n * log(g[k] / sum(g))) }
    return g[0] / sum(g)"""
    for answer, _ in zip(answers(method_of(text)), range(2), strict=False):
        assert not answer.located and "not been located" in answer.warnings[-1]


@pytest.mark.parametrize("seconds", [150, 300, 500])
def test_a_shorter_step_uses_the_time_that_is_left(monkeypatch, seconds):
    answer, used = drive_at_a_price(monkeypatch, seconds)
    assert not answer.converged and 0.6 * seconds < used <= seconds
    assert abs(answer.queries[0].mean - math.pi / 4) <= answer.queries[0].error < 1e-3


def test_an_impatient_run_stops_once_its_rate_cannot_suffice(monkeypatch):
    answer, used = drive_at_a_price(monkeypatch, 1e4, impatient=True)
    assert not answer.converged and used < 1e3


def test_the_price_grows_with_the_draws_that_meet():
    def price(draws):
        terms = " + ".join(f"b[{k}] * sin({k + 1} * i)" for k in range(draws))
        rows = f"for i in range(9) {{ observe(normal({terms}, 1), i) }}"
        return method_of(f"b = [normal(0, 1) for k in range({draws})]\n{rows}\nreturn b[0]").price()

    assert (price(2).rank, price(4).rank) == (2, 4)
    assert 100 * price(2).entries < price(4).entries < price(12).entries == math.inf


def test_a_query_that_floats_cannot_reach_leaves_the_others_converged():
    answer = solve(f"t ~ gamma(0.001, 0.001)\n{DISC}, deep = log(t)", method="grid")
    inside, deep = answer.queries
    assert not answer.converged and abs(inside.mean - math.pi / 4) <= inside.error < 1e-4 * (1 - math.pi / 4)
    assert abs(deep.mean - special.digamma(0.001) + math.log(0.001)) <= deep.error
    assert all(
        words in answer.warnings[-1] for words in ("`deep`", "other queries are within", "`t` (line 1)")
    )


def test_running_out_of_time_names_each_draw_by_its_line(monkeypatch):
    ticks = count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    warning = solve(DISC, tol=1e-12, seconds=200, method="grid").warnings[-1]
    assert all(words in warning for words in ("`inside`", "`x` (line 1), `y` (line 2)", "--time-limit"))


def test_a_steep_positive_value_is_no_fault():
    text = """a ~ lognormal(0, 1); b ~ lognormal(-1.5, 1)
    for t, c in zip([0.5, 2, 8, 24], [0.5, 0.73, 0.36, 0.03]) {
      c ~ lognormal(log(a / (a - b) * (exp(-b * t) - exp(-a * t))), 0.1)
    }
    return a"""
    assert solve(text, tol=1e-2, method="grid").converged


@pytest.mark.parametrize("rows", [1, 12, 60])
def test_no_mean_exists_behind_a_likelihood_that_levels_off(rows):
    """As s grows, the truncated normal tends to a uniform, so the posterior keeps the prior's tail."""
    text = f"""s = 1 / sqrt(gamma(0.001, 0.001))
    for k in range({rows}) {{ observe(normal(0.5, s, lo = 0, hi = 1), 0.5 + 0.1 * sin(k + 1)) }}
    return s, small = s < 1"""
    query = solve(text, tol=1e-3, method="grid").queries[0]
    assert query.mean is query.variance is None


def test_a_faint_heavy_tail_does_not_block_convergence():
    """Where every reading is an outlier, at a weight of about e^-130, s keeps its Cauchy prior."""
    text = """s ~ cauchy(0, 5, lo = 0)
    for k in range(24) { observe(if flip(0.1) then normal(0, 50) else normal(0, s), sin(k)) }
    return s"""
    answer = solve(text, tol=1e-3, method="grid")
    assert answer.converged and (answer.queries[0].variance or 0) < 1
