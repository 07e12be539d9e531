"""The smooth map from a draw's values to the axis along which its cells are evenly spaced.

Two steps make it. `z` sends each finite edge of the support to infinity, by a log or a logit, so that
singular edges and hard edges both become tails. `t` is a sum of asinh terms, one for each focus, so that
cells are fine at each mode and grow geometrically away from it. On such an axis the midpoint rule
converges faster than any power of the cell size, for a smooth density.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import log_sigmoid, quiet

_LARGEST = 1e150  # its square is still a float
_SMALLEST = 1e-290  # leaves room for a product with ordinary numbers before it underflows


class Focus(NamedTuple):
    """Cells are finest within about `scale` of `centre`, both in z. `weight` multiplies their number."""

    centre: float
    scale: float
    weight: float = 1.0


class Chart(NamedTuple):
    """A `linear` chart leaves out the first step, so that its cells stop at the edges, evenly spaced."""

    lo: float
    hi: float
    foci: tuple[Focus, ...] = ()
    linear: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return not self.linear and (self.lo > -math.inf or self.hi < math.inf)

    @quiet
    def z_of_x(self, x: Any) -> Floats:
        if not self.is_logarithmic:
            return np.asarray(x, dtype=np.float64)
        above = np.log(np.maximum(x - self.lo, 0.0)) if self.lo > -math.inf else 0.0
        below = np.log(np.maximum(self.hi - x, 0.0)) if self.hi < math.inf else 0.0
        return np.asarray(above - below)

    @quiet
    def x_of_z(self, z: Floats) -> Floats:
        if not self.is_logarithmic:
            return np.clip(z, self.lo, self.hi) if self.linear else z
        if self.hi == math.inf:
            return np.asarray(self.lo + np.exp(z))
        if self.lo == -math.inf:
            return np.asarray(self.hi - np.exp(-z))
        gap = (self.hi - self.lo) / (1 + np.exp(np.abs(z)))
        return np.asarray(np.where(z < 0, self.lo + gap, self.hi - gap))

    @quiet
    def log_dx_dz(self, z: Floats) -> Floats:
        if not self.is_logarithmic:
            return np.zeros_like(z)
        if self.hi == math.inf:
            return z
        if self.lo == -math.inf:
            return -z
        return np.asarray(math.log(self.hi - self.lo) + log_sigmoid(z) + log_sigmoid(-z))

    def z_limits(self) -> tuple[float, float]:
        """As far as floats can tell values apart."""
        if not self.is_logarithmic:
            return max(self.lo, -_LARGEST), min(self.hi, _LARGEST)
        width = self.hi - self.lo
        unit = math.log(width) if width < math.inf else 0.0

        def reach(edge: float) -> float:
            if math.isinf(edge):
                return math.log(_LARGEST)
            return unit - math.log(min(max(16 * math.ulp(edge), _SMALLEST), width / 64))

        return -reach(self.lo), reach(self.hi)

    def t_of_z(self, z: Any) -> Floats:
        return np.asarray(
            sum(weight * np.arcsinh((z - centre) / scale) for centre, scale, weight in self.foci)
        )

    def dt_dz(self, z: Any) -> Floats:
        return np.asarray(sum(weight / np.hypot(z - centre, scale) for centre, scale, weight in self.foci))

    @quiet
    def z_of_t(self, t: Any) -> Floats:
        # With all the weight, each focus would put t at one of these. The answer lies between the extremes.
        stretch = np.sinh(t / sum(focus.weight for focus in self.foci))
        guesses = [centre + scale * stretch for centre, scale, _ in self.foci]
        if len(guesses) == 1:
            return np.asarray(guesses[0])
        # Between knots 1/4 apart in each term, t is nearly linear, so four of Newton's steps suffice.
        ends = np.clip([np.min(guesses), np.max(guesses)], -_LARGEST, _LARGEST)
        knots = [ends]
        for centre, scale, _ in self.foci:
            first, last = np.arcsinh((ends - centre) / scale)
            knots.append(centre + scale * np.sinh(np.arange(first, last, 0.25)))
        table = np.unique(np.concatenate(knots))
        z = np.interp(t, self.t_of_z(table), table)
        for _ in range(4):
            z = z - (self.t_of_z(z) - t) / self.dt_dz(z)
        return np.asarray(np.clip(z, *ends))

    def x_of_t(self, t: Any) -> Floats:
        return self.x_of_z(self.z_of_t(t))
