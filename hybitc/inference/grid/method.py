"""The grid method: adapt each axis to the posterior, then refine its cells to the tolerance."""

from __future__ import annotations

import math
import time

from hybitc.core.terms import Program
from hybitc.count.factored import TooWide
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.nodes import Array, Node
from hybitc.inference.answers import Solved, answer_of
from hybitc.inference.discretised import Discretised
from hybitc.inference.error import warnings
from hybitc.inference.error.estimate import Estimate, estimate, statistics
from hybitc.inference.error.extrapolation import FEWEST_LEVELS
from hybitc.inference.error.rounding import require_floats, rounding_of
from hybitc.inference.faults import FaultWatch, Impossible
from hybitc.inference.grid.adaptation import Adaptation
from hybitc.inference.grid.edges import edge_masses
from hybitc.inference.grid.layout import Layouts
from hybitc.inference.grid.levels import LEAST_RATIO, Levels, usual_ratio
from hybitc.inference.grid.sizing import COMFORTABLE_ENTRIES, Price, Trial, next_trial, price_of
from hybitc.inference.grid.start import Start, search_modes
from hybitc.inference.method import Progress, Stop
from hybitc.lower.lowering import Lowering
from hybitc.posterior.answer import Answer, Round
from hybitc.rewrite.weighted import Weighted
from hybitc.settings import Settings

_MOST_EXPLORATIONS = 4  # the last of them widens each range by a factor of e^30
_TELLING_SECONDS = 1.5  # after a quicker round, one more costs little, and extrapolation may set in
_DEAR_WORK = 1e9  # about 3 s: a net has most answers sooner than a level that takes this much
_MOST_LEVELS = 24  # by then even a draw that has settled has 80 times its first cells
_MOST_BITS = 22  # one axis of more cells takes seconds to lay out
_SAME_EVIDENCE = 0.3  # in logs: two grids that differ by more have not both found the posterior
_SAMPLING_RESOLUTION = 200.0  # cells to a unit of t, so that a cell is about 0.015 sds wide


