"""Under a sound rule every cell has exactly its integral, from flips and nodes linear in the bits."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

from hybitc.core.terms import Program
from hybitc.count.bdds.plain import count_plain
from hybitc.count.factored import count_factored
from hybitc.diagnostics.errors import Source, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.lower.bitblast.draw import blast

SPAN = Span(Source("model.hyb", "x"), 0, 1)
ENGINES = (count_plain, count_factored)
MEMORY = 1 << 30


def blasted(name, parameters, lo, hi, bits):
    program = Program()
    word = blast(program, FAMILIES[name], parameters, Fraction(lo), Fraction(hi), bits, None, None, "x", SPAN)
    assert word.size == 1 << bits
    return program, word


def log_integral(density, lo, hi, kink):
    """Over the unit interval and scaled to its height, since mpmath's tolerance is absolute."""
    lo, hi = (mp.mpf(end.numerator) / end.denominator for end in (Fraction(lo), Fraction(hi)))
    cuts = [0, (kink - lo) / (hi - lo), 1] if kink is not None and lo < kink < hi else [0, 1]
    height = max(density(lo + (hi - lo) * u) for u in (0.5, *cuts))
    area = mp.quad(lambda u: density(lo + (hi - lo) * u) / height, cuts, method="gauss-legendre")
    return mp.log(area * height * (hi - lo))


def check_cells(name, parameters, lo, hi, bits, density, kink=None):
    step = (Fraction(hi) - Fraction(lo)) / 2**bits
    edges = [Fraction(lo) + k * step for k in range(2**bits + 1)]
    logs = [float(log_integral(density, a, b, kink)) for a, b in zip(edges, edges[1:], strict=False)]
    for engine in ENGINES:
        program, word = blasted(name, parameters, lo, hi, bits)
        program.ask((word,), "x")
        count = engine(program, None, MEMORY)
        assert count.log_evidence == pytest.approx(0, abs=1e-11)
        assert count.log_marginal((word,)) == pytest.approx(logs - np.logaddexp.reduce(logs), abs=1e-11)


def gamma_curve(alpha, beta):
    return lambda x: x**alpha * mp.exp(beta * x)


def laplace_curve(loc, scale):
    return lambda x: mp.exp(-abs(x - loc) / scale)


def tent(lo, mode, hi):
    return lambda x: (x - lo) / (mode - lo) if x < mode or mode == hi else (hi - x) / (hi - mode)


@pytest.mark.parametrize("alpha", range(6))
@pytest.mark.parametrize("beta", [-300.0, -2.0, 0.0, 1e-12, 1.0, 40.0])
def test_general_gamma_cells(alpha, beta):
    check_cells("general_gamma", (alpha, beta, 0, 1), 0, 1, 3, gamma_curve(alpha, beta))


@pytest.mark.parametrize(
    ("name", "parameters", "lo", "hi", "density"),
    [
        ("uniform", (0, 5), 1, 2, lambda x: mp.mpf(1)),
        ("exponential", (2.5,), 300, 303, gamma_curve(0, -2.5)),
        ("gamma", (3, 2.0), 0, 8, gamma_curve(2, -2)),
        ("gamma", (4, 0.5), 100, 107, gamma_curve(3, -0.5)),
        ("chi_squared", (4,), 0.3, 11, gamma_curve(1, -0.5)),
        ("general_gamma", (3, 2.0, -1, 3), 0.5, 2, lambda x: (x + 1) ** 3 * mp.exp(x / 2)),
    ],
)
@pytest.mark.parametrize("bits", [0, 1, 4])
def test_truncated_cells(name, parameters, lo, hi, density, bits):
    check_cells(name, parameters, lo, hi, bits, density)


@pytest.mark.parametrize("kink", [-1.0, 0.0, 0.1, 1.5, 2.0, 2.7, 3.9, 4.0, 5.0])
@pytest.mark.parametrize("bits", [1, 3])
def test_a_kink_anywhere(kink, bits):
    check_cells("laplace", (kink, 0.7), 0, 4, bits, laplace_curve(kink, 0.7), kink)
    check_cells("triangular", (-1, kink, 5), 0, 4, bits, tent(-1, kink, 5), kink)
    if 0 <= kink <= 4:
        check_cells("triangular", (0, kink, 4), 0, 4, bits, tent(0, kink, 4), kink)


def test_a_laplace_far_narrower_than_a_cell():
    check_cells("laplace", (1.3, 0.004), 0, 4, 3, laplace_curve(1.3, 0.004), 1.3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "parameters", "density", "kink"),
    [
        ("general_gamma", (2, 1e-6, 0, 1), gamma_curve(2, 1e-6), None),
        ("general_gamma", (3, -5.0, 0, 1), gamma_curve(3, -5), None),
        ("laplace", (1e-7, 0.2), laplace_curve(1e-7, 0.2), 1e-7),
        ("triangular", (0, 1e-7, 1), tent(0, 1e-7, 1), 1e-7),
    ],
)
def test_single_cells_at_64_bits(engine, name, parameters, density, kink):
    program, word = blasted(name, parameters, 0, 1, 64)
    program.ask((word,), "x")
    count = engine(program, None, MEMORY)
    assert count.log_evidence == pytest.approx(0, abs=1e-11)
    with mp.workdps(40):
        whole = log_integral(density, 0, 1, kink)
        for cell in (0, int(Fraction(1e-7) * 2**64), 2**64 // 3, 2**64 - 1):
            mass = log_integral(density, Fraction(cell, 2**64), Fraction(cell + 1, 2**64), kink)
            assert np.log(count.wide(word).between(cell, cell + 1)) == pytest.approx(
                float(mass - whole), abs=1e-10
            )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "parameters", "alpha"),
    [
        *(("general_gamma", (alpha, -2.0, 0, 1), alpha) for alpha in range(6)),
        ("laplace", (1 / 3, 0.5), 0),
        ("triangular", (0, 1 / 3, 1), 1),
    ],
)
def test_flips_and_nodes_grow_linearly(engine, name, parameters, alpha):
    sizes = []
    # The factored engine counts a word of 8 bits as an array, with hardly any nodes.
    for bits in (8, 28, 48) if engine is count_plain else (16, 32, 48):
        program, word = blasted(name, parameters, 0, 1, bits)
        program.ask((program.circuit(2, "less", (word,), (-(2**bits // 5), 1)),), "low")
        sizes.append(engine(program, None, MEMORY).size())
        assert sizes[-1][0] <= (alpha + 1) * bits + 8
    first, second = np.diff(sizes, axis=0)
    # A triangle's two sides choose their power with one flip or two, as their equal weights happen to round.
    assert abs(first[0] - second[0]) <= (name == "triangular")
    assert 0 < second[1] <= 1.1 * first[1]  # a square law would give 1.7 or more
