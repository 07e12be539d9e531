"""Blocks of a core program as BDDs, counted with one array axis for each word on their boundary."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.bdd.compile import Compiled
from hybitc.bdd.manager import Budget, Diagram
from hybitc.core.bit_axes import BitAxes
from hybitc.core.expand import expand_block
from hybitc.core.terms import WIDEST_LISTED, Circuit, Scope, Term, Word
from hybitc.count.arrays.logspace import log_divide, log_sum
from hybitc.count.arrays.tile import view
from hybitc.count.bdds.bitwise import BitwiseMarginal
from hybitc.count.bdds.sampling import sample_words
from hybitc.count.bdds.truth_table import Tabulated, tabulate
from hybitc.count.bdds.weighted import Weighted, check_fits
from hybitc.count.protocol import LogArray, WideMarginal

_MOST_SHARED_ENTRIES = 1 << 24  # 128 MiB of tables


class _SharedTables:
    """Tabulated circuits that outlive a run, since each round of refinement meets many of them again."""

    def __init__(self) -> None:
        self.by_shape: dict[Hashable, Tabulated] = {}
        self._entries = 0

    def add(self, shape: Hashable, table: Tabulated) -> None:
        if self._entries + table.values.size > _MOST_SHARED_ENTRIES:
            self.by_shape, self._entries = {}, 0
        self.by_shape[shape] = table
        self._entries += table.values.size


_shared = _SharedTables()


class Blocks:
    """Compiles each shape of block once. A BDD library is imported at first need."""

    def __init__(
        self, backend: str | None, memory_limit: int, memo: dict[Hashable, Any] | None = None
    ) -> None:
        self.backend = backend
        self.memory_limit = memory_limit
        self._functions: dict[Hashable, Tabulated] = {}
        self._relations: dict[Hashable, list[Diagram]] = {}
        self._earlier = {} if memo is None else memo  # with those of the model's earlier programs

    def size(self) -> int:
        """The BDD nodes of all distinct shapes met so far."""
        tabulated = sum(table.nodes for table in self._functions.values())
        return tabulated + sum(diagram.size for diagrams in self._relations.values() for diagram in diagrams)

    def function(self, circuit: Circuit) -> NDArray[Any]:
        """The value of `out`, clipped to its size, with an axis for each distinct argument. Read-only."""
        out, operation, args, constants = circuit
        widths = [(word.width, args.index(word)) for word in args]
        shape = (self.backend, operation, constants, out.width, *widths)
        table = self._functions.get(shape)
        if table is None:
            table = _shared.by_shape.get(shape)
            if table is None:
                table = tabulate(circuit, self.backend, self.memory_limit)
                _shared.add(shape, table)
            self._functions[shape] = table
        # Words of one width have the same BDDs, so that a long sum compiles only a few adders.
        values = view(table.values, [slice(word.size) for word in dict.fromkeys(args)])
        if out.size < 1 << out.width and values.max() >= out.size:
            return np.asarray(np.minimum(values, out.size - 1), values.dtype)
        return values

    def symbolic(self, terms: Sequence[Term], boundary: Scope, outputs: Sequence[Word] = ()) -> Block:
        """Each word that the terms read but do not define must be on the boundary."""
        return Block(self, terms, boundary, outputs)

    def relations(self, compiled: Compiled, scopes: Sequence[Scope]) -> list[Diagram]:
        """For each scope, the BDD that relates a block's flips to those of its results."""
        indicators = tuple(
            tuple(bit for word in scope for bit in compiled.indicators[word]) for scope in scopes
        )
        shape = compiled.shape(), indicators
        if shape not in self._relations:
            self._relations[shape] = self._earlier.get(shape) or list(map(compiled.relation, scopes))
            self._earlier[shape] = self._relations[shape]
        return self._relations[shape]


