"""An answer as it is to be shown, whichever method gave it."""

from __future__ import annotations

import math
from typing import Any

from hybitc.posterior.answer import Answer, Summary
from hybitc.settings import QUANTILE_LEVELS, Settings


def presented(answer: Answer, settings: Settings) -> Answer:
    if answer.tol is None and settings.bits is None:
        answer = answer._replace(tol=settings.tolerance)
    if settings.quantiles is not QUANTILE_LEVELS:  # the usual five may be asked for too, to see them all
        answer = answer._replace(levels=settings.quantiles)
    if answer.located:
        return answer
    queries = tuple(map(_without_numbers, answer.queries))
    return answer._replace(queries=queries, log_evidence=None, log_evidence_error=None, converged=False)


def _without_numbers(summary: Summary) -> Summary:
    unknown: dict[str, Any] = dict.fromkeys(
        ("mean", "variance", "error", "sd_error", "quantile_error", "curve")
    )
    quantiles = None if summary.quantiles is None else (math.nan,) * len(summary.levels)
    return summary._replace(table=(), ranges=(), quantiles=quantiles, **unknown)
