"""What any method must say of one query's posterior, and what follows from that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.model import Query
from hybitc.graph.nodes import Array
from hybitc.graph.scalars import to_float
from hybitc.posterior.distribution import ROUNDING, Distribution, WidePart
from hybitc.settings import QUANTILE_LEVELS


class Scatter(NamedTuple):
    """A joint query as weighted points."""

    columns: list[Array]  # one for each part
    masses: Floats
    exact: list[Any]  # for each part, which points lie on a point mass: an array of Booleans, or one for all


class Marginal(ABC):
    """`continuous` says that some of the mass has a density. `levels` are wanted beside the usual five."""

    wide: Sequence[WidePart] = ()  # the shares of it that are words too wide to list
    refined = True  # whether cells are quadrature nodes, between which a density may be interpolated

    def __init__(self, query: Query, continuous: bool, levels: Iterable[float] = QUANTILE_LEVELS) -> None:
        self.query = query
        self.continuous = continuous
        self.levels = tuple(sorted({*QUANTILE_LEVELS, *levels}))
        self.type = "joint" if query.joint else query.nodes[0].type
        self.numeric = self.type in ("bool", "int", "real")

    @property
    @abstractmethod
    def points(self) -> tuple[Array, Floats]:
        """Where `is_listed`: the distinct values in order, and their probabilities."""

    @property
    @abstractmethod
    def distribution(self) -> Distribution:
        """Of an int or a real."""

    @property
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Where `numeric`: the mean and the variance."""

    @abstractmethod
    def scatter(self) -> Scatter:
        """Of a joint query."""

    @property
    def is_listed(self) -> bool:
        return not (self.continuous or self.wide or self.type == "joint")

    @property
    def cells(self) -> int:
        """The most bins that mean anything."""
        return len(self.distribution.mass)

    @cached_property
    def quantiles(self) -> tuple[Any, ...]:
        """At `levels`."""
        if self.is_listed:
            values, masses = self.points
            places = np.searchsorted(np.cumsum(masses), np.array(self.levels) - ROUNDING)
            found = values[np.minimum(places, len(values) - 1)].tolist()
        elif not self.continuous:
            found = [self.wide[0].quantile(level) for level in self.levels]
        else:
            found = self.distribution.quantiles(self.levels)
        return tuple(map(int if self.type == "int" else to_float, found))

    @property
    def spread(self) -> float:
        """A scale that every number has: the interquartile range, or a wider one where that is 0."""
        at = dict(zip(self.levels, self.quantiles, strict=True))
        return to_float(at[0.75] - at[0.25]) or to_float(at[0.975] - at[0.025])

    @cached_property
    def atoms(self) -> dict[float, float]:
        """The point masses of a continuous query."""
        return self._point_masses(sure=[])

    def _point_masses(self, sure: list[float]) -> dict[float, float]:
        distribution = self.distribution
        is_atom = distribution.lo == distribution.hi
        values, places = np.unique(distribution.lo[is_atom], return_inverse=True)
        masses = np.bincount(places, distribution.mass[is_atom], len(values))
        # Far out in a tail, floats cannot tell a cell's edges apart.
        real = (masses > ROUNDING) | np.isin(values, sure)
        return dict(zip(values[real].tolist(), masses[real].tolist(), strict=True))
