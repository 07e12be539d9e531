"""Running totals that a condition holds in, against a direct recursion over their states."""

from collections import Counter

import pytest

import hybitc
from hybitc.core.terms import Program
from hybitc.lower.ranges import Ranges
from tests.core.reference import categorical, random_program, worlds


def test_every_possible_value_is_in_range():
    narrowed = 0
    for seed in range(150):
        program = random_program(seed, length=8)
        ranges, found = Ranges(program), [values for values, _ in worlds(program.terms)]
        words = list(found[0]) if found else []
        for condition in (word for word in words if word.size == 2):
            for word in words:
                for holds in (False, True):
                    least, greatest = ranges.given(word, condition, holds)
                    assert all(least <= v[word] <= greatest for v in found if v[condition] == holds)
                    narrowed += word is not condition and greatest - least + 1 < word.size
    assert narrowed > 100


def test_a_comparison_bounds_the_difference_that_it_tests():
    program = Program()
    stock, order = categorical(program, [1] * 50), categorical(program, [1] * 10)
    short = program.circuit(2, "less", (stock, order), (0, 1, -1))
    left = program.circuit(59, "linear", (stock, order), (9, 1, -1))
    assert [Ranges(program).given(left, short, holds) for holds in (False, True)] == [(9, 58), (0, 8)]


@pytest.mark.parametrize(
    ("body", "step"),
    [
        ("if total < 30 { total = total + x }", lambda total, x: total + x * (total < 30)),
        ("if total >= x { total = total - x }", lambda total, x: total - x * (total >= x)),
        (
            "if total + x <= 25 { total = total + x } else { total = x }",
            lambda t, x: t + x if t + x <= 25 else x,
        ),
        ("if total > 0 and total < 28 { total = total + x - 3 }", lambda t, x: t + (x - 3) * (0 < t < 28)),
    ],
)
def test_a_guarded_running_total(body, step, tmp_path):
    model = tmp_path / "total.hyb"
    model.write_text(f"total = 20\nfor i in range(12) {{\nx = uniform_int(1, 6)\n{body}\n}}\nreturn total")
    chances = {20: 1.0}
    for _ in range(12):
        before, chances = chances, Counter()
        for total, chance in before.items():
            for x in range(1, 7):
                chances[step(total, x)] += chance / 6
    total = hybitc.run(model)["total"]
    assert {value: total.probability(value) for value in chances} == pytest.approx(chances, abs=1e-12)
