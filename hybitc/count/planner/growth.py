"""Grows a group of circuits into a block with a small boundary."""

from __future__ import annotations

import heapq
import math
from itertools import count

from hybitc.core.terms import Circuit, Lookup, Term, Word, entries, inputs_of, is_constant, words_of

_LARGEST_SWALLOWED = 1 << 16  # entries of a term's table
_MOST_SWALLOWED_AT_ONCE = 64  # terms
_NARROW = 256  # values
# Beyond these numbers of boundary bits, in narrow words and in all, a block swallows more than it likes.
_CROWDED_NARROW = 10
_CROWDED = 22
_SELECTOR = 16  # values
_CLIMB = 12  # bits
_ROUNDING = 1e-6  # in sums of logs of sizes


class BlockGrower:
    """Grows blocks one after another, so that no term is in two blocks."""

    def __init__(self, terms: list[Term], pinned: set[Word], constants: set[Word]) -> None:
        self.claimed: set[int] = set()
        self.terms = terms
        self.pinned = pinned  # words that keep an axis whatever happens
        self.words = [[w for w in words_of(term) if w.size > 1 and w not in constants] for term in terms]
        self.places: dict[Word, list[int]] = {}
        for place, words in enumerate(self.words):
            for word in words:
                self.places.setdefault(word, []).append(place)

    def block_around(self, group: list[int]) -> tuple[list[int], list[Word]]:
        """The places of the block's terms, in order, and its boundary."""
        growth = _Growth(self, [place for place in group if place not in self.claimed])
        best = _Growth(self, growth.grow())
        return sorted(best.inside), best.boundary()

    def can_swallow(self, place: int) -> bool:
        term = self.terms[place]
        table = inputs_of(term) if isinstance(term, Circuit | Lookup) else words_of(term)
        return place not in self.claimed and not is_constant(term) and entries(table) <= _LARGEST_SWALLOWED


class _Growth:
    """A block that takes one boundary word at a time inside, by swallowing all the terms on it."""

    def __init__(self, grower: BlockGrower, seed: list[int]) -> None:
        self._grower = grower
        self.inside: dict[int, None] = {}
        self._outside: dict[Word, int] = {}  # how many terms on each word are not yet inside
        self._bits = self._narrow_bits = 0.0
        self._swallow(seed)

    def boundary(self) -> list[Word]:
        return [word for word, terms in self._outside.items() if terms]

    def grow(self) -> list[int]:
        """Grows greedily, uphill too while crowded, and gives the terms at the smallest boundary seen."""
        best_bits, best_length = self._bits, len(self.inside)
        ticket = count()
        queue: list[tuple[float, int, Word]] = []

        def offer(words: list[Word]) -> None:
            for word in words:
                if places := self._remaining(word):
                    heapq.heappush(queue, (self._change(word, places), next(ticket), word))

        offer(self.boundary())
        patience, idle = 4 * len(queue) + 64, 0
        while queue and idle < patience:
            word = heapq.heappop(queue)[2]
            places = self._remaining(word)
            crowded = self._narrow_bits > _CROWDED_NARROW or self._bits > _CROWDED
            if not places or (word.size > _NARROW and self._bits <= _CROWDED):
                continue
            if not crowded and not self._is_gentle(word, places, best_bits):
                continue
            for new in self._swallow(places):
                neighbours = self._remaining(new)
                offer(list({other: None for place in neighbours for other in self._grower.words[place]}))
            idle += 1
            if self._bits < best_bits - _ROUNDING:
                best_bits, best_length, idle = self._bits, len(self.inside), 0
        return list(self.inside)[:best_length]

    def _is_gentle(self, word: Word, places: list[int], best_bits: float) -> bool:
        """Whether a small word is worth taking inside. Logic on comparisons widens before it narrows."""
        change = self._change(word, places)
        if word.size == 2 and change <= _ROUNDING:
            return True
        return word.size <= _SELECTOR and self._bits + change <= best_bits + _CLIMB

    def _remaining(self, word: Word) -> list[int]:
        """The terms to swallow to take a word inside; none if that cannot be done."""
        grower = self._grower
        if word in grower.pinned or not 0 < self._outside.get(word, 0) <= _MOST_SWALLOWED_AT_ONCE:
            return []
        places = [place for place in grower.places[word] if place not in self.inside]
        return places if all(grower.can_swallow(place) for place in places) else []

    def _change(self, word: Word, places: list[int]) -> float:
        """How many bits the boundary gains by swallowing these terms."""
        new = {other for place in places for other in self._grower.words[place] if other not in self._outside}
        return math.log2(entries(new)) - math.log2(word.size)

    def _swallow(self, places: list[int]) -> list[Word]:
        """Takes terms inside, and gives the words that are new to the block."""
        grower, new = self._grower, []
        for place in places:
            self.inside[place] = None
            for word in grower.words[place]:
                if word not in self._outside:
                    self._outside[word] = len(grower.places[word]) + (word in grower.pinned)
                    self._tally(word, 1)
                    new.append(word)
                self._outside[word] -= 1
                if not self._outside[word]:
                    self._tally(word, -1)
        return new

    def _tally(self, word: Word, sign: int) -> None:
        bits = sign * math.log2(word.size)
        self._bits += bits
        if word.size <= _NARROW:
            self._narrow_bits += bits
