"""Keeps one step of a long computation on blasted words exact, where its values lie on a lattice."""

from __future__ import annotations

import numpy as np

from hybitc.core.terms import WIDEST_LISTED, Lookup, Program, Weigh
from hybitc.graph import scalars
from hybitc.graph.arrays import as_floats
from hybitc.lower.bitblast.layout import Clipped
from hybitc.lower.grid.cells import Blast
from hybitc.lower.lattice import Exact, Lattice, common_step
from hybitc.lower.values import Value, Window, continuous_leaves, evaluate, on_lattice, require_table

_ROUNDING = 1e-7  # of a step: far more than floats err by, and far less than any other value would miss by


def exact_word(program: Program, value: Value, layout: Blast) -> Value | None:
    """The value on a word of its own, unless it leaves its arguments' lattice or has too many values."""
    if not value.node.continuous:
        return value
    found = value if value.lattice else _tabulated(program, value)
    return _clipped(program, found, layout) if found and isinstance(layout, Clipped) else found


def _clipped(program: Program, value: Value, layout: Blast) -> Value:
    assert value.lattice is not None
    offset, step, word = value.lattice
    if word is None or value.wide:
        return value
    first, last = max(-((offset - layout.lo) // step), 0), min((layout.hi - offset) // step, word.size - 1)
    if not 0 < last - first < word.size - 1:
        return value
    places = np.arange(word.size) - first
    kept = program.word(last - first + 1)
    program.terms += [
        Weigh((word,), np.where((places >= 0) & (places < kept.size), 0.0, -np.inf), None),
        Lookup(kept, (word,), np.clip(places, 0, kept.size - 1)),
    ]
    return on_lattice(value.node, Lattice(offset + first * step, step, kept), value.width, wide=False)


def _tabulated(program: Program, value: Value) -> Value | None:
    leaves = continuous_leaves([value]).values()
    lattices = [leaf.lattice for leaf in leaves if leaf.lattice]
    if not leaves or len(lattices) < len(leaves):
        return None
    unit = common_step([*_constants(value), *(number for lattice in lattices for number in lattice[:2])])
    require_table(value.support)
    multiples = as_floats(evaluate([value], Window(value.support))[0]) / float(unit)
    if (
        not (np.abs(multiples) < 1 / _ROUNDING).all()
        or np.abs(multiples - np.rint(multiples)).max() > _ROUNDING
    ):
        return None
    places = np.rint(multiples).astype(np.intp)
    least = int(places.min())
    stride = int(np.gcd.reduce(places.ravel() - least)) or 1
    places = (places - least) // stride
    if places.max() >= WIDEST_LISTED:
        return None
    word = program.word(int(places.max()) + 1)
    program.terms.append(Lookup(word, value.support, places))
    width = max(leaf.width for leaf in leaves)
    return on_lattice(value.node, Lattice(least * unit, stride * unit, word), width, wide=False)


def _constants(value: Value) -> list[Exact]:
    found, pending = [], [value]
    while pending:
        node, args = (part := pending.pop()).node, part.args
        if node.is_const and not scalars.infinite(node.value):
            found.append(scalars.exact(node.value))
        pending += args if node.continuous else ()
    return found
