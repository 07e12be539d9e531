"""Where a continuous draw's cells lie, whatever their number."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hybitc.inference.grid.cuts import Crossing, find_cuts
from hybitc.lower.grid.cells import ChartCells, Spacing
from hybitc.lower.grid.chart import Chart, Focus

Span = tuple[float, float]

FOCUS_SDS = 3.0  # a focus's scale, in sds of its mode

_FIRST_REACH = 40.0  # sds round the prior's centre that the first round covers
_FIRST_LOG_REACH = 30.0
_SCAN_POINTS = 2048


class Axis(NamedTuple):
    """`spans` are the stretches of z that have cells. `pushes` counts the widenings in a row."""

    chart: Chart
    spans: tuple[Span, ...]
    pushes: int = 0

    def length(self) -> float:
        """In t, so that the number of cells is this times the resolution."""
        return float(np.diff(self.chart.t_of_z(np.array(self.spans))).sum())

    def widened(self, steps: float) -> Axis:
        """One span over everything, that much longer in t at each end."""
        ends = self.chart.t_of_z(np.array([self.spans[0][0], self.spans[-1][1]])) + np.array([-steps, steps])
        lo, hi = self.chart.z_of_t(ends).tolist()
        return self._replace(spans=merged(self.chart, [(lo, hi)]))


def first_axis(chart: Chart, centre: float, sd: float, farthest: float) -> Axis:
    sd = max(sd, finest_sd(chart, centre))
    reach = max(_FIRST_REACH * sd, 2 * farthest)
    if chart.is_logarithmic:
        reach = min(reach, max(_FIRST_LOG_REACH, farthest))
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
        cells = ChartCells(axis.chart, axis.spans, found[0][:0], Spacing(_SCAN_POINTS / axis.length()))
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
