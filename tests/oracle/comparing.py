"""Compares an answer with the exact reference, with the sampler, or with another answer."""

import math

import numpy as np

from hybitc.posterior.answer import Point
from hybitc.settings import QUANTILE_LEVELS
from tests.oracle.interpreter import Joint

EXACT = 1e-12
STANDARD_ERRORS = 6
UNSEEN = 20  # an event that is expected this often in the sample is all but sure to be in it


class Mismatch(AssertionError):
    """`reason` is the same for all failures of one kind, so that a long run can group them."""

    def __init__(self, reason, detail=""):
        super().__init__(f"{reason}: {detail}")
        self.reason = reason


def require_close(reason, name, got, want, slack):
    if got is None or not abs(got - want) <= slack:
        raise Mismatch(reason, f"{name} is {got!r}, wanted {float(want)!r} +- {float(slack):.2g}")


def _summaries(answer, names):
    if (got := [summary.name for summary in answer.queries]) != list(names):
        raise Mismatch("the queries differ", f"{got} against {list(names)}")
    return answer.queries


def _points(summary):
    """The table as a dictionary, or None if it has a bin of some width."""
    if any(not isinstance(row, Point) and row.lo != row.hi for row in summary.table):
        return None
    table = {}
    for row in summary.table:
        table[row[0]] = table.get(row[0], 0) + row.probability
    return table


def against_exact(answer, exact):
    if not answer.converged:
        raise Mismatch("a discrete answer is not converged")
    want = math.log(exact.evidence)
    require_close("wrong evidence", "log evidence", answer.log_evidence, want, EXACT * max(1, abs(want)))
    for summary in _summaries(answer, exact.tables):
        name, table, got = summary.name, exact.tables[summary.name], _points(summary)
        if got is None:
            raise Mismatch("a discrete query is binned", name)
        if summary.type in ("label", "joint"):
            for value in table.keys() | got.keys():
                require_close(
                    "wrong table", f"P({name} = {value})", got.get(value, 0), table.get(value, 0), EXACT
                )
        else:
            _against_exact_numbers(summary, got, table)


def _against_exact_numbers(summary, got, table):
    name, size = summary.name, max(1, *map(abs, table))
    blur = EXACT * size  # the values of a real are rounded to floats
    for value in table.keys() | got.keys():
        near = [sum(p for v, p in rows.items() if abs(v - value) <= blur) for rows in (got, table)]
        require_close("wrong table", f"P({name} = {value})", *near, EXACT)
    mean = sum(value * p for value, p in table.items())
    variance = sum((value - mean) ** 2 * p for value, p in table.items())
    require_close("wrong mean", name, summary.mean, mean, blur)
    require_close("wrong variance", name, summary.variance, variance, blur * size)
    for level, quantile in zip(QUANTILE_LEVELS, summary.quantiles or (), strict=False):
        below = sum(p for value, p in table.items() if value < quantile - blur)
        up_to = sum(p for value, p in table.items() if value <= quantile + blur)
        if not below - EXACT <= level <= up_to + EXACT:
            raise Mismatch("wrong quantile", f"{name}.q({level}) is {quantile}")


def against_nearly_exact(answer, exact, tol):
    """For loops with no bound: within the tolerance, and within three times the error that is claimed."""
    if not answer.converged:
        raise Mismatch("a discrete answer is not converged")
    require_close("wrong evidence", "log evidence", answer.log_evidence, math.log(exact.evidence), 3 * tol)
    for summary in _summaries(answer, exact.tables):
        name, table = summary.name, exact.tables[summary.name]
        if summary.type in ("label", "joint"):
            got = _points(summary)
            for value in table.keys() | got.keys():
                require_close(
                    "wrong table", f"P({name} = {value})", got.get(value, 0), table.get(value, 0), 3 * tol
                )
            continue
        mean = sum(value * p for value, p in table.items())
        variance, blur = sum((value - mean) ** 2 * p for value, p in table.items()), 1e-9 * max(1, abs(mean))
        require_close("wrong mean", name, summary.mean, mean, 3 * summary.error + blur)
        require_close("wrong variance", name, summary.variance, variance, 6 * tol * variance + blur)


def against_sample(answer, sample, tol):
    size, count = sample.effective_size, len(sample.weights)
    noise = math.sqrt(max(1 / size - 1 / count, 0))
    slack = STANDARD_ERRORS * noise + 30 * tol + UNSEEN / size
    require_close("evidence off the sampler", "log evidence", answer.log_evidence, sample.log_evidence, slack)
    for summary in _summaries(answer, sample.queries):
        values = sample.queries[summary.name]
        if summary.type in ("label", "joint"):
            _against_sampled_table(summary, values, sample, tol)
        else:
            _against_sampled_numbers(summary, np.broadcast_to(values, count) * 1.0, sample, tol)


def _against_sampled_table(summary, values, sample, tol):
    require_close("a table does not sum to 1", summary.name, sum(p for _, p in summary.table), 1, 1e-6)
    for value, probability in summary.table:
        pairs = zip(values.parts, value, strict=True) if isinstance(values, Joint) else [(values, value)]
        want, noise = sample.average(math.prod(part == wanted for part, wanted in pairs))
        slack = STANDARD_ERRORS * noise + 3 * tol + UNSEEN / sample.effective_size
        require_close("table off the sampler", f"P({summary.name} = {value})", probability, want, slack)


def _against_sampled_numbers(summary, values, sample, tol):
    name, rare = summary.name, UNSEEN / sample.effective_size
    mean, mean_noise = sample.average(values)
    variance, variance_noise = sample.average((values - mean) ** 2)
    sd, reach = math.sqrt(variance), max(1, np.ptp(values[sample.weights > 0]))
    slack = STANDARD_ERRORS * mean_noise + 3 * tol * sd + rare * reach
    require_close("mean off the sampler", name, summary.mean, mean, slack)
    slack = STANDARD_ERRORS * variance_noise + 6 * tol * variance + rare * reach**2
    require_close("variance off the sampler", name, summary.variance, variance, slack)
    blur = 30 * tol * sd + 1e-9 * reach
    for level, quantile in zip(QUANTILE_LEVELS, summary.quantiles or (), strict=False):
        below, below_noise = sample.average(values < quantile - blur)
        up_to, up_to_noise = sample.average(values <= quantile + blur)
        slack = STANDARD_ERRORS * max(below_noise, up_to_noise) + rare + tol
        if not below - slack <= level <= up_to + slack:
            raise Mismatch(
                "quantile off the sampler", f"{name}.q({level}) is {quantile}, at {below} to {up_to}"
            )


def against_answer(reason, answer, other, tol, evidence_tol):
    """The two agree to `tol` of each query's sd, or to rounding where that is larger."""
    size = max(1, abs(other.log_evidence))
    require_close(
        reason, "log evidence", answer.log_evidence, other.log_evidence, evidence_tol + EXACT * size
    )
    names = [summary.name for summary in other.queries]
    for got, want in zip(_summaries(answer, names), other.queries, strict=True):
        if want.type in ("label", "joint"):
            a, b = _points(got), _points(want)
            for value in a.keys() | b.keys():
                require_close(reason, f"P({want.name} = {value})", a.get(value, 0), b.get(value, 0), tol)
        else:
            sd, rounding = math.sqrt(want.variance), min(tol, 1e-9) * max(1, abs(want.mean))
            require_close(reason, f"{want.name}.mean", got.mean, want.mean, tol * sd + rounding)
            slack = 2 * tol * sd**2 + rounding * max(1, abs(want.mean))
            require_close(reason, f"{want.name}.variance", got.variance, want.variance, slack)
