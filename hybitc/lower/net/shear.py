"""A second triangular map, between a first one's scores and standard normal ones.

Each score has a shift that is quadratic in all the earlier ones, and a log scale that is linear in them. So
it removes every cubic term that couples coordinates, which a first map cannot afford in many of them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats

SATURATION = 8.0  # a curved feature levels off at this many sds, so that a shift does not run away
_MOST_CURVED = 32  # scores, whose products take a sixth of their cube in coefficients


def feature_counts(size: int) -> Any:
    """How many features each score reads. The last entry counts them all."""
    return np.cumsum([1, *(1 + (k + 1) * (size <= _MOST_CURVED) for k in range(size))])


def _own_features(bounded: Floats, place: int) -> Floats:
    """Those whose last score is this one: itself, and its centred products with each up to it."""
    if len(bounded) > _MOST_CURVED:
        return bounded[place : place + 1]
    features = np.empty((place + 2, bounded.shape[1]), bounded.dtype)
    features[0] = bounded[place]
    np.multiply(bounded[: place + 1], bounded[place], out=features[1:])
    features[-1] -= 1
    return features


def features_of(scores: Floats) -> tuple[Floats, Floats]:
    """For the shifts, and for the log scales. Under normal scores they are nearly orthogonal."""
    bounded, ones = SATURATION * np.tanh(scores / SATURATION), np.ones_like(scores[:1])
    parts = (_own_features(bounded, place) for place in range(len(scores)))
    return np.vstack([ones, *parts]), np.vstack([ones, bounded])


class Shear(NamedTuple):
    """Each has a row for each score, and a column for each feature."""

    shift: Floats
    log_scale: Floats

    def pull(self, scores: Floats) -> tuple[Floats, Floats]:
        """Standard normal scores, and the log determinant of their derivative."""
        curved, straight = features_of(scores)
        log_scales = self.log_scale @ straight
        return (scores - self.shift @ curved) * np.exp(-log_scales), -log_scales.sum(axis=0)

    def push(self, normals: Floats) -> tuple[Floats, Floats]:
        """The first map's scores, and what `pull` gives as the log determinant."""
        counts = feature_counts(len(normals))
        scores = np.repeat(self.shift[:, :1], normals.shape[1], axis=1)
        bounded, log_slope = np.empty_like(normals), np.zeros(normals.shape[1])
        for place, (first, stop) in enumerate(zip(counts, counts[1:], strict=False)):
            log_scale = self.log_scale[place, 1 : place + 1] @ bounded[:place] + self.log_scale[place, 0]
            log_slope -= log_scale
            scores[place] += normals[place] * np.exp(log_scale)
            bounded[place] = SATURATION * np.tanh(scores[place] / SATURATION)
            scores[place + 1 :] += self.shift[place + 1 :, first:stop] @ _own_features(bounded, place)
        return scores, log_slope
