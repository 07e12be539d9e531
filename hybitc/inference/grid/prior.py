"""First guesses at each draw's range, from the prior."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import scalars
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Node
from hybitc.graph.walk import bottom_up
from hybitc.lower.draws import WIDEST_DRAWN
from hybitc.lower.grid.cells import Blast, Counts
from hybitc.lower.grid.chart import Chart
from hybitc.lower.lowering import Lowering

_POINTS = 512  # enough for the 16 % and 84 % points to a tenth of an sd


class PriorSample:
    """Pushes a fixed sample through the graph, with each draw as a normal round its own bulk."""

    def __init__(self, lowering: Lowering) -> None:
        self._laws = lowering.laws
        self._samples: dict[Node, Any] = {}
        self._bulks: dict[Any, tuple[Floats, Floats]] = {}
        self._generator: np.random.Generator | None = None

    def is_root(self, node: Node) -> bool:
        return node in self._laws and all(p.is_const for p in self._laws[node].parameters)

    @quiet
    def spread(self, node: Node, chart: Chart) -> tuple[float, float, float]:
        """The centre, the sd and the farthest point, in the z of a chart that may lie in the prior's tail."""
        if self.is_root(node):
            centre, sd = _in_z(chart, *self._bulk(node))
            return float(centre), float(sd), 0.0
        sample = np.broadcast_to(as_floats(self._sample(node)), _POINTS)
        z = chart.z_of_x(sample)
        z = np.sort(z[np.isfinite(z)])
        if len(z) < 8 or z[len(z) // 6] == z[-len(z) // 6]:
            finite = np.nan_to_num(sample, posinf=0.0, neginf=0.0)
            centre, sd = _in_z(chart, np.median(finite), np.asarray(np.std(finite) or 1.0))
            return float(centre), float(sd), 0.0
        middle = float(z[len(z) // 2])
        return middle, float(z[-len(z) // 6] - z[len(z) // 6]) / 2, float(max(z[-1] - middle, middle - z[0]))

    def counts(self, node: Node) -> Counts:
        centres, sds = np.broadcast_arrays(*self._bulk(node))
        lo, hi = float(np.min(centres - 12 * sds - 12)), float(np.max(centres + 12 * sds + 12))
        if not self.is_root(node):
            middle, reach = float(np.median(centres)), WIDEST_DRAWN + 12 * float(np.median(sds))
            lo, hi = max(lo, middle - reach), min(hi, middle + reach)
        return Counts(int(max(lo, node.lo)), int(min(max(hi, node.lo + 1), node.hi)))

    def blast(self, node: Node, bits: int) -> Blast:
        """An unbounded draw is cut where its tail is about as small as the error of its cells."""
        lo, hi = node.lo, node.hi
        if not node.is_draw:  # a regridded value takes the range that its own table has
            return Blast(Fraction(0), Fraction(1), bits)
        if scalars.infinite(lo) or scalars.infinite(hi):
            start, stop = self._bulk_range(node, bits)
            lo, hi = _round_range(max(start, scalars.to_float(lo)), min(stop, scalars.to_float(hi)), lo, hi)
        return Blast(Fraction(scalars.exact(lo)), Fraction(scalars.exact(hi)), bits)

    def _bulk_range(self, node: Node, bits: int) -> tuple[float, float]:
        centres, sds = np.broadcast_arrays(*self._bulk(node))
        middle, sd = float(np.median(centres)), float(np.median(sds))
        # A heavy tail would leave the bulk a single cell.
        reach = max(sd, float(np.std(centres))) * 2.0 ** max(bits / 2, 2)
        if self.is_root(node):
            tail = min(max(4.0**-bits / 16, 1e-15), 1e-3)
            lo, hi = self._laws[node].family.quantile_range(tail, *self._parameters(node))
        else:
            spread = 7 if node.lo == -math.inf and node.hi == math.inf else 14
            lo, hi = float(np.min(centres - spread * sds)), float(np.max(centres + spread * sds))
        return max(lo, middle - reach), min(hi, middle + reach)

    def _parameters(self, node: Node) -> tuple[Any, ...]:
        family, parameters = self._laws[node]
        return family.sanitise(*(as_floats(self._sample(parameter)) for parameter in parameters))[1]

    def _bulk(self, node: Node) -> tuple[Floats, Floats]:
        law = self._laws[node]
        if law not in self._bulks:
            self._bulks[law] = law.family.bulk(*self._parameters(node))
        return self._bulks[law]

    def _sample(self, root: Node) -> Any:
        return bottom_up(root, self._samples, self._inputs, self._new_sample)

    def _inputs(self, node: Node) -> tuple[Node, ...]:
        return self._laws[node].parameters if node in self._laws else node.args

    def _new_sample(self, node: Node) -> Any:
        if node.is_draw:
            return self._scatter(node)
        return evaluate_op(node, [self._samples[argument] for argument in node.args])

    @quiet
    def _scatter(self, node: Node) -> Any:
        self._generator = generator = self._generator or np.random.default_rng(0)
        if not node.continuous and node.hi - node.lo < 16:  # evenly, so that a rare branch is in range too
            return generator.integers(int(node.lo), int(node.hi) + 1, _POINTS)
        centre, sd = self._bulk(node)
        noise = generator.standard_normal(_POINTS)
        lo, hi = scalars.to_float(node.lo), scalars.to_float(node.hi)
        if not node.continuous:
            return np.clip(np.rint(centre + sd * noise), max(lo, -1e18), min(hi, 1e18)).astype(np.int64)
        chart = Chart(lo, hi)
        centre, sd = _in_z(chart, centre, sd)
        return chart.x_of_z(centre + sd * noise)


def _in_z(chart: Chart, centre: Floats, sd: Floats) -> tuple[Floats, Floats]:
    if chart.lo > -math.inf or chart.hi < math.inf:
        inset = np.minimum(sd, (chart.hi - chart.lo) / 2)
        centre = np.where(
            centre <= chart.lo, chart.lo + inset, np.where(centre >= chart.hi, chart.hi - inset, centre)
        )
        z = np.clip(chart.z_of_x(centre), *chart.z_limits())
        # A vague prior's spread on a log axis says nothing of where to look.
        return z, np.minimum(sd / np.exp(chart.log_dx_dz(z)), 3.0)
    return np.clip(centre, *chart.z_limits()), np.minimum(sd, chart.z_limits()[1])


def _round_range(start: float, stop: float, lo: Any, hi: Any) -> tuple[Fraction, Fraction]:
    """A range whose width is a power of two, so that the cells of different draws line up in sums."""
    width = Fraction(2) ** math.ceil(math.log2(max(stop - start, 16 * math.ulp(stop))))
    first = round((Fraction(start) + Fraction(stop) - width) / 2 / (width / 16)) * width / 16
    if not scalars.infinite(lo) and (first < lo or start == lo):
        first = Fraction(scalars.exact(lo))
    elif not scalars.infinite(hi) and (first + width > hi or stop == hi):
        first = Fraction(scalars.exact(hi)) - width
    return first, first + width
