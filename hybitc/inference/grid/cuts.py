"""Finds the values of one draw at which an expression crosses a level."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.nodes import Node
from hybitc.graph.roots import bisect
from hybitc.graph.walk import continuous_under
from hybitc.inference.grid.formula import Formula, formula_of
from hybitc.rewrite.chains import is_axis

MOST_CUTS = 512  # of an axis that shares its tables with others, since each cut adds a panel of cells


class Crossing(NamedTuple):
    """`formula` varies along one axis. No `levels` means all ints."""

    formula: Formula
    levels: tuple[float, ...] | None

    @property
    def draw(self) -> Node:
        return self.formula.axes[0]

    @property
    def cases(self) -> int:
        return int(self.formula.cases)


def leaves_of(expression: Node) -> set[Node]:
    """The continuous axes along which an expression varies."""
    return {node for node in continuous_under([expression], is_axis) if is_axis(node)}


def crossing(expression: Node, levels: tuple[float, ...] | None) -> Crossing | None:
    formula = formula_of(expression, 1)
    return Crossing(formula, levels) if formula and formula.cases <= 4 * MOST_CUTS else None


@quiet
def find_cuts(found: Crossing, scan: Floats, most: int) -> Floats | None:
    """The crossings between the rising values of `scan`, or None if they are too many."""
    if not found.formula.steps and found.levels is not None:
        cuts = np.array(found.levels)
        return np.asarray(cuts[(cuts > scan[0]) & (cuts < scan[-1])])
    scan = scan[:: max(1, found.cases // 64)] if found.cases > 1 else _with_extremes(found, scan)
    sides = _side(found, scan, np.arange(found.cases)[:, None])
    sides = np.broadcast_to(sides, (found.cases, len(scan)))
    jumps = np.diff(sides)
    if np.abs(jumps).sum() > 8 * most:
        return None
    cases, places = np.nonzero(jumps)
    if not len(cases):
        return np.empty(0)
    counts = np.abs(jumps[cases, places]).astype(np.intp)
    cases, places = np.repeat(cases, counts), np.repeat(places, counts)
    direction = np.sign(jumps[cases, places])
    nth = np.arange(len(cases)) - np.repeat(np.cumsum(counts) - counts, counts)
    target = sides[cases, places] + direction * (nth + 1)
    lo, hi = bisect(
        lambda x: (_side(found, x, cases) - target) * direction >= 0, scan[places], scan[places + 1]
    )
    return np.where((lo <= 0) & (hi >= 0), 0.0, hi)


def _with_extremes(found: Crossing, scan: Floats) -> Floats:
    """The scan and each turning point, since a level may be crossed twice between two points beside one."""
    steps = np.diff(_value(found, scan, 0) + np.zeros_like(scan))
    turns = np.flatnonzero(steps[:-1] * steps[1:] < 0)[:MOST_CUTS]
    if not len(turns):
        return scan
    lo, hi, sign = scan[turns], scan[turns + 2], np.sign(steps[turns])
    for _ in range(12):  # each narrows the bracket 8 times, to 1e-11 of a step of the scan
        points = np.linspace(lo, hi, 17)
        best = np.clip((sign * _value(found, points, 0)).argmax(axis=0), 1, 15)
        lo, hi = (np.take_along_axis(points, best[None] + side, axis=0)[0] for side in (-1, 1))
    return np.unique(np.append(scan, (lo + hi) / 2))


def _value(found: Crossing, x: Floats, case: Any) -> Floats:
    return found.formula.value({found.draw: x}, case)


def _side(found: Crossing, x: Floats, case: Any) -> Floats:
    """How many levels the expression has passed, for each value and each case of the discrete values."""
    value = _value(found, x, case)
    if found.levels is None:
        return np.asarray(np.floor(np.clip(value, -1e15, 1e15)))
    return np.searchsorted(found.levels, value, "right").astype(np.float64)
