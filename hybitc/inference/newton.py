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
_SMALL_FACTOR = 10  # and the same for Cholesky's factor
_FARTHEST = 1e100
_PATIENCE = 6  # rounds that a start far out in the prior needs to find its scale


class Objective(NamedTuple):
    """Each function takes points, and the columns of the batch that they belong to."""

    log_density: Callable[[Floats, Any], Floats]
    gradient: Callable[[Floats, Any], Floats] | None = None
    is_exact: bool = True  # if it comes from quadrature, short differences would magnify its error
    curvature: Callable[[Floats, Floats, float, Any], tuple[Floats, Floats, Floats]] | None = (
        None  # as `derivatives`
    )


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


@lru_cache(maxsize=16)
def _pairs(size: int) -> Any:
    return np.array(list(combinations(range(size), 2)), np.intp).reshape(-1, 2).T


@lru_cache(maxsize=16)
def stencil(size: int, mixed: bool = True) -> Floats:
    """The moves of central differences, with the axes (coordinate, probe). The first is none."""
    unit, (first, second) = np.eye(size), _pairs(size * mixed)
    half = np.hstack([unit, unit[:, first] + unit[:, second]])
    return np.hstack([np.zeros((size, 1)), half, -half])


def differences(values: Floats, size: int, step: float) -> tuple[Floats, Floats]:
    """The gradient and the Hessian on the first axes, from values at a stencil along the first."""
    rises = values[1:] - values[0]
    if not np.abs(rises).max() < _FARTHEST:
        rises = _bounded(np.nan_to_num(rises, posinf=0.0, neginf=-_WALL))
    ahead, behind = rises[: len(rises) // 2], rises[len(rises) // 2 :]
    bends, (first, second) = (ahead + behind) / step**2, _pairs(size * (len(ahead) > size))
    hessian = np.zeros((size, size, *values.shape[1:]))
    hessian[range(size), range(size)] = bends[:size]
    hessian[first, second] = hessian[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
    return (ahead[:size] - behind[:size]) / (2 * step), hessian


def stencil_size(size: int, has_gradient: bool) -> int:
    """In evaluations of the density, of which a gradient costs about three."""
    return 3 * size + 4 if has_gradient else size * size + size + 1


@quiet
def derivatives(
    objective: Objective, centre: Floats, scale: Floats, step: float, columns: Any, mixed: bool = True
) -> tuple[Floats, Floats, Floats]:
    """The log density, its gradient and its Hessian along the columns of `scale`, on the last axes.

    Without `mixed`, and with no gradient, the Hessian is its diagonal alone.
    """
    size = len(centre)
    if objective.curvature:
        return objective.curvature(centre, scale, step, columns)
    if objective.gradient:
        unit = np.eye(size)
        # A short difference need not be central.
        moves = np.hstack([np.zeros((size, 1)), unit, *([-unit] if step > 0.1 else [])])[:, None, :, None]
        slopes = objective.gradient(displaced(centre, scale, step * moves), columns)
        slopes = _bounded(np.ascontiguousarray(slopes.transpose(1, 3, 2, 0)) @ scale)
        ahead, behind = slopes[..., 1 : size + 1, :], slopes[..., size + 1 :, :]
        hessian = (ahead - behind) / (2 * step) if behind.size else (ahead - slopes[..., :1, :]) / step
        height = objective.log_density(centre[:, :, None], columns)[:, 0]
        return height, slopes[..., 0, :], (hessian + hessian.swapaxes(-1, -2)) / 2
    moves = step * stencil(size, mixed)[:, None, :, None]
    values = objective.log_density(displaced(centre, scale, moves), columns).swapaxes(0, 1)
    slopes, hessian = differences(values, size, step)
    return values[0], slopes.transpose(1, 2, 0), hessian.transpose(2, 3, 0, 1)


def _bounded(values: Floats) -> Floats:
    if np.abs(values).max(initial=0.0) < _FARTHEST:
        return values
    return np.asarray(np.clip(np.nan_to_num(values), -_FARTHEST, _FARTHEST))


def log_determinant(scale: Floats) -> Floats:
    if scale.shape[-1] > 2:
        return np.asarray(np.linalg.slogdet(scale)[1])
    if scale.shape[-1] == 2:
        return np.log(np.abs(scale[..., 0, 0] * scale[..., 1, 1] - scale[..., 0, 1] * scale[..., 1, 0]))
    return np.log(np.abs(scale[..., 0, 0]))


def _inverse_root(hessian: Floats) -> tuple[Floats, Floats]:
    """A root of the covariance, and its distance from 1 in logs.

    Cholesky's is far the quickest. Where that fails, each principal curvature is taken by its size.
    """
    size = hessian.shape[-1]
    curvatures = -_bounded(hessian).reshape(-1, size, size)
    root = _inverse_cholesky(curvatures)
    sds = np.sqrt(np.einsum("nij,nij->ni", root, root))
    change = np.abs(np.log(np.hstack([sds, np.einsum("nii->ni", root)]))).max(axis=1)
    failed = np.flatnonzero(~(change < -np.log(_FLATTEST) / 2))
    if len(failed):
        own, axes = np.linalg.eigh(curvatures[failed])
        sds = np.clip(np.abs(own), _FLATTEST, _STEEPEST) ** -0.5
        root[failed], change[failed] = axes * sds[:, None], np.abs(np.log(sds)).max(axis=1)
    return root.reshape(hessian.shape), change.reshape(hessian.shape[:-2])


def _inverse_cholesky(matrices: Floats) -> Floats:
    """An upper triangular root of each one's inverse, which has NaNs unless it is positive definite."""
    size = matrices.shape[-1]
    if size > _SMALL_FACTOR:
        # Gram-Schmidt on the unit vectors, in the inner product that the matrix gives.
        basis = np.zeros_like(matrices)
        for k in range(size):
            known = basis[:, :k, :k]
            overlaps = known @ matrices[:, :k, k : k + 1]
            basis[:, k, k] = (matrices[:, k, k] - np.square(overlaps).sum(axis=(1, 2))) ** -0.5
            basis[:, k, :k] = (overlaps.swapaxes(1, 2) @ known)[:, 0] * -basis[:, k, k, None]
        return basis.swapaxes(1, 2)
    entries = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    basis = np.zeros_like(entries)
    for k in range(size):
        overlaps = (basis[:k, :k] * entries[k, :k]).sum(axis=1)
        basis[k, k] = 1 / np.sqrt(entries[k, k] - np.square(overlaps).sum(axis=0))
        basis[k, :k] = (overlaps[:, None] * basis[:k, :k]).sum(axis=0) * -basis[k, k]
    return basis.transpose(2, 1, 0)


def _secant(move: Floats, fall: Floats) -> Floats:
    """The BFGS correction to a root, from the last move and the fall of the gradient over it."""
    bend = (move * fall).sum(axis=-1, keepdims=True)
    length = np.linalg.norm(move, axis=-1, keepdims=True)
    is_sound = bend > _FLATTEST * length * np.maximum(length, np.linalg.norm(fall, axis=-1, keepdims=True))
    across = np.where(is_sound, move / (np.sqrt(bend) * length) - fall / bend, 0.0)
    return np.asarray(np.eye(move.shape[-1]) + move[..., :, None] * across[..., None, :])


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
    mixed: bool = True,
) -> Peaks:
    """Stops where a move is below `precision` sds, and the scale changes by less than `settled` in logs.

    A move of up to `trusted` sds is taken with no search. A column is given up if it would still be
    `hopeless` below the best after gaining at its present rate in all the rounds that are left.
    Without `mixed` derivatives it is a quasi-Newton method, whose rounds are more and far cheaper.
    """
    centre, scale = centre.copy(), scale.copy()
    height = np.empty(centre.shape[1:])
    columns = np.arange(centre.shape[-1])
    moves, slopes = np.zeros((2, *scale.shape[:-1]))  # of the last round, along the new scale
    for left in reversed(range(rounds)):
        here = centre[..., columns]
        level, gradient, hessian = derivatives(objective, here, scale[:, columns], step, columns, mixed)
        root, change = _inverse_root(hessian)
        if not mixed:
            last = np.linalg.solve(root, moves[:, columns, :, None])[..., 0]
            root = root @ _secant(last, np.einsum("gbi,gbij->gbj", slopes[:, columns] - gradient, root))
        move = np.einsum("gbi,gbij->jgb", gradient, root)
        length = np.sqrt(np.square(move).sum(axis=0))
        fitted = _bounded(scale[:, columns] @ root if len(centre) > 1 else scale[:, columns] * root)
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
        if not mixed:
            moves[:, columns], slopes[:, columns] = (m.transpose(1, 2, 0) for m in (move * shares, move))
        scale[:, columns] = np.where((level > -np.inf)[..., None, None], fitted, scale[:, columns])
        height[:, columns] = np.where(level > -np.inf, level + gain, level)
        moving = ((length > precision) & (shares > 0)) | (change > settled)
        if left < rounds - _PATIENCE:
            moving &= level + left * gain > height.max(axis=1, keepdims=True) - hopeless
        columns = columns[(moving & (level > -np.inf)).any(axis=0)]
        if not len(columns) or time.monotonic() > until:
            break
    return Peaks(centre, scale, height)
