"""The current range and precision of every draw."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from hybitc.graph.nodes import Node
from hybitc.graph.walk import continuous_under
from hybitc.inference.grid.axis import Axis, cuts_on, first_axis
from hybitc.inference.grid.prior import PriorSample
from hybitc.inference.grid.structure import Structure
from hybitc.lower.grid.cells import ChartCells, Counts, Layout, Spacing
from hybitc.lower.grid.chart import Chart
from hybitc.lower.lowering import Lowering
from hybitc.rewrite.chains import is_regrid, regrid_of
from hybitc.settings import Settings

FIRST_RESOLUTION = 5.0  # cells to a unit of t, which is about three sds

MOST_STEP_SHORTFALL = 24.0

_STEP_CELLS = 1.8
_FIRST_BITS = 5
_MOST_CUTS = 512  # on an axis that shares the cost of its cells with others
_SPARE_BITS = 3
_REGRID_FACTOR = 4.0  # each regridding blurs by half a cell, and a chain adds that up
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
                first[key] = first_axis(chart, *prior.bell(node, chart))
            self.axes[node] = first[key]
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
        return _STEP_CELLS * self.axes[node].chart.foci[0].scale / sd / FIRST_RESOLUTION if sd else 0.0

    def cuts(self, node: Node) -> tuple[tuple[float, ...], bool]:
        crossings, kinks = self.structure.crossings.get(node, ()), self.structure.kinks.get(node, ())
        if not (crossings or kinks):
            return (), True
        key = (self.axes[node][:2], node if crossings else kinks)
        if key not in self._cuts:
            self._cuts[key] = cuts_on(
                self.axes[node], crossings, kinks, _MOST_CUTS * (8 if len(self.axes) == 1 else 1)
            )
        return self._cuts[key]

    def build(self) -> dict[Node, Layout]:
        layouts: dict[Node, Layout] = dict(self.counts)
        shared: dict[Any, Layout] = {}
        rough = self.rough()
        for node, axis in self.axes.items():
            cuts, resolution = self.cuts(node)[0], self.resolution
            if is_regrid(node) and not regrid_of(node).overlapping:
                resolution *= _REGRID_FACTOR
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
                bits = max(_FIRST_BITS, pieces.bit_length()) + self.level
                layouts[node] = self._prior.blast(node, 16)._replace(bits=bits)
        return layouts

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
            own = max(pins) + _SPARE_BITS if all(pins) else None
        return self.settings.bits if own is None else own
