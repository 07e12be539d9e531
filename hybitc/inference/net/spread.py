"""The error of a net, from the spread of its shifts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats

_STANDARD_ERRORS = 2.6  # holds 97.5 % of Student's t on 12 shifts, and three times that all but 1e-5
_WORTHWHILE = 0.7  # a control must shrink the spread to this, or chance may have chosen it


class Totals(NamedTuple):
    """For each shift: the sum of the weights, and the mean of the ideal weights less 1."""

    weights: Floats
    ideal: Floats
    points: float  # under each shift
    inflation: float  # of every error, for heavy-tailed weights

    @property
    def is_ideal(self) -> bool:
        """Whether most of the spread of the weights' sum is that of the ideal ones, as it is with no data."""
        return bool(
            np.std(self.weights / self.weights.mean() - self.ideal) < _WORTHWHILE * np.std(self.ideal)
        )

    def shares(self, sums: Floats) -> Floats:
        """Each shift's estimate of a posterior mean from its weighted sum, linearised about their ratio."""
        value = sums.sum(axis=-1, keepdims=True) / self.weights.sum()
        return np.asarray(value + (sums - value * self.weights) / self.weights.mean())

    def error(self, estimates: Floats) -> Any:
        """Of their mean along the last axis."""
        count = estimates.shape[-1]
        gaps = estimates - estimates.sum(axis=-1, keepdims=True) / count
        spread = np.sqrt((gaps * gaps).sum(axis=-1) / (count * (count - 1)))
        return np.where(spread < np.inf, _STANDARD_ERRORS * self.inflation * spread, np.inf)

    def best(self, plain: Floats, controls: Iterable[Any]) -> tuple[float, float]:
        """The mean and its error, less the control that helps most. Each control has mean 0."""
        options = np.array([plain, *(plain - control for control in controls)])
        errors = self.error(options)
        chosen = int(np.argmin(errors * np.append(_WORTHWHILE, np.ones(len(errors) - 1))))
        return float(options[chosen].mean()), float(errors[chosen])

    def ratio(self, sums: Floats, controls: Iterable[Any] = ()) -> tuple[float, float]:
        plain = self.shares(sums)
        return self.best(plain, [-plain.mean() * self.ideal, *controls])
