"""One continuous draw as a word of equal cells: by a sound rule where one exists, else in pieces."""

from __future__ import annotations

from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np

from hybitc.core.terms import Program, Word
from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.family import Family
from hybitc.lower.bitblast.mixed_gamma import as_mixed_gamma
from hybitc.lower.bitblast.pieces import exponential_pieces, linear_pieces
from hybitc.lower.bitblast.sound import blast_soundly
from hybitc.lower.bitblast.words import Emitter
from hybitc.settings import MOST_PIECES

MOST_LISTED_BITS = 12  # up to here, every cell is its own piece by default
DEFAULT_INDEX_BITS = 10
# Below this many bits of a default piece, its slope moves the mean far less than the fit's own error.
_DEFAULT_SLOPED_BITS = 10


def blast(
    program: Program,
    family: Family,
    parameters: tuple[float, ...],
    lo: Fraction,
    hi: Fraction,
    bits: int,
    pieces: int | None,
    piece: Literal["linear", "exponential"] | None,
    name: str,
    span: Span,
) -> Word:
    """A word for the 2^bits equal cells of [lo, hi], with the density renormalised to that range.

    The program's evidence does not change.
    """
    if pieces is not None and (pieces < 1 or pieces & (pieces - 1)):
        nearest = 1 << max(pieces, 1).bit_length()
        raise HybitError(f"the number of pieces must be a power of two, not {pieces}", span, f"try {nearest}")
    emit = Emitter(program, name, span)
    pinned = pieces is not None or piece is not None
    density = None if pinned or bits == 0 else as_mixed_gamma(family, parameters, lo, hi, bits)
    if density is not None:
        word = blast_soundly(emit, density, bits)
    else:
        masses = partial(_cell_masses, family, parameters, lo, hi, span)
        index_bits = _index_bits(bits, pieces, span)
        if index_bits == bits:
            word = emit.choice("cell", masses(bits))
        elif piece == "linear":
            word = linear_pieces(emit, masses, bits, index_bits)
        else:
            word = exponential_pieces(
                emit, masses, bits, index_bits, bits if pinned else _DEFAULT_SLOPED_BITS
            )
    word.name, word.span = name, span
    return word


def _index_bits(bits: int, pieces: int | None, span: Span) -> int:
    if pieces is None:
        return bits if bits <= MOST_LISTED_BITS else DEFAULT_INDEX_BITS
    if min(pieces, 1 << bits) > MOST_PIECES:
        raise HybitError(
            f"a draw may have at most {MOST_PIECES:,} pieces, not {pieces:,}", span, kind="limit"
        )
    return min(bits, pieces.bit_length() - 1)


def _cell_masses(
    family: Family, parameters: tuple[float, ...], lo: Fraction, hi: Fraction, span: Span, bits: int
) -> Any:
    edges = np.linspace(float(lo), float(hi), (1 << bits) + 1)
    masses = family.log_mass(edges[:-1], edges[1:], *parameters)
    if not np.isfinite(masses).any():
        raise HybitError(f"this {family.name} has no mass between {float(lo):g} and {float(hi):g}", span)
    return masses
