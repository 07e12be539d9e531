"""Writes out the sugar: from terms on words to the Boolean program."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybitc.core.bit_axes import BitAxes
from hybitc.core.bits import FALSE, TRUE, Bit, BitProgram, Bits, Coin, Expansion
from hybitc.core.circuits import Circuits
from hybitc.core.tables import read_table
from hybitc.core.terms import Circuit, Flip, Lookup, Observe, Program, Scope, Table, Term, Weigh, Word
from hybitc.diagnostics.errors import Span
from hybitc.settings import Settings

Array = NDArray[Any]

_MOST_WIRED_ROWS = 256  # a larger lookup on boundary words is cheaper as array-valued weights
_ENTRIES_PER_LET = 8  # entries of a table that take as much memory to expand as one `let`


def expand(program: Program, memory_limit: int = Settings().memory_limit) -> BitProgram:
    """The whole program, with scalar weights."""
    expanded = expand_block(program.terms, BitAxes(()), memory_limit)
    expanded.log_scale += program.log_scale
    expanded.outputs = program.outputs
    return expanded


def expand_block(
    terms: Sequence[Term], boundary: BitAxes, memory_limit: int, free: Sequence[Word] = ()
) -> BitProgram:
    """Some terms, with weights that are arrays wherever they depend on words of the boundary.

    The bits of `free` words are variables with no weight.
    """
    expander = _Expander(boundary, memory_limit)
    defined = {term.out for term in terms if not isinstance(term, Weigh | Observe)}
    for word in (*boundary.words, *free):
        if word not in defined:
            expander.add_input(word)
    for term in terms:
        expander.add(term)
    return expander.program


def log_indicator(holds: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The log weights of false and of true, for a flip that is certain."""
    return np.where(holds, -np.inf, 0.0), np.where(holds, 0.0, -np.inf)


class _Axis(NamedTuple):
    """What indexes one axis of a table: bits that choose a row, or positions in the boundary's arrays."""

    bits: Bits
    positions: Array | None


