"""Running sums for one query, apart for each of the net's shifts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import patch, quiet
from hybitc.families.special import normal_cdf
from hybitc.graph.arrays import as_floats
from hybitc.graph.model import Query
from hybitc.graph.nodes import Array
from hybitc.graph.scalars import to_float
from hybitc.inference.net.frames import Frame, bin_of, even_edges
from hybitc.inference.net.outcomes import Outcomes
from hybitc.posterior.distribution import Distribution
from hybitc.posterior.marginal import Marginal, Scatter
from hybitc.posterior.segments import Segments

REPLICATES = 12  # shifts; with fewer, their spread too often falls far short of the true error

CONTROL_EDGES = np.linspace(-8.0, 8.0, 1025)  # of the histogram of a query's control

_SMOOTHER = np.hanning(97) / np.hanning(97).sum()  # over the control's bins; its sd is a quarter of a score
_MOST_SCATTERED = 1 << 19
_WIDEST_RUN = 1 << 16  # whole numbers that are counted by their place, without sorting


class Batch(NamedTuple):
    """What all queries share at some points. `replicates` does not fall."""

    weights: Floats
    ideal: Floats  # the weights that an exact map would give, whose mean is 1
    scores: Floats
    replicates: Any

    def sums(self, values: Any) -> Floats:
        """Over the last axis, for each shift."""
        starts = np.flatnonzero(np.diff(self.replicates, prepend=-1))
        totals = np.zeros((*values.shape[:-1], REPLICATES))
        totals[..., self.replicates[starts]] = np.add.reduceat(values, starts, axis=-1)
        return totals


class Sums(NamedTuple):
    """One batch's share. `masses` has a column for each of `keys`, and `binned` starts at shift `first`."""

    moments: Floats
    keys: list[Any]
    masses: Floats
    first: int
    binned: Floats | None
    ends: tuple[float, float]
    scatter: tuple[list[Array], Floats] | None
    control_bins: Floats | None = None


@quiet
def sums_of(query: Query, frame: Frame, outcomes: Outcomes, batch: Batch) -> Sums:
    weights = outcomes.shares * batch.weights
    moments = np.zeros((2, REPLICATES))
    first, binned, ends = int(batch.replicates[0]), None, (math.inf, -math.inf)
    control_bins = None
    columns = [np.broadcast_to(column, weights.shape) for column in outcomes.columns]
    if frame.bins:
        x = patch((as_floats(columns[0]) - frame.centre) * (1 / frame.spread), weights == 0, 0.0)
        pulls = weights * x
        moments = batch.sums(np.array([pulls.sum(axis=0), (pulls * x).sum(axis=0)]))
        if batch.ideal.any() and (size := float(np.linalg.norm(frame.slopes))):
            z = frame.slopes / size @ batch.scores
            bins = len(CONTROL_EDGES) - 1
            places = np.fmin(np.fmax((z / CONTROL_EDGES[-1] + 1) * (bins / 2), 0), bins - 1).astype(np.intp)
            control_bins = _by_replicate(places, bins, batch.ideal, batch)
    if query.joint and any(node.continuous for node in query.nodes):
        live = weights > 0
        return Sums(
            moments,
            [],
            np.zeros((REPLICATES, 0)),
            first,
            None,
            ends,
            ([c[live] for c in columns], weights[live]),
        )
    if frame.atoms is None:
        keys, codes = _categories(columns[: len(query.nodes)], outcomes.columns)
        if frame.margin:
            binned = _by_replicate(
                bin_of(as_floats(columns[1]) / frame.margin, frame.bins), frame.bins, weights, batch
            )
    else:
        keys, values = frame.atoms.tolist(), as_floats(columns[0])
        codes = np.minimum(np.searchsorted(frame.atoms, values), len(keys) - 1) if keys else None
        is_atom = frame.atoms[codes] == values if keys else False
        places = bin_of(x, frame.bins) if frame.edges is None else np.searchsorted(frame.edges[1:-1], x)
        binned = _by_replicate(
            places, frame.bins, np.where(is_atom, 0.0, weights) if keys else weights, batch
        )
        ends = float(x.min()), float(x.max())
        weights = weights * is_atom if keys else weights
    masses = np.zeros((REPLICATES, len(keys)))
    if keys:
        found = _by_replicate(codes, len(keys), weights, batch)
        masses[first : first + len(found)] = found
    return Sums(moments, keys, masses, first, binned, ends, None, control_bins)


