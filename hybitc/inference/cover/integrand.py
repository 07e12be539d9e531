"""The unnormalised posterior of one group of draws: its value at points, and bounds on its mass in boxes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from math import inf
from operator import add
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import enclose_op, evaluate_op, interpret, steps_to
from hybitc.graph.intervals import laws
from hybitc.graph.intervals.enclosure import Enclosure, where
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.inference.cover.amplitudes import best_fit, columns_of
from hybitc.inference.cover.groups import Group
from hybitc.inference.cover.weights import inputs_of, total
from hybitc.rewrite.laws import Likelihood, law_of, likelihood_of
from hybitc.rewrite.plates import counts_of

_CHUNK = 1 << 14  # entries of rows × boxes at once, so that a formula's arrays stay in the cache
_SAMPLED_ROWS = 24  # enough to tell which axis of a box matters most
_STEPS_IN_A_DENSITY = 8
_STEPS_IN_A_MASS = 40  # a family that is made from another needs that one's tails
_PLAIN_COST = 0.25  # of intervals alone, beside that of intervals with slopes
_CALL = 700  # entries that cost as much as starting one step does

Enclosures = dict[Node, Enclosure]


class Masses(NamedTuple):
    """Bounds on the log mass of each box. It `jumps` if a comparison is undecided in it, and is `blurred`
    if the columns that its amplitudes multiply are hardly known."""

    lower: Floats
    upper: Floats
    jumps: Any
    blurred: Any


def _steps_in(node: Node) -> int:
    if not isinstance(node.op, Likelihood):
        return 1
    return _STEPS_IN_A_MASS if hasattr(node.op.family, "base") else _STEPS_IN_A_DENSITY


class _Rows:
    """A choice of each plate's rows, with everything that depends on the rows alone worked out once."""

    def __init__(self, weights: list[Node], roots: list[Node], draws: list[Node], most: float) -> None:
        self.counts: dict[Node, Any] = {}
        indices: dict[Node, Any] = {}
        for weight in weights:
            for row in weight.rows:
                counts = counts_of(row)
                present = np.flatnonzero(counts)
                chosen = present[np.linspace(0, len(present) - 1, int(min(most, len(present)))).astype(int)]
                indices[row] = chosen[:, None]
                self.counts[weight] = counts[chosen] * (counts.sum() / counts[chosen].sum())
        random = set(draws)
        fixed, self.steps = [], []
        for node in steps_to(roots, {*draws, *indices}):
            if random.isdisjoint(node.args):
                fixed.append(node)
            else:
                random.add(node)
                self.steps.append(node)
        self.values = interpret(fixed, indices, evaluate_op)
        self.enclosures = interpret(fixed, {row: Enclosure.of(at) for row, at in indices.items()}, enclose_op)
        self.longest = max(map(len, indices.values()), default=1)
        steps = [(node, _steps_in(node)) for node in self.steps]
        self.calls = sum(count for _, count in steps) + _STEPS_IN_A_DENSITY * len(draws)
        self.entries = self.calls + sum(count * len(indices[row]) for n, count in steps for row in n.rows)


