"""Moves a partial result onto an axis of its own, so that later steps need not see its draws."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hybitc.core.terms import Flip, Lookup, Program
from hybitc.diagnostics.errors import HybitError
from hybitc.families.numerics import quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Node
from hybitc.lower.grid.cells import Blast, Cells, ChartCells
from hybitc.lower.grid.spread import spread_of
from hybitc.lower.values import Value, Window, evaluate, require_table
from hybitc.rewrite.chains import regrid_of

_MOST_ATOMS = 1 << 12  # each has a cell, so more would outnumber the cells of the finest axis


@quiet
def regrid(program: Program, node: Node, argument: Value, layout: ChartCells | Blast) -> Value:
    """A flip picks one of the nearest cells. Point masses keep cells of their own, and stay exact.

    Each old cell is shared by how much of it they overlap, or else its node is shared by a spline.
    Values beyond the ends go to the end cells, so that no mass is lost unseen.
    """
    scope, origin = argument.support, regrid_of(node)
    require_table(scope)
    shape = [word.size for word in scope]
    x = np.broadcast_to(as_floats(evaluate([argument], Window(scope))[0]), shape)
    cells = layout if isinstance(layout, ChartCells) else _covering(x, layout.bits)
    last = len(cells) - 1
    edges = np.append(cells.lower, cells.upper[-1])
    position = cells.position(x)
    if not (argument.atomless or origin.atomless):
        is_atom = np.broadcast_to(spread_of(argument, scope).reach == 0, shape)
        atoms, places = np.unique(x[is_atom], return_inverse=True)
        if len(atoms) > _MOST_ATOMS:
            raise HybitError(f"{origin.name} has over {_MOST_ATOMS} point masses", origin.span, kind="limit")
        position[is_atom] = last + 1 + places
        cells = cells.with_atoms(atoms)
    taps = np.arange(-2, 3) if origin.overlapping else np.arange(-1, 2)

    @quiet
    def log_weights(picks: Sequence[slice]) -> Any:
        place = position[tuple(picks[:-1])]
        if origin.overlapping:
            middle = _nearest(place)
            spread = spread_of(argument, scope, picks[:-1])
            below: list[Any] = [spread.below(edges[np.clip(middle + tap, 0, last + 1)]) for tap in taps[1:]]
            shares = np.stack([upper - lower for lower, upper in pairwise([0.0, *below, 1.0])])
        else:
            off = place - np.rint(place)  # the three pieces of the quadratic B-spline
            shares = np.stack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
        return np.moveaxis(np.log(np.maximum(shares[picks[-1]], 0.0)), 0, -1)

    def target(picks: Sequence[slice]) -> Any:
        middle = _nearest(position[tuple(picks[:-1])])
        moved = np.clip(np.add.outer(taps[picks[-1]], middle), 0, last)
        return np.moveaxis(np.where(middle > last, middle, moved) if len(cells) > last + 1 else moved, 0, -1)

    tap = program.word(len(taps))
    word = program.word(len(cells), origin.name, origin.span)
    program.terms += [Flip(tap, scope, log_weights), Lookup(word, (*scope, tap), target)]
    value = Value(node, (word,), array=cells.nodes)
    value.cells, value.atomless = cells, len(cells) == last + 1
    return value


def _nearest(position: Any) -> Any:
    return np.rint(position).astype(np.intp)


def _covering(x: Any, bits: int) -> Cells:
    """Equal cells over all the values, with a spare one at each end for the outer taps."""
    count = max(1 << min(bits, 20), 4)
    finite = x[np.isfinite(x)]
    width = float(np.ptp(finite)) / (count - 3) or 1.0
    return Cells.even(finite.min() + width * np.arange(-1, count - 1), width)
