"""Moves the range of an unbounded count to where its posterior is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.nodes import Node
from hybitc.inference.grid.truncation import LEANING, Thresholds
from hybitc.lower.grid.cells import Counts

_DEEPER = 7.0  # a count's tail is cheap, so it is followed this much farther, in logs
_WINDOW = 8  # values that are read together, since a condition such as evenness leaves holes


class CountsFit(NamedTuple):
    counts: Counts
    widened: bool
    lost: float  # the importance that lies outside


@quiet
def fit_counts(node: Node, counts: Counts, importance: Floats, thresholds: Thresholds) -> CountsFit:
    negligible, size = thresholds.negligible - _DEEPER, len(importance)
    kept = np.flatnonzero(importance + thresholds.slack + math.log(size) > negligible)
    margin = 3 * _WINDOW + (int(kept[-1] - kept[0]) >> 2)
    first, last = max(int(kept[0]) - margin, 0), min(int(kept[-1]) + margin, size - 1)
    if 2 * (last - first) > size:
        first, last = 0, size - 1
    ends = [counts.lo + first, counts.lo + last]
    lost = float(np.exp(importance[:first]).sum() + np.exp(importance[last + 1 :]).sum())
    widened = False
    for side, (outward, limit) in enumerate(((-1, node.lo), (1, node.hi))):
        edge = importance[::-outward][: 2 * _WINDOW]
        near, inner = float(edge[:_WINDOW].max()), float(edge[_WINDOW:].max(initial=-np.inf))
        if counts[side] == limit or near == -math.inf:
            continue
        decay = (inner - near) / _WINDOW
        tail = near - math.log(min(max(decay, 1 / size), 1.0))
        if tail > negligible + LEANING:
            steps = 1.2 * (tail - negligible) / decay if decay > 0 else math.inf
            far = counts[side] + outward * int(min(max(steps, size / 2, 2 * _WINDOW), 2 * size))
            ends[side], widened = int(min(max(far, node.lo), node.hi)), True
        lost += math.exp(min(tail, 0.0))
    return CountsFit(Counts(*ends), widened, lost)
