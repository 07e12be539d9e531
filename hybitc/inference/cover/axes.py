"""Where to cut a range of a draw, so that far tails and slivers beside an edge are both reached quickly."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op, interpret, steps_to
from hybitc.graph.intervals.constants import of_numbers
from hybitc.graph.nodes import Node
from hybitc.rewrite.laws import law_of

_FURTHEST = 690.0  # on a chart, where the value is about 1e300 spreads


class Axis:
    """An unbounded draw is halved on a chart: asinh of its score, or log of its distance from an end."""

    def __init__(self, draw: Node, centre: float, spread: float) -> None:
        self.lo, self.hi = float(of_numbers(draw.lo).lo), float(of_numbers(draw.hi).hi)
        self.whole = not draw.continuous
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

    def log_stretch(self, x: Floats) -> Any:
        """What a log density gains on a half line's chart, where a singular edge is no peak."""
        return np.log(np.abs(x - edge[0])) if (edge := self._edge()) else 0.0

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


def axes_of(graph: Graph, draws: list[Node]) -> list[Axis]:
    """Each is centred on the bulk of its prior, with its parents, which come first, at their centres."""
    known: dict[Node, Any] = {}
    axes = []
    for draw in draws:
        family, parameters = law_of(graph, draw)
        known |= interpret(steps := steps_to(parameters, known), _read_by(steps, known), evaluate_op)
        centre, spread = family.bulk(*family.sanitise(*(known[parameter] for parameter in parameters))[1])
        known[draw] = centre if draw.continuous else np.round(centre)
        axes.append(Axis(draw, float(known[draw]), float(spread)))
    return axes


def _read_by(steps: list[Node], known: dict[Node, Any]) -> dict[Node, Any]:
    return {argument: known[argument] for node in steps for argument in node.args if argument in known}


def middles(axes: list[Axis], lo: Floats, hi: Floats) -> tuple[Floats, Any]:
    """Of each box along each axis, and whether a cut there leaves two boxes."""
    points = [axis.middle(*ends) for axis, *ends in zip(axes, lo.T, hi.T, strict=True)]
    possible = [axis.can_cut(*ends) for axis, *ends in zip(axes, lo.T, points, hi.T, strict=True)]
    return np.stack(points, axis=1), np.stack(possible, axis=1)


def cut(
    axes: list[Axis], lo: Floats, hi: Floats, cuts: Any, spreads: Floats, depth: int
) -> tuple[Floats, Floats, Any]:
    """Halves each box along the axis with most spread, and then the halves, which have half of it.

    `cuts` counts the halvings of each axis, and breaks ties.
    """
    whole, spreads = np.array([axis.whole for axis in axes]), np.fmin(spreads, 1e300) + 1e-3 * 0.5**cuts
    for _ in range(depth):
        points, possible = middles(axes, lo, hi)
        here = possible & (np.where(possible, spreads, -1.0).argmax(axis=1)[:, None] == np.arange(len(axes)))
        split = here.any(axis=1)
        cuts, spreads = cuts + here, np.where(here, np.fmin(spreads, 1e30) / 2, spreads)
        lo = np.concatenate([lo, np.where(here, points + whole, lo)[split]])
        hi = np.concatenate([np.where(here, points, hi), hi[split]])
        cuts, spreads = (np.concatenate([both, both[split]]) for both in (cuts, spreads))
    return lo, hi, cuts
