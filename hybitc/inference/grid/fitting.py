"""Fits one axis to its marginal posterior: which spans keep cells, and where the cells are finest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.nodes import Node
from hybitc.inference.grid.axis import Axis, Found, finest_sd
from hybitc.inference.grid.foci import cells_needed, centred, modes_of, resolving
from hybitc.inference.grid.peaks import UNDERSAMPLED, UNRESOLVED, Peak, find_peaks
from hybitc.inference.grid.truncation import Thresholds, bridged, extensions, kept_spans
from hybitc.lower.grid.cells import ChartCells
from hybitc.rewrite.chains import is_regrid

_DOUBT = 30.0  # in logs: how much higher than its parabola a peak that falls between nodes is taken to be
_SPARSEST = 2.5  # a peak whose cells are within this of its own focus's is resolved in two levels anyway
_ALIAS_WIDTH = 0.2  # in t: about one cell of the axes behind a regridded value, at level 0


class Profiles(NamedTuple):
    """Log masses over an axis."""

    posterior: Floats
    importance: Floats  # the posterior, plus each query's share of its own variance
    branches: list[Floats]  # in one branch, a narrow mode shows even while a broad one hides it in the sum
    features: list[Floats]  # shapes, each to be multiplied by the posterior


class Fit(NamedTuple):
    axis: Axis
    widened: bool = False
    gain: float = 1.0  # how many times fewer cells the new chart needs
    lost: float = 0.0  # the importance that lies outside the new spans
    unresolved: bool = False  # some mode is narrower than its cells
    undersampled: bool = False  # and by so much that the nodes may miss it altogether


@quiet
def fit_axis(
    node: Node, axis: Axis, cells: ChartCells, profiles: Profiles, thresholds: Thresholds, found: Found
) -> Fit:
    """The marginal of a regridded value is aliased: it has a spike for each node of the axes behind it.

    Spikes move whenever the cells change, so they are no modes, and the gaps between them keep their cells.
    """
    posterior, importance, branches, _ = profiles
    aliased, steps = is_regrid(node), cells.t_upper - cells.t_lower
    # An end that has just been moved out is not trimmed so closely that it must move again.
    margin = 2 if thresholds.slack or axis.pushes else 1
    if aliased:
        blur = math.ceil(_ALIAS_WIDTH / float(np.median(steps)))
        posterior, importance = _smoothed(posterior, blur), _smoothed(importance, blur)
        margin = 2 * blur + 1
    # A mixture over the nodes of continuous parameters ripples, most of all in its tails.
    ripples = any(argument.continuous for argument in node.args)
    narrow = UNDERSAMPLED if ripples else UNRESOLVED
    peaks = [] if aliased else _peaks(cells, profiles, thresholds, narrow, found.complete)
    # A mode is worth a focus at 150 times the negligible mass, or once it stands above the ripples.
    lightest = math.log(1e-4) if ripples else thresholds.negligible + 5
    weighty = [peak for peak in peaks if peak.log_mass > lightest]

    heights = np.maximum(importance, _with_leverage(cells, posterior, peaks))
    kept = heights - np.log(steps) + thresholds.slack > thresholds.negligible - (5 if ripples else 1)
    kept[[int(heights.argmax()), *(peak.cell for peak in peaks if peak.undershoot > narrow)]] = True
    kept = (np.convolve(kept, np.ones(2 * margin + 1))[margin:-margin] > 0) | found.protects(cells)
    densities = np.vstack([importance, *branches]) - np.log(steps)
    added, beyond = extensions(axis, cells, densities, importance - posterior, thresholds)
    stretches = [*kept_spans(axis, cells, kept), *added]
    spans = bridged(axis.chart, stretches, math.inf) if aliased else bridged(axis.chart, stretches)

    bulk, *modes = modes_of(cells, profiles.posterior, weighty, ripples)
    known = [m for m in found.modes(axis.chart) if any(lo <= m.centre <= hi for lo, hi in spans)]
    known = known if len(found.centres) > 1 else []  # a single mode is the bulk, which the cells tell better
    chart = resolving(resolving(centred(axis.chart, bulk, spans), known), modes, _SPARSEST)
    modes += [bulk, *known]
    gain = cells_needed(Axis(axis.chart, spans), modes) / cells_needed(Axis(chart, spans), modes)
    if profiles.posterior.max() > math.log(0.55) and bulk.sd > 2 * finest_sd(chart, bulk.centre):
        gain = math.inf  # one cell holds most of the mass
    undershoot = max((peak.undershoot for peak in weighty), default=0.0)
    return Fit(
        Axis(chart, spans, axis.pushes + 1 if added else 0),
        bool(added),
        gain,
        float(np.exp(importance[~kept]).sum()) + beyond,
        undershoot > UNRESOLVED,
        undershoot > UNDERSAMPLED and gain > 2,
    )


def _peaks(
    cells: ChartCells, profiles: Profiles, thresholds: Thresholds, narrow: float, complete: bool
) -> list[Peak]:
    """Those that may matter. One that is narrower than its cells may be far higher than it looks.

    Once the cover is `complete`, such a peak is where a ridge meets a node, which finer cells
    will smooth. It counts only if a query turns on it.
    """
    importance, posterior = profiles.importance, profiles.posterior
    peaks = find_peaks(cells, importance[None])
    if complete:
        least = np.maximum(posterior + math.log(10), math.log(1e-3))
        least[posterior.argmax()] = -np.inf
        peaks = [
            peak for peak in peaks if peak.undershoot <= narrow or importance[peak.cell] > least[peak.cell]
        ]
    if others := [*profiles.branches, *(posterior + shapes for shapes in profiles.features)]:
        peaks += find_peaks(cells, np.vstack(others))
    doubted = (
        peak._replace(log_mass=peak.log_mass + _DOUBT + peak.undershoot) if peak.undershoot > narrow else peak
        for peak in peaks
    )
    return [peak for peak in doubted if peak.log_mass + thresholds.slack > thresholds.negligible]


def _with_leverage(cells: ChartCells, posterior: Floats, peaks: list[Peak]) -> Floats:
    """The posterior times the squared distance from the main mode, in its sds: a share of the variance."""
    main = max(peaks, key=lambda peak: posterior[peak.cell], default=None)
    return posterior + 2 * np.log(np.abs(cells.z - main.centre) / main.sd) if main else posterior


def _smoothed(logs: Floats, reach: int) -> Floats:
    reach = min(reach, len(logs) // 4)
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    masses = np.pad(np.exp(logs - logs.max()), reach, mode="symmetric")
    return np.asarray(np.log(np.convolve(masses, kernel / kernel.sum(), "valid")) + logs.max())
