"""Greedy search for an elimination order, with as much effort as the count's cost repays."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple, TypeAlias

from hybitc.count.elimination import Graph, Move, Shape

_HOPELESS = 10**13  # entries, at which a search stops
_HUB = 64  # factors on a word, beyond which it waits for its neighbours to go
_SEARCH_COST = 15_000  # array entries that take as long as one greedy search takes for each word
_REGROWTH = 64  # the growth in cost after which a remembered order is challenged again
_MOST_REMEMBERED = 8
_LARGEST_SCORE = 10**200

Score: TypeAlias = tuple[float, float]


class _Remembered(NamedTuple):
    order: list[int]
    searched_at: int  # the cost when all heuristics last competed; 0 if they never did


# Rounds of refinement differ only in their sizes.
_orders: dict[Shape, _Remembered] = {}


def eliminate(shape: Shape, sizes: list[int]) -> Graph:
    """A graph with every word eliminated, or with a hopeless cost."""
    known = _orders.pop(shape, None)
    best = _replay(Graph(shape, sizes), known.order) if known else None
    searched_at = known.searched_at if known else 0
    if best is None or best.cost > min(_REGROWTH * searched_at, _HOPELESS):
        for tried, heuristic in enumerate(_HEURISTICS, start=1):
            if best and best.cost < tried * _SEARCH_COST * len(sizes):
                break
            graph = _Search(Graph(shape, sizes), heuristic).run(
                min(best.cost if best else _HOPELESS, _HOPELESS)
            )
            if best is None or graph.cost < best.cost:
                best = graph
        else:
            searched_at = best.cost if best else 0
    best = best or Graph(shape, sizes)
    if best.cost <= _HOPELESS:
        _orders[shape] = _Remembered([word for move, _ in best.moves for word in move.summed], searched_at)
        for stale in list(_orders)[:-_MOST_REMEMBERED]:
            _orders.pop(stale, None)
    return best


def _replay(graph: Graph, order: list[int]) -> Graph:
    for word in order:
        if graph.touching[word]:
            graph.apply(graph.propose(word))
    return graph


class _Search:
    """One greedy elimination. Only the neighbours of an eliminated word are scored again."""

    def __init__(self, graph: Graph, heuristic: Callable[[_Search, int, list[Move]], float]) -> None:
        self._graph = graph
        self._heuristic = heuristic
        self._neighbours: list[set[int]] = []
        if heuristic not in (_Search.shrinkage, _Search.weight):
            self._neighbours = [set().union(*[node.words for node in nodes]) for nodes in graph.touching]
        self._last_use = [max(words, default=0) for words in self._neighbours]

    def run(self, give_up_at: int) -> Graph:
        graph = self._graph
        scores = [self._score(word)[0] for word in range(len(graph.sizes))]
        queue = [(score, word) for word, score in enumerate(scores)]
        heapq.heapify(queue)
        while queue and graph.cost <= give_up_at:
            score, word = heapq.heappop(queue)
            if score != scores[word] or not graph.touching[word]:
                continue
            scores[word], moves = self._score(word)
            if scores[word] > score:
                heapq.heappush(queue, (scores[word], word))
                continue
            moves = moves or graph.propose(word)
            graph.apply(moves)
            for move in moves if self._neighbours else ():
                for other in move.kept:
                    self._neighbours[other].update(move.kept)
            for other in {other for move in moves for other in move.kept}:
                scores[other] = self._score(other)[0]
                heapq.heappush(queue, (scores[other], other))
        return graph

    def _score(self, word: int) -> tuple[Score, list[Move]]:
        degree = len(self._graph.touching[word])
        if degree > _HUB:
            return (math.inf, degree), []
        moves = self._graph.propose(word)
        return (self._heuristic(self, word, moves), self.weight(word, moves)), moves

    def shrinkage(self, word: int, moves: list[Move]) -> float:
        """The size of what a step makes, over the size of what it uses up."""
        made = used = 0
        for move in moves:
            made += move.message
            for node in move.nodes:
                used += node.entries
        return min(made, _LARGEST_SCORE) / min(used, _LARGEST_SCORE)

    def weight(self, word: int, moves: list[Move]) -> float:
        return sum([move.entries + move.message for move in moves])

    def fill(self, word: int, moves: list[Move]) -> float:
        return len(self._new_edges(moves))

    def weighted_fill(self, word: int, moves: list[Move]) -> float:
        sizes = self._graph.sizes
        return sum([sizes[a] * sizes[b] for a, b in self._new_edges(moves)])

    def program_order(self, word: int, moves: list[Move]) -> float:
        """Each word goes as soon as the program has finished with it, as in a filter."""
        return self._last_use[word]

    def _new_edges(self, moves: list[Move]) -> list[tuple[int, int]]:
        neighbours = self._neighbours
        return [(a, b) for move in moves for a, b in combinations(move.kept, 2) if b not in neighbours[a]]


_HEURISTICS = (_Search.shrinkage, _Search.weighted_fill, _Search.fill, _Search.program_order, _Search.weight)
