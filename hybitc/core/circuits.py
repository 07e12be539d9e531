"""Adders, comparators, multipliers and dividers on unsigned words, all made of `if`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from hybitc.core.bits import FALSE, TRUE, Bit, BitProgram, Bits
from hybitc.core.terms import Circuit
from hybitc.graph.walk import balanced

_LETS_PER_COLUMN = 8  # of a full adder


def _columns(a: Bits, b: Bits) -> Iterator[tuple[Bit, Bit]]:
    return zip_longest(a, b, fillvalue=FALSE)


def _trimmed(a: Bits) -> Bits:
    while a and a[-1] == FALSE:
        a.pop()
    return a


def _constant(value: int) -> Bits:
    return [value >> position & 1 for position in range(value.bit_length())]


class Circuits:
    """Appends circuits to a Boolean program. No result wraps: each is as wide as it needs."""

    def __init__(self, program: BitProgram) -> None:
        self._program = program
        self._ite = program.ite

    def evaluate(self, circuit: Circuit) -> tuple[Bits, Bit]:
        """All bits of the result, and whether it is negative."""
        args = [self._program.words[word] for word in circuit.args]
        self._program.reserve(0, _LETS_PER_COLUMN * _column_count(circuit), circuit.out.span)
        match circuit.operation:
            case "linear":
                return self._subtract(*self._sides(circuit.constants, args))
            case "less":
                result = [self._less(*self._sides(circuit.constants, args))]
            case "equal":
                result = [self._equal(*self._sides(circuit.constants, args))]
            case "multiply":
                result = self._multiply(*args)
            case "divide":
                result = self._divide(*args)[0]
            case "remainder":
                result = self._divide(*args)[1]
            case "if":
                result = self._select(args[0][0] if args[0] else FALSE, args[1], args[2])
            case "and":
                result = [self.all([arg[0] if arg else FALSE for arg in args])]
            case "or":
                result = [self.any([arg[0] for arg in args if arg])]
        return result, FALSE

    def all(self, bits: Bits) -> Bit:
        return balanced(lambda a, b: self._ite(a, b, FALSE), bits or [TRUE])

    def any(self, bits: Bits) -> Bit:
        return balanced(lambda a, b: self._ite(a, TRUE, b), bits or [FALSE])

    def _xor(self, a: Bit, b: Bit) -> Bit:
        return self._ite(a, self._ite(b, FALSE, TRUE), b) if a != FALSE else b

    def _select(self, condition: Bit, a: Bits, b: Bits) -> Bits:
        return [self._ite(condition, x, y) for x, y in _columns(a, b)]

    def _add(self, a: Bits, b: Bits) -> Bits:
        ite, carry, total = self._ite, FALSE, []
        for x, y in _columns(a, b):
            if carry == FALSE and FALSE in (x, y):  # wiring
                total.append(x or y)
                continue
            total.append(self._xor(carry, self._xor(x, y)))
            carry = ite(x, ite(y, TRUE, carry), ite(y, carry, FALSE))
        return _trimmed([*total, carry])

    def _borrow(self, x: Bit, y: Bit, borrow: Bit) -> Bit:
        return self._ite(x, self._ite(y, borrow, FALSE), self._ite(y, TRUE, borrow))

    def _subtract(self, a: Bits, b: Bits) -> tuple[Bits, Bit]:
        borrow, difference = FALSE, []
        for x, y in _columns(a, b):
            difference.append(self._xor(borrow, self._xor(y, x)))
            borrow = self._borrow(x, y, borrow)
        return difference, borrow

    def _less(self, a: Bits, b: Bits) -> Bit:
        """The paper's less-than: the highest bit that differs decides."""
        borrow = FALSE
        for x, y in _columns(a, b):
            borrow = self._borrow(x, y, borrow)
        return borrow

    def _equal(self, a: Bits, b: Bits) -> Bit:
        same = TRUE
        for x, y in _columns(a, b):
            same = self._ite(x, self._ite(y, same, FALSE), self._ite(y, FALSE, same))
        return same

    def _multiply(self, a: Bits, b: Bits) -> Bits:
        product: Bits = []
        for shift, y in enumerate(b):
            if y != FALSE:
                product = self._add(product, [FALSE] * shift + self._select(y, a, []))
        return product

    def _divide(self, a: Bits, b: Bits) -> tuple[Bits, Bits]:
        """Long division. The quotient and the remainder are both 0 where `b` is."""
        quotient: Bits = []
        rest: Bits = []
        for x in reversed(a):
            rest = [x, *rest]
            reduced, too_small = self._subtract(rest, b)
            rest = self._select(too_small, rest, reduced)[: len(b)]
            quotient.append(self._ite(too_small, FALSE, TRUE))
        nonzero = self.any(b)
        return self._select(nonzero, quotient[::-1], []), self._select(nonzero, rest, [])

    def _sides(self, constants: Sequence[int], args: Sequence[Bits]) -> tuple[Bits, Bits]:
        """The sum of the positive terms of a linear form, and that of the negative ones."""
        positive: list[Bits] = []
        negative: list[Bits] = []
        for coefficient, arg in zip((*constants[1:], constants[0]), (*args, [TRUE]), strict=True):
            side = positive if coefficient > 0 else negative
            side.append(self._multiply(arg, _constant(abs(int(coefficient)))))
        return balanced(self._add, positive or [[]]), balanced(self._add, negative or [[]])


def _column_count(circuit: Circuit) -> int:
    """About how many full adders a circuit takes."""
    widths = [word.width for word in circuit.args]
    if circuit.operation in ("multiply", "divide", "remainder"):
        return widths[0] * widths[1]
    if not circuit.constants:
        return sum(widths)
    return sum(width * int(k).bit_count() for width, k in zip(widths, circuit.constants[1:], strict=True))
