"""What a cover has found, and the grouping of its boxes into one region for each mode."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.nodes import Node

_MOST_CLIMBED = 3000  # boxes whose neighbours are looked for, which takes time as the square
_BLOCK = 256


class Region(NamedTuple):
    """The boxes round one mode. `widths` are rough marginal sds of its peak."""

    lo: Floats
    hi: Floats
    best: Floats
    widths: Floats
    log_share: float


class Cover(NamedTuple):
    """The modes of one independent group of observed draws. Arrays have a column for each draw.

    `status` is "concave" where one mode is proved without a search; "complete" where every box was dropped
    by its bound or resolved; "searched" where the budget ran out first; and "skipped" where none was spent.
    Unless it is `settled`, a mode may well have been missed.
    """

    draws: tuple[Node, ...]
    status: Literal["concave", "complete", "searched", "skipped"]
    oscillates: bool
    rugged: bool
    settled: bool
    regions: tuple[Region, ...] = ()  # heaviest first
    lo: Floats = np.zeros((0, 0))  # the boxes that were kept
    hi: Floats = np.zeros((0, 0))
    log_shares: Floats = np.zeros(0)  # the bound on each one's mass, over the evidence
    log_dropped: float = -np.inf  # and that on all the rest


def basins(lo: Floats, hi: Floats, heights: Floats, log_masses: Floats, prominence: float) -> tuple[Any, Any]:
    """The boxes that have been climbed from, and the box at the peak of each one's basin.

    This is clustering by persistence: a peak that is less than `prominence` above the pass to a higher one
    is part of it. The ends of boxes that touch must meet.
    """
    order = np.argsort(-log_masses, kind="stable")[:_MOST_CLIMBED]
    order = order[np.argsort(-heights[order], kind="stable")]
    lo, hi, levels = lo[order], hi[order], heights[order].tolist()
    peaks = np.arange(len(order))
    for start in range(0, len(order), _BLOCK):
        block, stop = slice(start, start + _BLOCK), start + _BLOCK
        touch: Any = True
        for axis in range(lo.shape[1]):
            touch = (
                touch
                & (lo[block, axis, None] <= hi[:stop, axis])
                & (hi[block, axis, None] >= lo[:stop, axis])
            )
        for box, row in enumerate(touch, start):
            if met := sorted(set(peaks[:box][row[:box]].tolist())):
                peaks[box] = peaks[row.argmax()]
                for other in met[1:]:
                    if levels[other] - levels[box] < prominence:
                        peaks[peaks == other] = met[0]
    return order, order[peaks]


def region(lo: Floats, hi: Floats, centres: Floats, heights: Floats, log_share: float, drop: float) -> Region:
    """A normal's log density is within `drop` of its peak over √(2 `drop`) marginal sds on each side."""
    top = heights >= heights.max() - drop
    ends = [np.where(np.isfinite(end[top]), end[top], centres[top]) for end in (lo, hi)]
    widths = (ends[1].max(axis=0) - ends[0].min(axis=0)) / (2 * np.sqrt(2 * drop))
    return Region(lo.min(axis=0), hi.max(axis=0), centres[heights.argmax()], widths, log_share)
