"""Weighted model counting on one BDD, in logs, with scalar or array-valued weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybitc.bdd.compile import Compiled
from hybitc.bdd.manager import Diagram
from hybitc.core.bit_axes import BitAxes
from hybitc.core.bits import FALSE, TRUE, LogWeight
from hybitc.core.expand import log_indicator
from hybitc.count.arrays.logspace import log_add
from hybitc.diagnostics.errors import HybitError

_BYTES_PER_ENTRY = 16  # a double, and as much again for temporaries
_WIDE_LEVEL = 32  # nodes, which take as long one by one as the NumPy calls of a level
_LONG_ARRAY = 128  # entries, beyond which it pays that a node's count spans only the axes that it depends on


def _add_weights(a: LogWeight, b: LogWeight) -> LogWeight:
    if type(a) is not float or type(b) is not float:
        return np.logaddexp(a, b)
    if a < b:
        a, b = b, a
    return a if b == -math.inf else a + math.log1p(math.exp(b - a))


def check_fits(entries: int, memory_limit: int) -> None:
    if entries * _BYTES_PER_ENTRY > memory_limit:
        raise HybitError(
            "the tables for counting this model's BDD do not fit in memory",
            hint="use fewer --bits or a larger --memory-limit",
            kind="limit",
        )


class Weighted(NamedTuple):
    """A BDD with the log weights of false and of true for each level.

    A level that a path skips adds nothing: a flip's weights sum to 1, and no path skips an indicator.
    """

    diagram: Diagram
    weights: Sequence[tuple[LogWeight, LogWeight]]
    memory_limit: int

    @staticmethod
    def of(compiled: Compiled, diagram: Diagram, axes: BitAxes) -> Weighted:
        """Indicators of the axes' words select their value there; the others are summed over."""
        program = compiled.program
        check_fits(axes.size, program.memory_limit)
        selecting = {
            indicator: log_indicator(axes.bit(word, position))
            for word in axes.words
            for position, indicator in enumerate(compiled.indicators.get(word, ()))
        }
        weights = [
            selecting.get(variable, (0.0, 0.0)) if variable < 0 else program.coins[variable][:2]
            for variable in compiled.order
        ]
        return Weighted(diagram, weights, program.memory_limit)

    def log_count(self) -> LogWeight:
        if self.diagram.size > _WIDE_LEVEL * len(self.weights):
            shapes = {np.shape(weight) for pair in self.weights for weight in pair}
            shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
            size = math.prod(shape)
            if size <= _LONG_ARRAY and size * self.diagram.size * _BYTES_PER_ENTRY <= self.memory_limit // 8:
                return self._count_by_levels(shape)
        return self._count(keep=False)[self.diagram.roots[0]]

    def _count_by_levels(self, shape: tuple[int, ...]) -> LogWeight:
        """All nodes of a level in one array operation."""
        levels, lows, highs = map(np.array, self.diagram[:3])
        counts = np.empty((len(levels), math.prod(shape)))
        counts[FALSE], counts[TRUE] = -np.inf, 0.0
        inner = np.argsort(-levels, kind="stable")[: self.diagram.size]
        for nodes in np.split(inner, np.flatnonzero(np.diff(levels[inner])) + 1):
            log_false, log_true = (np.broadcast_to(w, shape).ravel() for w in self.weights[levels[nodes[0]]])
            counts[nodes] = log_add(counts[lows[nodes]] + log_false, counts[highs[nodes]] + log_true)
        return counts[self.diagram.roots[0]].reshape(shape).copy()

    def _count(self, keep: bool) -> list[LogWeight]:
        """The count below each node. Unless they are all to be kept, arrays are freed once used."""
        levels, lows, highs, _ = self.diagram
        last_parent = [0] * len(levels)
        if not keep:
            for node in self.diagram.inner_nodes():
                last_parent[lows[node]] = last_parent[highs[node]] = node
            last_parent[:2] = 0, 0
        counts: list[LogWeight] = [-math.inf, 0.0]
        entries = 0
        for node in self.diagram.inner_nodes():
            low, high = lows[node], highs[node]
            log_false, log_true = self.weights[levels[node]]
            if low == FALSE:
                count = log_true + counts[high]
            elif high == FALSE:
                count = log_false + counts[low]
            else:
                count = _add_weights(log_false + counts[low], log_true + counts[high])
            counts.append(count)
            if type(count) is not float:
                entries += count.size
                check_fits(entries, self.memory_limit)
                for child in (low, high):
                    if last_parent[child] == node and type(counts[child]) is not float:
                        entries -= counts[child].size
                        counts[child] = None
        return counts

    def log_odds(self) -> list[LogWeight]:
        """For each node, the posterior log odds of its high branch. NaN where the node is impossible."""
        levels, lows, highs, _ = self.diagram
        counts = self._count(keep=True)
        odds: list[LogWeight] = [math.nan, math.nan]
        with np.errstate(invalid="ignore"):
            for node in self.diagram.inner_nodes():
                log_false, log_true = self.weights[levels[node]]
                odds.append((log_true + counts[highs[node]]) - (log_false + counts[lows[node]]))
        return odds


def probabilities(log_odds: LogWeight) -> tuple[LogWeight, LogWeight]:
    """Those of false and of true, each to full relative accuracy. Both are 0 where the odds are NaN."""
    if type(log_odds) is float:
        if math.isnan(log_odds):
            return 0.0, 0.0
        ratio = math.exp(-abs(log_odds))
        likely, unlikely = 1 / (1 + ratio), ratio / (1 + ratio)
        return (unlikely, likely) if log_odds > 0 else (likely, unlikely)
    with np.errstate(over="ignore"):
        return np.fmax(1 / (1 + np.exp(log_odds)), 0.0), np.fmax(1 / (1 + np.exp(-log_odds)), 0.0)
