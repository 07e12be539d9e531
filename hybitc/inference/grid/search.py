"""The precision loop: find the ranges, then refine the cells until the error estimate meets the tolerance."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from hybitc.count.factored import OutOfTime
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.nodes import Node
from hybitc.inference.answers import Solved, answer_of
from hybitc.inference.discretised import Discrete
from hybitc.inference.error.estimate import Estimate, Key, estimate, statistics
from hybitc.inference.error.extrapolation import FEWEST_LEVELS
from hybitc.inference.error.rounding import require_floats, rounding_of
from hybitc.inference.error.warnings import FLOATING_POINT
from hybitc.inference.faults import FaultWatch, Impossible
from hybitc.inference.grid.edges import edge_masses
from hybitc.inference.grid.layout import Layouts
from hybitc.inference.grid.ranging import Ranging
from hybitc.inference.grid.sizing import COMFORTABLE_ENTRIES, Trial, next_trial
from hybitc.lower.lowering import Lowering
from hybitc.posterior.answer import Answer, Round
from hybitc.rewrite.weighted import Weighted
from hybitc.settings import Settings

OnRound = Callable[[Round, Answer | None], None]

_MOST_EXPLORATIONS = 4
_MOST_LEVELS = 24
_MOST_BITS = 22
_FEW_WORDS = 4
_CHEAP_ENTRIES = 2e7
_SAMPLING_RESOLUTION = 200.0
_TIME_LIMIT = "the time limit"


class Search:
    def __init__(self, model: Weighted, settings: Settings, deadline: float, on_round: OnRound) -> None:
        self.settings = settings
        self.deadline = deadline
        self.on_round = on_round
        self.ranging = Ranging(Layouts(Lowering(model, settings.pieces), settings))
        self.faults = FaultWatch()
        self.rounds: list[Round] = []
        self.last: Solved | None = None
        self._levels: list[dict[Key, float]] = []
        self._ratio = 1.0
        self._reviewing = True
        self._limiting: list[Node] = []
        self._grainy: list[Node] = []

    @property
    def layouts(self) -> Layouts:
        return self.ranging.layouts

    def run(self) -> Answer:
        try:
            while not self._round():
                if reason := self._reason_to_stop():
                    return self._answer(reason)
        except HybitError as error:
            if self.last is None or error.kind != "limit":
                raise
            return self._answer(_TIME_LIMIT if isinstance(error, OutOfTime) else "the memory limit")
        return self._answer(None)

    def possible(self) -> Trial:
        """The next model, counted. If nothing in its ranges is possible, they grow."""
        ranging, model = self.ranging, self.layouts.lowering.model
        if any(c.guard is model.graph.true and c.holds is model.graph.false for c in model.conditions):
            raise Impossible
        for attempt in range(_MOST_EXPLORATIONS + 1):
            trial = next_trial(
                self.layouts, self.deadline, self._reviewing, ranging.may_shear, ranging.effort
            )
            if trial.model.log_evidence > -math.inf:
                return trial
            if not trial.review.words:
                break
            self.layouts.explore(attempt + 1)
            self._restart()
        raise Impossible

    def _restart(self) -> None:
        self._levels, self._reviewing = [], True
        self.faults = FaultWatch()

    def _round(self) -> bool:
        """Solves one discrete model and prepares the next. True if the answer is final."""
        started = time.monotonic()
        trial = self.possible()
        model, ranging, layouts = trial.model, self.ranging, self.layouts
        wanted = self._reviewing or trial.review.leans(self.settings.tolerance / 100)
        reviewed = wanted and bool(trial.review.words)
        moving = reviewed and ranging.review(trial)
        if not moving:
            self.faults.watch(model, exact=not layouts.can_refine)
            self._require_floats(model)
        solved = self._solved(trial, moving)
        if not (reviewed or moving) and self._is_settled(solved.estimate) and self._affords_review(trial):
            # Coarse cells may have misjudged a tail, and no later level looks beyond their ends.
            reviewed, moving = True, ranging.review(trial)
            self._levels.pop()
            solved = self._solved(trial, moving)
        if moving and ranging.verdict:
            self._limiting = ranging.verdict.widened
        self.last = solved
        done = not moving and (not layouts.can_refine or self._is_settled(solved.estimate))
        self._record("ranges" if moving else "cells" if layouts.can_refine else "exact", started, done)
        if moving:
            ranging.move()
            self._restart()
        elif not done:
            self._refine(trial, reviewed)
        return done

    def _solved(self, trial: Trial, moving: bool) -> Solved:
        edges = edge_masses(trial.model, trial.edges)
        solved = Solved(trial.model, self.ranging.orders(trial, False), edges, self.ranging.lost, None)
        return solved if moving else solved._replace(estimate=self._estimate(trial, solved))

    def _affords_review(self, trial: Trial) -> bool:
        few = 0 < len(trial.review.words) <= _FEW_WORDS
        return few and self.settings.engine == "factored" and trial.model.cost < _CHEAP_ENTRIES

    def _require_floats(self, model: Discrete) -> None:
        last, self.last = self.last, None  # an earlier round is no better an answer
        require_floats(model.readings, exact=not model.layouts)
        self.last = last

    def _is_settled(self, result: Estimate | None) -> bool:
        verdict = self.ranging.verdict
        in_doubt = self.faults.in_doubt or (verdict is not None and verdict.hiding)
        return result is not None and result.excess <= 1 and not in_doubt

    def _estimate(self, trial: Trial, solved: Solved) -> Estimate | None:
        model, layouts = trial.model, self.layouts
        if not model.layouts or self.settings.bits is not None:
            return None
        rough = bool(layouts.rough())
        if not self._levels and layouts.can_refine:
            # The more axes a table has, the smaller the step that the next level can afford.
            doubling = layouts.doubles or (rough and trial.rank <= 2)
            self._ratio = 2.0 if doubling else 1.5 if trial.rank <= 3 else 1.3
        self._levels.append(statistics(model, solved.orders))
        lost = solved.lost + sum(solved.edges.values())
        rounding = rounding_of(trial.review)
        self._grainy = rounding.draws
        return estimate(
            self._levels, model.readings, self.settings.tolerance, self._ratio, rough, lost, rounding
        )

    def _refine(self, trial: Trial, reviewed: bool) -> None:
        layouts, verdict = self.layouts, self.ranging.verdict
        if reviewed and verdict is not None and (verdict.widened or not layouts.level):
            layouts.trim(verdict.axes, verdict.counts)
        needy = layouts.rough() | trial.review.unsettled(self.settings.tolerance / 10)
        stalled = False
        if len(self._levels) >= FEWEST_LEVELS:
            earlier, before, last = (past.excess or math.inf for past in self.rounds[-3:])
            # One slow step close to the tolerance may be noise, and is not worth refining every draw for.
            stalled = last > before / 3 and (last > 2 or before > earlier / 3)
            # Powers of the cell size show only if the draws grow in step, so rough ones get longer.
            patient = layouts.rough() and len(self._levels) == FEWEST_LEVELS
            if not needy or (stalled and not patient):
                needy = set(layouts.axes)
        self._limiting = [node for node in (*layouts.axes, *layouts.survey.blasted) if node in needy]
        layouts.refine(self._ratio, needy)
        unresolved = reviewed and verdict is not None and verdict.unresolved
        # Finer cells can show a mode that coarser ones missed, so a small model is always reviewed.
        is_small = self._affords_review(trial) and trial.model.cost < 1e4
        self._reviewing = unresolved or is_small or (stalled and layouts.level % 2 == 1)

    def _reason_to_stop(self) -> str | None:
        latest = self.rounds[-1]
        if self.layouts.level >= _MOST_LEVELS or (self._levels and latest.bits > _MOST_BITS):
            return "the limit of precision"
        assert self.last is not None
        if self.last.estimate and self.last.estimate.out_of_reach and len(self._levels) > FEWEST_LEVELS:
            self._limiting = self._grainy
            return FLOATING_POINT
        if (self.last.edges or self.last.lost > self.settings.tolerance) and len(
            self._levels
        ) > FEWEST_LEVELS:
            self._limiting = list(self.last.edges) or self._limiting
            return "the ends of the ranges"
        growth = self._ratio**2 if self._levels else 1.0
        return _TIME_LIMIT if time.monotonic() + growth * latest.seconds > self.deadline else None

    def _record(self, purpose: str, started: float, done: bool) -> None:
        assert self.last is not None
        model, result = self.last.model, self.last.estimate
        now = time.monotonic()
        cells = max(
            (value.support[0].size for value in model.lowered.axes.values() if value.support), default=1
        )
        excess = result.excess if result and math.isfinite(result.excess) else None
        self.rounds.append(Round(purpose, math.log2(cells), now - started, model.log_evidence, excess))
        # The caller may have to stop the next round from outside, and then needs something to show.
        seconds = now - started
        at_risk = seconds > 0.5 or self.deadline - now < 50 * seconds + 1
        self.on_round(self.rounds[-1], self._answer(_TIME_LIMIT) if at_risk and not done else None)

    def _answer(self, stopped_by: str | None) -> Answer:
        assert self.last is not None
        return answer_of(self.last, stopped_by, self._limiting, tuple(self.rounds))

    def finest_for_sampling(self) -> Discrete:
        """Not yet counted. A draw is spread evenly through its cell, which must therefore be fine."""
        assert self.last is not None
        model, layouts = self.last.model, self.layouts
        while layouts.axes and self.settings.engine == "factored" and layouts.coarsest < _SAMPLING_RESOLUTION:
            if time.monotonic() + 20 * self.rounds[-1].seconds > self.deadline:
                break
            layouts.refine(1.5, layouts.axes)
            try:
                finer = Discrete(layouts.lowering, layouts.build(), self.settings, self.deadline)
                if finer.cost > COMFORTABLE_ENTRIES:
                    break
            except HybitError:  # too wide
                break
            model = finer
        return Discrete(model.lowering, model.layouts, self.settings, math.inf)
