"""Changes how a chart treats the edges of a draw's posterior.

A log chart spends most of its cells beside the edges, to converge faster than any power even where the
density is infinite. Where jumps elsewhere hold the error to the square of the cell size, and the density is
tame, those cells are better spent in the middle.
"""

from __future__ import annotations

import math

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.grid.axis import FOCUS_SDS, Axis, first_axis, merged
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.chart import Chart, Focus

_BESIDE = 0.02  # in sds from an edge: a bounded density has about this share of its mass there


@quiet
def linear_axis(
    axis: Axis, cells: ChartCells, posterior: Floats, importance: Floats, aliased: bool
) -> Axis | None:
    """Even cells up to the edges, unless the density is singular at one of them."""
    chart, size = axis.chart, len(cells.t)
    posterior, importance, x = posterior[:size], importance[:size], cells.nodes[:size]
    if len(chart.foci) > 1 or len(axis.spans) > 1 or posterior.max() == -np.inf:
        return None
    masses = np.exp(posterior - posterior.max())
    lo, middle, hi = np.interp([0.16, 0.5, 0.84], (np.cumsum(masses) - masses / 2) / masses.sum(), x).tolist()
    sd = (hi - lo) / 2
    if not 0 < max(hi - middle, middle - lo) < 8 * min(hi - middle, middle - lo):
        return None  # so skewed that the log serves better
    weights = np.exp(importance - importance.max())
    start, stop = chart.x_of_z(np.array(axis.spans[0])).tolist()
    for gaps in (x - chart.lo, chart.hi - x):
        near = gaps < _BESIDE * sd
        if weights[near].sum() > (1.25 if aliased else 4) * _BESIDE * weights.sum():
            return None
        share = weights[near].sum() / weights.sum()
        if (
            share > 1e-5
            and not aliased
            and not _is_whole_power(gaps[near], (importance - cells.log_widths)[near])
        ):
            return None
    start = chart.lo if start - chart.lo < sd else start
    stop = chart.hi if chart.hi - stop < sd else stop
    linear = chart._replace(foci=(Focus(middle, FOCUS_SDS * sd / 1.5),), linear=True)
    return Axis(linear, merged(linear, [(start, stop)]))


@quiet
def singular_axis(cells: ChartCells, posterior: Floats) -> Axis | None:
    """A log chart between the cuts that confine the posterior, if its density is singular at one of them."""
    if not cells.run[-1]:
        return None
    density = posterior[: len(cells.t)] - cells.log_widths
    first, last = np.flatnonzero(density > -np.inf)[[0, -1]].tolist()
    ends = [cells.chart.lo, cells.chart.hi]
    for side, (end, inward, edges) in enumerate(((first, 1, cells.lower), (last, -1, cells.upper))):
        beyond, inner = end - inward, end + 2 * inward
        if 0 <= beyond < len(density) and first <= inner <= last and cells.run[beyond] != cells.run[end]:
            gaps = np.abs(cells.nodes[[end, end + inward, inner]] - edges[end])
            powers = np.diff(density[[end, end + inward, inner]]) / np.diff(np.log(gaps))
            if powers[0] < -0.1 and abs(powers[1] / powers[0] - 1) < 0.3:
                ends[side] = float(edges[end])
    if ends == [cells.chart.lo, cells.chart.hi]:
        return None
    chart = Chart(ends[0], ends[1])
    middle = cells.nodes[np.searchsorted(np.cumsum(np.exp(posterior)), 0.5)]
    return first_axis(chart, float(chart.z_of_x(middle)), 2.0, 0.0)


def _is_whole_power(gaps: Floats, log_density: Floats) -> bool:
    """A density that goes as a fractional power of the gap would add an error of a lower order."""
    usable = np.isfinite(log_density) & (gaps > 0)
    if usable.sum() < 2:
        return True
    power = np.polyfit(np.log(gaps[usable]), log_density[usable], 1)[0]
    return bool(abs(power) < 0.03 or power > 0.97) and math.isfinite(power)
