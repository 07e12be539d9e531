"""Evaluates one proposal's lattices, and keeps the tallies of the queries that it serves."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hybitc.count.factored import OutOfTime
from hybitc.families.family import Floats
from hybitc.families.numerics import LARGEST, quiet
from hybitc.graph.model import Query
from hybitc.inference.density import Counted, in_threads
from hybitc.inference.net.estimates import Beyond, Estimate, estimate
from hybitc.inference.net.frames import Frame
from hybitc.inference.net.outcomes import Outcomes, Reader
from hybitc.inference.net.proposal import Points, Proposal, Stretch
from hybitc.inference.net.spread import Totals
from hybitc.inference.net.surrogate import Surrogate
from hybitc.inference.net.tally import REPLICATES, Batch, Sums, Tally, sums_of
from hybitc.settings import Settings

_READ_ENTRIES = 1 << 20
_OUTCOME_WORK = 20  # entries that take as long as tallying one outcome
_TALLIED_ENTRIES, _LONGEST_TALLY = 1 << 22, 1 << 13  # of all queries at once, and in points
_FEWEST_CHEAP = 2.5  # points of a surrogate for the price of one count, below which it is left out
_MOST_CHEAP = 32.0
_CHEAP_POWER = 1.3  # of 1 / tolerance: the points under each shift that hold an exact map's quantiles
_PILOT_SHARE = 0.15  # of the time left, so that a slow model still comes to an answer
_TAIL = 24  # the largest weights, from which their tail index is read


class Sample(NamedTuple):
    """Points with their outcomes, all held at once."""

    points: Points
    log_density: Floats  # with that of the model's scores
    outcomes: list[Outcomes]

    @property
    def log_weights(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.fmax(np.minimum(self.log_density - self.points.log_proposal, LARGEST), -np.inf)


def new_seed(generator: np.random.Generator) -> int:
    return int(generator.integers(1, 1 << 40))


def batch_size(reader: Reader) -> int:
    return max(min(reader.density.batch_size, int(_READ_ENTRIES // reader.entries)), 4)


def count_at(reader: Reader, coordinates: Floats, seed: int) -> tuple[Floats, Counted]:
    shared = len(reader.density.leaves)
    counted = reader.density.count(coordinates[:shared], seed, reader.asked)
    scores = coordinates[shared:]
    return counted.log_density - (
        np.einsum("ij,ij->j", scores, scores) + len(scores) * math.log(math.tau)
    ) / 2, counted


def read_at(
    reader: Reader, coordinates: Floats, seed: int, each: Any = in_threads
) -> tuple[Floats, list[Outcomes]]:
    """The log density and the outcomes at any number of points."""
    count = coordinates.shape[1]
    size = math.ceil(count / math.ceil(count / batch_size(reader)))

    def part(start: int) -> tuple[Floats, list[Outcomes]]:
        points = coordinates[:, start : start + size]
        logs, counted = count_at(reader, points, seed + start)
        return logs, list(reader.read(points, counted, np.random.default_rng([seed, start])))

    logs, parts = zip(*each(part, range(0, coordinates.shape[1], size)), strict=True)
    outcomes = []
    for own in zip(*parts, strict=True):
        shapes = [
            (max(len(o.shares), *map(len, o.columns)), len(each)) for o, each in zip(own, logs, strict=True)
        ]
        columns = [_joined(arrays, shapes, "edge") for arrays in zip(*(o.columns for o in own), strict=True)]
        outcomes.append(Outcomes(columns, _joined([o.shares for o in own], shapes, "constant")))
    return np.concatenate(logs), outcomes


def _joined(arrays: Any, shapes: list[tuple[int, int]], padding: Any) -> Any:
    most = max(outcomes for outcomes, _ in shapes)
    whole = (np.broadcast_to(array, shape) for array, shape in zip(arrays, shapes, strict=True))
    return np.hstack(
        [a if len(a) == most else np.pad(a, [(0, most - len(a)), (0, 0)], padding) for a in whole]
    )


def pilot(reader: Reader, proposal: Proposal, count: float, generator: np.random.Generator) -> Sample:
    sizes, _, (stretches,) = proposal.lattices(
        reader.density.affordable(count, _PILOT_SHARE), 1, 1 << 40, generator
    )
    points = proposal.points(stretches, sizes)
    return Sample(points, *read_at(reader, points.coordinates, new_seed(generator)))


@quiet
def _ideal(points: Points) -> Floats:
    return np.exp(np.fmax(points.log_ideal - points.log_proposal, -np.inf))


@quiet
def batch_of(points: Points, log_weights: Floats, log_unit: float) -> Batch:
    weights = np.exp(np.minimum(log_weights - log_unit, 300.0))
    return Batch(weights, _ideal(points), points.scores, points.replicates)


class _Part(NamedTuple):
    """What some points add to an estimator's sums, its largest weights, and the queries at those places."""

    totals: Floats
    largest: Floats
    sums: list[tuple[int, Sums]]


