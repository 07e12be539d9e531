"""The grid method: find the ranges, then refine the cells until the error estimate meets the tolerance."""

from __future__ import annotations

import math
import time

from hybitc.core.terms import Program
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.nodes import Array, Node
from hybitc.inference.answers import Solved, answer_of
from hybitc.inference.discretised import Discretised
from hybitc.inference.error.estimate import Estimate, Key, estimate, statistics
from hybitc.inference.error.extrapolation import FEWEST_LEVELS
from hybitc.inference.error.rounding import require_floats, rounding_of
from hybitc.inference.faults import FaultWatch, Impossible
from hybitc.inference.grid.edges import edge_masses
from hybitc.inference.grid.layout import Layouts
from hybitc.inference.grid.ranging import Ranging
from hybitc.inference.grid.sizing import COMFORTABLE_ENTRIES, Trial, next_trial
from hybitc.inference.method import Progress, Stop
from hybitc.lower.lowering import Lowering
from hybitc.posterior.answer import Answer, Round
from hybitc.rewrite.weighted import Weighted
from hybitc.settings import Settings

_MOST_EXPLORATIONS = 4
_MOST_LEVELS = 24
_MOST_BITS = 22
_FEW_WORDS = 4
_CHEAP_ENTRIES = 2e7
_SAMPLING_RESOLUTION = 200.0


class GridMethod:
    def __init__(self, model: Weighted, settings: Settings, deadline: float) -> None:
        self.settings = settings
        self.deadline = deadline
        self.ranging = Ranging(Layouts(Lowering(model, settings.pieces), settings))
        self.faults = FaultWatch()
        self._excesses: list[float] = []
        self._started = self._seconds = 0.0  # of the last round
        self.last: Solved | None = None
        self._levels: list[dict[Key, float]] = []
        self._ratio = 1.0
        self._reviewing = True
        self._limiting: list[Node] = []
        self._grainy: list[Node] = []

    @property
    def layouts(self) -> Layouts:
        return self.ranging.layouts

    def propose(self) -> Trial:
        """The next model, counted. If nothing in its ranges is possible, they grow."""
        self._started = time.monotonic()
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

    def read(self, proposal: Trial) -> Progress:
        trial = proposal
        model, ranging, layouts = trial.model, self.ranging, self.layouts
        wanted = self._reviewing or trial.review.leans(self.settings.tolerance / 100)
        reviewed = wanted and bool(trial.review.words)
        moving = reviewed and ranging.review(trial)
        if not moving:
            self.faults.watch(model, exact=not layouts.can_refine)
            require_floats(model.readings, exact=not model.layouts)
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
        latest = self._record("ranges" if moving else "cells" if layouts.can_refine else "exact")
        if moving:
            ranging.move()
            self._restart()
        elif not done:
            self._refine(trial, reviewed)
        stop = Stop.CONVERGED if done else self._reason_to_stop(latest)
        return Progress(latest, stop, self._ratio**2 if self._levels else 1.0)

    def _solved(self, trial: Trial, moving: bool) -> Solved:
        edges = edge_masses(trial.model, trial.edges)
        solved = Solved(trial.model, self.ranging.orders(trial, False), edges, self.ranging.lost, None)
        return solved if moving else solved._replace(estimate=self._estimate(trial, solved))

    def _affords_review(self, trial: Trial) -> bool:
        few = 0 < len(trial.review.words) <= _FEW_WORDS
        return few and self.settings.engine == "factored" and trial.model.cost < _CHEAP_ENTRIES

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
            earlier, before, last = self._excesses[-3:]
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

    def _reason_to_stop(self, latest: Round) -> Stop | None:
        if self.layouts.level >= _MOST_LEVELS or (self._levels and latest.bits > _MOST_BITS):
            return Stop.PRECISION
        assert self.last is not None
        if self.last.estimate and self.last.estimate.out_of_reach and len(self._levels) > FEWEST_LEVELS:
            self._limiting = self._grainy
            return Stop.FLOATING_POINT
        if (self.last.edges or self.last.lost > self.settings.tolerance) and len(
            self._levels
        ) > FEWEST_LEVELS:
            self._limiting = list(self.last.edges) or self._limiting
            return Stop.RANGES
        return None

    def _record(self, purpose: str) -> Round:
        assert self.last is not None
        model, result = self.last.model, self.last.estimate
        self._seconds = time.monotonic() - self._started
        cells = max(
            (value.support[0].size for value in model.lowered.axes.values() if value.support), default=1
        )
        excess = result.excess if result and math.isfinite(result.excess) else None
        self._excesses.append(excess or math.inf)
        return Round(purpose, math.log2(cells), 0.0, model.log_evidence, excess)

    def answer(self, stop: Stop) -> Answer:
        assert self.last is not None
        return answer_of(self.last, stop, self._limiting)

    def program(self) -> Program:
        model = self.last.model if self.last else None
        lowering, layouts = (
            (model.lowering, model.layouts) if model else (self.layouts.lowering, self.layouts.build())
        )
        return lowering.lower(layouts, plain=True).program

    def sample(self, draws: int, seed: int) -> dict[str, Array]:
        from hybitc.posterior.sampling import ask_for_sampling, draw_queries

        last, jitter = self._finest_for_sampling(), self.settings.bits is None
        if jitter:
            ask_for_sampling(last.lowered)
        model = last.lowering.model
        queries = [asked.query for asked in model.asked]
        return draw_queries(queries, last.lowered, last.count, model.graph.labels, draws, seed, jitter)

    def _finest_for_sampling(self) -> Discretised:
        """Not yet counted. A draw is spread evenly through its cell, which must therefore be fine."""
        assert self.last is not None
        model, layouts = self.last.model, self.layouts
        while layouts.axes and self.settings.engine == "factored" and layouts.coarsest < _SAMPLING_RESOLUTION:
            if time.monotonic() + 20 * self._seconds > self.deadline:
                break
            layouts.refine(1.5, layouts.axes)
            try:
                finer = Discretised(layouts.lowering, layouts.build(), self.settings, self.deadline)
                if finer.cost > COMFORTABLE_ENTRIES:
                    break
            except HybitError:  # too wide
                break
            model = finer
        return Discretised(model.lowering, model.layouts, self.settings, math.inf)
