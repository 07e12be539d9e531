"""Bounds on a value over each of an array of boxes: an interval, and an affine form where that is tighter.

Along each axis of a box, ε runs from -1 to 1. An affine form says that the value is within `error` of
`centre` + Σ slope × ε. Its error falls as the square of the box's width, and the slopes of a sum cancel
exactly, whereas an interval is as wide as all its terms together.

Every result is rounded outward. Callers silence NumPy's warnings, since infinite ends are routine.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Mapping
from math import inf
from typing import Any, NamedTuple, TypeAlias

import numpy as np

ROUNDING = 4 * sys.float_info.epsilon  # eight half-ulps: an operation, and the arithmetic of its allowance
LIBRARY = 2.0**-46  # 64 ulps: the relative error allowed to NumPy's elementary functions
TINY = 1e-300  # covers an underflow, and is far enough from the subnormals to keep arithmetic fast
LARGEST = sys.float_info.max

Operand: TypeAlias = "Enclosure | float"


def down(x: Any, share: float = ROUNDING) -> Any:
    """Below `x` by that share of its size. What has no value is unbounded."""
    return np.fmax(np.minimum(x * (1 - share), x * (1 + share)), -inf)


def up(x: Any, share: float = ROUNDING) -> Any:
    return np.fmin(np.maximum(x * (1 - share), x * (1 + share)), inf)


class Affine(NamedTuple):
    """`reach` is Σ |slope|. `error` includes the rounding of one more linear step, so a step need not
    look at the sizes of its terms. Where it is infinite, the centre and the slopes are 0."""

    centre: Any
    slopes: Mapping[Hashable, Any]
    reach: Any
    error: Any


def _affine(centre: Any, slopes: Mapping[Hashable, Any], error: Any) -> Affine:
    reach = sum(map(np.abs, slopes.values()))
    return Affine(centre, slopes, reach, error + (2 * ROUNDING * (np.abs(centre) + reach + error) + TINY))


class Enclosure:
    """A Boolean is [0, 0], [1, 1] or, where it is undecided, [0, 1]. A log weight may be [-inf, -inf]."""

    __slots__ = ("form", "hi", "lo")
    __array_ufunc__ = None  # so that `array * enclosure` is ours

    def __init__(self, lo: Any, hi: Any, form: Affine | None = None) -> None:
        self.lo, self.hi, self.form = lo, hi, form

    @staticmethod
    def of(value: Any) -> Enclosure:
        """Floats that are exact."""
        if isinstance(value, Enclosure):
            return value
        array = np.asarray(value, dtype=np.float64)
        return Enclosure(array, array)

    @staticmethod
    def near(value: Any, share: float = ROUNDING, allowance: Any = 0.0) -> Enclosure:
        """Floats with that relative and absolute error."""
        value = np.asarray(value, dtype=np.float64)
        return Enclosure(np.minimum(down(value, share) - allowance, LARGEST), up(value, share) + allowance)

    @staticmethod
    def axis(key: Hashable, lo: Any, hi: Any) -> Enclosure:
        """The coordinate of boxes along one of their axes."""
        finite = np.isfinite(hi - lo)
        centre, slope = (np.where(finite, part, 0.0) for part in (lo / 2 + hi / 2, hi / 2 - lo / 2))
        return Enclosure(lo, hi, _affine(centre, {key: slope}, np.where(finite, 0.0, inf)))

    @property
    def plain(self) -> Enclosure:
        return Enclosure(self.lo, self.hi) if self.form else self

    @property
    def middle(self) -> Any:
        return self.lo / 2 + self.hi / 2

    @property
    def size(self) -> Any:
        """The largest absolute value."""
        return np.maximum(-self.lo, self.hi)

    @property
    def least_size(self) -> Any:
        return np.maximum(np.maximum(self.lo, -self.hi), 0.0)

    def distance(self, point: Any) -> Any:
        """The furthest that the value is from a point."""
        return np.maximum(self.hi - point, point - self.lo) * (1 + ROUNDING)

    def affine(self) -> Affine:
        """Its form, or its interval as a form without slopes."""
        if self.form:
            return self.form
        centre = self.middle
        centre = np.where(np.isfinite(centre), centre, 0.0)
        return _affine(centre, {}, self.distance(centre))

    def within(self, lo: Any, hi: Any) -> Enclosure:
        """With the knowledge that it lies between those bounds."""
        return Enclosure(
            np.minimum(np.fmax(self.lo, lo), hi), np.maximum(np.fmin(self.hi, hi), lo), self.form
        )

    def refined(
        self, terms: Iterable[tuple[Any, Enclosure]], offset: Any = 0.0, error: Any = 0.0
    ) -> Enclosure:
        """With the knowledge that it is within `error` of `offset` + Σ coefficient × term."""
        slopes: dict[Hashable, Any] = {}
        for coefficient, term in terms:
            form, is_one = term.affine(), type(coefficient) is int and coefficient == 1
            offset = offset + (form.centre if is_one else coefficient * form.centre)
            error = error + (form.error if is_one else np.abs(coefficient) * form.error)
            for key, slope in form.slopes.items():
                scaled = slope if is_one else coefficient * slope
                slopes[key] = slopes[key] + scaled if key in slopes else scaled
        return self.with_form(offset, slopes, error)

    def with_form(self, centre: Any, slopes: Mapping[Hashable, Any], error: Any) -> Enclosure:
        """Each of the form and the interval tightens the other. A form that says less is replaced."""
        form = _affine(centre, slopes, error)
        radius = form.reach + form.error
        result = Enclosure(np.fmax(self.lo, centre - radius), np.fmin(self.hi, centre + radius), form)
        useful = (error <= self.hi - self.lo) & (radius < inf)
        if not useful.all():
            flat = result.plain.affine()
            result.form = Affine(
                np.where(useful, centre, flat.centre),
                {key: np.where(useful, slope, 0.0) for key, slope in slopes.items()},
                np.where(useful, form.reach, 0.0),
                np.where(useful, form.error, flat.error),
            )
        return result

    def __neg__(self) -> Enclosure:
        form = self.form and self.form._replace(
            centre=-self.form.centre, slopes={key: -slope for key, slope in self.form.slopes.items()}
        )
        return Enclosure(-self.hi, -self.lo, form)

    def __add__(self, operand: Operand) -> Enclosure:
        other = Enclosure.of(operand)
        result = Enclosure(np.minimum(down(self.lo + other.lo), LARGEST), up(self.hi + other.hi))
        return result.refined([(1, self), (1, other)]) if self.form or other.form else result

    def __sub__(self, other: Operand) -> Enclosure:
        return self + -other

    def __rsub__(self, other: float) -> Enclosure:
        return -self + other

    def __mul__(self, operand: Operand) -> Enclosure:
        if operand is self:
            return self.square()
        other = Enclosure.of(operand)
        a, b = (other, self) if other.form or self.lo is self.hi else (self, other)
        result = _product(a, b)
        if not (a.form or b.form):
            return result
        a, b = (a, b) if a.form else (b, a)
        y = b.middle
        if not b.form:
            return result.refined([(y, a)], error=0.0 if b.lo is b.hi else b.distance(y) * a.size)
        x = a.middle
        both = x * y
        return result.refined(
            [(y, a), (x, b)], -both, a.distance(x) * b.distance(y) + ROUNDING * np.abs(both)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> Enclosure:
        return self * Enclosure.of(other).reciprocal()

    def __rtruediv__(self, other: float) -> Enclosure:
        return self.reciprocal() * other

    def __abs__(self) -> Enclosure:
        result = Enclosure(self.least_size, self.size)
        if not self.form:
            return result
        # The chord, which lies above |x| by at most `gap`, at 0.
        slope = np.fmax(np.fmin((self.hi + self.lo) / (self.hi - self.lo), 1.0), -1.0)
        gap = np.maximum(np.maximum(self.hi, 0.0) * (1 - slope), np.maximum(-self.lo, 0.0) * (1 + slope))
        return result.refined([(slope, self)], gap / 2, gap / 2)

    def square(self) -> Enclosure:
        result = Enclosure(_positive_down(self.least_size**2), up(self.size**2) + TINY)
        if not self.form:
            return result
        x = self.middle
        half = self.distance(x) ** 2 / 2
        return result.refined([(2 * x, self)], half - x * x, half + ROUNDING * x * x)

    def reciprocal(self) -> Enclosure:
        """Of the values other than 0."""
        positive, negative = (self.lo >= 0) & (self.hi > 0), (self.hi <= 0) & (self.lo < 0)
        least, most = _positive_down(1 / self.size), up(1 / np.abs(self.least_size)) + TINY
        result = Enclosure(np.where(positive, least, -most), np.where(negative, -least, most))
        if not self.form:
            return result
        x = self.middle
        ends = (np.where(positive | negative, 1 / end, np.nan) for end in (self.lo, self.hi))
        return result.by_tangent(self, x, 1 / x, -((1 / x) ** 2), *ends)

    def by_tangent(
        self, x: Enclosure, point: Any, value: Any, slope: Any, first: Any, last: Any
    ) -> Enclosure:
        """For a function of x that is convex or concave, with values `first` and `last` at the ends of x.

        It lies on one side of its tangent at `point`, and is furthest from it at an end.
        """
        gaps = [at - (value + slope * (end - point)) for at, end in ((first, x.lo), (last, x.hi))]
        lo, hi = np.minimum(np.minimum(*gaps), 0.0), np.maximum(np.maximum(*gaps), 0.0)
        return self.by_remainder(x, point, value, slope, lo, hi)

    def by_remainder(self, x: Enclosure, point: Any, value: Any, slope: Any, lo: Any, hi: Any) -> Enclosure:
        """For a function of x that exceeds `value` + `slope` × (x - `point`) by between `lo` and `hi`."""
        inexact = 4 * LIBRARY * (np.abs(value) + np.abs(slope) * x.size + (hi - lo)) + TINY * x.size
        return self.refined([(slope, x)], value - slope * point + (lo + hi) / 2, (hi - lo) / 2 + inexact)

    def total(self, counts: Any) -> Enclosure:
        """The sum over the first axis, each row `counts` times. That axis stays, with length 1."""
        share = ROUNDING * (len(counts) + 1)

        def summed(array: Any) -> Any:
            if np.ndim(array) == 0 or len(array) == 1:
                return array * counts.sum()
            return (counts @ array.reshape(len(counts), -1)).reshape(1, *array.shape[1:])

        lo, hi = summed(down(self.lo, share)), summed(up(self.hi, share))
        result = Enclosure(np.minimum(np.fmax(lo, -inf), LARGEST), np.where(np.isnan(hi), inf, hi))
        if not self.form:
            return result
        centre, slopes, reach, error = self.form
        error = summed(error + share * (np.abs(centre) + reach + error))
        return result.with_form(summed(centre), {key: summed(slope) for key, slope in slopes.items()}, error)


WHOLE_LINE = Enclosure(np.asarray(-inf), np.asarray(inf))


def _positive_down(x: Any) -> Any:
    return np.maximum(np.minimum(x, LARGEST) * (1 - ROUNDING) - TINY, 0.0)


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    """0 × infinity has no value, and the other corners bound what it stands for."""
    first, second = a.lo * b.lo, a.hi * b.lo
    lo, hi = np.fmin(first, second), np.fmax(first, second)
    if b.lo is not b.hi:
        first, second = a.lo * b.hi, a.hi * b.hi
        lo, hi = np.fmin(lo, np.fmin(first, second)), np.fmax(hi, np.fmax(first, second))
    return Enclosure(np.minimum(down(lo) - TINY, LARGEST), np.maximum(up(hi) + TINY, -LARGEST))


def choose(may_a: Any, a: Enclosure, may_b: Any, b: Enclosure) -> Enclosure:
    """A value that is `a` or `b`, given where it may be each. One of them is always possible."""
    if not np.any(may_b) or not np.any(may_a):
        return b if np.any(may_b) else a
    result = Enclosure(
        np.minimum(np.where(may_a, a.lo, inf), np.where(may_b, b.lo, inf)),
        np.maximum(np.where(may_a, a.hi, -inf), np.where(may_b, b.hi, -inf)),
    )
    if not (a.form or b.form):
        return result
    x, y = a.affine(), b.affine()
    slopes = {
        key: np.where(may_a, x.slopes.get(key, 0.0), y.slopes.get(key, 0.0))
        for key in {**x.slopes, **y.slopes}
    }
    error = np.where(may_a & may_b, inf, np.where(may_a, x.error, y.error))
    return result.with_form(np.where(may_a, x.centre, y.centre), slopes, error)


def where(condition: Any, a: Operand, b: Operand) -> Enclosure:
    return choose(condition, Enclosure.of(a), ~np.asarray(condition), Enclosure.of(b))


def also(value: Enclosure, may: Any, other: float) -> Enclosure:
    """A value that may be `other` instead, in those boxes."""
    return choose(np.True_, value, may, Enclosure.of(other))
