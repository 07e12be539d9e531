"""Estimates a model as usual, and then proves bounds with the time that is left."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from hybitc.diagnostics.errors import HybitError
from hybitc.graph.intervals.enclosure import TINY
from hybitc.graph.intervals.functions import SPECIAL
from hybitc.graph.model import Model
from hybitc.inference.bounds.method import BoundsMethod
from hybitc.inference.bounds.prepare import Obstacle, prepared, without_densities
from hybitc.inference.bounds.verdict import Proof, has_mean, unproved, with_bounds
from hybitc.inference.driver import OnRound, drive
from hybitc.posterior.answer import Answer, Round, Summary
from hybitc.settings import Settings

Estimator = Callable[[Model, Settings, float, OnRound], Answer]

_ESTIMATE_SHARE = 1 / 3  # of the time
_FINEST_ESTIMATE = 1e-6  # the bounds say more than a finer estimate could
_SUM_ROUNDING = 1e-13  # of a mean, as a share of the sizes of its terms


def certify(model: Model, settings: Settings, deadline: float, on_round: OnRound, solve: Estimator) -> Answer:
    """Every answer that `on_round` hears of has bounds that hold, if only infinite ones."""
    tol, now = settings.tolerance, time.monotonic()

    def hear(latest: Round, best: Answer | None) -> None:
        on_round(latest, best and with_bounds(best, unproved(best, "the time limit came first"), tol))

    estimate, nothing = _no_estimate(model), Round("bounds", 0.0, 0.0, math.nan, None)
    hear(nothing, estimate)
    rough = settings._replace(certify=False, tol=settings.tol and max(tol, _FINEST_ESTIMATE))
    try:
        estimate = solve(model, rough, now + _ESTIMATE_SHARE * (deadline - now), hear)
    except HybitError as error:
        if error.kind != "limit":
            raise
        estimate = estimate._replace(warnings=(f"there is no estimate: {error.message}",))
    hear(nothing, estimate)
    if not model.unfinished and (proof := _of_exact_count(estimate)):
        return with_bounds(estimate, proof, tol)
    try:
        answer = _refined(model, estimate, settings, deadline, on_round)
    except Obstacle as obstacle:
        return with_bounds(estimate, unproved(estimate, str(obstacle)), tol)
    except HybitError as error:
        if error.kind != "limit":
            raise
        return with_bounds(estimate, unproved(estimate, error.message), tol)
    return answer._replace(rounds=(*estimate.rounds, *answer.rounds))


def _refined(
    model: Model, estimate: Answer, settings: Settings, deadline: float, on_round: OnRound
) -> Answer:
    if model.unfinished:
        raise Obstacle(f"the loop at line {model.unfinished.cuts[0].span.line} has no bound on its passes")
    weighted = prepared(model)
    exclusions = without_densities(weighted)
    method = BoundsMethod(weighted, exclusions, estimate, settings, deadline)

    def stands() -> bool:
        return not exclusions or method.proof().evidence[0] > -math.inf

    answer = drive(method, deadline, lambda latest, best: on_round(latest, best if stands() else None))
    if stands():
        return answer
    if len(weighted.contests) == 1 and method.proof().evidence[1] == -math.inf:  # the point mass cannot occur
        return drive(BoundsMethod(weighted, [], estimate, settings, deadline), deadline, on_round)
    raise Obstacle("it is not known whether a point mass outweighs the densities that are observed beside it")


def _no_estimate(model: Model) -> Answer:
    queries = (
        Summary(q.name, "joint" if q.joint else q.nodes[0].type, (), group=q.group, parts=q.parts)
        for q in model.queries
    )
    return Answer(tuple(queries), None, None, False, 0, 0, located=False)


def _of_exact_count(estimate: Answer) -> Proof | None:
    """Where no range was cut and nothing was discretised, only rounding is left to allow for."""
    log_evidence = estimate.log_evidence
    if (
        estimate.method != "exact"
        or estimate.draws
        or estimate.log_evidence_error != 0
        or log_evidence is None
    ):
        return None
    share = (SPECIAL + _SUM_ROUNDING * estimate.flips) * (1 + abs(log_evidence))
    means = {}
    for place, summary in enumerate(estimate.queries):
        if has_mean(summary):
            if summary.mean is None or summary.variance is None or summary.error != 0:
                return None
            mean = summary.mean
            if summary.type == "bool":
                rarer = min(mean, 1 - mean)
                error = 2 * share * rarer * (1 - math.log(max(rarer, TINY))) + _SUM_ROUNDING * mean + TINY
                means[place] = max(mean - error, 0.0), min(mean + error, 1.0)
            else:
                error = 2 * share * math.sqrt(summary.variance) + _SUM_ROUNDING * abs(mean) + TINY
                means[place] = mean - error, mean + error
    return Proof((log_evidence - share, log_evidence + share), means, [])
