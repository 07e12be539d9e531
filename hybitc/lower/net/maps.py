"""Triangular maps from standard normal scores to coordinates.

With w = root⁻¹ (y - centre), coordinate j has the residual e = (w_j - shift_j) / exp(log_scale_j), whose
score is u = T_j(e). The shift and the log scale are linear in features of the earlier coordinates, and
log T_j' is linear in a few smooth functions of e, which give it a skew and tails of its own. So the map is
explicit both ways, and its Jacobian is a product.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import patch, quiet
from hybitc.lower.net.shear import SATURATION, Shear

SHAPES = 9  # basis functions of log T'
_REACH, _STEPS = 20.0, 1600  # of the table of T, in asinh e
_AXIS = np.linspace(-_REACH, _REACH, _STEPS + 1)
SPACING = 2 * _REACH / _STEPS
# The fourth power of the least dT / d asinh e, so that scores of up to 6 stay within the table.
_FLOOR = 0.3**4 * (np.tanh(_AXIS / 3) ** 4 + 1e-12)
_GUIDES, _GUIDED = 8192, 8.0  # even scores from minus this to plus, for which the step of T is listed
_LARGEST_LOG = 40.0


class Layout(NamedTuple):
    """The first `leading` coordinates have features of their own, of up to that `degree`."""

    size: int
    leading: int
    degree: int
    linear: bool  # whether each shift is also linear in the earlier coordinates that are not leading

    @property
    def monomials(self) -> list[tuple[int, ...]]:
        """Products of up to two leading coordinates, and higher powers of one."""
        lead = range(self.leading)
        low = [m for d in range(min(self.degree, 2) + 1) for m in combinations_with_replacement(lead, d)]
        high = [(i,) * d for d in range(3, self.degree + 1) for i in lead]
        return sorted([*low, *high], key=lambda monomial: max(monomial, default=-1))


class Coefficients(NamedTuple):
    """Each has a row for each coordinate. All zeros make the map affine."""

    shift: Floats
    log_scale: Floats
    linear: Floats
    shape: Floats

    @staticmethod
    def zeros(layout: Layout) -> Coefficients:
        widths = (len(layout.monomials), len(layout.monomials), layout.size, SHAPES)
        return Coefficients(*(np.zeros((layout.size, width)) for width in widths))


class Pulled(NamedTuple):
    """Some points on their way back to scores."""

    scores: Floats
    log_slope: Floats  # of the scores in the coordinates
    whitened: Floats
    features: Floats
    residuals: Floats
    log_scales: Floats


@lru_cache(maxsize=1)
def shape_basis() -> Floats:
    """Legendre polynomials of a variable that levels off in the tails, and then a power law for each tail."""
    e = np.sinh(_AXIS)
    polynomials = np.polynomial.legendre.legvander(e / np.hypot(e, 3.0), SHAPES - 2).T[1:]
    tails = [np.log1p(np.logaddexp(0.0, side * e - 3) / 3) for side in (-1, 1)]
    return np.vstack([polynomials - polynomials[:, [_STEPS // 2]], tails])


def summed_outwards(steps: Floats) -> Floats:
    """From 0 at the middle of the table, so that the large steps of the tails round nothing away."""
    middle = _STEPS // 2
    below = -np.cumsum(steps[:, middle - 1 :: -1], axis=1)[:, ::-1]
    return np.hstack([below, np.zeros((len(steps), 1)), np.cumsum(steps[:, middle:], axis=1)])


class TablePlaces:
    """Where residuals lie in the tables, of which each coordinate has a row."""

    def __init__(self, residuals: Floats) -> None:
        place = np.fmin(np.fmax(np.arcsinh(residuals) / SPACING + _STEPS / 2, 0), _STEPS - 1e-6)
        self.index = place.astype(np.intp)
        self.share = place - self.index

    def read(self, table: Floats, row: int) -> Floats:
        index = self.index[row]
        below = table.take(index, axis=-1)
        return np.asarray(below + (table.take(index + 1, axis=-1) - below) * self.share[row])

    def read_each(self, tables: Floats) -> Floats:
        return np.array([self.read(table, row) for row, table in enumerate(tables)]).reshape(self.index.shape)


class Tables(NamedTuple):
    """For each coordinate. Between entries, the log of dT / d asinh e is linear, so T inverts exactly."""

    values: Floats
    log_slopes: Floats
    rises: Floats  # of that log across each step; never 0
    free_slopes: Floats  # dT / d asinh e, where its floor does not hold it up

    @property
    def bends(self) -> Floats:
        return np.asarray(np.gradient(self.log_slopes, SPACING, axis=1) - np.tanh(_AXIS))


class Map:
    """Points have the axes (coordinate, batch). `spreads` are the sds of the leading coordinates in w."""

    shear: Shear | None = None  # which follows T

    def __init__(
        self,
        centre: Floats,
        root: Floats,
        layout: Layout,
        coefficients: Coefficients | None = None,
        spreads: Floats | None = None,
    ) -> None:
        self.centre, self.root, self.layout = centre, root, layout
        self.coefficients = coefficients
        self.spreads = np.ones(layout.leading) if spreads is None else spreads
        self.size = len(centre)
        self._log_volume = float(np.log(np.diag(root)).sum())

    @cached_property
    def _inverse(self) -> Floats:
        sizes = np.linalg.norm(self.root, axis=1)
        return np.asarray(np.tril(np.linalg.inv(self.root / sizes[:, None])) / sizes)

    @cached_property
    def tables(self) -> Tables:
        shape = (self.coefficients or Coefficients.zeros(self.layout)).shape
        free = np.minimum(shape @ shape_basis(), _LARGEST_LOG) + np.log(np.cosh(_AXIS))
        log_slopes = np.log(np.exp(4 * free) + _FLOOR) / 4
        rises = np.diff(log_slopes, append=log_slopes[:, -1:])
        rises[rises == 0] = 1e-100
        steps = np.exp(log_slopes) * SPACING * np.expm1(rises) / rises
        return Tables(summed_outwards(steps[:, :-1]), log_slopes, rises, np.exp(4 * free - 3 * log_slopes))

    def _features(self, whitened: Floats, bounded: Floats, place: int) -> Floats:
        """Those whose last coordinate is this one. It fills in that row of `bounded`."""
        scaled, degree = whitened[place] / self.spreads[place], self.layout.degree
        if degree < 2:
            return np.asarray(scaled[None])
        bounded[place] = SATURATION * np.tanh(scaled / SATURATION)
        features = np.empty((place + degree, len(scaled)))
        features[0], features[1 : place + 2] = scaled, bounded[: place + 1] * bounded[place]
        if degree > 2:  # these level off sooner, since they only bend what the others do
            bent = np.tanh(scaled / 2)
            features[place + 2] = 4 * bent * bent * bent
            for row in range(place + 3, len(features)):
                features[row] = features[row - 1] * bent
        return features

    def sheared(self, shear: Shear | None) -> Map:
        other = copy(self)
        other.shear = shear
        return other

    @quiet
    def pulled(self, points: Floats) -> Pulled:
        shift, log_scale, linear, _ = self.coefficients or Coefficients.zeros(self.layout)
        whitened = self._inverse @ (points - self.centre[:, None])
        bounded = np.empty_like(whitened[: self.layout.leading])
        parts = (self._features(whitened, bounded, place) for place in range(len(bounded)))
        features = np.vstack([np.ones(points.shape[1]), *parts])
        log_scales = np.clip(log_scale @ features, -_LARGEST_LOG, _LARGEST_LOG)
        residuals = whitened - shift @ features - (linear @ whitened if self.layout.linear else 0.0)
        residuals *= np.exp(-log_scales)
        places = TablePlaces(residuals)
        index = places.index + (_STEPS + 1) * np.arange(self.size)[:, None]
        values, log_slopes, rises = (table.take(index) for table in self.tables[:3])
        climbed = rises * places.share
        scores = values + np.exp(log_slopes) * SPACING * np.expm1(climbed) / rises
        log_slopes += climbed - np.log1p(np.square(residuals)) / 2 - log_scales
        total = log_slopes.sum(axis=0) - self._log_volume
        return Pulled(scores, total, whitened, features, residuals, log_scales)

    def pull(self, points: Floats) -> tuple[Floats, Floats]:
        """The scores, and the log determinant of their derivative."""
        if self.coefficients is None:
            scores = self._inverse @ (points - self.centre[:, None])
            log_slope = np.full(points.shape[1], -self._log_volume)
        else:
            scores, log_slope = self.pulled(points)[:2]
        if self.shear is None:
            return scores, log_slope
        scores, more = self.shear.pull(scores)
        return scores, log_slope + more

    @quiet
    def push(self, scores: Floats) -> tuple[Floats, Floats]:
        """The points, and what `pull` gives as the log determinant: +inf beyond the tables, for no weight."""
        log_slope = np.full(scores.shape[1], -self._log_volume)
        if self.shear is not None:
            scores, more = self.shear.push(scores)
            log_slope += more
        if self.coefficients is None:
            return self.centre[:, None] + self.root @ scores, log_slope
        residuals = np.empty_like(scores)
        for row, own in enumerate(scores):  # one at a time, which keeps the arrays in the cache
            steps = self._steps(row, own)
            values, log_slopes, rises = (table[row].take(steps) for table in self.tables[:3])
            climbed = np.log1p((own - values) * rises / SPACING * np.exp(-log_slopes))
            places = (steps + climbed / rises) * SPACING - _REACH
            is_outside = ~(np.abs(places) < _REACH)
            residuals[row] = np.sinh(patch(places, is_outside, 0.0))
            log_slope += patch(
                log_slopes + climbed - np.log1p(np.square(residuals[row])) / 2, is_outside, np.inf
            )
        points, log_scale = self._from_residuals(residuals)
        return points, log_slope - log_scale

    @cached_property
    def _guides(self) -> list[Any]:
        scores = np.linspace(-_GUIDED, _GUIDED, _GUIDES + 1)
        return [np.searchsorted(table[1:-1], scores) for table in self.tables.values]

    def _steps(self, row: int, scores: Floats) -> Any:
        """Where they lie in the table of T. A binary search takes ten times as long as a listed guess."""
        values = self.tables.values[row]
        guides = np.fmin(np.fmax(scores * (_GUIDES / 2 / _GUIDED) + _GUIDES / 2, 0), _GUIDES).astype(np.intp)
        steps = self._guides[row].take(guides)
        missed = np.flatnonzero((scores > values[1:].take(steps)) | (scores < -_GUIDED))
        steps[missed] = np.searchsorted(values[1:-1], scores[missed])
        return steps

    def _from_residuals(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The points, and the sum of the log scales."""
        shift, log_scale, linear, _ = self.coefficients or Coefficients.zeros(self.layout)
        leading, count = self.layout.leading, residuals.shape[1]
        whitened, bounded = np.repeat(shift[:, :1], count, axis=1), np.empty((leading, count))
        log_scales, first = np.repeat(log_scale[:, :1], count, axis=1), 1
        for place in range(leading + 1):
            rows = slice(place, place + 1 if place < leading else None)
            np.clip(log_scales[rows], -_LARGEST_LOG, _LARGEST_LOG, out=log_scales[rows])
            whitened[rows] += np.exp(log_scales[rows]) * residuals[rows]
            if place < min(leading, self.size - 1):
                features = self._features(whitened, bounded, place)
                columns, first = slice(first, first + len(features)), first + len(features)
                whitened[place + 1 :] += shift[place + 1 :, columns] @ features
                log_scales[place + 1 :] += log_scale[place + 1 :, columns] @ features
        root = self.root @ np.linalg.inv(np.eye(self.size) - linear) if self.layout.linear else self.root
        return self.centre[:, None] + root @ whitened, log_scales.sum(axis=0)


def triangular_root(scale: Floats) -> Floats:
    """The Cholesky factor of `scale` times its transpose, without forming that product."""
    upper: Any = np.linalg.qr(scale.T, "r") if scale.size else scale
    return np.asarray(upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0))
