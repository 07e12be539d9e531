"""The answer as JSON."""

from __future__ import annotations

import json
import math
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
        "tol": answer.tol,
        "queries": [_query(summary) for summary in answer.queries],
        "stats": {
            "flips": int(answer.flips),
            "bdd_nodes": int(answer.bdd_nodes),
            "seconds": round(seconds, 4),
            "method": answer.method,
            "observations": answer.observations,
            "skipped": answer.skipped,
        },
    }


def _query(summary: Summary) -> dict[str, Any]:
    query: dict[str, Any] = {"name": summary.name, "type": summary.type}
    if summary.type not in ("label", "joint"):
        query["mean"] = _plain(summary.mean)
        query["variance"] = _plain(summary.variance)
        query["sd"] = _plain(standard_deviation(summary))
        query["error"] = _plain(summary.error)
    if summary.quantiles is not None:
        pairs = zip(QUANTILE_LEVELS, summary.quantiles, strict=True)
        query["quantiles"] = {str(level): _plain(quantile) for level, quantile in pairs}
    query["table"] = [_row(row) for row in summary.table]
    return query


def _row(row: Point | Bin) -> dict[str, Any]:
    return {field: _plain(content) for field, content in zip(row._fields, row, strict=True)}


def _plain(value: object) -> object:
    """JSON has no NaN or Infinity."""
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
