"""One clique: multiply factors over it and sum onto targets, in slices on all cores."""

from __future__ import annotations

import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Lookup, Scope, Word, entries
from hybitc.count.arrays.convolve import by_convolution
from hybitc.count.arrays.logspace import log_add, log_matmul, log_sum
from hybitc.count.arrays.tile import Definitions, Factor, Tile, Window, in_axis_order, view
from hybitc.count.protocol import LogArray
from hybitc.count.refusals import check_deadline

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

SLICE = 1 << 16  # entries; a few arrays of this size fit a core's cache
_MOST_THREADS = 4  # more only wait for memory
_SMALL = 1 << 12  # entries of a clique, for which choosing a method takes longer than the plainest one
_LARGEST_TILE = 1 << 25  # multiplications in one matrix product, which cannot be interrupted
_MOST_MATRIX_FACTORS = 6  # all 2^5 ways to split them in two are tried
_SCATTERED = 4  # slices in a target
_LONG_DETOUR = 4  # slices in a clique for which an extra, larger target can pay

T = TypeVar("T")


class Contractor(NamedTuple):
    """Evaluates cliques. A word that is not an axis is computed from its definition."""

    definitions: Definitions
    deadline: float | None = None
    by_rows: Container[Word] = ()  # the words of lazy flips, whose tables cost a whole row for any part of it

    def product(self, axes: Scope, factors: Sequence[Factor]) -> LogArray:
        """The product of the factors as one array, which may have axes of length 1."""
        if entries(axes) <= SLICE:
            return Tile(axes, self.definitions).product(factors)
        whole = np.empty([word.size for word in axes])
        self._fill(whole, axes, lambda tile: tile.product(factors), self._uncut(factors))
        return whole

    def tabulate(self, lookup: Lookup) -> NDArray[Any]:
        """The values of a lookup, evaluated whole."""
        whole = np.empty([word.size for word in lookup.parents], np.min_scalar_type(lookup.out.size))
        self._fill(whole, lookup.parents, lambda tile: tile.read(lookup.parents, lookup.values))
        return whole

    def contract(self, axes: Scope, factors: Sequence[Factor], targets: Sequence[Scope]) -> list[LogArray]:
        """The product of the factors, summed onto each target. All scopes are in axis order."""
        if entries(axes) <= _SMALL:
            tile = Tile(axes, self.definitions)
            joint = tile.product(factors)
            return [tile.project(joint, target)[1] for target in targets]
        convolved = by_convolution(axes, factors, targets, self.definitions, self.deadline)
        if convolved is not None:
            return convolved
        sources = _sources(axes, factors, targets)
        results: dict[Scope, LogArray] = {}
        direct = []
        for target in [target for target, source in sources.items() if source is None]:
            halves = _halves(axes, factors, target)
            if halves:
                results[target] = self._by_matrices(axes, halves, target)
            elif _is_scattered(axes, target):
                results[target] = self._by_points(axes, factors, target)
            else:
                direct.append(target)
        if direct:
            results.update(zip(direct, self._by_entries(axes, factors, direct), strict=True))
        for target, source in sources.items():
            if source is not None:
                results[target] = self.contract(source, [(source, results[source])], [target])[0]
        return [results[target] for target in targets]

    def over_windows(self, axes: Scope, cuts: list[Window], work: Callable[[Tile], T]) -> Iterator[T]:
        """The work's result on each window, in order, so that threads do not change any sum."""

        def run(window: Window) -> T:
            check_deadline(self.deadline)
            with np.errstate(over="ignore"):
                return work(Tile(axes, self.definitions, window))

        threads = thread_count() if len(cuts) > 1 else 1
        if threads == 1:
            yield from map(run, cuts)
            return
        running: deque[Future[T]] = deque()
        try:
            for window in cuts:
                running.append(_pool(os.getpid(), threads).submit(run, window))
                if len(running) > 2 * threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()

    def _uncut(self, factors: Sequence[Factor]) -> Scope:
        lazy = [scope[-1] for scope, table in factors if scope and callable(table)]
        return tuple(word for word in lazy if word in self.by_rows)

    def _fill(
        self, whole: NDArray[Any], axes: Scope, part: Callable[[Tile], NDArray[Any]], uncut: Scope = ()
    ) -> None:
        def fill(tile: Tile) -> None:
            whole[tile.window] = part(tile)

        _keep_freed_memory()
        deque(self.over_windows(axes, windows(axes, [(axes, SLICE)], (), uncut), fill), maxlen=0)

    def _by_entries(self, axes: Scope, factors: Sequence[Factor], targets: list[Scope]) -> list[LogArray]:
        def project(tile: Tile) -> list[tuple[Window, LogArray]]:
            joint = tile.product(factors)
            return [tile.project(joint, target) for target in targets]

        return self._collect(axes, [(axes, SLICE)], targets, project, self._uncut(factors))

    def _by_points(self, axes: Scope, factors: Sequence[Factor], target: Scope) -> LogArray:
        """For a large target of computed words, over all of which a tile's few entries may be strewn."""
        _keep_freed_memory()
        total = np.full(entries(target), -np.inf)
        cuts = windows(axes, [(axes, SLICE)], (), self._uncut(factors))
        for places, logs in self.over_windows(axes, cuts, lambda t: t.points(t.product(factors), target)):
            np.logaddexp.at(total, places, logs)
        return total.reshape([word.size for word in target])

    def _by_matrices(self, axes: Scope, halves: _Halves, target: Scope) -> LogArray:
        bounds = [(words, 4 * SLICE) for words in (halves.left_words, halves.right_words, target)]
        work = partial(_matrix_product, halves, target)
        return self._collect(axes, [*bounds, (axes, _LARGEST_TILE)], [target], work)[0]

    def _collect(
        self,
        axes: Scope,
        bounds: list[tuple[Scope, int]],
        targets: list[Scope],
        work: Callable[[Tile], list[tuple[Window, LogArray]]],
        uncut: Scope = (),
    ) -> list[LogArray]:
        _keep_freed_memory()
        cuts = windows(axes, bounds, targets, uncut)
        if len(cuts) == 1:
            return [part for _, part in work(Tile(axes, self.definitions))]
        totals = [np.full([word.size for word in target], -np.inf) for target in targets]
        for parts in self.over_windows(axes, cuts, work):
            for total, (window, part) in zip(totals, parts, strict=True):
                earlier = view(total, window)
                earlier[...] = log_add(earlier, part) if earlier.max() > -np.inf else part
        return totals


