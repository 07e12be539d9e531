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
from hybitc.graph.roots import bisect

_LARGEST = 1e150  # its square is still a float
_SMALLEST = 1e-290


class Focus(NamedTuple):
    """Cells are finest within about `scale` of `centre`, both in z."""

    centre: float
    scale: float


class Chart(NamedTuple):
    """A `walled` chart leaves out the first step, so that its cells stop at the edges, evenly spaced."""

    lo: float
    hi: float
    foci: tuple[Focus, ...] = ()
    walled: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return not self.walled and (self.lo > -math.inf or self.hi < math.inf)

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
            return np.clip(z, self.lo, self.hi) if self.walled else z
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
        return np.asarray(sum(np.arcsinh((z - centre) / scale) for centre, scale in self.foci))

    def dt_dz(self, z: Any) -> Floats:
        return np.asarray(sum(1 / np.hypot(z - centre, scale) for centre, scale in self.foci))

    @quiet
    def z_of_t(self, t: Any) -> Floats:
        # Alone, each focus would put t / n at one of these. The answer lies between the extremes.
        guesses = [centre + scale * np.sinh(t / len(self.foci)) for centre, scale in self.foci]
        if len(guesses) == 1:
            return np.asarray(guesses[0])
        finest = min(self.foci, key=lambda focus: focus.scale)
        lo, hi = (
            np.arcsinh((end(guesses, axis=0) - finest.centre) / finest.scale) for end in (np.min, np.max)
        )
        lo, hi = bisect(lambda u: self.t_of_z(finest.centre + finest.scale * np.sinh(u)) >= t, lo, hi)
        return np.asarray(finest.centre + finest.scale * np.sinh((lo + hi) / 2))

    def x_of_t(self, t: Any) -> Floats:
        return self.x_of_z(self.z_of_t(t))
