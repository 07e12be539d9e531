"""Fits one axis to its posterior."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.grid.axis import FOCUS_SDS, Axis, finest_sd, merged
from hybitc.inference.grid.foci import Mode, coarseness, focused, modes_of
from hybitc.inference.grid.lumps import lump_cells, smoothed, true_peaks
from hybitc.inference.grid.peaks import UNRESOLVED, Peak, find_peaks
from hybitc.inference.grid.spans import Thresholds, bridged, down_to_bounds, kept_spans, push_ends
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.chart import Chart, Focus

_SURELY_UNRESOLVED = 8.0
_FOCUSED = 5.0  # a mode must hold this much more than is negligible, in logs, to get a focus
_LIGHTEST_MIXED = math.log(1e-4)
_LIGHTEST_LUMPY = math.log(0.02)
_DOMINANT = 100.0  # how many times narrower than a crowd of modes the bulk must be to get its own focus
_SHORTEST_GAP = 0.7  # in t
_CRAMPED = math.log(0.55)  # a cell that holds this much is too wide, whatever the chart's gain

# How far a marginal's bumps can be trusted. A draw with fixed parameters is clean. One that mixes over the
# cells of continuous parameters may ripple, most of all in its tails. A regridded value is made of lumps.
Texture = Literal["clean", "mixed", "lumpy"]


class Profiles(NamedTuple):
    """Log masses over an axis."""

    posterior: Floats
    importance: Floats  # the posterior, plus its tilt towards what the queries need
    branches: list[Floats]  # in one branch, a narrow mode shows even while a broad one hides it in the sum
    features: list[Floats]  # shapes, each to be multiplied by the posterior


class Fit(NamedTuple):
    axis: Axis
    widened: bool = False
    gain: float = 1.0  # how many times fewer cells the new chart needs
    lost: float = 0.0  # the importance that lies outside the new spans
    unresolved: bool = False  # some mode is narrower than its cells
    hiding: bool = False  # and by so much that the nodes may miss it altogether
    crowded: bool = False  # the modes are too many for each to get a focus
    new_leader: bool = False  # and one of them has turned out to need one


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
def fit_axis(
    axis: Axis, cells: ChartCells, evidence: Profiles, thresholds: Thresholds, texture: Texture
) -> Fit:
    lumpy, posterior = texture == "lumpy", evidence.posterior
    if lumpy:
        evidence = Profiles(smoothed(cells, posterior), smoothed(cells, evidence.importance), [], [])
    profiles = np.vstack([evidence.importance, *evidence.branches])
    narrow_above = UNRESOLVED if texture == "clean" else _SURELY_UNRESOLVED
    searched = np.vstack([profiles, *(posterior + shapes for shapes in evidence.features)])
    peaks = find_peaks(cells, searched, thresholds.negligible, thresholds.slack, narrow_above)
    lightest = {"clean": thresholds.negligible + _FOCUSED, "mixed": _LIGHTEST_MIXED, "lumpy": _LIGHTEST_LUMPY}
    weighty = [peak for peak in peaks if peak.log_mass > lightest[texture]]
    weighty = true_peaks(cells, evidence.posterior, weighty) if lumpy else weighty
    hidden = 0.0 if lumpy else max((peak.hidden for peak in weighty), default=0.0)

    log_steps = np.log(cells.t_upper - cells.t_lower)
    heights = np.maximum(evidence.importance, _distant(cells, evidence.posterior, peaks))
    kept = heights - log_steps + thresholds.slack > thresholds.negligible - (1 if texture == "clean" else 5)
    kept[[int(heights.argmax()), *(peak.cell for peak in peaks if peak.hidden > narrow_above)]] = True
    margin = 2 * lump_cells(cells) + 1 if lumpy else 2 if thresholds.slack else 1
    kept = np.convolve(kept, np.ones(2 * margin + 1))[margin:-margin] > 0
    tilts = evidence.importance - evidence.posterior
    pushed, beyond = push_ends(axis, cells, profiles - log_steps, tilts, thresholds, lumpy)
    # Lumps move with each change of the cells, so a gap between them is none.
    spans = bridged(
        axis.chart, [*kept_spans(axis, cells, kept), *pushed], math.inf if lumpy else _SHORTEST_GAP
    )
    if lumpy and axis.chart.is_logarithmic:
        spans = down_to_bounds(axis.chart, spans[0])

    modes = modes_of(cells, posterior, weighty, blurred=texture != "clean")
    chart = focused(axis.chart, modes, spans)
    crowded = chart is None
    if chart is None:
        chart, gain = _for_a_crowd(axis.chart, modes, thresholds)
        if hidden > UNRESOLVED and thresholds.alone:  # more of them may lie between the nodes
            spans = merged(chart, [*axis.spans, *pushed])
    elif posterior.max() > _CRAMPED and modes[0][1] > 2 * finest_sd(chart, modes[0][0]):
        gain = math.inf
    else:
        gain = coarseness(Axis(axis.chart, spans), modes) / coarseness(Axis(chart, spans), modes)
    return Fit(
        Axis(chart, spans, axis.pushes + 1 if pushed else 0),
        bool(pushed),
        gain,
        float(np.exp(evidence.importance[~kept]).sum()) + beyond,
        hidden > UNRESOLVED,
        hidden > _SURELY_UNRESOLVED and (crowded or gain > 2),
        crowded,
        crowded and gain > 1 and _has_leader(modes),
    )


def _extent(modes: list[Mode]) -> tuple[float, float]:
    centres = [centre for centre, _ in modes]
    return (min(centres) + max(centres)) / 2, (max(centres) - min(centres)) / 2


def _has_leader(modes: list[Mode]) -> bool:
    """Whether one of a crowd of modes holds most of the mass, and so keeps a focus of its own."""
    return _extent(modes)[1] > _DOMINANT * modes[0][1]


def _for_a_crowd(old: Chart, modes: list[Mode], thresholds: Thresholds) -> tuple[Chart, float]:
    """Very many narrow modes get even cells. Among several draws they are more likely the beat of a ridge
    against the cells, and then say nothing of where cells are needed.
    """
    centre, sd = modes[0]
    middle, reach = _extent(modes)
    if _has_leader(modes):
        is_same = len(old.foci) > 1 and float(old.dt_dz(centre)) * sd * FOCUS_SDS > 0.4
        foci = Focus(middle, reach), Focus(centre, FOCUS_SDS * sd)
        return (old, 1.0) if is_same else (old._replace(foci=foci), math.inf)
    if thresholds.alone or thresholds.slack:
        centre, sd = middle, max(reach, sd)
    is_same = len(old.foci) == 1 and sd < old.foci[0].scale
    return old._replace(foci=(Focus(centre, 2 * sd),)), 1.0 if is_same else math.inf


def _distant(cells: ChartCells, posterior: Floats, peaks: list[Peak]) -> Floats:
    """The posterior, tilted by the variance that it would add to that of the main mode alone."""
    main = max(peaks, key=lambda peak: posterior[peak.cell], default=None)
    return posterior + 2 * np.log(np.abs(cells.z - main.centre) / main.sd) if main else posterior
