"""The local maxima of log densities along an axis, each with its width, even where that is below a cell's."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.lower.grid.cells import ChartCells

# A normal that falls midway between nodes h apart is (h / sd)^2 / 8 higher, in logs, than they show.
UNRESOLVED = 0.25  # at h = 1.4 sd, where the midpoint rule errs by 1e-4
UNDERSAMPLED = 8.0  # at h = 8 sd, where the nodes may miss it altogether

_CLIFF = 50.0  # how far down a neighbour of weight 0 is taken to be: far enough to count as nothing


class Peak(NamedTuple):
    """`undershoot` is how far its top may lie above the nodes, in logs."""

    cell: int
    centre: float
    sd: float
    log_mass: float
    undershoot: float


@quiet
def find_peaks(cells: ChartCells, profiles: Floats) -> list[Peak]:
    """In each row of log masses, by the parabola through the three nodes round each maximum."""
    z, widths = cells.z, np.exp(cells.log_z_widths)
    density = profiles - cells.log_z_widths
    joined = cells.run[1:] == cells.run[:-1]
    rise = np.nan_to_num(np.diff(density), nan=0.0, posinf=_CLIFF, neginf=-_CLIFF)
    slope = rise / np.diff(z)
    curvature = np.zeros(density.shape)
    curvature[:, 1:-1] = np.where(joined[:-1] & joined[1:], -2 * np.diff(slope) / (z[2:] - z[:-2]), 0.0)

    rows, at = np.nonzero((rise[:, :-1] >= 0) & (rise[:, 1:] < 0) & (curvature[:, 1:-1] > 0))
    at = at + 1
    before, after = rise[rows, at - 1], -rise[rows, at]
    bend = curvature[rows, at]
    centre = (z[at - 1] + z[at]) / 2 + slope[rows, at - 1] / bend
    # The top of a cliff bends on one side only, and is no narrow mode.
    shoulder = np.maximum(curvature[rows, np.where(before < after, at - 1, at + 1)], 0.0)
    bend = np.where(np.minimum(before, after) > 1, bend, np.minimum(bend, shoulder))
    sd = np.minimum(bend**-0.5, z[-1] - z[0])
    top = density[rows, at] + bend / 2 * (centre - z[at]) ** 2 + np.log(sd * math.sqrt(2 * math.pi))
    columns = (part.tolist() for part in (at, centre, sd, top, (widths[at] / sd) ** 2 / 8))
    return [Peak(*peak) for peak in zip(*columns, strict=True)]


def undershoot_at_top(cells: ChartCells, posterior: Floats) -> float:
    """That of the highest mode, or 0 if it is resolved, as it must be where no cell holds 0.3."""
    top = int(posterior.argmax())
    peaks = find_peaks(cells, posterior[None]) if posterior[top] > math.log(0.3) else []
    worst = max((peak.undershoot for peak in peaks if abs(peak.cell - top) <= 1), default=0.0)
    return worst if worst > UNRESOLVED else 0.0
