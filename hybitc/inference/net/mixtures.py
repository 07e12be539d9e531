"""Fits normals to where a statistic gets its error: a rare event, a heavy tail, or a gap in a map."""

from __future__ import annotations

import math

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.net.fitting import effective_size, tempered

Normal = tuple[float, Floats, Floats]  # a share, a mean and a root of the covariance

_COUNTS = (1, 2, 4, 8, 16)
_MOST_FITTED = 3000
_STEPS = 12
_SAFETY = 1.4  # times the variance of a narrow direction, since too narrow a proposal costs far more


@quiet
def fit_mixture(scores: Floats, log_weights: Floats, generator: np.random.Generator) -> list[Normal]:
    """By EM, with as many normals as held-out points reward."""
    size = len(scores)
    weights = tempered(
        np.nan_to_num(log_weights, nan=-np.inf), 1.0, min(10 + 2 * size, np.isfinite(log_weights).sum() / 2)
    )
    # Points are thinned in proportion to weight. A heavy one is kept once, with all its weight.
    chance = np.minimum(weights * _MOST_FITTED, 1.0)
    kept = np.flatnonzero(generator.random(len(weights)) < chance)
    points, weights = scores[:, kept], weights[kept] / chance[kept]
    held = np.arange(len(kept)) % 3 == 0
    best, best_score = 1, -math.inf
    for count in (count for count in _COUNTS if effective_size(weights) > 25 * count + 2 * size):
        logs = _log_parts(_em(points[:, ~held], weights[~held], count, generator), points[:, held])
        score = float(weights[held] @ log_sum(logs, (0,)) / weights[held].sum())
        if score < best_score + 0.03:
            break
        best, best_score = count, score
    return [
        (share, mean, _aligned(mean, root)) for share, mean, root in _em(points, weights, best, generator)
    ]


def _em(points: Floats, weights: Floats, count: int, generator: np.random.Generator) -> list[Normal]:
    # Seeds are chosen as in k-means++, by weight and by squared distance from the seeds so far.
    distances = np.empty((0, len(weights)))
    for _ in range(count):
        odds = weights * (distances.min(axis=0) + 1e-9 if len(distances) else 1.0)
        seed = points[:, generator.choice(len(odds), p=odds / odds.sum())]
        distances = np.vstack([distances, np.square(points - seed[:, None]).sum(axis=0)])
    owned = 1.0 * (distances == distances.min(axis=0))
    for _ in range(_STEPS if count > 1 else 1):
        normals = [_normal(points, own) for own in owned * weights / weights.sum() if own.sum() > 1e-3]
        logs = _log_parts(normals, points)
        owned = np.exp(logs - log_sum(logs, (0,)))
    return normals


def _normal(points: Floats, weights: Floats) -> Normal:
    """What chance alone could explain is put back to the standard normal."""
    share, size, count = float(weights.sum()), len(points), effective_size(weights)
    mean = points @ weights / share
    centred = points - mean[:, None]
    variances, axes = np.linalg.eigh((centred * weights) @ centred.T / share)
    noise = min(math.sqrt(size / count) * 1.2, 0.95)  # the edges of the Marchenko-Pastur law
    is_chance = ((1 - noise) ** 2 < variances) & (variances < (1 + noise) ** 2)
    variances = np.where(
        is_chance | (count < size + 2), 1.0, np.maximum(variances, 1e-14) / (1 - noise) ** (variances < 1)
    )
    variances = np.where(variances < 1, np.minimum(variances * _SAFETY, 1.0), variances)
    mean = np.where(np.abs(mean) * math.sqrt(count) < 2 * np.sqrt(np.square(axes) @ variances), 0.0, mean)
    return share, mean, (axes * np.sqrt(variances)) @ axes.T


def _log_parts(normals: list[Normal], points: Floats) -> Floats:
    return np.array(
        [
            math.log(share)
            - np.linalg.slogdet(root)[1]
            - np.square(np.linalg.inv(root) @ (points - mean[:, None])).sum(axis=0) / 2
            for share, mean, root in normals
        ]
    )


def _aligned(mean: Floats, root: Floats) -> Floats:
    """Turns the lattice so that its first axis points to the mean. An event's edge then lies across it."""
    order = np.argsort(-np.abs(mean), kind="stable")
    normal = (root.T @ mean)[order]
    if not normal.any():
        return root
    normal /= np.linalg.norm(normal)
    normal[0] += math.copysign(1.0, normal[0])
    return np.asarray(root[:, order] @ (np.eye(len(mean)) - np.outer(normal, normal) / abs(normal[0])))
