"""The errors that floating point itself makes. No finer cells reduce them, so no two levels reveal them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Node
from hybitc.graph.walk import continuous_under
from hybitc.inference.grid.features import spread_sample
from hybitc.inference.grid.formula import formula_of
from hybitc.inference.grid.marginals import Marginals
from hybitc.inference.method import Unanswerable
from hybitc.lower.grid.chart import Chart
from hybitc.lower.values import Points, Value, evaluate
from hybitc.posterior.reading import Reading, Table
from hybitc.rewrite.chains import is_axis

_HARMLESS = 1e-9  # in sds: below every tolerance that floats allow
_MOST_NUDGED = 200  # operations; a longer expression is a chain, which is not examined
_PATTERNS = 8  # of random signs, which give the size of a rounding error to about a third
_MOST_AXES = 4  # a weight on more is not counted on a grid for long
_FAINT_NOISE = 1e-3  # in a log weight; less than this averages out over the cells
_FAR_TAIL = 0.02  # of the mass, which lies beyond the outermost quantile that is shown by default


class Rounding(NamedTuple):
    """`shift` is in sds, for every mean and probability. The lists have an entry for each query."""

    shift: float
    noise: float  # in the weights, and so in every figure
    absolute: list[float]
    relative: list[float]
    draws: list[Node]  # to blame


@quiet
def rounding_of(marginals: Marginals) -> Rounding:
    axes, readings = marginals.layouts.axes, marginals.model.readings
    shifts = {node: _shift(marginals, node) for node, axis in axes.items() if _is_grainy(axis.chart)}
    clipped = [
        node
        for node, axis in axes.items()
        if axis.chart.is_logarithmic and any(marginals.cells(node).at_limit)
    ]
    cut = [_beyond_floats(marginals, reading, clipped) if clipped else {} for reading in readings]
    noises = _noisy_weights(marginals)
    blamed = [
        node for shares in (shifts, noises, *cut) for node, share in shares.items() if share > _HARMLESS
    ]
    return Rounding(
        max(shifts.values(), default=0.0),
        max(noises.values(), default=0.0),
        [max([_lost_spread(reading), *map(_cancellation, reading.tables)]) for reading in readings],
        [sum(shares.values()) for shares in cut],
        blamed,
    )


@quiet
def require_floats(readings: list[Reading], exact: bool) -> None:
    """Refuses a real query whose values overflow, unless that is only the far tail of an unbounded one."""
    for reading in readings:
        if reading.type == "real":
            overflowed = (np.exp(t.log_p) * ~(np.abs(as_floats(t.arrays[0])) < 1e308) for t in reading.tables)
            if sum(float(masses.sum()) for masses in overflowed) > (0.0 if exact else _FAR_TAIL):
                message = f"`{reading.query.name}` takes values beyond 1e+308"
                raise Unanswerable(message, reading.query.span, "return its log, or use other units", "limit")


@lru_cache(maxsize=256)
def _is_grainy(chart: Chart) -> bool:
    """A quick test of whether floats may lie far apart where the cells are finest."""
    centre, scale, _ = chart.foci[0]
    lo, hi = chart.x_of_z(np.array([centre - scale, centre + scale])).tolist()
    return not math.ulp(hi) < _HARMLESS * float(hi - lo)


def _mean_and_sd(x: Floats, masses: Floats) -> tuple[float, float]:
    anchor, masses = x[masses.argmax()], masses / masses.sum()
    shift = (x - anchor) @ masses
    return float(anchor + shift), math.sqrt((x - anchor - shift) ** 2 @ masses)


def _shift(marginals: Marginals, node: Node) -> float:
    """How far, in its own sds, rounding may move a draw against the constants that it meets."""
    cells = marginals.cells(node)
    masses = np.exp(marginals.posterior(node)[: len(cells.nodes)])
    if not masses.any():
        return 0.0
    mean, sd = _mean_and_sd(cells.nodes, masses)
    return math.ulp(mean) / max(2 * sd, math.ulp(mean))


def _beyond_floats(marginals: Marginals, reading: Reading, clipped: list[Node]) -> dict[Node, float]:
    """For each draw, how many sds a log or a root in the query errs by.

    The last cell takes all the mass that is closer to an edge than floats can tell, though these still move.
    """
    found: dict[Node, float] = {}
    for term in continuous_under(value.node for table in reading.tables for value in table.part.values):
        is_slow = term.op in (ops.LOG, ops.LOG1P) or (term.op is ops.POW and 0 < term.args[1].lo < 1)
        formula = formula_of(term, _MOST_AXES) if is_slow else None
        if not formula or not all(axis in marginals.layouts.axes for axis in formula.axes):
            continue
        for node in set(formula.axes).intersection(clipped):
            cells, modes = marginals.cells(node), {axis: marginals.mode(axis) for axis in formula.axes}
            masses, x = np.exp(marginals.posterior(node)[: len(cells.t)]), cells.nodes[: len(cells.t)]
            values = formula.value(modes | {node: np.append(x, cells.chart[:2])}, 0)
            values, limits = np.split(np.broadcast_to(values, len(x) + 2), [-2])
            mean, sd = _mean_and_sd(np.nan_to_num(values, posinf=0.0, neginf=0.0), masses)
            for side, (end, inner) in enumerate(((0, 1), (-1, -2))):
                is_clipped = cells.at_limit[side] and math.isfinite(cells.chart[:2][side])
                if is_clipped and masses[end] > _HARMLESS and sd > 0:
                    depth = masses[end] / masses[inner] * math.exp(cells.log_z_widths[inner])  # in z
                    near = cells.inward(side)
                    slope = abs((values[end] - values[near]) / (cells.z[end] - cells.z[near]))
                    left = abs(limits[side] - values[end]) if term.op is ops.POW else math.inf
                    move = min(slope * depth, left) / sd
                    share = masses[end] * move * (1 + abs(values[end] - mean) / sd + move)
                    found[node] = max(found.get(node, 0.0), min(float(share), 1e3))
    return found


def _nudger() -> Callable[[Any], Any]:
    """Moves values by one float, up or down, along a first axis of `_PATTERNS`."""
    generator = np.random.default_rng(0)
    return lambda x: np.nextafter(x, generator.choice([-np.inf, np.inf], (_PATTERNS, 1, 1)))


def _noisy_weights(marginals: Marginals) -> dict[Node, float]:
    """For each draw, the share of its posterior in which cancellation leaves some weight in doubt."""
    found: dict[Node, float] = {}
    axes, factors = marginals.layouts.axes, marginals.layouts.lowering.model.factors
    for place in spread_sample(len(factors), 8):  # the weights of a long model are alike
        weight = factors[place].log_weight
        formula = formula_of(weight, _MOST_AXES) if weight.continuous else None
        if not formula or formula.cases > 1 << 53 or not all(axis in axes for axis in formula.axes):
            continue
        if not any(step.continuous and step.op in (ops.ADD, ops.SUB) for step in formula.steps):
            continue
        cases = np.array(spread_sample(int(formula.cases), 4))[:, None]
        for node in formula.axes:
            x = marginals.cells(node).nodes
            points = {axis: marginals.mode(axis) for axis in formula.axes} | {node: x}
            plain = formula.value(points, cases)
            moved = np.abs(formula.value(points, cases, _nudger()) - plain)
            doubt = np.where(moved > _FAINT_NOISE + _HARMLESS * np.abs(plain), np.minimum(moved, 1.0), 0.0)
            share = doubt.mean(axis=0).max(axis=0) @ np.exp(marginals.posterior(node)[: len(x)])
            found[node] = max(found.get(node, 0.0), 3 * float(share))  # other axes were held at their modes
    return found


def _lost_spread(reading: Reading) -> float:
    """Values below 1e-150 have squares that underflow, and so no sd."""
    if reading.type != "real" or not reading.continuous or not reading.moments[1] < 1e-305:
        return 0.0
    return float(reading.quantiles[-1] - reading.quantiles[0])


def _cancellation(table: Table) -> float:
    """How far the likeliest value moves when each step of its arithmetic is off by one float."""
    root = table.part.values[0]
    steps = list(islice(continuous_under([root.node], is_axis), _MOST_NUDGED))
    if (
        len(steps) == _MOST_NUDGED
        or not table.part.scope
        or not any(n.op in (ops.ADD, ops.SUB) for n in steps)
    ):
        return 0.0
    if table.log_p.max() == -np.inf:
        return 0.0
    place = np.unravel_index(table.log_p.argmax(), table.log_p.shape)
    window = Points(table.part.scope, [np.array([index]) for index in place])
    nudge = _nudger()
    known: dict[Value, Any] = {}

    def nudged(value: Value) -> Any:
        if value not in known:
            if not (value.node.continuous and value.args):
                known[value] = evaluate([value], window)[0]
            else:
                known[value] = nudge(evaluate_op(value.node, [nudged(argument) for argument in value.args]))
        return known[value]

    moved = np.abs(as_floats(nudged(root)) - as_floats(evaluate([root], window)[0]))
    return float(np.nan_to_num(moved, nan=0.0, posinf=0.0).mean())
