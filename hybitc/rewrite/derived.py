"""Families that the rewriting derives from another one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from math import inf, prod
from typing import Any

import numpy as np

from hybitc.families.family import Family
from hybitc.families.numerics import log_sum
from hybitc.graph.intervals import functions as intervals
from hybitc.graph.intervals import laws
from hybitc.graph.intervals.enclosure import Enclosure, choose


class _Derived(Family, laws.Derived):
    """Its parameters are `own` of its own, and then those of `base`."""

    def __init__(self, base: Family, own: tuple[str, ...]) -> None:
        self.base = base
        self.proper = base.proper
        self.name = f"{type(self).__name__.lower()} {base.name}"
        self.parameters = (*own, *base.parameters)
        self._own = len(own)

    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        valid, mended = self.base.sanitise(*parameters[self._own :])
        return valid, (*parameters[: self._own], *mended)

    def enclose_validity(self, parameters: Sequence[Enclosure]) -> Any:
        return laws.are_valid(self.base, parameters[self._own :])


class Binned(_Derived):
    """Where a draw X of `base` lies among the levels that it is compared with.

    Each of `scales` has a slope and rising levels, and a parameter gives its offset. The outcome's digit
    for that scale counts the levels below slope * X + offset.
    """

    type = "int"

    def __init__(self, base: Family, scales: tuple[tuple[float, tuple[float, ...]], ...]) -> None:
        super().__init__(base, tuple(f"offset {place}" for place in range(len(scales))))
        self.scales = scales
        self.outcomes = prod(len(levels) + 1 for _, levels in scales)
        self.support = (0, self.outcomes - 1)

    def passed(self, outcome: Any) -> tuple[Any, ...]:
        """The digits of an outcome."""
        index = np.clip(outcome, 0, self.outcomes - 1).astype(np.intp)
        return np.unravel_index(index, [len(levels) + 1 for _, levels in self.scales])

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        offsets, own = parameters[: self._own], parameters[self._own :]
        if self.outcomes == 2:
            ((slope, (level,)),) = self.scales
            below, above = self.base.log_tails((level - offsets[0]) / slope, *own)
            return np.where((x == 0) == (slope > 0), below, above)
        lo: Any = -inf
        hi: Any = inf
        for (slope, levels), offset, digit in zip(self.scales, offsets, self.passed(x), strict=True):
            edges = np.array([-inf, *levels, inf])
            start, stop = ((edges[digit + end] - offset) / slope for end in ((0, 1) if slope > 0 else (1, 0)))
            lo, hi = np.maximum(lo, start), np.minimum(hi, stop)
        return self.base.log_mass(lo, hi, *own)

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        outcomes = np.arange(self.outcomes)
        logs = self._log_density(outcomes, *(parameter[..., None] for parameter in parameters))
        below = outcomes <= x[..., None]
        return log_sum(np.where(below, logs, -inf)), log_sum(np.where(below, -inf, logs))

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        return np.asarray(self.outcomes // 2), np.asarray(self.outcomes / 2)

    def enclose_density(self, x: Enclosure, parameters: Sequence[Enclosure]) -> Enclosure:
        offsets, own = parameters[: self._own], parameters[self._own :]
        outcomes = range(max(int(np.min(x.lo)), 0), min(int(np.max(x.hi)) + 1, self.outcomes))
        masses = [Enclosure.of(-inf)] * self.outcomes
        for outcome in outcomes:
            starts: list[Enclosure] = []
            stops: list[Enclosure] = []
            for (slope, levels), offset, digit in zip(
                self.scales, offsets, self.passed(outcome), strict=True
            ):
                for place, ends in zip(
                    (digit - 1, digit), (starts, stops)[:: 1 if slope > 0 else -1], strict=True
                ):
                    if 0 <= place < len(levels):
                        ends.append((Enclosure.near(levels[place]) - offset) / Enclosure.near(slope))
            lo = reduce(intervals.maximum, starts) if starts else Enclosure.of(-inf)
            hi = reduce(intervals.minimum, stops) if stops else Enclosure.of(inf)
            masses[outcome] = laws.log_mass(self.base, lo, hi, own)
        return intervals.pick(x, masses)


class Framed(_Derived):
    """U such that `shift` + `scale` * U has the family `base`. Its own support does not move."""

    def __init__(self, base: Family, lo: float, hi: float, kinks: tuple[float, ...] = ()) -> None:
        super().__init__(base, ("shift", "scale"))
        self.support = (lo, hi)
        self.kinks = kinks

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        shift, scale, *own = parameters
        return self.base.log_density(shift + scale * x, *own) + np.log(np.abs(scale))

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        shift, scale, *own = parameters
        below, above = self.base.log_tails(shift + scale * x, *own)
        return np.where(scale > 0, below, above), np.where(scale > 0, above, below)

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        shift, scale, *own = parameters
        centre, spread = self.base.bulk(*own)
        scale = np.where(scale == 0, 1.0, scale)
        return np.clip((centre - shift) / scale, *self.bounds()), spread / np.abs(scale)

    def enclose_density(self, x: Enclosure, parameters: Sequence[Enclosure]) -> Enclosure:
        shift, scale, *own = parameters
        return laws.log_density(self.base, shift + scale * x, own) + intervals.log(abs(scale))

    def enclose_tails(self, x: Enclosure, parameters: Sequence[Enclosure]) -> tuple[Enclosure, Enclosure]:
        shift, scale, *own = parameters
        below, above = laws.log_tails(self.base, shift + scale * x, own)
        rising, falling = scale.hi > 0, (scale.lo < 0) | (scale.hi <= 0)
        return choose(rising, below, falling, above), choose(rising, above, falling, below)
