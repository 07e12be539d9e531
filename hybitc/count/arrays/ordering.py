"""Greedy search for an elimination order, with as much effort as the count's cost repays."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple, TypeAlias

from hybitc.count.arrays.elimination import Graph, Move, Shape

_HOPELESS = 10**13  # entries, at which a search stops
_HUB = 64  # factors on a word, beyond which it waits for its neighbours to go
_SEARCH_COST = 3_000  # array entries that take as long as one greedy search takes for each word
_REGROWTH = 64  # the growth in cost after which a remembered order is challenged again
_MOST_REMEMBERED = 8
_LARGEST_SCORE = 10**200

Score: TypeAlias = tuple[float, float]


class _Remembered(NamedTuple):
    order: list[int]
    beaten: int  # how many of the heuristics it has been compared with
    cost: int  # at the sizes of that comparison


# Rounds of refinement differ only in their sizes.
_orders: dict[Shape, _Remembered] = {}


def eliminate(shape: Shape, sizes: list[int]) -> Graph:
    """A graph with every word eliminated, or with a hopeless cost."""
    known = _orders.pop(shape, None)
    if known:
        best = _replay(Graph(shape, sizes), known.order)
        tried = known.beaten if best.cost <= _REGROWTH * known.cost else 0
    else:
        best, tried = _Search(Graph(shape, sizes), _HEURISTICS[0]).run(_HOPELESS), 1
    compared_at = known.cost if known and tried else None
    while tried < len(_HEURISTICS) and best.cost >= (tried + 1) * _SEARCH_COST * len(sizes):
        rival = _Search(Graph(shape, sizes), _HEURISTICS[tried]).run(min(best.cost, _HOPELESS))
        best = rival if rival.cost < best.cost else best
        tried += 1
    if best.cost <= _HOPELESS:
        order = [word for move, _ in best.moves for word in move.summed]
        _orders[shape] = _Remembered(order, tried, compared_at or best.cost)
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
        self._last_use = [max(words - graph.given, default=0) for words in self._neighbours]

    def run(self, give_up_at: int) -> Graph:
        graph = self._graph
        scores = {word: self._score(word)[0] for word in range(len(graph.sizes)) if word not in graph.given}
        queue = [(score, word) for word, score in scores.items()]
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
            for other in {other for move in moves for other in move.kept} - graph.given:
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
