"""The cells of a proof: boxes over a block of draws that always meet, which are the values of one word."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import product
from math import inf
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import enclose_op
from hybitc.graph.intervals import laws
from hybitc.graph.intervals.enclosure import TINY, Enclosure
from hybitc.graph.nodes import Node
from hybitc.inference.cover.axes import Axis, cut, middles
from hybitc.rewrite.laws import law_of

_FIRST_CUTS = 3  # of each axis
_MOST_LISTED = 256  # values of a count that each have a cell from the start
_STEEP = 2.0  # a cell across which the log of its prior moves more is weighed by its exact mass
_MARKED_SHARE = 0.8  # of the gap, that the boxes to be split must hold (Dörfler's rule)
_DEEPEST_CUT = 4
_FEWEST_NEW = 4  # boxes in a round, along one axis


class Block:
    """Either continuous draws, or one discrete draw, whose cells include both their ends.

    In the upper count, a continuous block's word has a value for each corner of each box.
    """

    def __init__(self, graph: Graph, draws: list[Node], axes: list[Axis]) -> None:
        self.draws, self.axes = draws, axes
        self.laws = [law_of(graph, draw) for draw in draws]
        self.continuous = draws[0].continuous
        self.corners = np.array([*product((-1.0, 1.0) if self.continuous else (0.0,), repeat=len(draws))])
        self.lo, self.hi = np.array([[axis.lo for axis in axes]]), np.array([[axis.hi for axis in axes]])
        self.cuts = np.zeros(self.lo.shape, int)
        if not self.continuous and axes[0].hi - axes[0].lo < _MOST_LISTED and abs(axes[0].lo) < 2**52:
            self.lo = self.hi = np.arange(axes[0].lo, axes[0].hi + 1)[:, None]
            self.cuts = np.zeros(self.lo.shape, int)
        else:
            evenly = np.ones(self.lo.shape)
            self.lo, self.hi, self.cuts = cut(
                axes, self.lo, self.hi, self.cuts, evenly, _FIRST_CUTS * len(axes)
            )

    def __len__(self) -> int:
        return len(self.lo)

    @property
    def can_refine(self) -> bool:
        return bool((self.lo < self.hi).any())

    @cached_property
    def coarse(self) -> Any:
        """For each box and axis, whether the draw has no slope there, and is weighed by the cell's mass."""
        coarse = ~np.isfinite(self.hi - self.lo) | (not self.continuous)
        for place, (family, parameters) in enumerate(self.laws):
            if self.continuous and all(parameter.is_const for parameter in parameters):
                x = Enclosure.axis(place, self.lo[:, place], self.hi[:, place])
                form = laws.log_density(family, x, [enclose_op(p, []) for p in parameters]).affine()
                coarse[:, place] |= ~(form.reach + form.error <= _STEEP)
        return coarse

    def enclosures(self, boxes: slice, shape: tuple[int, ...]) -> dict[Node, tuple[Enclosure, Any]]:
        """Each draw over those boxes, and where it is coarse."""
        found = {}
        for place, draw in enumerate(self.draws):
            lo, hi, coarse = (array[boxes, place].reshape(shape) for array in (self.lo, self.hi, self.coarse))
            x = Enclosure(lo, hi)
            found[draw] = (_sloped(draw, x, ~coarse) if self.continuous else x), coarse
        return found

    def refine(self, gaps: Floats, masses: Floats, enough: float, growth: float, leads: Floats) -> bool:
        """Splits the boxes with the largest gaps, unless each is under its share of `enough`.

        `leads` has, for each box and axis, its part in the comparisons that are undecided there.
        """
        possible = middles(self.axes, self.lo, self.hi)[1].any(axis=1)
        gaps = np.where(possible, gaps, 0.0)
        order = np.argsort(-gaps, kind="stable")
        order = order[gaps[order] > enough / len(self)]
        if not len(order):
            return False
        room = growth * len(self) + _FEWEST_NEW * len(self.axes) ** 2
        needed = int(np.searchsorted(np.cumsum(gaps[order]), _MARKED_SHARE * gaps[order].sum())) + 1
        depth = int(np.clip(math.log2(1 + room / needed), 1, _DEEPEST_CUT))
        marked = order[: int(room / (2**depth - 1)) + 1]
        spreads = (self.hi - self.lo)[marked] / self._scales(masses)
        led = (leads[marked].sum(axis=1) > 0) & ~self.coarse[marked].any(axis=1)
        spreads = np.where(led[:, None], leads[marked], spreads)
        # An infinite axis ties with the widest finite one, and a tie goes to the one that has been cut least.
        widest = np.max(spreads, axis=1, keepdims=True, where=spreads < inf, initial=TINY)
        spreads = np.minimum(spreads / widest, 1.0)
        kept = np.ones(len(self), bool)
        kept[marked] = False
        children = cut(self.axes, self.lo[marked], self.hi[marked], self.cuts[marked], spreads, depth)
        old = self.lo[kept], self.hi[kept], self.cuts[kept]
        self.lo, self.hi, self.cuts = map(np.concatenate, zip(old, children, strict=True))
        self.__dict__.pop("coarse", None)
        return True

    def _scales(self, masses: Floats) -> Floats:
        """The posterior's interquartile range along each axis, from the outer ends of the boxes."""
        scales = np.ones(len(self.axes))
        for place, axis in enumerate(self.axes if len(self.axes) > 1 else ()):
            quartiles = []
            for ends, level in ((self.lo[:, place], 0.25), (self.hi[:, place], 0.75)):
                order = np.argsort(ends)
                below = np.cumsum(masses[order])
                quartiles.append(ends[order[min(np.searchsorted(below, level * below[-1]), len(order) - 1)]])
            spread = quartiles[1] - quartiles[0]
            scales[place] = spread if 0 < spread < inf else axis.spread
        return scales


def _sloped(draw: Node, x: Enclosure, sloped: Any) -> Enclosure:
    form = Enclosure.axis(draw, x.lo, x.hi).affine()
    return x.with_form(form.centre, form.slopes, np.where(sloped, 0.0, inf) + form.error)