class Integrand:
    """Boxes and points are arrays with a column for each draw. A discrete draw's box includes both ends.

    `work` counts array entries, so that a budget gives the same search on every machine.
    """

    def __init__(self, graph: Graph, group: Group, oscillates: bool) -> None:
        self.draws = group.draws
        self.laws = [law_of(graph, draw) for draw in self.draws]
        self.weights = [weight.log_weight for weight in group.weights]
        roots = [node for weight in self.weights for node in inputs_of(weight)]
        roots += [parameter for law in self.laws for parameter in law.parameters]
        self.rows = _Rows(self.weights, roots, self.draws, inf)
        self.sample = _Rows(self.weights, roots, self.draws, _SAMPLED_ROWS)
        self.tests = [n for n in self.rows.steps if n.op in ops.DECISIONS and n.op is not ops.MOD]
        random = {*self.draws, *self.rows.steps}
        self.fits = {w: found for w in self.weights if oscillates and (found := columns_of(w, random))}
        inner = set(ancestors(column for found in self.fits.values() for column in found if column.rows))
        self.in_columns = np.array([draw in inner for draw in self.draws])
        self.work = 0.0

    def cost(self, boxes: int) -> float:
        return boxes * self.rows.entries + _CALL * self.rows.calls

    def log_mass(self, lo: Floats, hi: Floats, slopes: bool = True) -> Masses:
        """Slopes are of no use in a box that is far too wide, and take most of the time."""
        self.work += self.cost(len(lo)) * (1 if slopes else _PLAIN_COST)
        return Masses(*self._in_chunks(partial(self._log_mass, slopes), self.rows, lo, hi))

    def log_density(self, points: Floats) -> Floats:
        return self._in_chunks(self._log_density, self.rows, points)[0]

    def spreads(self, lo: Floats, hi: Floats, centres: Floats) -> Floats:
        """How far each axis alone, with the others at the centre, moves the log density of each box."""
        boxes, axes = lo.shape
        own = np.eye(axes + 1, axes, dtype=bool)[:, None]
        ends = (np.where(own, end, centres).reshape(-1, axes) for end in (lo, hi))
        self.work += (boxes * (axes + 1) * self.sample.entries + _CALL * self.sample.calls) * _PLAIN_COST
        least, most = (
            end.reshape(axes + 1, boxes).T for end in self._in_chunks(self._range, self.sample, *ends)
        )
        # A fall matters only while the box might yet be kept, and a rise always.
        rise, fall = most[:, :-1] - most[:, -1:], least[:, -1:] - least[:, :-1]
        return np.asarray(np.fmax(rise, 0.0) + np.log1p(np.fmin(np.fmax(fall, 0.0), 1e3)))

    def _in_chunks(
        self, function: Callable[..., tuple[Any, ...]], rows: _Rows, *arrays: Floats
    ) -> list[Floats]:
        step, parts = max(_CHUNK // rows.longest, 4), []
        for start in range(0, len(arrays[0]), step):
            columns = [np.ascontiguousarray(array[start : start + step].T)[:, None] for array in arrays]
            parts.append([np.broadcast_to(part, columns[0].shape[1:])[0] for part in function(*columns)])
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _log_density(self, points: Floats) -> tuple[Floats]:
        known = interpret(
            self.rows.steps, self.rows.values | dict(zip(self.draws, points, strict=True)), evaluate_op
        )
        result: Any = 0.0
        for draw, (family, parameters) in zip(self.draws, self.laws, strict=True):
            result = result + likelihood_of(family, False).log_density(
                *(known[n] for n in (draw, *parameters))
            )
        for weight in self.weights:
            value = known[weight] if weight in known else evaluate_op(weight, [known[a] for a in weight.args])
            if weight.rows:
                counts = self.rows.counts[weight]
                value = counts @ np.broadcast_to(value, (len(counts), points.shape[-1]))
            result = result + value
        return (np.where(result < inf, result, -inf),)

    def _weight(self, rows: _Rows, given: Enclosures) -> tuple[Enclosures, Enclosures]:
        known = interpret(rows.steps, rows.enclosures | given, enclose_op)
        return {weight: total(weight, known, rows.counts.get(weight)) for weight in self.weights}, known

    def _sum(self, totals: Enclosures) -> Enclosure:
        return reduce(add, [totals[weight] for weight in self.weights])

    def _range(self, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        totals, known = self._weight(self.sample, dict(zip(self.draws, map(Enclosure, lo, hi), strict=True)))
        result = self._sum(totals)
        for draw, (family, parameters) in zip(self.draws, self.laws, strict=True):
            prior = laws.log_density(family, known[draw], [known[parameter] for parameter in parameters])
            # The mass of a cell bounds a density that has no bound itself.
            result += Enclosure(prior.lo, np.where(prior.hi < inf, prior.hi, np.fmax(prior.lo, -1e3) + 1))
        return result.lo, result.hi

    def _log_mass(self, sloped: bool, lo: Floats, hi: Floats) -> Masses:
        given = {
            draw: Enclosure.axis(draw, start, stop) if draw.continuous and sloped else Enclosure(start, stop)
            for draw, start, stop in zip(self.draws, lo, hi, strict=True)
        }
        totals, known = self._weight(self.rows, given)
        blurred: Any = False
        for weight, columns in self.fits.items():
            bound, unknown = best_fit(weight, columns, known, self.rows.counts[weight])
            totals[weight], blurred = totals[weight].within(-inf, bound), blurred | unknown
        result = self._sum(totals)
        even = {}
        for draw, (family, nodes) in zip(self.draws, self.laws, strict=True):
            x, parameters = known[draw], [known[node] for node in nodes]
            prior, even[draw] = x, np.zeros(x.lo.shape, bool)
            if draw.continuous:
                prior = laws.log_density(family, x, parameters) + np.log(x.hi - x.lo)
                even[draw] = (prior.hi < inf) & (x.hi - x.lo < inf)
            if not even[draw].all():
                start = x.lo if draw.continuous else x.lo - 1
                if all(node.is_const for node in nodes):
                    values = family.sanitise(*(self.rows.values[node] for node in nodes))[1]
                    mass = np.zeros(x.lo.shape)
                    mass[~even[draw]] = family.log_mass(start[~even[draw]], x.hi[~even[draw]], *values)
                    cell = Enclosure.near(mass)
                else:
                    cell = laws.log_cell_mass(family, x.plain, parameters)
                prior = where(even[draw], prior, cell)
            result += prior
        centre, slopes, _, error = result.affine()
        lower, upper = centre - error, centre + error
        for draw in self.draws:
            slope = np.abs(slopes.get(draw, 0.0))
            mean = slope + np.log(
                np.where(slope > 0, -np.expm1(-2 * slope) / (2 * slope), 1.0)
            )  # of exp(slope ε)
            lower, upper = (
                lower + np.where(even[draw], mean, -slope),
                upper + np.where(even[draw], mean, slope),
            )
        jumps: Any = False
        for test in self.tests:
            jumps = jumps | np.atleast_2d(known[test].lo < known[test].hi).any(axis=0, keepdims=True)
        return Masses(np.fmax(lower, result.lo), np.fmin(upper, result.hi), jumps, blurred)
