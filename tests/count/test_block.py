import itertools
import math
import random

import numpy as np
import pytest

from hybitc.core.terms import Circuit, Flip, Lookup, Observe, Program, Weigh
from hybitc.count.bdds.block import Blocks
from tests.core.reference import (
    MEMORY,
    categorical,
    circuit_value,
    each_backend,
    exponential,
    gamma_like,
    log_table,
    random_program,
    worlds,
)


@each_backend
@pytest.mark.parametrize(
    ("size", "operation", "uses", "constants"),
    [
        (20, "linear", (0, 1, 2), (3, 2, -3, 1)),
        (1 << 80, "linear", (1, 0, 1), (1, 1 << 70, 1, 5)),
        (8, "linear", (), (7,)),
        (1, "linear", (0,), (0, 1)),
        (2, "less", (1, 0), (-1, 2, -1)),
        (2, "equal", (0, 1), (0, 1, -2)),
        (100, "multiply", (0, 0), ()),
        (73, "multiply", (0, 1), ()),
        (13, "divide", (0, 1), ()),
        (6, "remainder", (0, 1), ()),
        (13, "if", (2, 1, 0), ()),
        (2, "or", (2, 3), ()),
    ],
)
def test_a_function_is_its_circuit_clipped(backend, size, operation, uses, constants):
    program = Program()
    words = [program.word(n) for n in (13, 7, 2, 1)]
    circuit = Circuit(program.word(size), operation, tuple(words[use] for use in uses), constants)
    axes, table = tuple(dict.fromkeys(circuit.args)), Blocks(backend, MEMORY).function(circuit)
    assert table.shape == tuple(word.size for word in axes)
    for index in np.ndindex(table.shape):
        assert table[index] == min(
            max(circuit_value(circuit, dict(zip(axes, index, strict=True))), 0), size - 1
        )


def test_a_shape_is_compiled_and_counted_once():
    def circuit():
        program = Program()
        return Circuit(program.word(9), "linear", (program.word(5), program.word(5)), (0, 1, 1))

    first, second = Blocks(None, MEMORY), Blocks(None, MEMORY)
    assert first.function(circuit()).base is second.function(circuit()).base is not None
    assert first.size() == second.size() > 0
    sizes = []
    for beta in (1.0, 2.0):
        program = Program()
        word = gamma_like(program, 5, 1, beta)
        message = first.symbolic(program.terms, (word,)).log_message()
        assert message[2] - message[1] == pytest.approx(math.log(2) + beta / 32)
        sizes.append(first.size())
    assert sizes[0] == sizes[1] > second.size()


def random_block(seed):
    """The tail of a random program: its terms, boundary, inner words, and weighted assignments."""
    program, chance = random_program(seed, spread=1.0), random.Random(seed)
    inputs, terms = [term.out for term in program.terms[:2]], program.terms[2:]
    defined = [term.out for term in terms if not isinstance(term, Weigh | Observe)]
    boundary = [*inputs, *chance.sample(defined, chance.randint(0, min(2, len(defined) - 1)))]
    chance.shuffle(boundary)
    rows = itertools.product(*(range(word.size) for word in inputs))
    found = [world for row in rows for world in worlds(terms, zip(inputs, row, strict=True))]
    return terms, tuple(boundary), [word for word in defined if word not in boundary], found


@each_backend
def test_random_blocks_match_enumeration(backend):
    for seed in range(30):
        terms, boundary, inner, found = random_block(seed)
        block = Blocks(backend, MEMORY).symbolic(terms, boundary)
        message = log_table(found, boundary)
        assert block.log_message() == pytest.approx(message, abs=1e-11)
        if not found:
            continue
        total, word = log_table(found, ()), max(inner, key=lambda word: word.size)
        for listed in (word, boundary[0]):
            expected = log_table(found, (listed,)) - total
            assert block.log_marginal(listed, message - total) == pytest.approx(expected, abs=1e-11)
        table, values = np.exp(log_table(found, (word,)) - total), np.arange(word.size)
        wide = block.wide(word, message - total)
        mean = table @ values
        assert wide.moments() == pytest.approx((mean, table @ (values - mean) ** 2), abs=1e-11)
        assert [wide.between(k, k + 1) for k in values] == pytest.approx(table, abs=1e-12)
        below = wide.below(values.tolist(), [0.25] * word.size)
        assert below == pytest.approx(table.cumsum() - 0.75 * table, abs=1e-12)
        assert [wide.quantile(0), wide.quantile(1)] == np.flatnonzero(table)[[0, -1]].tolist()


