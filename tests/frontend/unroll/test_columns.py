"""Random expressions of data decide in a plate exactly as they do in each pass of the loop."""

import random

import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.data.values import Missing
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll import context
from hybitc.frontend.unroll.unroller import unroll
from hybitc.rewrite.plates import unroll_plates

LEAVES = ["x", "x", "y", "k", "k", "0.1", "0.3", "3", "(1 / 3)", "10", "(-2)", "1e-160", "1e15"]
NUMBERS = [
    *[f"(# {operator} #)" for operator in ("+", "-", "*", "+", "-", "*", "/", "//", "%")],
    *[f"{name}(#)" for name in ("abs", "floor", "ceil", "round", "sin", "sigmoid", "-")],
    "sqrt(abs(#))", "log(1 + abs(#))", "(# ^ 2)", "(2 ^ k)", "min(#, #)", "max(#, #)", "xs[floor(#) % 16]",
    "(if ? then # else #)", "(if is_missing(m) then # else m)", "[#, #][?]", "(? + #)",
]  # fmt: skip
CONDITIONS = ["(# < #)", "(# <= #)", "(# == #)", "(? and ?)", "(? or not ?)", "(# < # < #)"]


def expression(rng, template, depth):
    def fill(symbol):
        if symbol == "?":
            return expression(rng, rng.choice(CONDITIONS[: 3 + 3 * (depth > 1)]), depth - 1)
        if depth <= 0 or rng.random() < 0.2:
            return rng.choice(LEAVES)
        return expression(rng, rng.choice(NUMBERS), depth - 1)

    return "".join(fill(symbol) if symbol in "#?" else symbol for symbol in template)


def outcome(program, data):
    """The values that are observed and whether they made a plate, or the error."""
    try:
        model = unroll(program, data)
    except HybitError as error:
        return str(error), False
    is_plate = any(observation.guard.rows for observation in model.observations)
    return [float(each.value.value) for each in unroll_plates(model).observations], is_plate


def compare(seed, monkeypatch):
    rng = random.Random(seed)
    data = {
        "xs": [rng.randrange(-9, 10) / 10 for _ in range(16)],
        "ys": [rng.choice([0.1, 0.2, 0.7, 1 / 3, 1e6 + 0.1, rng.random()]) for _ in range(16)],
        "ks": [rng.randrange(-3, 8) for _ in range(16)],
        "ms": [rng.choice([Missing("a cell"), 0.3, 2.5]) for _ in range(16)],
    }
    value = expression(rng, rng.choice("#?"), 3)
    loop = f"for x, y, k, m in zip(xs, ys, ks, ms) {{ observe(normal(0, 1), {value}) }}"
    program = parse(Source("model.hyb", "".join(f"data {name}\n" for name in data) + f"{loop}\nreturn 1"))
    found, is_plate = outcome(program, data)
    with monkeypatch.context() as patch:
        patch.setattr(context, "SHORTEST_PLATE", 17)
        wanted, _ = outcome(program, data)
    assert found == (wanted if type(wanted) is str else pytest.approx(wanted, rel=1e-10, abs=0)), value
    return is_plate


def test_columns_give_the_values_of_the_loop(monkeypatch):
    assert sum(compare(seed, monkeypatch) for seed in range(120)) > 70
