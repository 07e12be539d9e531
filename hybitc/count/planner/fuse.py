"""Sums the small, short-lived words out of a long program, in one sweep and before any plan is made.

Planning costs far more for each word than counting a small one does. And a loop makes the same few tables
again and again, so that most of these eliminations are looked up, not computed.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Hashable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Circuit, Flip, Lookup, Observe, Scope, Term, Weigh, Word, entries, inputs_of
from hybitc.count.arrays.logspace import log_sum
from hybitc.count.arrays.tile import Tile

_LARGEST = 1 << 12  # entries of a table, which take about as long as the Python round them
_MOST_READERS = 8  # of a word that is summed out; one with more is a parameter, and is left to the planner
_MOST_REMEMBERED = 1 << 12  # tables: at most 128 MiB

_Kind = Literal["values", "normalised", "unnormalised", "weights"]


class _Table:
    """A full array of values or log weights, compared by identity. `log_scale` was taken out in making it."""

    __slots__ = ("kind", "array", "log_scale")

    def __init__(self, kind: _Kind, array: NDArray[Any], log_scale: float = 0.0) -> None:
        self.kind = kind
        self.array = array
        self.log_scale = log_scale


class _Small(NamedTuple):
    """A term as a table over `inputs`, and over `out` too if it is a flip."""

    out: Word | None
    inputs: Scope
    table: _Table


_Wiring = list[tuple[_Table, list[int]]]  # tables, each with the numbers of its inputs


def fuse(terms: list[Term], kept: Container[Word]) -> list[Term]:
    """Terms with the same count, and the same posterior of the `kept` words."""
    return _Fusion(terms, kept).run()


class _Fusion:
    def __init__(self, terms: list[Term], kept: Container[Word]) -> None:
        self._terms = terms
        self._kept = kept
        self._inputs = [inputs_of(term) for term in terms]
        self._unseen = Counter([word for inputs in self._inputs for word in inputs])  # readers yet to come
        self._small: dict[int, _Small] = {}  # by the term's place
        self._changed: set[int] = set()
        self._definitions: dict[Word, int] = {}  # the places of those that may be eliminated
        self._readers: dict[Word, set[int]] = {}
        self._constants: dict[Word, _Small] = {}
        self._tables: dict[Hashable, _Table | None] = {}
        self._log_scales: list[float] = []

    def run(self) -> list[Term]:
        for place, term in enumerate(self._terms):
            inputs = self._inputs[place]
            if (small := self._as_small(term, inputs)) is None:
                for word in inputs:
                    self._definitions.pop(word, None)
            else:
                self._add(place, small)
        return self._result()

    def _add(self, place: int, small: _Small) -> None:
        for word in small.inputs:
            self._unseen[word] -= 1
            if word in self._constants and (fixed := self._eliminated(self._constants[word], [small])):
                small = fixed
                self._changed.add(place)
        self._small[place] = small
        for word in small.inputs:
            self._readers.setdefault(word, set()).add(place)
        while self._eliminate_an_input(place):
            self._changed.add(place)
        small = self._small[place]
        if small.out and small.table.kind == "values" and not small.inputs:
            self._constants[small.out] = small
        elif small.out and small.out not in self._kept:
            self._definitions[small.out] = place

    def _eliminate_an_input(self, place: int) -> bool:
        """The newest first: what is local to one turn of a loop repeats, and what is carried does not."""
        smalls, reader = self._small, self._small[place]
        finished = [word for word in reader.inputs if word in self._definitions and not self._unseen[word]]
        finished.sort(key=self._definitions.__getitem__, reverse=True)
        for word in finished:
            if len(self._readers[word]) > _MOST_READERS:
                continue
            others = sorted(self._readers[word])[:-1]
            if others and any(smalls[other].out for other in others):
                continue
            gone = [self._definitions[word], *others]
            merged = self._eliminated(smalls[gone[0]], [*[smalls[other] for other in others], reader])
            if merged is None:
                continue
            for other in gone:
                self._changed.add(other)
                for source in smalls.pop(other).inputs:
                    self._readers[source].remove(other)
                    self._readers[source].add(place)
            smalls[place] = merged
            return True
        return False

    def _eliminated(self, definition: _Small, readers: list[_Small]) -> _Small | None:
        """One term for a word's definition and its readers, of which only the last may define a word."""
        assert definition.out
        numbers = {definition.out: 0}
        smalls, out = (definition, *readers), readers[-1].out
        key = (
            out and out.size,
            *[small.table for small in smalls],
            *[numbers.setdefault(word, len(numbers)) for small in smalls for word in small.inputs],
        )
        if key not in self._tables:
            wiring = [(small.table, [numbers[word] for word in small.inputs]) for small in smalls]
            self._remember(key, _summed_out(wiring, tuple(numbers), out))
        if (table := self._tables[key]) is None:
            return None
        if table.log_scale:
            self._log_scales.append(table.log_scale)
        return _Small(out, tuple(numbers)[1:], table)

    def _remember(self, key: Hashable, table: _Table | None) -> None:
        if len(self._tables) >= _MOST_REMEMBERED:
            self._tables.clear()
        self._tables[key] = table

    def _as_small(self, term: Term, inputs: Scope) -> _Small | None:
        out = None if isinstance(term, (Weigh, Observe)) else term.out
        sizes = tuple([word.size for word in inputs])
        if math.prod(sizes) > _LARGEST or (out and out.size > _LARGEST):
            return None
        key: Hashable
        if isinstance(term, Circuit):
            key = term.operation, term.constants, sizes, term.out.size, *map(inputs.index, term.args)
        elif isinstance(term, Observe):
            key = sizes
        else:
            array = term.values if isinstance(term, Lookup) else term.log_weights
            if callable(array) or array.size > _LARGEST or array.dtype == object:
                return None
            key = _kind(term), sizes, out and out.size, array.shape, array.dtype, array.tobytes()
        if key not in self._tables:
            self._remember(key, _Table(_kind(term), _whole_array(term, inputs)))
        table = self._tables[key]
        return _Small(out, inputs, table) if table else None

    def _result(self) -> list[Term]:
        terms: list[Term] = []
        weights = Counter[tuple[Scope, _Table]]()
        for place, term in enumerate(self._terms):
            if place not in self._changed:
                terms.append(term)
            elif place in self._small:
                out, inputs, table = self._small[place]
                if out is None:
                    weights[inputs, table] += 1
                elif table.kind == "values":
                    terms.append(Lookup(out, inputs, table.array))
                else:
                    terms.append(Flip(out, inputs, table.array, table.kind == "normalised"))
        terms += [
            Weigh(scope, np.asarray(times * table.array), None) for (scope, table), times in weights.items()
        ]
        return [*terms, Weigh((), np.array(math.fsum(self._log_scales)), None)]


