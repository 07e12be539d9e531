"""Moves a partial result onto an axis of its own, so that later steps need not see its draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybitc.core.terms import Flip, Lookup, Program
from hybitc.diagnostics.errors import HybitError
from hybitc.families.numerics import quiet
from hybitc.graph.evaluate import as_floats
from hybitc.graph.nodes import Node
from hybitc.lower.cells import Blast, Cells, ChartCells
from hybitc.lower.spread import spline_weights, spread_of
from hybitc.lower.values import Value, Window, evaluate, require_table

_TAPS = np.arange(-1, 2)
_MOST_ATOMS = 1 << 12


@quiet
def regrid(program: Program, node: Node, argument: Value, layout: ChartCells | Blast) -> Value:
    """A flip picks one of the three nearest cells, so that the mean stays. Point masses stay exact."""
    scope, origin = argument.support, node.payload.owner
    require_table(scope)
    shape = [word.size for word in scope]
    x = np.broadcast_to(as_floats(evaluate([argument], Window(scope))[0]), shape)
    cells = layout if isinstance(layout, ChartCells) else _covering(x, layout.bits)
    last = len(cells) - 1
    position = cells.position(x)
    is_atom = np.zeros((), dtype=bool)
    if not argument.atomless:
        is_atom = np.broadcast_to(spread_of(argument, scope).reach == 0, shape)
        atoms, places = np.unique(x[is_atom], return_inverse=True)
        if len(atoms) > _MOST_ATOMS:
            raise HybitError(f"{origin.name} has over {_MOST_ATOMS} point masses", origin.span, kind="limit")
        position[is_atom] = last + 1 + places
        cells = cells.with_atoms(atoms)
    outside = np.isnan(position)
    nearest = np.rint(np.where(outside, 0.0, position))
    offset = np.where(outside, np.inf, position - nearest)

    @quiet
    def log_weights(picks: Sequence[slice]) -> Any:
        return np.log(spline_weights(offset[(*picks[:-1], None)] - _TAPS[picks[-1]]))

    def target(picks: Sequence[slice]) -> Any:
        middle = nearest[(*picks[:-1], None)].astype(np.intp)
        moved = np.clip(middle + _TAPS[picks[-1]], 0, last)
        return np.where(middle > last, middle, moved) if is_atom.ndim else moved

    tap = program.word(len(_TAPS))
    word = program.word(len(cells), origin.name, origin.span)
    program.terms += [Flip(tap, scope, log_weights, normalised=False), Lookup(word, (*scope, tap), target)]
    value = Value(node, (word,), array=cells.nodes)
    value.cells, value.atomless = cells, len(cells) == last + 1
    return value


def _covering(x: Any, bits: int) -> Cells:
    """Equal cells over all the values, with a spare one at each end for the outer taps."""
    count = max(1 << min(bits, 20), 4)
    finite = x[np.isfinite(x)]
    width = float(np.ptp(finite)) / (count - 3) or 1.0
    return Cells.even(finite.min() + width * np.arange(-1, count - 1), width)