class Estimator:
    """Weights are relative to exp(`log_unit`), which is near the evidence."""

    def __init__(
        self, reader: Reader, proposal: Proposal, queries: list[Query], frames: list[Frame], log_unit: float
    ) -> None:
        self.reader, self.proposal, self.log_unit = reader, proposal, log_unit
        self.queries, self.frames = queries, frames
        self.surrogate: Surrogate | None = None
        self.tallies: list[Tally] = []
        self.points = 0  # under each shift
        self.seconds = 0.0  # for one point under each shift
        self.rounds = self.adaptations = 0
        self._sums = np.zeros(
            (2, 2, REPLICATES)
        )  # in one level and in two: of the weights, and the ideal ones
        self._largest = np.zeros(_TAIL)

    @property
    def _own_work(self) -> float:
        return self.reader.density.work + _OUTCOME_WORK * self.reader.outcomes + self.proposal.work

    @property
    def work(self) -> float:
        """For one point, in array entries. A surrogate's points take as much again."""
        return self._own_work * (2 if self._doubled else 1)

    @property
    def _cheap_points(self) -> float:
        """For each point that is counted."""
        if self.surrogate is None:
            return 0.0
        served = sum(query in self.surrogate.queries for query in self.queries)
        return min(
            self.reader.density.work / (self.surrogate.proposal.work + _OUTCOME_WORK * served), _MOST_CHEAP
        )

    @property
    def _doubled(self) -> list[int]:
        """The queries that are estimated in two levels."""
        served = self.surrogate.queries if self.surrogate and self._cheap_points >= _FEWEST_CHEAP else []
        return [place for place, query in enumerate(self.queries) if query in served]

    def run(self, points: float, afresh: bool, generator: np.random.Generator, deadline: float) -> None:
        """Adds that many points under each shift. If time runs out, the tallies stay as they were."""
        started, doubled = time.monotonic(), self._doubled
        length = max(
            min(int(_TALLIED_ENTRIES / (1 + self.reader.outcomes)), _LONGEST_TALLY), batch_size(self.reader)
        )
        sizes, count, batches = self.proposal.lattices(points, REPLICATES, length, generator)
        seed = new_seed(generator)
        jobs = [
            partial(self._counted, batch, sizes, doubled, seed + k * length)
            for k, batch in enumerate(batches)
        ]
        if doubled and self.surrogate:
            enough = max(self.reader.density.counter.settings.tolerance**-_CHEAP_POWER, _FEWEST_CHEAP * count)
            sizes, more, batches = self.surrogate.proposal.lattices(
                min(count * self._cheap_points, enough), REPLICATES, _LONGEST_TALLY, generator
            )
            jobs += [partial(self._cheap, batch, sizes, doubled, count / more) for batch in batches]

        def work(job: Callable[[], _Part]) -> _Part:
            if time.monotonic() > deadline:
                raise OutOfTime("the time limit was reached while counting", kind="limit")
            return job()

        tallies = [Tally(frame) for frame in self.frames]
        totals, largest = np.zeros_like(self._sums), np.zeros(_TAIL)
        for own, weights, sums in in_threads(work, jobs):
            totals += own
            largest = np.sort(np.append(largest, weights))[-_TAIL:]
            for place, part in sums:
                tallies[place].add(part)
        self.rounds += 1
        self.seconds = (time.monotonic() - started) / count
        if not afresh:
            totals, count = totals + self._sums, count + self.points
            largest = np.sort(np.append(largest, self._largest))[-_TAIL:]
            for tally, old in zip(tallies, self.tallies, strict=True):
                tally.merge(old)
        self._sums, self._largest, self.points, self.tallies = totals, largest, count, tallies

    def _counted(self, stretches: list[Stretch], sizes: list[int], doubled: list[int], seed: int) -> _Part:
        points = self.proposal.points(stretches, sizes)
        logs, outcomes = read_at(self.reader, points.coordinates, seed, map)
        batch = rest = batch_of(points, Sample(points, logs, []).log_weights, self.log_unit)
        if doubled and self.surrogate:
            weights = batch.weights - self.surrogate.weights(self.proposal, points)
            rest = batch._replace(weights=weights, ideal=np.zeros(len(weights)))
        sums = [
            (place, sums_of(query, frame, own, rest if place in doubled else batch))
            for place, (query, frame, own) in enumerate(zip(self.queries, self.frames, outcomes, strict=True))
        ]
        largest = np.partition(batch.weights, -min(_TAIL, len(logs)))[-_TAIL:]
        return _Part(batch.sums(np.array([batch[:2], rest[:2]])), largest, sums)

    def _cheap(self, stretches: list[Stretch], sizes: list[int], doubled: list[int], share: float) -> _Part:
        """A surrogate's points, each of which stands for that share of a counted one."""
        assert self.surrogate is not None
        points = self.surrogate.proposal.points(stretches, sizes)
        weights = share * self.surrogate.weights(self.surrogate.proposal, points)
        batch = Batch(weights, share * _ideal(points), points.scores, points.replicates)
        outcomes = zip(doubled, self.reader.read_directly(points.coordinates, doubled), strict=True)
        sums = [(k, sums_of(self.queries[k], self.frames[k], own, batch)) for k, own in outcomes]
        totals = batch.sums(np.array(batch[:2]))
        return _Part(np.array([0 * totals, totals]), np.zeros(0), sums)

    @property
    @quiet
    def tail_index(self) -> float:
        """Hill's estimate of the weights' Pareto k. From 1/2 they have no variance, and from 1 no mean."""
        return float(np.nan_to_num(np.log(self._largest[1:] / self._largest[0]).mean(), nan=np.inf))

    def _totals(self, is_doubled: bool) -> Totals:
        # With so heavy a tail, what has not been seen is about as large as what the largest weights add.
        inflation = 1 / (2 - 2 * k) if 0.5 < (k := self.tail_index) < 1 else 1.0 if k <= 0.5 else math.inf
        weights, ideal = self._sums[int(is_doubled)]
        return Totals(weights, ideal / self.points - 1, self.points, min(inflation, 20.0))

    def log_evidence(self) -> tuple[float, float]:
        totals = self._totals(False)
        mean = totals.weights.mean()
        share, error = totals.best(totals.weights / mean, [totals.ideal])
        return self.log_unit + math.log(mean * share / self.points), error

    def estimates(self, beyonds: list[Beyond], settings: Settings) -> list[Estimate]:
        totals, doubled = (self._totals(False), self._totals(True)), self._doubled
        return [
            estimate(query, tally, totals[place in doubled], beyond, settings)
            for place, (query, tally, beyond) in enumerate(
                zip(self.queries, self.tallies, beyonds, strict=True)
            )
        ]
