"""The reference is checked against answers worked out on paper, and its two halves against each other."""

import math
import re
from fractions import Fraction
from random import Random

import pytest

from hybitc.posterior.answer import Answer, Point, Summary
from tests.oracle.comparing import Mismatch, against_exact, against_sample
from tests.oracle.enumeration import MOST_PASSES, UNBOUNDED, enumerate_paths
from tests.oracle.programs import generate
from tests.oracle.rewrites import REWRITES
from tests.oracle.sampling import sample

EARLY_RETURN = """
fun score(a, b = 10) {
  if a == 0 { return b }
  observe(flip(1 / a))
  if a == 1 { return -1 } else { return 7 // -a }
}
return x = score(uniform_int(0, 2))
"""
REBINDING = """
xs = [1, 2]
ys = xs
for i in range(2) { if flip(0.5) { ys[i] = ys[i] * 10 } }
return x = sum(ys) + xs[0]
"""


@pytest.mark.parametrize(
    ("text", "table", "evidence"),
    [
        (EARLY_RETURN, {10: "2/5", -1: "2/5", -4: "1/5"}, "5/6"),
        (REBINDING, {4: "1/4", 13: "1/4", 22: "1/4", 31: "1/4"}, "1"),
        ("return x = round(uniform_int(1, 3) + 0.5)", {2: "2/3", 4: "1/3"}, "1"),
        ("return x = 0.1 * uniform_int(2, 3) == 0.3", {True: "1/2", False: "1/2"}, "1"),
        ("return x = 0 < uniform_int(0, 3) < 3", {True: "1/2", False: "1/2"}, "1"),
        ("a ~ uniform_int(0, 1)\nreturn x = a == 0 or 1 / a > 1", {True: "1/2", False: "1/2"}, "1"),
        ("return x = [5, 6, 7][uniform_int(-1, 0)] % -4", {-1: "1/2", -3: "1/2"}, "1"),
        (
            "return x = (uniform_int(0, 1, size = 2) + [1, 0]) @ [10, 1] > 10",
            {True: "3/4", False: "1/4"},
            "1",
        ),
        ("return x = ([[1, 2], [3, 4]] @ [1, flip(0.5)])[::-1][[1, 0]][1]", {3: "1/2", 7: "1/2"}, "1"),
        ("xs = [5, 1]\nxs[uniform_int(0, 1)] *= 9\nreturn x = sort(xs)[0]", {1: "1/2", 5: "1/2"}, "1"),
        ("d = {k: flip(0.5) for k in [7, 7]}\nreturn x = sum(d[[7, 7]])", {0: "1/2", 2: "1/2"}, "1"),
        ("x ~ uniform_int(1, 2)\nys = [1, 1]\nys ~ flip(x / 2)\nreturn x", {1: "1/5", 2: "4/5"}, "5/8"),
        ("x = 0\nwhile x < 2 and flip(0.5) { x += 1 }\nreturn x", {0: "1/2", 1: "1/4", 2: "1/4"}, "1"),
        ("return x = poisson(1, lo = 1, hi = 2)", {1: "2/3", 2: "1/3"}, "1"),
        ("return x = negative_binomial(2, 2, hi = 2)", {0: "4/11", 1: "4/11", 2: "3/11"}, "1"),
        ("return x = beta_binomial(2, 2, 1)", {0: "1/6", 1: "1/3", 2: "1/2"}, "1"),
        ("return x = hypergeometric(4, 2, 2)", {0: "1/6", 1: "2/3", 2: "1/6"}, "1"),
        ("return x = multinomial(2, [0.5, 0.25, 0.25])[0]", {0: "1/4", 1: "1/2", 2: "1/4"}, "1"),
    ],
)
def test_enumeration_gives_known_answers(text, table, evidence):
    exact = enumerate_paths(text)
    assert exact.tables == {"x": {value: Fraction(p) for value, p in table.items()}}
    assert (exact.evidence, exact.fault) == (Fraction(evidence), 0)


def test_enumeration_gives_up_on_a_long_loop_and_says_how_much():
    exact = enumerate_paths("x = 0\nwhile flip(0.5) { x += 1 }\nreturn x")
    assert exact.unfinished == 1 - exact.evidence == Fraction(1, 2 ** (MOST_PASSES + 1))
    assert exact.tables["x"][3] * exact.evidence == Fraction(1, 16)


