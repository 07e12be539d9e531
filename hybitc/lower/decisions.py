"""Discrete results of continuous values. Where a level cuts a cell, a flip splits it in proportion."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from hybitc.core.terms import Flip, Program
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import scalars
from hybitc.graph.arrays import as_ints
from hybitc.graph.nodes import Node
from hybitc.lower.grid.spread import Spread, spread_of
from hybitc.lower.lattice import Arithmetic, Lattice
from hybitc.lower.values import Value, entries, on_lattice, require_table
from hybitc.rewrite.comparisons.thresholds import threshold

_LARGEST_EAGER = 1 << 16
_MOST_STEPS = 64


def compare(program: Program, arithmetic: Arithmetic, form: Value, tests: list[Node]) -> dict[Node, Value]:
    """All comparisons of one form. They share one word, which says between which levels the form lies."""
    keys = {test: found[1:] for test in tests if (found := threshold(test))}
    if form.wide and form.lattice is not None:
        return _compare_wide(program, arithmetic, form.lattice, keys)
    levels = sorted({(scalars.to_float(level), inclusive) for level, inclusive in keys.values()})
    scope = form.support

    decided: dict[tuple[float, bool], Any] = {}
    if len(scope) == 1 or entries(scope) * len(levels) <= _LARGEST_EAGER:
        require_table(scope)
        whole = spread_of(form, scope, past_turns=True)
        for level in levels:
            share = _below(whole, form.node, *level)
            if np.all((share == 0) | (share == 1)):
                decided[level] = share == 1
    undecided = [level for level in levels if level not in decided]
    region = program.word(len(undecided) + 1)

    @quiet
    def log_weights(picks: Sequence[slice]) -> Floats:
        spread = spread_of(form, scope, picks[:-1], past_turns=True)
        below: list[Any] = [0.0, *(_below(spread, form.node, *level) for level in undecided), 1.0]
        masses = np.stack([upper - lower for lower, upper in pairwise(below)][picks[-1]])
        # Nearly all shares are 0 or 1, and logs are slow to take.
        logs = np.where(masses > 0, 0.0, -np.inf)
        split = (masses > 0) & (masses < 1)
        logs[split] = np.log(masses[split])
        return np.moveaxis(logs, 0, -1)

    if undecided:
        program.terms.append(Flip(region, scope, log_weights))
    results = {}
    for test, (exact, inclusive) in keys.items():
        level = (scalars.to_float(exact), inclusive)
        if level in decided:
            results[test] = Value(test, scope, array=decided[level])
        else:
            results[test] = Value(
                test, (region,), array=np.arange(region.size) <= bisect_left(undecided, level)
            )
    return results


def _below(spread: Spread, form: Node, level: float, inclusive: bool) -> Floats:
    """At the form's own bound only a point mass counts, though a cell's spread may seem to pass it."""
    if level <= form.lo or level >= form.hi:
        exact = Spread(spread.centre, []).below(level, inclusive)
        return np.where(spread.reach > 0, float(level >= form.hi), exact)
    return spread.below(level, inclusive)


def _compare_wide(
    program: Program, arithmetic: Arithmetic, form: Lattice, keys: dict[Node, tuple[Fraction, bool]]
) -> dict[Node, Value]:
    """The paper's less-than on the bits. One flip says where in its cell the value lies."""
    places = {
        test: Fraction(scalars.exact(level) - form.offset, form.step) + Fraction(1, 2)
        for test, (level, _) in keys.items()
    }
    cuts = sorted({place % 1 for place in places.values()} - {0})
    part = Lattice(Fraction(0), Fraction(1), program.word(len(cuts) + 1) if cuts else None)
    if part.word:
        widths = np.diff([0.0, *map(float, cuts), 1.0])
        program.terms.append(Flip(part.word, (), np.log(np.maximum(widths, 1e-300))))
    cell = Lattice(Fraction(0), Fraction(1), form.word)
    results = {}
    for test, place in places.items():
        short = arithmetic.less(part, arithmetic.constant(cuts.index(place % 1) + 1 if place % 1 else 0))
        below = arithmetic.less(cell, arithmetic.linear(math.floor(place), [(1, short)]))
        results[test] = on_lattice(test, below, Fraction(0), wide=False)
    return results


@quiet
def floor(program: Program, node: Node, argument: Value) -> Value:
    """The floor of the cell's lowest value, plus a flip for the whole numbers that the cell crosses."""
    scope = argument.support
    require_table(scope)
    spread = spread_of(argument, scope)
    reach = spread.reach
    steps = int(min(np.max(reach) + 2, max(2, min(_MOST_STEPS, _LARGEST_EAGER // entries(scope)))))
    # A cell that crosses more numbers than there are steps is spread evenly over those at its centre.
    blurred = reach > steps - 1
    base = np.floor(spread.centre - np.minimum(reach, steps - 1) / 2)
    below = [np.where(blurred, k / steps, spread.below(base + k)) for k in range(1, steps)]
    masses = np.diff(np.stack(below, axis=-1), prepend=0.0, append=1.0)
    if np.all(masses.max(axis=-1) == 1):
        return Value(node, scope, array=as_ints(base) + masses.argmax(axis=-1))
    step = program.word(steps)
    program.terms.append(Flip(step, scope, np.log(np.maximum(masses, 0.0))))
    return Value(node, (*scope, step), array=as_ints(base)[..., None] + np.arange(steps))
