"""The table of a query that is not joint: its values, or bins of them."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from hybitc.diagnostics.errors import HybitError
from hybitc.graph.scalars import to_float
from hybitc.posterior.answer import Bin, Point
from hybitc.posterior.distribution import Distribution
from hybitc.posterior.marginal import Marginal
from hybitc.posterior.segments import Segments

Bins = int | Literal["all"] | None

_MOST_LISTED = 256
_DEFAULT_BINS = 40
_FEWEST_ROUND_BINS = 12  # with fewer, round edges would waste too many
_MOST_ENUMERATED = 1 << 12
_OUTER_LEVELS = (0.001, 0.025, 0.975, 0.999)


def table_of(marginal: Marginal, bins: Bins, labels: list[str]) -> tuple[Point, ...] | tuple[Bin, ...]:
    if marginal.continuous:
        return _real_bins(marginal, bins)
    if marginal.wide:
        return _wide_table(marginal, bins)
    values, masses = (array.tolist() for array in marginal.points)
    if marginal.type == "bool":
        found = dict(zip(map(bool, values), masses, strict=True))
        return tuple(Point(side, found.get(side, 0.0)) for side in (False, True))
    if marginal.type == "label":
        return tuple(Point(labels[value], mass) for value, mass in zip(values, masses, strict=True))
    if bins == "all" or len(values) <= (bins or _MOST_LISTED):
        return _listed(marginal, values, masses)
    if marginal.type == "real":
        return _real_bins(marginal, bins)
    total = np.cumsum(masses)
    outer = [values[min(np.searchsorted(total, level), len(values) - 1)] for level in _OUTER_LEVELS]
    edges = _whole_edges(values[0], values[-1] + 1, outer, bins or _DEFAULT_BINS)
    places = np.searchsorted(marginal.points[0], edges).tolist()
    sums = [math.fsum(masses[start:stop]) for start, stop in pairwise(places)]
    return tuple(Bin(lo, hi - 1, mass) for (lo, hi), mass in zip(pairwise(edges), sums, strict=True))


def _listed(
    marginal: Marginal, values: list[Any], masses: list[float]
) -> tuple[Point, ...] | tuple[Bin, ...]:
    rows = [(value, mass) for value, mass in zip(values, masses, strict=True) if mass > 0]
    if marginal.type == "int":
        return tuple(Point(int(value), mass) for value, mass in rows)
    return tuple(Bin(to_float(value), to_float(value), mass) for value, mass in rows)


def _wide_table(marginal: Marginal, bins: Bins) -> tuple[Point, ...] | tuple[Bin, ...]:
    (part,) = marginal.wide
    first, last = part.marginal.quantile(0), part.marginal.quantile(1)
    if last - first < (_MOST_ENUMERATED if bins == "all" else bins or _MOST_LISTED):
        places = range(first, last + 1)
        return _listed(
            marginal, [part.value(k) for k in places], [part.marginal.between(k, k + 1) for k in places]
        )
    if marginal.type == "real" or bins == "all":
        return _real_bins(marginal, bins)
    outer = [int(part.quantile(level)) for level in _OUTER_LEVELS]
    edges = _whole_edges(int(part.value(first)), int(part.value(last)) + 1, outer, bins or _DEFAULT_BINS)
    below = part.below(edges).tolist()
    return tuple(
        Bin(lo, hi - 1, max(b - a, 0.0))
        for (lo, hi), (a, b) in zip(pairwise(edges), pairwise(below), strict=True)
    )


def _shown(outer: list[Any]) -> tuple[Any, Any]:
    """The stretch that equal bins cover. It leaves heavy tails to a wide bin at each end."""
    far_lo, lo, hi, far_hi = outer
    reach = (hi - lo) // 2 if isinstance(lo, int) else (hi - lo) / 2
    return max(far_lo, lo - reach), min(far_hi, hi + reach)


def _whole_edges(start: int, stop: int, outer: list[int], bins: int) -> list[int]:
    lo, hi = _shown(outer)
    inner = bins - 2
    if inner < 3 or stop - start <= 2 * (hi - lo):
        lo, hi, inner = start, stop - 1, bins
    width = -((lo - hi - 1) // inner)
    return sorted({start, stop, *range(lo, min(hi + width + 1, stop), width)})


def _real_bins(marginal: Marginal, bins: Bins) -> tuple[Bin, ...]:
    whole = marginal.distribution
    most = _DEFAULT_BINS if bins is None else 1 << 30 if bins == "all" else bins
    atoms = marginal.atoms if marginal.continuous else {}
    # Where there are too many point masses for rows of their own, the lighter ones join the bins.
    heaviest = sorted(atoms, key=lambda value: -atoms[value])[: min(most - 1, max(most // 2, 2))]
    apart = (whole.lo == whole.hi) & np.isin(whole.lo, heaviest)
    rest = Distribution([Segments(whole.lo[~apart], whole.hi[~apart], whole.mass[~apart])], whole.wide)
    rows = [Bin(value, value, atoms[value]) for value in heaviest]
    if len(rest.mass) or rest.wide:
        edges = _edges(marginal, rest, most - len(rows), bins == "all")
        mass = float(rest.mass.sum()) + sum(part.mass for part in rest.wide)
        masses = np.maximum(np.diff(rest.below(edges[1:-1]), prepend=0.0, append=mass), 0.0)
        rows += [Bin(*ends, p) for ends, p in zip(pairwise(edges.tolist()), masses.tolist(), strict=True)]
    total = math.fsum(row.probability for row in rows)
    return tuple(sorted(row._replace(probability=row.probability / total) for row in rows))


def _edges(marginal: Marginal, distribution: Distribution, bins: int, every_cell: bool) -> Any:
    start, stop = distribution.ends()
    if every_cell and distribution.wide:
        raise HybitError(
            f"`{marginal.query.name}` has too many values to list",
            marginal.query.span,
            "give --bins a number",
            "limit",
        )
    if not marginal.refined and not distribution.wide and (every_cell or len(distribution.mass) < 1 << 14):
        cells = np.unique(np.concatenate([distribution.lo, distribution.hi]))
        cells = cells[np.append(True, np.diff(cells) > 1e-9 * (stop - start))]
        if 1 < len(cells) <= bins + 1:
            return cells
    if every_cell:
        bins = max(_DEFAULT_BINS, min(marginal.cells, _MOST_ENUMERATED))
    mass = float(distribution.mass.sum()) + sum(part.mass for part in distribution.wide)
    lo, hi = _shown(distribution.quantiles(tuple(level * mass for level in _OUTER_LEVELS)))
    # A range that stops a hair short of a hard edge takes that edge.
    least, most = (to_float(bound) for bound in (marginal.query.nodes[0].lo, marginal.query.nodes[0].hi))
    start = least if 0 < start - least < (hi - lo) / bins else start
    stop = most if 0 < most - stop < (hi - lo) / bins else stop
    if mass < 1e-9 or not lo < hi or stop - start < 1.5 * (hi - lo):
        return np.linspace(start, stop, bins + 1)
    if bins < _FEWEST_ROUND_BINS:
        return np.array([start, *np.linspace(lo, hi, bins + 1)[1:-1], stop])
    width = _round_width((hi - lo) / (bins - 4))
    first, last = math.floor(Fraction(lo) / width), math.ceil(Fraction(hi) / width)
    inner = {float(k * width) for k in range(first, last + 1)}
    return np.array([start, *sorted(edge for edge in inner if start < edge < stop), stop])


def _round_width(least: float) -> Fraction:
    unit = Fraction(10) ** (math.floor(math.log10(least)) - 1)
    return next(
        step * unit for step in (10, 15, 20, 25, 30, 40, 50, 60, 80, 100, 150) if step * unit >= least
    )
