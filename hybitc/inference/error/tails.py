"""Decides which moments of a query exist, from the tails and poles of its table."""

from __future__ import annotations

import math
import sys

import numpy as np

from hybitc.core.terms import Word
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.roots import bisect
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.values import Points, Value, Window, continuous_leaves, evaluate
from hybitc.posterior.reading import Reading, Table

_SHALLOWEST = 9 * math.log(10)  # the log probability down to which a tail is read, if floats cut it short
_DEEPEST = 18 * math.log(10)  # and elsewhere: a tail that is still a power law here is taken to stay one

_MARGIN = 0.02  # a tail index within this of a moment's order is taken to rule it out
_STEADY = 1.1  # a local tail index that grows by more than this belongs to no power law


def _order(index: float) -> int:
    return sum(order < index - _MARGIN for order in (1, 2))


def is_unbounded(reading: Reading) -> bool:
    node = reading.query.nodes[0]
    return reading.numeric and bool(reading.tables) and node.hi - node.lo == math.inf


@quiet
def order_by_tail(reading: Reading, stuck: bool) -> int:
    """The highest order, up to 2, at which a moment exists, by the power law that the far tail follows.

    A table that stops short makes the tail look light, never heavy. `stuck` says that it can go no farther.
    """
    depth = _SHALLOWEST if stuck else _DEEPEST
    logs = np.concatenate([table.log_p.ravel() for table in reading.tables])
    x = np.concatenate(
        [np.broadcast_to(as_floats(t.arrays[0]), t.log_p.shape).ravel() for t in reading.tables]
    )
    distances = np.log(np.abs(x - x[logs.argmax()]))[logs > -np.inf]
    logs = logs[logs > -np.inf]
    shares = logs + 2 * np.minimum(distances, math.log(sys.float_info.max))
    if not shares[logs < -depth / 2].max(initial=-np.inf) > shares.max() - 7:  # the bulk holds the variance
        return 2
    if stuck and distances.max() > math.log(1e100):
        # However faint the tail, a moment does not exist if its integrand is still growing where floats end.
        growing = [k for k in (1, 2) if distances[(logs + k * distances).argmax()] > 0.9 * distances.max()]
        if growing:
            return min(growing[0] - 1, order_by_tail(reading, False))
    order = np.argsort(-distances)
    beyond = np.logaddexp.accumulate(logs[order])
    near, middle, far = np.interp(np.array([-1, -2, -3]) * depth / 3, beyond, distances[order])
    if not far < math.inf:
        return 0
    first, second = depth / 3 / (middle - near), depth / 3 / (far - middle)
    return _order(second) if second < _STEADY * first else 2


@quiet
def order_by_edge(reading: Reading) -> int:
    """Where floats cut a tail short at a support's edge, its index is the ratio of two rates in z."""
    order = 2
    for table in reading.tables:
        for word, leaf in continuous_leaves([table.part.values[0]]).items():
            cells = leaf.cells
            if not isinstance(cells, ChartCells) or cells.atoms or not cells.chart.is_logarithmic:
                continue
            sides = [side for side in (0, 1) if cells.at_limit[side] and math.isfinite(cells.chart[:2][side])]
            if not sides:
                continue
            axis = table.part.scope.index(word)
            log_p = np.moveaxis(table.log_p, axis, 0).reshape(word.size, -1)
            x = np.broadcast_to(as_floats(table.arrays[0]), table.log_p.shape)
            x = np.moveaxis(x, axis, 0).reshape(word.size, -1)
            for side in sides:
                near, far = cells.inward(side, 4.0), cells.inward(side, 10.0)
                far = far if far != near else near + 1 - 2 * side
                if 0 <= far < len(cells.z):
                    density = log_sum(log_p[[near, far]]) - cells.log_z_widths[[near, far]]
                    growth = float(np.log(np.abs(np.divide(*x[[near, far], log_p[near].argmax()]))))
                    # However little mass the edge has, it counts once its values outweigh the bulk's.
                    excess = np.log(np.abs(x[near, log_p[near].argmax()] / x.flat[log_p.argmax()]))
                    matters = density[0] > -_DEEPEST - 20 or density[0] + 2 * excess > -_SHALLOWEST
                    if growth > 0.1 * abs(cells.z[near] - cells.z[far]) and matters:
                        order = min(order, _order(float(density[1] - density[0]) / growth))
    return order


def order_by_pole(reading: Reading, chased: bool = False) -> int:
    """A query that grows like d^-b at a distance d from a point of positive density has tail index 1/b.

    A pole far out in a tail counts only if the ranges have `chased` it.
    """
    order = 2
    for table in reading.tables:
        for zero in _divisors(table.part.values[0]):
            growth = _growth_at_zero(table, zero, -math.inf if chased else -_DEEPEST)
            order = min(order, _order(1 / growth) if growth > 0.1 else 2)
    return order


def _divisors(root: Value) -> list[Value]:
    """The first few values inside divisors that may change sign."""
    found: list[Value] = []
    seen = set()
    pending = [(root, False)]
    while pending and len(found) < 16:
        value, dividing = item = pending.pop()
        if item in seen or not value.node.continuous:
            continue
        seen.add(item)
        node = value.node
        if dividing and node.lo < 0 < node.hi:
            found.append(value)
        for place, argument in enumerate(value.args):
            divides = (node.op, place) == (ops.DIV, 1) or (
                (node.op, place) == (ops.POW, 0) and node.args[1].lo < 0
            )
            pending.append((argument, dividing or divides))
    return found


@quiet
def _growth_at_zero(table: Table, zero: Value, least: float) -> float:
    scope, growth = table.part.scope, 0.0
    for word, leaf in continuous_leaves([zero]).items():
        if not isinstance(leaf.cells, ChartCells) or leaf.cells.atoms:
            continue
        start, stop = (evaluate([zero], Window(scope, None, {word: end}))[0] for end in (0, 1))
        crossed = np.where((start * stop <= 0) & (start != stop), table.log_p, -np.inf)
        cell = tuple(map(int, np.unravel_index(crossed.argmax(), crossed.shape)))
        axis = scope.index(word)
        line = np.moveaxis(table.log_p, axis, -1)[cell[:axis] + cell[axis + 1 :]] - leaf.cells.log_widths
        around = line[np.clip(cell[axis] + np.array([-3, 3]), 0, len(line) - 1)].mean()
        if crossed[cell] > least and line[cell[axis]] > around - 1.5:  # else the density vanishes there
            growth = max(growth, _growth_in_cell(table, zero, word, cell))
    return growth


def _growth_in_cell(table: Table, zero: Value, word: Word, cell: tuple[int, ...]) -> float:
    def at(value: Value, fraction: float) -> float:
        window = Points(table.part.scope, [np.array([index]) for index in cell], {word: np.array([fraction])})
        return float(evaluate([value], window)[0].item())

    rises = at(zero, 1.0) > at(zero, 0.0)
    lo = float(bisect(lambda x: (at(zero, x) > 0) == rises, 0.0, 1.0, 44)[0])
    side = 1 if lo < 0.5 else -1
    far, near = (abs(at(table.part.values[0], lo + side * step)) for step in (1e-4, 1e-7))
    return float(np.nan_to_num(np.log(np.float64(near) / far))) / math.log(1e3)
