"""The precision loop: find the ranges, then refine the cells until the error estimate meets the tolerance."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from hybitc.core.terms import Lookup
from hybitc.count.factored import OutOfTime, TooWide
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.nodes import Node
from hybitc.lower.lowering import Lowering
from hybitc.posterior.answer import Answer, Round
from hybitc.precision.answers import draw_ranges, origin, summarise
from hybitc.precision.counting import Discrete
from hybitc.precision.estimate import EVIDENCE, Estimate, Key, estimate, statistics
from hybitc.precision.faults import Impossible, fault_error, fault_probabilities
from hybitc.precision.layout import FIRST_RESOLUTION, Layouts
from hybitc.precision.review import Review, Verdict, ask_edges, edge_masses
from hybitc.precision.shear import Ridges, apply_shears
from hybitc.precision.tails import is_unbounded, order_by_pole, order_by_tail
from hybitc.precision.warnings import blasting_warnings, shortfall
from hybitc.rewrite.weighted import Weighted
from hybitc.settings import Settings

OnRound = Callable[[Round, Answer | None], None]

_MOST_EXPLORATIONS = 4
_MOST_SHEARS = 4
_EARLY_ROUNDS = 3
_PATIENCE = 8  # moves after which ranges only grow, and charts change only for a large gain
_MOST_MOVES = 60
_MOST_LEVELS = 24
_MOST_CELLS = 1 << 22
_RESOLUTIONS = (1.5, 3.5, 32.0)  # the least that is of use, the least that is comfortable, and the most
_SCOUTING_ENTRIES = 5e4
_COMFORTABLE_ENTRIES = 2e7
_SHORT_PROGRAM = 300  # terms; a longer one costs too much to lower twice
_SAMPLING_RESOLUTION = 200.0


class Search:
    def __init__(self, model: Weighted, settings: Settings, deadline: float, on_round: OnRound) -> None:
        self.model = model
        self.settings = settings
        self.deadline = deadline
        self.on_round = on_round
        self.lowering = Lowering(model, settings.pieces)
        self.layouts = Layouts(self.lowering, settings)
        self.rounds: list[Round] = []
        self.last: Discrete | None = None
        self.tail_orders = [2] * len(model.asked)
        self.orders = self.tail_orders
        self.history: list[dict[Key, float]] = []
        self.estimate: Estimate | None = None
        self.faults: list[float] = []
        self.limiting: list[Node] = []
        self.edges: dict[Node, float] = {}
        self.lost = 0.0
        self.ratio = 1.0
        self.moves = self.shears = 0
        self.reviewing = True

    def run(self) -> Answer:
        reason = "the time limit"
        try:
            while not self._round():
                if stop := self._reason_to_stop():
                    reason = stop
                    break
            else:
                return self._answer(None)
        except HybitError as error:
            if self.last is None or error.kind != "limit":
                raise
            reason = reason if isinstance(error, OutOfTime) else "the memory limit"
        return self._answer(reason)

    def possible(self) -> tuple[Discrete, Review, Ridges | None, dict[Node, float]]:
        """The next model, counted. If nothing in its ranges is possible, they grow."""
        for attempt in range(_MOST_EXPLORATIONS + 1):
            model, review, ridges = self._sized()
            edges = ask_edges(model)
            if model.log_evidence > -math.inf:
                return model, review, ridges, edge_masses(model, edges)
            if not (self.layouts.axes or self.layouts.counts):
                break
            self.layouts.explore(attempt + 1)
            self._restart()
        raise Impossible

    def _sized(self) -> tuple[Discrete, Review, Ridges | None]:
        """While ranges still move, the resolution is what a quick round can afford."""
        layouts = self.layouts
        least, comfortable, most = _RESOLUTIONS
        for attempt in range(4):
            model = Discrete(self.lowering, layouts.build(), self.settings, self.deadline)
            review = Review(model, layouts, self.reviewing)
            ridges = Ridges(review) if self.reviewing and self.shears < _MOST_SHEARS else None
            if (
                layouts.level
                or not layouts.axes
                or attempt == 3
                or layouts.survey.blasted
                or self.settings.engine == "plain"
            ):
                break
            try:
                cost, rank = model.plan.cost, self._rank(model, review)
            except TooWide:
                if layouts.resolution <= least:
                    raise
                layouts.resolution = least
                continue
            budget = _SCOUTING_ENTRIES * (1 if self.rounds else 3) * 2.0 ** (self.moves // _PATIENCE * 3)
            wanted = layouts.resolution * (budget / max(cost, 1.0)) ** (1 / rank)
            affordable = layouts.resolution * (_COMFORTABLE_ENTRIES / max(cost, 1.0)) ** (1 / rank)
            if len(model.lowered.program.terms) > _SHORT_PROGRAM or (
                self.rounds and self.rounds[-1].seconds > 0.3
            ):
                wanted = FIRST_RESOLUTION
                affordable *= 2
            wanted = max(min(max(wanted, comfortable), most, affordable), least)
            if 0.4 < (wanted / layouts.resolution) ** rank < 2.5:
                break
            layouts.resolution = wanted
        return model, review, ridges

    def _rank(self, model: Discrete, review: Review) -> int:
        """How many continuous axes the largest array has."""
        if self.settings.engine == "plain":
            return 2
        continuous = {review.words[node] for node in self.layouts.axes}
        looked_up = {term.out for term in model.lowered.program.terms if isinstance(term, Lookup)}
        axes = continuous.intersection(model.plan.widest)
        return max(1, len(axes) - (len(axes) > 2 and not looked_up.isdisjoint(axes)))

    def _round(self) -> bool:
        """Solves one discrete model and prepares the next. True if the answer is final."""
        started = time.monotonic()
        model, review, ridges, edges = self.possible()
        layouts = self.layouts
        verdict = None
        orders = self._orders(model, review)
        if self.reviewing and review.words:
            negligible = math.log(self.settings.tol * min(1e-4, 0.01 / len(review.words)))
            verdict = review.judge(orders, negligible, len(self.rounds) < _EARLY_ROUNDS)
            self.lost = verdict.lost
        shears = ridges.shears() if ridges and verdict and not self.history else []
        moving = verdict is not None and (bool(shears) or self._should_move(verdict))
        if verdict is not None and not (moving or self.history) and verdict.walled:
            verdict, moving = verdict._replace(axes=verdict.axes | verdict.walled), True
        if moving:
            self.history = []
        self._measure(model, review, orders, edges, moving)
        done = not moving and (
            not layouts.can_refine or (self.estimate is not None and self.estimate.excess <= 1)
        )
        self._record(model, "ranges" if moving else "cells" if layouts.can_refine else "exact", started, done)
        if verdict is not None and moving:
            self._move(verdict)
            if shears:
                bindings, axes = apply_shears(self.model, shears, layouts.axes)
                self.lowering = Lowering(self.model, self.settings.pieces)
                self.layouts = Layouts(self.lowering, self.settings)
                self.layouts.axes = {node: axes.get(node, axis) for node, axis in self.layouts.axes.items()}
                self.layouts.counts.update({bindings.resolve(node): c for node, c in layouts.counts.items()})
                self.shears += 1
        elif not done:
            self._refine(review, verdict)
        return done

    def _orders(self, model: Discrete, review: Review) -> list[int]:
        """The highest moment of each query that exists. A heavy tail is remembered once its range is trimmed."""
        orders = list(self.tail_orders)
        for place, reading in enumerate(model.readings):
            if orders[place] and is_unbounded(reading):
                if self.reviewing and not review.slack:
                    stuck = self.moves > 2 and any(not axis.chart.walled and any(review.cells(node).at_limit) for node, axis in self.layouts.axes.items())
                    orders[place] = self.tail_orders[place] = min(orders[place], order_by_tail(reading, stuck))
                orders[place] = min(orders[place], order_by_pole(reading))
        return orders

    def _should_move(self, verdict: Verdict) -> bool:
        self.limiting = verdict.widened
        if self.moves >= _MOST_MOVES:
            self.lost += bool(verdict.widened)
            return False
        if self.history and not verdict.unresolved:  # a better chart is not worth the levels made so far
            return bool(verdict.widened)
        worthwhile = 1.3 if self.moves < _PATIENCE // 2 else 2.0
        return bool(verdict.widened) or (verdict.gain > worthwhile and self.moves < 3 * _PATIENCE)

    def _move(self, verdict: Verdict) -> None:
        self.layouts.axes, self.layouts.counts = verdict.axes, verdict.counts
        self.moves += 1
        self._restart()

    def _restart(self) -> None:
        self.layouts.restart()
        self.history, self.faults = [], []
        self.reviewing = True

    def _measure(self, model: Discrete, review: Review, orders: list[int], edges: dict[Node, float], moving: bool) -> None:
        layouts = self.layouts
        faults = fault_probabilities(model)
        for place, log_p in enumerate(faults):
            # A fault in cells that a boundary cuts fades as they shrink, and a real one stays.
            steady = bool(self.faults) and abs(log_p - self.faults[place]) < 0.05
            if log_p > -math.inf and (steady or not (layouts.can_refine or moving)):
                raise fault_error(self.model.checks[place], log_p)
        self.faults = faults if not moving else []
        result = None
        if model.layouts and self.settings.bits is None and not moving:
            if not self.history:
                self.ratio = self._choose_ratio(model, review)
            self.history.append(
                statistics(model.readings, orders, model.log_evidence, self.model.graph.labels)
            )
            lost = self.lost + sum(edges.values())
            result = estimate(
                self.history, model.readings, self.settings.tol, self.ratio, bool(layouts.rough()), lost
            )
        self.last, self.orders, self.estimate, self.edges = model, orders, result, edges

    def _choose_ratio(self, model: Discrete, review: Review) -> float:
        if not self.layouts.can_refine:
            return 1.0
        rank = self._rank(model, review)
        if self.layouts.doubles or (self.layouts.rough() and rank <= 2):
            return 2.0
        return 1.5 if rank <= 3 else 1.3

    def _refine(self, review: Review, verdict: Verdict | None) -> None:
        layouts = self.layouts
        if verdict is not None and not layouts.level:
            # The charts stay, so that the levels form one sequence. What is negligible goes.
            layouts.axes = {
                node: axis._replace(spans=verdict.axes[node].spans, pushes=0)
                for node, axis in layouts.axes.items()
            }
            layouts.counts = verdict.counts
        needy = layouts.rough() | review.unsettled(self.settings.tol / 10)
        excesses = [past.excess or math.inf for past in self.rounds[-2:]]
        stalled = len(self.history) >= 3 and excesses[1] > excesses[0] / 3
        if stalled or (len(self.history) >= 3 and not needy):
            needy = set(layouts.axes)
        self.limiting = [node for node in (*layouts.axes, *layouts.survey.blasted) if node in needy]
        layouts.refine(self.ratio, needy)
        quick = self.rounds[-1].seconds < 0.02
        self.reviewing = (
            verdict is not None
            and verdict.unresolved
            or (stalled and layouts.level % 2 == 1)
            or (quick and layouts.level == 1)
        )

    def _reason_to_stop(self) -> str | None:
        assert self.last is not None
        if (
            self.layouts.level >= _MOST_LEVELS
            or max(draw.cells for draw in draw_ranges(self.last)) > _MOST_CELLS
        ):
            return "the limit of precision"
        if self.lost > 10 * self.settings.tol and len(self.history) >= 4:
            return "the limit of floating point"
        growth = self.ratio**2 if self.history else 1.0
        if time.monotonic() + growth * self.rounds[-1].seconds > self.deadline:
            return "the time limit"
        return None

    def _record(self, model: Discrete, purpose: str, started: float, done: bool) -> None:
        now = time.monotonic()
        sizes = [value.support[0].size for value in model.lowered.axes.values() if value.support]
        excess = self.estimate.excess if self.estimate and math.isfinite(self.estimate.excess) else None
        self.rounds.append(
            Round(purpose, math.log2(max(sizes, default=1)), now - started, model.log_evidence, excess)
        )
        # The caller may have to stop the next round from outside, and then needs something to show.
        at_risk = not done and (now - started > 0.25 or self.deadline - now < 100 * (now - started))
        self.on_round(self.rounds[-1], self._answer("the time limit") if at_risk else None)

    def _answer(self, stopped_by: str | None) -> Answer:
        model, result, bits = self.last, self.estimate, self.settings.bits
        assert model is not None
        if result is None and model.layouts and bits is None:  # the ranges are still moving
            found = statistics(model.readings, self.orders, model.log_evidence, self.model.graph.labels)
            result = estimate([found], model.readings, self.settings.tol, 2.0, True, self.lost)
        exact = None if bits is not None else 0.0
        warnings = blasting_warnings(model, self.edges)
        if stopped_by is None and result is not None and result.excess > 1:
            stopped_by, self.limiting = "the ends of the ranges", list(self.edges)
        if stopped_by:
            names = [origin(node).name for node in self.limiting or model.layouts]
            warnings.append(shortfall(stopped_by, names, result, model.readings, self.settings.tol))
        evidence_error = result.errors[EVIDENCE] if result else exact
        return Answer(
            summarise(model, self.orders, result, exact),
            result.values[EVIDENCE] if result else model.log_evidence,
            evidence_error if evidence_error != math.inf else None,
            stopped_by is None,
            *model.count.size(),
            tuple(warnings),
            tuple(self.rounds),
            draw_ranges(model),
        )

    def finest_for_sampling(self) -> Discrete:
        """A draw is spread evenly through its cell, so it needs finer cells than a moment does."""
        model, layouts = self.last, self.layouts
        assert model is not None
        while layouts.axes and self.settings.engine == "factored" and layouts.coarsest < _SAMPLING_RESOLUTION:
            layouts.refine(1.5, layouts.axes)
            try:
                finer = Discrete(self.lowering, layouts.build(), self.settings, self.deadline)
                if (
                    finer.plan.cost > _COMFORTABLE_ENTRIES
                    or time.monotonic() + 20 * self.rounds[-1].seconds > self.deadline
                ):
                    break
            except HybitError:
                break
            model = finer
        return model
