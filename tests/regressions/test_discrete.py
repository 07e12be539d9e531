"""Discrete programs that are easy to get wrong, or to make hopelessly slow."""

import math
from fractions import Fraction

import pytest
from scipy import stats

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

WIDE = "k ~ uniform_int(0, 2^30 - 1)\n"
THOUSANDTHS = "x = uniform_int(0, 500) * 0.001\ny = uniform_int(0, 500) * 0.001\n"


def means(text, **settings):
    answer = solve(text, **settings)
    assert answer.converged
    return [query.mean for query in answer.queries]


def close(*values):
    return pytest.approx([float(value) for value in values], rel=1e-10)


@pytest.mark.parametrize("engine", ["factored", "plain"])
def test_a_condition_does_not_see_what_an_earlier_arm_binds(engine):
    text = "on ~ flip(0.7)\nif flip(0.2) { on = true; y = 0 } else if on { y = 1 } else { y = 0 }\nreturn y"
    assert means(text, engine=engine) == close(0.8 * 0.7)


def test_the_only_arm_that_runs_keeps_its_bindings():
    assert means("x = 1\nif false { x = 2 } else if true { x = 3 }\nreturn x") == [3]


def test_a_certain_fault_is_reported_though_the_evidence_is_impossible():
    with pytest.raises(HybitError, match="outside a list"):
        solve("observe(flip(0))\nreturn [4, 7][5]")


def test_decimals_are_compared_exactly_in_a_large_table():
    pairs = [(a, b) for a in range(501) for b in range(501)]
    expected = [
        sum(a + b == 300 for a, b in pairs),
        sum(a + b - 300 <= 0 for a, b in pairs),
        sum(a * b == 60_000 for a, b in pairs),
        sum((a + b) // 100 for a, b in pairs),
        sum((a + b) % 100 == 0 for a, b in pairs),
    ]
    queries = "x + y == 0.3, x + y - 0.3 <= 0, x * y == 0.06, floor((x + y) * 10), (x + y) % 0.1 == 0"
    assert means(f"{THOUSANDTHS}return {queries}") == close(*(count / len(pairs) for count in expected))


def test_a_large_table_of_decimals_gets_one_value_for_each_number():
    text = f"{THOUSANDTHS}return x + y == uniform_int(1, 5) * 0.1"
    assert means(text) == close(Fraction(101 + 201 + 301 + 401 + 501, 5 * 501**2))


def test_a_count_keeps_modes_that_lie_far_apart():
    answer = solve("return binomial(10^5, choice([0.3, 0.6]))")
    assert answer.converged
    assert answer.log_evidence == pytest.approx(0, abs=1e-9)
    assert [answer.queries[0].mean] == close(45_000)


def test_a_flip_on_a_wide_integer():
    n = 2**30
    assert means(f"{WIDE}return flip(k / 2^30), flip(0.25 + k / 2^31)") == close(
        Fraction(n - 1, 2 * n), Fraction(1, 4) + Fraction(n - 1, 4 * n)
    )
    answer = solve(f"{WIDE}observe(flip(k / 2^30))\nreturn k")
    assert [answer.queries[0].mean, answer.log_evidence] == close(
        Fraction(2 * n - 1, 3), math.log((n - 1) / (2 * n))
    )


def test_a_flip_on_a_wide_integer_is_still_checked():
    with pytest.raises(HybitError, match=r"probability 0\.5"):
        solve(f"{WIDE}return flip(k / 2^29)")


def test_wide_draws_with_a_few_possible_parameters():
    assert means("return geometric(choice([1e-9, 2e-9]))") == close(7.5e8 - 1)
    assert means("return uniform_int(1, if flip(0.25) then 10^6 else 10^9)") == close(
        0.25 * (10**6 + 1) / 2 + 0.75 * (10**9 + 1) / 2
    )


def test_a_long_sum_of_flips():
    text = "total = sum([flip(0.3) for i in range(2000)])\nreturn total, total > 1000"
    assert means(text) == close(600, stats.binom.sf(1000, 2000, 0.3))


def test_an_observed_sum_of_dependent_flips():
    text = "p = choice([0.3, 0.32])\nobserve(sum([flip(p) for i in range(600)]), 185)\nreturn p == 0.3"
    low, high = stats.binom.pmf(185, 600, [0.3, 0.32])
    assert means(text) == close(low / (low + high))


def test_a_sound_gamma_is_one_block():
    text = "return general_gamma(5, -2, 0, 1)"
    factored, plain = (solve(text, bits=14, engine=engine) for engine in ("factored", "plain"))
    assert [factored.queries[0].mean] == close(plain.queries[0].mean)
    assert factored.bdd_nodes < 3 * plain.bdd_nodes


def test_a_negative_density_in_pieces_is_a_located_fault():
    with pytest.raises(HybitError, match="negative") as caught:
        solve("fun f(x) { return x - 0.5 }\nreturn density(f, 0, 2)", bits=40, pieces=4)
    assert (caught.value.line, caught.value.kind) == (2, "model")


def test_a_random_index_into_lists_of_unequal_lengths():
    assert means("a ~ flip(0.5); return [[10], [20, 30]][a][uniform_int(0, a)]") == close(17.5)
    text = "xs = if flip(0.5) then [1] else if flip(0.5) then [2, 4] else [3, 5, 8]\nreturn xs[-1]"
    assert means(text) == close(0.5 + 1 + 2)
    with pytest.raises(HybitError, match=r"outside a list of length 1, with probability 0\.25"):
        solve("return [[10], [20, 30]][flip(0.75)][1]")


@pytest.mark.parametrize("bad", ["2.5", "-1"])
def test_an_impossible_count_is_found_in_its_loop(bad):
    with pytest.raises(HybitError, match="probability 0") as caught:
        solve(f"r ~ exponential(1)\nfor y in [1, 2, {bad}, 4] {{ y ~ poisson(r) }}\nreturn r")
    assert caught.value.hint == f"it is number 3 of the 4 that are made here, and its value is {bad}"
