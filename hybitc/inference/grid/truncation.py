"""Which stretches of an axis get cells: more where mass leans on an end, and fewer where there is none."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.inference.grid.axis import Axis, Span, merged
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.chart import Chart

LEANING = 3.5  # in logs above what is negligible, before an end moves: the gap keeps it from cycling


class Thresholds(NamedTuple):
    negligible: float  # a log mass
    slack: float  # how wrong log masses may be while some mode is unresolved
    early: bool  # whether to follow weight that rises outwards, however small


def kept_spans(axis: Axis, cells: ChartCells, kept: Any) -> list[Span]:
    """The stretches of kept cells. One that reaches the end of an old span keeps that end."""
    lower, upper = cells.z_lower.copy(), cells.z_upper.copy()
    starts, stops = _span_ends(cells)
    lower[starts], upper[stops] = np.array(axis.spans).T
    begins, ends = kept.copy(), kept.copy()
    touching = cells.t_upper[:-1] == cells.t_lower[1:]
    begins[1:] &= ~(kept[:-1] & touching)
    ends[:-1] &= ~(kept[1:] & touching)
    return list(zip(lower[begins].tolist(), upper[ends].tolist(), strict=True))


def _span_ends(cells: ChartCells) -> tuple[list[int], list[int]]:
    gaps = np.flatnonzero(cells.t_upper[:-1] != cells.t_lower[1:])
    return [0, *(gaps + 1).tolist()], [*gaps.tolist(), len(cells.t) - 1]


def extensions(
    axis: Axis, cells: ChartCells, densities: Floats, tilts: Floats, thresholds: Thresholds
) -> tuple[list[Span], float]:
    """New stretches beyond the ends that mass leans on, and an estimate of what lies beyond all ends."""
    chart, negligible = axis.chart, thresholds.negligible
    pushed: list[Span] = []
    beyond = 0.0
    for span, *ends in zip(axis.spans, *_span_ends(cells), strict=True):
        for side, (end, outward) in enumerate(zip(ends, (-1, 1), strict=True)):
            inner = end - outward * min(2, ends[1] - ends[0])
            height = float(densities[0, end])
            decay = float((densities[0, inner] - height) / abs(cells.t[inner] - cells.t[end]))
            tail = height - math.log(min(max(decay, 0.05), 1.0)) if height > -math.inf else height
            at_limit = span[side] == chart.z_limits()[side]
            at_edge = at_limit and math.isfinite(chart.hi if side else chart.lo)
            # The cell at an edge has the mass beyond it, though not the values.
            if at_edge and chart.is_logarithmic:
                tail = min(tail, _tail_past_floats(cells, densities[0], side))
            # That matters where a query's share of its variance far exceeds the mass, and is still growing.
            settled = at_edge and abs(tilts[end] - tilts[cells.inward(side)]) < 1e-6
            if not at_edge or (chart.is_logarithmic and tilts[end] > 15 and not settled):
                beyond += math.exp(min(tail, 0.0))
            if at_limit:
                continue
            outermost = span[side] == axis.spans[-side][side]
            rising = thresholds.early and outermost and _may_rise(cells, densities, end, outward, negligible)
            if tail > negligible + LEANING or rising:
                # To where this decay makes the tail negligible. Each push in a row may go twice as far.
                steps = 1.3 * (tail - negligible) / decay + 0.3 if decay > 0 and not rising else math.inf
                steps = min(max(steps, 0.3), 1.5 * 2.0**axis.pushes)
                far = float(chart.z_of_t(chart.t_of_z(span[side]) + outward * steps))
                pushed.append((min(far, cells.z[inner]), max(far, cells.z[inner])))
    return pushed, beyond


def _tail_past_floats(cells: ChartCells, density: Floats, side: int) -> float:
    """Continues the decay in z from further in, since the last cell holds more than its own mass."""
    places = [cells.inward(side, 2.0), cells.inward(side, 8.0)]
    near, far = density[places] + np.log(cells.chart.dt_dz(cells.z[places]))
    decay = (far - near) / abs(np.diff(cells.z[places])[0])
    return float(near - math.log(decay)) if 0.05 < decay < math.inf else math.inf


def _may_rise(cells: ChartCells, densities: Floats, end: int, outward: int, negligible: float) -> bool:
    """Weight that grows outwards may be the foot of a far mode, however small it is here."""
    if len(cells.z) < 3:
        return False
    three = end - outward * np.array([2, 1, 0])
    places = outward * cells.z[three]
    slopes = np.diff(densities[:, three] + np.log(cells.chart.dt_dz(cells.z[three]))) / np.diff(places)
    bend = -2 * np.diff(slopes)[:, 0] / (places[2] - places[0])
    top = np.where(bend > 0, densities[:, end] + slopes[:, 1] ** 2 / (2 * bend), np.inf)
    return bool(np.any((densities[:, end] > densities[:, three[1]] + 0.1) & (top > negligible)))


def bridged(chart: Chart, spans: list[Span], shortest_gap: float = 0.7) -> tuple[Span, ...]:
    """A gap that is short in t saves too few cells to be worth two more ends."""
    result: list[Span] = []
    for start, stop in merged(chart, spans):
        if result and chart.t_of_z(start) - chart.t_of_z(result[-1][1]) < shortest_gap:
            start = result.pop()[0]
        result.append((start, stop))
    return tuple(result)
