"""The variable order, judged by the number of nodes."""

import numpy as np
import pytest

from hybitc.bdd.compile import Compiled
from hybitc.core.expand import expand
from hybitc.core.terms import Observe, Program, Weigh
from hybitc.count.bdds.plain import count_plain
from tests.core.reference import MEMORY, categorical, coin, each_backend, exponential, gamma_like


def gamma(program, bits):
    return gamma_like(program, bits, 4, -2.0)


def mixture_by_if(program, bits):
    word = gamma_like(program, bits, 0, 1.0)
    for power in (1, 2):
        word = program.circuit(1 << bits, "if", (coin(program), gamma_like(program, bits, power, -1.0), word))
    return word


def sum_below(program, bits):
    words = tuple(exponential(program, bits, beta, placed=False) for beta in (1.0, -2.0, 3.0))
    total = program.circuit((2 << bits) - 1, "linear", words[:2], (0, 1, 1))
    program.terms.append(Observe(program.circuit(2, "less", (total, words[2]), (0, 1, -1)), None))
    return total


def scaled_comparison(program, bits):
    a, b = exponential(program, bits, 1.0), exponential(program, 2 * bits, -1.0)
    program.terms.append(Observe(program.circuit(2, "less", (a, b), (0, 3 << bits, -1)), None))
    return b


def pieces(program, bits, count=64):
    piece = categorical(program, np.arange(1, count + 1))
    inside = exponential(program, bits, np.linspace(-1, 1, count), (piece,))
    return program.circuit(count << bits, "linear", (piece, inside), (0, 1 << bits, 1))


def compared_pieces(program, bits):
    a, b = pieces(program, bits, 8), pieces(program, bits, 8)
    program.terms.append(Observe(program.circuit(2, "less", (a, b), (0, 1, -1)), None))
    return a


def maximum(program, bits):
    a, b = gamma_like(program, bits, 1, -1.0), exponential(program, bits, 2.0)
    return program.circuit(1 << bits, "if", (program.circuit(2, "less", (a, b), (0, 1, -1)), b, a))


def quotient(program, bits):
    seven = program.circuit(8, "linear", (), (7,))
    return program.circuit((1 << bits) // 7 + 1, "divide", (exponential(program, bits, 1.0), seven))


def weighed_by_its_top(program, bits):
    word = sum_below(program, bits)
    top = program.circuit(
        32, "divide", (word, program.circuit(1 + (1 << bits - 4), "linear", (), (1 << bits - 4,)))
    )
    program.terms.append(Weigh((top,), -np.arange(32.0), None))
    return word


def nodes(model, size):
    program = Program()
    word = model(program, size)
    return Compiled(expand(program, MEMORY), (word,), None).relation((word,)).size


@pytest.mark.parametrize(
    "model",
    [gamma, mixture_by_if, sum_below, scaled_comparison, pieces, compared_pieces, maximum, quotient]
    + [weighed_by_its_top],
)
def test_nodes_are_linear_in_the_bits(model):
    small, middle, large = (nodes(model, bits) for bits in (12, 24, 36))
    assert large - middle <= 1.1 * (middle - small)


def observed_chain(program, steps):
    state = coin(program)
    for _ in range(steps):
        state = coin(program, [-1.0, 2.0], (state,))
        program.terms.append(Weigh((state,), np.array([-1.0, -0.5]), None))
    return state


def chain_over_earlier_flips(program, steps):
    state, noise = coin(program), [(coin(program, 2.0), coin(program, -2.0)) for _ in range(steps)]
    for stays, starts in noise:
        state = program.circuit(2, "if", (state, stays, starts))
    return state


@pytest.mark.parametrize("model", [observed_chain, chain_over_earlier_flips])
def test_nodes_are_linear_in_the_steps(model):
    small, middle, large = (nodes(model, steps) for steps in (100, 200, 300))
    assert large - middle <= 1.1 * (middle - small)


@each_backend
def test_a_chain_of_5000_steps_matches_the_forward_algorithm(backend):
    program = Program()
    last = observed_chain(program, 5000)
    program.ask((last,), "last")
    count = count_plain(program, backend, MEMORY)
    rise = 1 / (1 + np.exp([1.0, -2.0]))
    belief, log_evidence = np.array([0.5, 0.5]), 0.0
    for _ in range(5000):
        belief = np.array([belief @ (1 - rise), belief @ rise]) * np.exp([-1.0, -0.5])
        log_evidence += np.log(belief.sum())
        belief /= belief.sum()
    assert count.log_evidence == pytest.approx(log_evidence, abs=1e-8)
    assert np.exp(count.log_marginal((last,))) == pytest.approx(belief, abs=1e-10)