def thread_count() -> int:
    """The caller may be one process of many, and says so as it does to BLAS."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(allowed) if allowed.isdecimal() else os.cpu_count() or 1, _MOST_THREADS), 1)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process, since a fork inherits no threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a large block it keeps smaller ones, and does not fault each slice in anew."""
    np.empty(30 << 20, np.uint8)


def windows(
    axes: Scope, bounds: list[tuple[Scope, int]], targets: Sequence[Scope] = (), uncut: Scope = ()
) -> list[Window]:
    """Windows that tile the axes, and in which each bound's words have at most its number of entries."""
    lengths = {word: word.size for word in axes}
    # Cutting a target's axis needs no sum across windows, and cutting the last shortens NumPy's loops.
    appeal = {word: 1 + 7 * sum(word in target for target in targets) / max(len(targets), 1) for word in axes}
    if axes:
        appeal[axes[-1]] /= 16
    appeal.update({word: 1 / SLICE for word in uncut if word in appeal})
    for words, most in bounds:
        while math.prod(lengths[word] for word in words) > most:
            longest = max((w for w in words if lengths[w] > 1), key=lambda w: lengths[w] * appeal[w])
            lengths[longest] = (lengths[longest] + 1) // 2
    cuts = [
        [slice(start, min(start + length, word.size)) for start in range(0, word.size, length)]
        for word, length in lengths.items()
    ]
    return list(itertools.product(*cuts))


def _is_scattered(axes: Scope, target: Scope) -> bool:
    """Whether a tile's window of the target may be far larger than the tile."""
    computed = len(set(target).difference(axes))
    return entries(target) > _SCATTERED * SLICE and computed > (
        0 if 2 * entries(target) > entries(axes) else 1
    )


