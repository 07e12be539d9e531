"""The weights of a continuous draw's cells, for each value of its parameters."""

from __future__ import annotations

import numpy as np

from hybitc.families.family import Family, Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.spread import spline_weights

_RESOLVED = 1.3  # sds to a cell's width above which densities at the nodes add up to the right mass
_UNRESOLVED = 0.5  # the sd of the spline, below which the spline replaces them
_LOG_KEPT_TAIL = -7.0  # a share of 1e-3, which changes the spline's variance by less than that


def placeholder(size: int) -> Floats:
    """Any distribution serves where parameters are invalid. This one neither widens nor narrows a range."""
    logs = -0.5 * ((np.arange(size) - (size - 1) / 2) / max(size / 20, 1.0)) ** 2
    return np.asarray(logs - log_sum(logs))


@quiet
def log_kernel(family: Family, cells: ChartCells, arrays: tuple[Floats, ...], dependent: bool) -> Floats:
    valid, parameters = family.sanitise(*arrays)
    logs = family.log_density(cells.nodes, *parameters) + cells.log_widths
    chart = cells.chart
    # Mass that lies closer to an edge than floats can tell goes to the last cell.
    if cells.at_limit[0] and chart.is_logarithmic and chart.lo > -np.inf:
        logs[..., :1] = np.logaddexp(logs[..., :1], family.log_mass(chart.lo, cells.lower[0], *parameters))
    if cells.at_limit[1] and chart.is_logarithmic and chart.hi < np.inf:
        logs[..., -1:] = np.logaddexp(logs[..., -1:], family.log_mass(cells.upper[-1], chart.hi, *parameters))
    logs[~(logs < np.inf)] = -np.inf
    if dependent:
        _mend_narrow_rows(logs, cells, *family.bulk(*parameters))
    return logs if valid is True else np.where(valid, logs, placeholder(len(cells)))


def _mend_narrow_rows(logs: Floats, cells: ChartCells, centre: Floats, sd: Floats) -> None:
    """A density narrower than a cell would fall between nodes, or on one. Its row gets mass 1 instead.

    A very narrow one is widened to the spline, which keeps its mean. That errs by the square of the cell
    size, and so shows in the error estimate, where rounding to one node could be the same at every level.
    """
    nearest = np.minimum(np.searchsorted(cells.upper, centre), len(cells) - 1)
    covered = (cells.lower[nearest] <= centre) & (centre <= cells.upper[nearest])
    position = np.where(covered, cells.position(centre), np.nan)
    ratio = sd / np.exp(cells.log_widths)[nearest]
    narrow = np.broadcast_to(ratio < _RESOLVED, (*logs.shape[:-1], 1))[..., 0]
    if not narrow.any():
        return
    position, ratio = (np.broadcast_to(part, (*narrow.shape, 1))[narrow] for part in (position, ratio))
    rows = logs[narrow]
    totals = log_sum(rows)[:, None]
    # A row that is centred at or beyond an end may have lost mass, but cannot have gained any.
    inside = (position > 1) & (position < len(cells) - 2)
    rows = np.where(rows > -np.inf, rows - np.where(inside, totals, np.maximum(totals, 0.0)), -np.inf)
    spline = np.log(spline_weights(np.arange(len(cells)) - position))
    # A trace of the true tails stays, or the range finder could not see evidence that lies out in them.
    widened = np.logaddexp(spline + np.log1p(-np.exp(_LOG_KEPT_TAIL)), rows + _LOG_KEPT_TAIL)
    logs[narrow] = np.where((ratio < _UNRESOLVED) & (position >= 0), widened, rows)
