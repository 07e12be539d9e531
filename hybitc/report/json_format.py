"""The answer as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

from hybitc.posterior.answer import Answer, Bin, Point, Summary
from hybitc.report.numbers import standard_deviation
from hybitc.settings import QUANTILE_LEVELS

SCHEMA = 1


def format_json(answer: Answer, seconds: float) -> str:
    return json.dumps(to_document(answer, seconds), allow_nan=False) + "\n"


def to_document(answer: Answer, seconds: float) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "converged": bool(answer.converged),
        "log_evidence": _plain(answer.log_evidence),
        **_bounds("log_evidence_bounds", answer.log_evidence_bounds),
        "tol": answer.tol,
        "queries": [_query(summary, answer.levels or QUANTILE_LEVELS) for summary in answer.queries],
        "stats": {
            "flips": int(answer.flips),
            "bdd_nodes": int(answer.bdd_nodes),
            "seconds": round(seconds, 4),
            "method": answer.method,
            "observations": answer.observations,
            "skipped": answer.skipped,
        },
    }


def row_ranges(summary: Summary) -> list[list[tuple[float, float] | None]] | None:
    """For each row of a joint with bins, the bin of each part, or None where its value is exact."""
    if not summary.ranges:
        return None
    values: list[Any] = [row[0] for row in summary.table]
    return [[bins.get(part) for bins, part in zip(summary.ranges, value, strict=True)] for value in values]


def _query(summary: Summary, levels: Sequence[float]) -> dict[str, Any]:
    query: dict[str, Any] = {"name": summary.name, "type": summary.type}
    if summary.has_moments:
        query["mean"] = _plain(summary.mean)
        query["variance"] = _plain(summary.variance)
        query["sd"] = _plain(standard_deviation(summary))
        query["error"] = _plain(summary.error)
        query |= _bounds("mean_bounds", summary.mean_bounds)
    if summary.quantiles is not None:
        pairs = summary.quantiles_at(levels).items()
        query["quantiles"] = {str(level): _plain(quantile) for level, quantile in pairs}
    query["table"] = [_row(row) for row in summary.table]
    for row, ranges in zip(query["table"], row_ranges(summary) or (), strict=False):
        row["range"] = _plain(tuple(ranges))
    return query


def _bounds(field: str, bounds: tuple[float, float] | None) -> dict[str, object]:
    return {} if bounds is None else {field: _plain(bounds)}


def _row(row: Point | Bin) -> dict[str, Any]:
    return {field: _plain(content) for field, content in zip(row._fields, row, strict=True)}


def _plain(value: object) -> object:
    """JSON has no NaN or Infinity."""
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
