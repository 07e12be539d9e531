"""Where a continuous draw's cells lie, whatever their number."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.grid.cuts import MOST_CUTS, Crossing, find_cuts
from hybitc.lower.grid.cells import ChartCells, Spacing
from hybitc.lower.grid.chart import Chart, Focus

Span = tuple[float, float]

FOCUS_SDS = 3.0  # a focus's scale, in sds of its mode: cells are nearly even over the bulk
MODE_SDS = 20.0  # round a known mode that the first round covers, where a normal has fallen to e^-200
PRIOR_SDS = 40.0  # and round the prior's centre, where a normal has left the floats


class Mode(NamedTuple):
    """In z."""

    centre: float
    sd: float


class Found(NamedTuple):
    """What the search for modes says of one draw, in the draw's own units."""

    centres: Floats = np.zeros(0)  # of the modes, heaviest first
    sds: Floats = np.zeros(0)
    stretches: Floats = np.zeros((0, 2))  # the ends of those that no bound has shown to be negligible
    complete: bool = False  # there is no other mode
    sufficient: bool = False  # the first grid need not look at the rest of the prior

    @quiet
    def modes(self, chart: Chart) -> list[Mode]:
        z = chart.z_of_x(self.centres)
        sds = np.minimum(self.sds / np.exp(chart.log_dx_dz(z)), 2.0 if chart.is_logarithmic else math.inf)
        least, most = chart.z_limits()
        pairs = zip(z.tolist(), sds.tolist(), strict=True)
        return [
            Mode(centre, max(sd, finest_sd(chart, centre))) for centre, sd in pairs if least < centre < most
        ]

    def protects(self, cells: ChartCells) -> Any:
        """The cells whose nodes lie in some stretch."""
        begun, ended = (np.searchsorted(np.sort(ends), cells.nodes) for ends in self.stretches.T)
        return begun > ended


class Axis(NamedTuple):
    """`spans` are the stretches of z that have cells. `pushes` counts the widenings in a row."""

    chart: Chart
    spans: tuple[Span, ...]
    pushes: int = 0

    def length(self) -> float:
        """In t, so that the number of cells is this times the resolution."""
        return float(np.diff(self.chart.t_of_z(np.array(self.spans))).sum())

    def ends(self) -> Span:
        """In the draw's own units."""
        lo, hi = self.chart.x_of_z(np.array([self.spans[0][0], self.spans[-1][1]])).tolist()
        return lo, hi

    def widened(self, steps: float) -> Axis:
        """One span over everything, that much longer in t at each end."""
        ends = self.chart.t_of_z(np.array([self.spans[0][0], self.spans[-1][1]])) + np.array([-steps, steps])
        lo, hi = self.chart.z_of_t(ends).tolist()
        return self._replace(spans=merged(self.chart, [(lo, hi)]))


def first_axis(chart: Chart, centre: float, sd: float, farthest: float) -> Axis:
    sd = max(sd, finest_sd(chart, centre))
    reach = max(PRIOR_SDS * sd, 2 * farthest)
    if chart.is_logarithmic:  # a factor of e^30 either way is ample
        reach = min(reach, max(30.0, farthest))
    chart = chart._replace(foci=(Focus(centre, 2 * sd),))
    return Axis(chart, merged(chart, [(centre - reach, centre + reach)]))


def finest_sd(chart: Chart, z: float) -> float:
    """Below this, floats cannot tell cells apart."""
    place = np.array(z)
    in_x = math.ulp(float(chart.x_of_z(place))) / max(
        math.exp(min(float(chart.log_dx_dz(place)), 700)), 1e-300
    )
    return min(32 * max(in_x, math.ulp(z)), 1.0 if chart.is_logarithmic else math.inf)


def merged(chart: Chart, spans: Iterable[Span]) -> tuple[Span, ...]:
    least, most = chart.z_limits()
    result: list[Span] = []
    for start, stop in sorted((max(start, least), min(stop, most)) for start, stop in spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        elif start < stop:
            result.append((start, stop))
    return tuple(result) or ((least, most),)


def cuts_on(
    axis: Axis, crossings: Iterable[Crossing], kinks: Iterable[float], most: int
) -> tuple[tuple[float, ...], bool]:
    """The cuts inside an axis's spans, and whether they are all that there are."""
    found = [np.array(list(kinks))]
    complete = True
    if crossings:
        cells = ChartCells(axis.chart, axis.spans, found[0][:0], Spacing(4 * MOST_CUTS / axis.length()))
        # A span that was trimmed to a cliff has its cut beyond the last node.
        scan = np.unique(np.append(cells.nodes, axis.chart.x_of_z(np.array(axis.spans))))
        for crossing in crossings:
            cuts = find_cuts(crossing, scan, most)
            if cuts is not None and len(np.unique(np.concatenate([cuts, *found]))) <= most:
                found.append(cuts)
            else:
                complete = False
    cuts = np.unique(np.concatenate(found))
    cuts = cuts[(cuts > axis.chart.lo) & (cuts < axis.chart.hi)]
    # Two routes to one cut may differ by rounding.
    distinct = np.diff(cuts, prepend=-np.inf) > 8 * np.spacing(np.abs(cuts))
    return tuple(cuts[distinct].tolist()), complete
