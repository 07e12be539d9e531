"""The generalised Gauss-Newton matrix of a sum of factors in which no draw is counted out.

Each factor is a function of a few predictors, such as a mean and a log sd. Its Hessian in those is carried to
the coordinates by their Jacobian. That is exact where the predictors are linear, and costs a few evaluations
of each factor however many coordinates there are.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op, steps_to
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Node
from hybitc.graph.together import Schedule
from hybitc.inference.newton import differences, stencil
from hybitc.lower.net.lowering import BatchLowering
from hybitc.rewrite.laws import Likelihood
from hybitc.rewrite.plates import counts_of

_MOST_PREDICTORS = 4  # of one factor, which is evaluated their square times
_PROBE = 1e-2  # in sds, for a predictor's first differences
_SLICE = 1 << 20  # entries of the Jacobian


class _Term(NamedTuple):
    factor: Factor
    predictors: list[Node]
    steps: list[Node]  # from those to its weight

    @property
    def inputs(self) -> list[Node]:
        """All else that it reads, with repeats."""
        own = {*self.predictors, *self.steps}
        read = [self.factor.guard, self.factor.log_weight, *(a for node in self.steps for a in node.args)]
        return [node for node in read if node not in own]

    @property
    def shape(self) -> Hashable:
        places = {node: k for k, node in enumerate([*self.predictors, *self.steps, *self.inputs])}
        steps = ((node.op, node.type, *(places[argument] for argument in node.args)) for node in self.steps)
        return len(self.predictors), places[self.factor.guard], places[self.factor.log_weight], *steps


def _members(terms: list[_Term]) -> dict[Node, tuple[Node, ...]]:
    """Terms of one shape are evaluated as the rows of the first. Each node that it reads stands for these."""
    columns = zip(*([*term.predictors, *term.inputs] for term in terms), strict=True)
    return {column[0]: column for column in columns}


class Curvature:
    """Values have the axes (row, group, probe, batch)."""

    def __init__(self, lowering: BatchLowering, coordinates: list[Node]) -> None:
        self.lowering, self.coordinates = lowering, coordinates
        varying = set(coordinates)
        for node in lowering.steps:
            if not varying.isdisjoint(node.args):
                varying.add(node)
        self._terms = [_term(factor, varying) for factor in lowering.factors]
        predictors = [node for term in self._terms for node in term.predictors]
        alike: dict[Hashable, list[_Term]] = defaultdict(list)
        for place, term in enumerate(self._terms):
            is_entrywise = term.steps and all(node.continuous for node in term.steps)
            alike[term.shape if is_entrywise and not self._plates(*term.factor[:2]) else place].append(term)
        self._bunches = [(terms[0], _members(terms)) for terms in alike.values()]
        read = [node for term in self._terms for node in term.inputs]
        self._known: dict[Node, Any] = {node: value.array for node, value in lowering.constants.items()}
        self._known |= {row: np.arange(len(counts_of(row))).reshape(-1, 1, 1, 1) for row in lowering.plates}
        self._steps = Schedule(steps_to([*predictors, *read], {*self._known, *lowering.leaves}))
        self._rows = sum(
            max((len(counts_of(row)) for row in self._plates(node)), default=1) for node in predictors
        )

    @property
    def is_cheap(self) -> bool:
        return not self.lowering.laws and all(
            len(term.predictors) <= _MOST_PREDICTORS for term in self._terms
        )

    def _plates(self, *nodes: Node) -> list[Node]:
        return [row for row in self.lowering.plates if any(row in node.rows for node in nodes)]

    def derivatives(
        self, given: Mapping[Node, Any], centre: Floats, scale: Floats, step: float
    ) -> tuple[Floats, Floats, Floats]:
        """As `newton.derivatives`. `given` has the other leaves, on the axes (group, probe, batch)."""
        size, groups, batch = centre.shape
        width, parts = max(_SLICE // (self._rows * size * groups), 1), []
        for start in range(0, batch, width):
            own = slice(start, start + width)
            leaves = {
                node: array[None, ..., own if array.shape[-1] > 1 else slice(None)]
                for node, array in given.items()
            }
            parts.append(self._derivatives(leaves, centre[..., own], scale[:, own], step))
        height, gradient, hessian = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        return height, gradient, hessian

    def _derivatives(
        self, leaves: dict[Node, Any], centre: Floats, scale: Floats, step: float
    ) -> tuple[Floats, Floats, Floats]:
        slopes = dict(
            zip(self.coordinates, np.ascontiguousarray(scale.transpose(2, 0, 3, 1))[:, None], strict=True)
        )
        for node, at in zip(slopes, centre[:, None, :, None], strict=True):
            leaves[node] = np.concatenate([at, at + _PROBE * slopes[node]], axis=2)
        probed = self._steps.run(self._known | leaves)
        shape = centre.shape[1], 1, centre.shape[2]

        def middle(node: Node) -> Any:
            return probed[node][:, :, :1] if probed[node].ndim else probed[node]

        def slope(node: Node) -> Any:
            return slopes[node] if node in slopes else (probed[node][:, :, 1:] - middle(node)) * (1 / _PROBE)

        def stacked(read: Callable[[Node], Any], nodes: tuple[Node, ...]) -> Any:
            if read is middle and nodes.count(nodes[0]) == len(nodes) or len(nodes) == 1:
                return read(nodes[0])
            arrays = [read(node) for node in nodes]
            if read is middle:
                arrays = [a if a.shape[1:] == shape else np.broadcast_to(a, (1, *shape)) for a in arrays]
            return np.concatenate(arrays)

        height = np.zeros(centre.shape[1:])
        directions, pulls, bends = list[Floats](), list[Floats](), list[Any]()
        for term, members in self._bunches:
            values = {node: stacked(middle, nodes) for node, nodes in members.items()}
            own = [stacked(slope, members[node]) for node in term.predictors]
            sds = [np.sqrt(np.einsum("rgpb,rgpb->rgb", each, each))[:, :, None] for each in own]
            moves = step * stencil(len(own))[..., None]
            moved = {
                node: values[node] + sd * move
                for node, sd, move in zip(term.predictors, sds, moves, strict=True)
            }
            logs = self._weights(term, values, moved, max(map(len, own), default=1))
            height = height + logs[:, :, 0].sum(axis=0)
            if own:
                gradient, hessian = differences(logs.transpose(2, 0, 1, 3)[:, :, :, None], len(own), step)
                units = np.broadcast_arrays(
                    *(each / (sd + 1e-300) for each, sd in zip(own, sds, strict=True))
                )
                directions += units
                pulls += list(gradient)
                bends += [sum(each * unit for each, unit in zip(row, units, strict=True)) for row in hessian]
        left, right, pull = (
            np.ascontiguousarray(np.concatenate(part).transpose(1, 3, 0, 2))
            for part in (directions, bends, pulls)
        )
        left = left.swapaxes(2, 3)
        return np.where(height < np.inf, height, -np.inf), (left @ pull)[..., 0], left @ right

    def _weights(self, term: _Term, values: dict[Node, Any], moved: dict[Node, Any], rows: int) -> Floats:
        """Its rows are summed, unless some predictor has them."""
        guard, weight, _ = term.factor
        for node in term.steps:
            moved[node] = evaluate_op(node, [moved[a] if a in moved else values[a] for a in node.args])
        logs = as_floats(moved[weight] if weight in moved else values[weight])
        logs = logs if guard.is_const else np.where(values[guard], logs, 0.0)
        for row in self._plates(guard, weight):
            logs = logs * counts_of(row).reshape(-1, 1, 1, 1)
        logs = logs.reshape(logs.shape or (1, 1, 1, 1))
        return logs if len(logs) == rows else logs.sum(axis=0, keepdims=True)


def _term(factor: Factor, varying: set[Node]) -> _Term:
    """A predictor is a coordinate, or where several first meet under a likelihood."""
    predictors: dict[Node, None] = {}
    seen, pending = set[Node](), [(factor.log_weight, False)]
    while pending:
        node, is_under = pending.pop()
        if node in varying and node not in seen:
            seen.add(node)
            is_likelihood = isinstance(node.op, Likelihood)
            mixes = len(varying.intersection(node.args)) > 1 or isinstance(node.op, ops.Dot)
            if node.is_draw or (is_under and mixes and node.continuous and not is_likelihood):
                predictors[node] = None
            else:
                pending += [(argument, is_under or is_likelihood) for argument in node.args]
    return _Term(factor, list(predictors), sorted(seen - predictors.keys(), key=lambda node: node.id))
