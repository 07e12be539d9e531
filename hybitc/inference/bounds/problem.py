"""Counts the two programs of one connected part of a model, reads bounds from them, and refines its cells."""

from __future__ import annotations

import math
import sys
from math import inf
from typing import Any

import numpy as np

from hybitc.count.factored import count_factored, plan_count
from hybitc.count.protocol import Count
from hybitc.families.family import Floats
from hybitc.graph.builder import Graph
from hybitc.graph.intervals.enclosure import TINY
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.inference.bounds.blocks import Block
from hybitc.inference.bounds.means import Cells, greatest_mean
from hybitc.inference.bounds.norms import Norms
from hybitc.inference.bounds.programs import Layout, Lowered
from hybitc.inference.bounds.tables import Table, Unknown, Weights, at_corners, by_corners
from hybitc.inference.bounds.verdict import Range, intersection
from hybitc.settings import Settings

_STEP_ROUNDING = 16 * sys.float_info.epsilon  # of one step of a count, as a share of the largest log in it
_SPARED = 0.05  # of the tolerance: a box is left alone if all like it would use up no more
_GROWTH = 1.7  # of the words that meet in one table, in one round
_COMMON = 0.85  # of the least relative gap in a block, which is put down to the other blocks
_DEAR = 3e6  # entries of a count, above which another pass over it is not worth better blame
_LARGEST_LOG = 690.0


class _Counts:
    """Marginals are shares of the upper count. `rounding` bounds their relative error."""

    def __init__(self, lowered: Lowered, settings: Settings, deadline: float) -> None:
        self.sides, self.unbounded = (lowered.lower, lowered.upper), lowered.unbounded
        memory = settings.memory_limit // 2
        plans = [plan_count(side.program, memory, settings.backend) for side in self.sides]
        self.cost = sum(plan.cost for plan in plans)
        self.counts: list[Count] = [
            count_factored(side.program, settings.backend, memory, plan, deadline)
            for side, plan in zip(self.sides, plans, strict=True)
        ]
        self.least, self.most = (count.log_evidence for count in self.counts)
        sizes = [word.size for word in lowered.upper.words.values()]
        steps = len(lowered.upper.program.terms) + sum(map(math.log2, sizes))
        largest = lowered.magnitude + abs(self.most if self.most > -inf else 0.0) + 50
        self.rounding = _STEP_ROUNDING * steps * largest + sys.float_info.epsilon * sum(sizes)

    def evidence(self) -> Range:
        """A lower count far below the upper one has rounding of its own size."""
        scale = max(abs(self.least) / (abs(self.most) + 50), 1.0) if self.least > -inf else 1.0
        return self.least - scale * self.rounding, inf if self.unbounded else self.most + self.rounding

    def lower(self, scope: tuple[Unknown, ...]) -> Floats:
        if self.least == -inf:
            return np.zeros([len(unknown) for unknown in scope])
        logs = self.counts[0].log_marginal(self.sides[0].scope(scope))
        return np.asarray(np.exp(logs + (self.evidence()[0] - self.most)))

    def log_upper(self, scope: tuple[Unknown, ...]) -> Floats:
        """With an axis of corners after each word's."""
        logs = self.counts[1].log_marginal(self.sides[1].scope(scope))
        return logs.reshape([n for unknown in scope for n in (len(unknown), len(unknown.corners))])

    def gaps(
        self, costs: list[tuple[tuple[Unknown, ...], Floats]], blocks: list[Block]
    ) -> list[tuple[Floats, Floats]]:
        """For each box, the sum of the costs under the lower weights and under the upper ones."""
        if self.cost > _DEAR and all(set(scope) <= set(blocks) and len(scope) == 1 for scope, _ in costs):
            return [self._rough_gaps(costs, block) for block in blocks]
        found = []
        for side, count in zip(self.sides, self.counts, strict=True):
            if count.log_evidence == -inf:
                found.append([np.zeros(len(block)) for block in blocks])
                continue
            logs = [(side.scope(scope), side.table(scope, by_corners(np.log(cost)))) for scope, cost in costs]
            sums = count.log_expectations(logs, side.scope(blocks))
            shares = [
                np.exp(np.minimum(own + (count.log_evidence - self.most), _LARGEST_LOG)) for own in sums
            ]
            found.append([own.reshape(len(b), -1).sum(axis=1) for b, own in zip(blocks, shares, strict=True)])
        return [*zip(*found, strict=True)]

    def _rough_gaps(
        self, costs: list[tuple[tuple[Unknown, ...], Floats]], block: Block
    ) -> tuple[Floats, Floats]:
        """As if the blocks were independent, which needs no further pass."""
        cost = sum(own if block in scope else own @ self.upper(scope[0]) for scope, own in costs)
        return cost * self.lower((block,)), cost * self.upper(block)

    def upper(self, unknown: Unknown) -> Floats:
        return np.asarray(np.exp(self.log_upper((unknown,))).sum(axis=1))


