"""The answer, and posterior draws, as CSV."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from hybitc.diagnostics.display import printable
from hybitc.posterior.answer import Answer, Point, Summary
from hybitc.report.numbers import standard_deviation
from hybitc.settings import QUANTILE_LEVELS

HEADER = ("query", "statistic", "value", "lo", "hi", "estimate", "error", "converged")


def format_csv(answer: Answer) -> str:
    """One row for each number, so that every column holds one kind of thing."""
    evidence = (None, "log_evidence", None, None, None, answer.log_evidence, answer.log_evidence_error)
    queries = (_rows(summary, answer.levels or QUANTILE_LEVELS) for summary in answer.queries)
    rows = chain(*queries, [evidence], _bounds(None, "log_evidence_bounds", answer.log_evidence_bounds))
    return _written(HEADER, ((*row, answer.converged) for row in rows))


def format_draws(columns: Mapping[str, Sequence[object]]) -> str:
    return _written(columns, zip(*columns.values(), strict=True))


def _rows(summary: Summary, levels: Sequence[float]) -> Iterator[tuple[object, ...]]:
    name, nowhere = summary.name, (None, None, None)
    if summary.has_moments:
        yield name, "mean", *nowhere, summary.mean, summary.error
        yield name, "sd", *nowhere, standard_deviation(summary), summary.sd_error
        yield name, "variance", *nowhere, summary.variance, None
        yield from _bounds(name, "mean_bounds", summary.mean_bounds)
    for level, quantile in summary.quantiles_at(levels).items():
        yield name, f"q{level}", *nowhere, quantile, summary.quantile_error
    error = summary.error if summary.type == "bool" else None
    for row in summary.table:
        place = (row.value, None, None) if isinstance(row, Point) else (None, row.lo, row.hi)
        yield name, "probability", *place, row.probability, error


def _bounds(name: str | None, statistic: str, bounds: tuple[float, float] | None) -> list[tuple[object, ...]]:
    return [] if bounds is None else [(name, statistic, None, *bounds, None, None)]


def _written(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in chain([header], rows))
    return text.getvalue()


def _cell(content: object) -> str:
    if isinstance(content, float):
        return repr(float(content)) if math.isfinite(content) else ""
    if isinstance(content, bool):
        return "true" if content else "false"
    if isinstance(content, tuple | list):
        return printable(json.dumps(content, ensure_ascii=False))
    if isinstance(content, str):
        # A spreadsheet would run such text as a formula; the apostrophe marks it as text.
        return ("'" if content.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(content)
    return "" if content is None else str(content)
