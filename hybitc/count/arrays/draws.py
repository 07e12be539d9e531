"""Joint draws from the posterior, by running the steps backwards."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Scope, Word
from hybitc.count.arrays.contract import SLICE, windows
from hybitc.count.arrays.grid import Definitions, Factor, Grid
from hybitc.count.arrays.logspace import log_divide
from hybitc.count.arrays.passes import Passes
from hybitc.count.plan import Step
from hybitc.count.protocol import LogArray

Draws = dict[Word, NDArray[Any]]


def draw_axes(passes: Passes, given: Draws, draws: int, generator: np.random.Generator) -> Draws:
    """Draws of every axis of the piles that are asked, for these values of the given words."""
    values = dict(given)
    definitions = passes.contractor.definitions
    for step, factors, message in passes.descend():
        positions = _positions(step.target.scope, values, draws)
        points = _choose(step, factors, message, positions, generator.random(draws), definitions)
        for word, column in zip(step.axes, points, strict=True):
            values.setdefault(word, column)
        compute([word for pile in step.piles for word in pile.scope], step.axes, values, draws, definitions)
    return values


def compute(words: list[Word], axes: Scope, values: Draws, draws: int, definitions: Definitions) -> None:
    """Adds the draws of words that the axes determine."""
    missing = [word for word in words if word not in values]
    if not missing:
        return
    if all(word.size == 1 for word in axes):
        grid = Grid((), definitions)
        values.update({word: np.repeat(grid.values(word), draws) for word in missing})
        return
    cuts = windows(axes, [(axes, SLICE)])
    for window in cuts:
        within = [
            (part.start <= values[w]) & (values[w] < part.stop) for w, part in zip(axes, window, strict=True)
        ]
        rows = np.flatnonzero(np.logical_and.reduce(within))
        if rows.size or window is cuts[0]:
            grid = Grid(axes, definitions, window)
            points = tuple(values[word][rows] - part.start for word, part in zip(axes, window, strict=True))
            for word in missing:
                column = np.broadcast_to(grid.values(word), grid.shape)[points]
                if word not in values:
                    values[word] = np.zeros(draws, column.dtype)
                values[word][rows] = column


def _positions(scope: Scope, values: Draws, draws: int) -> NDArray[np.intp]:
    position = np.zeros(draws, np.intp)
    for word in scope:
        position = position * word.size + values[word].astype(np.intp)
    return position


def _choose(
    step: Step,
    factors: list[Factor],
    message: LogArray,
    given: NDArray[np.intp],
    levels: NDArray[np.float64],
    definitions: Definitions,
) -> NDArray[np.intp]:
    """For each draw, a point of the clique that agrees with its place in the message, by inversion."""
    points = np.zeros((len(step.axes), given.size), np.intp)
    if not step.axes:
        return points
    drawn = np.zeros(message.size, bool)
    drawn[given] = True
    sums = message.ravel()
    for window in windows(step.axes, [(step.axes, SLICE)], [step.target.scope]):
        grid = Grid(step.axes, definitions, window)
        position = np.zeros((), np.intp)
        for word in step.target.scope:
            position = position * word.size + grid.values(word).astype(np.intp)
        if not drawn[position].any():
            continue
        bins = np.broadcast_to(position, grid.shape).ravel()
        chances = np.exp(log_divide(np.broadcast_to(grid.product(factors), grid.shape).ravel(), sums[bins]))
        live = np.flatnonzero(drawn[bins] & (chances > 0))
        live = live[np.argsort(bins[live], kind="stable")]
        edges = np.concatenate([[0.0], np.cumsum(chances[live])])
        rows = np.flatnonzero(levels >= 0)
        first, stop = (np.searchsorted(bins[live], given[rows], side) for side in ("left", "right"))
        rows, first, stop = rows[stop > first], first[stop > first], stop[stop > first]
        # A draw whose level lies beyond this window takes its last point, until a later window has one.
        chosen = np.minimum(np.searchsorted(edges, edges[first] + levels[rows], "right"), stop) - 1
        corner = np.array([part.start for part in window])
        points[:, rows] = np.array(np.unravel_index(live[chosen], grid.shape)) + corner[:, None]
        levels[rows] -= edges[stop] - edges[first]
    return points
