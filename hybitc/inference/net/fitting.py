"""Fits a map to points whose log density is known, by Gauss-Newton on the variance of the log weight.

That needs no gradient of the model, and has no noise where the fit is exact.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.roots import bisect
from hybitc.lower.net.lattice_rule import log_normal_density
from hybitc.lower.net.maps import (
    SHAPES,
    SPACING,
    Coefficients,
    Layout,
    Map,
    Pulled,
    TablePlaces,
    shape_basis,
    summed_outwards,
)

_MOST_PARAMETERS = 420  # a step costs their square for each point
_PLAIN_SHAPES = (
    0,
    1,
    SHAPES - 2,
    SHAPES - 1,
)  # for a coordinate that is not leading: skew, kurtosis and tails
_MOST_STEPS = 8
_PRIOR_SD = 0.5  # of a coefficient; it matters only where the residuals are large or the points few
_ENOUGH = 0.9  # a step that leaves this share of the variance is the last


def layout_for(size: int, scales: int, affordable: float = _MOST_PARAMETERS) -> Layout:
    """The richest that is affordable. The first `scales` coordinates set the spread of the others."""
    leads = sorted({size, *range(min(scales, size) + 1)}, reverse=True)
    options = [Layout(size, size, 4, False), Layout(size, size, 2, False)]
    options += [
        Layout(size, k, degree, linear)
        for k in leads
        for linear, degree in ((True, 2), (False, 2), (False, 1))
    ]
    return next(
        (each for each in options if parameter_count(each) <= min(affordable, _MOST_PARAMETERS)),
        Layout(size, min(scales, 1), 1, False),
    )


def _free(layout: Layout) -> list[np.ndarray]:
    """Which coefficients may be other than 0."""
    rows, places = np.arange(layout.size)[:, None], np.arange(layout.size)
    earlier = rows > np.array([max(monomial, default=-1) for monomial in layout.monomials])
    linear = (rows > places) & (places >= layout.leading) & layout.linear
    return [earlier, earlier, linear, (rows < layout.leading) | np.isin(np.arange(SHAPES), _PLAIN_SHAPES)]


@lru_cache(maxsize=256)
def parameter_count(layout: Layout) -> int:
    return sum(int(free.sum()) for free in _free(layout))


def middle(values: Floats) -> float:
    """A median, without the masked arrays that NumPy's own imports."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


@quiet
def tempered(log_weights: Floats, most: float, fewest: float) -> Floats:
    """The weights to a power of up to `most` that leaves them worth that many equal ones. They sum to 1."""
    logs = np.maximum(log_weights - log_weights.max(), -1e100)
    power = most
    if effective_size(np.exp(most * logs)) < fewest:
        log_power, _ = bisect(
            lambda t: effective_size(np.exp(np.exp(t) * logs)) < fewest, -40.0, np.log(most), 16
        )
        power = float(np.exp(log_power))
    weights = np.exp(power * logs)
    return np.asarray(weights / weights.sum())


