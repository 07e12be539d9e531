"""What every distribution provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
# A bound in a rule or a support: a number, or the name of a parameter.
Bound: TypeAlias = float | str


class Family(ABC):
    """A distribution. Methods take the parameters in order, as floats or arrays that broadcast.

    They assume valid parameters (see `sanitise`), accept any `x`, and keep relative accuracy in far tails.
    """

    name: str
    parameters: tuple[str, ...]
    type: Literal["bool", "int", "real"] = "real"  # only reals are continuous
    support: tuple[Bound, Bound] = (-np.inf, np.inf)
    rules: tuple[tuple[Bound, Literal["<", "<="], Bound], ...] = ()  # what makes parameters valid
    whole: tuple[str, ...] = ()  # the parameters that must be ints
    fallback: tuple[float, ...]  # valid parameters, which stand in for invalid ones
    kinks: tuple[Bound, ...] = ()  # where the density is not smooth, inside the support

    @abstractmethod
    def log_density(self, x: Any, *parameters: Any) -> Floats:
        """The log density or log mass, and -inf outside the closed support."""

    @abstractmethod
    def log_cdf(self, x: Any, *parameters: Any) -> Floats:
        """log P(X <= x)."""

    @abstractmethod
    def log_sf(self, x: Any, *parameters: Any) -> Floats:
        """log P(X > x)."""

    @abstractmethod
    def bulk(self, *parameters: Any) -> tuple[Floats, Floats]:
        """A rough centre, inside the support, and a rough sd. Both are finite even where moments are not."""

    def log_mass(self, lo: Any, hi: Any, *parameters: Any) -> Floats:
        """log P(lo < X <= hi), from whichever tail keeps its accuracy."""
        raise NotImplementedError

    def total_log_density(self, counts: Floats, x: Any, *parameters: Any) -> Floats:
        """The sum over the leading axis, which holds data rows, of `counts` times the log density."""
        raise NotImplementedError

    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        """Where the parameters are valid (plain True if everywhere), and them with `fallback` elsewhere."""
        raise NotImplementedError
