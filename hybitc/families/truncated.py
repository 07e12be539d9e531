"""A family, cut to a range and renormalised."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats, Partials
from hybitc.families.numerics import both_tails, bracket, central_difference, floats, mend, patch, quiet
from hybitc.families.special import log_normal_tails, score_of_tails


class Truncated(Family):
    """Its parameters are those of `base`, then the two ends, which are included and may be infinite."""

    def __init__(self, base: Family) -> None:
        ends = ("lower", "upper") if "lo" in base.parameters else ("lo", "hi")
        self.base = base
        self.name = base.name
        self.parameters = (*base.parameters, *ends)
        self.type, self.whole = base.type, base.whole
        self.support = ends
        self.rules = (*base.rules, (ends[0], "<" if base.type == "real" else "<=", ends[1]))
        self.fallback = (*base.fallback, -math.inf, math.inf)
        self.kinks = base.kinks

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Truncated) and other.base == self.base

    def __hash__(self) -> int:
        return hash((Truncated, self.base))

    def bounds(self, *parameters: Any) -> tuple[Floats, Floats]:
        *own, lo, hi = floats(*parameters)
        least, most = self.base.bounds(*own)
        if self.type != "real":
            lo, hi = np.ceil(lo), np.floor(hi)
        return np.asarray(np.maximum(lo, least)), np.asarray(np.minimum(hi, most))

    def kink_points(self, *parameters: Any) -> tuple[Floats, ...]:
        return self.base.kink_points(*parameters[:-2])

    @quiet
    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        valid, own = self.base.sanitise(*parameters[:-2])
        lo, hi = self.bounds(*own, *parameters[-2:])
        overlaps = lo < hi if self.type == "real" else ~self.is_empty(*own, *parameters[-2:])
        if overlaps.all():
            return valid, (*own, *parameters[-2:])
        return valid & overlaps, (*own, np.where(overlaps, lo, -np.inf), np.where(overlaps, hi, np.inf))

    @quiet
    def is_empty(self, *parameters: Any) -> Any:
        """Whether the range has no mass, which a count's support cannot tell: `poisson(0, lo = 1)`."""
        return ~(self._log_kept(*self.base.sanitise(*parameters[:-2])[1], *parameters[-2:]) < np.inf)

    def _before(self, lo: Any) -> Any:
        """The start of the half-open range that begins with `lo`."""
        return lo if self.type == "real" else np.ceil(lo) - 1

    def _log_kept(self, *parameters: Any) -> Any:
        """The log mass of the range. Where it has none, +inf, which makes every density 0."""
        kept = self.base.log_mass(self._before(parameters[-2]), parameters[-1], *parameters[:-2])
        return patch(kept, kept == -np.inf, np.inf)

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        return self.base.log_density(x, *parameters[:-2]) - self._log_kept(*parameters)

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        return self.base.log_mass(lo, hi, *parameters[:-2]) - self._log_kept(*parameters)

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        *own, lo, hi = parameters
        below, above = self.base.log_mass(self._before(lo), x, *own), self.base.log_mass(x, hi, *own)
        return both_tails(np.minimum(below, above) - self._log_kept(*parameters), below < above)

    def _partials(self, x: Any, /, *parameters: Any) -> Partials:
        *own, lo, hi = parameters

        def in_base(place: int) -> Any:
            (slope,) = self.base.log_density_gradient(x, *own, wanted=[place])
            return slope - central_difference(self._log_kept, place - 1, *parameters) if place else slope

        def at(end: Any) -> Any:
            return np.exp(self._log_density(end, *parameters)) if self.type == "real" else 0.0

        return {
            **{place: partial(in_base, place) for place in range(len(own) + 1)},
            len(own) + 1: lambda: at(lo),
            len(own) + 2: lambda: -at(hi),
        }

    def _at_score(self, z: Any, /, *parameters: Any) -> Any:
        if all(parameter.size == 1 for parameter in parameters):
            return super()._at_score(z, *parameters)
        *own, lo, hi = parameters
        before, after = (tail + self._log_kept(*parameters) for tail in log_normal_tails(z))
        below = np.logaddexp(self.base.log_cdf(self._before(lo), *own), before)
        above = np.logaddexp(self.base.log_sf(hi, *own), after)
        # The base's level cannot resolve a sliver beside an end, nor pass the smallest float.
        smaller = np.minimum(below, above)
        lost = ~((np.minimum(before, after) > smaller - 7) & (smaller > -700))
        x = self.base.at_score(np.where(lost, 0.0, score_of_tails(below, above)), *own)
        return mend(x, lost, super()._at_score, z, *parameters)

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        """The median, and half the distance between the quantiles that lie one sd out in a normal."""
        if self.type != "real":  # a count needs no scale for its cells, and a search would be dear
            (least, most), (centre, sd) = self.bounds(*parameters), self.base.bulk(*parameters[:-2])
            return np.clip(centre, least, most), np.minimum(sd, (most - least) / 2)
        spread = [array[..., None] for array in np.broadcast_arrays(*parameters)]
        *own, lo, _ = (array[..., None] for array in spread)
        kept = self._log_kept(*spread)[..., None]

        def rising(x: Any) -> Any:
            return np.exp(self.base.log_mass(lo, x, *own) - kept)

        least, most = self.bounds(*spread)
        start, stop = bracket(rising, np.array([0.16, 0.5, 0.84]), least, most, 0.02)
        points = start / 2 + stop / 2
        return points[..., 1], np.maximum(
            points[..., 2] / 2 - points[..., 0] / 2, np.spacing(np.abs(points[..., 1]))
        )

    def _total(self, counts: Floats, x: Any, /, *parameters: Any) -> Any:
        if any(len(parameter) > 1 for parameter in parameters):
            return None
        total = self.base.total_log_density(counts, x, *parameters[:-2])
        return total[None] - counts.sum() * self._log_kept(*parameters)
