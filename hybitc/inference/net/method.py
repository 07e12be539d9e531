"""The net method: find the modes, fit a map to each, and add points until the shifts agree."""

from __future__ import annotations

import math
import time
from itertools import compress
from typing import NamedTuple

import numpy as np

from hybitc.core.terms import Program
from hybitc.count.arrays.logspace import log_sum
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.model import Query
from hybitc.graph.nodes import Array
from hybitc.inference.density import Density
from hybitc.inference.error.warnings import EVIDENCE, MODES_IN_DOUBT, NOT_LOCATED, shortfall
from hybitc.inference.method import Progress, Stop
from hybitc.inference.modes import Search
from hybitc.inference.net import inspection
from hybitc.inference.net.adaptation import POOR_MISFIT, fit_proposal, laplace_proposal
from hybitc.inference.net.chances import chance_of
from hybitc.inference.net.drawing import draw_columns
from hybitc.inference.net.estimates import Beyond, Estimate
from hybitc.inference.net.estimator import Estimator, Sample, batch_of, count_at, pilot
from hybitc.inference.net.frames import Frame, frame_of
from hybitc.inference.net.levels import set_levels
from hybitc.inference.net.margins import roots_of
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.profiles import profiles_of
from hybitc.inference.net.proposal import Proposal
from hybitc.inference.net.rarities import rare_components
from hybitc.inference.net.search import search_modes
from hybitc.inference.net.surrogate import surrogate_of
from hybitc.inference.net.tails import read_tails
from hybitc.inference.net.tally import REPLICATES
from hybitc.inference.net.tilting import tilted
from hybitc.posterior.answer import Answer, Round
from hybitc.rewrite.net.model import NetModel
from hybitc.rewrite.unsuited import Unsuited
from hybitc.settings import Settings

_FIRST_POINTS = (60, 700)  # under each shift, at least and at most
_FIRST_WORK, _FIRST_BATCHES = 1e8, 60  # a first round may cost this much, or as much as the search did
_PILOT_ENTRIES, _PILOT_WORK = 1e7, 2e8
_RETIRED = 0.6  # of the tolerance: a query this far within it is not read again, even if its spread was lucky
_LEVEL_SHARE, _FITTING_SHARE, _SEARCH_SHARE = 0.08, 0.3, 0.45  # of the time left
_RATE = 0.7  # errors are taken to fall as this power of the points: between chance's 1/2 and a lattice's 1
_NARROW, _NARROW_RATE = 6, 0.9  # a well-fitted map of so few draws leaves a lattice nearly its own rate
_MOST_GROWTH = 24.0
_LEAST_GROWTH = 1.5
_FRESH_GROWTH = 3.0  # one lattice this much larger is better than the old points and a smaller one together
_TILT_WORK = 3e8  # entries, about half a second: a query gets its own proposal if more points would cost more
_FAIR_MISFIT = 0.005
_FAR_OFF = 40.0  # times the tolerance
_TELLING_SECONDS = 1.0
_LISTED_LEVEL = 3  # of a rule on one axis whose nodes make a histogram: about half an sd apart
_MOST_TILTED = 24
_LOCATED_TAIL = 1.5  # weights with a heavier tail than this rest on a point or two


class Step(NamedTuple):
    """`queries` says which to tilt towards first, if any: none of them means the posterior itself."""

    estimator: Estimator
    points: float
    afresh: bool
    queries: list[int] | None = None


