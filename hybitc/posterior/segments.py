"""A continuous query's table of cells as stretches of its own values, each with a mass spread evenly."""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Scope, Word
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.arrays import as_floats
from hybitc.lower.grid.cells import ChartCells
from hybitc.lower.grid.spread import ends_along
from hybitc.lower.values import Value, Window, continuous_leaves, evaluate

_MOST_SPLITS = 32
_FEWEST_SPLITS = 3
_FINE_ENOUGH = 200  # cells along an axis that need no splitting, where there are many lines
_MOST_SEGMENTS = 1 << 16
_NEGLIGIBLE = 1e-13
_NEGLIGIBLE_LINE = 1e-11
_SMOOTH = 0.01  # the most that two interpolants of a log density may differ by, where either is used
_STEEPEST = 10.0
_PREFERENCE = 2  # an axis claims a cell by this power of the value's change along it
_FAINTEST_CLAIM = 1e-5


class Segments(NamedTuple):
    lo: Floats
    hi: Floats
    mass: Floats


@quiet
def segments_of(value: Value, scope: Scope, log_p: Floats, split: bool) -> list[Segments]:
    """Reads each cell along the axes on which the value varies most. A point mass has `lo` = `hi`.

    A cell's mass is shared between those axes smoothly, since a sharp choice would put a jump in each line.
    With `split`, cells on a chart are subdivided, by interpolating the log density between their nodes.
    """
    p = np.exp(log_p)
    x = as_floats(evaluate([value], Window(scope))[0])
    leaves = continuous_leaves([value])
    if not leaves:
        return [_selected(x, x, p, p > 0)]
    ends = {word: ends_along(value, scope, word) for word in leaves}
    widths = {word: np.abs(before) + np.abs(after) for word, (before, after) in ends.items()}
    widest = reduce(np.maximum, widths.values())
    found = [_selected(x, x, p, (widest == 0) & (p > 0))]
    claims = {word: np.nan_to_num(width / widest) ** _PREFERENCE for word, width in widths.items()}
    claims = {word: np.where(claim > _FAINTEST_CLAIM, claim, 0.0) for word, claim in claims.items()}
    total = np.maximum(reduce(np.add, claims.values()), 1.0)
    for word, claim in claims.items():
        shares = claim / total
        own, cells = p * shares, leaves[word].cells
        if split and isinstance(cells, ChartCells) and own.sum() > 1e-6:
            splits = max(min(_MOST_SPLITS, _MOST_SEGMENTS // p.size), _FEWEST_SPLITS)
            if p.size > _MOST_SEGMENTS and word.size > _FINE_ENOUGH and _is_even(cells).mean() > 0.9:
                splits = 1
            parts = _split(value, scope, log_p + np.log(shares), word, cells, splits)
            if abs(parts.mass.sum() - own.sum()) < 1e-4:  # or else the interpolation has failed
                found.append(parts)
                continue
        before, after = ends[word]
        found.append(_selected(x + before, x + after, own, own > (_NEGLIGIBLE if split else 0.0)))
    return [part for part in found if len(part.mass)]


def _selected(a: Any, b: Any, mass: Floats, chosen: Any) -> Segments:
    a, b, mass, chosen = np.broadcast_arrays(a, b, mass, chosen)
    a, b = a[chosen], b[chosen]
    return Segments(np.minimum(a, b), np.maximum(a, b), mass[chosen])


def _split(value: Value, scope: Scope, log_p: Floats, word: Word, cells: ChartCells, splits: int) -> Segments:
    axis, count = scope.index(word), len(cells.t)

    def lines(array: Any, length: int) -> Any:
        shape = (*log_p.shape[:axis], array.shape[axis], *log_p.shape[axis + 1 :])
        return np.moveaxis(np.broadcast_to(array, shape), axis, -1).reshape(-1, shape[axis])[:, :length]

    logs = lines(log_p, count)
    live = logs.max(axis=1) > np.log(_NEGLIGIBLE if len(logs) == 1 else _NEGLIGIBLE_LINE)
    logs = logs[live]
    masses = _subdivided(logs, cells, splits) if splits > 1 else np.exp(logs)[..., None]
    picks: list[Any] = [slice(None)] * len(scope)
    picks[axis] = np.repeat(np.arange(count), splits + 1)
    fractions = np.tile(np.linspace(0, 1, splits + 1), count)
    (x,) = evaluate([value], Window(scope, picks, {word: fractions}))
    x = lines(x, len(fractions))[live].reshape(-1, count, splits + 1)
    start, stop = x[..., :-1], x[..., 1:]
    if len(x) > 1:
        # Spreading mass evenly through a part errs by its width squared, on average over the lines.
        # These two terms cancel that: for the bend of the density, and for the bend of the value.
        bend, totals = _bend(masses, cells), masses.sum(axis=(1, 2), keepdims=True)
        masses = masses - np.where(np.abs(bend) < masses / 2, bend / 24, 0.0)
        masses *= totals / masses.sum(axis=(1, 2), keepdims=True)
        shift = np.clip(
            _bend((start + stop) / 2, cells) / 12, -np.abs(stop - start) / 4, np.abs(stop - start) / 4
        )
        start, stop = start - shift, stop - shift
    return _selected(
        start, stop, masses, masses > (_NEGLIGIBLE if len(x) == 1 else _NEGLIGIBLE_LINE) / splits
    )


def _bend(parts: Floats, cells: ChartCells) -> Floats:
    """The second difference within each cell, or between whole cells where they are evenly spaced."""
    if parts.shape[-1] > 1:
        inner = np.diff(parts, 2)
        return np.concatenate([inner[..., :1], inner, inner[..., -1:]], axis=-1)
    bend = np.zeros_like(parts)
    bend[:, 1:-1] = np.where(_is_even(cells)[:, None], np.diff(parts, 2, axis=1), 0.0)
    return bend


def _is_even(cells: ChartCells) -> Any:
    """Whether each inner cell has like neighbours in its own run."""
    widths = cells.t_upper - cells.t_lower
    return (cells.run[:-2] == cells.run[2:]) & np.isclose(widths[:-2], widths[2:], rtol=1e-6, atol=0)


def _subdivided(logs: Floats, cells: ChartCells, splits: int) -> Floats:
    """The masses of `splits` equal parts of each cell. Each line keeps its total."""
    log_widths = np.log(cells.t_upper - cells.t_lower)
    density = np.maximum(logs - log_widths, -1e4)
    fine, coarse = (
        np.matmul(density[:, index].transpose(1, 0, 2), weights).transpose(1, 0, 2)
        for index, weights in (_interpolation(cells, splits, 7), _interpolation(cells, 2, 5))
    )
    index, weights = _interpolation(cells, 2, 7)
    doubt = np.abs(np.einsum("lnj,njk->lnk", density[:, index], weights) - coarse).max(axis=-1)
    trusted = (doubt < _SMOOTH) & (np.abs(fine - density[..., None]).max(axis=-1) < _STEEPEST)
    masses = np.exp(np.where(trusted[..., None], fine, density[..., None]) + log_widths[:, None])
    return np.asarray(masses * (np.exp(logs).sum(axis=1) / masses.sum(axis=(1, 2)))[:, None, None])


@lru_cache(maxsize=24)
def _interpolation(cells: ChartCells, splits: int, points: int) -> tuple[Any, Floats]:
    """For each cell, its nearest nodes in the same run, and their Lagrange weights at its parts' centres."""
    first, stop = (np.searchsorted(cells.run, cells.run, side) for side in ("left", "right"))
    start = np.maximum(np.minimum(np.arange(len(first)) - points // 2, stop - points), first)
    index = start[:, None] + np.arange(points)
    used = index < stop[:, None]
    index = np.minimum(index, stop[:, None] - 1)
    nodes = cells.t[index]
    targets = (
        cells.t_lower[:, None] + (cells.t_upper - cells.t_lower)[:, None] * (np.arange(splits) + 0.5) / splits
    )
    weights = np.repeat(used[:, :, None].astype(np.float64), splits, axis=2)
    for other in range(points):
        counted = used & used[:, other, None] & (np.arange(points) != other)
        gaps = np.where(counted, nodes - nodes[:, other, None], 1.0)
        factors = (targets - nodes[:, other, None])[:, None, :] / gaps[:, :, None]
        weights *= np.where(counted[:, :, None], factors, 1.0)
    return index, weights
