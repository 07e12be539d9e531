"""Solves numerically an equation whose only unknown is one continuous draw, however often it occurs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import value_of
from hybitc.graph.nodes import Node
from hybitc.graph.roots import bisect
from hybitc.graph.scalars import to_float
from hybitc.graph.walk import continuous_under
from hybitc.rewrite.observations.inversion import Root, Solution

_MOST_ROOTS = 32
_POINTS = 1 << 13
_DECADES = 30
_AGREEMENT = 1e-7


@quiet
def solve_numerically(graph: Graph, expression: Node) -> tuple[Node, Solution] | None:
    """The simple zeros of `expression`, if a scan of the draw's support finds a few and no doubtful one."""
    nodes = sorted(continuous_under([expression]), key=lambda node: node.id)
    draws = [node for node in nodes if node.is_draw]
    steps = [node for node in nodes if not node.is_draw]
    if len(draws) != 1 or any(not a.continuous and not a.is_const for step in steps for a in step.args):
        return None
    (draw,) = draws

    def value(x: Floats) -> Floats:
        return as_floats(value_of(expression, {draw: x}))

    scan = _scan(to_float(draw.lo), to_float(draw.hi))
    values = value(scan)
    # Round a root, rounding may leave a run of zeros. A run with no change of sign is a double root.
    kept = np.flatnonzero(values)
    scan, values = scan[kept], values[kept]
    crosses = (values[:-1] < 0) != (values[1:] < 0)
    places = np.flatnonzero(crosses)
    if not 0 < len(places) <= _MOST_ROOTS or np.any((np.diff(kept) > 1) & ~crosses):
        return None
    lo, hi = scan[places], scan[places + 1]
    gaps = hi - lo
    lo, hi = bisect(lambda x: (value(x) < 0) != (values[places] < 0), lo, hi)
    # A pole or a jump changes the sign too.
    real = np.abs(value(hi)) <= 1e-6 * np.abs(values[places] - values[places + 1])
    real |= value(lo) == 0
    roots = hi[real]
    slopes = _slopes(value, roots, np.maximum(gaps[real] / 4, 1e-5 * np.abs(roots))) if len(roots) else None
    if slopes is None:
        return None
    parts = [graph.op(ops.LT, draw, graph.const(x)) for x in ((roots[:-1] + roots[1:]) / 2).tolist()]
    found = []
    for x, slope, before, after in zip(
        roots, slopes, [graph.false, *parts], [*parts, graph.true], strict=True
    ):
        side = graph.op(ops.AND, graph.op(ops.NOT, before), after)
        found.append(Root(graph.const(x), graph.const(-np.log(slope)), graph.true, side))
    return draw, Solution(found, [])


def _slopes(value: Callable[[Floats], Floats], roots: Floats, least_steps: Floats) -> Floats | None:
    """By central differences, at the first step where two sizes agree: a short one may see only rounding."""
    steps = least_steps * np.geomspace(1, 1e14, 29)[:, None]
    wide, close = ((value(roots + h) - value(roots - h)) / (2 * h) for h in (steps, steps / 1.9))
    mismatch = np.nan_to_num(np.abs(wide / close - 1), nan=np.inf)
    # Far from the root another slope may hold, and by chance two steps may agree.
    steady = np.maximum(mismatch[:-1], mismatch[1:]) < _AGREEMENT
    first = np.where(steady.any(axis=0), steady.argmax(axis=0), 0), np.arange(len(roots))
    if np.any(mismatch[first] > 1e-3):
        return None
    return np.asarray(np.abs(close + (close - wide) / (1.9**2 - 1))[first])


def _scan(lo: float, hi: float) -> Floats:
    """Points at every scale from 0 and from each finite end, and evenly between two ends."""
    distances = np.geomspace(10.0**-_DECADES, 10.0**_DECADES, 2 * _POINTS)
    origins = [origin for origin in (0.0, lo, hi) if np.isfinite(origin)]
    points = [origin + sign * distances for origin in origins for sign in (-1, 1)]
    if np.isfinite(hi - lo):
        points.append(np.linspace(lo, hi, _POINTS))
    scan = np.unique(np.concatenate(points))
    return np.asarray(scan[(scan > lo) & (scan < hi)])