def test_a_fault_has_its_probability_given_the_observations():
    text = "a ~ uniform_int(0, 3)\nb = 1 / a\nobserve(a != {})\nreturn b"
    assert enumerate_paths(text.format(3))[2:4] == (Fraction(1, 3), {2})
    assert enumerate_paths(text.format(0)).fault == 0


@pytest.mark.parametrize(
    ("text", "mean", "log_evidence"),
    [
        (EARLY_RETURN, 2.8, math.log(5 / 6)),
        (REBINDING, 17.5, 0),
        ("x ~ normal(0, 1)\nobserve(x - normal(0, 1), 1)\nreturn x", 0.5, -0.25 - math.log(4 * math.pi) / 2),
        ("x ~ flip(0.5)\nobserve(uniform(0, 1) * (1 + 2 * x), 0.5)\nreturn x", 0.25, math.log(2 / 3)),
        ("x ~ flip(0.1)\nobserve(if x then 1 else normal(1, 0.01), 1)\nreturn x", 1, math.log(0.1)),
        ("return x = normal(0, 1, lo = 0)", math.sqrt(2 / math.pi), 0),
        ("return x = general_gamma(2, 0, 1, 3) + geometric(0.25) + gamma(3, 2)", 2.5 + 3 + 1.5, 0),
        ("x = 0\nwhile flip(0.5) { x += 1; observe(flip(0.5)) }\nreturn x", 1 / 3, math.log(2 / 3)),
        ("fun f(n) { while true { n += 1; if flip(0.25) { return n } } }\nreturn x = f(0)", 4, 0),
        ("fun f(n) { if flip(0.25) { return n }; return f(n + 1) }\nreturn x = f(1)", 4, 0),
        ("return x = poisson(1, lo = 1) + flat(lo = 0, hi = 4)", 2 - 1 / math.expm1(-1), math.log(4)),
        ("return x = inverse_gamma(5, 2) + pareto(3, 4) + negative_binomial(2, 3)", 0.5 + 4 + 2, 0),
        ("p ~ dirichlet([1, 1])\nobserve(multinomial(3, p), [2, 1])\nreturn x = p[0]", 0.6, math.log(1 / 4)),
        ("return x = prod(multivariate_normal([1, 2], [[2, -1], [-1, 3]]))", 1, 0),
        (
            "x ~ normal(0, 1)\nobserve(multivariate_normal([x, 0], [[2, 1], [1, 1]]), [3, 1])\nreturn x",
            1,
            -1.5 - math.log(math.tau * math.sqrt(2)),
        ),
    ],
)
def test_sampling_gives_known_answers(text, mean, log_evidence):
    reference = sample(text)
    got, noise = reference.average(reference.queries["x"])
    assert abs(got - mean) <= 5 * noise + 1e-9
    assert reference.log_evidence == pytest.approx(log_evidence, abs=0.05)


@pytest.mark.parametrize("rewrite", REWRITES)
def test_rewrites_keep_the_exact_answer(rewrite):
    random = Random(1)
    pairs = [(case, rewrite(case, random)) for case in (generate(random, hybrid=False) for _ in range(15))]
    unbounded = re.compile(f"hoisted = ({'|'.join(UNBOUNDED)})")  # enumeration can only observe these
    pairs = [(case, changed) for case, changed in pairs if changed and not unbounded.search(changed.text)]
    assert pairs
    for case, changed in pairs:
        assert enumerate_paths(*case)[:3] == enumerate_paths(*changed)[:3]


def test_comparisons_pass_a_right_answer_and_catch_a_wrong_one():
    def answer(p):
        table = (Point(False, 1 - p), Point(True, p))
        return Answer((Summary("x", "bool", table, p, p * (1 - p)),), 0.0, 0.0, True, 1, 1)

    text = "return x = flip(0.3)"
    against_exact(answer(0.3), enumerate_paths(text))
    against_sample(answer(0.3), sample(text), 1e-3)
    with pytest.raises(Mismatch):
        against_exact(answer(0.3 + 1e-11), enumerate_paths(text))
    with pytest.raises(Mismatch):
        against_sample(answer(0.32), sample(text), 1e-3)
