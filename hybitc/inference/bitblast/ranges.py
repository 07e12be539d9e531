"""The range of each blasted draw: first from its prior, and then round its posterior."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import slopes_of
from hybitc.graph.nodes import Node
from hybitc.graph.walk import continuous_under
from hybitc.lower.lattice import Lattice
from hybitc.rewrite.chains import is_axis, is_regrid

Range = tuple[Fraction, Fraction]

_SLOTS = 16  # a range starts at a multiple of its width over this, so that round numbers are edges of cells
_FINEST = 2.0**-36  # of a range's position: floats must still tell its cells apart
_WORTHWHILE = 0.85  # a smaller gain does not pay for the round that it takes


def lining_up(nodes: list[Node]) -> set[Node]:
    """The values whose cells meet those of others, or a threshold. Other ranges may have any width."""
    on_lattices: set[Node] = set()
    meeting: list[Node] = []
    for node in nodes:
        operands = [argument for argument in node.args if argument.continuous]
        if is_axis(node) or (operands and slopes_of(node) and on_lattices.issuperset(operands)):
            on_lattices.add(node)
        is_sum = node in on_lattices and not node.is_draw and (len(operands) > 1 or is_regrid(node))
        if is_sum or node.op in ops.DECISIONS or node.op in (ops.MIN, ops.MAX, ops.ABS):
            meeting += operands
    return set(continuous_under(meeting))


def aligned(draw: Node, start: Fraction, stop: Fraction) -> Range:
    """The least range round these ends whose width is a power of two, times that of a bounded support.

    The cells of two draws then line up, and their sum needs only an adder.
    """
    lo, hi = (None if scalars.infinite(end) else Fraction(scalars.exact(end)) for end in (draw.lo, draw.hi))
    start, stop = start if lo is None else max(start, lo), stop if hi is None else min(stop, hi)
    unit = hi - lo if lo is not None and hi is not None else Fraction(1)
    origin = lo if lo is not None else hi or Fraction(0)
    needed = max(stop - start, abs(stop) * Fraction(_FINEST))
    width = unit * Fraction(2) ** math.ceil(math.log2(needed / unit))
    while True:
        slot = width / _SLOTS
        first = origin + round(((start + stop - width) / 2 - origin) / slot) * slot
        first = first if hi is None else min(first, hi - width)
        first = first if lo is None else max(first, lo)
        if first <= start and stop <= first + width:
            return first, first + width
        width *= 2


def doubled(draw: Node, current: Range) -> Range:
    """Twice as wide, or the same if it is the whole support."""
    start, stop = current
    width = stop - start
    if start <= draw.lo and stop >= draw.hi:
        return current
    first = start - width / 2
    first = first if scalars.infinite(draw.hi) else min(first, Fraction(scalars.exact(draw.hi)) - 2 * width)
    first = first if scalars.infinite(draw.lo) else max(first, Fraction(scalars.exact(draw.lo)))
    return first, first + 2 * width


@quiet
def refitted(draw: Node, current: Range, log_masses: Floats, negligible: float, lines_up: bool) -> Range:
    """A range that holds every cell whose share of the variance may exceed e^`negligible`.

    It grows past an end that has such a cell. It stays as it is unless it can shrink by a good deal.
    """
    (start, stop), count = current, len(log_masses)
    cell, places, masses = (stop - start) / count, np.arange(count), np.exp(log_masses)
    squares = (places - places @ masses) ** 2
    heights = _with_peaks(log_masses) + np.log1p(squares / max(squares @ masses, 1.0))
    kept = np.flatnonzero(heights > negligible)
    first, last = int(kept[0]), int(kept[-1])
    leans = (first == 0 and start > draw.lo, last == count - 1 and stop < draw.hi)
    # A posterior that piles up against an end may lie far beyond it.
    reach = [count * (4 if masses[end] == masses.max() else Fraction(1, 4)) for end in (0, -1)]
    lo = start + cell * (-reach[0] if leans[0] else first - 1)
    hi = start + cell * (count + reach[1] if leans[1] else last + 2)
    fitted = aligned(draw, lo, hi)
    if not lines_up and doubled(draw, fitted) != fitted:
        fitted = max(lo, fitted[0]), min(hi, fitted[1])
    return fitted if any(leans) or fitted[1] - fitted[0] < _WORTHWHILE * (stop - start) else current


def occupied(lattice: Lattice, log_masses: Floats, negligible: float, cell: Fraction) -> Range:
    """Where a total's posterior lies, and two cells more, since finer cells reach farther."""
    kept = np.flatnonzero(log_masses > negligible)
    first, last = (lattice.offset + lattice.step * int(place) for place in kept[[0, -1]])
    return first - 2 * cell, last + 2 * cell


def _with_peaks(logs: Floats) -> Floats:
    """A mode that is narrower than a cell may lie between two centres. A parabola finds its height."""
    before, at, after = logs[:-2], logs[1:-1], logs[2:]
    rise = (after - before) ** 2 / (8 * (2 * at - before - after))
    is_peak = (at >= before) & (at >= after) & np.isfinite(rise)
    return np.asarray(logs + np.pad(np.where(is_peak, rise, 0.0), 1))
