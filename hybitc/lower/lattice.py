"""Exact arithmetic on numbers of the form offset + step × word, as circuits on unsigned words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from hybitc.core.terms import Operation, Program, Word

Exact = Fraction | int  # whole numbers stay ints, which are far quicker; so `/` is never used on them


class Lattice(NamedTuple):
    """The number `offset` + `step` × `word`, where `step` > 0. A constant has no word."""

    offset: Exact
    step: Exact
    word: Word | None

    @property
    def lowest(self) -> Exact:
        return self.offset

    @property
    def highest(self) -> Exact:
        return self.offset + self.step * (self.word.size - 1) if self.word else self.offset

    @property
    def is_constant(self) -> bool:
        return self.word is None or self.word.size == 1


def _ratio(a: Exact, b: Exact) -> Exact:
    whole, rest = divmod(a, b)
    return Fraction(a, b) if rest else whole


def _exact(value: Exact | float) -> Exact:
    return value if type(value) is int else _ratio(Fraction(value), 1)


def common_step(values: Iterable[Exact]) -> Exact:
    """The largest step of which every value is a whole multiple; 1 if all are 0."""
    numerator, denominator = 0, 1
    for value in values:
        numerator = math.gcd(numerator, value.numerator)
        denominator = math.lcm(denominator, value.denominator)
    return _ratio(numerator or 1, denominator)


def _whole(word: Word) -> Lattice:
    return Lattice(0, 1, word)


class _Sum(NamedTuple):
    """`offset` + `step` × Σ multiple × word, with coprime whole multiples."""

    offset: Exact
    step: Exact
    multiples: dict[Word, int]

    @staticmethod
    def of(constant: Exact, terms: Iterable[tuple[Exact, Lattice]]) -> _Sum:
        offset = constant
        slopes: dict[Word, Exact] = {}
        for coefficient, lattice in terms:
            offset += coefficient * lattice.offset
            if lattice.word and lattice.word.size > 1:
                slopes[lattice.word] = slopes.get(lattice.word, 0) + coefficient * lattice.step
        step = common_step(slopes.values())
        return _Sum(offset, step, {word: slope // step for word, slope in slopes.items() if slope})

    def span(self) -> tuple[int, int]:
        """The least and the greatest value of Σ multiple × word."""
        ends = [multiple * (word.size - 1) for word, multiple in self.multiples.items()]
        return sum(end for end in ends if end < 0), sum(end for end in ends if end > 0)


class Arithmetic:
    """Appends circuits to a program, each with as few values as interval reasoning allows.

    A Boolean is a lattice whose values lie within {0, 1}.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self._built: dict[tuple[int, Operation, tuple[Word, ...], tuple[int, ...]], Word] = {}

    def constant(self, value: Exact | float) -> Lattice:
        return Lattice(_exact(value), 1, None)

    def linear(self, constant: Exact, terms: Sequence[tuple[Exact, Lattice]]) -> Lattice:
        """`constant` + Σ coefficient × lattice."""
        return self._bounded(_Sum.of(constant, terms))

    def narrow(self, a: Lattice, lo: Exact | float, hi: Exact | float) -> Lattice:
        """`a`, whose values outside [lo, hi] have probability 0."""
        return self._bounded(_Sum.of(0, [(1, a)]), lo, hi)

    def multiply(self, a: Lattice, b: Lattice) -> Lattice:
        if a.word is None or a.is_constant:
            return self.linear(0, [(a.offset, b)])
        if b.word is None or b.is_constant:
            return self.linear(0, [(b.offset, a)])
        product = self._circuit((a.word.size - 1) * (b.word.size - 1) + 1, "multiply", (a.word, b.word))
        terms = [(b.offset, a), (a.offset, b), (a.step * b.step, _whole(product))]
        corners = [x * y for x in (a.lowest, a.highest) for y in (b.lowest, b.highest)]
        lowest = max(min(corners), 0) if a == b else min(corners)
        return self._bounded(_Sum.of(-a.offset * b.offset, terms), lowest, max(corners))

    def floor(self, a: Lattice) -> Lattice:
        lowest, highest = math.floor(a.lowest), math.floor(a.highest)
        if a.word is None or lowest == highest:
            return self.constant(lowest)
        if a.step.denominator == 1:
            return a._replace(offset=lowest)
        if highest == lowest + 1:
            return self.linear(lowest, [(1, self.less_equal(self.constant(highest), a))])
        divisor = a.step.denominator
        head = math.floor((a.offset - lowest) * divisor)
        numerator = Lattice(head, a.step.numerator, a.word)
        operands = (self._word(numerator), self._word(self.constant(divisor)))
        return Lattice(lowest, 1, self._circuit(highest - lowest + 1, "divide", operands))

    def floor_divide(self, a: Lattice, b: Lattice) -> Lattice:
        """Python's `a // b`, and 0 where `b` is 0."""
        if b.is_constant:
            return self.floor(self.linear(0, [(_ratio(1, b.offset) if b.offset else 0, a)]))
        _, dividend, divisor, complemented = self._unsigned(a, b)
        size = int(dividend.highest // (divisor.lowest or 1)) + 1
        quotient = _whole(self._circuit(size, "divide", (self._word(dividend), self._word(divisor))))
        signed = self.select(complemented, self.linear(-1, [(-1, quotient)]), quotient)
        below_zero = b.offset + b.step * (-b.offset // b.step)
        divisors = {b.lowest, b.highest, below_zero - b.step, below_zero, below_zero + b.step}
        corners = [
            x // y if y else 0 for x in (a.lowest, a.highest) for y in divisors if b.lowest <= y <= b.highest
        ]
        return self.narrow(signed, min(corners), max(corners))

    def modulo(self, a: Lattice, b: Lattice) -> Lattice:
        """Python's `a % b`, and 0 where `b` is 0."""
        if b.is_constant:
            return self._modulo_constant(a, b.offset)
        unit, dividend, divisor, complemented = self._unsigned(a, b)
        size = int(min(dividend.highest + 1, divisor.highest))
        rest = _whole(self._circuit(size, "remainder", (self._word(dividend), self._word(divisor))))
        if complemented.highest:
            mirrored = self.linear(-1, [(1, divisor), (-1, rest)])
            rest = self.narrow(self.select(complemented, mirrored, rest), 0, divisor.highest - 1)
        signed = self.linear(0, [(unit, self._negate_if(self.less(b, self.constant(0)), rest))])
        return self.narrow(signed, min(b.lowest + unit, 0), max(b.highest - unit, 0))

    def less(self, a: Lattice, b: Lattice) -> Lattice:
        gap = _Sum.of(0, [(1, a), (-1, b)])
        return self._below_zero(gap.offset // gap.step, gap)

    def less_equal(self, a: Lattice, b: Lattice) -> Lattice:
        gap = _Sum.of(0, [(1, a), (-1, b)])
        return self._below_zero(-(-gap.offset // gap.step) - 1, gap)

    def equal(self, a: Lattice, b: Lattice) -> Lattice:
        gap = _Sum.of(0, [(1, a), (-1, b)])
        shift, rest = divmod(gap.offset, gap.step)
        least, greatest = gap.span()
        if rest or not least <= -shift <= greatest:
            return self.constant(0)
        if least == greatest:
            return self.constant(1)
        if greatest - least == 1:
            (word,) = gap.multiples
            return _whole(word) if shift else self.logical_not(_whole(word))
        return _whole(self._circuit(2, "equal", tuple(gap.multiples), (shift, *gap.multiples.values())))

    def select(self, condition: Lattice, a: Lattice, b: Lattice) -> Lattice:
        return self._select(condition, a, b, max(a.highest, b.highest))

    def select_within(self, condition: Lattice, a: Lattice, b: Lattice, lo: Exact, hi: Exact) -> Lattice:
        """A selection whose result is known to lie in [lo, hi]."""
        return self.narrow(self._select(condition, a, b, hi), lo, hi)

    def logical_not(self, a: Lattice) -> Lattice:
        return self.linear(1, [(-1, a)])

    def logical_and(self, *operands: Lattice) -> Lattice:
        return self._connective("and", 0, operands)

    def logical_or(self, *operands: Lattice) -> Lattice:
        return self._connective("or", 1, operands)

    def minimum(self, a: Lattice, b: Lattice) -> Lattice:
        if a.highest <= b.lowest:
            return a
        return self._select(self.less(a, b), a, b, min(a.highest, b.highest))

    def maximum(self, a: Lattice, b: Lattice) -> Lattice:
        if a.highest <= b.lowest:
            return b
        return self.narrow(self.select(self.less(a, b), b, a), max(a.lowest, b.lowest), math.inf)

    def absolute(self, a: Lattice) -> Lattice:
        if a.highest <= 0:
            return self.linear(0, [(-1, a)])
        return self.narrow(self._negate_if(self.less(a, self.constant(0)), a), 0, math.inf)

    def _circuit(
        self, size: int, operation: Operation, args: tuple[Word, ...], constants: tuple[int, ...] = ()
    ) -> Word:
        key = (size, operation, args, constants)
        if key not in self._built:
            self._built[key] = self.program.circuit(*key)
        return self._built[key]

    def _bounded(self, total: _Sum, lo: Exact | float = -math.inf, hi: Exact | float = math.inf) -> Lattice:
        offset, step, multiples = total
        least, greatest = unbounded = total.span()
        if lo > offset + step * least:
            least = min(-((offset - _exact(lo)) // step), greatest)
        if hi < offset + step * greatest:
            greatest = (_exact(hi) - offset) // step
        if greatest <= least:
            return self.constant(offset + step * least)
        if list(multiples.values()) == [1] and (least, greatest) == unbounded:
            return Lattice(offset, step, next(iter(multiples)))
        word = self._circuit(greatest - least + 1, "linear", tuple(multiples), (-least, *multiples.values()))
        return Lattice(offset + step * least, step, word)

    def _word(self, a: Lattice, offset: Exact = 0, step: Exact = 1) -> Word:
        """The word w for which `a` = `offset` + `step` × w."""
        shift, size = (a.offset - offset) // step, (a.highest - offset) // step + 1
        if a.word is None or a.is_constant:
            return self._circuit(size, "linear", (), (shift,))
        if shift == 0 and a.step == step:
            return a.word
        return self._circuit(size, "linear", (a.word,), (shift, a.step // step))

    def _below_zero(self, shift: int, gap: _Sum) -> Lattice:
        least, greatest = gap.span()
        if shift + least >= 0 or shift + greatest < 0:
            return self.constant(int(shift + greatest < 0))
        if greatest - least == 1:
            (word,) = gap.multiples
            return _whole(word) if least else self.logical_not(_whole(word))
        return _whole(self._circuit(2, "less", tuple(gap.multiples), (shift, *gap.multiples.values())))

    def _select(self, condition: Lattice, a: Lattice, b: Lattice, highest: Exact) -> Lattice:
        if condition.word is None or condition.is_constant or a == b:
            return a if condition.offset else b
        if a.is_constant and b.is_constant:
            return self.linear(b.offset, [(a.offset - b.offset, condition)])
        offset = min(a.offset, b.offset)
        step = common_step([a.offset - b.offset, *(side.step for side in (a, b) if not side.is_constant)])
        args = (condition.word, self._word(a, offset, step), self._word(b, offset, step))
        return Lattice(offset, step, self._circuit((highest - offset) // step + 1, "if", args))

    def _negate_if(self, condition: Lattice, a: Lattice) -> Lattice:
        return self.select(condition, self.linear(0, [(-1, a)]), a) if condition.highest else a

    def _connective(self, operation: Operation, decisive: int, operands: Sequence[Lattice]) -> Lattice:
        words: tuple[Word, ...] = ()
        for offset, _, word in operands:
            if word is None or word.size == 1:
                if offset == decisive:
                    return self.constant(decisive)
            elif word not in words:
                words += (word,)
        if not words:
            return self.constant(1 - decisive)
        return _whole(words[0] if len(words) == 1 else self._circuit(2, operation, words))

    def _unsigned(self, a: Lattice, b: Lattice) -> tuple[Exact, Lattice, Lattice, Lattice]:
        """A common unit, whole n, d >= 0, and whether a // b is -1 - n // d rather than n // d."""
        unit = common_step([a.offset, b.offset, b.step, 0 if a.is_constant else a.step])
        scale, zero = _ratio(1, unit), self.constant(0)
        a, b = self.linear(0, [(scale, a)]), self.linear(0, [(scale, b)])
        dividend, divisor = self._negate_if(self.less(b, zero), a), self.absolute(b)
        negative = self.less(dividend, zero)
        if not negative.highest:
            return unit, dividend, divisor, negative
        dividend = self.narrow(
            self.select(negative, self.linear(-1, [(-1, dividend)]), dividend), 0, math.inf
        )
        return unit, dividend, divisor, self.logical_and(negative, self.less(zero, divisor))

    def _modulo_constant(self, a: Lattice, modulus: Exact) -> Lattice:
        if modulus == 0:
            return self.constant(0)
        if modulus < 0:
            return self.linear(0, [(-1, self._modulo_constant(self.linear(0, [(-1, a)]), -modulus))])
        a = a._replace(offset=a.offset % modulus)
        if a.highest < modulus:
            return a
        unit = common_step([a.step, modulus])
        residue = a.offset % unit
        if unit == modulus:
            return self.constant(residue)
        operands = (self._word(a, residue, unit), self._word(self.constant(modulus // unit)))
        return Lattice(residue, unit, self._circuit(modulus // unit, "remainder", operands))
