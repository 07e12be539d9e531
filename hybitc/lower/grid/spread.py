"""How a continuous value is spread inside the cells of the words that it depends on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Scope, Word
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.affine import slopes_of
from hybitc.graph.arrays import as_floats
from hybitc.graph.scalars import to_float
from hybitc.lower.values import Value, Window, continuous_leaves, evaluate

_SLIVER = 1e-9  # of a cell: less than this is rounding, where a cut lies on an edge


class Spread(NamedTuple):
    """`centre` plus an independent uniform of each width, one for each axis. A point mass has no width."""

    centre: Floats
    widths: list[Floats]

    @property
    def reach(self) -> Floats:
        return np.asarray(sum(self.widths, np.zeros(())))

    @quiet
    def below(self, level: Any, inclusive: bool = False) -> Floats:
        """The share of each cell that lies below `level`."""
        gap = level - self.centre
        cut = np.abs(gap) < self.reach / 2
        share = np.broadcast_to(gap >= 0 if inclusive else gap > 0, cut.shape).astype(np.float64)
        places = np.nonzero(cut)
        if len(places[0]):
            gap, *widths = (np.broadcast_to(part, cut.shape)[places] for part in (gap, *self.widths))
            # Beyond two axes, the smaller widths add as variances do.
            *smaller, largest = np.sort(widths, axis=0)
            rest = np.hypot.reduce(smaller, axis=0) if smaller else 0.0
            a, b, far = np.maximum(largest, rest), np.minimum(largest, rest), np.abs(gap)
            corner = np.maximum((a + b) / 2 - far, 0.0)
            tail = np.where(2 * far <= a - b, 0.5 - far / a, (corner / a) * (corner / b) / 2)
            tail[~(tail >= _SLIVER)] = 0.0
            share[places] = np.where(gap > 0, 1 - tail, tail)
        return share


@quiet
def spread_of(
    value: Value, scope: Scope, picks: Sequence[Any] | None = None, past_turns: bool = False
) -> Spread:
    """Takes the value as linear along each axis, between the edges of its cell.

    With `past_turns`, a cell in which the value turns reaches past that extreme. A region round it that is
    smaller than the cell then has some weight, by which the range finder can home in on it.
    """
    centre = as_floats(evaluate([value], Window(scope, picks))[0])
    widths = []
    leaves = continuous_leaves([value])
    for word, leaf in leaves.items():
        before, after = ends_along(value, scope, word, picks)
        centre = centre + (before + after) / 2
        widths.append(np.abs(before) + np.abs(after))
        if past_turns and len(leaves) > 1 and _varying_part(value, word)[1] is not leaf:
            back, forth = ends_along(leaf, scope, word, picks)
            left, right = (
                change * (forth - back) / (2 * step) for change, step in ((before, back), (after, forth))
            )
            turns = np.abs(left + right) < 2.5 * np.abs(right - left)
            widths[-1] = np.where(turns, np.fmax(widths[-1], 3 * np.abs(right - left)), widths[-1])
    return Spread(np.atleast_1d(centre), widths)


@quiet
def ends_along(value: Value, scope: Scope, word: Word, picks: Sequence[Any] | None = None) -> list[Floats]:
    """How the value changes from each node to the lower edge of its cell along one axis, and to the upper."""
    slope, part = _varying_part(value, word)
    (at_node,) = evaluate([part], Window(scope, picks))
    changes = (evaluate([part], Window(scope, picks, {word: end}))[0] - at_node for end in (0, 1))
    return [np.nan_to_num(slope * change, posinf=0, neginf=0) for change in changes]


def _varying_part(value: Value, word: Word) -> tuple[float, Value]:
    """The smallest part of a sum that varies with `word`, whose array is far smaller, and its slope."""
    slope = 1.0
    while slopes := value.args and slopes_of(value.node):
        varying = [place for place, argument in enumerate(value.args) if word in argument.support]
        if len(varying) != 1:
            break
        slope, value = slope * to_float(slopes[varying[0]]), value.args[varying[0]]
    return slope, value


@quiet
def spline_weights(offset: Floats) -> Floats:
    """The quadratic B-spline at `offset` cells: it keeps the mean, and adds a variance of exactly 1/4."""
    far = np.abs(offset)
    return np.where(far <= 0.5, 0.75 - far**2, np.where(far < 1.5, (1.5 - far) ** 2 / 2, 0.0))