def _by_replicate(places: Any, count: int, weights: Floats, batch: Batch) -> Array:
    rows = batch.replicates - batch.replicates[0]
    return np.bincount((places + rows * count).ravel(), weights.ravel(), (rows[-1] + 1) * count).reshape(
        -1, count
    )


def _categories(columns: list[Array], compact: list[Array]) -> tuple[list[Any], Any]:
    """The distinct values, or tuples of values, and the place of each outcome among them."""
    if (
        len(columns) == 1
        and compact[0].dtype.kind in "bi"
        and np.ptp(whole := compact[0].astype(np.int64)) < _WIDEST_RUN
    ):
        least = int(whole.min())
        return list(range(least, int(whole.max()) + 1)), np.broadcast_to(whole - least, columns[0].shape)
    codes: Any = np.zeros(columns[0].size, np.int64)
    for column in columns:
        distinct, own = np.unique(column.ravel(), return_inverse=True)
        _, first, codes = np.unique(codes * len(distinct) + own, return_index=True, return_inverse=True)
    lists = [column.ravel()[first].tolist() for column in columns]
    return lists[0] if len(columns) == 1 else list(zip(*lists, strict=True)), codes.reshape(columns[0].shape)


@lru_cache(maxsize=1)
def _normal_shares() -> Any:
    return normal_cdf(CONTROL_EDGES[1:])


