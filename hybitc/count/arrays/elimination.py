"""Variable elimination on scopes alone, with words as numbers: what each step holds and costs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

_SMALL_CLIQUE = 1 << 12
_MOST_EXTRA_FACTORS = 8
_MOST_SEPARATED = 16
_NO_WORDS: frozenset[int] = frozenset()


class Shape(NamedTuple):
    """A factor graph without its sizes."""

    dense: tuple[frozenset[int], ...]  # distinct scopes
    functions: tuple[tuple[frozenset[int], int], ...]  # inputs and out
    given: frozenset[int]  # words that are never eliminated


class Node:
    """A function factor, or all the dense factors and messages that have one scope."""

    __slots__ = ("words", "out", "entries")

    def __init__(self, words: frozenset[int], out: int | None, entries: int) -> None:
        self.words = words
        self.out = out
        self.entries = entries


class Move(NamedTuple):
    """One step. Its `free` words are enumerated; the outs of its functions follow from them."""

    nodes: list[Node]
    free: frozenset[int]
    kept: frozenset[int]
    summed: list[int]
    entries: int
    message: int


class Graph:
    def __init__(self, shape: Shape, sizes: list[int]) -> None:
        self.sizes = sizes
        self.given = shape.given
        self.touching: list[dict[Node, None]] = [{} for _ in sizes]
        self.moves: list[tuple[Move, Node]] = []  # each with the node that takes its message
        self.cost = 0
        self._dense: dict[frozenset[int], Node] = {}
        self._own: dict[int, Node] = {}
        self.initial = [self._pile(scope, self.entries(scope)) for scope in shape.dense]
        self.root = self._pile(frozenset(), 1)
        for inputs, out in shape.functions:
            self._own[out] = self._insert(Node(inputs | {out}, out, self.entries(inputs)))

    def entries(self, words: Iterable[int]) -> int:
        sizes, count = self.sizes, 1
        for word in words:
            count *= sizes[word]
        return count

    def propose(self, word: int) -> list[Move]:
        """The steps that eliminate a word."""
        bucket = self.touching[word]
        own = self._own.get(word)
        if own in bucket and own and 2 < len(bucket) <= _MOST_SEPARATED:
            groups = _separate([node for node in bucket if node is not own], own.words)
            if len(groups) > 1:
                return [self._move([own, *group], [word]) for group in groups]
        clique = _NO_WORDS.union(*[node.words for node in bucket])
        most = len(bucket) + _MOST_EXTRA_FACTORS
        # A large dense clique takes in nothing more, so that it may stay a matrix product.
        greedy = any(node.out is not None for node in bucket) or self.entries(clique) <= _SMALL_CLIQUE
        nodes, summed = dict(bucket), [word]
        for other in clique:
            around = self.touching[other]
            if other == word or len(around) > most or other in self.given:
                continue
            for node in around:
                if node not in bucket and not (greedy and node.words <= clique):
                    break
            else:
                summed.append(other)
                nodes.update(around)
        return [self._move(list(nodes), summed, clique)]

    def apply(self, moves: list[Move]) -> None:
        for move in moves:
            for node in move.nodes:
                for word in node.words:
                    self.touching[word].pop(node, None)
                if node.out is None:
                    del self._dense[node.words]
        for move in moves:
            self.moves.append((move, self._pile(move.kept, move.message)))
            self.cost += move.entries + move.message

    def _move(self, nodes: list[Node], summed: list[int], clique: frozenset[int] | None = None) -> Move:
        clique = clique or _NO_WORDS.union(*[node.words for node in nodes])
        free = clique.difference([node.out for node in nodes])
        kept = clique.difference(summed)
        return Move(nodes, free, kept, summed, self.entries(free), self.entries(kept))

    def _pile(self, scope: frozenset[int], entries: int) -> Node:
        if scope not in self._dense:
            self._dense[scope] = self._insert(Node(scope, None, entries))
        return self._dense[scope]

    def _insert(self, node: Node) -> Node:
        for word in node.words:
            self.touching[word][node] = None
        return node


def _separate(nodes: list[Node], shared: frozenset[int]) -> list[list[Node]]:
    """Groups a function's readers. It is substituted into each group, so their other words never meet."""
    groups: list[tuple[frozenset[int], list[Node]]] = []
    for node in sorted(nodes, key=lambda node: -len(node.words - shared)):
        for words, group in groups:
            if node.words <= words:
                group.append(node)
                break
        else:
            groups.append((node.words | shared, [node]))
    return [group for _, group in groups]
