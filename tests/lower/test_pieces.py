"""Densities in pieces: exact masses for the pieces, and nearly the right mean inside each."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hybitc.core.terms import Flip, Program
from hybitc.count.bdds.plain import count_plain
from hybitc.count.factored import count_factored
from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.families.custom import Density
from hybitc.lower.bitblast.draw import blast

SPAN = Span(Source("model.hyb", "x"), 0, 1)
each_shape = pytest.mark.parametrize("piece", ["linear", "exponential"])
each_engine = pytest.mark.parametrize("engine", [count_plain, count_factored])


def blasted(family, parameters, lo, hi, bits, pieces=None, piece=None):
    program = Program()
    family = FAMILIES.get(family, family)
    word = blast(program, family, parameters, Fraction(lo), Fraction(hi), bits, pieces, piece, "x", SPAN)
    program.ask((word,), "x")
    return program, word


def cells(*arguments, engine=count_plain):
    program, word = blasted(*arguments)
    count = engine(program, None, 1 << 30)
    assert count.log_evidence == pytest.approx(0, abs=1e-12)
    return np.exp(count.log_marginal((word,)))


def exact_cells(peer, lo, hi, bits):
    masses = -np.diff(peer.sf(np.linspace(lo, hi, 2**bits + 1)))
    return masses / masses.sum()


@pytest.mark.parametrize("pieces", [None, 64, 1024])
def test_one_piece_for_each_cell_is_exact_far_into_a_tail(pieces):
    assert_allclose(
        cells("normal", (0, 1), 20, 28, 6, pieces), exact_cells(stats.norm, 20, 28, 6), rtol=1e-10
    )


def test_a_fractional_alpha_goes_in_pieces():
    expected = exact_cells(stats.beta(1.5, 1), 0, 1, 5)
    assert_allclose(cells("general_gamma", (0.5, 0, 0, 1), 0, 1, 5), expected, rtol=1e-10)


@each_engine
@each_shape
@pytest.mark.parametrize(
    ("name", "parameters", "peer", "lo", "hi", "error"),
    [
        ("normal", (0.3, 1), stats.norm(0.3), -2, 2, 1e-4),
        ("student_t", (3, 0, 1), stats.t(3), -4, 4, 1e-3),
        ("beta", (2, 2), stats.beta(2, 2), 0, 1, 2e-3),
        ("beta", (0.5, 0.5), stats.beta(0.5, 0.5), 0, 1, 1e-2),
    ],
)
def test_masses_and_means_of_pieces(engine, piece, name, parameters, peer, lo, hi, error):
    found = cells(name, parameters, lo, hi, 9, 8, piece, engine=engine).reshape(8, -1)
    expected = exact_cells(peer, lo, hi, 9).reshape(8, -1)
    assert_allclose(found.sum(axis=1), expected.sum(axis=1), rtol=1e-10)
    centres = (np.arange(64) + 0.5) / 64
    assert_allclose(
        found @ centres / found.sum(axis=1), expected @ centres / expected.sum(axis=1), atol=error
    )


@each_engine
@pytest.mark.parametrize("pieces", [1, 4])
def test_a_piece_of_the_right_shape_is_exact(engine, pieces):
    found = cells("exponential", (3,), 0, 8, 7, pieces, "exponential", engine=engine)
    assert_allclose(found, exact_cells(stats.expon(scale=1 / 3), 0, 8, 7), rtol=1e-10)
    found = cells("triangular", (0, 4, 4), 1, 4, 7, pieces, "linear", engine=engine)
    assert_allclose(found, exact_cells(stats.triang(1, 0, 4), 1, 4, 7), rtol=1e-10)


@each_shape
def test_empty_and_very_steep_pieces(piece):
    found = cells(Density(lambda x: 1.0 * (x > 0.5)), (0, 1), 0, 1, 6, 4, piece)
    assert_allclose(found, np.repeat([0, 1 / 32], 32), atol=1e-11)
    found = cells("normal", (0, 1e-4), -1, 1, 6, 4, piece).reshape(4, -1)
    assert_allclose(found.sum(axis=1), [0, 0.5, 0.5, 0], atol=1e-12)
    assert (found[1].argmax(), found[2].argmax()) == (15, 0)


@each_engine
@pytest.mark.parametrize(("pieces", "piece", "error"), [(64, "linear", 1e-3), (64, "exponential", 1e-4)])
def test_a_wide_normal(engine, pieces, piece, error):
    program, word = blasted("normal", (0.3, 1), -8, 8, 24, pieces, piece)
    count = engine(program, None, 1 << 30)
    mean, variance = count.wide(word).moments()
    assert -8 + (mean + 0.5) / 2**20 == pytest.approx(0.3, abs=error)
    assert variance / 2**40 == pytest.approx(1, abs=error)
    assert count.size()[0] <= pieces * 24


def test_the_default_keeps_few_flips_at_any_width():
    program, word = blasted("normal", (0, 1), -8, 8, 60)
    assert word.size == 2**60
    assert sum(np.size(term.log_weights) for term in program.terms if isinstance(term, Flip)) < 25_000


@pytest.mark.parametrize(
    ("family", "parameters", "pieces", "message", "kind"),
    [
        ("normal", (0, 1), 48, "power of two", "model"),
        ("normal", (0, 1), 0, "power of two", "model"),
        ("normal", (0, 1), 2**30, "at most", "limit"),
        (Density(lambda x: 1.0 * (x > 1.5)), (0, 2), 4, "no mass", "model"),
    ],
)
def test_faults_are_located(family, parameters, pieces, message, kind):
    with pytest.raises(HybitError, match=message) as caught:
        blasted(family, parameters, 0, 1, 40, pieces)
    assert (caught.value.line, caught.value.kind) == (1, kind)