@quiet
def fit_map(start: Map, points: Floats, log_density: Floats, log_weights: Floats, enough: float = 0.0) -> Map:
    """The square root of the weights lies between the posterior and what was sampled, so tails count too.

    It stops at a loss that is low `enough`.
    """
    kept = np.isfinite(log_density) & np.isfinite(log_weights)
    free, count = _free(start.layout), parameter_count(start.layout)
    if kept.sum() < max(count, 8):
        return start
    weights = tempered(log_weights[kept], 0.6, min(3 * count + 30, kept.sum() / 3))
    # A point far below the rest says only that it is far below, and would swamp them all.
    used = weights > 1e-4 / len(weights)
    points, log_density, weights = (
        points[:, kept][:, used],
        log_density[kept][used],
        weights[used] / weights[used].sum(),
    )
    lead = start.pulled(points).whitened[: start.layout.leading]
    sds = np.sqrt(np.square(lead) @ weights)
    spreads = np.where(np.abs(np.log(sds / start.spreads)) > 1, sds, start.spreads)

    heavy = weights >= middle(weights)

    def with_values(values: Floats) -> tuple[Map, Pulled, Floats]:
        arrays = [np.zeros(mask.shape) for mask in free]
        for array, mask, part in zip(
            arrays, free, np.split(values, np.cumsum([m.sum() for m in free])[:-1]), strict=True
        ):
            array[mask] = part
        fitted = Map(start.centre, start.root, start.layout, Coefficients(*arrays), spreads)
        pulled = fitted.pulled(points)
        residuals = log_density - log_normal_density(pulled.scores) - pulled.log_slope
        return fitted, pulled, residuals - middle(residuals[heavy])

    def loss(residuals: Floats, values: Floats) -> float:
        return robust_loss(residuals, weights) + float(ridge * values @ values)

    old = start.coefficients or Coefficients.zeros(start.layout)
    values = np.concatenate([array[mask] for array, mask in zip(old, free, strict=True)])
    fitted, pulled, residuals = with_values(values)
    damping, ridge = 1e-4, 0.0
    for _ in range(_MOST_STEPS):
        ridge = min(loss(residuals, 0 * values), 1.0) / effective_size(weights) / _PRIOR_SD**2
        shares, before = robust_shares(residuals, weights), loss(residuals, values)
        jacobian = _jacobian(fitted, pulled, free)
        if not np.isfinite(jacobian).all():
            jacobian = np.nan_to_num(jacobian)
        jacobian -= (jacobian @ shares)[:, None]
        jacobian *= np.sqrt(shares)
        normal = jacobian @ jacobian.T
        slope = jacobian @ (np.sqrt(shares) * (residuals - shares @ residuals)) - ridge * values
        while damping < 1e3:
            step = np.linalg.solve(normal + np.diag(ridge + damping * np.diag(normal) + 1e-12), slope)
            trial = with_values(values + step)
            if (after := loss(trial[2], values + step)) < before:
                break
            damping = max(damping * 10, 1e-3)
        else:
            break
        (fitted, pulled, residuals), values, damping = trial, values + step, damping / 30
        if after > _ENOUGH * before or after < enough:
            break
    return fitted


def robust_loss(residuals: Floats, weights: Floats) -> float:
    """The pseudo-Huber loss about their level, under which a residual of many units counts as its size."""
    return float(weights @ (2 * _hypot(residuals - robust_shares(residuals, weights) @ residuals) - 2))


def robust_shares(residuals: Floats, weights: Floats) -> Floats:
    """The weights with which least squares follows that loss."""
    shares = weights / _hypot(residuals)
    return np.asarray(shares / shares.sum())


def _hypot(x: Floats) -> Floats:
    return np.asarray(np.sqrt(1 + np.minimum(x * x, 1e300)))  # ten times quicker than NumPy's own


def _jacobian(fitted: Map, pulled: Pulled, free: list[np.ndarray]) -> Floats:
    """Of the map's log density, with a row for each free coefficient."""
    scores, _, whitened, features, residuals, log_scales = pulled
    tables, places = fitted.tables, TablePlaces(residuals)
    slopes = np.exp(places.read_each(tables.log_slopes))
    by_residual = (places.read_each(tables.bends) - scores * slopes) / _hypot(residuals)
    by_shift, by_scale = -by_residual * np.exp(-log_scales), -by_residual * residuals - 1
    jacobian, done = np.empty((sum(int(mask.sum()) for mask in free), scores.shape[1])), 0
    for mask, outer, inner in zip(
        free, (by_shift, by_scale, by_shift), (features, features, whitened), strict=False
    ):
        for row, count in enumerate(mask.sum(axis=1).tolist()):
            first = int(mask[row].argmax())  # the free ones of a row lie together
            np.multiply(inner[first : first + count], outer[row], out=jacobian[done : done + count])
            done += count
    for row, mask in enumerate(free[-1]):
        basis = shape_basis()[mask]
        changes = basis * tables.free_slopes[row]
        by_shape = summed_outwards((changes[:, 1:] + changes[:, :-1]) * (SPACING / 2))
        jacobian[done : done + len(basis)] = places.read(basis, row) - scores[row] * places.read(
            by_shape, row
        )
        done += len(basis)
    return jacobian
