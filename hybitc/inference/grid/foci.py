"""Where an axis has its finest cells: at the posterior's bulk, and at each narrow or distant mode."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hybitc.families.family import Floats
from hybitc.inference.grid.axis import FOCUS_SDS, Axis, Mode, Span, finest_sd
from hybitc.inference.grid.peaks import Peak
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.chart import Chart, Focus

_MOST_FOCI = 100  # each is a term of every evaluation of the chart, which then costs as much as the model


def modes_of(cells: ChartCells, posterior: Floats, peaks: list[Peak], splined: bool) -> list[Mode]:
    """The bulk of the posterior, by its 16 % and 84 % points, and then each peak."""
    masses = np.exp(posterior - posterior.max())
    masses /= masses.sum()
    total, levels = np.cumsum(masses), np.array([0.16, 0.5, 0.84])
    at = np.searchsorted(total, levels)
    share = 1 - (total[at] - levels) / masses[at]
    lo, middle, hi = (cells.z_lower[at] + share * (cells.z_upper - cells.z_lower)[at]).tolist()
    # A parabola through three nodes does not place its top to better than 1/300 of a cell.
    modes = [Mode(peak.centre, max(peak.sd, cells.width_at(peak.centre) / 300)) for peak in peaks]
    bulk = Mode(middle, (hi - lo) / 2)
    index = np.arange(len(masses))
    mean = float(index @ masses)
    # A density narrower than a cell was widened by a B-spline, of variance 1/4 in cells.
    if splined and (variance := float((index - mean) ** 2 @ masses)) < 0.3:
        sd = math.sqrt(max(variance - 0.25, 0.002)) * math.exp(cells.log_z_widths[round(mean)])
        bulk, modes = Mode(float(cells.chart.z_of_t(np.interp(mean, index, cells.t))), sd), []
    return [Mode(centre, max(sd, finest_sd(cells.chart, centre))) for centre, sd in (bulk, *modes)]


def centred(chart: Chart, bulk: Mode, spans: tuple[Span, ...]) -> Chart:
    """One focus. Tails that reach past 8 sds are cheaper to cover from a tighter one."""
    reach = max(bulk.centre - spans[0][0], spans[-1][1] - bulk.centre) / bulk.sd
    return chart._replace(
        foci=(Focus(bulk.centre, bulk.sd * FOCUS_SDS * min(max((8 / reach) ** 2, 0.4), 1.0)),)
    )


def resolving(chart: Chart, modes: list[Mode], sparsest: float = 1.5) -> Chart:
    """Adds a focus at each mode, from the broadest, whose cells that would make `sparsest` times finer."""
    centres, sds = np.array(sorted(modes, key=lambda mode: -mode.sd)).reshape(-1, 2).T
    slopes, foci = chart.dt_dz(centres), []
    while len(places := np.flatnonzero(slopes * sds * FOCUS_SDS * sparsest < 1)):
        foci.append(Focus(float(centres[places[0]]), FOCUS_SDS * float(sds[places[0]])))
        slopes = slopes + 1 / np.hypot(centres - foci[-1].centre, foci[-1].scale)
    return chart._replace(foci=(*chart.foci, *(foci if len(foci) <= _MOST_FOCI else _pooled(foci))))


def _pooled(foci: list[Focus]) -> Iterator[Focus]:
    """Eight wide foci, parted at the widest gaps, each with as many cells as its narrowest mode needs."""
    centres, scales, _ = np.array(sorted(foci)).T
    gaps = np.diff(centres) / np.minimum(scales[1:], scales[:-1])
    for run in np.split(np.arange(len(foci)), np.sort(np.argsort(-gaps)[:7]) + 1):
        first, last = centres[run[[0, -1]]].tolist()
        middle, scale = (first + last) / 2, max((last - first) / 2, float(scales[run[0]]))
        yield Focus(middle, scale, float((np.hypot(centres[run] - middle, scale) / scales[run]).max()))


def cells_needed(axis: Axis, modes: list[Mode]) -> float:
    """To give the worst-served mode one cell for each sd."""
    centres, sds = np.array(modes).T
    return axis.length() / float((axis.chart.dt_dz(centres) * sds).min())
