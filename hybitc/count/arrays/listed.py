"""The posterior of a word whose possible values can be listed, read as a wide one is."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.count.protocol import LogArray

_ROUNDING = 1e-13  # a level that a sum of probabilities meets exactly must not be missed by rounding


class ListedMarginal:
    def __init__(self, values: NDArray[Any], log_probabilities: LogArray) -> None:
        """A value may be listed more than once."""
        possible = np.flatnonzero(log_probabilities > -np.inf)
        possible = possible[np.argsort(values[possible], kind="stable")]
        self._values = values[possible]
        self._probabilities = np.exp(log_probabilities[possible])

    def moments(self) -> tuple[Fraction, float]:
        mode = int(self._values[self._probabilities.argmax()])
        offsets = (self._values - mode).astype(float)
        shift = float(self._probabilities @ offsets)
        return mode + Fraction(shift), float(self._probabilities @ (offsets - shift) ** 2)

    def between(self, start: int, stop: int) -> float:
        return float(self._probabilities[self._rank(start) : self._rank(stop)].sum())

    def below(self, values: Sequence[int], shares: Sequence[float]) -> NDArray[np.float64]:
        total = np.append(0.0, np.cumsum(self._probabilities))
        before, after = (total[[self._rank(value + step) for value in values]] for step in (0, 1))
        return np.asarray(before + np.asarray(shares) * (after - before))

    def quantile(self, level: float) -> int:
        if level >= 1:
            return int(self._values[-1])
        place = np.searchsorted(np.cumsum(self._probabilities), level * (1 - _ROUNDING))
        return int(self._values[min(int(place), self._values.size - 1)])

    def _rank(self, value: int) -> int:
        if value > int(self._values[-1]):
            return self._values.size
        return int(np.searchsorted(self._values, max(value, 0)))