def _kind(term: Term) -> _Kind:
    if isinstance(term, Flip):
        return "normalised" if term.normalised else "unnormalised"
    return "values" if isinstance(term, Circuit | Lookup) else "weights"


def _whole_array(term: Term, inputs: Scope) -> NDArray[Any]:
    shape = [word.size for word in inputs]
    if isinstance(term, Observe):
        return np.array([-np.inf, 0.0][: shape[0]])
    if isinstance(term, Circuit):
        return np.broadcast_to(Tile(inputs, {term.out: term}).values(term.out), shape)
    if isinstance(term, Lookup):
        return np.broadcast_to(np.asarray(term.values, np.intp), shape)
    return np.broadcast_to(
        np.asarray(term.log_weights), [*shape, term.out.size] if isinstance(term, Flip) else shape
    )


def _summed_out(wiring: _Wiring, words: Scope, out: Word | None) -> _Table | None:
    """The table without `words[0]`, which the first table defines. None if it would be too large."""
    (definition, parents), *readers = wiring
    kinds = {table.kind for table, _ in wiring}
    substituted = definition.kind == "values"
    axes = (*words[substituted:], *([out] if out and kinds != {"values"} else []))
    if entries(axes) > _LARGEST:
        return None
    indices = list(np.indices([word.size for word in axes], sparse=True))
    if substituted:
        indices.insert(0, definition.array[tuple([indices[number - 1] for number in parents])])
        logs: Any = 0.0
    else:
        logs = definition.array[tuple([indices[number] for number in (*parents, 0)])]
    for table, numbers in readers:
        index = [indices[number] for number in numbers]
        if table.kind == "values":
            values = table.array[tuple(index)]
            if kinds == {"values"}:
                return _Table("values", np.broadcast_to(values, [word.size for word in axes]))
            logs = np.where(values == indices[-1], logs, -np.inf)
        else:
            logs = logs + table.array[tuple(index if table.kind == "weights" else [*index, indices[-1]])]
    logs = np.asarray(logs) if substituted else log_sum(logs, (0,))
    if out and kinds <= {"values", "normalised"}:
        return _Table("normalised", logs)
    top = float(logs.max())
    top = top if top > -math.inf else 0.0
    return _Table("unnormalised" if out else "weights", np.asarray(logs - top), top)
