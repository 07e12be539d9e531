"""`density(f, lo, hi)`: the family of a user's own function."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats
from hybitc.families.numerics import both_tails, floats, quiet
from hybitc.families.panels import Panels

_SPIKE = 30.0  # times the mean height
_MOST_FLANKS = 32


class Density(Family):
    """`f` maps an array to unnormalised densities. If it is not a density, any method raises a `fault`."""

    name = "density"
    parameters = ("lo", "hi")
    support = ("lo", "hi")
    rules = (("lo", "<", "hi"),)
    fallback = (0.0, 1.0)

    def __init__(self, f: Callable[[Any], Any], fault: Callable[[str], Exception] = ValueError) -> None:
        self._panels = lru_cache(maxsize=64)(partial(Panels, f, fault))

    @quiet
    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        """`f` need not be a density on `fallback`, so a valid range stands in where there is one."""
        valid, mended = super().sanitise(*parameters)
        if valid is True or not valid.any():
            return valid, mended
        return valid, tuple(np.where(valid, end, end[valid][0]) for end in mended)

    @quiet
    def kink_points(self, *parameters: Any) -> tuple[Floats, ...]:
        """The jumps that the quadrature finds, and the flanks of spikes, which coarser cells could miss."""
        panels = self._covering(*floats(*parameters))
        shares = panels.masses / panels.total
        tall = shares * (panels.hi - panels.lo) > _SPIKE * np.diff(panels.edges)
        inner = np.flatnonzero(~tall)  # a singular end needs no help
        flanks = np.flatnonzero(np.diff(tall[inner[0] : inner[-1] + 1])) + inner[0] + 1
        return floats(*panels.jumps, *panels.edges[flanks[:_MOST_FLANKS]])

    def _covering(self, lo: Any, hi: Any) -> Panels:
        """One quadrature serves all the ranges."""
        return self._panels(float(lo.min()), float(hi.max()))

    def _log_integral(self, start: Any, stop: Any, lo: Any, hi: Any) -> Any:
        start, stop = np.broadcast_arrays(*(np.fmin(np.fmax(end, lo), hi) for end in (start, stop)))
        return np.log(self._covering(lo, hi).between(start.ravel(), stop.ravel())).reshape(start.shape)

    def _log_total(self, lo: Any, hi: Any) -> Any:
        if lo.size == hi.size == 1:
            return np.log(self._covering(lo, hi).total)
        return self._log_integral(lo, hi, lo, hi)

    def _log_density(self, x: Any, lo: Any, hi: Any) -> Any:
        inside = np.fmin(np.fmax(x, lo), hi)
        heights = self._covering(lo, hi).heights(inside.ravel()).reshape(inside.shape)
        return np.where(heights > 0, np.log(heights) - self._log_total(lo, hi), -np.inf)

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        return self._log_integral(lo, hi, *parameters) - self._log_total(*parameters)

    def _log_tails(self, x: Any, lo: Any, hi: Any) -> tuple[Any, Any]:
        below, above = self._log_mass(lo, x, lo, hi), self._log_mass(x, hi, lo, hi)
        return both_tails(np.minimum(below, above), below < above)

    def _bulk(self, lo: Any, hi: Any) -> tuple[Any, Any]:
        panels = self._covering(lo, hi)
        width, shares = panels.hi - panels.lo, panels.masses / panels.total
        centres = (panels.edges[1:] + panels.edges[:-1]) / 2
        mean = centres @ shares
        sd = width * np.sqrt(((centres - mean) / width) ** 2 @ shares)
        return np.where((lo < mean) & (mean < hi), mean, (lo + hi) / 2), np.minimum(sd, (hi - lo) / 2)
