"""The flat Boolean Dice program: `let`, `flip`, `if` and `observe` on single bits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

from hybitc.core.terms import Scope, Term, Word
from hybitc.diagnostics.errors import HybitError, Span

Bit: TypeAlias = int  # the position of its `let`
Bits: TypeAlias = list[Bit]  # an unsigned number, lowest bit first
LogWeight: TypeAlias = Any  # a float, or an array over a `BitAxes`

FALSE: Bit = 0
TRUE: Bit = 1

_BYTES_PER_FLIP = 16_000  # a CUDD variable alone takes 10 kB
_BYTES_PER_LET = 600  # its tuple, its key and its handle in the library


class Coin(NamedTuple):
    """A flip. Both weights are kept, since 1 - p loses a small one."""

    log_false: LogWeight
    log_true: LogWeight
    span: Span | None


class Expansion(NamedTuple):
    """Which flips one core term became. A word that comes from outside the program has no term."""

    term: Term | None
    out: Word | None
    inputs: Scope  # the words whose bits it reads
    layers: list[Bits]  # for each bit of `out`, lowest first, the flips that it chooses among
    observed: Bits  # flips that only carry a weight
    lets: range = range(0)  # all the bits that it binds


class BitProgram:
    """Each bit is a constant, a flip or an `if` on earlier bits. Equal `if`s are bound once."""

    def __init__(self, memory_limit: int) -> None:
        self.ifs: list[tuple[Bit, Bit, Bit] | None] = [None, None]
        self.coins: dict[Bit, Coin] = {}
        self.observations: Bits = []
        self.log_scale: LogWeight = 0.0
        self.words: dict[Word, Bits] = {}
        self.outputs: dict[Scope, list[str]] = {}
        self.expansions: list[Expansion] = []
        self.memory_limit = memory_limit
        self._bound: dict[tuple[Bit, Bit, Bit], Bit] = {}

    def reserve(self, flips: int, lets: int, span: Span | None) -> None:
        """Refuse an expansion that will not fit, before it is made."""
        for count, most, noun in (
            (len(self.coins) + flips, self.memory_limit // _BYTES_PER_FLIP, "flips"),
            (len(self.ifs) + lets, self.memory_limit // _BYTES_PER_LET, "Boolean terms"),
        ):
            if count > most:
                raise HybitError(
                    f"written out in bits, this model needs more than the {most:,} {noun} that fit in memory",
                    span,
                    "use fewer --bits, a larger --memory-limit, or the factored engine",
                    "limit",
                )

    def flip(self, coin: Coin) -> Bit:
        self.coins[len(self.ifs)] = coin
        self.ifs.append(None)
        return len(self.ifs) - 1

    def ite(self, condition: Bit, then: Bit, otherwise: Bit) -> Bit:
        if condition <= TRUE:
            return then if condition else otherwise
        if then == condition:
            then = TRUE
        if otherwise == condition:
            otherwise = FALSE
        if then == otherwise:
            return then
        if then == TRUE and otherwise == FALSE:
            return condition
        key = (condition, then, otherwise)
        bit = self._bound.setdefault(key, len(self.ifs))
        if bit == len(self.ifs):
            self.ifs.append(key)
        return bit

    def observe(self, bit: Bit) -> None:
        if bit != TRUE:
            self.observations.append(bit)

    def needed_for(self, roots: Iterable[Bit]) -> Bits:
        """The flips and `if`s on which `roots` depend, in order of definition."""
        needed = bytearray(len(self.ifs))
        for root in roots:
            needed[root] = True
        for bit in range(len(self.ifs) - 1, TRUE, -1):
            if needed[bit] and (operands := self.ifs[bit]):
                needed[operands[0]] = needed[operands[1]] = needed[operands[2]] = True
        return [bit for bit in range(TRUE + 1, len(self.ifs)) if needed[bit]]

    def output_words(self) -> Scope:
        return tuple(dict.fromkeys(word for scope in self.outputs for word in scope))

    def named_results(self) -> list[tuple[str, Bit]]:
        """The result tuple: each bit of each output, highest first."""
        return [
            (f"{name}{f' part {part}' if len(scope) > 1 else ''} bit {position}", self.words[word][position])
            for scope, names in self.outputs.items()
            for name in dict.fromkeys(names or [word.name for word in scope[:1]])
            for part, word in enumerate(scope)
            for position in reversed(range(word.width))
        ]
