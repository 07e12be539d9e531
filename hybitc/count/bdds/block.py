"""Blocks of a core program as BDDs, counted with one array axis for each word on their boundary."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.bdd.compile import Compiled
from hybitc.bdd.manager import Diagram
from hybitc.core.bit_axes import BitAxes
from hybitc.core.expand import expand_block
from hybitc.core.terms import Circuit, Scope, Term, Word
from hybitc.count.arrays.tile import view
from hybitc.count.bdds.bitwise import BitwiseMarginal
from hybitc.count.bdds.sampling import sample_words
from hybitc.count.bdds.truth_table import Tabulated, tabulate
from hybitc.count.bdds.weighted import Weighted, check_fits
from hybitc.count.protocol import LogArray, WideMarginal

_MOST_SHARED_ENTRIES = 1 << 24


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

    def __init__(self, backend: str | None, memory_limit: int) -> None:
        self.backend = backend
        self.memory_limit = memory_limit
        self._functions: dict[Hashable, Tabulated] = {}
        self._relations: dict[Hashable, Diagram] = {}

    def size(self) -> int:
        """The BDD nodes of all distinct shapes met so far."""
        tabulated = sum(table.nodes for table in self._functions.values())
        return tabulated + sum(diagram.size for diagram in self._relations.values())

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

    def symbolic(self, terms: Sequence[Term], boundary: Scope) -> Block:
        """Each word that the terms read but do not define must be on the boundary."""
        return Block(self, terms, boundary)

    def relation(self, compiled: Compiled) -> Diagram:
        """The BDD that relates a block's flips to all of its results."""
        shape = compiled.shape()
        if shape not in self._relations:
            self._relations[shape] = compiled.relation(tuple(compiled.indicators))
        return self._relations[shape]


class Block:
    """Terms whose inner words stay symbolic, however wide they are."""

    def __init__(self, blocks: Blocks, terms: Sequence[Term], boundary: Scope) -> None:
        self._blocks = blocks
        self._terms = terms
        self._axes = BitAxes(boundary)
        check_fits(self._axes.size, blocks.memory_limit)
        self._bits = expand_block(terms, self._axes, blocks.memory_limit)
        defined = {expansion.out for expansion in self._bits.expansions if expansion.term is not None}
        self._results = tuple(word for word in boundary if word in defined)

    @property
    def flips(self) -> int:
        """The number of flips, counting one with array-valued weights once."""
        return sum(
            len(expansion.observed) + sum(map(len, expansion.layers))
            for expansion in self._bits.expansions
            if expansion.term is not None
        )

    def _relate(self, *inner: Word) -> tuple[Compiled, Weighted]:
        compiled = Compiled(self._bits, (*self._results, *inner), self._blocks.backend)
        weighted = Weighted.of(compiled, self._blocks.relation(compiled), self._axes)
        compiled.close()
        return compiled, weighted

    @cached_property
    def _own(self) -> tuple[Compiled, Weighted]:
        return self._relate()

    def log_message(self) -> LogArray:
        """The block's weight for each value of the boundary, with its private flips summed out."""
        return self._axes.to_words(self._own[1].log_count() + self._bits.log_scale)

    def wide(self, word: Word, log_boundary: LogArray) -> WideMarginal:
        """The posterior of an inner word, given the log posterior of the boundary."""
        return BitwiseMarginal(*self._relate(word), word, self._axes.from_words(log_boundary))

    def log_marginal(self, word: Word, log_boundary: LogArray) -> LogArray:
        """The log posterior of a listable word, given that of the boundary."""
        boundary = self._axes.words
        if word in self._axes:
            whole = np.broadcast_to(log_boundary, [member.size for member in boundary])
            joint = np.moveaxis(whole, boundary.index(word), -1).reshape(-1, word.size)
        else:
            joint = Block(self._blocks, self._terms, (*boundary, word)).log_message()
            totals = np.logaddexp.reduce(joint, axis=-1, keepdims=True)
            joint += np.expand_dims(log_boundary, -1) - np.where(totals == -np.inf, 0.0, totals)
        return np.asarray(np.logaddexp.reduce(joint.reshape(-1, word.size), axis=0))

    def sample(
        self,
        words: Sequence[Word],
        boundary_values: Mapping[Word, NDArray[Any]],
        samples: int,
        generator: np.random.Generator,
    ) -> dict[Word, NDArray[Any]]:
        """One joint sample of the words for each sample of the boundary."""
        return sample_words(*self._own, words, self._axes.coordinates(boundary_values), samples, generator)
