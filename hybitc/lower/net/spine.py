"""A map along a ridge: one coordinate has a tabulated marginal, and the others are normal given it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.special import normal_cdf, normal_quantile
from hybitc.lower.net.lattice_rule import log_normal_density

_PARTS = 256  # of the stretch between two knots, on each of which the marginal is constant


class Spine:
    """At each of the rising `knots` of `axis`, the others have a centre and a lower triangular root."""

    def __init__(
        self, axis: int, knots: Floats, log_marginal: Floats, centres: Floats, roots: Floats
    ) -> None:
        self.axis, self.knots, self.centres = axis, knots, centres
        self.size = len(centres) + 1
        sds = np.diagonal(roots, axis1=1, axis2=2)
        self._log_sds, self._shears = np.log(sds).T, (roots / sds[:, None]).transpose(1, 2, 0)
        self._edges = np.interp(
            np.arange((len(knots) - 1) * _PARTS + 1) / _PARTS, np.arange(len(knots)), knots
        )
        heights = np.interp(
            (self._edges[:-1] + self._edges[1:]) / 2, knots, log_marginal - log_marginal.max()
        )
        masses = np.exp(np.maximum(heights, -25.0)) * np.diff(self._edges)
        self._below = np.append(0.0, np.cumsum(masses)) / masses.sum()
        self._log_heights = np.log(masses / masses.sum() / np.diff(self._edges))

    def _at(self, place: Floats) -> tuple[Floats, Floats, Floats, Iterator[Floats]]:
        """The log marginal, the centres, the log sds, and each row of the root over those sds."""
        position = np.interp(place, self.knots, np.arange(len(self.knots)))
        first = np.minimum(position.astype(np.intp), len(self.knots) - 2)

        def between(table: Floats) -> Floats:
            return np.asarray(table[:, first] + np.diff(table)[:, first] * (position - first))

        part = np.minimum((position * _PARTS).astype(np.intp), len(self._log_heights) - 1)
        rows = (between(shear[:row]) for row, shear in enumerate(self._shears))
        return self._log_heights[part], between(self.centres), between(self._log_sds), rows

    @quiet
    def push(self, scores: Floats) -> tuple[Floats, Floats]:
        place = np.interp(normal_cdf(scores[0]), self._below, self._edges)
        log_marginal, centres, log_sds, shears = self._at(place)
        moves = scores[1:] * np.exp(log_sds)
        for row, shear in enumerate(shears):
            centres[row] += moves[row] + (shear * moves[:row]).sum(axis=0)
        log_slope = log_marginal - log_normal_density(scores[:1]) - log_sds.sum(axis=0)
        return np.insert(centres, self.axis, place, axis=0), log_slope

    @quiet
    def pull(self, points: Floats) -> tuple[Floats, Floats]:
        place = np.nan_to_num(points[self.axis])
        log_marginal, centres, log_sds, shears = self._at(place)
        moves = np.delete(points, self.axis, axis=0) - centres
        for row, shear in enumerate(shears):
            moves[row] -= (shear * moves[:row]).sum(axis=0)
        first = normal_quantile(np.clip(np.interp(place, self._edges, self._below), 1e-16, 1 - 1e-16))[None]
        log_slope = log_marginal - log_normal_density(first) - log_sds.sum(axis=0)
        is_inside = (self.knots[0] <= place) & (place <= self.knots[-1])
        return np.vstack([first, moves * np.exp(-log_sds)]), np.where(is_inside, log_slope, -np.inf)