def _sources(axes: Scope, factors: Sequence[Factor], targets: Sequence[Scope]) -> dict[Scope, Scope | None]:
    """For each target, largest first, a smaller thing than the clique from which to sum it, if any."""
    sources: dict[Scope, Scope | None] = {}
    clique = entries(axes)
    for target in sorted(dict.fromkeys(targets), key=entries, reverse=True):
        words = set(target)
        source = next((s for s in reversed(sources) if words < set(s) and entries(s) < clique), None)
        if source is None and clique > _LONG_DETOUR * SLICE and not _halves(axes, factors, target):
            # A cycle of factors is a matrix product only onto one of its edges.
            edges = (in_axis_order(scope) for scope, _ in factors if words < set(scope))
            source = next((edge for edge in edges if _halves(axes, factors, edge)), None)
            if source is not None:
                sources.setdefault(source, None)
        sources[target] = source
    return sources


class _Halves(NamedTuple):
    left: list[Factor]
    right: list[Factor]
    outside: list[Factor]  # those that the sum does not touch
    left_words: Scope
    right_words: Scope


def _halves(axes: Scope, factors: Sequence[Factor], target: Scope) -> _Halves | None:
    """A split of the factors into two matrices that are much smaller than the clique, if one exists."""
    free, kept = set(axes), set(target)
    if not kept <= free or any(not free.issuperset(scope) for scope, _ in factors):
        return None
    inside = [factor for factor in factors if not kept.issuperset(factor[0])]
    maximal: list[set[Word]] = []
    for scope, _ in sorted(inside, key=lambda factor: -len(factor[0])):
        if not any(words.issuperset(scope) for words in maximal):
            maximal.append(set(scope))
    if not 2 <= len(maximal) <= _MOST_MATRIX_FACTORS or set().union(*maximal) != free:
        return None
    splits = []
    for sides in itertools.product((False, True), repeat=len(maximal) - 1):
        left = maximal[0].union(*itertools.compress(maximal[1:], sides))
        right = set[Word]().union(*itertools.compress(maximal[1:], [not side for side in sides]))
        splits.append((left, right))
    left, right = min(splits, key=lambda split: entries(split[0]) + entries(split[1]))
    if 2 * (entries(left) + entries(right)) > entries(axes):
        return None
    return _Halves(
        [factor for factor in inside if left.issuperset(factor[0])],
        [factor for factor in inside if not left.issuperset(factor[0])],
        [factor for factor in factors if kept.issuperset(factor[0])],
        tuple(word for word in axes if word in left),
        tuple(word for word in axes if word in right),
    )


def _matrix_product(halves: _Halves, target: Scope, tile: Tile) -> list[tuple[Window, LogArray]]:
    def group(left: bool, right: bool, kept: bool) -> list[int]:
        return [
            axis
            for axis, word in enumerate(tile.axes)
            if (word in halves.left_words, word in halves.right_words, word in target) == (left, right, kept)
        ]

    def matrices(factors: list[Factor], groups: list[list[int]], private: list[int]) -> LogArray:
        order = [axis for axes in (*groups, private) for axis in axes]
        logs = np.broadcast_to(
            tile.product(factors), [n if a in order else 1 for a, n in enumerate(tile.shape)]
        )
        order += [axis for axis in range(logs.ndim) if axis not in order]
        shape = [math.prod(tile.shape[axis] for axis in axes) for axes in groups]
        logs = logs.transpose(order).reshape([*shape, -1])
        return log_sum(logs, (3,)) if private else logs[..., 0]

    stack, inner = group(True, True, True), group(True, True, False)
    rows, columns = group(True, False, True), group(False, True, True)
    left = matrices(halves.left, [stack, rows, inner], group(True, False, False))
    right = matrices(halves.right, [stack, inner, columns], group(False, True, False))
    order = stack + rows + columns
    if rows and len(tile.axes) - 1 == rows[-1]:  # the longest axis comes out last, with no copy
        order = stack + columns + rows
        left, right = right.transpose(0, 2, 1), left.transpose(0, 2, 1)
    result = log_matmul(left, right).reshape([tile.shape[axis] for axis in order])
    result = result.transpose(sorted(range(len(order)), key=order.__getitem__))
    if halves.outside:
        outside = tile.product(halves.outside)
        result = result + outside.reshape([outside.shape[axis] for axis in sorted(order)])
    return [(tuple(tile.window[axis] for axis in sorted(order)), np.asarray(result, order="C"))]
