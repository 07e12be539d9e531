"""Bit blasting under automatic precision, and the programs that `compile` shows."""

import math
import time

import pytest
from scipy import integrate, stats

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference.emit import emit
from hybitc.settings import Settings
from tests.oracle.solving import solve

MIXTURE = "m ~ uniform(-4, 4)\nfor y in [1, 2] { y ~ normal(if flip(0.5) then m else -m, 1) }\nreturn abs(m)"


def mixture_mean():
    def weight(m):
        return math.prod(stats.norm.pdf(y, m) + stats.norm.pdf(y, -m) for y in (1, 2))

    return integrate.quad(lambda m: m * weight(m), 0, 4)[0] / integrate.quad(weight, 0, 4)[0]


MEANS = {
    "far in the prior's tail": ("x ~ normal(0, 1)\nobserve(normal(x, 1), 40)\nreturn x", 20),
    "a narrow posterior": ("x ~ uniform(0, 1000)\nobserve(normal(x, 0.001), 123.456)\nreturn x", 123.456),
    "a query that grows in the tail": ("return exp(3 * normal(0, 1))", math.exp(4.5)),
    "a rare event": ("x, y = normal(0, 1), normal(0, 1)\nreturn x + y > 13", stats.norm.sf(13 / 2**0.5)),
    "a draw with a random parameter": (
        "m ~ normal(0, 1)\nx ~ normal(m, 1)\nobserve(normal(x, 1), 9)\nreturn x",
        6,
    ),
    "an unbounded count": (
        "r ~ gamma(3, 1)\nn ~ poisson(r)\nobserve(binomial(n, 0.5), 40)\nreturn r",
        43 / 1.5,
    ),
    "a flat prior": ("x ~ flat()\nobserve(normal(x, 2), 500)\nreturn x", 500),
    "an event beyond the first ranges": ("return exponential(1) > 200", math.exp(-200)),
    "a point mass": ("return max(uniform(-1, 1), 0)", 0.25),
    "two narrow modes": (
        "x ~ uniform(-8, 8)\nobserve(normal(abs(x - 0.1), 0.01), 5)\nreturn x > 0",
        0.5,
    ),
}


@pytest.mark.parametrize("name", MEANS)
def test_mean(name):
    text, mean = MEANS[name]
    answer = solve(text, method="bitblast")
    (query,) = answer.queries
    assert answer.converged
    assert abs(query.mean - mean) <= 3 * query.error <= 3e-4 * math.sqrt(query.variance)


def test_the_evidence_counts_the_prior_mass_outside_the_range():
    answer = solve(MEANS["far in the prior's tail"][0], method="bitblast")
    assert answer.log_evidence == pytest.approx(stats.norm.logpdf(40, 0, 2**0.5), abs=1e-3)
    expected = stats.norm.ppf(answer.queries[0].levels, 20, 0.5**0.5)
    assert answer.queries[0].quantiles == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("engine", ["factored", "plain"])
def test_a_mixture_on_each_engine(engine):
    answer = solve(MIXTURE, method="bitblast", engine=engine)
    assert answer.converged
    assert answer.queries[0].mean == pytest.approx(mixture_mean(), abs=1e-4)


@pytest.mark.parametrize("text", ["return cauchy(0, 1)", "return 1 / uniform(0, 1)"])
def test_a_mean_that_does_not_exist_does_not_converge(text):
    assert not solve(text, method="bitblast", seconds=2).converged


def test_a_pinned_draw_keeps_its_bits():
    answer = solve("return uniform(0, 1, bits = 1) + normal(0, 1)", method="bitblast")
    assert answer.queries[0].variance == pytest.approx(1 + 1 / 16, abs=1e-3)
    assert "pinned" in answer.warnings[0]


def test_auto_blasts_sums_and_comparisons_of_uniforms():
    answer = solve(
        "a, b, c = uniform(0, 1), uniform(0, 1), uniform(0, 1)\n"
        "observe((a < 0.25) + (b < 0.25) + (c < 0.25) == 1)\nreturn a + b + c"
    )
    assert (answer.method, answer.converged) == ("bitblast", True)
    assert answer.queries[0].mean == pytest.approx(1 / 8 + 2 * 5 / 8, abs=1e-9)
    assert 0 < answer.bdd_nodes < 2000


def test_auto_blasts_a_running_total():
    answer = solve("x, n = 0.0, 0\nwhile x < 1 {\n x += uniform(0, 1)\n n += 1\n}\nreturn n")
    assert (answer.method, answer.converged) == ("bitblast", True)
    assert abs(answer.queries[0].mean - math.e) <= 3 * answer.queries[0].error < 1e-3


def test_a_running_total_under_bits_is_not_rounded():
    answer = solve("x = 0.0\nwhile flip(0.25) { x += uniform(0, 1) }\nreturn x", bits=2)
    assert answer.queries[0].mean == pytest.approx(1 / 6, abs=1e-4)


def emitted(text, **settings):
    return emit(unroll(parse(Source("model.hyb", text)), {}), Settings(**settings), time.monotonic() + 60)


def test_emitted_bits_are_few_unless_given():
    text = "x ~ flat()\nobserve(normal(x, 1), 0.5)\nreturn x"
    for settings, size, comment in (({}, 8, "--bits 3"), ({"bits": 5}, 32, "")):
        program, said = emitted(text, **settings)
        assert [word.size for (word,) in program.outputs] == [size]
        assert comment in said if comment else not said


def test_an_emitted_loop_says_where_it_was_cut():
    assert "line 2 after 4 passes" in emitted("n = 0\nwhile normal(0, 1) < 0 { n += 1 }\nreturn n").comment


def test_a_truncated_geometric_is_not_made_of_independent_bits():
    assert solve("return geometric(1e-6, hi = 9)").queries[0].mean == pytest.approx(4.5, abs=1e-4)