class _Expander:
    def __init__(self, boundary: BitAxes, memory_limit: int) -> None:
        self.program = BitProgram(memory_limit)
        self._circuits = Circuits(self.program)
        self._boundary = boundary

    def add_input(self, word: Word) -> None:
        start = len(self.program.ifs)
        for position in range(word.width):
            coin = Coin(0.0, 0.0, word.span)
            if word in self._boundary:
                coin = Coin(*log_indicator(self._boundary.bit(word, position)), word.span)
            self.program.flip(coin)
        bits = range(start, len(self.program.ifs))
        self.program.words[word] = list(bits)
        self.program.expansions.append(Expansion(None, word, (), [[bit] for bit in bits], [], bits))

    def add(self, term: Term) -> None:
        start = len(self.program.ifs)
        match term:
            case Flip():
                expansion = self._flip(term)
            case Lookup():
                expansion = self._lookup(term)
            case Weigh(parents, table, span):
                flips = self._weigh(self._read(table, parents, span), self._axes(parents), span)
                expansion = Expansion(term, None, self._inner(parents), [], flips)
            case Circuit(out):
                bits, _ = self._circuits.evaluate(term)
                self.program.words[out] = (bits + [FALSE] * out.width)[: out.width]
                expansion = Expansion(term, out, term.args, [], [])
            case Observe(condition):
                self.program.observe(self._circuits.any(self.program.words[condition]))
                expansion = Expansion(term, None, (condition,), [], [])
        self.program.expansions.append(expansion._replace(lets=range(start, len(self.program.ifs))))

    def _inner(self, words: Scope) -> Scope:
        return tuple(word for word in words if word not in self._boundary)

    def _axes(self, words: Scope) -> list[_Axis]:
        return [
            _Axis(self.program.words[word], self._boundary.values(word) if word in self._boundary else None)
            for word in words
        ]

    def _read(self, table: Table, scope: Scope, span: Span | None) -> Array:
        self.program.reserve(0, math.prod(word.size for word in scope) // _ENTRIES_PER_LET, span)
        return read_table(table, scope)

    def _flip(self, term: Flip) -> Expansion:
        """Each bit is a flip indexed by the parents and the bits above it."""
        out, axes = term.out, self._axes(term.parents)
        table = self._read(term.log_weights, (*term.parents, out), out.span)
        rows = table.shape[:-1]
        masses = np.full((*rows, 1 << out.width), -np.inf)
        masses[..., : out.size] = table
        halves = []
        for _ in range(out.width):
            halves.append((masses[..., 0::2], masses[..., 1::2]))
            masses = np.logaddexp(*halves[-1])
        observed = [] if term.normalised else self._weigh(masses[..., 0], axes, out.span)
        bits: Bits = []
        layers: list[Bits] = []
        for low, high in reversed(halves):
            log_odds = np.where(high == -np.inf, -np.inf, high - np.where(high == -np.inf, 0.0, low))
            above = _Axis(bits, self._boundary.prefix(out, len(bits)) if out in self._boundary else None)
            weights = -np.logaddexp(0.0, log_odds), -np.logaddexp(0.0, -log_odds)
            bit, flips = self._dependent_flip(*weights, [*axes, above], out.span)
            bits, layers = [bit, *bits], [flips, *layers]
        self.program.words[out] = bits
        return Expansion(term, out, self._inner(term.parents), layers, observed)

    def _lookup(self, term: Lookup) -> Expansion:
        out, inputs, axes = term.out, self._inner(term.parents), self._axes(term.parents)
        values = self._read(term.values, term.parents, out.span)
        values = values if values.dtype == object else values.astype(np.uint64)
        if inputs or values.size <= _MOST_WIRED_ROWS:
            inputs, axes = term.parents, [_Axis(axis.bits, None) for axis in axes]
        chosen = [
            self._dependent_flip(*log_indicator(np.asarray(values >> position & 1 == 1)), axes, out.span)
            for position in range(out.width)
        ]
        self.program.words[out] = [bit for bit, _ in chosen]
        return Expansion(term, out, inputs, [flips for _, flips in chosen], [])

    def _weigh(self, log_weights: Array, axes: Sequence[_Axis], span: Span | None) -> Bits:
        """Observe a flip whose probability is the weight over its maximum, which goes to the scale."""
        inner = tuple(number for number, axis in enumerate(axes) if axis.positions is None)
        peak = np.max(log_weights, axis=inner, keepdims=True)
        peak = np.where(peak == -np.inf, 0.0, peak)
        scale = peak[tuple(0 if axis.positions is None else axis.positions for axis in axes)]
        self.program.log_scale = self.program.log_scale + (scale if scale.ndim else float(scale))
        log_true = np.asarray(log_weights - peak)
        with np.errstate(divide="ignore"):
            log_false = np.where(log_true > -1, np.log(-np.expm1(log_true)), np.log1p(-np.exp(log_true)))
        bit, flips = self._dependent_flip(log_false, log_true, axes, span)
        self.program.observe(bit)
        return flips

    def _dependent_flip(
        self, log_false: Array, log_true: Array, axes: Sequence[_Axis], span: Span | None
    ) -> tuple[Bit, Bits]:
        """`if w1 = 0 ∧ w2 = 0 then flip θ00 else ...`, and the flips that it binds.

        No two rows are taken at once, so those of equal weights share a flip. That leaves a uniform on any
        range with two flips for each bit.
        """
        weights, axes = _without_idle_axes(np.stack([log_false, log_true]), axes)
        inner = [number for number, axis in enumerate(axes) if axis.positions is None]
        positions = tuple(axis.positions for axis in axes if axis.positions is not None)
        weights = np.moveaxis(weights, [number + 1 for number in inner], list(range(1, len(inner) + 1)))
        sizes = weights.shape[1 : len(inner) + 1]
        weights = weights.reshape(2, -1, *weights.shape[len(inner) + 1 :])
        can_fail, can_hold = np.max((weights > -np.inf).reshape(2, weights.shape[1], -1), axis=2)
        uncertain = np.flatnonzero(can_fail & can_hold)
        first, shared = _distinct(weights[:, uncertain])
        self.program.reserve(len(first), 3 * len(can_hold), span)
        rows: Bits = np.where(can_hold, TRUE, FALSE).tolist()
        if positions:
            pairs = [(weights[0, row][positions], weights[1, row][positions]) for row in uncertain[first]]
        else:
            pairs = weights[:, uncertain[first]].T.tolist()
        flips = [self.program.flip(Coin(false, true, span)) for false, true in pairs]
        for row, place in zip(uncertain.tolist(), shared, strict=True):
            rows[row] = flips[place]
        return self._choose(rows, sizes, [axes[number].bits for number in inner]), flips

    def _choose(self, rows: Bits, sizes: Sequence[int], words: Sequence[Bits]) -> Bit:
        """The row that the words index, by a tree of `if`s.

        Each `if` tests the whole path to its row rather than one bit, which keeps its BDD as small as its
        subtree even where that bit's own BDD is large.
        """
        ite = self.program.ite
        changes = [row for row in range(1, len(rows)) if rows[row] != rows[row - 1]] + [len(rows)]
        splits = [
            (bits[position], math.prod(sizes[number + 1 :]), size, position)
            for number, (size, bits) in enumerate(zip(sizes, words, strict=True))
            for position in reversed(range(len(bits)))
        ]

        def subtree(depth: int, row: int, path: Bit) -> Bit:  # recurses on bits of an index, not on rows
            if depth == len(splits):
                return rows[row]
            bit, stride, size, position = splits[depth]
            remaining = size - row // stride % size
            if changes[bisect_right(changes, row)] >= row + stride * min(2 << position, remaining):
                return rows[row]
            if 1 << position >= remaining or bit == FALSE:
                return subtree(depth + 1, row, path)
            high_path = ite(path, bit, FALSE)
            high = subtree(depth + 1, row + (stride << position), high_path)
            return ite(high_path, high, subtree(depth + 1, row, ite(bit, FALSE, path)))

        return subtree(0, 0, TRUE)


def _distinct(weights: Array) -> tuple[list[int], list[int]]:
    """The first of each set of equal rows, along the second axis, and the place of each row among those."""
    places: dict[bytes, int] = {}
    first: list[int] = []
    shared = []
    for number, row in enumerate(weights.swapaxes(0, 1)):
        shared.append(places.setdefault(row.tobytes(), len(places)))
        if len(places) > len(first):
            first.append(number)
    return first, shared


def _without_idle_axes(weights: Array, axes: Sequence[_Axis]) -> tuple[Array, list[_Axis]]:
    """Drop the axes, after the first, along which the weights do not vary."""
    kept: list[_Axis] = []
    for axis in axes:
        first = weights.take([0], axis=len(kept) + 1)
        if (weights == first).all():
            weights = first.squeeze(len(kept) + 1)
        else:
            kept.append(axis)
    return weights, kept
