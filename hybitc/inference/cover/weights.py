"""A model's observations as log weights, and their enclosures over boxes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.intervals.laws import normal_total
from hybitc.graph.model import Condition, Factor
from hybitc.graph.nodes import Node
from hybitc.rewrite.laws import Likelihood


def log_weights(graph: Graph, conditions: Iterable[Condition], factors: Iterable[Factor]) -> list[Factor]:
    """Each observation as a weight that needs no guard."""
    zero, op = graph.const(0.0), graph.op
    found = [Factor(graph.true, op(ops.SELECT, guard, weight, zero), span) for guard, weight, span in factors]
    for guard, holds, span in conditions:
        fails = op(ops.AND, guard, op(ops.NOT, holds))
        found.append(Factor(graph.true, op(ops.SELECT, fails, graph.const(-inf), zero), span))
    return found


def _shares_sd(weight: Node) -> bool:
    is_normal = isinstance(weight.op, Likelihood) and weight.op.family is FAMILIES["normal"]
    return is_normal and bool(weight.rows) and not weight.args[2].rows


def inputs_of(weight: Node) -> tuple[Node, ...]:
    """What `total` must be given."""
    return weight.args if _shares_sd(weight) else (weight,)


def total(weight: Node, known: Mapping[Node, Enclosure], counts: Any) -> Enclosure:
    """The log weight, summed over the rows that lie along the first axis.

    One normal row has no bound as its sd nears 0, but their total has.
    """
    if not weight.rows:
        return known[weight]
    if not _shares_sd(weight):
        return known[weight].total(counts)
    x, mean, sd = (known[argument] for argument in weight.args)
    rows = float(counts.sum())
    if weight.args[1].rows or weight.args[0].continuous:
        return normal_total(rows, (x - mean).square().total(counts), sd.within(0.0, inf))
    # Round any point, the squares are those about the point, and a parabola in the mean.
    centre = x.total(counts) / rows
    point = Enclosure.of(centre.middle)
    offset = centre - point
    squares = (x - point).square().total(counts) + rows * ((centre - mean).square() - offset.square())
    return normal_total(rows, squares, sd.within(0.0, inf))
