"""Moves an axis to where the posterior is: wider while mass leans on an end, and focused on its modes."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.lower.cells import ChartCells
from hybitc.lower.chart import Chart, Focus
from hybitc.precision.axis import FOCUS_SDS, Axis, Span, finest_sd, merged
from hybitc.precision.peaks import UNRESOLVED, Peak, find_peaks

LEANING = 3.5  # an end must hold this much more than is negligible, in logs, before it moves
_FOCUSED = 5.0  # and a mode this much more before it gets a focus
_LARGEST_ZOOM = 300.0
_MOST_FOCI = 7
_STEEP_TILT = 15.0
_SPARSEST = 2.5  # a mode whose cells would be this many times wider than its own focus makes them gets one
_SURELY_UNRESOLVED = 8.0
_LIGHTEST_MIXED = math.log(1e-4)
_LIGHTEST_LUMPY = math.log(0.02)
_SHORTEST_GAP = 0.7  # in t
_CRAMPED = math.log(0.55)  # a cell that holds this much is too wide, whatever the chart's gain
_NEAR = 18.0
_VALLEY = 3.0
_SMOOTHING = 0.2  # in t


# How far a marginal's bumps can be trusted. A draw with fixed parameters is clean. One that mixes over the
# cells of continuous parameters may ripple, most of all in its tails. A regridded value is made of lumps.
Texture = Literal["clean", "mixed", "lumpy"]


class Standard(NamedTuple):
    negligible: float  # a log mass
    slack: float  # how wrong log masses may be while some mode is unresolved
    early: bool  # whether to follow weight that rises outwards, however small
    alone: bool  # whether the model has one continuous axis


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
    hiding: bool
    crowded: bool
    lost: float  # the importance that lies outside the new spans


def hidden_mass(cells: ChartCells, posterior: Floats) -> float:
    """How far, in logs, the nodes may fall short of the highest mode."""
    top = int(posterior.argmax())
    if posterior[top] < math.log(0.3):
        return 0.0
    peaks = find_peaks(cells, posterior[None], -math.inf, 0.0)
    return max(
        (peak.hidden for peak in peaks if abs(peak.cell - top) <= 1 and peak.hidden > UNRESOLVED), default=0.0
    )


@quiet
def fit_axis(axis: Axis, cells: ChartCells, evidence: Evidence, standard: Standard, texture: Texture) -> Fit:
    negligible, slack = standard[:2]
    lumpy = texture == "lumpy"
    posterior = evidence.posterior
    if lumpy:
        evidence = Evidence(*(_smoothed(cells, logs) for logs in evidence[:2]), [])
    profiles = np.vstack([evidence.importance, *evidence.branches])
    unresolved = UNRESOLVED if texture == "clean" else _SURELY_UNRESOLVED
    peaks = find_peaks(cells, profiles, negligible, slack, unresolved)
    least = {"clean": negligible + _FOCUSED, "mixed": _LIGHTEST_MIXED, "lumpy": _LIGHTEST_LUMPY}[texture]
    weighty = [peak for peak in peaks if peak.log_mass > least]
    if lumpy:
        apart = (peak for peak in weighty if _stands_apart(evidence.posterior, peak.cell))
        weighty = [peak._replace(sd=max(peak.sd, _blur(cells, peak))) for peak in apart]
    narrow = [peak for peak in peaks if peak.hidden > unresolved]
    log_steps = np.log(cells.t_upper - cells.t_lower)
    heights = np.maximum(evidence.importance, _distant(cells, evidence.posterior, peaks))
    kept = heights - log_steps + slack > negligible - (1 if texture == "clean" else 5)
    kept[[int(heights.argmax()), *(peak.cell for peak in narrow)]] = True
    margin = math.ceil(2 * _SMOOTHING / math.exp(np.median(log_steps))) + 1 if lumpy else 2 if slack else 1
    kept = np.convolve(kept, np.ones(2 * margin + 1))[margin:-margin] > 0
    tilts = evidence.importance - evidence.posterior
    pushed, beyond = _push_ends(axis, cells, profiles - log_steps, tilts, standard, lumpy)
    # Lumps move with each change of the cells, so a gap between them is none.
    spans = _bridged(axis.chart, [*_spans(axis, cells, kept), *pushed], math.inf if lumpy else _SHORTEST_GAP)
    modes = _modes(cells, posterior, weighty, blurred=texture != "clean")
    chart = _focused(axis.chart, modes, spans)
    is_unresolved = not lumpy and any(peak.hidden > UNRESOLVED for peak in weighty)
    crowded = chart is None
    if chart is None:
        # Very many narrow modes get even cells, and more of them. Among several draws they are more
        # likely a ridge that beats against the cells, and say nothing of where cells are needed.
        centres = [centre for centre, _ in modes]
        even = (min(centres) + max(centres)) / 2, max(float(np.ptp(centres)) / 2, modes[0][1])
        modes = [even if standard.alone or slack else modes[0]]
        spans = merged(axis.chart, [*axis.spans, *pushed]) if is_unresolved and standard.alone else spans
        chart = axis.chart._replace(foci=(Focus(modes[0][0], 2 * modes[0][1]),))
    fitted = Axis(chart, spans, axis.pushes + 1 if pushed else 0)
    gain = _coarseness(axis._replace(spans=spans), modes) / _coarseness(fitted, modes)
    if crowded:
        gain = (
            1.0
            if len(axis.chart.foci) == 1 and chart.foci[0].scale < 2 * axis.chart.foci[0].scale
            else math.inf
        )
    elif posterior.max() > _CRAMPED and modes[0][1] > 2 * finest_sd(chart, modes[0][0]):
        gain = math.inf
    hiding = not lumpy and any(peak.hidden > _SURELY_UNRESOLVED for peak in weighty)
    lost = float(np.exp(evidence.importance[~kept]).sum()) + beyond
    return Fit(fitted, bool(pushed), gain, is_unresolved, hiding, crowded, lost)


def _bridged(chart: Chart, spans: list[Span], shortest_gap: float) -> tuple[Span, ...]:
    result, *others = ([span] for span in merged(chart, spans))
    for ((start, stop),) in others:
        if chart.t_of_z(start) - chart.t_of_z(result[-1][1]) < shortest_gap:
            start = result.pop()[0]
        result.append((start, stop))
    return tuple(result)


def _distant(cells: ChartCells, posterior: Floats, peaks: list[Peak]) -> Floats:
    """The posterior, tilted by the variance that it would add if the main mode turned out to be the only one."""
    main = max(peaks, key=lambda peak: posterior[peak.cell], default=None)
    return posterior + 2 * np.log(np.abs(cells.z - main.centre) / main.sd) if main else posterior


def _smoothed(cells: ChartCells, logs: Floats) -> Floats:
    reach = min(math.ceil(_SMOOTHING / float(np.median(cells.t_upper - cells.t_lower))), len(logs) // 4)
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    masses = np.pad(np.exp(logs - logs.max()), reach, mode="symmetric")
    return np.asarray(np.log(np.convolve(masses, kernel / kernel.sum(), "valid")) + logs.max())


def _stands_apart(logs: Floats, cell: int) -> bool:
    """Whether a deep valley parts a peak from each side's higher ground."""
    sides = (logs[cell::-1], logs[cell:])
    return all(
        side[: int(np.argmax(side > logs[cell])) or None].min() < logs[cell] - _VALLEY for side in sides
    )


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
    axis: Axis, cells: ChartCells, densities: Floats, tilts: Floats, standard: Standard, lumpy: bool
) -> tuple[list[Span], float]:
    """New stretches beyond the ends that mass leans on, and an estimate of what lies beyond all ends."""
    negligible, early = standard.negligible, standard.early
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
            # A regridded value this near its bound is as good as on it, and the end cell has its mass.
            is_near = (
                lumpy
                and axis.chart.is_logarithmic
                and outward * (span[side] - axis.chart.foci[0].centre) > _NEAR
            )
            at_limit = span[side] == limits[side] or (is_near and math.isfinite(edges[side]))
            outermost = span[side] == axis.spans[-side][side]
            rising = early and outermost and _may_rise(cells, densities, end, outward, negligible)
            if not at_limit and (tail > negligible + LEANING or rising):
                steps = 1.3 * (tail - negligible) / decay + 0.3 if decay > 0 and not rising else math.inf
                steps = min(max(steps, 0.3), 1.5 * 2.0**axis.pushes)
                far = float(axis.chart.z_of_t(axis.chart.t_of_z(span[side]) + outward * steps))
                beyond += math.exp(min(tail, 0.0))
                pushed.append((min(far, cells.z[inner]), max(far, cells.z[inner])))
            elif not (at_limit and math.isfinite(edges[side])):
                beyond += math.exp(min(tail, 0.0))
            elif axis.chart.is_logarithmic and tilts[end] > _STEEP_TILT:
                beyond += math.exp(
                    min(tail, 0.0)
                )  # the last cell has the right mass, but not the right values
    return pushed, beyond


