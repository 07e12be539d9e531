"""The table of a joint query."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, Literal

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Array, Node
from hybitc.graph.scalars import to_float
from hybitc.lower.values import Points, continuous_leaves, evaluate
from hybitc.posterior.answer import Point, Value
from hybitc.posterior.reading import Reading, Table

_DEFAULT_BINS = 20  # for each continuous part
_POINTS = 1 << 19
_TAIL = 0.001


def joint_points(reading: Reading, bins: int | Literal["all"] | None, labels: list[str]) -> tuple[Point, ...]:
    nodes = reading.query.nodes
    pieces = [_scattered(table) if reading.continuous else _flat(table) for table in reading.tables]
    masses = np.concatenate([mass for _, mass in pieces])
    columns = [np.concatenate([arrays[place] for arrays, _ in pieces]) for place in range(len(nodes))]
    for place in range(len(nodes)):
        if any(table.part.values[place].node.continuous for table in reading.tables):
            count = bins if isinstance(bins, int) else _DEFAULT_BINS
            columns[place] = _bin_centres(as_floats(columns[place]), masses, count)
    distinct, codes = zip(*(np.unique(column, return_inverse=True) for column in columns), strict=True)
    key = np.zeros(len(masses), dtype=np.int64)
    for values, code in zip(distinct, codes, strict=True):
        key = np.unique(key * len(values) + code, return_inverse=True)[1]
    _, examples = np.unique(key, return_index=True)
    rows: dict[Value, float] = defaultdict(float)
    listed = zip(*(column[examples].tolist() for column in columns), strict=True)
    for values, mass in zip(listed, (np.bincount(key, masses) / masses.sum()).tolist(), strict=True):
        rows[tuple(_shown(node, value, labels) for node, value in zip(nodes, values, strict=True))] += mass
    return tuple(Point(*row) for row in rows.items())


def _shown(node: Node, value: Any, labels: list[str]) -> bool | int | float | str:
    if node.type == "label":
        return labels[int(value)]
    return bool(value) if node.type == "bool" else int(value) if node.type == "int" else to_float(value)


def _flat(table: Table) -> tuple[list[Array], Floats]:
    p = np.exp(table.log_p)
    return [np.broadcast_to(array, p.shape)[p > 0] for array in table.arrays], p[p > 0]


def _scattered(table: Table) -> tuple[list[Array], Floats]:
    """Each cell as points that are spread evenly through it, so that bins do not beat against cells."""
    p = np.exp(table.log_p)
    if not p.ndim or not p.any():
        return _flat(table)
    live = np.nonzero(p > 1e-12 * p.max())
    copies = np.maximum(np.ceil(p[live] * _POINTS), 1).astype(np.intp)
    picks = [np.repeat(index, copies) for index in live]
    steps = np.arange(len(picks[0]))
    leaves = continuous_leaves(table.part.values)
    strides = (math.sqrt(prime) for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37))
    moved = {word: (0.5 + steps * stride) % 1 for word, stride in zip(leaves, strides, strict=False)}
    arrays = evaluate(table.part.values, Points(table.part.scope, picks, moved))
    return [np.broadcast_to(array, steps.shape) for array in arrays], np.repeat(p[live] / copies, copies)


def _bin_centres(x: Floats, masses: Floats, bins: int) -> Floats:
    """The outer bins take the tails."""
    order = np.argsort(x)
    total = np.cumsum(masses[order])
    lo, hi = x[order[np.searchsorted(total, np.array([_TAIL, 1 - _TAIL]) * total[-1])]]
    if lo == hi:
        return np.full_like(x, lo)
    width = (hi - lo) / bins
    return np.asarray(lo + width * (np.clip(np.floor((x - lo) / width), 0, bins - 1) + 0.5))
