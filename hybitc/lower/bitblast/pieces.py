"""Any density in pieces: each piece has its exact mass, and a linear or exponential shape with its mean."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hybitc.core.terms import Word
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph.roots import bisect
from hybitc.lower.bitblast.words import Emitter

# The log masses of 2^bits equal cells of the draw's range.
CellMasses = Callable[[int], Any]

_FIT_BITS = 4  # a piece's mean is read from the masses of this many bits inside it


def linear_pieces(emit: Emitter, masses: CellMasses, bits: int, index_bits: int) -> Word:
    """Each piece mixes a uniform with a ramp. The larger of two uniforms is exactly a rising ramp."""
    index, shares = _index(emit, masses, bits, index_bits)
    parts = shares.shape[1]
    lean = shares @ ((np.arange(parts) + 0.5) / parts - 0.5)
    slope = np.clip(6 * lean / (1 - parts**-2.0), -1, 1)
    with np.errstate(divide="ignore"):
        mixture = np.log(np.stack([1 - np.abs(slope), np.maximum(slope, 0), np.maximum(-slope, 0)], axis=-1))
    shape = emit.choice("shape", mixture if index else mixture[0], index)
    first, second = (emit.uniform(role, bits - index_bits, index_bits) for role in ("bit", "other.bit"))
    swap = emit.select(emit.less(first, second), emit.equals(shape, 1), emit.equals(shape, 2))
    return emit.join([*index, emit.select(swap, second, first)])


def exponential_pieces(emit: Emitter, masses: CellMasses, bits: int, index_bits: int, sloped: int) -> Word:
    """Each piece is Expo0 with its own slope, in the first `sloped` of its bits. The rest are fair."""
    index, shares = _index(emit, masses, bits, index_bits)
    slopes = _fit_slopes(shares)
    sloped = min(sloped, bits - index_bits)
    upper = emit.expo0("bit", slopes if index else slopes[0], sloped, index, index_bits)
    lower = emit.expo0("bit", 0.0, bits - index_bits - sloped, above=index_bits + sloped)
    return emit.join([*index, *upper, *lower])


@quiet
def _index(emit: Emitter, masses: CellMasses, bits: int, index_bits: int) -> tuple[tuple[Word, ...], Any]:
    """The word that picks a piece, unless there is only one, and how each piece's mass is shared out."""
    parts = masses(min(bits, index_bits + _FIT_BITS)).reshape(1 << index_bits, -1)
    totals = log_sum(parts)
    shares = np.where(np.isfinite(totals)[:, None], np.exp(parts - totals[:, None]), 1 / parts.shape[1])
    return ((emit.choice("piece", totals),) if index_bits else ()), shares


@quiet
def _fit_slopes(shares: Any) -> Any:
    """The slopes at which Expo0 has the same mean over a piece's parts as `shares` has."""
    parts = shares.shape[1]
    from_left, from_right = shares @ np.arange(parts), shares @ np.arange(parts)[::-1]
    target = np.minimum(from_left, from_right)  # measured from the heavy end, where it keeps its digits
    values = 2.0 ** np.arange(parts.bit_length() - 1)
    lo, hi = np.zeros(len(shares)), np.full(len(shares), np.arcsinh(700.0 * parts))
    lo, _ = bisect(
        lambda u: 1 / (1 + np.exp(np.outer(np.sinh(u), values / parts))) @ values <= target, lo, hi, 52
    )
    return np.sinh(lo) * np.sign(from_left - from_right)
