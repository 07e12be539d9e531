"""Newton's method on many log densities at once, with a line search.

It keeps a `scale` for each: a square root of the covariance of the normal that fits there. Differences are
taken along its columns, so they are a fixed share of an sd whatever the units or the correlations.
Points have the axes (coordinate, group, probe, batch), and the columns of a batch leave as they converge.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet

_FLATTEST, _STEEPEST = 1e-2, 1e8  # curvatures in the old scale, which so changes by a bounded factor
_WALL = 8.0  # how far down a point of weight 0 is taken to be
_STEPS = np.array([1.0, 3.0, 0.4, 0.1, 0.02, 2e-3, 1e-4])
_SMALL_MATRIX = 4  # up to this size, loops over entries beat a stack of matrix products
_FARTHEST = 1e100
_PATIENCE = 6  # rounds that a start far out in the prior needs to find its scale


class Objective(NamedTuple):
    """Each function takes points, and the columns of the batch that they belong to."""

    log_density: Callable[[Floats, Any], Floats]
    gradient: Callable[[Floats, Any], Floats] | None = None
    is_exact: bool = True  # if it comes from quadrature, short differences would magnify its error


class Peaks(NamedTuple):
    centre: Floats  # (coordinate, group, batch)
    scale: Floats  # (group, batch, coordinate, coordinate)
    height: Floats  # (group, batch)

    def at(self, columns: Any) -> Peaks:
        return Peaks(self.centre[..., columns], self.scale[:, columns], self.height[:, columns])

    @staticmethod
    def joined(parts: Sequence[Peaks]) -> Peaks:
        return Peaks(
            *(
                np.concatenate(own, axis)
                for own, axis in zip(zip(*parts, strict=True), (2, 1, 1), strict=True)
            )
        )


def displaced(centre: Floats, scale: Floats, moves: Floats) -> Floats:
    """centre + scale @ move, for moves with the axes (coordinate, group, probe, batch)."""
    size = len(centre)
    if size > _SMALL_MATRIX:
        return centre[:, :, None] + (scale @ moves.transpose(1, 3, 0, 2)).transpose(2, 0, 3, 1)
    columns = np.ascontiguousarray(scale.transpose(3, 2, 0, 1))[:, :, :, None]
    return np.asarray(
        sum((column * move for column, move in zip(columns, moves, strict=True)), centre[:, :, None])
    )


@lru_cache(maxsize=8)
def _stencil(size: int) -> tuple[Floats, Any, Any]:
    first, second = np.array(list(combinations(range(size), 2)), np.intp).reshape(-1, 2).T
    unit = np.eye(size)
    half = np.hstack([unit, unit[:, first] + unit[:, second]])
    return np.hstack([np.zeros((size, 1)), half, -half])[:, None, :, None], first, second


def stencil_size(size: int, has_gradient: bool) -> int:
    """In evaluations of the density, of which a gradient costs about three."""
    return 3 * size + 4 if has_gradient else size * size + size + 1


@quiet
def derivatives(
    objective: Objective, centre: Floats, scale: Floats, step: float, columns: Any
) -> tuple[Floats, Floats, Floats]:
    """The log density, its gradient and its Hessian along the columns of `scale`, on the last axes."""
    size = len(centre)
    moves, first, second = _stencil(size if objective.gradient is None else 1)
    if objective.gradient:
        unit = np.eye(size)
        # A short difference need not be central.
        moves = np.hstack([np.zeros((size, 1)), unit, *([-unit] if step > 0.1 else [])])[:, None, :, None]
        slopes = objective.gradient(displaced(centre, scale, step * moves), columns)
        slopes = np.nan_to_num(slopes.transpose(1, 3, 2, 0) @ scale, posinf=_FARTHEST, neginf=-_FARTHEST)
        ahead, behind = slopes[..., 1 : size + 1, :], slopes[..., size + 1 :, :]
        hessian = (ahead - behind) / (2 * step) if behind.size else (ahead - slopes[..., :1, :]) / step
        height = objective.log_density(centre[:, :, None], columns)[:, 0]
        return height, slopes[..., 0, :], (hessian + hessian.swapaxes(-1, -2)) / 2
    values = objective.log_density(displaced(centre, scale, step * moves), columns).transpose(0, 2, 1)
    height = values[..., 0]
    rises = np.nan_to_num(values[..., 1:] - height[..., None], posinf=0.0, neginf=-_WALL)
    ahead, behind = np.split(np.clip(rises, -_FARTHEST, _FARTHEST), 2, axis=-1)
    bends = (ahead + behind) / step**2
    hessian = np.empty((*height.shape, size, size))
    hessian[..., range(size), range(size)] = bends[..., :size]
    mixed = (bends[..., size:] - bends[..., first] - bends[..., second]) / 2
    hessian[..., first, second] = hessian[..., second, first] = mixed
    return height, (ahead - behind)[..., :size] / (2 * step), hessian


def log_determinant(scale: Floats) -> Floats:
    if scale.shape[-1] > 2:
        return np.asarray(np.linalg.slogdet(scale)[1])
    if scale.shape[-1] == 2:
        return np.log(np.abs(scale[..., 0, 0] * scale[..., 1, 1] - scale[..., 0, 1] * scale[..., 1, 0]))
    return np.log(np.abs(scale[..., 0, 0]))


def _inverse_root(hessian: Floats) -> tuple[Floats, Floats]:
    """A root of the covariance, with each curvature taken by its size, and its distance from 1 in logs."""
    if hessian.shape[-1] == 1:
        curvatures, axes = -hessian[..., 0], np.ones_like(hessian)
    elif hessian.shape[-1] == 2:  # in closed form, which is far quicker on many small matrices
        a, b, c = -hessian[..., 0, 0], -hessian[..., 0, 1], -hessian[..., 1, 1]
        radius, angle = np.hypot((a - c) / 2, b), np.arctan2(2 * b, a - c) / 2
        curvatures = np.stack([(a + c) / 2 + radius, (a + c) / 2 - radius], axis=-1)
        cos, sin = np.cos(angle), np.sin(angle)
        axes = np.stack([cos, -sin, sin, cos], axis=-1).reshape(hessian.shape)
    else:
        curvatures, axes = np.linalg.eigh(-np.clip(np.nan_to_num(hessian), -_FARTHEST, _FARTHEST))
    sds = np.clip(np.abs(curvatures), _FLATTEST, _STEEPEST) ** -0.5
    return axes * sds[..., None, :], np.abs(np.log(sds)).max(axis=-1)


@quiet
def maximise(
    objective: Objective,
    centre: Floats,
    scale: Floats,
    step: float,
    precision: float,
    rounds: int,
    trusted: float = 0.0,
    settled: float = 0.7,
    hopeless: float = np.inf,
    until: float = np.inf,
) -> Peaks:
    """Stops where a move is below `precision` sds, and the scale changes by less than `settled` in logs.

    A move of up to `trusted` sds is taken with no search. A column is given up if it would still be
    `hopeless` below the best after gaining at its present rate in all the rounds that are left.
    """
    centre, scale = centre.copy(), scale.copy()
    height = np.empty(centre.shape[1:])
    columns = np.arange(centre.shape[-1])
    for left in reversed(range(rounds)):
        here = centre[..., columns]
        level, gradient, hessian = derivatives(objective, here, scale[:, columns], step, columns)
        root, change = _inverse_root(hessian)
        move = np.einsum("gbi,gbij->jgb", gradient, root)
        length = np.sqrt(np.square(move).sum(axis=0))
        fitted = np.clip(scale[:, columns] @ root, -_FARTHEST, _FARTHEST)
        shares = np.where(level > -np.inf, 1.0, 0.0)
        gain = np.where(length > trusted, 0.0, length**2 / 2)
        far = np.flatnonzero((length > trusted).any(axis=0))
        if len(far):
            tried = displaced(here[..., far], fitted[:, far], move[:, :, None, far] * _STEPS[:, None])
            gains = np.nan_to_num(objective.log_density(tried, columns[far]) - level[:, None, far], nan=-1.0)
            best = np.where(gains.max(axis=1) > 0, _STEPS[gains.argmax(axis=1)], 0.0)
            gain[:, far] += np.where(length[:, far] > trusted, np.maximum(gains.max(axis=1), 0.0), 0.0)
            shares[:, far] *= np.where(length[:, far] > trusted, best, 1.0)
        centre[..., columns] = np.clip(
            displaced(here, fitted, (move * shares)[:, :, None])[:, :, 0], -_FARTHEST, _FARTHEST
        )
        scale[:, columns] = np.where((level > -np.inf)[..., None, None], fitted, scale[:, columns])
        height[:, columns] = np.where(level > -np.inf, level + gain, level)
        moving = ((length > precision) & (shares > 0)) | (change > settled)
        if left < rounds - _PATIENCE:
            moving &= level + left * gain > height.max(axis=1, keepdims=True) - hopeless
        columns = columns[(moving & (level > -np.inf)).any(axis=0)]
        if not len(columns) or time.monotonic() > until:
            break
    return Peaks(centre, scale, height)
