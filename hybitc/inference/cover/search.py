"""Branch and bound: boxes are split, heaviest first, until each is either negligible or resolved."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph.builder import Graph
from hybitc.graph.walk import ancestors
from hybitc.inference.cover.axes import axes_of, cut, middles
from hybitc.inference.cover.groups import Group, independent_groups, is_chained, summed_out
from hybitc.inference.cover.integrand import Integrand
from hybitc.inference.cover.regions import Cover, Region, basins, region
from hybitc.inference.cover.shape import Shape, shape_of
from hybitc.rewrite.weighted import Weighted

_MOST_AXES = 6  # a mode takes about five boxes along each
_MOST_NODES = 30_000  # more cannot be evaluated often enough within any budget
# In array entries, of which about 1e7 take a second. Structure that makes many modes earns a longer search.
_BUDGETS = {Shape.LINEAR: 3e5, Shape.CURVED: 1.2e6, Shape.RUGGED: 2.5e7, Shape.OSCILLATING: 1.5e8}
_MOST_OPEN = 1000
_FEWEST_ROUNDS = 6
_FEWEST_CUTS = 8  # boxes along each axis: a search that cannot afford these sees less than the first grid
_LOG_NEGLIGIBLE = math.log(1e-11)  # of one box, in the evidence and in a variance, so thousands may go
_FURTHEST_SCORE = 1e100  # where no sd is known
_LOG_LEAST_REGION = math.log(1e-8)  # and whatever has less is kept, but not looked into
_LOG_FAINT = math.log(1e-5)  # a box with less needs no fine bounds, since no query can turn on its shape
_LOG_SLIVER = math.log(1e-3)  # a box across a jump is resolved at this share, as its bounds never meet
# How far apart the bounds of a resolved box may be, by the number of axes: no peak in it is higher.
_GAPS = (0.05, 1.0, 2.0, 3.0, 4.0, 5.0)
_SMOOTH_GAP = 2.0  # enough where no formula turns, so that a low peak cannot be narrow
_FAINT_GAP = 6.0
_FLAT_RANGE = 1e30  # stands in for the line under an improper prior, whose tails have infinite mass
_LARGEST_BATCH = 1 << 15
_UPKEEP = 4  # entries for each box in each round, to sort and prune them
_MOST_CUTS_OF_COLUMNS = 20  # more than a budget allows everywhere, so some column never sharpens
_DEEPEST_CUT = 5  # halvings of a box between evaluations


class _Boxes(NamedTuple):
    lo: Floats
    hi: Floats
    centres: Floats
    heights: Floats  # the log density at the centre
    lower: Floats
    upper: Floats
    jumps: Any
    blurred: Any
    cuts: Any  # how often each axis has been halved
    born: Floats  # the work that had been done by then

    def take(self, chosen: Any) -> _Boxes:
        return _Boxes._make(column[chosen] for column in self)


def cover(model: Weighted, deadline: float, effort: float = 1.0) -> list[Cover]:
    """One for each independent group of observed draws with a continuous one. `effort` scales budgets."""
    groups = [(group, shape_of(model.graph, group)) for group in independent_groups(model)]
    sought = sum(shape is not Shape.CONCAVE for _, shape in groups)
    return [_covered(model.graph, *pair, effort / math.sqrt(max(sought, 1)), deadline) for pair in groups]


@quiet
def _covered(graph: Graph, group: Group, shape: Shape, effort: float, deadline: float) -> Cover:
    oscillates = shape is Shape.OSCILLATING
    continuous = tuple(draw for draw in group.draws if draw.continuous)
    skipped = Cover(continuous, "skipped", oscillates, shape >= Shape.RUGGED, settled=not oscillates)
    if not group.solved:
        return skipped
    if shape is Shape.CONCAVE:
        return skipped._replace(status="concave")
    if len(continuous) > (2 if shape is Shape.LINEAR else _MOST_AXES):
        return skipped
    nodes = ancestors(weight.log_weight for weight in group.weights)
    if len(nodes) > _MOST_NODES or any(len(node.rows) > 1 for node in nodes):
        return skipped
    if is_chained(group):
        return skipped
    group = summed_out(graph, group)
    if len(group.draws) > _MOST_AXES or any(draw.rows for draw in group.draws):
        return skipped
    integrand = Integrand(graph, group, oscillates)
    # Beyond three axes a search seldom completes, and the values of a count are tried one by one anyway.
    promising = oscillates or len(continuous) == len(group.draws) <= 3
    budget = effort * _BUDGETS[shape if promising else min(shape, Shape.CURVED)]
    if max(_FEWEST_ROUNDS * integrand.cost(16), integrand.cost(_FEWEST_CUTS ** len(group.draws))) > budget:
        return skipped
    # glibc hands freed arrays back to the system, at a quarter of the time, until it has freed a large one.
    np.empty(1 << 21)
    search = _Search(graph, integrand, skipped.rugged)
    # Along one axis only a wave needs many boxes at once. Otherwise bounds are failing to meet, as at 0 / 0.
    is_line = len(group.draws) == 1 and not oscillates
    search.run(budget, _MOST_OPEN + 4 * integrand.rows.longest if is_line else inf, deadline)
    return search.result(skipped)


class _Search:
    def __init__(self, graph: Graph, integrand: Integrand, rugged: bool) -> None:
        self.integrand = integrand
        self.axes = axes_of(graph, integrand.draws)
        self.spreads = np.array([axis.spread for axis in self.axes])
        self.whole = np.array([axis.whole for axis in self.axes])
        self.gap = max(_GAPS[len(self.axes) - 1], 0.0 if rugged else _SMOOTH_GAP)
        self.log_dropped = self.log_evidence = -inf  # the second is a lower bound
        self.mean, self.sd = np.zeros(len(self.axes)), np.ones(len(self.axes))  # by the lower bounds
        reach = np.array([inf if law.family.proper else _FLAT_RANGE for law in integrand.laws])
        lo = np.maximum([[axis.lo for axis in self.axes]], -reach)
        hi = np.minimum([[axis.hi for axis in self.axes]], reach)
        # A batch that costs about as much as starting its evaluation does.
        self.batch = int(np.clip(integrand.cost(0) / (integrand.cost(1) - integrand.cost(0)), 16, 512))
        depth, first = int(math.log2(self.batch)), np.ones(lo.shape) + 1e30 * integrand.in_columns
        self.boxes = self._evaluated(*cut(self.axes, lo, hi, np.zeros(lo.shape, int), first, depth))
        self.open = self._prune()

    def run(self, budget: float, most_open: float, deadline: float) -> None:
        integrand = self.integrand
        while 0 < len(self.open) < most_open and integrand.work < budget and time.monotonic() < deadline:
            # Batches grow with the work done, so an easy search stays short and a long one has few rounds.
            affordable = min(integrand.work / 12, budget - integrand.work) / (
                integrand.cost(1) - integrand.cost(0)
            )
            batch = int(np.clip(affordable, self.batch, _LARGEST_BATCH))
            chosen = self._most_promising(batch // 2)
            depth = int(np.clip(math.log2(self.batch / len(chosen)), 1, _DEEPEST_CUT))
            kept = np.ones(len(self.boxes.lo), bool)
            kept[chosen] = False
            parts = [self.boxes.take(kept), *self._children(self.boxes.take(chosen), depth)]
            self.boxes = _Boxes._make(map(np.concatenate, zip(*parts, strict=True)))
            integrand.work += _UPKEEP * len(self.boxes.lo)
            self.open = self._prune()

    def _children(self, parents: _Boxes, depth: int) -> Iterator[_Boxes]:
        """Amplitudes are left whole until their columns are known, as one bound covers all their values."""
        waiting = parents.blurred & (parents.cuts.sum(axis=1) < _MOST_CUTS_OF_COLUMNS)
        if waiting.any():
            boxes = parents.take(waiting)
            spreads = self.integrand.in_columns * 0.5**boxes.cuts * 1e30
            yield self._evaluated(
                *cut(self.axes, boxes.lo, boxes.hi, boxes.cuts, spreads, depth), slopes=False
            )
        if not waiting.all():
            boxes = parents.take(~waiting)
            spreads = np.ones(boxes.lo.shape)
            if len(self.axes) > 1:
                spreads = self.integrand.spreads(boxes.lo, boxes.hi, boxes.centres)
            yield self._evaluated(*cut(self.axes, boxes.lo, boxes.hi, boxes.cuts, spreads, depth))

    def _most_promising(self, count: int) -> Any:
        """Half by their bounds, and half by their centres, which find a mode to compare the bounds with."""
        if len(self.open) <= count:
            return self.open
        by_bound, by_centre = (
            self.open[np.argpartition(-key[self.open], count // 2)[: count // 2]]
            for key in (self.boxes.upper, self.boxes.heights)
        )
        return np.union1d(by_bound, by_centre)

    def _evaluated(self, lo: Floats, hi: Floats, cuts: Any, slopes: bool = True) -> _Boxes:
        lower, upper, jumps, blurred = self.integrand.log_mass(lo, hi, slopes)
        centres, possible = middles(self.axes, lo, hi)
        kept = self._importance(upper, centres) > _LOG_NEGLIGIBLE
        self._drop(upper[~kept])
        lo, hi, cuts, lower, upper, jumps, blurred, centres, possible = (
            part[kept] for part in (lo, hi, cuts, lower, upper, jumps, blurred, centres, possible)
        )
        heights = self.integrand.log_density(centres) if len(lo) else lower
        lower = np.where(
            possible.any(axis=1), lower, np.minimum(upper, self._estimates(lo, hi, heights, lower, upper))
        )
        upper = np.where(possible.any(axis=1), upper, lower)  # floats can tell no more
        born = np.full(len(lo), self.integrand.work)
        return _Boxes(lo, hi, centres, heights, lower, upper, jumps, blurred, cuts, born)

    def _estimates(self, lo: Floats, hi: Floats, heights: Floats, lower: Floats, upper: Floats) -> Floats:
        """Of the log masses. An infinite side counts as the spread of its prior."""
        volumes = np.log(np.where(hi - lo < inf, hi - lo + self.whole, self.spreads)).sum(axis=1)
        return np.asarray(np.fmin(np.fmax(heights + volumes, lower), upper))

    def _importance(self, log_masses: Floats, centres: Floats) -> Floats:
        """The log share of the evidence, or of a variance if that is more."""
        scores = np.max(np.abs(centres - self.mean) / self.sd, axis=1, initial=0.0)
        shares = log_masses - self.log_evidence + 2 * np.log1p(np.fmin(scores, _FURTHEST_SCORE))
        return np.where(log_masses > -inf, shares, -inf)

    def _drop(self, uppers: Floats) -> None:
        self.log_dropped = float(np.logaddexp.reduce(uppers, initial=self.log_dropped))

    def _prune(self) -> Any:
        """Drops the boxes that cannot matter, and gives those that are not yet resolved."""
        boxes = self.boxes
        if len(boxes.lo) and (total := float(log_sum(boxes.lower))) > -inf:
            self.log_evidence, weights = max(self.log_evidence, total), np.exp(boxes.lower - total)
            self.mean = weights @ boxes.centres
            widths = np.nan_to_num(boxes.hi - boxes.lo, posinf=0.0) + self.whole
            self.sd = np.sqrt(weights @ np.fmin((boxes.centres - self.mean) ** 2 + widths**2 / 12, 1e300))
        importance = self._importance(boxes.upper, boxes.centres)
        if not (kept := importance > _LOG_NEGLIGIBLE).all():
            self._drop(boxes.upper[~kept])
            self.boxes, importance = boxes.take(kept), importance[kept]
        shares, gaps = self.boxes.upper - self.log_evidence, self.boxes.upper - self.boxes.lower
        resolved = gaps <= np.where(shares < _LOG_FAINT, _FAINT_GAP if self.gap >= 1 else 1.0, self.gap)
        resolved |= importance < _LOG_LEAST_REGION
        return np.flatnonzero(~(resolved | (self.boxes.jumps & (shares < _LOG_SLIVER))))

    def result(self, skipped: Cover) -> Cover:
        boxes, complete = self.boxes, not len(self.open)
        regions, newest = self._regions()
        still_finding = (
            newest > 0.75 * self.integrand.work and sum(r.log_share > _LOG_SLIVER for r in regions) > 1
        )
        return skipped._replace(
            draws=tuple(self.integrand.draws),
            status="complete" if complete else "searched",
            settled=complete or not (skipped.oscillates or still_finding),
            regions=regions,
            lo=boxes.lo,
            hi=boxes.hi,
            log_shares=np.fmin(boxes.upper - self.log_evidence, inf),
            log_dropped=self.log_dropped - self.log_evidence if self.log_dropped > -inf else -inf,
        )

    def _regions(self) -> tuple[tuple[Region, ...], float]:
        """Those whose peaks are resolved, and the highest. And the work by which the last was first seen."""
        resolved = np.ones(len(self.boxes.lo), bool)
        resolved[self.open] = False
        alive = self.boxes.heights > -inf
        if not alive.any():
            return (), 0.0
        boxes, resolved = self.boxes.take(alive), resolved[alive]
        masses = self._estimates(boxes.lo, boxes.hi, boxes.heights, boxes.lower, boxes.upper)
        stretches = (axis.log_stretch(x) for axis, x in zip(self.axes, boxes.centres.T, strict=True))
        boxes = boxes._replace(heights=sum(stretches, boxes.heights))
        climbed, peaks = basins(boxes.lo, boxes.hi + self.whole, boxes.heights, masses, 2 * self.gap)
        regions, newest, evidence = [], 0.0, float(log_sum(masses))
        for peak in np.unique(peaks):
            own = climbed[peaks == peak]
            share, part = float(log_sum(masses[own])) - evidence, boxes.take(own)
            (importance,) = self._importance(log_sum(masses[own])[None], boxes.centres[peak, None])
            if peak == peaks[0] or (resolved[peak] and importance > _LOG_LEAST_REGION):
                found = region(part.lo, part.hi, part.centres, part.heights, share, max(self.gap, 0.5))
                unknown = (found.widths == 0) & ~self.whole  # along an axis that was never cut
                regions.append(found._replace(widths=np.where(unknown, self.spreads, found.widths)))
                newest = max(newest, part.born.min()) if share > _LOG_SLIVER else newest
        return tuple(sorted(regions, key=lambda found: -found.log_share)), newest
