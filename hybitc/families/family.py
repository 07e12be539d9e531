"""What every distribution provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybitc.families.numerics import (
    LARGEST,
    bracket,
    central_difference,
    floats,
    interior,
    log_sum,
    mend,
    patch,
    quiet,
    sum_rows,
)
from hybitc.families.quadrature import gauss
from hybitc.families.quantiles import count_at_score, real_at_score

Floats: TypeAlias = NDArray[np.float64]
# A bound in a rule or a support: a number, or the name of a parameter.
Bound: TypeAlias = float | str
Rules: TypeAlias = tuple[tuple[Bound, Literal["<", "<="], Bound], ...]
# Derivatives of a log density, each found on demand, by place: 0 for x, and then the parameters.
Partials: TypeAlias = Mapping[int, Callable[[], Any]]

_CHUNK = 1 << 18  # entries of rows × grid that are evaluated at once
_MOST_SUMMED = 32  # the most whole numbers in a cell whose masses are added one by one

_OVERFLOWED = 1e300
_FURTHEST_SCORE = 37.5  # its level is about the smallest float


class Family(ABC):
    """A distribution. Methods take the parameters in order, as floats or arrays that broadcast.

    They assume valid parameters (see `sanitise`), accept any `x`, and keep relative accuracy in far tails.
    A subclass writes the underscored methods, with its own parameters by name. They see float arrays, and may
    give anything off the support.
    """

    name: str
    parameters: tuple[str, ...]
    type: Literal["bool", "int", "real"] = "real"  # only reals are continuous
    support: tuple[Bound, Bound] = (-np.inf, np.inf)
    rules: Rules = ()  # what makes parameters valid
    whole: tuple[str, ...] = ()  # the parameters that must be ints
    fallback: tuple[float, ...]  # valid parameters, which stand in for invalid ones
    kinks: tuple[Bound, ...] = ()  # where the density is not smooth, inside the support
    # The places of the parameters that shift a draw and that multiply it, if there are such.
    location: int | None = None
    scale: int | None = None
    proper = True  # whether the density integrates to 1

    @abstractmethod
    def _log_density(self, x: Any, /, *parameters: Any) -> Any: ...

    @abstractmethod
    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        """The log cdf and the log sf."""

    @abstractmethod
    def _bulk(self, *parameters: Any) -> tuple[Any, Any]: ...

    def _total(self, counts: Floats, x: Any, /, *parameters: Any) -> Any:
        """The total as one row, or None if the rows that vary allow no short cut."""
        return None

    def _at_score(self, z: Any, /, *parameters: Any) -> Any:
        if self.type != "real":
            return count_at_score(self, z, *parameters)
        standard = list(parameters)  # one table then serves every location and scale
        loc, scale = 0.0, 1.0
        if self.location is not None:
            loc, standard[self.location] = parameters[self.location], np.float64(0)
        if self.scale is not None:
            scale, standard[self.scale] = parameters[self.scale], np.float64(1)
        return loc + scale * real_at_score(self, z, *standard)

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        """Those that have a closed form."""
        return {}

    @property
    def has_total(self) -> bool:
        """Whether a sum over rows can be taken before the parameters that all rows share are spread out."""
        return type(self)._total is not Family._total

    def __repr__(self) -> str:
        return self.name

    @quiet
    def log_density(self, x: Any, *parameters: Any) -> Floats:
        """The log density or log mass, and -inf outside the closed support."""
        x, *values = floats(x, *parameters)
        return _shaped(patch(self._log_density(x, *values), self._outside(x, *values), -np.inf), x, *values)

    @quiet
    def log_density_gradient(self, x: Any, *parameters: Any, wanted: Iterable[int]) -> tuple[Floats, ...]:
        """The log density's derivative in each wanted place: 0 for x, and then the parameters.

        Each broadcasts against the arguments. It is 0 outside the support, and in a whole number.
        """
        arguments = floats(x, *parameters)
        known, outside = self._partials(*arguments), self._outside(*arguments)
        whole = [1 + self.parameters.index(name) for name in self.whole] + [0] * (self.type != "real")

        def partial(place: int) -> Any:
            if place in whole:
                return 0.0
            if place in known:
                return patch(known[place](), outside, 0.0)
            return central_difference(self.log_density, place, *arguments)

        return floats(*map(partial, wanted))

    @quiet
    def at_score(self, z: Any, *parameters: Any) -> Floats:
        """The quantile at the level Φ(z), so that a standard normal z gives a draw of this family.

        A real lies strictly inside the support. A count is the least whose cdf reaches the level.
        """
        z, *values = floats(z, *parameters)
        lo, hi = self.bounds(*values)
        lo, hi = interior(lo, hi) if self.type == "real" else (lo, np.minimum(hi, LARGEST))
        x = self._at_score(np.clip(z, -_FURTHEST_SCORE, _FURTHEST_SCORE), *values)
        return _shaped(np.clip(x, lo, hi), z, *values)

    @quiet
    def log_tails(self, x: Any, *parameters: Any) -> tuple[Floats, Floats]:
        """log P(X <= x) and log P(X > x)."""
        x, *values = floats(x, *parameters)
        lo, hi = self.bounds(*values)
        if self.type != "real":
            x, lo = np.floor(x), lo - 1
        before, after = x <= lo, x >= hi
        below, above = self._log_tails(x, *values)
        below = patch(patch(np.minimum(below, 0.0), before, -np.inf), after, 0.0)
        above = patch(patch(np.minimum(above, 0.0), before, 0.0), after, -np.inf)
        return _shaped(below, x, *values), _shaped(above, x, *values)

    def log_cdf(self, x: Any, *parameters: Any) -> Floats:
        """log P(X <= x)."""
        return self.log_tails(x, *parameters)[0]

    def log_sf(self, x: Any, *parameters: Any) -> Floats:
        """log P(X > x)."""
        return self.log_tails(x, *parameters)[1]

    @quiet
    def log_mass(self, lo: Any, hi: Any, *parameters: Any) -> Floats:
        """log P(lo < X <= hi), from whichever tail keeps its accuracy."""
        lo, hi, *values = floats(lo, hi, *parameters)
        least, most = self.bounds(*values)
        if self.type != "real":
            lo, hi, least = np.floor(lo), np.floor(hi), least - 1
        lo, hi = np.maximum(lo, least), np.minimum(hi, most)
        return _shaped(patch(self._log_mass(lo, hi, *values), lo >= hi, -np.inf), lo, hi, *values)

    @quiet
    def bulk(self, *parameters: Any) -> tuple[Floats, Floats]:
        """A rough centre, inside the support, and a rough sd. Both are finite even where moments are not."""
        values = floats(*parameters)
        centre, spread = (np.clip(part, -LARGEST, LARGEST) for part in self._bulk(*values))
        return _shaped(centre, *values), _shaped(spread, *values)

    def bounds(self, *parameters: Any) -> tuple[Floats, Floats]:
        """The ends of the support, which broadcast against the parameters."""
        return self._value(self.support[0], parameters), self._value(self.support[1], parameters)

    def kink_points(self, *parameters: Any) -> tuple[Floats, ...]:
        """The values of `kinks`."""
        return tuple(self._value(kink, parameters) for kink in self.kinks)

    @quiet
    def quantile_range(self, tail: float, *parameters: Any) -> tuple[float, float]:
        """A range with at most `tail` of the mass beyond each end, for scalar parameters."""
        values = floats(*parameters)
        least, most = (float(end) for end in self.bounds(*values))
        lo, hi = self._quantile_range(tail, *values)
        lo, hi = (float(np.clip(end, max(least, -LARGEST), min(most, LARGEST))) for end in (lo, hi))
        if self.type != "real":
            return math.floor(lo), math.floor(hi)
        if lo >= hi and tail < 0.5:  # narrower than the floats can tell
            return max(math.nextafter(lo, -math.inf), least), min(math.nextafter(hi, math.inf), most)
        return lo, hi

    @quiet
    def total_log_density(self, counts: Floats, x: Any, *parameters: Any) -> Floats:
        """The sum over the leading axis, which holds data rows, of `counts` times the log density."""
        counts, *given = floats(counts, x, *parameters)
        rank = max(1, *(array.ndim for array in given))
        arrays = [array.reshape((1,) * (rank - array.ndim) + array.shape) for array in given]
        grid = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
        if not counts.any():
            return np.zeros(grid)
        if not counts.all():
            counts, arrays = counts[counts != 0], _rows(arrays, counts != 0)
        total = self._total(counts, *arrays) if any(len(array) > 1 for array in arrays) else None
        if total is not None:
            total = patch(total, np.any(self._outside(*arrays), axis=0, keepdims=True), -np.inf)
        if total is None or np.isnan(total).any():
            total = self._total_by_rows(counts, arrays, max(1, _CHUNK // max(1, math.prod(grid))))
        return _shaped(total[0], np.broadcast_to(0.0, grid))

    @quiet
    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        """Where the parameters are valid (plain True if everywhere), and them with `fallback` elsewhere.

        Only the parameters at fault are replaced, so that the others keep their small shapes.
        """
        values = floats(*parameters)
        tests = {name: [np.isfinite(value)] for name, value in zip(self.parameters, values, strict=True)}
        if not all(finite.all() for (finite,) in tests.values()) and any(np.isinf(v).any() for v in values):
            # No model can write infinity, so this is a valid number that has overflowed.
            return self.sanitise(*(np.clip(value, -_OVERFLOWED, _OVERFLOWED) for value in values))
        for name in self.whole:
            value = self._value(name, values)
            tests[name].append(np.floor(value) == value)
        tied: set[str] = set()
        for left, relation, right in self.rules:
            compare = np.less if relation == "<" else np.less_equal
            names = [side for side in (left, right) if isinstance(side, str)]
            tests[names[0]].append(compare(self._value(left, values), self._value(right, values)))
            if len(names) == 2:
                tied.update(names)
        if all(test.all() for group in tests.values() for test in group):
            return True, parameters
        together = [test for name in sorted(tied) for test in tests[name]]
        good = [reduce(np.logical_and, together if name in tied else tests[name]) for name in self.parameters]
        mended = (patch(v, ~ok, spare) for v, ok, spare in zip(values, good, self.fallback, strict=True))
        return reduce(np.logical_and, good), tuple(mended)

    def _value(self, bound: Bound, parameters: tuple[Any, ...]) -> Floats:
        value = parameters[self.parameters.index(bound)] if isinstance(bound, str) else bound
        return np.asarray(value, dtype=np.float64)

    def _outside(self, x: Any, /, *parameters: Any) -> Any:
        lo, hi = self.bounds(*parameters)
        inside = (x >= np.maximum(lo, -LARGEST)) & (x <= np.minimum(hi, LARGEST))
        return ~inside if self.type == "real" else ~inside | (x != np.floor(x))

    def _total_by_rows(self, counts: Floats, arrays: list[Any], step: int) -> Any:
        if all(len(array) == 1 for array in arrays):
            step = len(counts)
        total: Any = 0.0
        for start in range(0, len(counts), step):
            rows = slice(start, start + step)
            total = total + sum_rows(counts[rows], self.log_density(*_rows(arrays, rows)))
        return patch(total, np.isnan(total), -np.inf)  # an impossible row outweighs an infinite density

    def _quantile_range(self, tail: float, /, *parameters: Any) -> tuple[Any, Any]:
        def rising(x: Any) -> Any:
            below, above = self.log_tails(x, *parameters)
            return np.stack([below[0], -above[1]])

        lo, hi = self.bounds(*parameters)
        start, stop = bracket(rising, np.log(tail) * np.array([1, -1]), lo, hi, 1e-6)
        return start[0] if self.type == "real" else stop[0], stop[1]

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        if self.type != "real" and np.all(hi - lo <= 1):
            return self.log_density(hi, *parameters)
        return self._between(
            self.log_tails(lo, *parameters), self.log_tails(hi, *parameters), lo, hi, parameters
        )

    def _between(self, at_lo: Any, at_hi: Any, lo: Any, hi: Any, parameters: tuple[Any, ...]) -> Any:
        """The difference of the smaller tails, or a direct sum where that cancels."""
        lower = at_hi[0] <= at_lo[1]
        larger = np.where(lower, at_hi[0], at_lo[1])
        gap = np.fmax(larger - np.where(lower, at_lo[0], at_hi[1]), 0.0)
        mass = larger + np.log(-np.expm1(-gap))
        thin = (gap < 0.01) & (lo < hi) & np.isfinite(hi - lo)
        if self.type != "real":
            return mend(mass, thin & (hi - lo <= _MOST_SUMMED), self._add_masses, lo, hi, *parameters)
        return mend(mass, thin, self._integrate_thin, mass, gap, lo, hi, *parameters)

    def _add_masses(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        total = np.full(lo.shape, -np.inf)
        for step in range(1, int(np.max(hi - lo)) + 1):
            mass = np.where(lo + step <= hi, self.log_density(lo + step, *parameters), -np.inf)
            total = np.logaddexp(total, mass)
        return total

    def _integrate_thin(self, mass: Any, gap: Any, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        """Quadrature, unless two rules differ by more than the difference of tails has lost."""
        cuts = [np.clip(kink, lo, hi) for kink in self.kink_points(*parameters)]
        edges = np.sort(np.stack([lo, *cuts, hi], axis=-1))
        widths = np.diff(edges)
        columns = [parameter[:, None, None] for parameter in parameters]

        def rule(points: int) -> Any:
            nodes, weights = gauss(points)
            heights = self.log_density(edges[:, :-1, None] + widths[..., None] * nodes, *columns)
            return log_sum(log_sum(heights + np.log(weights)) + np.log(widths))

        coarse, fine = rule(3), rule(5)
        return np.where(np.abs(fine - coarse) * gap < 1e-12 * (1 + np.abs(fine)), fine, mass)


def _rows(arrays: list[Any], rows: Any) -> list[Any]:
    return [array[rows] if len(array) > 1 else array for array in arrays]


def _shaped(result: Any, *arguments: Any) -> Floats:
    """`result` as an array of its own with the arguments' common shape."""
    array = np.asarray(result, dtype=np.float64)
    shape = np.broadcast_shapes(array.shape, *(np.shape(argument) for argument in arguments))
    return array if array.shape == shape else np.broadcast_to(array, shape).copy()
