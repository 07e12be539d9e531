"""Families that the rewriting derives from another one."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from hybitc.families.family import Family


class _Derived(Family):
    """Its parameters are `own` of its own, and then those of `base`."""

    def __init__(self, base: Family, own: tuple[str, ...]) -> None:
        self.base = base
        self.name = f"{type(self).__name__.lower()} {base.name}"
        self.parameters = (*own, *base.parameters)
        self._own = len(own)

    def sanitise(self, *parameters: Any) -> tuple[Any, tuple[Any, ...]]:
        valid, mended = self.base.sanitise(*parameters[self._own :])
        return valid, (*parameters[: self._own], *mended)


class Binned(_Derived):
    """How many of `levels`, which rise, lie below `slope` * X + `offset`, where X has the family `base`."""

    type = "int"

    def __init__(self, base: Family, slope: float, levels: tuple[float, ...]) -> None:
        super().__init__(base, ("offset",))
        self.slope = slope
        self.levels = levels
        self.support = (0, len(levels))
        self._edges = np.array([-inf, *levels, inf])

    def _mass(self, first: Any, last: Any, offset: Any, *parameters: Any) -> Any:
        top = len(self.levels)
        start, stop = (np.clip(end, 0, top + 1).astype(np.intp) for end in (first, last + 1))
        lo, hi = ((self._edges[end] - offset) / self.slope for end in (start, stop))
        return self.base.log_mass(*((lo, hi) if self.slope > 0 else (hi, lo)), *parameters)

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        if len(self.levels) > 1:
            return self._mass(x, x, *parameters)
        below, above = self.base.log_tails((self.levels[0] - parameters[0]) / self.slope, *parameters[1:])
        return np.where((x == 0) == (self.slope > 0), below, above)

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        return self._mass(0, x, *parameters), self._mass(x + 1, len(self.levels), *parameters)

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        centre, _ = self.base.bulk(*parameters[1:])
        return np.searchsorted(self.levels, self.slope * centre + parameters[0]).astype(float), np.ones(())


class Framed(_Derived):
    """U such that `shift` + `scale` * U has the family `base`. Its own support does not move."""

    def __init__(self, base: Family, lo: float, hi: float, kinks: tuple[float, ...] = ()) -> None:
        super().__init__(base, ("shift", "scale"))
        self.support = (lo, hi)
        self.kinks = kinks

    def _log_density(self, x: Any, /, *parameters: Any) -> Any:
        shift, scale, *own = parameters
        return self.base.log_density(shift + scale * x, *own) + np.log(np.abs(scale))

    def _log_tails(self, x: Any, /, *parameters: Any) -> tuple[Any, Any]:
        shift, scale, *own = parameters
        below, above = self.base.log_tails(shift + scale * x, *own)
        return np.where(scale > 0, below, above), np.where(scale > 0, above, below)

    def _bulk(self, *parameters: Any) -> tuple[Any, Any]:
        shift, scale, *own = parameters
        centre, spread = self.base.bulk(*own)
        scale = np.where(scale == 0, 1.0, scale)
        return np.clip((centre - shift) / scale, *self.bounds()), spread / np.abs(scale)
