"""Where to cut a range of a draw, so that far tails and slivers beside an edge are both reached quickly."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float

_FURTHEST = 690.0  # on a chart, where the value is about 1e300 spreads


class Axis:
    """An unbounded draw is halved on a chart: asinh of its score, or log of its distance from an end."""

    def __init__(self, draw: Node, centre: float, spread: float) -> None:
        self.lo, self.hi, self.whole = to_float(draw.lo), to_float(draw.hi), not draw.continuous
        self.centre = centre if self.lo < centre < self.hi else float(np.clip(0.0, self.lo + 1, self.hi - 1))
        self.spread = spread if 0 < spread < inf else 1.0

    def middle(self, lo: Floats, hi: Floats) -> Floats:
        """Strictly inside, if floats allow. For a count, the last value of the first half."""
        point = lo / 2 + hi / 2
        if self.hi - self.lo == inf:
            start, stop = self._chart(lo), self._chart(hi)
            inner = np.where(np.isfinite(start), start, np.where(np.isfinite(stop), stop, 0.0))
            stride = (1 + np.abs(inner) / 2) * (np.isfinite(start) * 1.0 - np.isfinite(stop))
            on_chart = np.where(np.isfinite(stop - start), start / 2 + stop / 2, inner + stride)
            far = self._value(np.clip(on_chart, -_FURTHEST, _FURTHEST))
            point = np.where(
                (stop - start > 0.5) & (((lo < far) & (far < hi)) | np.isinf(hi - lo)), far, point
            )
        return np.clip(np.floor(point), lo, np.maximum(hi - 1, lo)) if self.whole else np.clip(point, lo, hi)

    def can_cut(self, lo: Floats, middle: Floats, hi: Floats) -> Any:
        return (middle < hi) & (middle < middle + 1 if self.whole else lo < middle)

    def _edge(self) -> tuple[float, float] | None:
        """The finite end of a half line, and the direction away from it."""
        if self.whole or (self.lo == -inf and self.hi == inf):
            return None
        return (self.lo, 1.0) if self.hi == inf else (self.hi, -1.0)

    def _chart(self, x: Floats) -> Any:
        if edge := self._edge():
            return edge[1] * np.log(np.abs((x - edge[0]) / (self.centre - edge[0])))
        return np.arcsinh((x - self.centre) / self.spread)

    def _value(self, u: Floats) -> Any:
        if edge := self._edge():
            return edge[0] + (self.centre - edge[0]) * np.exp(edge[1] * u)
        return self.centre + self.spread * np.sinh(u)
