"""The Gumbel family, of maxima."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hybitc.families.family import Family, Partials
from hybitc.families.numerics import log_complement, patch
from hybitc.families.special import log_normal_tails


class Gumbel(Family):
    name = "gumbel"
    parameters = ("loc", "scale")
    rules = ((0, "<", "scale"),)
    fallback = (0.0, 1.0)
    location, scale = 0, 1

    def _log_density(self, x: Any, loc: Any, scale: Any) -> Any:
        z = (x - loc) / scale
        return patch(-z - np.exp(-z), z == -np.inf, -np.inf) - np.log(scale)

    def _log_tails(self, x: Any, loc: Any, scale: Any) -> tuple[Any, Any]:
        z = (x - loc) / scale
        below = -np.exp(-z)
        return below, np.where(z > 40, -z, log_complement(below))

    def _partials(self, x: Any, loc: Any, scale: Any) -> Partials:
        z = (x - loc) / scale
        pull = -np.expm1(-z) / scale
        return {0: lambda: -pull, 1: lambda: pull, 2: lambda: pull * z - 1 / scale}

    def _at_score(self, z: Any, loc: Any, scale: Any) -> Any:
        return loc - scale * np.log(-log_normal_tails(z)[0])

    def _bulk(self, loc: Any, scale: Any) -> tuple[Any, Any]:
        return loc + np.euler_gamma * scale, math.pi / math.sqrt(6) * scale