class Problem:
    """Bounds on the evidence of some weights, and on the mean of each of `values`. They only ever narrow."""

    def __init__(self, graph: Graph, weights: list[Factor], values: list[Node], settings: Settings) -> None:
        self.weights, self.settings = weights, settings
        self.layout = Layout(graph, [weight.log_weight for weight in weights], values)
        self.evidence: Range = (-inf, inf)
        self.means: dict[Node, Range] = dict.fromkeys(values, (-inf, inf))
        norms = Norms(graph)
        self.norms = {value: norms.log_norm(value) for value in values}
        self.unbounded: list[Weights] = []
        self.cost = 0.0  # of the last counts
        self._counts: _Counts | None = None
        # For each cell of each value: its distance from the mean, and the width that its own bounds add.
        self._widths: dict[Node, tuple[Floats, Floats]] = {}

    @property
    def work(self) -> float:
        """Of enclosing the tables, in array entries."""
        return sum(table.work for table in self.layout.tables)

    def count(self, deadline: float) -> None:
        self._counts, self._widths = None, {}
        counts = _Counts(self.layout.lower(self.settings.memory_limit, deadline), self.settings, deadline)
        self.cost, self.unbounded = counts.cost, counts.unbounded
        self.evidence = intersection(self.evidence, counts.evidence())
        if counts.most > -inf:
            for value, table in self.layout.values.items():
                self._bound_mean(value, table, counts, deadline)
            self._counts = counts

    def _bound_mean(self, value: Node, table: Table, counts: _Counts, deadline: float) -> None:
        lo, hi, slopes = table.values(value, deadline)
        lower, logs = counts.lower(table.scope), counts.log_upper(table.scope)
        corners = np.where(logs > -inf, np.maximum(np.exp(logs), TINY), 0.0)  # an underflow is not 0
        over_corners = tuple(range(1, corners.ndim, 2))
        upper = corners.sum(axis=over_corners)
        tilts = at_corners(table.scope, np.zeros(table.shape), slopes)
        pull = (corners / by_corners(np.maximum(upper, TINY)) * tilts).sum(axis=over_corners) / 3
        reach = sum(map(np.abs, slopes.values()), np.zeros(table.shape))
        ends, own = [], np.where(hi - lo < inf, upper * (hi - lo), 0.0)
        for sign, top, bottom in ((-1, -lo, -hi), (1, hi, lo)):
            endless = np.where(by_corners(top == inf), logs, -inf)
            share = float(np.logaddexp.reduce(endless, axis=None))
            beyond = self._beyond(value, share, counts)
            if 0 < beyond < inf:
                own = own + beyond * np.exp(endless - share).sum(axis=over_corners)
            parts = lower, upper, top + sign * pull, bottom - reach, top + reach
            ends.append(sign * greatest_mean(Cells._make(map(np.ravel, parts)), beyond, 4 * counts.rounding))
        if not counts.unbounded:
            self.means[value] = intersection(self.means[value], (ends[0], ends[1]))
        middle = np.where(hi - lo < inf, lo / 2 + hi / 2, np.clip(0.0, lo, hi))
        self._widths[value] = np.abs(middle - np.sum(upper * middle)) + reach + TINY, own

    def _beyond(self, value: Node, log_share: float, counts: _Counts) -> float:
        """The bound of `norms.py` on cells that have that share of the upper count, in the same unit."""
        if log_share == -inf:
            return 0.0
        heaviest = sum(weights.most for weights in self.layout.weights) - counts.most
        log_bound = self.norms[value] + (heaviest + log_share) / 2 + counts.rounding
        # An overflow is no bound, but still shows which cells to split.
        return max(math.exp(min(log_bound, _LARGEST_LOG)), TINY) if log_bound < inf else inf

    def refine(self, tolerances: dict[Node | None, float]) -> bool:
        """Splits cells towards those widths: of the means, and under None of the log evidence."""
        counts, self._counts, layout = self._counts, None, self.layout
        blocks = [block for block in layout.blocks if block.can_refine]
        if counts is None or not blocks:
            return False
        tolerances = {goal: max(tolerance, TINY) for goal, tolerance in tolerances.items()}
        costs: list[tuple[tuple[Unknown, ...], Any]] = [
            ((blocks[0],), np.full(len(blocks[0]), 1 / tolerance))
            if goal is None
            else (layout.values[goal].scope, np.fmin(self._widths[goal][0] / tolerance, 1 / TINY))
            for goal, tolerance in tolerances.items()
        ]
        enough = _SPARED * math.exp(max(counts.least - counts.most, -50.0))
        widest = max(sum(unknown in blocks for unknown in table.scope) for table in layout.tables)
        met = max(widest, min(len(blocks), 3) if self.cost > self.work else 1)
        refined, masses = False, [counts.upper(block) for block in blocks]
        for block, mass, (least, most) in zip(blocks, masses, counts.gaps(costs, blocks), strict=True):
            gaps = np.maximum(most - least, 0.0)
            if len(blocks) > 1 and (heavy := most > most.max() / 1e3).any():
                gaps = np.maximum(
                    gaps - _COMMON * np.min(gaps[heavy] / most[heavy]) * most, (1 - _COMMON) * gaps
                )
            for goal, tolerance in tolerances.items():
                if goal is not None and block in (scope := layout.values[goal].scope):
                    others = tuple(axis for axis, unknown in enumerate(scope) if unknown is not block)
                    gaps = gaps + np.fmin(self._widths[goal][1].sum(axis=others) / tolerance, 1 / TINY)
            leads = sum((t.leads[block] for t in layout.tables if block in t.leads), np.zeros(block.lo.shape))
            refined |= block.refine(
                gaps, mass, enough / len(blocks), _GROWTH ** (1 / math.sqrt(met)) - 1, leads
            )
        return refined
