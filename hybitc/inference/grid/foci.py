"""Where an axis has its finest cells: at the posterior's bulk, and at each narrow or distant mode."""

from __future__ import annotations

import math

import numpy as np

from hybitc.families.family import Floats
from hybitc.inference.grid.axis import FOCUS_SDS, Axis, Span, finest_sd
from hybitc.inference.grid.peaks import UNRESOLVED, Peak
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.chart import Chart, Focus

Mode = tuple[float, float]  # a centre and an sd, in z

_LARGEST_ZOOM = 300.0
_MOST_FOCI = 7
_SPARSEST = 2.5  # a mode whose cells would be this many times wider than its own focus makes them gets one


def modes_of(cells: ChartCells, posterior: Floats, peaks: list[Peak], blurred: bool) -> list[Mode]:
    """The centre and sd of the whole posterior, and then of each peak, from the broadest."""
    masses = np.exp(posterior - posterior.max())
    total = np.cumsum(masses) / masses.sum()
    levels = np.array([0.16, 0.5, 0.84])
    at = np.searchsorted(total, levels)
    share = 1 - (total[at] - levels) * masses.sum() / masses[at]
    lo, middle, hi = (cells.z_lower[at] + share * (cells.z_upper - cells.z_lower)[at]).tolist()
    whole = middle, (hi - lo) / 2
    modes = []
    for peak in sorted(peaks, key=lambda peak: -peak.sd):
        width = math.exp(cells.log_z_widths[peak.cell])
        modes.append((peak.centre, max(peak.sd, width / _LARGEST_ZOOM)))
        if peak.hidden > UNRESOLVED and peak.cell - 1 <= at[0] and at[2] <= peak.cell + 1:
            whole = modes[-1]
    if blurred:  # by the spline, whose variance is known
        index = np.arange(len(masses))
        mean = float(index @ masses / masses.sum())
        variance = float((index - mean) ** 2 @ masses / masses.sum())
        if variance < 0.3:
            sd = math.sqrt(max(variance - 0.25, 0.002)) * math.exp(cells.log_z_widths[round(mean)])
            whole, modes = (float(cells.chart.z_of_t(np.interp(mean, index, cells.t))), sd), []
    return [(centre, max(sd, finest_sd(cells.chart, centre))) for centre, sd in (whole, *modes)]


def focused(chart: Chart, modes: list[Mode], spans: tuple[Span, ...]) -> Chart | None:
    """None if the modes are too many."""
    (centre, sd), *others = modes
    # Long tails are cheaper to reach from a tighter focus.
    reach = max(centre - spans[0][0], spans[-1][1] - centre) / sd
    chart = chart._replace(foci=(Focus(centre, sd * FOCUS_SDS * min(max((8 / reach) ** 2, 0.4), 1.0)),))
    for centre, sd in others:
        if len(chart.foci) <= _MOST_FOCI and chart.dt_dz(centre) * sd * FOCUS_SDS * _SPARSEST < 1:
            chart = chart._replace(foci=(*chart.foci, Focus(centre, sd * FOCUS_SDS)))
    return chart if len(chart.foci) <= _MOST_FOCI else None


def coarseness(axis: Axis, modes: list[Mode]) -> float:
    """The cells that an axis needs to give the worst-served mode one for each sd."""
    centres, sds = np.array(modes).T
    return axis.length() / float((axis.chart.dt_dz(centres) * sds).min())
