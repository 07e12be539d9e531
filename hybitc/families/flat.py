"""`flat()`: density 1 on a range that is open at one end or both."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats, Partials
from hybitc.families.numerics import floats, quiet


class Flat(Family):
    """Its masses are lengths, so they may exceed 1, and a tail is infinite towards an open end.

    It has no quantiles. `bulk`, `quantile_range` and `at_score` give a search somewhere to start.
    """

    name = "flat"
    parameters = ("lo", "hi")
    support = ("lo", "hi")
    rules = (("lo", "<", "hi"),)
    fallback = (-np.inf, np.inf)
    proper = False

    @quiet
    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        lo, hi = floats(*parameters)
        valid = lo < hi
        if valid.all():
            return True, parameters
        return valid, (np.where(valid, lo, -np.inf), np.where(valid, hi, np.inf))

    def log_tails(self, x: Any, *parameters: Any) -> tuple[Floats, Floats]:
        return self._log_tails(x, *parameters)

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        return 0.0

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        return self.log_mass(-np.inf, x, *parameters), self.log_mass(x, np.inf, *parameters)

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        return np.log(hi - lo)

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        return dict.fromkeys(range(3), lambda: 0.0)

    def _at_score(self, z: Any, lo: Any, hi: Any) -> Any:
        """z is x itself, or the log of its distance from the end."""
        return np.where(lo > -np.inf, lo + np.exp(z), np.where(hi < np.inf, hi - np.exp(-z), z))

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        return self._at_score(0.0, *parameters), 1.0

    def _quantile_range(self, tail: float, lo: Any, hi: Any) -> tuple[Any, Any]:
        """As under a tail of 1 / x, so that a smaller `tail` looks further."""
        centre = self._at_score(0.0, lo, hi)
        return (
            lo + tail if lo > -np.inf else centre - 1 / tail,
            hi - tail if hi < np.inf else centre + 1 / tail,
        )

    def _total(self, counts: Floats, x: Any, /, *parameters: Any) -> Any:
        return np.zeros((1,) * x.ndim)
