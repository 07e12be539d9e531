"""Where an axis has its finest cells: at the posterior's bulk, and at each narrow or distant mode."""

from __future__ import annotations

import math

import numpy as np

from hybitc.families.family import Floats
from hybitc.inference.grid.axis import FOCUS_SDS, Axis, Mode, Span, finest_sd
from hybitc.inference.grid.peaks import UNRESOLVED, Peak
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.chart import Chart, Focus

_MOST_FOCI = 100  # each is a term of every evaluation of the chart, which then costs as much as the model


def modes_of(cells: ChartCells, posterior: Floats, peaks: list[Peak], splined: bool) -> list[Mode]:
    """The bulk of the posterior, by its 16 % and 84 % points, and then each peak, from the broadest."""
    masses = np.exp(posterior - posterior.max())
    masses /= masses.sum()
    total, levels = np.cumsum(masses), np.array([0.16, 0.5, 0.84])
    at = np.searchsorted(total, levels)
    share = 1 - (total[at] - levels) / masses[at]
    lo, middle, hi = (cells.z_lower[at] + share * (cells.z_upper - cells.z_lower)[at]).tolist()
    bulk, modes = Mode(middle, (hi - lo) / 2), []
    for peak in sorted(peaks, key=lambda peak: -peak.sd):
        # A parabola through three nodes does not place its top to better than 1/300 of a cell.
        modes.append(Mode(peak.centre, max(peak.sd, cells.width_at(peak.centre) / 300)))
        if peak.undershoot > UNRESOLVED and peak.cell - 1 <= at[0] and at[2] <= peak.cell + 1:
            bulk = modes[-1]
    if splined:  # a density narrower than a cell was widened by a B-spline, of variance 1/4 in cells
        index = np.arange(len(masses))
        mean = float(index @ masses)
        if (variance := float((index - mean) ** 2 @ masses)) < 0.3:
            sd = math.sqrt(max(variance - 0.25, 0.002)) * math.exp(cells.log_z_widths[round(mean)])
            bulk, modes = Mode(float(cells.chart.z_of_t(np.interp(mean, index, cells.t))), sd), []
    return [Mode(centre, max(sd, finest_sd(cells.chart, centre))) for centre, sd in (bulk, *modes)]


def centred(chart: Chart, bulk: Mode, spans: tuple[Span, ...]) -> Chart:
    """One focus. Tails that reach past 8 sds are cheaper to cover from a tighter one."""
    reach = max(bulk.centre - spans[0][0], spans[-1][1] - bulk.centre) / bulk.sd
    return chart._replace(
        foci=(Focus(bulk.centre, bulk.sd * FOCUS_SDS * min(max((8 / reach) ** 2, 0.4), 1.0)),)
    )


def unserved(chart: Chart, modes: list[Mode], sparsest: float) -> list[Mode]:
    """The modes whose cells a focus of their own would make `sparsest` times finer, even once the
    earlier ones have had theirs.
    """
    centres, sds = np.array(modes).reshape(-1, 2).T
    slopes, found = chart.dt_dz(centres), []
    while len(places := np.flatnonzero(slopes * sds * FOCUS_SDS * sparsest < 1)):
        found.append(modes[places[0]])
        slopes = slopes + 1 / np.hypot(centres - found[-1].centre, FOCUS_SDS * found[-1].sd)
    return found


def resolving(chart: Chart, modes: list[Mode], sparsest: float = 1.5) -> Chart:
    """Fine enough at every mode. Where they are very many, neighbours share a wide focus with more cells."""
    wanting = sorted(unserved(chart, sorted(modes, key=lambda mode: -mode.sd), sparsest))
    if not wanting:
        return chart
    centres, sds = np.array(wanting).T
    gaps = np.diff(centres) / np.minimum(sds[1:], sds[:-1])
    # Even cells are many, so their chart must be cheap to evaluate.
    foci, runs = [], len(wanting) if len(wanting) <= _MOST_FOCI else 8
    for run in np.split(np.arange(len(wanting)), np.sort(np.argsort(-gaps)[: runs - 1]) + 1):
        middle, sd = extent([wanting[place] for place in run])
        weight = (np.hypot(centres[run] - middle, FOCUS_SDS * sd) / (FOCUS_SDS * sds[run])).max()
        foci.append(Focus(middle, FOCUS_SDS * sd, float(weight)))
    return chart._replace(foci=(*chart.foci, *foci))


def extent(modes: list[Mode]) -> Mode:
    """One broad mode, whose focus reaches all of them."""
    lo, hi = min(modes), max(modes)
    return Mode((lo.centre + hi.centre) / 2, max((hi.centre - lo.centre) / 2 / FOCUS_SDS, lo.sd))


def cells_needed(axis: Axis, modes: list[Mode]) -> float:
    """To give the worst-served mode one cell for each sd."""
    centres, sds = np.array(modes).T
    return axis.length() / float((axis.chart.dt_dz(centres) * sds).min())
