"""A short expression on a few axes, which can be evaluated anywhere without lowering the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op, interpret
from hybitc.graph.nodes import Node
from hybitc.rewrite.chains import is_axis

_MOST_STEPS = 64  # a longer one is a running total, which would be walked again for each of its terms


class Formula(NamedTuple):
    """`steps` compute it from `axes` and a few `discrete` values. With no steps, it is its one axis."""

    axes: tuple[Node, ...]
    discrete: tuple[Node, ...]
    steps: tuple[Node, ...]

    @property
    def cases(self) -> Any:
        """How many combinations the discrete values have, which may be infinitely many."""
        return math.prod(node.hi - node.lo + 1 for node in self.discrete)

    def value(
        self, points: Mapping[Node, Any], case: Any, nudge: Callable[[Any], Any] | None = None
    ) -> Floats:
        """`nudge` alters the result of each continuous step."""
        known = dict(points)
        for node in self.discrete:
            case, digit = np.divmod(case, int(node.hi - node.lo) + 1)
            known[node] = digit + int(node.lo)

        def rule(node: Node, arrays: list[Any]) -> Any:
            value = evaluate_op(node, arrays)
            return nudge(value) if nudge and node.continuous else value

        return as_floats(interpret(self.steps, known, rule)[(self.steps or self.axes)[-1]])


def formula_of(expression: Node, most_axes: int, decisions: bool = False) -> Formula | None:
    """A comparison or a rounding of continuous values is a step only with `decisions`, and else a case."""
    axes, discrete, steps = [], [], []
    seen, pending = {expression}, [expression]
    while pending:
        node = pending.pop()
        if is_axis(node):
            axes.append(node)
        elif (
            node.is_draw
            or isinstance(node.op, ops.Row)
            or (not (decisions or node.continuous) and any(argument.continuous for argument in node.args))
        ):
            discrete.append(node)
        else:
            steps.append(node)
            pending += set(node.args) - seen
            seen.update(node.args)
        if len(axes) > most_axes or len(steps) > _MOST_STEPS:
            return None
    return Formula(*(tuple(sorted(nodes, key=attrgetter("id"))) for nodes in (axes, discrete, steps)))
