"""Bumps and steps that the model's arithmetic makes where the search for modes does not look: in a query,
in a wide model, or where they make no mode.

`1 + 9 * exp(-(x - 7)^2 / 1e-6)` is flat at every node, but the argument of `exp` is a parabola that
points to the bump from afar.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import log_sigmoid, quiet
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.magnitudes import LOG_OF_SUM
from hybitc.graph.nodes import Node
from hybitc.inference.grid.formula import Formula, formula_of

_MOST_SAMPLED = 48  # cases of one formula, and half as many formulas: each is searched for peaks every round


Kind = Literal["step", "exponent", "divisor"]


class Feature(NamedTuple):
    """A step lies where its formula is 0, and a bump at an exponent's extreme or a divisor's least value."""

    formula: Formula
    kind: Kind


def spread_sample(count: int, most: int) -> list[int]:
    """At most `most` places below `count`, which follow no period."""
    if count <= most:
        return list(range(count))
    return [int(k * math.sqrt(2) % 1 * count) for k in range(most)]


def find_features(graph: Graph, nodes: list[Node]) -> list[Feature]:
    sources = [node for node in nodes if node.continuous and _may_have_features(node)]
    found = []
    for place in spread_sample(len(sources), _MOST_SAMPLED // 2):
        for expression, kind in _expressions(graph, sources[place]):
            most_axes = 3 if kind == "exponent" else 1
            formula = formula_of(expression, most_axes) if expression.continuous else None
            if formula and formula.cases < 1 << 53 and (kind == "step" or formula.steps):
                found.append(Feature(formula, kind))
    return found


def _may_have_features(node: Node) -> bool:
    if node.op is ops.DIV:
        return node.args[1].continuous and node.args[1].lo > 0
    if node.op is ops.POW:
        base, exponent = node.args
        return base.positive if exponent.continuous else base.lo > 0 and exponent.hi < 0
    return node.op in (ops.EXP, ops.EXPM1, ops.SIGMOID, ops.LOGSUM, LOG_OF_SUM)


def _expressions(graph: Graph, node: Node) -> list[tuple[Node, Kind]]:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case ops.DIV:
            return [(b, "divisor")]
        case ops.POW:
            return [
                (graph.op(ops.MUL, b, graph.op(ops.LOG, a)), "exponent") if b.continuous else (a, "divisor")
            ]
        case ops.LOGSUM:
            return [(graph.op(ops.SUB, a, b), "step"), (a, "exponent"), (b, "exponent")]
        case op if op is LOG_OF_SUM:
            return [(log, "exponent") for log in node.args[1::2]]
        case ops.SIGMOID:
            return [(a, "step"), (a, "exponent")]
    return [(a, "exponent")]


@quiet
def log_shapes(feature: Feature, axis: Node, x: Floats, modes: Mapping[Node, Any]) -> Floats:
    """A row over `x`, at most 0, for each case that has the feature. Other axes stand at their `modes`."""
    formula = feature.formula
    cases = np.array(spread_sample(int(formula.cases), _MOST_SAMPLED))[:, None]
    rows = formula.value({node: x if node is axis else modes[node] for node in formula.axes}, cases)
    rows = np.broadcast_to(rows, (len(cases), len(x)))
    if feature.kind == "step":
        rows = rows[(rows.min(axis=1) < 0) & (rows.max(axis=1) > 0)]
        return np.asarray(log_sigmoid(rows) + log_sigmoid(-rows))
    rows = np.vstack([rows, -rows]) if feature.kind == "exponent" else -rows / rows.min(axis=1)[:, None]
    tops = rows.max(axis=1)
    peaked = (tops > np.maximum(rows[:, 0], rows[:, -1]) + 1) & np.isfinite(tops)
    return np.asarray(rows[peaked] - tops[peaked, None])