class NetMethod:
    def __init__(self, model: NetModel, settings: Settings, deadline: float) -> None:
        self.model, self.settings, self.deadline = model, settings, deadline
        self.density = Density(model, settings, deadline)
        self.search = Search([], 0, False)
        self.impatient = False  # whether it stops once more points plainly cannot reach the tolerance in time
        self.budget = math.inf  # in entries: it stops once its rounds would plainly take more
        self._spent = 0.0
        self._generator = np.random.default_rng(0)
        self._served: dict[Estimator, list[int]] = {}  # the first serves the evidence too
        self._estimates: dict[int, Estimate] = {}
        self._shown: dict[
            int, Estimate
        ] = {}  # which a short first lattice of a new proposal does not replace
        self._homes: dict[int, Estimator] = {}
        self._beyonds: list[Beyond] = []
        self._evidence = (math.nan, math.inf)
        self._clipped = False
        self._why_unsettled = Stop.PRECISION

    @property
    def _main(self) -> Estimator:
        return next(iter(self._served))

    def _until(self, share: float = _FITTING_SHARE) -> float:
        now = time.monotonic()
        return now + share * (self.deadline - now)

    @quiet
    def _start(self) -> Estimator:
        density, model, generator = self.density, self.model, self._generator
        self.search = search_modes(density, self._until(), searched_by := self._until(_SEARCH_SHARE))
        if not self.search.modes:
            raise Unsuited("observations that none of its starting points satisfies")
        inspection.require_proper(density, self.search.modes)
        mode, tol = self.search.modes[0], self.settings.tolerance
        is_late = time.monotonic() > searched_by
        profiles = [] if is_late else profiles_of(density, mode, until := self._until(_SEARCH_SHARE))
        if is_late or time.monotonic() > until:
            self.search, profiles, self._why_unsettled = self.search._replace(settled=False), [], Stop.TIME
        fitted = laplace_proposal(density, self.search.modes, tol)
        if any(rule.leaves for rule in density.rules):
            sample = pilot(Reader(density, []), fitted, 100, generator)
            set_levels(density, sample, tol, generator, self._until(_LEVEL_SHARE))
        fitted, sample, self._misfit = fit_proposal(
            density, fitted, profiles, mode.log_mass, generator, self._until()
        )
        if self._misfit > POOR_MISFIT and model.as_field and (field := model.as_field()):
            self.model, self.density = field, Density(field, self.settings, self.deadline)
            return self._start()
        if sample.log_weights.max() == -np.inf:
            raise Unsuited("observations that so few of its points satisfy")
        heavy = np.argsort(-sample.log_weights)[:: 1 + len(sample.log_weights) // density.batch_size]
        while density.fit_ranges(
            sample.points.coordinates[:, heavy],
            sample.log_weights[heavy] - log_sum(sample.log_weights[heavy], (0,)),
        ):
            pass
        set_levels(density, sample, tol, generator, self._until(_LEVEL_SHARE))
        self._plain = Proposal(fitted.components, model.carried)
        reader = self._reader(list(range(len(model.queries))))
        count = min(
            _PILOT_ENTRIES / max(reader.outcomes, 1), _PILOT_WORK / density.work, 1500 + 20 * model.carried
        )
        sample = pilot(reader, self._plain, max(count, 64 + 8 * model.carried), generator)
        self._size = count_at(reader, sample.points.coordinates[:, :1], 1)[1].size()
        self._log_unit = float(log_sum(sample.log_weights, (0,))) - math.log(len(sample.log_weights))
        self._frames = self._frames_of(sample, model.queries)
        inspection.require_no_fault(density, self._plain, generator)
        self._beyonds, spines = read_tails(reader, self._plain, profiles, self._frames, self._log_unit, tol)
        spines += rare_components(reader, self._plain, sample, self._frames, tol)
        piloted, self._plain = self._plain, Proposal([*self._plain.components, *spines], model.carried)
        for place, (node, *_) in enumerate(query.nodes for query in model.queries):
            if node.hi - node.lo == math.inf and inspection.has_pole(reader, node, sample):
                self._beyonds[place] = Beyond(0, self._beyonds[place].mass)
        orders = [beyond.order for beyond in self._beyonds]
        self._clipped = inspection.rounding(density, profiles, sample, orders, self._log_unit) > tol / 10
        main = self._estimator(
            reader, self._plain, list(range(len(model.queries))), model.queries, self._frames
        )
        if density.leaves:
            read = zip(model.queries, self._frames, sample.outcomes, strict=True)
            usable = [is_direct and order > 1 for is_direct, order in zip(reader.direct, orders, strict=True)]
            weights = batch_of(sample.points, sample.log_weights, self._log_unit).weights
            main.surrogate = surrogate_of(piloted, sample.points, weights, list(compress(read, usable)))
        return main

    def _reader(self, places: list[int]) -> Reader:
        """A normal group is counted by two nodes, but a query that reads it is better off with more."""
        density, graph, queries = self.density, self.model.graph, self.model.queries
        tilted_to = [place for each, own in self._served.items() if each is not self._main for place in own]
        reader = Reader(density, [roots_of(graph, queries[place]) for place in places + tilted_to])
        read, tabulated = reader.rules_read, reader.rules_tabulated
        for place, rule in enumerate(density.rules):
            is_listed = place in tabulated and len(rule.leaves) == 1
            rule.level = max(rule.least_level, _LISTED_LEVEL if is_listed else int(place in read))
        return Reader(density, [roots_of(graph, queries[place]) for place in places])

    def _retire(self) -> None:
        """Leaves the queries that are done out of the main net's next lattices."""
        main = self._main
        places = [place for place in self._served[main] if self._estimates[place].excess > _RETIRED]
        if places != self._served[main]:
            self._served[main], main.reader = places, self._reader(places)
            main.queries = [self.model.queries[place] for place in places]
            main.frames = [self._frames[place] for place in places]

    def _frames_of(self, sample: Sample, queries: list[Query]) -> list[Frame]:
        scores, weights = sample.points.scores, np.exp(sample.log_weights - sample.log_weights.max())
        bins = 4096 if len(self.model.queries) < 64 else 2048
        return [frame_of(*pair, scores, weights, bins) for pair in zip(queries, sample.outcomes, strict=True)]

    def _estimator(
        self, reader: Reader, proposal: Proposal, places: list[int], queries: list[Query], frames: list[Frame]
    ) -> Estimator:
        estimator = Estimator(reader, proposal, queries, frames, self._log_unit)
        self._served[estimator] = places
        return estimator

    def _excess(self, estimator: Estimator) -> float:
        """Of what more points can mend."""
        own = (self._estimates[place] for place, home in self._homes.items() if home is estimator)
        evidence = self._evidence_excess() if estimator is self._main else 0.0
        return max([evidence, *(each.excess for each in own if not each.stuck)])

    def _evidence_excess(self) -> float:
        return self._evidence[1] / max(10 * self.settings.tolerance, 1e-4)

    def _growth(self, excess: float) -> float:
        is_narrow = self.model.carried <= _NARROW and not any(rule.leaves for rule in self.density.rules)
        rate = _NARROW_RATE if is_narrow and self._misfit < _FAIR_MISFIT and self.density.leaves else _RATE
        return float(min(max(1.25 * min(excess, 1e6) ** (1 / rate), _LEAST_GROWTH), _MOST_GROWTH))

    def propose(self) -> Step:
        """Only the time limit reads the clock, so that runs repeat exactly."""
        if not self._served:
            estimator = self._start()
            points = max(_FIRST_WORK, _FIRST_BATCHES * self.density.overhead) / estimator.work / REPLICATES
            points = min(max(points, _FIRST_POINTS[0]), _FIRST_POINTS[1])
            return Step(
                estimator, self.density.affordable(points * REPLICATES, _FITTING_SHARE) / REPLICATES, True
            )
        # The cheapest goal goes first, so that one hard query does not take the time of the others.
        estimator = min((each for each in self._served if self._excess(each) > 1), key=self._work_left)
        if self._work_left(estimator) > _TILT_WORK and (queries := self._to_tilt(estimator)) is not None:
            return Step(estimator, min(estimator.points, 4 * _FIRST_POINTS[1]), True, queries)
        affordable = 0.6 * (self.deadline - time.monotonic()) / (estimator.seconds * estimator.points)
        growth = max(
            min(self._growth(self._excess(estimator)), affordable + (affordable < _FRESH_GROWTH)), 1.1
        )
        afresh = growth >= _FRESH_GROWTH
        return Step(estimator, estimator.points * (growth if afresh else growth - 1), afresh)

    def _work_left(self, estimator: Estimator) -> float:
        return float(
            estimator.work * estimator.points * REPLICATES * min(self._excess(estimator), 1e6) ** (1 / _RATE)
        )

    def _to_tilt(self, estimator: Estimator) -> list[int] | None:
        if estimator is not self._main:
            return (
                self._served[estimator]
                if self._excess(estimator) > _FAR_OFF and not estimator.adaptations
                else None
            )
        is_slow = estimator.rounds > 1 and self._work_left(estimator) > 5 * _TILT_WORK
        if self._misfit > POOR_MISFIT / (3 if is_slow else 1) and not estimator.adaptations:
            return []
        hard = [p for p, home in self._homes.items() if home is estimator and self._deserves_tilt(p)]
        hard.sort(key=lambda place: -self._estimates[place].excess)
        # With data, a point serves all the queries for the price of one, so more of them are tried first.
        is_early = (
            self.density.leaves
            and estimator.rounds < 2
            and (len(hard) > 2 or self._excess(estimator) < _FAR_OFF)
        )
        return hard[:1] if hard and not is_early and len(self._served) <= _MOST_TILTED else None

    def _deserves_tilt(self, place: int) -> bool:
        """With no data a point costs little, and turning the lattice towards a query helps any of them."""
        is_new = all(places != [place] for each, places in self._served.items() if each is not self._main)
        found = self._estimates[place]
        is_hard = found.excess > 1 and not found.stuck and found.marginal.numeric
        return is_new and is_hard and (found.is_in_tails or not self.density.leaves)

    def _tilt(self, step: Step) -> Estimator:
        assert step.queries is not None
        old, generator = step.estimator, self._generator
        if not step.queries:
            old.adaptations += 1
            old.proposal = self._plain = tilted(
                Reader(self.density, []), self._plain, self._plain, None, None, generator, self._until()
            )[0]
            return old
        (place,) = step.queries
        query = self._smoothed(place) if old is self._main else old.queries[0]
        reader = Reader(self.density, [roots_of(self.model.graph, query)])
        proposal, sample = tilted(
            reader, self._plain, old.proposal, query, self._frames[place], generator, self._until()
        )
        if old is not self._main:
            old.proposal, old.adaptations = proposal, old.adaptations + 1
            return old
        return self._estimator(reader, proposal, [place], [query], self._frames_of(sample, [query]))

    def _smoothed(self, place: int) -> Query:
        query = self.model.queries[place]
        is_event = query.nodes[0].type == "bool" and not query.joint
        chance = is_event and chance_of(self.model.graph, query.nodes[0], not self._frames[place].centre)
        return query._replace(nodes=(chance,)) if chance else query

    def read(self, proposal: Step) -> Progress:
        estimator = proposal.estimator if proposal.queries is None else self._tilt(proposal)
        if estimator is self._main and proposal.afresh and self._estimates:
            self._retire()
        estimator.run(proposal.points, proposal.afresh, self._generator, self.deadline)
        self._spent += estimator.work * proposal.points * REPLICATES
        places = self._served[estimator]
        for place, found in zip(
            places, estimator.estimates([self._beyonds[p] for p in places], self.settings), strict=True
        ):
            home = self._homes.get(place, estimator)
            if (
                home is estimator
                or estimator is not self._main
                or found.excess < self._estimates[place].excess
            ):
                self._estimates[place], self._homes[place] = found, estimator
                if found.excess <= 1 or not found.excess > 2 * self._shown.get(place, found).excess:
                    self._shown[place] = found
        if estimator is self._main:
            value, error = estimator.log_evidence()
            lost = max((beyond.mass for beyond in self._beyonds), default=0.0)
            self._evidence = (
                value,
                max(error + min(lost, self.settings.tolerance), self.settings.tolerance / 100),
            )
        excess = max(self._excesses().values())
        purpose = "net" if estimator is self._main else f"net for {estimator.queries[0].name}"
        latest = Round(
            purpose,
            math.log2(estimator.points * REPLICATES),
            0.0,
            self._evidence[0],
            excess if excess < math.inf else None,
        )
        if any(self._excess(each) > 1 for each in self._served):
            if self._is_over_budget(estimator) or (self.impatient and self._is_hopeless(estimator)):
                return Progress(latest, Stop.TIME)
            return Progress(
                latest,
                None,
                0.1
                if proposal.estimator.adaptations or len(self._served) > 1 or not proposal.afresh
                else 0.02,
            )
        stop = Stop.FLOATING_POINT if self._clipped else Stop.RANGES if excess > 1 else Stop.CONVERGED
        return Progress(latest, stop if self.search.settled else self._why_unsettled)

    def _is_over_budget(self, estimator: Estimator) -> bool:
        """A first lattice forecasts nothing, since its query may yet be tilted to."""
        rest = estimator.work * estimator.points * REPLICATES * (self._excess(estimator) - 1)
        return (
            self._spent + (max(rest, 0.0) if estimator.points > 5 * _FIRST_POINTS[1] else 0.0) > self.budget
        )

    def _is_hopeless(self, estimator: Estimator) -> bool:
        """Once a round has taken long enough for its rate to be a lattice's, at best."""
        seconds, left = estimator.seconds * estimator.points, self.deadline - time.monotonic()
        if self._misfit > POOR_MISFIT and estimator.adaptations and any(r.leaves for r in self.density.rules):
            return bool(seconds * self._excess(estimator) ** (1 / _RATE) > 2 * left)  # noise is slower still
        return seconds > _TELLING_SECONDS and seconds * self._excess(estimator) > left

    def _excesses(self) -> dict[str, float]:
        return {EVIDENCE: self._evidence_excess()} | {
            self.model.queries[p].name: e.excess for p, e in self._shown.items()
        }

    def answer(self, stop: Stop) -> Answer:
        model, settings, search = self.model, self.settings, self.search
        located = stop is Stop.CONVERGED or self._main.tail_index < _LOCATED_TAIL
        doubt = NOT_LOCATED if not located else None if search.settled else MODES_IN_DOUBT
        draws = [*self.density.draws, *model.scores]
        warnings = (
            ()
            if stop is Stop.CONVERGED
            else (shortfall(stop, draws, self._excesses(), settings.tolerance, doubt),)
        )
        summaries = [
            self._shown[place].summary(settings, model.graph.labels) for place in range(len(model.queries))
        ]
        if doubt or self._clipped:
            summaries = [each._replace(error=None, sd_error=None, quantile_error=None) for each in summaries]
        flips, nodes = self._size
        is_proper = all(
            c.law.family.proper for c in (*model.shared, *(c for g in model.groups for c in g.coordinates))
        )
        return Answer(
            tuple(summaries),
            self._evidence[0] if is_proper else None,
            self._evidence[1] if is_proper and not doubt and self._evidence[1] < math.inf else None,
            stop is Stop.CONVERGED,
            flips + (self._main.points * REPLICATES).bit_length(),
            nodes,
            warnings,
            tol=settings.tolerance,
            method="net",
            notes=(search.note,) if self.density.leaves else (),
            located=located,
        )

    def sample(self, draws: int, seed: int) -> dict[str, Array]:
        return draw_columns(self.density, self._plain, draws, np.random.default_rng(seed), self.deadline)

    def program(self) -> Program:
        points: Floats = self._plain.random_points(8, np.random.default_rng(0)).coordinates
        return self.density.count(points[: len(self.density.leaves)]).shared.program
