"""Reads a query's posterior off one counted program."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybitc.count.protocol import Count
from hybitc.families.family import Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.model import Query
from hybitc.graph.nodes import Array
from hybitc.graph.scalars import to_float
from hybitc.lower.lowering import Listed, Wide
from hybitc.lower.values import Points, Window, can_be_exact, continuous_leaves, evaluate, require_table
from hybitc.posterior.distribution import Distribution, WidePart
from hybitc.posterior.marginal import Marginal, Scatter
from hybitc.posterior.segments import Segments, segments_of
from hybitc.settings import QUANTILE_LEVELS

_SCATTERED_POINTS = 1 << 19  # over 400 bins of a joint table, each is right to about 1e-5


class Table(NamedTuple):
    """A listed part's log probability and values, over its scope."""

    part: Listed
    log_p: Floats
    arrays: list[Array]


def tabulate(part: Listed, count: Count) -> Table:
    require_table(part.scope)
    window = Window(part.scope)
    log_p = count.log_marginal(part.scope) if part.scope else np.zeros(())
    if not part.guard.node.is_const or not part.guard.node.value:
        log_p = np.where(evaluate([part.guard], window)[0], log_p, -np.inf)
    return Table(part, log_p, [evaluate([value], window, can_be_exact([value]))[0] for value in part.values])


@quiet
def log_probability(table: Table) -> float:
    """Of a Boolean's being true."""
    return float(log_sum(np.where(table.arrays[0], table.log_p, -np.inf).ravel()))


class Reading(Marginal):
    def __init__(
        self,
        query: Query,
        parts: list[Listed | Wide],
        count: Count,
        refined: bool,
        levels: Iterable[float] = QUANTILE_LEVELS,
    ) -> None:
        self.refined = refined
        self.tables = [tabulate(part, count) for part in parts if isinstance(part, Listed)]
        if len(self.tables) == len(parts) > 1:  # parts with draws of their own add up to 1 only in the limit
            total = log_sum(np.concatenate([table.log_p.ravel() for table in self.tables]))
            self.tables = [table._replace(log_p=table.log_p - total) for table in self.tables]
        self.wide = [WidePart(part, count.wide(part.word)) for part in parts if isinstance(part, Wide)]
        continuous = any(
            value.node.continuous for table in self.tables for value in table.part.values
        ) or any(part.part.width for part in self.wide)
        super().__init__(query, continuous, levels)

    @cached_property
    def points(self) -> tuple[Array, Floats]:
        values = [np.broadcast_to(table.arrays[0], table.log_p.shape).ravel() for table in self.tables]
        logs = np.concatenate([table.log_p.ravel() for table in self.tables])
        distinct, places = np.unique(np.concatenate(values), return_inverse=True)
        masses = np.bincount(places, np.exp(logs))
        return distinct[masses > 0], masses[masses > 0] / masses.sum()

    @property
    def cells(self) -> int:
        return sum(table.log_p.size for table in self.tables)

    @cached_property
    @quiet
    def moments(self) -> tuple[float, float]:
        if self.is_listed:
            values, masses = self.points
            if self.type == "bool":
                false, true = (float(masses[values == side].sum()) for side in (False, True))
                return true, true * false
            # Differences are exact in ints, however large the values.
            anchor = values.tolist()[masses.argmax()]
            offsets = as_floats(values - anchor)
            shift = float(offsets @ masses)
            return to_float(anchor) + shift, float((offsets - shift) ** 2 @ masses)
        groups: list[tuple[float, Fraction | float, float]] = [
            (part.mass, *part.moments()) for part in self.wide if part.mass > 0
        ]
        groups += [group for table in self.tables if (group := _moments(table))]
        if len(groups) == 1:
            return float(groups[0][1]), groups[0][2]
        weights, means, variances = np.array([[float(number) for number in group] for group in groups]).T
        mean = float(means @ weights / weights.sum())
        return mean, float((variances + (means - mean) ** 2) @ weights / weights.sum())

    @cached_property
    def distribution(self) -> Distribution:
        segments: list[Segments] = []
        for table in self.tables:
            segments += segments_of(table.part.values[0], table.part.scope, table.log_p, self.refined)
        # A cell that a branch cuts may reach past the values that the query can have.
        least, most = (to_float(bound) for bound in (self.query.nodes[0].lo, self.query.nodes[0].hi))
        inside = [
            Segments(np.clip(lo, least, most), np.clip(hi, least, most), mass) for lo, hi, mass in segments
        ]
        return Distribution(inside, list(self.wide))

    @cached_property
    def atoms(self) -> dict[float, float]:
        if all(table.part.values[0].atomless for table in self.tables):
            return {}
        return self._point_masses([float(t.arrays[0]) for t in self.tables if not t.arrays[0].ndim])

    def scatter(self) -> Scatter:
        pieces = [_scattered(table) if self.continuous else _flat(table) for table in self.tables]
        columns, exact = [], []
        for place in range(len(self.query.nodes)):
            column = np.concatenate([arrays[place] for arrays, _ in pieces])
            discrete = [not table.part.values[place].node.continuous for table in self.tables]
            on_atom: Any = all(discrete)
            if not (on_atom or all(table.part.values[place].atomless for table in self.tables)):
                # No two points share a place in a cell, so only a point mass gives one value twice.
                _, which, times = np.unique(as_floats(column), return_inverse=True, return_counts=True)
                on_atom = (times[which] > 1) | np.repeat(discrete, [len(mass) for _, mass in pieces])
            columns.append(column)
            exact.append(on_atom)
        return Scatter(columns, np.concatenate([mass for _, mass in pieces]), exact)


def _flat(table: Table) -> tuple[list[Array], Floats]:
    p = np.exp(table.log_p)
    return [np.broadcast_to(array, p.shape)[p > 0] for array in table.arrays], p[p > 0]


def _scattered(table: Table) -> tuple[list[Array], Floats]:
    """Each cell as points that are spread evenly through it, so that bins do not beat against cells."""
    p = np.exp(table.log_p)
    if not p.ndim or not p.any():
        return _flat(table)
    live = np.nonzero(p > 1e-12 * p.max())
    copies = np.maximum(np.ceil(p[live] * _SCATTERED_POINTS), 1).astype(np.intp)
    picks = [np.repeat(index, copies) for index in live]
    steps = np.arange(len(picks[0]))
    leaves = continuous_leaves(table.part.values)
    strides = (math.sqrt(prime) for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37))
    moved = {word: (0.5 + steps * stride) % 1 for word, stride in zip(leaves, strides, strict=False)}
    arrays = evaluate(table.part.values, Points(table.part.scope, picks, moved))
    return [np.broadcast_to(array, steps.shape) for array in arrays], np.repeat(p[live] / copies, copies)


def _moments(table: Table) -> tuple[float, Fraction | float, float] | None:
    p = np.exp(table.log_p)
    x = np.broadcast_to(as_floats(table.arrays[0]), p.shape)
    # A value that overflows far out in a tail, where nothing else can be told either, is left out.
    kept = (p > 0) & (np.isfinite(x) | (p > 1e-200))
    p, x = p[kept], x[kept]
    mass = float(p.sum())
    if not mass:
        return None
    anchor = float(x[p.argmax()])
    shift = float((x - anchor) @ p) / mass
    variance = float(np.square((x - anchor - shift) * np.sqrt(p)).sum()) / mass
    return mass, anchor + shift, variance if not math.isnan(variance) else math.inf