def _may_rise(cells: ChartCells, densities: Floats, end: int, outward: int, negligible: float) -> bool:
    """Weight that grows outwards may be the foot of a far mode, however small it is here."""
    three = end - outward * np.array([2, 1, 0])
    places = outward * cells.z[three]
    slopes = np.diff(densities[:, three] + np.log(cells.chart.dt_dz(cells.z[three]))) / np.diff(places)
    bend = -2 * np.diff(slopes)[:, 0] / (places[2] - places[0])
    top = np.where(bend > 0, densities[:, end] + slopes[:, 1] ** 2 / (2 * bend), np.inf)
    return bool(np.any((densities[:, end] > densities[:, three[1]] + 0.1) & (top > negligible)))


def _modes(
    cells: ChartCells, posterior: Floats, peaks: list[Peak], blurred: bool
) -> list[tuple[float, float]]:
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


def _focused(chart: Chart, modes: list[tuple[float, float]], spans: tuple[Span, ...]) -> Chart | None:
    (centre, sd), *others = modes
    # Long tails are cheaper to reach from a tighter focus.
    reach = max(centre - spans[0][0], spans[-1][1] - centre) / sd
    chart = chart._replace(foci=(Focus(centre, sd * FOCUS_SDS * min(max((8 / reach) ** 2, 0.4), 1.0)),))
    for centre, sd in others:
        if len(chart.foci) <= _MOST_FOCI and chart.dt_dz(centre) * sd * FOCUS_SDS * _SPARSEST < 1:
            chart = chart._replace(foci=(*chart.foci, Focus(centre, sd * FOCUS_SDS)))
    return chart if len(chart.foci) <= _MOST_FOCI else None


def _coarseness(axis: Axis, modes: list[tuple[float, float]]) -> float:
    """The cells that an axis needs to give the worst-served mode one for each sd."""
    centres, sds = np.array(modes).T
    return axis.length() / float((axis.chart.dt_dz(centres) * sds).min())
