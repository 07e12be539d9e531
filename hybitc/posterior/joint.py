"""The table of a joint query."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.posterior.answer import Point, Ranges, Value
from hybitc.posterior.distribution import ROUNDING
from hybitc.posterior.marginal import Marginal

_DEFAULT_BINS = 20  # for each continuous part
_TAIL = 0.001  # the equal bins span all but this much on each side


def joint_points(
    marginal: Marginal, bins: int | Literal["all"] | None, labels: list[str]
) -> tuple[Point, ...]:
    return joint_table(marginal, bins, labels)[0]


def joint_table(
    marginal: Marginal, bins: int | Literal["all"] | None, labels: list[str]
) -> tuple[tuple[Point, ...], Ranges]:
    nodes = marginal.query.nodes
    columns, masses, exact = marginal.scatter()
    columns, ranges = list(columns), []
    for place, node in enumerate(nodes):
        found: dict[float, tuple[float, float]] = {}
        if not np.all(exact[place]):
            on_atom = np.broadcast_to(exact[place], masses.shape)
            count = bins if isinstance(bins, int) else _DEFAULT_BINS
            columns[place], found = _binned(as_floats(columns[place]), masses, on_atom, node, count)
        ranges.append(found)
    distinct, codes = zip(*(np.unique(column, return_inverse=True) for column in columns), strict=True)
    key = np.zeros(len(masses), dtype=np.int64)
    for values, code in zip(distinct, codes, strict=True):
        key = np.unique(key * len(values) + code, return_inverse=True)[1]
    _, examples = np.unique(key, return_index=True)
    rows: dict[Value, float] = defaultdict(float)
    listed = zip(*(column[examples].tolist() for column in columns), strict=True)
    for values, mass in zip(listed, (np.bincount(key, masses) / masses.sum()).tolist(), strict=True):
        rows[tuple(_shown(node, value, labels) for node, value in zip(nodes, values, strict=True))] += mass
    return tuple(Point(*row) for row in rows.items()), tuple(ranges) if any(ranges) else ()


def _shown(node: Node, value: Any, labels: list[str]) -> bool | int | float | str:
    if node.type == "label":
        return labels[int(value)]
    return bool(value) if node.type == "bool" else int(value) if node.type == "int" else to_float(value)


def _binned(
    x: Floats, masses: Floats, exact: Any, node: Node, bins: int
) -> tuple[Floats, dict[float, tuple[float, float]]]:
    """Each value, or the centre of its bin; and the bins. The outer bins take the tails."""
    atoms, which = np.unique(x[exact], return_inverse=True)
    weights = np.bincount(which, masses[exact], len(atoms))
    # Where there are too many point masses for rows of their own, the lighter ones join the bins.
    kept = [
        place for place in np.argsort(-weights)[: max(bins, 2)] if weights[place] > ROUNDING * masses.sum()
    ]
    spread = ~np.isin(x, atoms[kept])
    if not spread.any():
        return x, {}
    order = np.flatnonzero(spread)[np.argsort(x[spread])]
    total = np.cumsum(masses[order])
    lo, hi = np.clip(
        x[order[np.searchsorted(total, np.array([_TAIL, 1 - _TAIL]) * total[-1])]], -1e300, 1e300
    )
    if lo == hi:
        return np.where(spread, lo, x), {}
    # A range that stops a hair short of a hard edge takes that edge.
    least, most = to_float(node.lo), to_float(node.hi)
    reach = (hi - lo) / max(bins, _DEFAULT_BINS)
    edges = np.linspace(least if lo - least < reach else lo, most if most - hi < reach else hi, bins + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    centres += np.isin(centres, atoms[kept]) * reach * 1e-9  # a value names one row
    ends = [least, *edges[1:-1].tolist(), most]
    binned = np.where(spread, centres[np.searchsorted(edges[1:-1], x, "right")], x)
    return binned, dict(zip(centres.tolist(), pairwise(ends), strict=True))
