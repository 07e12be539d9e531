"""The summary that heads the table and the HTML view: one row for each query."""

from __future__ import annotations

from hybitc.posterior.answer import Answer, Point, Summary
from hybitc.report.histogram import format_probability, value_labels
from hybitc.report.numbers import DIGITS, format_error, format_estimate, standard_deviation
from hybitc.settings import QUANTILE_LEVELS

SHOWN_LEVELS = {"2.5%": 0.025, "median": 0.5, "97.5%": 0.975}
COLUMNS = ("mean", "sd", *SHOWN_LEVELS, "error")


def has_moments(summary: Summary) -> bool:
    return summary.type not in ("label", "joint")


def cells(summary: Summary, digits: int = DIGITS) -> dict[str, str]:
    """The text under each of COLUMNS that applies to the query."""
    sd = standard_deviation(summary)
    spread = None if summary.type == "bool" else sd
    if summary.quantiles is not None and sd is None:
        spread = summary.quantiles[3] - summary.quantiles[1]
    sd_error = summary.error if summary.sd_error is None else summary.sd_error
    texts = {
        "mean": "undefined"
        if summary.mean is None
        else format_estimate(summary.mean, summary.error, spread, digits),
        "sd": "undefined" if sd is None else format_estimate(sd, sd_error, None, digits),
        "error": format_error(summary.error),
    }
    if summary.quantiles is not None:
        quantile_error = summary.error if summary.quantile_error is None else summary.quantile_error
        for title, level in SHOWN_LEVELS.items():
            quantile = summary.quantiles[QUANTILE_LEVELS.index(level)]
            if summary.type == "int":
                texts[title] = format_estimate(quantile, None, spread, digits)
            else:
                texts[title] = format_estimate(quantile, quantile_error, spread, min(digits, 4))
    return texts


def likeliest(summary: Summary) -> str:
    """What stands in for the moments of a label or a joint query."""
    points = [row for row in summary.table if isinstance(row, Point)]
    best = max(points, key=lambda point: point.probability)
    label = value_labels(points)[best.value]
    return f"most likely {label} (p = {format_probability(summary, best.probability)})"


def verdict(answer: Answer) -> list[str]:
    """The lines under the summary."""
    error = answer.log_evidence_error
    if not answer.converged:
        state = "NOT CONVERGED"
    elif error is None and answer.tol is None and answer.log_evidence is not None:
        state = "fixed bits, error not estimated"
    else:
        state = "converged"
    return [*_observations(answer), f"{_evidence(answer.log_evidence, error)}; {state}"]


def _evidence(log_evidence: float | None, error: float | None) -> str:
    if log_evidence is None:
        return "no log evidence, since a prior is improper"
    # Rounding leaves 1e-16 or so where there are no observations.
    text = f"log evidence {format_estimate(round(log_evidence, 12), error, spread=1.0)}"
    return f"{text} (error {format_error(error)})" if error else text


def _observations(answer: Answer) -> list[str]:
    if not (answer.observations or answer.skipped):
        return []
    used = f"{answer.observations:,} observation{'' if answer.observations == 1 else 's'} used"
    return [f"{used}, {answer.skipped:,} skipped as missing" if answer.skipped else used]
