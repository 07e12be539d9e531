import math
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from hybitc.core.terms import Observe, Program, Weigh
from hybitc.count.bdds.dot import format_dot
from hybitc.count.bdds.plain import count_plain
from hybitc.diagnostics.errors import Source, Span
from tests.core.reference import (
    MEMORY,
    categorical,
    coin,
    each_backend,
    exponential,
    gamma_like,
    log_table,
    random_program,
    worlds,
)


def solved(program, word, backend=None):
    program.ask((word,), "x")
    return count_plain(program, backend, MEMORY)


@each_backend
@pytest.mark.parametrize("spread", [3.0, 3000.0])
def test_random_programs_match_enumeration(backend, spread):
    for seed in range(40):
        program = random_program(seed, spread=spread)
        found, count = worlds(program.terms), count_plain(program, backend, MEMORY)
        total = float(log_table(found, ()))
        assert count.log_evidence == pytest.approx(total + program.log_scale, abs=1e-10)
        for scope in program.outputs if found else ():
            assert count.log_marginal(scope) == pytest.approx(log_table(found, scope) - total, abs=1e-10)


def test_tilted_marginals_match_enumeration():
    for seed in range(15):
        program = random_program(seed)
        if not (found := worlds(program.terms)):
            continue
        first, *_, last, pair = program.outputs
        generator = np.random.default_rng(seed)
        costs = [(scope, generator.normal(size=[word.size for word in scope])) for scope in (last, pair)]
        each = [item for scope, cost in costs for item in worlds([*program.terms, Weigh(scope, cost, None)])]
        expectation = count_plain(program, None, MEMORY).log_expectations(costs, first + last)
        for scope, table in zip((first, last), expectation, strict=True):
            assert table == pytest.approx(log_table(each, scope) - log_table(found, ()), abs=1e-10)


def test_samples_follow_the_joint_posterior():
    for seed in range(15):
        program = random_program(seed, spread=1.0)
        if not (found := worlds(program.terms)):
            continue
        draws = count_plain(program, None, MEMORY).sample(20_000, np.random.default_rng(seed))
        for scope in program.outputs:
            expected = np.exp(log_table(found, scope) - log_table(found, ()))
            seen = np.zeros(expected.shape)
            np.add.at(seen, tuple(draws[word] for word in scope), 1 / 20_000)
            assert seen == pytest.approx(expected, abs=0.016)  # 4.5 standard errors
            assert not seen[expected == 0].any()


@each_backend
def test_a_word_read_from_its_bits_matches_its_table(backend):
    program = Program()
    word = gamma_like(program, 9, 2, -7.0)
    wide, values = solved(program, word, backend).wide(word), np.arange(512)
    table = values**2 * np.exp(-7 * values / 512)
    table /= table.sum()
    mean, variance = wide.moments()
    assert (mean, variance) == pytest.approx(
        (table @ values, table @ (values - table @ values) ** 2), rel=1e-12
    )
    for start, stop in [(0, 512), (0, 1), (1, 2), (37, 300), (255, 257), (511, 600), (-4, 9), (9, 9)]:
        assert wide.between(start, stop) == pytest.approx(table[max(start, 0) : stop].sum(), rel=1e-12, abs=0)
    assert wide.below(range(512), [1.0] * 512) == pytest.approx(table.cumsum(), rel=1e-12, abs=0)
    for level in (1e-9, 0.025, 0.5, 0.9, 1 - 1e-9):
        assert wide.quantile(level) == np.searchsorted(table.cumsum(), level)
    assert (wide.quantile(0), wide.quantile(1)) == (1, 511)


def test_a_60_bit_exponential_has_its_closed_forms():
    program, size, beta = Program(), 1 << 60, -5000
    word = exponential(program, 60, beta)
    count = solved(program, word)
    wide = count.wide(word)
    with mpmath.workdps(60):
        ratio = mpmath.exp(mpmath.mpf(beta) / size)
        expected = float(ratio / (1 - ratio)), float(ratio / (1 - ratio) ** 2)
    assert wide.moments() == pytest.approx(expected, rel=1e-12)
    assert wide.between(size // 16, size // 8) == pytest.approx(math.exp(beta / 16), rel=1e-11, abs=0)
    assert wide.quantile(0.5) == pytest.approx(math.log(2) * size / -beta, rel=1e-12)
    assert (wide.quantile(0), wide.quantile(1)) == (0, size - 1)


def test_the_variance_survives_a_carry_through_every_bit():
    program = Program()
    word = program.circuit(1 << 80, "linear", (exponential(program, 2),), ((1 << 79) - 2, 1))
    count = solved(program, word)
    assert count.wide(word).moments() == ((1 << 79) - Fraction(1, 2), 1.25)
    assert set(count.sample(200, np.random.default_rng(0))[word]) == {(1 << 79) + k for k in range(-2, 2)}


@each_backend
def test_a_sum_of_30_bit_words_is_compared_exactly(backend):
    program, n = Program(), 1 << 30
    words = tuple(exponential(program, 30) for _ in range(3))
    below = program.circuit(2, "less", words, (0, 1, 1, -1))
    expected = (n - 1) * n * (n + 1) // 6 / n**3
    assert math.exp(solved(program, below, backend).log_marginal((below,))[1]) == pytest.approx(
        expected, rel=1e-13
    )


@each_backend
def test_the_complement_of_a_near_certainty_is_kept(backend):
    program = Program()
    either = program.circuit(2, "or", (coin(program, 3000.0), coin(program, 2000.0)))
    program.terms.append(Observe(program.circuit(2, "linear", (either,), (1, -1)), None))
    assert count_plain(program, backend, MEMORY).log_evidence == -5000


@each_backend
def test_dot_names_roots_weights_and_lines(backend):
    program = Program()
    a, b = coin(program, math.log(3)), coin(program)
    a.span = Span(Source("m.hyb", "\n\nflip"), 2, 6)
    program.terms.append(Observe(program.circuit(2, "or", (a, b)), None))
    program.ask((a,), 'x == "\\N&lt;"\n')
    text = format_dot(program, backend, MEMORY)
    labels = set(re.findall(r'label="((?:[^"\\]|\\.)*)"\];$', text, re.MULTILINE))
    root = r"x == \"\\N&amp;lt;\"\\n bit 0"
    assert labels == {"false", "true", "γ", root, r"flip1: flip 0.75\nline 3", "flip2: flip 0.5"}
    assert text.count("dashed") == 3


@each_backend
def test_a_large_program_is_drawn_block_by_block_and_a_loop_once(backend):
    program = Program()
    rate, wide = categorical(program, np.arange(1, 9)), categorical(program, np.arange(1, 2001))
    rate.name, wide.name = "rate", "wide"
    for _ in range(300):
        hit = coin(program, np.arange(8.0), (rate,))
        program.terms.append(Observe(program.circuit(2, "or", (hit, coin(program))), None))
    program.ask((wide,), "wide")
    text = format_dot(program, backend, MEMORY, "3 bits")
    assert text.startswith("// 3 bits\n// One BDD would be too large")
    titles = re.findall(r'^ *label="(.*)";$', text, re.MULTILINE)
    assert titles == ["rate", "wide", r"observation, given rate\nand 299 more like it"]
    assert "11 bits: too large to draw" in text and text.count("flip from a table") == 1
    assert set(re.findall(r"-> (\w+)", text)) <= set(re.findall(r"^ *(\w+) \[", text, re.MULTILINE))
