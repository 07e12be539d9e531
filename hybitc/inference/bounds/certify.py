"""Estimates a model as usual, and then proves bounds with the time that is left."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress

from hybitc.count.refusals import OutOfTime, TooWide
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.intervals.enclosure import TINY
from hybitc.graph.intervals.functions import SPECIAL
from hybitc.graph.model import Factor, Model
from hybitc.inference.bounds.loops import at_one_depth
from hybitc.inference.bounds.method import BoundsMethod
from hybitc.inference.bounds.prepare import Obstacle, prepared, without_densities
from hybitc.inference.bounds.verdict import Proof, excesses, narrowed, unproved, with_bounds
from hybitc.inference.bounds.words import on_wide_words
from hybitc.inference.driver import OnRound, drive
from hybitc.inference.method import Stop
from hybitc.posterior.answer import Answer, Round, Summary
from hybitc.settings import DEFAULT_TOLERANCE, Settings

Estimator = Callable[[Model, Settings, float, OnRound], Answer]

_ESTIMATE_SHARE = 1 / 3  # of the time
_WORDS_SHARE = 1 / 3  # of the rest, since the size of a BDD is not known beforehand
_DEEPEST = 256  # passes of a loop: one that is still running has a heavy tail, and would take thousands
_SUM_ROUNDING = 1e-13  # of a mean, as a share of the sizes of its terms


def certify(model: Model, settings: Settings, deadline: float, on_round: OnRound, solve: Estimator) -> Answer:
    """Every answer that `on_round` hears of has bounds that hold, if only infinite ones."""
    tol, now = settings.tolerance, time.monotonic()

    def hear(latest: Round, best: Answer | None) -> None:
        on_round(latest, best and with_bounds(best, unproved(best, "the time limit came first"), tol))

    estimate, nothing = _no_estimate(model), Round("bounds", 0.0, 0.0, math.nan, None)
    hear(nothing, estimate)
    # The bounds say the rest.
    rough = settings._replace(certify=False, tol=settings.tol and max(tol, DEFAULT_TOLERANCE))
    try:
        estimate = solve(model, rough, now + _ESTIMATE_SHARE * (deadline - now), hear)
    except HybitError as error:
        if error.kind != "limit":
            raise
        estimate = estimate._replace(warnings=(f"there is no estimate: {error.message}",))
    hear(nothing, estimate)
    if _has_only_masses(model) and (exact := _of_exact_count(estimate)):
        return with_bounds(estimate, exact, tol)
    prover = _Prover(estimate, settings, deadline, on_round)
    prover.run(model)
    answer = with_bounds(estimate, prover.best, tol, prover.stop)
    return answer._replace(rounds=(*estimate.rounds, *prover.rounds))


class _Prover:
    """`best` holds all that has been proved of the model, by any route and at any depth of its loops."""

    def __init__(self, estimate: Answer, settings: Settings, deadline: float, on_round: OnRound) -> None:
        self.estimate, self.settings, self.deadline, self.on_round = estimate, settings, deadline, on_round
        self.best = unproved(estimate, "")._replace(reasons=[])
        self.stop: Stop | None = None
        self.rounds: list[Round] = []

    def run(self, model: Model) -> None:
        try:
            if model.unfinished:
                self._deepen(model)
            else:
                self._add(self._prove(model, self.estimate, self.settings.tolerance, is_whole=True))
        except Obstacle as obstacle:
            self.best.reasons.append(str(obstacle))
        except HybitError as error:
            if error.kind != "limit":
                raise
            self.stop = Stop.TIME if isinstance(error, OutOfTime) else None
            self.best.reasons.extend([] if self.stop else [error.message.replace(" to solve", "")])

    def _add(self, proof: Proof) -> dict[int | None, float]:
        """Gives each width over its tolerance."""
        self.best = narrowed(self.best, proof)
        return excesses(self.best, self.estimate, self.settings.tolerance)

    def _deepen(self, model: Model) -> None:
        tol = self.settings.tolerance
        while unfinished := model.unfinished:
            over = self._add(at_one_depth(model, unfinished, self.estimate, tol, self._prove))
            self.on_round(self.rounds[-1], with_bounds(self.estimate, self.best, tol, Stop.TIME))
            closable = [excess for goal, excess in over.items() if excess < math.inf or goal is None]
            if max(closable) <= 1 or unfinished.depth >= _DEEPEST or self.stop in (Stop.TIME, Stop.MEMORY):
                return
            model = unfinished.unrolled(2 * unfinished.depth)
        self._add(self._prove(model, self.estimate, tol))

    def _prove(self, model: Model, estimate: Answer, tol: float, is_whole: bool = False) -> Proof:
        """Of a model whose loops have all finished, which `is_whole` unless it is a part of the true one."""
        settings, now = self.settings._replace(tol=tol), time.monotonic()
        with suppress(TooWide, OutOfTime):
            proof = on_wide_words(model, estimate, settings, now + _WORDS_SHARE * (self.deadline - now))
            if proof and max(excesses(proof, estimate, tol).values()) <= 1:
                self.rounds.append(Round("bounds", 0.0, time.monotonic() - now, proof.evidence[1], None))
                return proof
            if proof and is_whole:
                self._add(proof)
        weighted = prepared(model)
        exclusions = without_densities(weighted)
        proof = self._on_cells(
            BoundsMethod(weighted, exclusions, estimate, settings, self.deadline), is_whole and not exclusions
        )
        if not exclusions or proof.evidence[0] > -math.inf:
            return proof
        if len(weighted.contests) == 1 and proof.evidence[1] == -math.inf:  # the point mass cannot occur
            return self._on_cells(BoundsMethod(weighted, [], estimate, settings, self.deadline), is_whole)
        raise Obstacle("it is not known whether a point mass outweighs the densities observed beside it")

    def _on_cells(self, method: BoundsMethod, is_whole: bool) -> Proof:
        def hear(latest: Round, best: Answer | None) -> None:
            self.rounds.append(latest)
            self.on_round(latest, best if is_whole else None)

        drive(method, self.deadline, hear)
        self.stop = method.stop
        return method.proof()


def _no_estimate(model: Model) -> Answer:
    queries = (
        Summary(q.name, "joint" if q.joint else q.nodes[0].type, (), group=q.group, parts=q.parts)
        for q in model.queries
    )
    return Answer(tuple(queries), None, None, False, 0, 0, located=False)


def _has_only_masses(model: Model) -> bool:
    """A density or a factor's formula can lose any number of digits in floats, so it needs intervals."""
    if model.unfinished or any(
        isinstance(o, Factor) and not o.log_weight.is_const for o in model.observations
    ):
        return False
    return not any(node.continuous for node in model.graph.nodes)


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
        if summary.has_moments:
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
