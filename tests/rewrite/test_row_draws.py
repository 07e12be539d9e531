"""Long plates whose rows have small discrete draws of their own, against direct sums."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import hybitc

SEEN = np.random.default_rng(0).integers(5, size=300)
LETTERS, MOVES = np.array([0.3, 0.25, 0.2, 0.15, 0.1]), np.array([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]])


def shifted(key, y):
    return LETTERS[(y - key) % 5]


CASES = {
    "shifted": ("observe((categorical(letters) + key) % 5 == y)", shifted),
    "sometimes shifted": (
        "x = categorical(letters)\nif flip(0.3) { observe(x == y) } else { observe((x + key) % 5 == y) }",
        lambda key, y: 0.3 * shifted(0, y) + 0.7 * shifted(key, y),
    ),
    "one draw sets the next": (
        "a = categorical(moves[key])\nb = flip(if a == 1 then 0.5 else 0.25)\ny ~ poisson(1 + a + b)",
        lambda key, y: sum(
            MOVES[key, a] * chance * math.exp(-rate) * rate**y / math.factorial(y)
            for a, chance, rate in ((0, 0.75, 1), (0, 0.25, 2), (1, 0.5, 2), (1, 0.5, 3))
        ),
    ),
    "no data": ("observe(uniform_int(0, 9) + uniform_int(0, 1) > key)", lambda key, _: 0.95 - 0.1 * key),
    "some keys impossible": (
        "observe(uniform_int(0, 3) + key >= y + (y < 1))",
        lambda key, y: min(4 + key - max(y, 1), 4) / 4,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_of_what_the_rows_share(name, tmp_path):
    body, chance = CASES[name]
    model = tmp_path / "rows.hyb"
    model.write_text(
        f"letters = {LETTERS.tolist()}\nmoves = {MOVES.tolist()}\nkey ~ uniform_int(0, 2)\n"
        f"for y in {SEEN.tolist()} {{\n{body}\n}}\nreturn key"
    )
    with np.errstate(divide="ignore"):
        logs = np.log([[chance(key, y) for y in SEEN.tolist()] for key in range(3)]).sum(axis=1) - math.log(3)
    result = hybitc.run(model)
    assert result.log_evidence == pytest.approx(logsumexp(logs), abs=1e-9)
    assert [result["key"].probability(key) for key in range(3)] == pytest.approx(
        np.exp(logs - logsumexp(logs)), rel=1e-8, abs=1e-300
    )
    assert result.stats.flips < 20
