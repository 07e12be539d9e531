"""Greedy search for an elimination order, with as much effort as the count's cost repays."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple, TypeAlias

from hybitc.count.arrays.elimination import Bucket, FactorGraph, Topology

_HOPELESS = 10**13  # entries, at which a search stops
_HUB = 64  # factors on a word, beyond which it waits for its neighbours to go
_SEARCH_COST = 3_000  # array entries that take as long as one greedy search takes for each word
_REGROWTH = 64  # the growth in cost after which a remembered order is challenged again
_MOST_REMEMBERED = 8  # a run alternates among only a few programs
_LARGEST_SCORE = 10**200  # keeps a quotient of sizes within a float

Score: TypeAlias = tuple[float, float]


class _Remembered(NamedTuple):
    order: list[int]
    beaten: int  # how many of the heuristics it has been compared with
    cost: int  # at the sizes of that comparison


# Rounds of refinement differ only in their sizes.
_orders: dict[Topology, _Remembered] = {}


def eliminate(topology: Topology, sizes: list[int]) -> FactorGraph:
    """A graph with every word eliminated, or with a hopeless cost."""
    known = _orders.pop(topology, None)
    if known:
        best = _replay(FactorGraph(topology, sizes), known.order)
        tried = known.beaten if best.cost <= _REGROWTH * known.cost else 0
    else:
        best, tried = _Search(FactorGraph(topology, sizes), _HEURISTICS[0]).run(_HOPELESS), 1
    compared_at = known.cost if known and tried else None
    # With few functions, the last heuristic would only repeat the program's order.
    heuristics = len(_HEURISTICS) - (4 * len(topology.functions) < len(sizes))
    while tried < heuristics and best.cost >= (tried + 1) * _SEARCH_COST * len(sizes):
        rival = _Search(FactorGraph(topology, sizes), _HEURISTICS[tried]).run(min(best.cost, _HOPELESS))
        best = rival if rival.cost < best.cost else best
        tried += 1
    if best.cost <= _HOPELESS:
        order = [word for bucket, _ in best.buckets for word in bucket.summed]
        _orders[topology] = _Remembered(order, tried, compared_at or best.cost)
        for stale in list(_orders)[:-_MOST_REMEMBERED]:
            _orders.pop(stale, None)
    return best


def _replay(graph: FactorGraph, order: list[int]) -> FactorGraph:
    for word in order:
        if graph.touching[word]:
            graph.apply(graph.propose(word))
    return graph


class _Search:
    """One greedy elimination. Only the neighbours of an eliminated word are scored again."""

    def __init__(self, graph: FactorGraph, heuristic: Callable[[_Search, int, list[Bucket]], float]) -> None:
        self._graph = graph
        self._heuristic = heuristic
        self._neighbours: list[set[int]] = []
        if heuristic not in (_Search.shrinkage, _Search.weight):
            self._neighbours = [
                set().union(*[potential.words for potential in potentials]) for potentials in graph.touching
            ]
        times = list(range(len(graph.sizes)))
        if heuristic is _Search.draw_order:
            for out, function in sorted(graph.functions.items()):
                times[out] = max([times[word] for word in function.words - graph.given - {out}], default=0)
        self._last_use = [
            max([times[w] for w in words - graph.given], default=0) for words in self._neighbours
        ]

    def run(self, give_up_at: int) -> FactorGraph:
        graph = self._graph
        scores = {word: self._score(word)[0] for word in range(len(graph.sizes)) if word not in graph.given}
        queue = [(score, word) for word, score in scores.items()]
        heapq.heapify(queue)
        while queue and graph.cost <= give_up_at:
            score, word = heapq.heappop(queue)
            if score != scores[word] or not graph.touching[word]:
                continue
            scores[word], buckets = self._score(word)
            if scores[word] > score:
                heapq.heappush(queue, (scores[word], word))
                continue
            buckets = buckets or graph.propose(word)
            graph.apply(buckets)
            for bucket in buckets if self._neighbours else ():
                for other in bucket.kept:
                    self._neighbours[other].update(bucket.kept)
            for other in {other for bucket in buckets for other in bucket.kept} - graph.given:
                scores[other] = self._score(other)[0]
                heapq.heappush(queue, (scores[other], other))
        return graph

    def _score(self, word: int) -> tuple[Score, list[Bucket]]:
        degree = len(self._graph.touching[word])
        if degree > _HUB:
            return (math.inf, degree), []
        buckets = self._graph.propose(word)
        return (self._heuristic(self, word, buckets), self.weight(word, buckets)), buckets

    def shrinkage(self, word: int, buckets: list[Bucket]) -> float:
        """The size of what a bucket makes, over the size of what it uses up."""
        made = used = 0
        for bucket in buckets:
            made += bucket.message
            for potential in bucket.potentials:
                used += potential.entries
        return min(made, _LARGEST_SCORE) / min(used, _LARGEST_SCORE)

    def weight(self, word: int, buckets: list[Bucket]) -> float:
        return sum([bucket.entries + bucket.message for bucket in buckets])

    def fill(self, word: int, buckets: list[Bucket]) -> float:
        return len(self._new_edges(buckets))

    def weighted_fill(self, word: int, buckets: list[Bucket]) -> float:
        sizes = self._graph.sizes
        return sum([sizes[a] * sizes[b] for a, b in self._new_edges(buckets)])

    def program_order(self, word: int, buckets: list[Bucket]) -> float:
        """Each word goes as soon as the program has finished with it, as in a filter."""
        return self._last_use[word]

    def draw_order(self, word: int, buckets: list[Bucket]) -> float:
        """The same, as if each function were computed once its inputs are: sums of one list run in step."""
        return self._last_use[word]

    def _new_edges(self, buckets: list[Bucket]) -> list[tuple[int, int]]:
        neighbours = self._neighbours
        return [
            (a, b) for bucket in buckets for a, b in combinations(bucket.kept, 2) if b not in neighbours[a]
        ]


_HEURISTICS = (
    _Search.shrinkage,
    _Search.weighted_fill,
    _Search.fill,
    _Search.program_order,
    _Search.weight,
    _Search.draw_order,
)
