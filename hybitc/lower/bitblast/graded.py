"""A wide draw in pieces of unequal width, for a density whose bulk would fit in a few equal ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybitc.core.terms import Flip, Program, Word
from hybitc.families.family import Family, Floats
from hybitc.families.numerics import log_sigmoid, log_sum, quiet
from hybitc.graph.nodes import Draw
from hybitc.lower.bitblast.draw import DEFAULT_INDEX_BITS, MOST_LISTED_BITS
from hybitc.lower.bitblast.mixed_gamma import as_mixed_gamma
from hybitc.lower.bitblast.words import Emitter
from hybitc.lower.grid.cells import Blast

_LOG_CROWDED = np.log(1 / 64)  # equal pieces serve unless one has this share of the mass
_LOG_HEAVIEST = np.log(1 / 256)
_DEEPEST = 48  # floats cannot tell the edges of narrower pieces apart
_SHALLOWEST = 6
_SLOPED_BITS = 4  # later bits of a piece are fair


class _Pieces(NamedTuple):
    """Piece k holds the cells whose first `depths[k]` bits are `prefixes[k]`."""

    depths: Floats
    prefixes: Floats
    log_halves: Floats  # the log masses of each piece's two halves


@quiet
def blast_graded(
    program: Program, family: Family, parameters: tuple[float, ...], layout: Blast, draw: Draw
) -> Word | None:
    """Each piece is Expo0, with its exact mass. None if a sound rule or equal pieces will do."""
    lo, hi, bits = layout
    if bits <= MOST_LISTED_BITS or as_mixed_gamma(family, parameters, lo, hi, bits) is not None:
        return None
    edges = np.linspace(float(lo), float(hi), (1 << DEFAULT_INDEX_BITS) + 1)
    equal = family.log_mass(edges[:-1], edges[1:], *parameters)
    if not equal.max() > log_sum(equal) + _LOG_CROWDED:
        return None
    pieces = _halved(family, parameters, layout)
    emit = Emitter(program, draw.name, draw.span)
    index = emit.choice("piece", log_sum(pieces.log_halves))
    dependent = min(bits, int(pieces.depths.max()) + _SLOPED_BITS)
    upper = [program.word(2, f"{draw.name}.bit{depth + 1}", draw.span) for depth in range(dependent)]
    for depth, bit in enumerate(upper, 1):
        program.terms.append(Flip(bit, (index,), _bit_weights(pieces, depth), place=-depth))
    word = emit.join([*upper, *emit.expo0("bit", 0.0, bits - dependent, above=dependent)])
    word.name, word.span = draw.name, draw.span
    return word


@quiet
def _halved(family: Family, parameters: tuple[float, ...], layout: Blast) -> _Pieces:
    prefixes = np.arange(2.0**_SHALLOWEST)
    depths = np.full(len(prefixes), float(_SHALLOWEST))
    while True:
        places = (prefixes[:, None] + [0.0, 0.5, 1.0]) / 2 ** depths[:, None]
        edges = float(layout.lo) + float(layout.hi - layout.lo) * places
        halves = family.log_mass(edges[:, :-1], edges[:, 1:], *parameters)
        shares = log_sum(halves) - log_sum(halves.ravel())
        heavy = (shares > _LOG_HEAVIEST) & (depths < min(layout.bits, _DEEPEST))
        if not heavy.any():
            return _Pieces(depths, prefixes, halves)
        depths, prefixes = (np.repeat(part, 1 + heavy) for part in (depths + heavy, prefixes * (1 + heavy)))
        prefixes[np.cumsum(1 + heavy)[heavy] - 1] += 1


@quiet
def _bit_weights(pieces: _Pieces, depth: int) -> Floats:
    """The bit is one of its piece's prefix, or else leans as the piece's halves do."""
    within = depth - pieces.depths
    lean = np.nan_to_num(np.diff(pieces.log_halves)[:, 0], posinf=700.0, neginf=-700.0)
    fixed = np.where(np.floor(pieces.prefixes * 2**within) % 2, np.inf, -np.inf)
    log_odds = np.where(within > 0, lean * 2 ** (1 - within) * (within <= _SLOPED_BITS), fixed)
    return np.asarray(log_sigmoid(np.multiply.outer(log_odds, [-1.0, 1.0])))
