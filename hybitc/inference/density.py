"""The log density of the shared coordinates at a batch of points, with all other unknowns counted out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hybitc.core.terms import Scope, Weigh, entries
from hybitc.count.arrays.contract import thread_count
from hybitc.count.factored import plan_count
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.walk import ancestors
from hybitc.inference.counting import Asked, BatchCount, Counter, count_chain
from hybitc.inference.gradient import log_gradient
from hybitc.inference.groups import GroupCount, GroupRule
from hybitc.inference.newton import Objective, Peaks, derivatives
from hybitc.inference.starts import prior_starts
from hybitc.lower.draws import has_own_bits, needs_counts
from hybitc.lower.grid.cells import Counts
from hybitc.lower.net.chains import ChainLowering
from hybitc.lower.net.lowering import BatchLowering, point_word
from hybitc.lower.values import Window, evaluate, union
from hybitc.rewrite.net.coordinates import to_coordinates
from hybitc.rewrite.net.hidden_chains import find_chain
from hybitc.rewrite.net.model import NetModel, arranged, require_density
from hybitc.rewrite.unsuited import Unsuited
from hybitc.rewrite.weighted import Weighted
from hybitc.settings import Settings

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH_ENTRIES = 1 << 18  # of the widest array: enough to repay lowering, and near the size of the cache
_LONGEST_BATCH = 1 << 13
_MOST_DIFFERENCED = 12  # coordinates, beyond which differences of gradients give a Hessian sooner
_FIRST_RANGE = 64
_WIDEST_RANGE = 1 << 16
_NEGLIGIBLE = 1e-10  # of a count's posterior, beyond an end of its range
_MOST_REMEMBERED = 256
_TELLING_BATCH = 48
_ASTRAY = 300.0  # in logs below the highest point: a search that ended there is no place to start another
_TERM_WORK = 4000  # entries that take as long as lowering one node and counting it


class Counted(NamedTuple):
    """`scopes` has, for each group rule, the words that its batch runs over. The last is the point."""

    log_density: Floats
    shared: BatchCount
    groups: list[GroupCount]
    scopes: list[Scope]

    def size(self) -> tuple[int, int]:
        """The flips of one point and one group of each shape, and the BDD nodes."""
        sizes = [part.count.size() for part in (self.shared, *(group.discrete for group in self.groups))]
        return sum(flips for flips, _ in sizes), sum(nodes for _, nodes in sizes)


class Density:
    """Points have the axes (coordinate, batch)."""

    def __init__(self, model: NetModel, settings: Settings, deadline: float) -> None:
        self.model = model
        self.leaves = [coordinate.node for coordinate in model.shared]
        self.draws = [coordinate.draw for coordinate in model.shared]
        self.counter = Counter(settings, deadline)
        self.rules = [GroupRule(model.graph, group, self.counter) for group in model.groups]
        boundaries = [node for rule in self.rules for node in rule.boundary]
        self.lowering = BatchLowering(model.graph, model.factors, set(self.leaves), boundaries)
        is_apart = all(draw.continuous for draw in ancestors(boundaries) if draw.is_draw)
        chain = find_chain(model.graph, model.factors, set(self.leaves)) if is_apart else None
        # For when none of the shared discrete draws is asked for.
        self._unasked, self._chain = self.lowering, chain and (chain.read, ChainLowering(chain))
        if chain:
            self._unasked = BatchLowering(
                model.graph, chain.rest, set(self.leaves), [*boundaries, *chain.read]
            )
        self.discrete = [*self.lowering.laws, *(draw for rule in self.rules for draw in rule.lowering.laws)]
        for draw in self.discrete:
            if has_own_bits(draw) or (needs_counts(draw) and draw.lo == -math.inf):
                raise Unsuited(f"a whole number as wide as `{draw.draw.name}`")
            if needs_counts(draw):
                self.counter.ranges[draw] = Counts(int(draw.lo), int(draw.lo) + _FIRST_RANGE - 1)
        self.has_gradient = len(self.leaves) > _MOST_DIFFERENCED and not (self.rules or self.lowering.laws)
        self._outcomes: tuple[int, float] | None = None
        self._pace = 0.0  # seconds for a point, in the last batch that was long enough to tell
        # Points, with the groups' modes and the log density there.
        self._known: tuple[Floats, list[Peaks | None], Floats] | None = None

    def _sizes(self) -> tuple[int, float]:
        """For each point, the entries of the widest array, and of all the work."""
        if self._outcomes is None:
            shared = self._shared(
                prior_starts(self.model.shared, {}, np.zeros((len(self.leaves), 1)))[0], (), True
            )
            scopes = [self._scope(shared, rule) for rule in self.rules]
            shared.program.terms += [Weigh(scope, np.zeros([1] * len(scope)), None) for scope in scopes]
            plan = plan_count(shared.program, self.counter.settings.memory_limit)
            self._cases = [entries(scope) for scope in scopes]
            self._outcomes = entries(plan.widest), plan.cost
        widest, work = self._outcomes
        work += self.lowering.size + 1
        for cases, rule in zip(self._cases, self.rules, strict=True):
            widest = max(widest, cases * rule.entries)
            work += 3 * cases * rule.entries * rule.lowering.size  # a Newton step or two, and then the rule
        return widest, work

    @property
    def work(self) -> float:
        """The entries that one point costs."""
        return self._sizes()[1]

    @property
    def overhead(self) -> float:
        """The same for a batch, however short."""
        return _TERM_WORK * (
            len(self._unasked.steps)
            + len(self.lowering.laws) / 4
            + sum(6 * len(rule.lowering.steps) for rule in self.rules)
        )

    @property
    def batch_size(self) -> int:
        return min(max(_BATCH_ENTRIES // self._sizes()[0], 4), _LONGEST_BATCH)

    def affordable(self, points: float, share: float) -> float:
        """That many, or as many as take that share of the time that is left."""
        left = self.counter.deadline - time.monotonic()
        return (
            points
            if points * self._pace <= max(share * left, 0.0)
            else max(share * left / self._pace, _TELLING_BATCH)
        )

    def _shared(self, points: Floats, asked: Sequence[Asked], in_full: bool = False) -> BatchCount:
        word = point_word(points.shape[1])
        leaves = dict(zip(self.leaves, np.ascontiguousarray(points), strict=True))
        if asked or in_full or not self._chain:
            return BatchCount(self.counter, self.lowering, (word,), leaves, asked)
        batch, (read, chain) = BatchCount(self.counter, self._unasked, (word,), leaves), self._chain
        given = dict(zip(read, evaluate([batch.values[node] for node in read], Window((word,))), strict=True))
        batch.program.terms.append(Weigh((word,), count_chain(self.counter, chain, given, word.size), None))
        return batch

    def _scope(self, shared: BatchCount, rule: GroupRule) -> Scope:
        point = shared.program.given[0]
        return (
            *(word for word in union(shared.values[node] for node in rule.boundary) if word is not point),
            point,
        )

    @quiet
    def count(self, points: Floats, seed: int | None = None, asked: Sequence[Asked] = ()) -> Counted:
        """One batch. `seed` shifts the groups' quadrature nodes, and with none they are fixed."""
        started = time.monotonic()
        shared = self._shared(points, [draws for draws in asked if not draws[0].rows])
        counts, scopes, nearest = [], [], self._nearest(points)
        for place, rule in enumerate(self.rules):
            scope = self._scope(shared, rule)
            shape = [word.size for word in scope]
            arrays = evaluate([shared.values[node] for node in rule.boundary], Window(scope))
            boundary = {
                n: np.broadcast_to(a, shape).ravel() for n, a in zip(rule.boundary, arrays, strict=True)
            }
            own = [draws for draws in asked if rule.group.row in draws[0].rows]
            known = self._known and self._known[1][place]
            start = known.at(np.resize(nearest, entries(scope))) if known else None
            count = rule.count(boundary, start, entries(scope), seed and seed * len(self.rules) + place, own)
            shared.program.terms.append(Weigh(scope, (rule.counts @ count.log_totals).reshape(shape), None))
            if own or asked:
                for word in scope[:-1]:
                    shared.program.ask((word,))
            counts.append(count)
            scopes.append(scope)
        logs = shared.count.log_given()
        if len(logs) >= _TELLING_BATCH and len(logs) * self.work > self.overhead:
            self._pace = (time.monotonic() - started) / len(logs)
        return Counted(np.where(logs < np.inf, logs, -np.inf), shared, counts, scopes)

    @quiet
    def explore_groups(self, point: Floats, generator: np.random.Generator) -> bool:
        """True if some group has a further peak at that point, with which the density is then another."""
        shared, found = self._shared(point[:, None], ()), False
        for place, rule in enumerate(self.rules):
            known = self._known and self._known[1][place]
            start = known.at(self._nearest(point[:, None])) if known else None
            scope = self._scope(shared, rule)
            arrays = evaluate([shared.values[node] for node in rule.boundary], Window(scope))
            cases = [np.broadcast_to(array, [word.size for word in scope]).ravel() for array in arrays]
            for case in range(0, entries(scope), 1 + entries(scope) // 4):
                boundary = {node: array[[case]] for node, array in zip(rule.boundary, cases, strict=True)}
                found |= rule.explore(boundary, start, generator)
        if found:
            self._outcomes = None
        return found

    def _nearest(self, points: Floats) -> Any:
        if self._known is None:
            return None
        known = self._known[0]
        lo, middle, hi = np.sort(known, axis=1).T[
            (np.array([0.2, 0.5, 0.8]) * known.shape[1]).astype(int), :, None
        ]
        known, points = (np.arcsinh((each - middle) / np.maximum(hi - lo, 1e-9)) for each in (known, points))
        return np.argmin(np.square(known).sum(axis=0) - 2 * points.T @ known, axis=1)

    def log_density(self, points: Floats) -> Floats:
        """Any number of points. Each group's next search starts from its mode at the nearest of these."""
        size = self.batch_size

        def part(start: int) -> tuple[Floats, list[Peaks | None]]:
            counted = self.count(points[:, start : start + size])
            columns = np.arange(len(counted.log_density))
            return counted.log_density, [group.peaks and group.peaks.at(columns) for group in counted.groups]

        parts, peaks = zip(*in_threads(part, range(0, points.shape[1], size)), strict=True)
        logs = np.concatenate(parts)
        if any(peaks[0]) and logs.max() > -np.inf:
            self._remember(points, logs, [own[0] and Peaks.joined(own) for own in zip(*peaks, strict=True)])
        return logs

    def _remember(self, points: Floats, logs: Floats, peaks: list[Peaks | None]) -> None:
        """Some of these, and the highest so far: a start from far down a funnel would not find the bulk."""
        kept = np.flatnonzero(
            logs >= max(logs.max(), self._known[2].max() if self._known else -np.inf) - _ASTRAY
        )
        kept = kept[:: 1 + len(kept) // _MOST_REMEMBERED]
        if self._known:
            old_points, old_peaks, old_logs = self._known
            kept = np.append(kept, len(logs) + np.argsort(-old_logs)[: _MOST_REMEMBERED // 8])
            points, logs = np.hstack([points, old_points]), np.append(logs, old_logs)
            peaks = [
                new and old and Peaks.joined([new, old]) for new, old in zip(peaks, old_peaks, strict=True)
            ]
        self._known = points[:, kept], [each and each.at(kept) for each in peaks], logs[kept]

    @property
    def objective(self) -> Objective:
        def log_density(points: Floats, _: Any) -> Floats:
            return self.log_density(points.reshape(len(points), -1)).reshape(points.shape[1:])

        def gradient(points: Floats, _: Any) -> Floats:
            return log_gradient(self.lowering, dict(zip(self.leaves, points, strict=True)), self.leaves)

        return Objective(
            log_density, gradient if self.has_gradient else None, not any(rule.leaves for rule in self.rules)
        )

    def derivatives(self, point: Floats, sds: Floats) -> tuple[float, Floats, Floats]:
        """The log density, its gradient and its Hessian at one point, round which it has about those sds."""
        height, gradient, hessian = derivatives(
            self.objective, point[:, None, None], np.diag(sds)[None, None], 1e-3, 0
        )
        return float(height[0, 0]), gradient[0, 0] / sds, hessian[0, 0] / np.outer(sds, sds)

    @quiet
    def fit_ranges(self, points: Floats, log_shares: Floats | None = None) -> bool:
        """Moves each unbounded count's range to its posterior at those points. True if some has grown."""
        ranges = self.counter.ranges
        if not ranges:
            return False
        counted = self.count(points, None, [(draw,) for draw in ranges])
        shares = np.exp(log_shares) if log_shares is not None else 1.0 * (counted.log_density > -np.inf)
        grown = False
        for draw, (lo, hi) in ranges.items():
            rows = [
                count
                for rule, count in zip(self.rules, counted.groups, strict=True)
                if rule.group.row in draw.rows
            ]
            table = (rows[0].discrete if rows else counted.shared).conditional((draw,))[1]
            if rows:
                table = np.einsum("gkb,gkbv->bv", rows[0].node_shares(), table)
            masses = shares @ table.reshape(-1, len(shares), hi - lo + 1).max(axis=0)
            live = np.flatnonzero(masses > _NEGLIGIBLE / len(masses))
            first, last = (int(live[0]), int(live[-1])) if len(live) else (0, hi - lo)
            margin, reach = 2 + (last - first) // 8, (last - first + 1) * (1 if len(live) else 7)
            start = max(lo + first - (margin if first else reach), draw.lo)
            stop = min(lo + last + (margin if last < hi - lo else reach), draw.hi)
            if stop - start > _WIDEST_RANGE:
                if not len(live):
                    continue
                raise Unsuited(f"a count with as many likely values as `{draw.draw.name}`")
            grown = grown or (not first and start < lo) or (last == hi - lo and stop > hi)
            ranges[draw] = Counts(int(start), int(stop))
        self._outcomes = None
        return grown


def density_of(model: Weighted, settings: Settings, deadline: float) -> Density | None:
    """The density of all the observed continuous draws of a rewritten model, on fixed log and logit axes."""
    model = copy(model)
    model.asked, model.checks = [], []
    try:
        require_density(model)
        return Density(
            arranged(model, *to_coordinates(model, nested=False), grouped=False), settings, deadline
        )
    except Unsuited:
        return None


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order, so that the number of threads changes no sum."""
    threads = min(thread_count(), len(items))
    if threads < 2:
        yield from map(work, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        running = [pool.submit(work, item) for item in items[: 2 * threads]]
        for item in items[2 * threads :]:
            yield running.pop(0).result()
            running.append(pool.submit(work, item))
        while running:
            yield running.pop(0).result()
