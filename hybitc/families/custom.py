"""`density(f, lo, hi)`: the family of a user's own function."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hybitc.families.family import Family, Floats
from hybitc.families.numerics import both_tails, floats, quiet
from hybitc.families.panels import Panels


class Density(Family):
    """`f` maps an array to unnormalised densities. Any method raises ValueError if it is not a density."""

    name = "density"
    parameters = ("lo", "hi")
    support = ("lo", "hi")
    rules = (("lo", "<", "hi"),)
    fallback = (0.0, 1.0)

    def __init__(self, f: Callable[[Any], Any]) -> None:
        self._panels = lru_cache(maxsize=1024)(partial(Panels, f))

    @quiet
    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        """`f` need not be a density on `fallback`, so a valid range stands in where there is one."""
        valid, mended = super().sanitise(*parameters)
        if valid is True or not valid.any():
            return valid, mended
        return valid, tuple(np.where(valid, end, end[valid][0]) for end in mended)

    @quiet
    def kink_points(self, *parameters: Any) -> tuple[Floats, ...]:
        """The jumps that the quadrature finds."""
        lo, hi = floats(*parameters)
        return floats(*self._panels(float(lo.min()), float(hi.max())).jumps)

    def _by_range(self, read: Callable[..., Any], ends: tuple[Any, ...], *points: Any) -> Any:
        """`read(panels, *points)` on flat arrays, for each distinct range."""
        lo, hi = np.broadcast_arrays(*ends)
        index, *spread = np.broadcast_arrays(np.arange(lo.size).reshape(lo.shape), *points)
        order = np.argsort(index, axis=None, kind="stable").reshape(lo.size, -1)
        flat = [array.ravel() for array in spread]
        result = np.empty(index.size)
        for start, stop, places in zip(lo.ravel().tolist(), hi.ravel().tolist(), order, strict=True):
            inside = (np.fmin(np.fmax(array[places], start), stop) for array in flat)
            result[places] = read(self._panels(start, stop), *inside)
        return result.reshape(index.shape)

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        return self._by_range(
            lambda panels, x: np.log(panels.heights(x)) - np.log(panels.total), parameters, x
        )

    def _log_mass(self, lo: Any, hi: Any, /, *parameters: Any) -> Any:
        def read(panels: Panels, lo: Any, hi: Any) -> Any:
            return np.log(panels.between(lo, hi)) - np.log(panels.total)

        return self._by_range(read, parameters, lo, hi)

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        lo, hi = parameters
        below, above = self._log_mass(lo, x, *parameters), self._log_mass(x, hi, *parameters)
        return both_tails(np.minimum(below, above), below < above)

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        def mean(panels: Panels) -> Any:
            return (panels.edges[1:] + panels.edges[:-1]) / 2 @ (panels.masses / panels.total)

        def sd(panels: Panels) -> Any:
            offsets = ((panels.edges[1:] + panels.edges[:-1]) / 2 - mean(panels)) / (panels.hi - panels.lo)
            return (panels.hi - panels.lo) * np.sqrt(offsets**2 @ (panels.masses / panels.total))

        return self._by_range(mean, parameters), self._by_range(sd, parameters)
