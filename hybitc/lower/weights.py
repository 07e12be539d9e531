"""Observations as core terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from hybitc.core.terms import Observe, Program, Scope, Weigh, Word
from hybitc.diagnostics.errors import Span
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Node
from hybitc.lower.grid.spread import spread_of
from hybitc.lower.values import POINT, ROW, Value, Window, entries, evaluate, union
from hybitc.rewrite.laws import Likelihood, infinite_weight

_LARGEST_EAGER = 1 << 12
_CHUNK = 1 << 17  # entries of rows × grid that are evaluated at once
_NARROWEST_TILE = 128
_KERNEL_CELLS = 0.7
_IMPOSSIBLE = -1e290  # stands for the log of 0 inside a matrix product, where 0 × inf would be NaN

Picks = Sequence[slice] | None


def row_value(row: Node) -> Value:
    size = int(row.hi) + 1
    return Value(row, (Word(ROW, size, "row", None),), array=np.arange(size))


def require(program: Program, holds: Value, span: Span) -> None:
    if holds.lattice is not None and holds.lattice.word is not None and holds.lattice.word.size == 2:
        program.terms.append(Observe(holds.lattice.word, span))
    else:
        _weigh(program, holds.support, lambda picks: _log_truth(holds, picks), span)


def _log_truth(holds: Value, picks: Picks) -> Floats:
    return np.where(evaluate([holds], Window(holds.support, picks))[0], 0.0, -np.inf)


def weigh(program: Program, guard: Value, log_weight: Value, counts: Floats | None, span: Span) -> int:
    """With `counts`, the values run over data rows, which are summed. Gives the entries that that takes."""
    scope = union((guard, log_weight))

    def logs(picks: Picks) -> Floats:
        holds, weight = evaluate((guard, log_weight), Window(scope, picks))
        return _guarded(holds, as_floats(weight))

    if counts is None:
        _weigh(program, scope, logs, span)
        return 0
    rows = _Rows(guard, log_weight, counts, scope)
    _weigh(program, scope[1:], rows.total, span)
    return len(counts) * max(entries(group) for group in rows.groups)


def weigh_zero(program: Program, guard: Value, subject: Value, span: Span) -> None:
    """The density of `subject` at 0, where it cannot be solved for: a kernel about one cell wide."""
    scope = union((guard, subject))

    @quiet
    def logs(picks: Picks) -> Floats:
        centre, widths = spread_of(subject, scope, picks)
        sd = _KERNEL_CELLS * reduce(np.hypot, widths, np.zeros(()))
        density = -0.5 * (centre / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi))
        weight = np.where(sd > 0, density, np.where(centre == 0, 0.0, -np.inf))
        return _guarded(evaluate([guard], Window(scope, picks))[0], weight)

    _weigh(program, scope, logs, span)


def _guarded(holds: Any, weight: Floats) -> Floats:
    return weight if holds.ndim == 0 and holds else np.where(holds, weight, 0.0)


def _weigh(program: Program, scope: Scope, logs: Callable[[Picks], Floats], span: Span) -> None:
    def checked(picks: Picks) -> Floats:
        table = np.asarray(logs(picks))
        if not table.max() < np.inf:
            if np.any(table == np.inf):
                raise infinite_weight(span)
            table = np.where(np.isnan(table), -np.inf, table)
        return table.reshape((1,) * (len(scope) - table.ndim) + table.shape)

    program.terms.append(Weigh(scope, checked(None) if entries(scope) <= _LARGEST_EAGER else checked, span))


class _Rows:
    """Sums a weight over the first axis, a chunk of rows at a time."""

    def __init__(self, guard: Value, log_weight: Value, counts: Floats, scope: Scope) -> None:
        self.guard = guard
        self.log_weight = log_weight
        self.counts = counts
        self.scope = scope
        op = log_weight.node.op
        summable = isinstance(op, Likelihood) and _by_row(log_weight) and not _by_row(guard)
        self.likelihood = op if summable and isinstance(op, Likelihood) else None
        self.roots = log_weight.args if summable else (guard, log_weight)
        words = [set(root.support[1:]) for root in self.roots if _by_row(root)]
        self.apart = not summable and len(words) == 2 and words[0].isdisjoint(words[1])
        # The words of each array that has a row axis.
        self.groups = words if self.apart else [set[Word]().union(*words)]
        if self.likelihood and not self.likelihood.family.has_total:
            self.groups = [set(log_weight.support[1:])]

    @quiet
    def total(self, picks: Picks) -> Floats:
        grid = list(picks) if picks is not None else [slice(0, word.size) for word in self.scope[1:]]
        # Few rows of a long axis would make poor matrix products, so that axis is cut first.
        others = len(self.counts) * math.prod(part.stop - part.start for part in grid[:-1])
        width = max(_CHUNK // 2 // others, _NARROWEST_TILE)
        if grid and self.scope[-1].id == POINT and grid[-1].stop - grid[-1].start > width:
            starts = range(grid[-1].start, grid[-1].stop, width)
            tiles = [[*grid[:-1], slice(start, min(start + width, grid[-1].stop))] for start in starts]
            shapes = ([part.stop - part.start for part in tile] for tile in tiles)
            return np.concatenate(
                [np.broadcast_to(self.total(t), s) for t, s in zip(tiles, shapes, strict=True)], axis=-1
            )
        lengths = {word: part.stop - part.start for word, part in zip(self.scope[1:], grid, strict=True)}
        step = max(1, _CHUNK // max(math.prod(lengths[word] for word in group) for group in self.groups))
        total: Any = 0.0
        for start in range(0, len(self.counts), step):
            rows = slice(start, start + step)
            counts = self.counts[rows]
            arrays = evaluate(self.roots, Window(self.scope, [rows, *grid]))
            if self.likelihood:
                total = total + self.likelihood.total(counts, *map(as_floats, arrays))
            else:
                total = total + _sum_rows(counts, arrays[0], as_floats(arrays[1]), self.apart)
        if self.likelihood:
            (holds,) = evaluate([self.guard], Window(self.scope[1:], grid))
            return _guarded(holds, np.asarray(total))
        return np.asarray(total)


def _by_row(value: Value) -> bool:
    return bool(value.support) and value.support[0].id == ROW


def _sum_rows(counts: Floats, holds: Any, weight: Floats, apart: bool) -> Floats:
    if not apart:
        return np.asarray(np.tensordot(counts, _guarded(holds, weight), axes=1))
    # The guard and the weight share no word but the row, so the sum is a matrix product.
    rows, rank = len(counts), weight.ndim - 1
    product = (holds.reshape(rows, -1).T * counts) @ np.maximum(weight.reshape(rows, -1), _IMPOSSIBLE)
    product[product <= _IMPOSSIBLE] = -np.inf
    paired = product.reshape(holds.shape[1:] + weight.shape[1:])
    paired = paired.transpose([axis + side * rank for axis in range(rank) for side in (0, 1)])
    return np.asarray(paired.reshape(np.broadcast_shapes(holds.shape[1:], weight.shape[1:])))