class Block:
    """Terms whose inner words stay symbolic, however wide they are. Of those, `outputs` will be asked for."""

    def __init__(
        self, blocks: Blocks, terms: Sequence[Term], boundary: Scope, outputs: Sequence[Word]
    ) -> None:
        self._blocks = blocks
        self._outputs = outputs
        self._axes = BitAxes(boundary)
        check_fits(self._axes.size, blocks.memory_limit)
        self._bits = expand_block(terms, self._axes, blocks.memory_limit)
        defined = {part.out for part in self._bits.expansions if part.term is not None}
        self._results = tuple(word for word in boundary if word in defined)
        self._relations: dict[Scope, tuple[Compiled, Diagram]] = {}  # by their inner word, if any

    @property
    def flips(self) -> int:
        """The number of flips, counting one with array-valued weights once."""
        parts = [part for part in self._bits.expansions if part.term is not None]
        return sum(len(part.observed) + sum(map(len, part.layers)) for part in parts)

    @property
    def nodes(self) -> int:
        return sum(diagram.size for _, diagram in self._relations.values())

    def counted_entries(self) -> int:
        """A bound on the array entries that counting its BDDs takes, once they are built."""
        total = 0
        for inner, (compiled, diagram) in self._relations.items():
            listed = {
                bit for word in inner if word.size <= WIDEST_LISTED for bit in compiled.indicators[word]
            }
            # A node's count has an axis for each bit of the output that lies below it.
            below = np.cumsum([variable in listed for variable in reversed(compiled.order)], dtype=int)[::-1]
            total += int(np.sum(1 << below[diagram.level[2:]]))
        return total * self._axes.size

    def build(self, budget: Budget) -> None:
        """Builds every BDD now: the block's own, and one for each output."""
        self._compile([(), *[(word,) for word in self._outputs]], budget)

    def _compile(self, inner: list[Scope], budget: Budget | None = None) -> None:
        words = (*self._results, *[word for scope in inner for word in scope])
        compiled = Compiled(self._bits, words, self._blocks.backend, budget)
        try:
            diagrams = self._blocks.relations(compiled, [(*self._results, *scope) for scope in inner])
        finally:
            compiled.close()
        self._relations.update({scope: (compiled, bdd) for scope, bdd in zip(inner, diagrams, strict=True)})

    def _relate(self, inner: Scope, axes: BitAxes) -> tuple[Compiled, Weighted]:
        if inner not in self._relations:
            together = inner and inner[0] in self._outputs  # they share most of the work
            self._compile([(word,) for word in self._outputs] if together else [inner])
        compiled, diagram = self._relations[inner]
        return compiled, Weighted.of(compiled, diagram, axes)

    def log_message(self) -> LogArray:
        """The block's weight for each value of the boundary, with its private flips summed out."""
        return self._axes.to_words(self._relate((), self._axes)[1].log_count() + self._bits.log_scale)

    def wide(self, word: Word, log_boundary: LogArray) -> WideMarginal:
        """The posterior of an inner word, given the log posterior of the boundary."""
        return BitwiseMarginal(*self._relate((word,), self._axes), word, self._axes.from_words(log_boundary))

    def log_marginal(self, word: Word, log_boundary: LogArray) -> LogArray:
        """The log posterior of a listable word, given that of the boundary."""
        boundary = self._axes.words
        if word in self._axes:
            whole = np.broadcast_to(log_boundary, [member.size for member in boundary])
            joint = np.moveaxis(whole, boundary.index(word), 0)
        else:
            axes = BitAxes((word, *boundary))  # first, so that weights on the boundary still broadcast
            joint = axes.to_words(self._relate((word,), axes)[1].log_count())
            joint = log_divide(joint, log_sum(joint, (0,))) + log_boundary
        return log_sum(joint.reshape(word.size, -1), (1,))

    def sample(
        self,
        words: Sequence[Word],
        boundary_values: Mapping[Word, NDArray[Any]],
        samples: int,
        generator: np.random.Generator,
    ) -> dict[Word, NDArray[Any]]:
        """One joint sample of the words for each sample of the boundary."""
        return sample_words(
            *self._relate((), self._axes), words, self._axes.coordinates(boundary_values), samples, generator
        )
