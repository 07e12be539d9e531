"""What both engines give for a core program."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Scope, Word

LogArray = NDArray[np.float64]


class WideMarginal(Protocol):
    """The posterior of a word, read from its bits without listing its values."""

    def moments(self) -> tuple[Fraction, float]:
        """The mean and the variance."""

    def between(self, start: int, stop: int) -> float:
        """P(start <= word < stop)."""

    def below(self, values: Sequence[int], shares: Sequence[float]) -> NDArray[np.float64]:
        """P(word < value) + share × P(word = value), for many of the word's values at once."""

    def quantile(self, level: float) -> int:
        """The least k with P(word <= k) >= level. Levels 0 and 1 give the ends of the support."""


class Count(Protocol):
    """A counted program. Where `log_evidence` is -inf, nothing else may be asked."""

    @property
    def log_evidence(self) -> float: ...

    def size(self) -> tuple[int, int]:
        """The number of flips, and of distinct BDD nodes."""

    def log_marginal(self, scope: Scope) -> LogArray:
        """The log posterior of one of the program's outputs. It never underflows."""

    def wide(self, word: Word) -> WideMarginal:
        """The posterior of the output `(word,)`."""

    def log_expectations(
        self, costs: Sequence[tuple[Scope, LogArray]], words: Sequence[Word]
    ) -> list[LogArray]:
        """log E[G; word = k] for each word and each k, where G is the sum of exp(cost) over `costs`.

        Every scope, and every `(word,)`, is an output.
        """

    def sample(self, samples: int, generator: np.random.Generator) -> dict[Word, NDArray[Any]]:
        """Independent samples from the joint posterior of all words in the outputs."""