def test_samples_follow_the_posterior_given_the_boundary():
    for seed in range(15):
        terms, boundary, inner, found = random_block(seed)
        if not found:
            continue
        generator, total = np.random.default_rng(seed), log_table(found, ())
        posterior = np.exp(log_table(found, boundary) - total)
        rows = np.unravel_index(
            generator.choice(posterior.size, 20_000, p=posterior.ravel()), posterior.shape
        )
        block = Blocks(None, MEMORY).symbolic(terms, boundary)
        draws = block.sample(inner, dict(zip(boundary, rows, strict=True)), 20_000, generator)
        for word in inner:
            expected = np.exp(log_table(found, (*boundary, word)) - total)
            seen = np.zeros(expected.shape)
            np.add.at(seen, (*rows, draws[word]), 1 / 20_000)
            assert seen == pytest.approx(expected, abs=0.016)  # 4.5 standard errors
            assert not seen[expected == 0].any()


@each_backend
def test_a_12_bit_gamma_does_not_underflow(backend):
    program = Program()
    word, values = gamma_like(program, 12, 3, -9000.0), np.arange(1, 4096)
    message = Blocks(backend, MEMORY).symbolic(program.terms, (word,)).log_message()
    expected = 3 * np.log(values / 4096) - 9000 * values / 4096 + np.log(-np.expm1(-9000 / 4096))
    assert message[0] == -np.inf
    assert message[1:] == pytest.approx(expected, abs=1e-10)


def test_a_parent_on_the_boundary_costs_one_flip_for_each_bit():
    program, rates = Program(), np.linspace(40.0, 90.0, 300)
    rate = program.word(300)
    word = exponential(program, 40, -rates, (rate,))
    start = program.word(1 << 40)
    program.terms.append(Lookup(start, (rate,), np.arange(300) << 27))
    late = program.circuit(2, "less", (start, word), (-1, 1, -1))
    block = Blocks(None, MEMORY).symbolic(program.terms, (rate, late))
    assert block.flips == 40 + 9
    log_late = -rates * np.arange(300) / 2**13
    assert block.log_message()[:, 1] == pytest.approx(log_late, abs=1e-12)
    log_boundary = np.stack([np.full(300, -np.inf), np.full(300, -math.log(300))], axis=1)
    mean, _ = block.wide(word, log_boundary).moments()
    assert mean == pytest.approx(np.mean((np.arange(300) << 27) + 1 / np.expm1(rates / 2**40)), rel=1e-12)
    rows = {rate: np.full(500, 299), late: np.ones(500, int)}
    assert block.sample([word], rows, 500, np.random.default_rng(0))[word].min() >= 299 << 27


def test_a_padded_boundary_word_drawn_inside_the_block():
    program = Program()
    first = categorical(program, [1, 3])
    table = np.log(np.random.default_rng(0).dirichlet(np.ones(100), 2))
    out = program.word(100)
    program.terms.append(Flip(out, (first,), table))
    block = Blocks(None, MEMORY).symbolic(program.terms, (out,))
    assert np.exp(block.log_message()) == pytest.approx(np.array([0.25, 0.75]) @ np.exp(table), rel=1e-12)


@each_backend
def test_one_of_two_30_bit_exponentials_is_uniform_given_their_sum(backend):
    program, total = Program(), 700_000_001
    a, b = exponential(program, 30, -3.0), exponential(program, 30, -3.0)
    matches = program.circuit(2, "equal", (a, b), (-total, 1, 1))
    wide = Blocks(backend, MEMORY).symbolic(program.terms, (matches,)).wide(a, np.array([-np.inf, 0.0]))
    assert wide.moments() == pytest.approx((total / 2, total * (total + 2) / 12), rel=1e-12)
    assert [wide.quantile(level) for level in (0, 0.25, 1)] == [0, total // 4, total]
