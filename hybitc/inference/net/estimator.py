"""Evaluates one proposal's lattices, and keeps the tallies of the queries that it serves."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np

from hybitc.count.factored import OutOfTime
from hybitc.families.family import Floats
from hybitc.families.numerics import LARGEST, quiet
from hybitc.graph.model import Query
from hybitc.inference.density import Counted, in_threads
from hybitc.inference.net.estimates import Beyond, Estimate, estimate
from hybitc.inference.net.outcomes import Outcomes, Reader
from hybitc.inference.net.proposal import Points, Proposal, Stretch
from hybitc.inference.net.spread import Totals
from hybitc.inference.net.tally import REPLICATES, Batch, Frame, Sums, Tally, sums_of
from hybitc.settings import Settings

_READ_ENTRIES = 1 << 20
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


def batch_size(reader: Reader) -> int:
    return max(min(reader.density.batch_size, int(_READ_ENTRIES // reader.entries)), 4)


def count_at(reader: Reader, coordinates: Floats, seed: int) -> tuple[Floats, Counted]:
    shared = len(reader.density.leaves)
    counted = reader.density.count(coordinates[:shared], seed, reader.asked)
    scores = coordinates[shared:]
    return counted.log_density - (
        np.einsum("ij,ij->j", scores, scores) + len(scores) * math.log(math.tau)
    ) / 2, counted


def read_at(reader: Reader, coordinates: Floats, seed: int) -> tuple[Floats, list[Outcomes]]:
    """The log density and the outcomes at any number of points."""
    size = batch_size(reader)

    def part(start: int) -> tuple[Floats, list[Outcomes]]:
        points = coordinates[:, start : start + size]
        logs, counted = count_at(reader, points, seed + start)
        return logs, list(reader.read(points, counted, np.random.default_rng([seed, start])))

    logs, parts = zip(*in_threads(part, range(0, coordinates.shape[1], size)), strict=True)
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
    sizes, _ = proposal.sizes(count)
    points = proposal.points(proposal.batches(sizes, [0], sum(sizes), generator)[0], sizes)
    return Sample(points, *read_at(reader, points.coordinates, int(generator.integers(1, 1 << 40))))


@quiet
def batch_of(points: Points, log_weights: Floats, log_unit: float) -> Batch:
    ideal = np.exp(np.fmax(points.log_ideal - points.log_proposal, -np.inf))
    return Batch(np.exp(np.minimum(log_weights - log_unit, 300.0)), ideal, points.scores, points.replicates)


class Estimator:
    """Weights are relative to exp(`log_unit`), which is near the evidence."""

    def __init__(
        self, reader: Reader, proposal: Proposal, queries: list[Query], frames: list[Frame], log_unit: float
    ) -> None:
        self.reader, self.proposal, self.log_unit = reader, proposal, log_unit
        self.queries, self.frames = queries, frames
        self.tallies: list[Tally] = []
        self.points = 0  # under each shift
        self.seconds = 0.0  # for one point under each shift
        self.rounds = self.adaptations = 0
        self.size = (0, 0)
        self._weights = self._ideal = self._largest = np.zeros(0)

    @property
    def work(self) -> float:
        """For one point, in array entries: its count, its queries, and its density under each component."""
        placing = 20 * self.proposal.size * (len(self.proposal.components) + 2)
        return self.reader.density.work + 30 * self.reader.outcomes + placing

    def run(self, points: float, afresh: bool, generator: np.random.Generator, deadline: float) -> None:
        """Adds that many points under each shift. If time runs out, the tallies stay as they were."""
        started = time.monotonic()
        sizes, repeats = self.proposal.sizes(points)
        replicates = sorted(list(range(REPLICATES)) * repeats)
        batches = self.proposal.batches(sizes, replicates, batch_size(self.reader), generator)
        seed = int(generator.integers(1, 1 << 40))

        def work(place: int) -> tuple[Floats, Floats, list[Sums]]:
            if time.monotonic() > deadline:
                raise OutOfTime("the time limit was reached while counting", kind="limit")
            return self._sums(batches[place], sizes, seed + place)

        tallies = [Tally(frame) for frame in self.frames]
        totals, largest = np.zeros((2, REPLICATES)), np.zeros(_TAIL)
        for own, weights, sums in in_threads(work, range(len(batches))):
            totals += own
            largest = np.sort(np.append(largest, weights))[-_TAIL:]
            for tally, part in zip(tallies, sums, strict=True):
                tally.add(part)
        count = sum(sizes) * repeats
        self.rounds += 1
        self.seconds = (time.monotonic() - started) / count
        if not afresh:
            totals, count = totals + [self._weights, self._ideal], count + self.points
            largest = np.sort(np.append(largest, self._largest))[-_TAIL:]
            for tally, old in zip(tallies, self.tallies, strict=True):
                tally.merge(old)
        (self._weights, self._ideal), self._largest, self.points, self.tallies = (
            totals,
            largest,
            count,
            tallies,
        )

    def _sums(
        self, stretches: list[Stretch], sizes: list[int], seed: int
    ) -> tuple[Floats, Floats, list[Sums]]:
        points = self.proposal.points(stretches, sizes)
        logs, counted = count_at(self.reader, points.coordinates, seed)
        batch = batch_of(points, Sample(points, logs, []).log_weights, self.log_unit)
        outcomes = self.reader.read(points.coordinates, counted, np.random.default_rng(seed))
        sums = [sums_of(*each, batch) for each in zip(self.queries, self.frames, outcomes, strict=True)]
        self.size = counted.size()
        largest = np.partition(batch.weights, -min(_TAIL, len(logs)))[-_TAIL:]
        return batch.sums(np.array([batch.weights, batch.ideal])), largest, sums

    @property
    @quiet
    def tail_index(self) -> float:
        """Hill's estimate of the weights' Pareto k. From 1/2 they have no variance, and from 1 no mean."""
        return float(np.nan_to_num(np.log(self._largest[1:] / self._largest[0]).mean(), nan=np.inf))

    @property
    def totals(self) -> Totals:
        # With so heavy a tail, what has not been seen is about as large as what the largest weights add.
        inflation = 1 / (2 - 2 * k) if 0.5 < (k := self.tail_index) < 1 else 1.0 if k <= 0.5 else math.inf
        return Totals(self._weights, self._ideal / self.points - 1, self.points, min(inflation, 20.0))

    def log_evidence(self) -> tuple[float, float]:
        totals = self.totals
        mean = totals.weights.mean()
        share, error = totals.best(totals.weights / mean, [totals.ideal])
        return self.log_unit + math.log(mean * share / self.points), error

    def estimates(self, beyonds: list[Beyond], settings: Settings) -> list[Estimate]:
        totals = self.totals
        return [
            estimate(q, t, totals, b, settings)
            for q, t, b in zip(self.queries, self.tallies, beyonds, strict=True)
        ]
