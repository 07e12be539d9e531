"""The range of a word on the paths where a condition holds.

Without it, `if total < 100 { total = total + x }` would widen `total` on every turn of a loop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybitc.core.terms import Circuit, Lookup, Program, Word

Range = tuple[int, int]  # both ends are included

_DEPTH = 5  # definitions that are followed back from a word; each may double the work


class _Bound(NamedTuple):
    """`least` <= Σ multiple × word <= `greatest`."""

    multiples: dict[Word, int]
    least: int
    greatest: int


class Ranges:
    """Interval arithmetic on the terms of a program, which may grow between calls."""

    def __init__(self, program: Program) -> None:
        self._terms = program.terms
        self._definitions: dict[Word, Circuit | Lookup] = {}
        self._read = 0

    def given(self, word: Word, condition: Word, holds: bool) -> Range:
        for term in self._terms[self._read :]:
            if isinstance(term, Circuit | Lookup):
                self._definitions[term.out] = term
        self._read = len(self._terms)
        bounds = self._implied(condition, holds, _DEPTH)
        return self._range(word, bounds, min(w.id for bound in bounds for w in bound.multiples), _DEPTH)

    def _implied(self, condition: Word, holds: bool, depth: int) -> list[_Bound]:
        bounds = [_Bound({condition: 1}, int(holds), int(holds))]
        match self._definitions.get(condition) if depth else None:
            case Lookup(_, (parent,), np.ndarray() as values) if values.size == parent.size:
                places = np.flatnonzero(values == holds)
                if parent.size == 2 and len(places) == 1:
                    bounds += self._implied(parent, bool(places[0]), depth - 1)
                elif len(places):
                    bounds.append(_Bound({parent: 1}, int(places[0]), int(places[-1])))
            case Circuit(_, "and" | "or" as operation, args) if holds == (operation == "and"):
                bounds += [bound for arg in args for bound in self._implied(arg, holds, depth - 1)]
            case Circuit(_, "linear", (arg,), (1, -1)):
                bounds += self._implied(arg, not holds, depth - 1)
            case Circuit(_, "less", args, (shift, *multiples)) if len(set(args)) == len(args):
                least, greatest = _sum(
                    [(m, (0, arg.size - 1)) for m, arg in zip(multiples, args, strict=True)]
                )
                ends = (least, -shift - 1) if holds else (-shift, greatest)
                bounds.append(_Bound(dict(zip(args, multiples, strict=True)), *ends))
        return bounds

    def _range(self, word: Word, bounds: list[_Bound], oldest: int, depth: int) -> Range:
        def of(other: Word) -> Range:
            return self._range(other, bounds, oldest, depth - 1)

        found = [(0, word.size - 1), *_bounds_on({word: 1}, bounds)]
        match self._definitions.get(word) if depth and word.id > oldest else None:
            case Lookup(_, parents, np.ndarray() as values) if parents:
                whole = np.broadcast_to(values, [parent.size for parent in parents])
                part = whole[tuple(slice(least, greatest + 1) for least, greatest in map(of, parents))]
                found.append((int(part.min()), int(part.max())))
            case Circuit(_, "if", (_, then, otherwise)):
                ends = (*of(then), *of(otherwise))
                found.append((min(ends), max(ends)))
            case Circuit(_, "linear", args, (shift, *multiples)) if len(set(args)) == len(args):
                sums = [_sum(list(zip(multiples, map(of, args), strict=True)))]
                sums += _bounds_on(dict(zip(args, multiples, strict=True)), bounds)
                found += [(shift + least, shift + greatest) for least, greatest in sums]
        least, greatest = max(ends[0] for ends in found), min(ends[1] for ends in found)
        return (least, greatest) if least <= greatest else found[0]  # the condition cannot hold


def _sum(terms: list[tuple[int, Range]]) -> Range:
    ends = [sorted((multiple * least, multiple * greatest)) for multiple, (least, greatest) in terms]
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def _bounds_on(multiples: dict[Word, int], bounds: list[_Bound]) -> list[Range]:
    """What the bounds say outright of a sum, or of its negative."""
    negated = {word: -multiple for word, multiple in multiples.items()}
    return [
        (least, greatest) if other == multiples else (-greatest, -least)
        for other, least, greatest in bounds
        if other in (multiples, negated)
    ]
