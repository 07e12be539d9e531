"""The posterior of a wide word, read from its bits."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybitc.bdd.compile import Compiled
from hybitc.core.bits import FALSE, TRUE, LogWeight
from hybitc.core.terms import Word
from hybitc.count.bdds.weighted import Weighted, probabilities
from hybitc.diagnostics.errors import HybitError

Mass: TypeAlias = Any  # a probability, or an array of them over the boundary
Frontier: TypeAlias = dict[int, Mass]  # the mass that has reached each of some nodes

_BATCH_ENTRIES = 1 << 23  # 64 MiB, over all the nodes
_WIDEST = 500  # bits, so that a variance fits a double
_ROUNDING = 4e-15  # a cumulative probability this close to a level has reached it


def _total(frontier: Frontier) -> float:
    return float(sum(mass if type(mass) is float else mass.sum() for mass in frontier.values()))


class _Flow:
    """Lets probability run down the BDD, one bit of the word at a time, highest first."""

    def __init__(self, weighted: Weighted, levels: set[int], branches: list[Any], start: Mass) -> None:
        self._diagram = weighted.diagram
        self._levels = levels
        self._branches = branches
        self._shapes = [getattr(to_low, "shape", ()) for to_low, _ in branches]
        (root,) = self._diagram.roots
        self.start = self.advance({root: self._arriving(root, start)})

    def _arriving(self, node: int, mass: Mass) -> Mass:
        """The mass, summed over the axes on which nothing below the node depends."""
        shape = self._shapes[node]
        if type(mass) is not float and mass.shape != shape:
            idle = tuple(axis for axis in range(mass.ndim) if not shape or shape[axis] == 1)
            mass = mass.sum(idle, dtype=mass.dtype, keepdims=bool(shape))
        return float(mass) if type(mass) is np.float64 else mass

    def _pour(self, node: int, mass: Mass, low: Frontier, high: Frontier) -> None:
        to_low, to_high = self._branches[node]
        for child, share, into in (
            (self._diagram.low[node], to_low, low),
            (self._diagram.high[node], to_high, high),
        ):
            if child != FALSE:
                part = self._arriving(child, mass * share)
                into[child] = into[child] + part if child in into else part

    def advance(self, frontier: Frontier) -> Frontier:
        """Let the mass run on to the word's next bit."""
        levels, lows, highs, _ = self._diagram
        masses, arrived = dict(frontier), {}
        waiting = [-node for node in masses]  # parents have larger numbers than their children
        heapq.heapify(waiting)
        while waiting:
            node = -heapq.heappop(waiting)
            if node == TRUE or levels[node] in self._levels:
                arrived[node] = masses.pop(node)
                continue
            for child in (lows[node], highs[node]):
                if child != FALSE and child not in masses:
                    heapq.heappush(waiting, -child)
            self._pour(node, masses.pop(node), masses, masses)
        return arrived

    def descend(
        self, width: int, choose: Callable[[int, float, float], int]
    ) -> Iterator[tuple[int, int, Frontier, Frontier]]:
        """Follow one value. Yields each position, the bit chosen, the mass kept and the mass that leaves."""
        frontier = self.start
        for position in reversed(range(width)):
            sides: tuple[Frontier, Frontier] = ({}, {})
            for node, mass in frontier.items():
                self._pour(node, mass, *sides)
            bit = choose(position, _total(sides[0]), _total(sides[1]))
            yield position, bit, sides[bit], sides[1 - bit]
            frontier = self.advance(sides[bit]) if position else {}


