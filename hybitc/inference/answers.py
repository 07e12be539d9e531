"""Puts an answer together from the last counted model and the estimate."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.inference.discretised import Discretised
from hybitc.inference.error import warnings
from hybitc.inference.error.estimate import EVIDENCE, Estimate
from hybitc.inference.grid.structure import is_proper
from hybitc.inference.method import Stop
from hybitc.lower.grid.cells import Blast, ChartCells, Counts
from hybitc.posterior.answer import Answer, Bin, DrawRange, Point, Summary
from hybitc.posterior.reading import Reading
from hybitc.posterior.summary import summarise
from hybitc.rewrite.chains import origin

_SHORT_OF_TOLERANCE = 3.0  # an estimate is calibrated to this factor, so an answer that falls short states it


class Solved(NamedTuple):
    model: Discretised
    orders: list[int]  # the highest moment of each query that exists
    edges: dict[Node, float]  # the mass that leans on the ends of ranges that cannot move
    estimate: Estimate | None  # None while the ranges are moving, and where nothing is refined
    located: bool = True
    doubt: str | None = None  # why the estimate may not hold, in the words of `warnings`


def answer_of(solved: Solved, stop: Stop, limiting: list[Node]) -> Answer:
    model, orders, edges, result, located, doubt = solved
    settings = model.settings
    messages = [warnings.cut_short(edges)] if edges else []
    pinned = [node for node, layout in model.layouts.items() if type(layout) is Blast and node.is_draw]
    if pinned and settings.bits is None:
        messages.append(warnings.pinned(pinned))
    if stop is Stop.CONVERGED and result is not None and result.excess > 1:
        stop, limiting = Stop.RANGES, list(edges)
    converged = stop is Stop.CONVERGED
    if not converged:
        names = [*(reading.query.name for reading in model.readings), warnings.EVIDENCE]
        known = result.excesses if result and min(result.excesses.values()) < math.inf else {}
        excesses = {names[place]: excess for place, excess in known.items()}
        doubt = doubt if located else warnings.NOT_LOCATED
        messages.append(
            warnings.shortfall(stop, limiting or model.layouts, excesses, settings.tolerance, doubt)
        )
        result = result and _cautious(result, doubt not in (None, warnings.FAULT_IN_DOUBT))
    exact = 0.0 if converged and settings.bits is None else None
    log_evidence, error = (
        (result.values[EVIDENCE], _known(result.errors[EVIDENCE])) if result else (model.log_evidence, exact)
    )
    proper = is_proper(model.lowering)
    return Answer(
        _summarise(model, orders, result, exact),
        log_evidence if proper else None,
        error if proper else None,
        converged,
        *model.count.size(),
        tuple(messages),
        draws=draw_ranges(model),
        method=_method_name(model),
        located=converged or located,
    )


def _cautious(result: Estimate, void: bool) -> Estimate:
    """The errors of an answer that falls short. Nothing bounds what a tail that was cut off would add."""

    def stated(place: int, error: float) -> float:
        if void or place in result.truncated - result.rounded:
            return math.inf
        return error * _SHORT_OF_TOLERANCE if result.excesses[place] > 1 else error

    return result._replace(errors={key: stated(key[0], error) for key, error in result.errors.items()})


def _known(error: float) -> float | None:
    return error if math.isfinite(error) else None


def _method_name(model: Discretised) -> str:
    kinds = set(map(type, model.layouts.values()))
    return "grid" if ChartCells in kinds else "bitblast" if Blast in kinds else "exact"


def _summarise(
    model: Discretised, orders: list[int], estimate: Estimate | None, error: float | None
) -> tuple[Summary, ...]:
    """With no estimate, the model's own figures stand, and each has the given `error`."""
    labels = model.lowering.model.graph.labels
    summaries = []
    for place, (reading, order) in enumerate(zip(model.readings, orders, strict=True)):
        summary = summarise(reading, model.settings, labels, order, error)
        if estimate is not None:
            summary = _extrapolated(summary, reading, place, estimate, labels)
        summaries.append(summary if summary.mean is not None else summary._replace(error=None))
    return tuple(summaries)


def _extrapolated(
    summary: Summary, reading: Reading, place: int, estimate: Estimate, labels: list[str]
) -> Summary:
    values, errors = estimate.values, estimate.errors
    summary = summary._replace(table=_extrapolated_table(summary, place, estimate, labels))
    if summary.type == "bool":
        false, true = (row.probability for row in summary.table)
        error = errors.get((place, ("p", true < false)), 0.0)
        summary = summary._replace(mean=true, variance=true * false, error=None, sd_error=None)
        if error == math.inf:
            return summary
        error = min(max(error, math.ulp(true) if error else 0.0), 1.0)
        sd_error = min(error / (2 * math.sqrt(true * false)), 0.5) if true * false else math.sqrt(error)
        return summary._replace(error=error, sd_error=sd_error)
    # Extrapolation must not carry a number past what the query can be.
    lo, hi = to_float(reading.query.nodes[0].lo), to_float(reading.query.nodes[0].hi)
    if summary.mean is not None and (place, "mean") in values:
        mean = min(max(values[place, "mean"], lo), hi)
        summary = summary._replace(mean=mean, error=_known(errors[place, "mean"]))
    if summary.variance is not None and (place, "sd") in values:
        sd = min(max(values[place, "sd"], 0.0), (hi - lo) / 2 or math.inf)
        summary = summary._replace(variance=sd**2, sd_error=_known(errors[place, "sd"]))
    if reading.continuous and reading.numeric:
        quantiles = tuple(sorted(min(max(values[place, level], lo), hi) for level in reading.levels))
        error = max(errors[place, level] for level in reading.levels)
        summary = summary._replace(quantiles=quantiles, quantile_error=_known(error))
    return summary


def _extrapolated_table(summary: Summary, place: int, estimate: Estimate, labels: list[str]) -> Any:
    """Values and point masses take their extrapolated probabilities, and bins share the rest."""
    codes = {label: code for code, label in enumerate(labels)} if summary.type == "label" else {}
    table: list[Any] = list(summary.table)
    tracked: dict[int, float] = {}
    for index, row in enumerate(table):
        if isinstance(row, Point) or (row.lo == row.hi and summary.type == "real"):
            key = (place, ("p", codes.get(row[0], row[0])))
            if key in estimate.values:
                tracked[index] = min(max(estimate.values[key], 0.0), 1.0)
    rest = math.fsum(row.probability for index, row in enumerate(table) if index not in tracked)
    total = math.fsum(tracked.values())
    if not total:
        return summary.table
    scale = max(1 - total, 0.0) / rest if rest > 1e-9 else 1.0
    total += scale * rest
    rows: list[Point | Bin] = [
        row._replace(probability=tracked.get(index, scale * row.probability) / total)
        for index, row in enumerate(table)
    ]
    return tuple(rows)


def draw_ranges(model: Discretised) -> tuple[DrawRange, ...]:
    ranges = []
    lines: dict[Any, int] = {}
    for node, layout in model.layouts.items():
        if isinstance(layout, ChartCells):
            lo, hi, cells = float(layout.lower[0]), float(layout.upper[-1]), len(layout)
        elif isinstance(layout, Counts):
            lo, hi, cells = layout.lo, layout.hi, layout.hi - layout.lo + 1
        elif node.is_draw:
            lo, hi, cells = float(layout.lo), float(layout.hi), 1 << layout.bits
        else:
            continue
        span = origin(node).span
        lines[span] = lines.get(span) or span.line
        ranges.append(DrawRange(origin(node).name, lines[span], lo, hi, cells))
    return tuple(ranges)
