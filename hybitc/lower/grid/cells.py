"""The cells of a continuous word, and the other ways in which a draw's values can be laid out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.quadrature import gauss
from hybitc.lower.grid.chart import Chart

_GAUSS_DENSITY = 1.4  # Gauss points are sparser than the average in mid-panel
_MOST_GAUSS_POINTS = 32  # in one panel; more would crowd its ends for no gain in floats
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples stay farthest apart, modulo 1


class Cells:
    """Cell k runs from `lower[k]` to `upper[k]` and stands for `nodes[k]`. A point mass has no width."""

    def __init__(self, nodes: Floats, lower: Floats, upper: Floats) -> None:
        self.nodes = nodes
        self.lower = lower
        self.upper = upper

    @staticmethod
    def even(centres: Floats, width: float) -> Cells:
        return Cells(centres, centres - width / 2, centres + width / 2)

    def __len__(self) -> int:
        return len(self.nodes)

    def at(self, index: Any, fraction: Any) -> Floats:
        """The point that lies `fraction` of the way through each indexed cell."""
        return np.asarray(self.lower[index] * (1 - fraction) + self.upper[index] * fraction)

    def position(self, x: Floats) -> Floats:
        """Where each value lies, in cells from the first node. One beyond the nodes takes the nearest."""
        return np.interp(x, self.nodes, np.arange(len(self), dtype=np.float64))

    def with_atoms(self, atoms: Floats) -> Cells:
        return Cells(*(np.concatenate([part, atoms]) for part in (self.nodes, self.lower, self.upper)))


class Spacing(NamedTuple):
    """`resolution` cells to a unit of t at level 0, and `growth` times as many now.

    Each `level` shifts the cells, so that no two levels share an edge and make the same error. Panels have
    Gauss nodes, unless the axis is `rough`, where errors must shrink regularly with the cells.
    """

    resolution: float
    growth: float = 1.0
    level: int = 0
    rough: bool = False


class ChartCells(Cells):
    """Cells along a chart's t axis, over `spans` of z. A cell weighs its node's density times its width.

    A span without cuts is spaced evenly. One with cuts, which are values where something jumps or kinks, has
    a panel between each two. Cells of one `run` have no cut or gap between them.
    """

    def __init__(
        self, chart: Chart, spans: Sequence[tuple[float, float]], cuts: Floats, spacing: Spacing
    ) -> None:
        self.chart = chart
        limits = chart.z_limits()
        self.at_limit = (spans[0][0] <= limits[0], spans[-1][1] >= limits[1])
        cut_places = chart.t_of_z(chart.z_of_x(cuts))
        between = _even_panel if spacing.rough or chart.linear else _gauss_run
        runs = []
        for start, stop in chart.t_of_z(np.array(spans)).tolist():
            inside = cut_places[(cut_places > start) & (cut_places < stop)].tolist()
            if inside or chart.linear:
                runs += [between(a, b, spacing) for a, b in pairwise([start, *inside, stop]) if a < b]
            else:
                runs.append(_even_run(start, stop, spacing))
        self.t, self.t_lower, self.t_upper = (np.concatenate(part) for part in zip(*runs, strict=True))
        self.run = np.repeat(np.arange(len(runs)), [len(run[0]) for run in runs])
        self.z, self.z_lower, self.z_upper = chart.z_of_t(np.stack([self.t, self.t_lower, self.t_upper]))
        super().__init__(*(chart.x_of_z(z) for z in (self.z, self.z_lower, self.z_upper)))
        # A panel between two cuts that all but coincide has cells too thin for floats.
        self.log_z_widths = np.log(np.maximum(self.t_upper - self.t_lower, 1e-300) / chart.dt_dz(self.z))
        self.log_widths = self.log_z_widths + chart.log_dx_dz(self.z)
        if len(runs) > 1 and len(cuts):
            for edges, places in ((self.lower, self.t_lower), (self.upper, self.t_upper)):
                nearest = np.minimum(np.searchsorted(cut_places, places), len(cuts) - 1)
                np.copyto(edges, cuts[nearest], where=cut_places[nearest] == places)
        self.atoms = 0

    def at(self, index: Any, fraction: Any) -> Floats:
        if isinstance(fraction, int):
            return np.asarray((self.upper if fraction else self.lower)[index])
        last = len(self.t) - 1
        cell = np.minimum(index, last)
        t = self.t_lower[cell] * (1 - fraction) + self.t_upper[cell] * fraction
        x = np.clip(self.chart.x_of_t(t), self.lower[cell], self.upper[cell])
        return np.where(index > last, self.nodes[index], x) if self.atoms else x

    def width_at(self, z: float) -> float:
        """Of the cell there, in z."""
        return math.exp(self.log_z_widths[min(np.searchsorted(self.z_upper, z), len(self.z) - 1)])

    def inward(self, side: int, distance: float = 3.0) -> int:
        """The cell that far in z from the lower (0) or upper end. Nearer nodes may round to one float."""
        last = len(self.z) - 1
        place = int(np.searchsorted(self.z, self.z[-side] + (-distance if side else distance)))
        return min(max(place - side, 1 - side), last - side) if last else 0

    def position(self, x: Floats) -> Floats:
        t = self.chart.t_of_z(self.chart.z_of_x(x))
        return np.interp(t, self.t, np.arange(len(self.t), dtype=np.float64))

    def with_atoms(self, atoms: Floats) -> Cells:
        both = copy(self)
        extended = super().with_atoms(atoms)
        both.nodes, both.lower, both.upper = extended.nodes, extended.lower, extended.upper
        both.atoms = len(atoms)
        return both


def _even_run(start: float, stop: float, spacing: Spacing) -> tuple[Floats, Floats, Floats]:
    resolution, phase = spacing.resolution * spacing.growth, spacing.level * _GOLDEN % 1
    first = math.ceil(start * resolution - phase)
    last = math.floor(stop * resolution - phase)
    if last - first < 3:
        return _gauss_run(start, stop, spacing)
    edges = (np.arange(first, last + 1) + phase) / resolution
    return (edges[:-1] + edges[1:]) / 2, edges[:-1], edges[1:]


def _even_panel(start: float, stop: float, spacing: Spacing) -> tuple[Floats, Floats, Floats]:
    edges = np.linspace(
        start, stop, round(max(round((stop - start) * spacing.resolution), 2) * spacing.growth) + 1
    )
    return (edges[:-1] + edges[1:]) / 2, edges[:-1], edges[1:]


def _gauss_run(start: float, stop: float, spacing: Spacing) -> tuple[Floats, Floats, Floats]:
    """Gauss nodes interlace the running sums of their weights, which so serve as the cells' edges."""
    points = (
        math.ceil((stop - start) * spacing.resolution * spacing.growth * _GAUSS_DENSITY) + 1 + spacing.level
    )
    panels = math.ceil(points / _MOST_GAUSS_POINTS)
    nodes, sums = _unit_panel(math.ceil(points / panels))
    offsets = np.arange(panels)[:, None]
    width = (stop - start) / panels
    edges = np.append(start + width * (offsets + sums).ravel(), stop)
    return start + width * (offsets + nodes).ravel(), edges[:-1], edges[1:]


@lru_cache(maxsize=_MOST_GAUSS_POINTS)
def _unit_panel(points: int) -> tuple[Floats, Floats]:
    nodes, weights = gauss(points)
    return nodes, np.append(0.0, np.cumsum(weights)[:-1])


class Counts(NamedTuple):
    """The whole numbers that an unbounded count is cut to, both ends included."""

    lo: int
    hi: int


class Blast(NamedTuple):
    """2^`bits` equal cells of a range, each with its own mass."""

    lo: Fraction
    hi: Fraction
    bits: int


Layout: TypeAlias = ChartCells | Counts | Blast
