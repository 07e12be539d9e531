"""Variable elimination on scopes alone, with words as numbers: what each bucket holds and costs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

_SMALL_CLIQUE = 1 << 12  # entries; too few for a matrix product to pay
_MOST_EXTRA_FACTORS = 8  # that a bucket may take in to sum out a second word; it bounds the search
_MOST_SEPARATED = 16  # readers of a function; grouping them is quadratic
_NO_WORDS: frozenset[int] = frozenset()


class Topology(NamedTuple):
    """A factor graph without its sizes."""

    dense: tuple[frozenset[int], ...]  # distinct scopes
    functions: tuple[tuple[frozenset[int], int], ...]  # inputs and out
    given: frozenset[int]  # words that are never eliminated


class Potential:
    """A function factor, or all the dense factors and messages that have one scope."""

    __slots__ = ("words", "out", "entries")

    def __init__(self, words: frozenset[int], out: int | None, entries: int) -> None:
        self.words = words
        self.out = out
        self.entries = entries


class Bucket(NamedTuple):
    """One elimination. Its `free` words are enumerated; the outs of its functions follow from them."""

    potentials: list[Potential]
    free: frozenset[int]
    kept: frozenset[int]
    summed: list[int]
    entries: int
    message: int


class FactorGraph:
    def __init__(self, topology: Topology, sizes: list[int]) -> None:
        self.sizes = sizes
        self.given = topology.given
        self.touching: list[dict[Potential, None]] = [{} for _ in sizes]
        self.buckets: list[tuple[Bucket, Potential]] = []  # each with the potential that takes its message
        self.cost = 0
        self._dense: dict[frozenset[int], Potential] = {}
        self.functions: dict[int, Potential] = {}
        self.initial = [self._dense_potential(scope, self.entries(scope)) for scope in topology.dense]
        for inputs, out in topology.functions:
            self.functions[out] = self._insert(Potential(inputs | {out}, out, self.entries(inputs)))

    def entries(self, words: Iterable[int]) -> int:
        sizes, count = self.sizes, 1
        for word in words:
            count *= sizes[word]
        return count

    def propose(self, word: int) -> list[Bucket]:
        """The buckets that eliminate a word."""
        touching = self.touching[word]
        own = self.functions.get(word)
        if own in touching and own and 2 < len(touching) <= _MOST_SEPARATED:
            groups = _separate([potential for potential in touching if potential is not own], own.words)
            if len(groups) > 1:
                return [self._bucket([own, *group], [word]) for group in groups]
        clique = _NO_WORDS.union(*[potential.words for potential in touching])
        most = len(touching) + _MOST_EXTRA_FACTORS
        # A large dense clique takes in nothing more, so that it may stay a matrix product.
        greedy = (
            any(potential.out is not None for potential in touching) or self.entries(clique) <= _SMALL_CLIQUE
        )
        potentials, summed = dict(touching), [word]
        for other in clique:
            around = self.touching[other]
            if other == word or len(around) > most or other in self.given:
                continue
            for potential in around:
                if potential not in touching and not (greedy and potential.words <= clique):
                    break
            else:
                summed.append(other)
                potentials.update(around)
        return [self._bucket(list(potentials), summed, clique)]

    def apply(self, buckets: list[Bucket]) -> None:
        for bucket in buckets:
            for potential in bucket.potentials:
                for word in potential.words:
                    self.touching[word].pop(potential, None)
                if potential.out is None:
                    del self._dense[potential.words]
        for bucket in buckets:
            self.buckets.append((bucket, self._dense_potential(bucket.kept, bucket.message)))
            self.cost += bucket.entries + bucket.message

    def _bucket(
        self, potentials: list[Potential], summed: list[int], clique: frozenset[int] | None = None
    ) -> Bucket:
        clique = clique or _NO_WORDS.union(*[potential.words for potential in potentials])
        free = clique.difference([potential.out for potential in potentials])
        kept = clique.difference(summed)
        return Bucket(potentials, free, kept, summed, self.entries(free), self.entries(kept))

    def _dense_potential(self, scope: frozenset[int], entries: int) -> Potential:
        if scope not in self._dense:
            self._dense[scope] = self._insert(Potential(scope, None, entries))
        return self._dense[scope]

    def _insert(self, potential: Potential) -> Potential:
        for word in potential.words:
            self.touching[word][potential] = None
        return potential


def _separate(potentials: list[Potential], shared: frozenset[int]) -> list[list[Potential]]:
    """Groups a function's readers. It is substituted into each group, so their other words never meet."""
    groups: list[tuple[frozenset[int], list[Potential]]] = []
    for potential in sorted(potentials, key=lambda potential: -len(potential.words - shared)):
        for words, group in groups:
            if potential.words <= words:
                group.append(potential)
                break
        else:
            groups.append((potential.words | shared, [potential]))
    return [group for _, group in groups]
