"""Unrolls loops of random length ever deeper, until what is left out no longer matters."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.warnings import LocatedWarning, warning
from hybitc.graph import operations as ops
from hybitc.graph.model import Condition, Model, Observation, Query
from hybitc.inference.driver import OnRound
from hybitc.inference.faults import Impossible
from hybitc.inference.loops.remainder import NEGLIGIBLE, Level, Remainder
from hybitc.inference.loops.standin import StandIn, stand_in
from hybitc.inference.method import Method, Stop
from hybitc.posterior.answer import Answer, Round
from hybitc.settings import Settings

# Solves a model that has no unfinished loop. It raises `Impossible`.
Solve = Callable[[Model, Settings, OnRound], tuple[Method[Any], Answer]]

# A level's work is its nodes and its passes. A thousand take about a fifth of a second.
_CHEAP_WORK = 600  # up to here, an exact method goes on until the unfinished mass is negligible
_AMPLE_WORK = 4_000  # from here on, the trend is taken to hold for ever
_TO_END = "make sure that the condition which ends it can come about"
_DEEPEST = 1 << 14
_GROWTH = 4.0  # the most by which a level's work should exceed the last one's
_SHALLOW_TOLERANCES = (1e-2, 1e-3)  # the first levels show only the trend


class Solution(NamedTuple):
    method: Method[Any]
    answer: Answer
    notices: tuple[LocatedWarning, ...] = ()


class DepthSearch:
    def __init__(self, settings: Settings, deadline: float, solve: Solve, on_round: OnRound) -> None:
        self._settings, self._deadline, self._solve, self._on_round = settings, deadline, solve, on_round
        self._acceptance: Answer | None = None
        self._levels: list[Level] = []
        self._rounds: list[Round] = []
        self._method: Method[Any] | None = None  # of the last level
        self._best: Answer | None = None

    def run(self, model: Model) -> Solution:
        stop: Stop | None = None
        while stop is None:
            unfinished = model.unfinished
            self._acceptance = self._accepting(model)
            if unfinished is None or not unfinished.cuts:  # every path has ended
                method, answer = self._solve(model, self._settings, self._best_so_far)
                return Solution(method, self._normalised(answer))
            started, standin = time.monotonic(), stand_in(model, unfinished)
            passes = sum(cut.passes for cut in unfinished.cuts)
            if self._levels and passes <= self._levels[-1].passes:
                return self._concluded(Stop.PRECISION)
            depth, work = unfinished.depth, standin.size + max(cut.passes for cut in unfinished.cuts)
            try:
                try:
                    stop = self._add_level(standin, depth, passes, work)
                except Impossible:  # a likelihood may be 0 until the loop has gone far enough
                    if work > _AMPLE_WORK or depth >= _DEEPEST:
                        raise
                if stop is None and self._levels and 3 * time.monotonic() - 2 * started > self._deadline:
                    stop = Stop.TIME
                if stop is None:
                    model = unfinished.unrolled(self._next_depth(depth))
            except HybitError as error:
                if error.kind != "limit" or not self._levels:
                    raise
                stop = Stop.TIME if time.monotonic() > self._deadline - 1 else Stop.MEMORY
        return self._concluded(stop)

    def _accepting(self, model: Model) -> Answer | None:
        """Its evidence is the probability that the first try of each rejection loop is accepted."""
        if not (model.unfinished and (retries := model.unfinished.retries)):
            return None
        true = model.graph.true
        conditions: list[Observation] = [Condition(true, accepted, span) for span, accepted in retries]
        alone = Model(model.graph, conditions, [], [Query("accepted", (true,), retries[0].span)])
        try:
            return self._solve(alone, self._settings, self._heard)[1]
        except Impossible:
            if len({span for span, _ in retries}) > 1:
                raise
            raise HybitError("this loop never ends once it has begun", retries[0].span, _TO_END) from None

    def _normalised(self, answer: Answer) -> Answer:
        accepting = self._acceptance
        if accepting is None or answer.log_evidence is None or accepting.log_evidence is None:
            return answer
        errors = [each.log_evidence_error for each in (answer, accepting)]
        return answer._replace(
            log_evidence=answer.log_evidence - accepting.log_evidence,
            log_evidence_error=None if None in errors else math.fsum(filter(None, errors)),
            converged=answer.converged and accepting.converged,
            warnings=answer.warnings or accepting.warnings,
        )

    def _best_so_far(self, latest: Round, best: Answer | None) -> None:
        self._on_round(latest, best and self._normalised(best))

    def _heard(self, latest: Round, _: Answer | None) -> None:
        self._rounds.append(latest)
        best, self._best = self._best, None
        self._on_round(latest, best)

    def _add_level(self, standin: StandIn, depth: int, passes: int, work: int) -> Stop | None:
        settings, levels = self._settings, self._levels
        if len(levels) < len(_SHALLOW_TOLERANCES) and not (levels and levels[-1].mass < settings.tolerance):
            settings = settings._replace(tol=max(settings.tolerance, _SHALLOW_TOLERANCES[len(levels)]))
        method, answer = self._solve(standin.model, settings, self._heard)
        if levels and not answer.converged and any(q.error is None and q.mean for q in answer.queries):
            return Stop.TIME  # it says less than the level before
        self._method = method
        levels.append(_level(standin, self._normalised(answer), depth, passes))
        is_exact, mass = answer.method == "exact", levels[-1].mass
        self._best = self._judged(False)[0]._replace(converged=False)
        if not answer.converged:
            return Stop.TIME
        is_final = is_exact or settings is self._settings
        is_worth_more = is_exact and work < _CHEAP_WORK and mass > NEGLIGIBLE
        if is_final and not is_worth_more and self._judged(work > _AMPLE_WORK)[1] <= 1:
            return Stop.CONVERGED
        return Stop.PRECISION if depth >= _DEEPEST or (work > _AMPLE_WORK and self._is_stuck()) else None

    @property
    def _tol(self) -> float:
        loosest = self._levels[-1].answer.tol if len(self._levels) > len(_SHALLOW_TOLERANCES) else None
        return self._settings.tol or loosest or self._settings.tolerance

    def _judged(self, in_the_limit: bool) -> tuple[Answer, float]:
        return Remainder(self._levels, self._tol, in_the_limit).answer()

    def _is_stuck(self) -> bool:
        """Whether the unfinished mass has stopped falling."""
        masses = [level.mass for level in self._levels[-2:]]
        return len(masses) == 2 and abs(masses[0] - masses[1]) < self._tol * masses[1]

    def _next_depth(self, depth: int) -> int:
        """Twice the depth, or less if the model grows fast, or if that should do for a dear method."""
        if len(self._levels) < 2:
            return 2 * depth
        before, last = self._levels[-2:]
        step, last_step = float(depth), last.depth - before.depth
        growth = last.standin.size / before.standin.size
        if growth ** (depth / last_step) > 2 * _GROWTH and growth > (last.depth / before.depth) ** 2.5:
            step = last_step * math.log(_GROWTH, growth)
        if last.answer.method != "exact" and 0 < last.mass < before.mass / 4:
            needed = last_step * math.log(self._tol / 8 / last.mass, last.mass / before.mass)
            step = min(step, max(needed, depth / 4))
        return depth + math.ceil(step)

    def _concluded(self, stop: Stop) -> Solution:
        assert self._method is not None
        last = self._levels[-1]
        span = last.standin.spans[last.loop]
        if stop is not Stop.CONVERGED and self._is_stuck():
            return self._given_an_end(span)
        in_the_limit = stop is Stop.PRECISION or last.standin.size + last.passes > _AMPLE_WORK
        is_heavy = Remainder(self._levels, self._tol, in_the_limit).is_power_law
        if is_heavy and self._settings.bins is None and last.answer.method == "exact":
            # Equal bins would put nearly all of a heavy tail's mass in the first.
            listed = self._solve(last.standin.model, self._settings._replace(bins="all"), self._heard)[1]
            self._levels[-1] = _level(last.standin, self._normalised(listed), last.depth, last.passes)
        answer, excess = self._judged(in_the_limit)
        left = f"with probability {last.mass:.3g} it is still running after {self._passes(span):,} passes"
        notices: tuple[LocatedWarning, ...] = ()
        if excess > 1:
            message = (
                f"not converged: stopped by {_CAUSES[stop]}. The loop at line {span.line} is cut short: "
                f"{left}. You can raise --time-limit or --tol, or bound the number of passes."
            )
            answer = answer._replace(converged=False, warnings=(*answer.warnings, message))
        elif is_heavy and last.mass > self._tol:
            hint = "a mean or an sd that this makes infinite is undefined, and a table leaves out the tail"
            notices = (warning(f"this loop ends, but its length has a heavy tail: {left}", span, hint),)
        return Solution(self._method, self._noted(answer), notices)

    def _given_an_end(self, span: Span) -> Solution:
        """The answer among the runs that end, with the probability of the others."""
        standin, never = self._levels[-1].standin, self._levels[-1].mass
        if standin.model.observations:  # a run that never ends does not come to the later ones
            prior = standin.model._replace(observations=[], checks=[], queries=standin.model.queries[-1:])
            never = _level(standin, self._solve(prior, self._settings, self._heard)[1], 0, 0).mass
        message = (
            f"this loop may never end: with probability {never:.4g} it is still running after "
            f"{self._passes(span):,} passes, and that has stopped falling"
        )
        levels = []
        for before, level in pairwise(self._levels[-4:]):
            model, graph = level.standin.model, level.standin.model.graph
            ends = Condition(graph.true, graph.op(ops.NOT, level.standin.cut), span)
            model = model._replace(observations=[*model.observations, ends])
            try:
                method, answer = self._solve(model, self._settings, self._heard)
            except Impossible:
                continue
            # The paths that will still finish are taken to weigh as much as the last that did.
            late = abs(before.mass - level.mass) / max(1 - level.mass, NEGLIGIBLE)
            late *= late > level.passes * NEGLIGIBLE  # each pass rounds
            levels.append(
                _level(level.standin, self._normalised(answer), level.depth, level.passes)._replace(mass=late)
            )
        if not levels:
            raise HybitError(message, span, _TO_END)
        answer, excess = Remainder(levels, self._tol, False).answer()
        notice = warning(message, span, "the answer is for the runs that end")
        answer = answer._replace(converged=answer.converged and excess <= 1)
        return Solution(method, self._noted(answer), (notice,))

    def _passes(self, span: Span) -> int:
        return self._levels[-1].standin.passes[span]

    def _noted(self, answer: Answer) -> Answer:
        last = self._levels[-1]
        span = last.standin.spans[last.loop]
        note = (
            f"the loop at line {span.line} was followed for {self._passes(span):,} passes, "
            f"which leaves a mass of {last.mass:.2g} unfinished"
        )
        tol = None if answer.tol is None else self._tol
        return answer._replace(rounds=tuple(self._rounds), notes=(*answer.notes, note), tol=tol)


_CAUSES = {stop: "the limit of depth" if stop is Stop.PRECISION else stop.value for stop in Stop}


def _level(standin: StandIn, answer: Answer, depth: int, passes: int) -> Level:
    *queries, which = answer.queries
    rows: Any = which.table
    masses = {int(value[0]) - 1: probability for value, probability in rows if value[0]}
    loop = max(masses, key=masses.__getitem__, default=0)
    answer = answer._replace(queries=tuple(queries))
    return Level(depth, passes, standin, answer, math.fsum(masses.values()), loop)
