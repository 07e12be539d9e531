"""Puts an answer together from the last counted model and the estimate."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hybitc.graph.nodes import Node
from hybitc.inference.discretised import Discretised
from hybitc.inference.error.estimate import EVIDENCE, Estimate, estimate, statistics
from hybitc.inference.error.warnings import blasting_warnings, shortfall
from hybitc.inference.method import Stop
from hybitc.lower.grid.cells import Blast, ChartCells, Counts
from hybitc.posterior.answer import Answer, Bin, DrawRange, Point, Summary
from hybitc.posterior.reading import Reading
from hybitc.posterior.summary import summarise
from hybitc.rewrite.chains import origin


class Solved(NamedTuple):
    model: Discretised
    orders: list[int]  # the highest moment of each query that exists
    edges: dict[Node, float]  # the mass that leans on the ends of ranges that cannot move
    lost: float
    estimate: Estimate | None


def answer_of(solved: Solved, stop: Stop, limiting: list[Node]) -> Answer:
    model, orders, edges, lost, result = solved
    settings = model.settings
    if result is None and model.layouts and settings.bits is None:  # the ranges are still moving
        result = estimate([statistics(model, orders)], model.readings, settings.tolerance, 2.0, True, lost)
    warnings = blasting_warnings(model, edges)
    if stop is Stop.CONVERGED and result is not None and result.excess > 1:
        stop, limiting = Stop.RANGES, list(edges)
    if stop is not Stop.CONVERGED:
        names = [origin(node).name for node in limiting or model.layouts]
        warnings.append(shortfall(stop, names, result, model.readings, settings.tolerance))
    exact = None if settings.bits is not None else 0.0
    evidence_error = result.errors[EVIDENCE] if result else exact
    return Answer(
        _summarise(model, orders, result, exact),
        result.values[EVIDENCE] if result else model.log_evidence,
        evidence_error if evidence_error != math.inf else None,
        stop is Stop.CONVERGED,
        *model.count.size(),
        tuple(warnings),
        draws=draw_ranges(model),
        method=_method_name(model),
    )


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
        error = min(max(error, math.ulp(true) if error else 0.0), 1.0)
        sd_error = min(error / (2 * math.sqrt(true * false)), 0.5) if true * false else math.sqrt(error)
        return summary._replace(mean=true, variance=true * false, error=error, sd_error=sd_error)
    # Before there are levels to compare, all that can be said is that the spread may be wrong too.
    spread = float(summary.quantiles[-1] - summary.quantiles[0]) if summary.quantiles else 0.0

    def error_of(name: Any) -> float:
        return errors[place, name] if math.isfinite(errors[place, name]) else spread

    if summary.mean is not None and (place, "mean") in values:
        summary = summary._replace(mean=values[place, "mean"], error=error_of("mean"))
    if summary.variance is not None and (place, "sd") in values:
        summary = summary._replace(variance=values[place, "sd"] ** 2, sd_error=error_of("sd"))
    if reading.continuous and reading.numeric:
        quantiles = tuple(sorted(values[place, level] for level in reading.levels))
        summary = summary._replace(quantiles=quantiles, quantile_error=max(map(error_of, reading.levels)))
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