class BitwiseMarginal:
    """Reads a relation between the flips and the word's indicators, given the posterior of the boundary."""

    def __init__(self, compiled: Compiled, relation: Weighted, word: Word, log_boundary: LogWeight) -> None:
        if word.width > _WIDEST:
            message = f"this result has {word.width:,} bits, and at most {_WIDEST} can be summarised"
            raise HybitError(message, word.span, kind="limit")
        positions = {indicator: position for position, indicator in enumerate(compiled.indicators[word])}
        self._positions = {level: positions[v] for level, v in enumerate(compiled.order) if v in positions}
        self._relation = relation
        self._width = word.width
        self._log_boundary = np.asarray(log_boundary)
        self._log_odds = relation.log_odds()
        self._branches = [probabilities(odds) for odds in self._log_odds]
        self._flow = _Flow(relation, set(self._positions), self._branches, np.exp(self._log_boundary))
        self._paths: dict[int, tuple[list[float], float]] = {}

    def moments(self) -> tuple[Fraction, float]:
        """The paper's theorems on expectation and variance, applied to the distance from the median.

        Its bits' sums have only positive terms, whereas those of the word itself can cancel in every digit.
        """
        median = self.quantile(0.5)
        beyond = self._bit_sums(0), self._bit_sums(1)
        shift = square = 0.0
        for position, bit, _, leaving in self._flow.descend(self._width, lambda at, *_: median >> at & 1):
            rest = median & ((1 << position) - 1)
            # A value that leaves here is `gap` away, plus its lower bits (their complement, if it is less).
            gap = float(rest + 1 if bit else (1 << position) - rest)
            for node, mass in leaving.items():
                first, second = beyond[1 - bit][node]
                shift += (-1 if bit else 1) * float(np.sum(mass * (gap + first)))
                square += float(np.sum(mass * (gap * gap + 2 * gap * first + second)))
        return median + Fraction(shift), max(square - shift * shift, 0.0)

    def _bit_sums(self, value: int) -> list[tuple[Mass, Mass]]:
        """Σ 2^i P(bit i) and Σ 2^(i+j) P(bits i and j) below each node, for bits that equal `value`."""
        levels, lows, highs, _ = self._relation.diagram
        sums: list[tuple[Mass, Mass]] = [(0.0, 0.0), (0.0, 0.0)]
        for node in self._relation.diagram.inner_nodes():
            below = [sums[lows[node]], sums[highs[node]]]
            if levels[node] in self._positions:
                weight, (first, second) = 2.0 ** self._positions[levels[node]], below[value]
                below[value] = weight + first, weight * weight + 2 * weight * first + second
            low, high = self._branches[node]
            sums.append((low * below[0][0] + high * below[1][0], low * below[0][1] + high * below[1][1]))
        return sums

    def _path(self, value: int) -> tuple[list[float], float]:
        """For each position, P(the word first differs from `value` there); and P(word = value)."""
        if value not in self._paths:
            leaving, kept = [0.0] * self._width, self._flow.start
            for position, _, stays, leaves in self._flow.descend(self._width, lambda at, *_: value >> at & 1):
                leaving[position], kept = _total(leaves), stays
            self._paths[value] = leaving, _total(kept)
        return self._paths[value]

    def between(self, start: int, stop: int) -> float:
        """A sum over the prefixes that tile the range, so that a tail keeps its relative accuracy."""
        start, stop = max(int(start), 0), min(int(stop), 1 << self._width)
        if start >= stop:
            return 0.0
        fork = (start ^ stop).bit_length() - 1
        leaving, total = self._path(start)
        total += sum(leaving[position] for position in range(fork) if not start >> position & 1)
        if fork < self._width:
            leaving, _ = self._path(stop)
            total += sum(leaving[position] for position in range(fork) if stop >> position & 1)
        return min(total, 1.0)

    def below(self, values: Sequence[int], shares: Sequence[float]) -> NDArray[np.float64]:
        """One pass up the BDD serves a batch of values, where `between` takes a pass down for each."""
        size = max(_BATCH_ENTRIES // (len(self._branches) * self._log_boundary.size), 1)
        batches = (slice(start, start + size) for start in range(0, len(values), size))
        return np.concatenate([np.empty(0), *(self._below(values[part], shares[part]) for part in batches)])

    def _below(self, values: Sequence[int], shares: Sequence[float]) -> NDArray[np.float64]:
        levels, lows, highs, (root,) = self._relation.diagram
        shape = (len(values), *[1] * self._log_boundary.ndim)
        is_set = {
            level: np.reshape([value >> position & 1 for value in values], shape) == 1
            for level, position in self._positions.items()
        }
        # For each node, the chance that the bits under it spell less than those of the value.
        less: list[Mass] = [0.0, np.reshape(shares, shape)]
        for node in self._relation.diagram.inner_nodes():
            low, high = self._branches[node]
            if_low, if_high = low * less[lows[node]], high * less[highs[node]]
            bit = is_set.get(levels[node])
            less.append(if_low + if_high if bit is None else np.where(bit, low + if_high, if_low))
        return np.asarray((less[root] * np.exp(self._log_boundary)).reshape(len(values), -1).sum(axis=1))

    def quantile(self, level: float) -> int:
        if level <= 0:
            return self._follow(self._support, lambda _, low, high: int(not low))
        if level >= 1:
            return self._follow(self._support, lambda _, low, high: int(high > 0))
        passed = [0.0, 0.0]  # the mass below the prefix, and above it

        def choose(_: int, low: float, high: float) -> int:
            if not (low and high):
                bit = int(high > 0)
            elif level <= 0.5:
                bit = int(passed[0] + low < level * (1 - _ROUNDING))
            else:
                bit = int(passed[1] + high > (1 - level) * (1 + _ROUNDING))
            passed[1 - bit] += low if bit else high
            return bit

        return self._follow(self._flow, choose)

    def _follow(self, flow: _Flow, choose: Callable[[int, float, float], int]) -> int:
        return sum(bit << position for position, bit, _, _ in flow.descend(self._width, choose))

    @cached_property
    def _support(self) -> _Flow:
        """The same flow in Booleans, where a tail cannot underflow."""
        possible = [(np.less(odds, np.inf), np.greater(odds, -np.inf)) for odds in self._log_odds]
        return _Flow(self._relation, set(self._positions), possible, self._log_boundary > -np.inf)
