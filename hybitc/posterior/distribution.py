"""The distribution function of a number that is a mixture of point masses, stretches and wide words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from hybitc.count.protocol import WideMarginal
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.lower.lowering import Wide
from hybitc.posterior.segments import Segments

ROUNDING = 1e-12  # a sum of probabilities this close to a level has reached it

_BRACKETS = 4096
_BISECTIONS = 48
_BITS_PER_PASS = 6


class WidePart:
    """A wide word's share of a query. Its moments come from its bits, and its cdf from their prefixes."""

    def __init__(self, part: Wide, marginal: WideMarginal) -> None:
        self.part = part
        self.marginal = marginal
        self.first = int(part.guarded)
        self.mass = marginal.between(1, part.word.size) if part.guarded else 1.0

    def moments(self) -> tuple[Fraction, float]:
        mean, variance = self.marginal.moments()
        if self.part.guarded:
            mean = mean / Fraction(self.mass)
            variance = max(variance / self.mass - float(mean) ** 2 * (1 - self.mass), 0.0)
        return self.value(mean), variance * float(self.part.step) ** 2

    def value(self, index: Fraction | int) -> Fraction:
        return self.part.offset + self.part.step * index

    def ends(self) -> tuple[Fraction, Fraction]:
        least = self.marginal.quantile(1 - self.mass + ROUNDING if self.part.guarded else 0)
        margin = self.part.step / 2 if self.part.width else 0
        return self.value(max(least, self.first)) - margin, self.value(self.marginal.quantile(1)) + margin

    def _place(self, x: float | Fraction) -> tuple[int, float]:
        """The value of the word at `x`, and the share of its mass that lies below."""
        place = (Fraction(x) - self.part.offset) / self.part.step
        place = place + Fraction(1, 2) if self.part.width else Fraction(math.ceil(place))
        place = min(max(place, Fraction(self.first)), Fraction(self.part.word.size))
        whole = min(math.floor(place), self.part.word.size - 1)
        return whole, float(place - whole)

    def below(self, points: Sequence[float | Fraction]) -> Floats:
        """The mass below each point. A continuous cell is split in proportion."""
        places = [(self.first, 0.0), *map(self._place, points)]
        masses = self.marginal.below(*zip(*places, strict=True))
        return np.asarray(masses[1:] - masses[0])

    def quantile(self, level: float) -> Fraction:
        index = self.marginal.quantile(level - ROUNDING)
        if not self.part.width:
            return self.value(index)
        share = (level - self.marginal.between(0, index)) / self.marginal.between(index, index + 1)
        return self.value(index + Fraction(min(max(share, 0.0), 1.0) - 0.5))


