"""Fits a shear as `fitting` fits a map. Its features are nearly orthogonal, so conjugate gradients solve each
Gauss-Newton step in a few matrix products, however many coefficients there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.net.fitting import effective_size, middle, robust_loss, robust_shares, tempered
from hybitc.lower.net.lattice_rule import log_normal_density
from hybitc.lower.net.shear import Shear, feature_counts, features_of

_MOST_STEPS = 5
_DIRECTIONS = 8  # with four points to a coefficient, each about halves a step's error
_ENOUGH = 0.8  # a step that leaves this share of the loss is the last


def _free(size: int) -> list[Any]:
    counts = feature_counts(size)
    return [np.arange(counts[-1]) < counts[:-1, None], np.tri(size, size + 1, dtype=bool)]


def coefficient_count(size: int) -> int:
    return sum(int(mask.sum()) for mask in _free(size))


@quiet
def fit_shear(start: Shear | None, scores: Floats, log_density: Floats, log_weights: Floats) -> Shear | None:
    """`log_density` is that of the first map's `scores`. Single precision is enough, and twice as quick."""
    free, count = _free(len(scores)), coefficient_count(len(scores))
    kept = np.isfinite(log_density + log_weights + scores.sum(axis=0))
    if kept.sum() < 2 * count:
        return start
    weights = tempered(log_weights[kept], 0.6, kept.sum() / 2)
    scores, log_density = scores[:, kept].astype(np.float32), log_density[kept]
    curved, straight = features_of(scores)
    mask, split = np.hstack(free), len(curved)

    def with_values(values: Any) -> tuple[Any, Any, Floats]:
        log_scales = values[:, split:] @ straight
        shrinks = np.exp(-log_scales)
        normals = (scores - values[:, :split] @ curved) * shrinks
        residuals = log_density - log_normal_density(normals) + log_scales.sum(axis=0)
        return normals * shrinks, normals * normals - 1, residuals - middle(residuals)

    values = (np.hstack(start) if start else np.zeros(mask.shape)).astype(np.float32)
    by_shift, by_scale, residuals = with_values(values)
    # Damping, against the directions that so few points hardly see.
    ridge = np.float32(count / effective_size(weights) / 10)

    def forward(step: Any) -> Any:
        return (by_shift * (step[:, :split] @ curved) + by_scale * (step[:, split:] @ straight)).sum(axis=0)

    def backward(change: Any) -> Any:
        pulls = shares * (change - shares @ change)
        return np.hstack([(by_shift * pulls) @ curved.T, (by_scale * pulls) @ straight.T]) * mask

    for _ in range(_MOST_STEPS):
        shares, before = robust_shares(residuals, weights).astype(np.float32), robust_loss(residuals, weights)
        slope = backward(np.clip(residuals, -1e6, 1e6).astype(np.float32))
        step = _conjugate_gradients(lambda each: backward(forward(each)) + ridge * each, slope)
        for share in (1.0, 0.3):
            trial = with_values(values + share * step)
            if (after := robust_loss(trial[2], weights)) < before:
                break
        else:
            break
        (by_shift, by_scale, residuals), values = trial, values + share * step
        if after > _ENOUGH * before:
            break
    return Shear(*np.split(values.astype(float), [split], axis=1))


def _conjugate_gradients(times: Callable[[Any], Any], target: Any) -> Any:
    solution, direction, norm = np.zeros_like(target), target, np.vdot(target, target)
    for _ in range(_DIRECTIONS):
        image = times(direction)
        length = norm / np.vdot(direction, image)
        solution, target = solution + length * direction, target - length * image
        before, norm = norm, np.vdot(target, target)
        direction = target + norm / before * direction
    return solution
