"""The words that every rule is made of."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.core.terms import Flip, Program, Scope, Word
from hybitc.diagnostics.errors import Span
from hybitc.families.numerics import log_sigmoid, log_sum, quiet


class Emitter:
    """Adds the terms of one draw to a program, under the draw's name and place in the source."""

    def __init__(self, program: Program, name: str, span: Span) -> None:
        self.program = program
        self.name = name
        self.span = span

    @quiet
    def choice(self, role: str, log_weights: Any, parents: Scope = ()) -> Word:
        """A word with these weights along the last axis, normalised."""
        out = self.program.word(np.shape(log_weights)[-1], f"{self.name}.{role}", self.span)
        self.program.terms.append(Flip(out, parents, log_weights - log_sum(log_weights)[..., None]))
        return out

    @quiet
    def expo0(self, role: str, beta: Any, bits: int, parents: Scope = (), above: int = 0) -> list[Word]:
        """Expo0: the bits of e^(beta u) on [0, 1), highest first, which are independent.

        `beta` is indexed by `parents`, and `above` bits of the same number come before these.
        """
        flips = []
        for depth in range(1, bits + 1):
            log_odds = np.multiply.outer(beta, [-(2.0**-depth), 2.0**-depth])
            bit = self.program.word(2, f"{self.name}.{role}{above + depth}", self.span)
            self.program.terms.append(Flip(bit, parents, log_sigmoid(log_odds), place=-(above + depth)))
            flips.append(bit)
        return flips

    def join(self, parts: list[Word]) -> Word:
        """The word whose bits are those of `parts`, highest first."""
        if len(parts) == 1:
            return parts[0]
        weights, size = [], 1
        for part in reversed(parts):
            weights.append(size)
            size *= part.size
        return self.program.circuit(size, "linear", tuple(parts), (0, *reversed(weights)))

    def uniform(self, role: str, bits: int, above: int = 0) -> Word:
        return self.join(self.expo0(role, 0.0, bits, above=above))

    def less(self, left: Word, right: Word) -> Word:
        """Less-Than."""
        return self.program.circuit(2, "less", (left, right), (0, 1, -1))

    def equals(self, word: Word, value: int) -> Word:
        return self.program.circuit(2, "equal", (word,), (-value, 1))

    def select(self, condition: Word, then: Word, otherwise: Word) -> Word:
        return self.program.circuit(then.size, "if", (condition, then, otherwise))
