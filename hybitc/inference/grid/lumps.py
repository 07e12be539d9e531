"""Reads the marginal of a regridded value, which is made of the nodes of the axes behind it."""

from __future__ import annotations

import math

import numpy as np

from hybitc.families.family import Floats
from hybitc.inference.grid.peaks import Peak
from hybitc.lower.grid.cells import ChartCells

_SMOOTHING = 0.2  # in t
_VALLEY = 3.0  # in logs


def lump_cells(cells: ChartCells) -> int:
    """How many cells a lump may move by, when the cells behind it change."""
    return math.ceil(_SMOOTHING / float(np.median(cells.t_upper - cells.t_lower)))


def smoothed(cells: ChartCells, logs: Floats) -> Floats:
    reach = min(lump_cells(cells), len(logs) // 4)
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    masses = np.pad(np.exp(logs - logs.max()), reach, mode="symmetric")
    return np.asarray(np.log(np.convolve(masses, kernel / kernel.sum(), "valid")) + logs.max())


def true_peaks(cells: ChartCells, logs: Floats, peaks: list[Peak]) -> list[Peak]:
    """Those that a deep valley parts from higher ground, each no narrower than the smoothing."""
    found = []
    for peak in peaks:
        top, sides = logs[peak.cell], (logs[peak.cell :: -1], logs[peak.cell :])
        if all(side[: int(np.argmax(side > top)) or None].min() < top - _VALLEY for side in sides):
            found.append(
                peak._replace(sd=max(peak.sd, _SMOOTHING / 2 / float(cells.chart.dt_dz(peak.centre))))
            )
    return found
