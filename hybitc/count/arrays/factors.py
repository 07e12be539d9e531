"""Turns terms into dense factors and function factors over the words that need an axis."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hybitc.core.terms import (
    Circuit,
    Flip,
    Lookup,
    Observe,
    Scope,
    Table,
    Term,
    Weigh,
    Word,
    entries,
    inputs_of,
)
from hybitc.count.arrays.tile import Factor

_ONLY_TRUE = np.array([-np.inf, 0.0])
_NARROW = 1 << 12  # values, for which an axis of the word's own is always cheap
_LONGEST_ALIAS_CHAIN = 12  # each reader computes the whole chain again
_MOST_BASIS_WORDS = 4  # each reader of an alias ties its whole basis together


def is_alias(out: Word, basis: Scope) -> bool:
    """Whether a word is best computed, wherever it is read, from the axes that determine it."""
    if len(basis) > _MOST_BASIS_WORDS:
        return False
    combinations = entries(basis)
    if len(basis) < 2:
        return combinations <= out.size
    return 2 * combinations <= out.size or (out.size > _NARROW and combinations <= 2 * out.size)


class Factorisation:
    """The factor graph of some terms.

    An alias is a word with no axis: a constant, an observed word, or a function whose inputs have no
    more combinations than it has values. Its basis, the axes that determine it, stands in for it.
    """

    def __init__(self, terms: list[Term], given: Scope) -> None:
        self.dense: list[Factor] = []
        self.functions: dict[Word, Scope] = {}  # the axes that each of these axes is a function of
        self.definitions: dict[Word, Lookup | Circuit] = {}
        self.aliases: dict[Word, Scope] = {}
        self._depths: dict[Word, int] = {}
        self._observed = {term.condition for term in terms if isinstance(term, Observe)}
        for term in terms:
            if isinstance(term, Observe) and term.condition in given and term.condition.size > 1:
                self.dense.append(((term.condition,), _ONLY_TRUE))
            elif isinstance(term, Observe):
                self._observe(term.condition)
        for term in terms:
            if isinstance(term, Flip):
                self._add_dense((*term.parents, term.out), term.log_weights)
            elif isinstance(term, Weigh):
                self._add_dense(term.parents, term.log_weights)
            elif not isinstance(term, Observe):
                self._define(term)

    def basis(self, words: Iterable[Word]) -> Scope:
        """The axes that determine some words."""
        axes: dict[Word, None] = {}
        for word in words:
            if word in self.aliases:
                axes.update(dict.fromkeys(self.aliases[word]))
            elif word.size == 1:
                self._fix(word, 0)
            else:
                axes[word] = None
        return tuple(axes)

    def _observe(self, word: Word) -> None:
        if word.size == 1:
            self.dense.append(((), np.array(-np.inf)))
        self._fix(word, word.size - 1)

    def _fix(self, word: Word, value: int) -> None:
        self.aliases[word] = ()
        self.definitions[word] = Lookup(word, (), np.array(value))

    def _add_dense(self, scope: Scope, table: Table) -> None:
        self.dense.append((scope, _with_all_axes(table, scope)))

    def _define(self, term: Lookup | Circuit) -> None:
        out, inputs = term.out, inputs_of(term)
        if out.size == 1:
            return
        if isinstance(term, Lookup):
            term = Lookup(out, inputs, _with_all_axes(term.values, inputs))
        basis = self.basis(inputs)
        if out in self._observed:
            # What the word would be must agree with what it is observed to be.
            unobserved = Word(out.id, out.size, out.name, out.span)
            self.definitions[unobserved] = term
            self.aliases[unobserved] = basis
            self.dense.append(((unobserved,), _ONLY_TRUE))
            return
        self.definitions[out] = term
        depth = 1 + max([self._depths.get(word, 0) for word in inputs], default=0)
        if is_alias(out, basis) and (depth <= _LONGEST_ALIAS_CHAIN or out.size > _NARROW):
            self.aliases[out] = basis
            self._depths[out] = depth
        else:
            self.functions[out] = basis


def _with_all_axes(table: Table, scope: Scope) -> Table:
    return table if callable(table) else np.array(table, copy=None, ndmin=len(scope))
