"""Joint samples from the posterior, by running the cliques backwards."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Scope, Word
from hybitc.count.arrays.contract import SLICE, windows
from hybitc.count.arrays.junction_tree import Clique
from hybitc.count.arrays.logspace import log_divide
from hybitc.count.arrays.passes import Passes
from hybitc.count.arrays.tile import Definitions, Factor, Tile
from hybitc.count.protocol import LogArray

Samples = dict[Word, NDArray[Any]]


def sample_axes(passes: Passes, given: Samples, samples: int, generator: np.random.Generator) -> Samples:
    """Samples of every axis of the sepsets that are asked, for these values of the given words."""
    values = dict(given)
    definitions = passes.contractor.definitions
    for clique, factors, message in passes.descend():
        positions = _positions(clique.parent.scope, values, samples)
        points = _choose(clique, factors, message, positions, generator.random(samples), definitions)
        for word, column in zip(clique.axes, points, strict=True):
            values.setdefault(word, column)
        words = [word for sepset in clique.sepsets for word in sepset.scope]
        compute(words, clique.axes, values, samples, definitions)
    return values


def compute(words: list[Word], axes: Scope, values: Samples, samples: int, definitions: Definitions) -> None:
    """Adds the samples of words that the axes determine."""
    missing = [word for word in words if word not in values]
    if not missing:
        return
    if all(word.size == 1 for word in axes):
        tile = Tile((), definitions)
        values.update({word: np.repeat(tile.values(word), samples) for word in missing})
        return
    cuts = windows(axes, [(axes, SLICE)])
    for window in cuts:
        within = [
            (part.start <= values[w]) & (values[w] < part.stop) for w, part in zip(axes, window, strict=True)
        ]
        rows = np.flatnonzero(np.logical_and.reduce(within))
        if rows.size or window is cuts[0]:
            tile = Tile(axes, definitions, window)
            points = tuple(values[word][rows] - part.start for word, part in zip(axes, window, strict=True))
            for word in missing:
                column = np.broadcast_to(tile.values(word), tile.shape)[points]
                if word not in values:
                    values[word] = np.zeros(samples, column.dtype)
                values[word][rows] = column


def _positions(scope: Scope, values: Samples, samples: int) -> NDArray[np.intp]:
    position = np.zeros(samples, np.intp)
    for word in scope:
        position = position * word.size + values[word].astype(np.intp)
    return position


def _choose(
    clique: Clique,
    factors: list[Factor],
    message: LogArray,
    given: NDArray[np.intp],
    levels: NDArray[np.float64],
    definitions: Definitions,
) -> NDArray[np.intp]:
    """For each sample, a point of the clique that agrees with its place in the message, by inversion."""
    points = np.zeros((len(clique.axes), given.size), np.intp)
    if not clique.axes:
        return points
    drawn = np.zeros(message.size, bool)
    drawn[given] = True
    sums = message.ravel()
    for window in windows(clique.axes, [(clique.axes, SLICE)], [clique.parent.scope]):
        tile = Tile(clique.axes, definitions, window)
        position = np.zeros((), np.intp)
        for word in clique.parent.scope:
            position = position * word.size + tile.values(word).astype(np.intp)
        if not drawn[position].any():
            continue
        bins = np.broadcast_to(position, tile.shape).ravel()
        chances = np.exp(log_divide(np.broadcast_to(tile.product(factors), tile.shape).ravel(), sums[bins]))
        live = np.flatnonzero(drawn[bins] & (chances > 0))
        live = live[np.argsort(bins[live], kind="stable")]
        edges = np.concatenate([[0.0], np.cumsum(chances[live])])
        rows = np.flatnonzero(levels >= 0)
        first, stop = (np.searchsorted(bins[live], given[rows], side) for side in ("left", "right"))
        rows, first, stop = rows[stop > first], first[stop > first], stop[stop > first]
        # A sample whose level lies beyond this window takes its last point, until a later window has one.
        chosen = np.minimum(np.searchsorted(edges, edges[first] + levels[rows], "right"), stop) - 1
        corner = np.array([part.start for part in window])
        points[:, rows] = np.array(np.unravel_index(live[chosen], tile.shape)) + corner[:, None]
        levels[rows] -= edges[stop] - edges[first]
    return points