class Distribution:
    def __init__(self, segments: list[Segments], wide: list[WidePart]) -> None:
        parts = [np.concatenate([part[k] for part in segments] or [np.empty(0)]) for k in range(3)]
        self.lo, self.hi = (np.clip(np.nan_to_num(ends), -1e300, 1e300) for ends in parts[:2])
        self.mass = parts[2]
        self.wide = [part for part in wide if part.mass > 0]

    def ends(self) -> tuple[float, float]:
        ends = [float(end) for part in self.wide for end in part.ends()]
        if len(self.mass):
            ends += [self.lo.min(), self.hi.max()]
        return min(ends), max(ends)

    @cached_property
    def ordered(self) -> Segments | None:
        """The segments in order, if no two overlap and there is nothing else."""
        if self.wide or len(self.mass) > 1 << 16:
            return None
        order = np.lexsort((self.hi, self.lo))
        lo, hi = self.lo[order], self.hi[order]
        apart = np.all(hi[:-1] - lo[1:] <= 1e-6 * (hi - lo)[1:])
        return Segments(lo, hi, self.mass[order]) if apart else None

    @quiet
    def below(self, points: Floats) -> Floats:
        """The mass below each point. The points rise."""
        first, last = np.searchsorted(points, self.lo, "right"), np.searchsorted(points, self.hi, "right")
        total = np.cumsum(np.bincount(last, self.mass, len(points) + 1))[:-1]
        cut = first < last
        first, last, lo, mass = first[cut], last[cut] - 1, self.lo[cut], self.mass[cut]
        width = self.hi[cut] - lo
        # Segments that hold the same points add up to one straight line across those points.
        longest = int((last - first).max(initial=0)) + 1
        keys, group = _distinct(first * longest + last - first)
        base = np.bincount(group, (points[first] - lo) / width * mass, len(keys))
        rise = np.bincount(group, (points[last] - points[first]) / width * mass, len(keys))
        first, steps = np.divmod(keys, longest)
        reach = points[first + steps] - points[first]
        line = np.repeat(np.arange(len(keys)), steps + 1)
        place = first[line] + np.arange(len(line)) - (np.cumsum(steps + 1) - steps - 1)[line]
        share = np.nan_to_num((points[place] - points[first[line]]) / reach[line])
        total = total + np.bincount(place, base[line] + share * rise[line], len(points))
        return np.asarray(total + sum(part.below(points.tolist()) for part in self.wide))

    @quiet
    def quantiles(self, levels: tuple[float, ...]) -> list[float]:
        if len(self.wide) == 1 and not len(self.mass):
            (only,) = self.wide
            if not only.part.guarded:
                return [float(only.quantile(level)) for level in levels]
        if self.ordered is not None:
            lo, hi, mass = self.ordered
            total = np.cumsum(mass)
            at = np.minimum(np.searchsorted(total, np.array(levels) - ROUNDING), len(total) - 1)
            share = np.clip((levels - total[at]) / mass[at] + 1, 0, 1)
            return list((lo[at] + share * (hi[at] - lo[at])).tolist())
        if self.wide:
            return self._multisected(levels)
        return [self._bisect(level, *self._bracket(level)) for level in levels]

    @cached_property
    def _sorted_ends(self) -> list[tuple[Floats, Floats]]:
        """Rough distribution functions of the segments' lower and upper ends, which bracket the true one."""
        stride = max(1, len(self.mass) // _BRACKETS)
        marks = np.unique(np.concatenate([self.lo[::stride], self.hi[::stride], self.ends()]))
        places = (np.searchsorted(marks, self.lo, "right") - 1, np.searchsorted(marks, self.hi))
        return [(marks, np.cumsum(np.bincount(place, self.mass, len(marks)))) for place in places]

    def _bracket(self, level: float) -> tuple[float, float]:
        lo, hi = (
            float(marks[min(int(np.searchsorted(total, level - ROUNDING)), len(marks) - 1)])
            for marks, total in self._sorted_ends
        )
        return lo, hi

    def _bisect(self, level: float, start: float, stop: float) -> float:
        lo, hi, mass = self.lo, self.hi, self.mass
        passed = 0.0
        for step in range(_BISECTIONS):
            if step % 4 == 0:
                passed += float(mass[hi < start].sum())
                active: Any = (hi >= start) & (lo <= stop)
                lo, hi, mass = lo[active], hi[active], mass[active]
            middle = (start + stop) / 2
            share = np.where(hi <= middle, 1.0, np.where(lo >= middle, 0.0, (middle - lo) / (hi - lo)))
            reached = passed + share @ mass
            start, stop = (start, middle) if reached >= level - ROUNDING else (middle, stop)
        return self._within(start, stop)

    def _multisected(self, levels: tuple[float, ...]) -> list[float]:
        """A wide word is read at many points for the price of one, so each bracket is cut into many."""
        start, stop = (np.full(len(levels), end) for end in self.ends())
        rows = np.arange(len(levels))
        for _ in range(_BISECTIONS // _BITS_PER_PASS):
            points = np.linspace(start, stop, (1 << _BITS_PER_PASS) + 1, axis=1)
            distinct, places = np.unique(points[:, 1:-1], return_inverse=True)
            below = self.below(distinct)[places].reshape(len(levels), -1)
            short = np.sum(below < np.array(levels)[:, None] - ROUNDING, axis=1)
            start, stop = points[rows, short], points[rows, short + 1]
        return list(map(self._within, start.tolist(), stop.tolist()))

    def _within(self, start: float, stop: float) -> float:
        """The point mass in a quantile's last bracket, or else its end."""
        atoms = self.lo[(self.lo == self.hi) & (self.lo >= start) & (self.lo <= stop)]
        return float(atoms[0]) if len(atoms) else stop


def _distinct(keys: Any) -> tuple[Any, Any]:
    """As `np.unique` with its inverse, but with no sort where the keys are few and small."""
    if keys.max(initial=0) >= len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.bincount(keys) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]
