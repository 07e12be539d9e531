"""Bounds a normal likelihood over all values of its linear amplitudes at once, by least squares.

In `a * sin(t / p) + b * cos(t / p)`, a range of p that fits badly for every a and b is then one box.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from math import inf
from typing import Any

import numpy as np

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.intervals.functions import log
from hybitc.graph.intervals.laws import normal_total
from hybitc.graph.nodes import Node
from hybitc.rewrite.laws import Likelihood

_MOST_COLUMNS = 8
_BLURRED = 0.05  # columns whose squared radii exceed this share of their squares give no useful bound
_SLACK = 1e-9  # of a sum of squares, for the rounding of a small linear system


def columns_of(weight: Node, random: Container[Node]) -> list[Node] | None:
    """The mean of each row is a linear combination of these, where one with no rows stands for all ones."""
    if not isinstance(weight.op, Likelihood) or weight.op.family is not FAMILIES["normal"]:
        return None
    if weight.args[0] in random or not weight.args[1].rows:
        return None
    found: dict[Node | None, Node] = {}
    pending, has_amplitude = [weight.args[1]], False
    while pending and len(found) <= _MOST_COLUMNS:
        node = pending.pop()
        scalars = [argument for argument in node.args if not argument.rows]
        if not node.rows:
            found[None] = node
        elif node.op in (ops.ADD, ops.SUB, ops.NEG):
            pending += node.args
        elif scalars and (node.op is ops.MUL or (node.op is ops.DIV and not node.args[1].rows)):
            has_amplitude = has_amplitude or scalars[0] in random
            pending += [argument for argument in node.args if argument.rows]
        else:
            found[node] = node
    return [*found.values()] if has_amplitude and not pending else None


def best_fit(
    weight: Node, columns: list[Node], known: Mapping[Node, Enclosure], counts: Any
) -> tuple[Any, Any]:
    """A bound on the total log weight in each box, and whether its columns are too blurred to give one.

    Let the columns be X + D, where ‖Dβ‖ <= ρ ‖Xβ‖, and let X fit y with residual r. Then for every β,
    ‖y - (X + D)β‖ >= ‖r‖ √(1 - ρ²) - ρ ‖y - r‖.
    """
    x, _, sd = (known[argument].plain for argument in weight.args)
    varies = bool(weight.args[2].rows)
    scale = np.sqrt(counts)[:, None] / (sd.hi if varies else 1.0)
    parts = [known[column] if column.rows else Enclosure.of(1.0) for column in columns]
    *middles, y = np.broadcast_arrays(*(scale * part.middle for part in (*parts, x)))
    design = np.nan_to_num(np.stack(middles).T).clip(-1e100, 1e100)  # boxes, rows, columns
    blur = np.stack(
        np.broadcast_arrays(y[0], *(((scale * (p.hi - p.lo)) ** 2).sum(axis=0) / 4 for p in parts))[1:]
    ).T
    gram = design.mT @ design
    sizes = np.diagonal(gram, axis1=1, axis2=2)
    inverse = np.linalg.inv(gram + (_SLACK * sizes + 1e-200)[:, None] * np.eye(len(parts)))
    radii = np.sqrt(blur)[:, :, None]
    ratio = np.sqrt(radii.mT @ np.abs(inverse) @ radii)[:, 0, 0]
    usable = (
        (ratio < 1)
        & (sizes.max(axis=1) < 1e200)
        & ((np.diagonal(inverse, axis1=1, axis2=2) * sizes).max(axis=1) < 1e4)
    )
    pulls, squares = design.mT @ y.T[:, :, None], (y * y).sum(axis=0)
    fitted = np.clip(
        (pulls.mT @ inverse @ pulls)[:, 0, 0] * (1 + 1e5 * _SLACK) + _SLACK * squares, 0.0, squares
    )
    residual = np.sqrt((squares - fitted) * (1 - ratio**2)) - ratio * np.sqrt(fitted)
    least = Enclosure(np.where(usable, np.fmax(residual, 0.0), 0.0) ** 2, np.asarray(inf))
    rows = float(counts.sum())
    if varies:
        bound = normal_total(rows, least, Enclosure.of(1.0)) - log(sd).total(counts)
    else:
        bound = normal_total(rows, least, sd.within(0.0, inf))
    return bound.hi, ~(blur.sum(axis=1) <= _BLURRED * sizes.sum(axis=1))