class GridMethod:
    """If `impatient`, it stops as soon as its rate of convergence shows that the time will not suffice."""

    def __init__(self, model: Weighted, settings: Settings, deadline: float, impatient: bool = False) -> None:
        self.settings = settings
        self.deadline = deadline
        self.impatient = impatient
        self.dear_work = 0.0  # above 0 if the next level is worth putting off for another method's trial
        self.adaptation = Adaptation(Layouts(Lowering(model, settings.pieces), settings))
        self.last: Solved | None = None
        self._created = self._started = time.monotonic()
        self._seconds = self._searching = 0.0  # of the last round: on its grid, and before that
        self._limiting: list[Node] = []
        self._start: Start | None = None
        self._priced: Trial | None = None
        self._restart()

    def _restart(self) -> None:
        self._levels, self._faults = Levels(), FaultWatch()
        self._refit_is_due = True

    @property
    def layouts(self) -> Layouts:
        return self.adaptation.layouts

    @property
    def _is_settled(self) -> bool:
        return self._start is None or self._start.settled

    def price(self) -> Price:
        """From the plan of the first round, which is not counted."""
        try:
            self._priced = self._priced or self._next_trial()
            return price_of(self._priced)
        except TooWide:
            return Price(len(self.layouts.axes), math.inf)

    def _next_trial(self) -> Trial:
        return next_trial(self.layouts, self.deadline, self._refit_is_due)

    def propose(self) -> Trial:
        """The next model, counted. If nothing in its ranges is possible, they grow."""
        asked, model = time.monotonic(), self.layouts.lowering.model
        if any(c.guard is model.graph.true and c.holds is model.graph.false for c in model.conditions):
            raise Impossible
        if self._start is None:
            self._start = search_modes(self.layouts, self.deadline)
            if self._start.found:
                self.adaptation.begin(self._start)
                self._priced = None
        self._started = time.monotonic()
        self._searching = self._started - asked
        for attempt in range(_MOST_EXPLORATIONS + 1):
            trial, self._priced = self._priced or self._next_trial(), None
            if trial.model.log_evidence > -math.inf:
                return trial
            if not trial.marginals.words:
                break
            self.layouts.explore(attempt + 1)
            self._restart()
        raise Impossible

    def read(self, proposal: Trial) -> Progress:
        trial, layouts, self.dear_work = proposal, self.layouts, 0.0
        due = self._refit_is_due or trial.marginals.leans(self.settings.tolerance / 100)
        refitted = due and bool(trial.marginals.words)
        moving = refitted and self.adaptation.must_move(trial)
        if not moving:
            self._faults.watch(trial.model, exact=not layouts.can_refine)
            require_floats(trial.model.readings, exact=not trial.model.layouts)
        solved = self._solved(trial, moving)
        if not refitted and _is_within_tolerance(solved) and trial.is_small:
            # Coarse cells may have misjudged a tail, and no later level looks beyond their ends.
            refitted, moving = True, self.adaptation.must_move(trial)
            self._levels.drop_last()
            solved = self._solved(trial, moving)
        self.last, self._seconds = solved, time.monotonic() - self._started
        latest = _round_of(solved, "ranges" if moving else "cells" if layouts.can_refine else "exact")
        repeated = self._seconds / max(self._seconds + self._searching, 1e-9)
        if moving:
            self._limiting = self.adaptation.move()
            self._restart()
            # Axes that are still moving after a third of the time leave too little for three levels.
            stalls = not solved.located and time.monotonic() > (2 * self._created + self.deadline) / 3
            stalls |= self.adaptation.is_wandering and trial.model.cost > COMFORTABLE_ENTRIES / 10
            return Progress(latest, Stop.TIME if stalls and self._may_give_up(solved) else None, repeated)
        is_done = not layouts.can_refine or _is_within_tolerance(solved)
        if is_done and self._is_settled:
            return Progress(latest, Stop.CONVERGED)
        # The search for modes took all the time that it could. A caller may still ask for another round.
        stop = Stop.TIME if is_done else self._limit_reached(trial, solved, latest.bits)
        self._refine(trial, refitted)
        if stop is Stop.FLOATING_POINT:
            self._limiting = rounding_of(trial.marginals).draws
        elif stop is Stop.RANGES:
            self._limiting = list(solved.edges) or self._limiting
        return Progress(latest, stop, repeated * (2.0 if layouts.doubles else LEAST_RATIO) ** trial.rank)

    def _solved(self, trial: Trial, moving: bool) -> Solved:
        model, refit = trial.model, self.adaptation.refit
        orders, edges = self.adaptation.orders(trial), edge_masses(model, trial.edges)
        result = None if moving else self._estimate(trial, orders, sum(edges.values()))
        agrees = not self.last or abs(model.log_evidence - self.last.model.log_evidence) < _SAME_EVIDENCE
        if moving:
            located = self.last is not None and agrees and trial.marginals.undershoot < 1
        else:
            located = (
                agrees or len(self._levels) <= 1 or bool(result and (result.excess <= 1 or result.rounded))
            )
        doubt = None
        if self._faults.in_doubt:
            doubt = warnings.FAULT_IN_DOUBT
        if refit and refit.undersampled:
            doubt = warnings.MODES_IN_DOUBT
        return Solved(model, orders, edges, result, located, doubt)

    def _estimate(self, trial: Trial, orders: list[int], cut_off: float) -> Estimate | None:
        model, layouts, levels = trial.model, self.layouts, self._levels
        if not model.layouts or self.settings.bits is not None:
            return None
        rough = bool(layouts.rough())
        if not levels and layouts.can_refine:
            levels.ratio = 2.0 if layouts.doubles else usual_ratio(trial.rank, rough)
        levels.add(statistics(model, orders))
        lost = [share + cut_off for share in self.adaptation.lost]
        tol, rounding = self.settings.tolerance, rounding_of(trial.marginals)
        result = estimate(levels.rows, model.readings, tol, levels.ratio, rough, lost, rounding)
        levels.excesses.append(result.excess)
        return result

    def _limit_reached(self, trial: Trial, solved: Solved, bits: float) -> Stop | None:
        levels, result = self._levels, solved.estimate
        if self.layouts.level >= _MOST_LEVELS or bits > _MOST_BITS:
            return Stop.PRECISION
        # Finer cells would not help the queries that are left.
        if result and len(levels) > FEWEST_LEVELS and result.beyond_refinement:
            return Stop.FLOATING_POINT if result.rounded else Stop.RANGES
        if result and len(levels) >= FEWEST_LEVELS and self._may_give_up(solved):
            self.dear_work = self._dear_work(trial, result.excess)
        is_slow = self._seconds > _TELLING_SECONDS and levels.rounds_needed(trial.rank) > self._rounds_left()
        if is_slow and self._may_give_up(solved):
            return Stop.TIME
        return None

    def _dear_work(self, trial: Trial, excess: float) -> float:
        """What another method may spend in a trial: about what the next level or two would take."""
        model, growth = self.layouts.lowering.model, self._levels.ratio**trial.rank
        ahead, levels = trial.work * growth, math.log(max(excess, 1.0), self._levels.ratio**2)
        # With nothing observed, a net needs no search and no map, and soon reaches a loose tolerance.
        if not (model.factors or model.conditions) and self.settings.tolerance >= 1e-3:
            return max(ahead * growth ** min(levels, 9), _DEAR_WORK) if ahead > _DEAR_WORK / 10 else 0.0
        # Within twice the tolerance, the next level will do.
        return ahead * min(levels, 2) if ahead > _DEAR_WORK and excess > 2 else 0.0

    def _may_give_up(self, solved: Solved) -> bool:
        """Another method might not notice the heavy tail or the rounding that slows this one."""
        is_ordinary = min(solved.orders, default=2) == 2 and not (solved.estimate and solved.estimate.rounded)
        return self.impatient and is_ordinary

    def _rounds_left(self) -> float:
        return (self.deadline - time.monotonic()) / max(self._seconds, 1e-9)

    def _refine(self, trial: Trial, refitted: bool) -> None:
        layouts, levels, refit = self.layouts, self._levels, self.adaptation.refit if refitted else None
        if refit and (refit.widened or not layouts.level):
            layouts.trim(refit.axes, refit.counts)
        needy = layouts.rough() | trial.marginals.unsettled(self.settings.tolerance / 10)
        if len(levels) >= FEWEST_LEVELS and (not needy or levels.stalled):
            needy = set(layouts.axes)
        self._limiting = [node for node in (*layouts.axes, *layouts.structure.blasted) if node in needy]
        # Finer cells can show a mode that coarser ones missed.
        self._refit_is_due = bool(refit and refit.unresolved) or (levels.stalled and layouts.level % 2 == 0)
        is_costly = trial.model.cost > COMFORTABLE_ENTRIES / 10
        if is_costly and trial.model.lowered.faults and not self._faults.in_doubt:
            layouts.drop_checks()
            self._faults = FaultWatch()
        fraction = 1.0 if layouts.doubles else levels.advance(trial.rank, self._rounds_left())
        layouts.refine(levels.ratio, needy, fraction)

    def answer(self, stop: Stop) -> Answer:
        assert self.last is not None
        solved = self.last if self._is_settled else self.last._replace(doubt=warnings.MODES_IN_DOUBT)
        return answer_of(solved, stop, self._limiting)._replace(
            notes=self._start.notes if self._start else ()
        )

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
            if self._rounds_left() < 20:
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


def _is_within_tolerance(solved: Solved) -> bool:
    return solved.estimate is not None and solved.estimate.excess <= 1 and not solved.doubt


def _round_of(solved: Solved, purpose: str) -> Round:
    model, result = solved.model, solved.estimate
    cells = max((value.support[0].size for value in model.lowered.axes.values() if value.support), default=1)
    excess = result.excess if result and math.isfinite(result.excess) else None
    return Round(purpose, math.log2(cells), 0.0, model.log_evidence, excess)