class Tally:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.moments = np.zeros((2, REPLICATES))
        self.masses: dict[Any, Floats] = {}
        self.binned = np.zeros((REPLICATES, frame.bins if frame.margin or frame.atoms is not None else 0))
        self._control_bins = np.zeros((REPLICATES, len(CONTROL_EDGES) - 1 if frame.slopes.any() else 0))
        self.ends = (math.inf, -math.inf)
        self.scattered: list[tuple[list[Array], Floats]] = []

    def add(self, sums: Sums) -> None:
        self.moments += sums.moments
        for place in np.flatnonzero(sums.masses.any(axis=0)).tolist():
            self.masses[sums.keys[place]] = self.masses.get(sums.keys[place], 0.0) + sums.masses[:, place]
        for whole, part in ((self.binned, sums.binned), (self._control_bins, sums.control_bins)):
            if part is not None:
                whole[sums.first : sums.first + len(part)] += part
        self.ends = min(self.ends[0], sums.ends[0]), max(self.ends[1], sums.ends[1])
        if sums.scatter and sum(len(masses) for _, masses in self.scattered) < _MOST_SCATTERED:
            self.scattered.append(sums.scatter)

    def merge(self, other: Tally) -> None:
        masses = np.array(list(other.masses.values())).reshape(-1, REPLICATES).T
        self.add(
            Sums(
                other.moments,
                list(other.masses),
                masses,
                0,
                other.binned,
                other.ends,
                None,
                other._control_bins,
            )
        )
        self.scattered = [*other.scattered, *self.scattered]

    def control_errors(self, points: float) -> Floats:
        """For each shift, the control's distribution function at its edges, less the exact one."""
        errors = np.zeros((REPLICATES, len(CONTROL_EDGES)))
        if self._control_bins.size:
            errors[:, 1:] = np.cumsum(self._control_bins, axis=1) / points - _normal_shares()
            errors[:, 1:] -= errors[:, -1:] * _normal_shares()  # as a posterior mean is, it is a ratio
        return errors

    def moment_controls(self, query: Query, points: float, mean: float, sd: float) -> Floats:
        """For each shift, the errors in the first two moments of the control, once it has the query's law.

        They are in units of the frame's spread, as `mean` and `sd` are.
        """
        scores = (CONTROL_EDGES[1:] + CONTROL_EDGES[:-1]) / 2
        values = sd * scores
        if self.frame.atoms is not None and not self.masses:
            below, levels = (
                np.append(0.0, self.below),
                (_normal_shares() + np.append(0.0, _normal_shares()[:-1])) / 2,
            )
            edges = (self.edges(query) - self.frame.centre) / self.frame.spread
            # Smoothed, since a lattice integrates the noise of a histogram no better than chance does.
            rough = np.pad(np.interp(levels * below[-1], below, edges) - mean, len(_SMOOTHER) // 2, "edge")
            values = np.convolve(rough, _SMOOTHER, "valid")
        return np.asarray(np.array([values, values * values]) @ np.diff(self.control_errors(points)).T)

    @property
    def below(self) -> Floats:
        """The sum of the bins up to each. It does not fall, though in two levels a bin may be negative."""
        sums = np.cumsum(self.binned.sum(axis=0))
        return np.asarray(np.clip(np.maximum.accumulate(sums), 0.0, sums[-1]))

    @property
    def unit_edges(self) -> Floats:
        """In units of the frame's spread, or of its margin."""
        return even_edges(self.frame.bins) if self.frame.edges is None else self.frame.edges

    def edges(self, query: Query) -> Any:
        centre, spread = self.frame[:2]
        edges = np.clip(self.unit_edges, *self.ends)
        edges[[0, -1]] = self.ends
        return np.clip(centre + spread * edges, to_float(query.nodes[0].lo), to_float(query.nodes[0].hi))


class NetMarginal(Marginal):
    """All shifts together. `masses` and `moments` may have been corrected by control variates."""

    def __init__(self, query: Query, tally: Tally, levels: Iterable[float]) -> None:
        has_density = tally.frame.atoms is not None or bool(tally.scattered)
        super().__init__(query, has_density, levels)
        self.tally = tally
        self.total = float(
            sum(mass.sum() for mass in tally.masses.values()) + tally.binned.sum() * has_density
        )
        self.masses = {key: float(tally.masses[key].sum()) / self.total for key in sorted(tally.masses)}
        self.mean = self.variance = math.nan

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.variance

    @property
    def points(self) -> tuple[Array, Floats]:
        return np.array(list(self.masses)), np.array(list(self.masses.values()))

    @cached_property
    def distribution(self) -> Distribution:
        values, masses = self.points
        segments = [Segments(as_floats(values), as_floats(values), masses)]
        if self.continuous:
            edges, masses = self.tally.edges(self.query), np.diff(self.tally.below, prepend=0.0) / self.total
            segments.append(Segments(edges[:-1][masses > 0], edges[1:][masses > 0], masses[masses > 0]))
        return Distribution(segments, [])

    def scatter(self) -> Scatter:
        nodes = self.query.nodes
        if not self.tally.scattered:
            columns = (
                [np.array(column) for column in zip(*self.masses, strict=True)]
                if len(nodes) > 1
                else [self.points[0]]
            )
            return Scatter(columns, np.array(list(self.masses.values())), [True] * len(nodes))
        columns = [
            np.concatenate(parts) for parts in zip(*(part[0] for part in self.tally.scattered), strict=True)
        ]
        exact = [
            not node.continuous or (not node.atomless and _is_repeated(c))
            for node, c in zip(nodes, columns, strict=True)
        ]
        return Scatter(columns, np.concatenate([masses for _, masses in self.tally.scattered]), exact)


def _is_repeated(column: Array) -> Any:
    _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    return counts[places] > 16 + len(column) // 1000
