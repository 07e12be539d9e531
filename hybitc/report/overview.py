"""The summary that heads the table and the HTML view: one row for each query."""

from __future__ import annotations

from hybitc.posterior.answer import Answer, Point, Summary
from hybitc.report.histogram import format_probability, value_labels
from hybitc.report.numbers import DIGITS, format_bounds, format_error, format_estimate, standard_deviation

USUAL_COLUMNS = (0.025, 0.5, 0.975)
UNCHECKED_DIGITS = 3  # of a number whose error could not be estimated
NOT_LOCATED = "not located"


def level_title(level: float) -> str:
    return f"{100 * level:.12g}%"


def quantile_columns(answer: Answer) -> dict[float, str]:
    return {
        level: "median" if level == 0.5 else level_title(level) for level in answer.levels or USUAL_COLUMNS
    }


def titles(answer: Answer) -> list[str]:
    return [
        "mean",
        "sd",
        *quantile_columns(answer).values(),
        "error",
        *(["proved"] if answer.log_evidence_bounds else []),
    ]


def cells(summary: Summary, answer: Answer, digits: int = DIGITS) -> dict[str, str]:
    """The text under each title that applies to the query. If none does, it has a `remark`."""
    if not (summary.table and summary.has_moments):
        return {}
    is_unchecked = summary.mean is not None and summary.error is None and answer.tol is not None
    digits = UNCHECKED_DIGITS if is_unchecked else digits
    sd = standard_deviation(summary)
    spread = None if summary.type == "bool" else sd
    if summary.quantiles is not None and sd is None:
        lower, upper = summary.quantiles_at((0.25, 0.75)).values()
        spread = upper - lower
    sd_error = summary.error if summary.sd_error is None else summary.sd_error
    texts = {
        "mean": "undefined"
        if summary.mean is None
        else format_estimate(summary.mean, summary.error, spread, digits),
        "sd": "undefined" if sd is None else format_estimate(sd, sd_error, None, digits),
        "error": "unknown" if is_unchecked else format_error(summary.error),
    }
    if summary.mean_bounds:
        texts["proved"] = format_bounds(*summary.mean_bounds)
    quantile_error = summary.error if summary.quantile_error is None else summary.quantile_error
    columns = quantile_columns(answer)
    for level, quantile in summary.quantiles_at(list(columns)).items():
        if summary.type == "int":
            texts[columns[level]] = format_estimate(quantile, None, spread, digits)
        else:
            texts[columns[level]] = format_estimate(quantile, quantile_error, spread, min(digits, 4))
    return texts


def remark(summary: Summary) -> str:
    """What stands in for the moments: of a label or a joint query, its likeliest value."""
    if not summary.table:
        return (
            f"{NOT_LOCATED}; its mean is in {format_bounds(*summary.mean_bounds)}"
            if summary.mean_bounds
            else NOT_LOCATED
        )
    points = [row for row in summary.table if isinstance(row, Point)]
    best = max(points, key=lambda point: point.probability)
    label = value_labels(summary)[best.value]
    return f"most likely {label} (p = {format_probability(summary, best.probability)})"


def verdict(answer: Answer) -> list[str]:
    """The lines under the summary."""
    if not answer.located:
        return [*_observations(answer), *_proof(answer), "the posterior has not been located; NOT CONVERGED"]
    error = answer.log_evidence_error
    if not answer.converged:
        state = "NOT CONVERGED"
    elif error is None and answer.tol is None and answer.log_evidence is not None:
        state = "fixed bits, error not estimated"
    else:
        state = "converged"
    return [*_observations(answer), *_proof(answer), f"{_evidence(answer.log_evidence, error)}; {state}"]


def _evidence(log_evidence: float | None, error: float | None) -> str:
    if log_evidence is None:
        return "no log evidence, since a prior is improper"
    # Rounding leaves 1e-16 or so where there are no observations.
    text = f"log evidence {format_estimate(round(log_evidence, 12), error, spread=1.0)}"
    return f"{text} (error {format_error(error)})" if error else text


def _proof(answer: Answer) -> list[str]:
    bounds = answer.log_evidence_bounds
    return [f"the log evidence is proved to be in {format_bounds(*bounds)}"] if bounds else []


def _observations(answer: Answer) -> list[str]:
    if not (answer.observations or answer.skipped):
        return []
    used = f"{answer.observations:,} observation{'' if answer.observations == 1 else 's'} used"
    return [f"{used}, {answer.skipped:,} skipped as missing" if answer.skipped else used]
