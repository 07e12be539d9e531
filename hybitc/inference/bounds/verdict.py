"""Puts proved bounds into an answer, and says whether they are close enough."""

from __future__ import annotations

import math
from math import inf
from typing import NamedTuple

import numpy as np

from hybitc.inference.method import Stop
from hybitc.posterior.answer import Answer, Summary

Range = tuple[float, float]

_FLOOR = 1e-12  # of a mean with no spread, such as a certainty: no bound that is rounded outward is a point
_UNDERFLOW = 1e-290


class Proof(NamedTuple):
    """An end that has no bound is infinite. `means` are by the places of the queries."""

    evidence: Range
    means: dict[int, Range]
    reasons: list[str]


def unproved(estimate: Answer, reason: str) -> Proof:
    return Proof(
        (-inf, inf),
        {place: (-inf, inf) for place, q in enumerate(estimate.queries) if q.has_moments},
        [reason],
    )


def intersection(first: Range, second: Range) -> Range:
    """An end that has no value bounds nothing."""
    return float(np.fmax(first[0], second[0])), float(np.fmin(first[1], second[1]))


def narrowed(known: Proof, latest: Proof) -> Proof:
    means = {place: intersection(ends, latest.means[place]) for place, ends in known.means.items()}
    return Proof(intersection(known.evidence, latest.evidence), means, latest.reasons)


def tolerance_of(summary: Summary, bounds: Range, tol: float) -> float:
    """As for an estimate: a share of the sd, or of the smaller of a probability and its complement."""
    lo, hi = bounds
    if summary.type == "bool":
        scale = min(hi, 1 - lo, 0.5)
    elif summary.variance is not None:
        scale = math.sqrt(summary.variance)
    else:
        quartiles = summary.quantiles_at((0.25, 0.75))
        scale = quartiles[0.75] - quartiles[0.25] if len(quartiles) == 2 else 1.0
    return max(tol * scale, _FLOOR * min(abs(lo), abs(hi), 1e300), _UNDERFLOW)


def excesses(proof: Proof, estimate: Answer, tol: float) -> dict[int | None, float]:
    """Each width over its tolerance. None is the log evidence."""
    widths: dict[int | None, float] = {None: (proof.evidence[1] - proof.evidence[0]) / tol}
    for place, (lo, hi) in proof.means.items():
        widths[place] = (hi - lo) / tolerance_of(estimate.queries[place], (lo, hi), tol)
    return {goal: width if width == width else inf for goal, width in widths.items()}


def with_bounds(estimate: Answer, proof: Proof, tol: float, stop: Stop | None = None) -> Answer:
    """An estimate that lies outside its bounds is moved to the nearer one."""
    queries = list(estimate.queries)
    for place, (lo, hi) in proof.means.items():
        summary = queries[place]
        if summary.mean is not None and not lo <= summary.mean <= hi:
            summary = summary._replace(
                mean=min(max(summary.mean, lo), hi), error=hi - lo if hi - lo < inf else None
            )
        if summary.error and summary.error > hi - lo:
            summary = summary._replace(error=hi - lo)
        queries[place] = summary._replace(mean_bounds=(lo, hi))
    log_evidence = estimate.log_evidence
    if log_evidence is not None:
        log_evidence = min(max(log_evidence, proof.evidence[0]), proof.evidence[1])
    over = {goal: excess for goal, excess in excesses(proof, estimate, tol).items() if excess > 1}
    return estimate._replace(
        queries=tuple(queries),
        log_evidence=log_evidence,
        log_evidence_bounds=proof.evidence,
        converged=not over,
        tol=tol,
        warnings=(*estimate.warnings, *([_shortfall(estimate, proof, over, stop)] if over else [])),
    )


def _shortfall(estimate: Answer, proof: Proof, over: dict[int | None, float], stop: Stop | None) -> str:
    worst = max(over, key=lambda goal: over[goal])
    name = "the log evidence" if worst is None else f"`{estimate.queries[worst].name}`"
    others = f" and {len(over) - 1} more" if len(over) > 1 else ""
    if over[worst] < inf:
        state = f"the bounds hold, but those of {name}{others} are up to {over[worst]:.2g} times too wide"
    else:
        state = f"{name}{others} could not be bounded on both sides"
    reasons = proof.reasons[:2]
    if stop in (Stop.TIME, Stop.MEMORY) or (stop is Stop.PRECISION and not reasons):
        reasons.append(f"stopped by {stop.value}")
    why = "; ".join(reasons) or "rounding or an unfinished loop allows no less"
    return f"not certified: {state}: {why}."
