"""Moves an axis to where the posterior is: wider while mass leans on an end, and focused on its modes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.nodes import Node
from hybitc.lower.cells import ChartCells, Counts
from hybitc.lower.chart import Chart, Focus
from hybitc.precision.axis import FOCUS_SDS, Axis, Span, finest_sd, merged
from hybitc.precision.peaks import Peak, find_peaks

_LEANING = 3.5  # an end must hold this much more than is negligible, in logs, before it moves
_FOCUSED = 5.0  # and a mode this much more before it gets a focus
_LARGEST_ZOOM = 300.0
_MOST_FOCI = 7
_SPARSEST = 2.5  # a mode whose cells would be this many times wider than its own focus makes them gets one
_LUMP = math.log(0.02)  # a regridded value is lumpy, so a lighter peak of it is no mode
_SMOOTHING = 0.2  # in t


class Evidence(NamedTuple):
    """Log masses over an axis: the posterior; that plus its tilt towards what the queries need; and that
    of single branches, in which a narrow mode shows even while a broad one hides it in the posterior.
    """

    posterior: Floats
    importance: Floats
    branches: list[Floats]


class Fit(NamedTuple):
    axis: Axis
    widened: bool
    gain: float  # how many times fewer cells the new chart needs
    unresolved: bool
    lost: float  # the importance that lies outside the new spans


def hidden_mass(cells: ChartCells, posterior: Floats) -> float:
    """How far, in logs, the nodes may fall short of the highest mode."""
    top = int(posterior.argmax())
    if posterior[top] < math.log(0.3):
        return 0.0
    peaks = find_peaks(cells, posterior[None], -math.inf, 0.0)
    return max(
        (peak.hidden for peak in peaks if abs(peak.cell - top) <= 1 and peak.hidden > 0.25), default=0.0
    )


@quiet
def fit_axis(
    axis: Axis,
    cells: ChartCells,
    evidence: Evidence,
    negligible: float,
    slack: float,
    lumpy: bool,
    early: bool,
) -> Fit:
    """`negligible` is a log mass. `slack` is how wrong log masses may be while some mode is unresolved."""
    if lumpy:
        evidence = Evidence(*(_smoothed(cells, logs) for logs in evidence[:2]), [])
    profiles = np.vstack([evidence.importance, *evidence.branches])
    peaks = find_peaks(cells, profiles, negligible, slack)
    if lumpy:
        peaks = [peak._replace(sd=max(peak.sd, _blur(cells, peak))) for peak in peaks if peak.log_mass > _LUMP]
    log_steps = np.log(cells.t_upper - cells.t_lower)
    kept = evidence.importance - log_steps + slack > negligible - (5 if lumpy else 1)
    kept[evidence.importance.argmax()] = True
    kept[[peak.cell for peak in peaks if peak.hidden > 0.25]] = True
    margin = 2 if lumpy or slack else 1
    kept = np.convolve(kept, np.ones(2 * margin + 1))[margin:-margin] > 0
    spans = _spans(axis, cells, kept)
    if lumpy:  # the lumps move with each change of the cells, so there are no gaps between them
        spans = [(spans[0][0], spans[-1][1])]
    pushed, beyond = _push_ends(axis, cells, profiles - log_steps, negligible, early)
    spans = merged(axis.chart, [*spans, *pushed])
    weighty = [peak for peak in peaks if peak.log_mass > negligible + _FOCUSED]
    modes = _modes(cells, evidence.posterior, weighty)
    chart = _focused(axis.chart, modes, spans)
    fitted = Axis(chart, spans, axis.pushes + 1 if pushed else 0)
    gain = _coarseness(axis._replace(spans=spans), modes) / _coarseness(fitted, modes)
    return Fit(fitted, bool(pushed), gain, any(peak.hidden > 0.25 for peak in weighty), float(np.exp(evidence.importance[~kept]).sum()) + beyond)


def _smoothed(cells: ChartCells, logs: Floats) -> Floats:
    reach = min(math.ceil(_SMOOTHING / float(np.median(cells.t_upper - cells.t_lower))), len(logs) // 4)
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    masses = np.pad(np.exp(logs - logs.max()), reach, mode="symmetric")
    return np.asarray(np.log(np.convolve(masses, kernel / kernel.sum(), "valid")) + logs.max())


def _blur(cells: ChartCells, peak: Peak) -> float:
    return _SMOOTHING / 2 / float(cells.chart.dt_dz(peak.centre))


def _spans(axis: Axis, cells: ChartCells, kept: Floats) -> list[Span]:
    """The stretches of kept cells. One that reaches the end of an old span keeps that end."""
    lower, upper = cells.z_lower.copy(), cells.z_upper.copy()
    starts, stops = _span_ends(cells)
    lower[starts], upper[stops] = np.array(axis.spans).T
    begins, ends = kept.copy(), kept.copy()
    touching = cells.t_upper[:-1] == cells.t_lower[1:]
    begins[1:] &= ~(kept[:-1] & touching)
    ends[:-1] &= ~(kept[1:] & touching)
    return list(zip(lower[begins].tolist(), upper[ends].tolist(), strict=True))


def _span_ends(cells: ChartCells) -> tuple[list[int], list[int]]:
    gaps = np.flatnonzero(cells.t_upper[:-1] != cells.t_lower[1:])
    return [0, *(gaps + 1).tolist()], [*gaps.tolist(), len(cells.t) - 1]


def _push_ends(
    axis: Axis, cells: ChartCells, densities: Floats, negligible: float, early: bool
) -> tuple[list[Span], float]:
    """New stretches beyond the ends that mass leans on, and an estimate of what lies beyond the others."""
    pushed: list[Span] = []
    beyond = 0.0
    limits = axis.chart.z_limits()
    edges = (axis.chart.lo, axis.chart.hi)
    for span, *ends in zip(axis.spans, *_span_ends(cells), strict=True):
        for side, (end, outward) in enumerate(zip(ends, (-1, 1), strict=True)):
            inner = end - outward * min(2, ends[1] - ends[0])
            height = float(densities[0, end])
            decay = float((densities[0, inner] - height) / abs(cells.t[inner] - cells.t[end]))
            tail = height - math.log(min(max(decay, 0.05), 1.0)) if height > -math.inf else height
            at_limit = span[side] == limits[side]
            outermost = span[side] == axis.spans[-side][side]
            rising = early and outermost and _may_rise(cells, densities, end, outward, negligible)
            if not at_limit and (tail > negligible + _LEANING or rising):
                steps = 1.3 * (tail - negligible) / decay + 0.3 if decay > 0 and not rising else math.inf
                steps = min(max(steps, 0.3), 1.5 * 2.0**axis.pushes)
                far = float(axis.chart.z_of_t(axis.chart.t_of_z(span[side]) + outward * steps))
                pushed.append((min(far, cells.z[inner]), max(far, cells.z[inner])))
            elif not (at_limit and math.isfinite(edges[side])):
                beyond += math.exp(min(tail, 0.0))
    return pushed, beyond


def _may_rise(cells: ChartCells, densities: Floats, end: int, outward: int, negligible: float) -> bool:
    """Weight that grows outwards may be the foot of a far mode, however small it is here."""
    three = end - outward * np.array([2, 1, 0])
    places = outward * cells.z[three]
    slopes = np.diff(densities[:, three] + np.log(cells.chart.dt_dz(cells.z[three]))) / np.diff(places)
    bend = -2 * np.diff(slopes)[:, 0] / (places[2] - places[0])
    top = np.where(bend > 0, densities[:, end] + slopes[:, 1] ** 2 / (2 * bend), np.inf)
    return bool(np.any((densities[:, end] > densities[:, three[1]] + 0.1) & (top > negligible)))


def _modes(cells: ChartCells, posterior: Floats, peaks: list[Peak]) -> list[tuple[float, float]]:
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
        if peak.hidden > 0.25 and peak.cell - 1 <= at[0] and at[2] <= peak.cell + 1:
            whole = modes[-1]
    return [(centre, max(sd, finest_sd(cells.chart, centre))) for centre, sd in (whole, *modes)]


def _focused(chart: Chart, modes: list[tuple[float, float]], spans: tuple[Span, ...]) -> Chart:
    (centre, sd), *others = modes
    # Long tails are cheaper to reach from a tighter focus.
    reach = max(centre - spans[0][0], spans[-1][1] - centre) / sd
    single = chart._replace(foci=(Focus(centre, sd * FOCUS_SDS * min(max((8 / reach) ** 2, 0.4), 1.0)),))
    chart = single
    for centre, sd in others:
        if chart.dt_dz(centre) * sd * FOCUS_SDS * _SPARSEST < 1:
            chart = chart._replace(foci=(*chart.foci, Focus(centre, sd * FOCUS_SDS)))
            if len(chart.foci) > _MOST_FOCI:  # a ridge that beats against the cells, which only more can mend
                del modes[1:]
                return single
    return chart


def _coarseness(axis: Axis, modes: list[tuple[float, float]]) -> float:
    """The cells that an axis needs to give the worst-served mode one for each sd."""
    centres, sds = np.array(modes).T
    return axis.length() / float((axis.chart.dt_dz(centres) * sds).min())


@quiet
def fit_counts(
    node: Node, counts: Counts, importance: Floats, negligible: float, slack: float
) -> tuple[Counts, bool, float]:
    """The new range, whether it is wider, and the importance that lies outside it."""
    kept = np.flatnonzero(importance + slack + math.log(len(importance)) > negligible)
    margin = 2 + (int(kept[-1] - kept[0]) >> 3)
    ends = [
        max(counts.lo + int(kept[0]) - margin, counts.lo),
        min(counts.lo + int(kept[-1]) + margin, counts.hi),
    ]
    lost = float(
        np.exp(importance[: ends[0] - counts.lo]).sum() + np.exp(importance[ends[1] - counts.lo + 1 :]).sum()
    )
    widened = False
    for side, (outward, limit) in enumerate(((-1, node.lo), (1, node.hi))):
        # Several values are read, since a condition such as evenness leaves every other one impossible.
        edge = importance[::-outward][:16]
        near, inner = float(edge[:8].max()), float(edge[8:].max(initial=-np.inf))
        decay = (inner - near) / 8
        tail = near - math.log(min(max(decay, 1 / len(importance)), 1.0)) if near > -math.inf else near
        if counts[side] == limit:
            continue
        if tail > negligible + _LEANING:
            steps = 1.2 * (tail - negligible) / decay if decay > 0 else math.inf
            far = counts[side] + outward * int(min(max(steps, len(importance) / 4, 16), 4 * len(importance)))
            ends[side], widened = int(min(max(far, node.lo), node.hi)), True
        else:
            lost += math.exp(tail)
    return Counts(*ends), widened, lost
