"""The current range and precision of every draw."""

from __future__ import annotations

import math
from collections.abc import Collection
from copy import copy
from typing import Any

import numpy as np

from hybitc.graph.nodes import Node
from hybitc.graph.walk import continuous_under
from hybitc.inference.grid.axis import MODE_SDS, Axis, Found, cuts_on, first_axis, merged
from hybitc.inference.grid.cuts import MOST_CUTS
from hybitc.inference.grid.foci import centred, resolving
from hybitc.inference.grid.prior import PriorSample
from hybitc.inference.grid.structure import Structure
from hybitc.inference.grid.truncation import bridged
from hybitc.lower.grid.cells import ChartCells, Counts, Layout, Spacing
from hybitc.lower.grid.chart import Chart
from hybitc.lower.lowering import Lowering
from hybitc.rewrite.chains import is_regrid, regrid_of
from hybitc.settings import Settings

FIRST_RESOLUTION = 5.0  # cells to a unit of t, which is about three sds
MOST_STEP_SHORTFALL = 24.0  # more cells than this many times the usual cost more than non-centring does

_GENTLE_RATIO = 1.2  # even a settled draw changes its cells, so that any error in them shows


class Layouts:
    """Draws with equal axes share their cells, and so their tables and the work of fitting them."""

    def __init__(self, lowering: Lowering, settings: Settings) -> None:
        self.lowering = lowering
        self.settings = settings
        self.structure = structure = Structure(lowering, settings)
        self._prior = prior = PriorSample(lowering)
        self.counts: dict[Node, Counts] = {node: prior.counts(node) for node in structure.counted}
        self.axes: dict[Node, Axis] = {}
        first: dict[Any, Axis] = {}
        for node in structure.charted:
            chart = Chart(*structure.bounds[node])
            key = (chart, lowering.laws[node] if prior.is_root(node) else node)
            if key not in first:
                first[key] = first_axis(chart, *prior.spread(node, chart))
            self.axes[node] = first[key]
        self.found: dict[Node, Found] = {}
        self.resolution = FIRST_RESOLUTION
        self.level = 0
        self.fitted = False  # whether the axes follow the posterior yet
        self._finer: dict[Node, float] = {}
        self._cuts: dict[Any, tuple[tuple[float, ...], bool]] = {}
        self._unpinned = [node for node in structure.blasted if self._pinned_bits(node) is None]

    @property
    def can_refine(self) -> bool:
        return bool(self.axes or self._unpinned)

    @property
    def doubles(self) -> bool:
        """Whether some draw can only be refined by whole bits."""
        return bool(self._unpinned)

    @property
    def coarsest(self) -> float:
        return self.resolution * min(self._finer.values(), default=1.0)

    def rough(self) -> set[Node]:
        uncut = (node for node in self.structure.crossings if not self.cuts(node)[1])
        return self.structure.rough.union(uncut, self._unpinned)

    def step_shortfall(self, node: Node) -> float:
        """How many times finer than usual a draw's cells must be to resolve its spread round its location."""
        sd = self.structure.steps.get(node)
        # 1.8 cells to an sd at the focus leave one to an sd a few scales from it, and an error of 1e-8.
        return 1.8 * self.axes[node].chart.foci[0].scale / sd / FIRST_RESOLUTION if sd else 0.0

    def cuts(self, node: Node) -> tuple[tuple[float, ...], bool]:
        crossings, kinks = self.structure.crossings.get(node, ()), self.structure.kinks.get(node, ())
        if not (crossings or kinks):
            return (), True
        key = (self.axes[node][:2], node if crossings else kinks)
        if key not in self._cuts:
            self._cuts[key] = cuts_on(
                self.axes[node], crossings, kinks, MOST_CUTS * (8 if len(self.axes) == 1 else 1)
            )
        return self._cuts[key]

    def build(self) -> dict[Node, Layout]:
        layouts: dict[Node, Layout] = dict(self.counts)
        shared: dict[Any, Layout] = {}
        rough = self.rough()
        for node, axis in self.axes.items():
            cuts, resolution = self.cuts(node)[0], self.resolution
            if is_regrid(node) and not regrid_of(node).overlapping:
                resolution *= 4  # each regridding blurs by half a cell, and a chain adds that up
            elif self.fitted and 1 < (shortfall := self.step_shortfall(node)) <= MOST_STEP_SHORTFALL:
                resolution *= shortfall
            spacing = Spacing(
                resolution, self._finer.get(node, 1.0), self.level, bool(cuts) and node in rough
            )
            key = (axis[:2], cuts, spacing)
            if key not in shared:
                shared[key] = ChartCells(axis.chart, axis.spans, np.array(cuts), spacing)
            layouts[node] = shared[key]
        for node in self.structure.blasted:
            bits = self._pinned_bits(node)
            if bits is not None:
                layouts[node] = self._prior.blast(node, bits)
            else:  # the range must not change from level to level
                pieces = (node.draw.pins.pieces if node.is_draw else None) or self.settings.pieces or 1
                bits = max(5, pieces.bit_length()) + self.level
                layouts[node] = self._prior.blast(node, 16)._replace(bits=bits)
        return layouts

    def start_from(self, found: dict[Node, Found]) -> None:
        """Gives the first grid fine cells at each mode that has been found."""
        self.found, self.resolution = found, FIRST_RESOLUTION  # the axes may grow far longer than was priced
        for node, own in found.items():
            chart, spans, _ = self.axes[node]
            if not (modes := own.modes(chart)):
                continue
            near = [(centre - MODE_SDS * sd, centre + MODE_SDS * sd) for centre, sd in modes]
            (hull,) = bridged(chart, [*spans, *near], math.inf)
            spans = (hull,)
            if own.sufficient:
                spans = merged(chart, [*near, *np.clip(chart.z_of_x(own.stretches), *hull).tolist()])
                chart = centred(chart, modes[0], spans)
            chart = resolving(chart, modes)
            self.axes[node] = Axis(chart, bridged(chart, list(spans)))
        self.fitted = all(found.get(node, Found()).sufficient for node in self.axes)

    def move(self, axes: dict[Node, Axis], counts: dict[Node, Counts]) -> None:
        self.axes, self.counts = axes, counts
        self.fitted = True
        self.level = 0
        self._finer = {}

    def trim(self, axes: dict[Node, Axis], counts: dict[Node, Counts]) -> None:
        """Takes the new spans but keeps the charts, so that the levels still form one sequence."""
        self.axes = {node: Axis(axis.chart, axes[node].spans) for node, axis in self.axes.items()}
        self.counts = counts

    def refine(self, ratio: float, needy: Collection[Node], fraction: float = 1.0) -> None:
        self.level += 1
        for node in self.axes:
            step = ratio if node in needy else min(ratio, _GENTLE_RATIO)
            self._finer[node] = self._finer.get(node, 1.0) * step**fraction

    def drop_checks(self) -> None:
        """A check may cost more than all the rest. One that alone keeps an axis in the model stays."""
        model = copy(self.lowering.model)
        model.checks = []
        unchecked = Lowering(model, self.settings.pieces)
        if {*self.axes, *self.counts, *self.structure.blasted} <= set(unchecked.order):
            self.lowering = unchecked

    def explore(self, attempt: int) -> None:
        """Widens every range, in search of mass that none of them holds."""
        self.level, self._finer = 0, {}
        self.axes = {node: axis.widened(2.0**attempt) for node, axis in self.axes.items()}
        for node, (lo, hi) in self.counts.items():
            reach = min(8 * (hi - lo + 1), 1 << 22)
            self.counts[node] = Counts(int(max(lo - reach, node.lo)), int(min(hi + reach, node.hi)))

    def _pinned_bits(self, node: Node) -> int | None:
        own = node.draw.pins.bits if node.is_draw else None
        if not node.is_draw and self.settings.bits is None:  # a value of pinned draws is pinned too
            pins = [draw.draw.pins.bits or 0 for draw in continuous_under([node]) if draw.is_draw]
            own = max(pins) + 3 if all(pins) else None  # so that its own cells add little error
        return self.settings.bits if own is None else own
