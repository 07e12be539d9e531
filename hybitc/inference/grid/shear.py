"""Straightens a thin ridge between draws, by measuring one draw from its regression on the others."""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hybitc.core.terms import Scope, Weigh
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import Substitution, dependents
from hybitc.inference.grid.axis import FOCUS_SDS, Axis, finest_sd, merged
from hybitc.inference.grid.layout import MOST_STEP_SHORTFALL, Layouts
from hybitc.inference.grid.marginals import Marginals
from hybitc.lower.grid.chart import Chart, Focus
from hybitc.lower.lowering import Lowering
from hybitc.lower.values import entries
from hybitc.rewrite.derived import Framed
from hybitc.rewrite.frames import LOCATION_AND_SCALE, measured_from
from hybitc.rewrite.laws import law_of

_MOST_GROUPS = 4  # more groups of draws are a chain or a hierarchy, which a shear would tie together
_LARGEST_TABLE = 1 << 24
_WORTHWHILE = 2.5  # how many times narrower a draw must become
_BULK = 8.0  # in logs below the mode
_CLEAR = 8.0  # sds between a mode and the edge of its support


class Shear(NamedTuple):
    """`draw` - `shift` has about this `centre` and `sd`, and lies within `ends`."""

    draw: Node
    shift: Node
    centre: float
    sd: float
    ends: tuple[float, float]


class Ridges:
    """Asks for the joint posterior of the draws that share a weight, and fits a parabola at its mode."""

    def __init__(self, marginals: Marginals) -> None:
        self.marginals = marginals
        nodes = {word: node for node, word in marginals.words.items() if node.is_draw and node.continuous}
        weights = (term for term in marginals.model.lowered.program.terms if isinstance(term, Weigh))
        scopes = {tuple(word for word in term.parents if word in nodes): None for term in weights}
        shared = [scope for scope in scopes if len(scope) > 1]
        self.groups: dict[Scope, list[Node]] = {}
        if len(shared) <= _MOST_GROUPS:
            for scope in shared:
                if entries(scope) <= _LARGEST_TABLE and not any(set(scope) < set(other) for other in shared):
                    self.groups[scope] = [nodes[word] for word in scope]
                    marginals.model.ask(scope)

    def shears(self, settled: bool) -> list[Shear]:
        layouts = self.marginals.layouts
        # A few draws that hug their locations are measured from them. Many would be a chain, tied up so.
        hugging = [
            node for node in layouts.structure.steps if layouts.step_shortfall(node) > MOST_STEP_SHORTFALL
        ]
        if settled and 0 < len(hugging) < _MOST_GROUPS:
            node = hugging[0]
            location, sd = LOCATION_AND_SCALE[node.draw.family.name][0], layouts.structure.steps[node]
            return [Shear(node, node.args[location], 0.0, sd, (-40 * sd, 40 * sd))]
        for scope, nodes in self.groups.items():
            if found := self._shears(nodes, self.marginals.model.count.log_marginal(scope)):
                return found
        return []

    @quiet
    def _shears(self, nodes: list[Node], logs: Floats) -> list[Shear]:
        layouts = self.marginals.layouts
        if not self.marginals.slack and not self._is_collinear(nodes, logs):  # a ridge that bends is no gain
            return []
        top = np.unravel_index(logs.argmax(), logs.shape)
        middle = [min(max(int(index), 1), size - 2) for index, size in zip(top, logs.shape, strict=True)]
        stencil = logs[tuple(slice(index - 1, index + 2) for index in middle)]
        points = []
        for axis, (node, index) in enumerate(zip(nodes, middle, strict=True)):
            cells = self.marginals.cells(node)
            points.append(cells.nodes[index - 1 : index + 2])
            stencil = stencil - cells.log_widths[index - 1 : index + 2].reshape(
                [-1] + [1] * (len(nodes) - axis - 1)
            )
        gradient, hessian = _derivatives(stencil, points)
        unbounded = [
            axis for axis, node in enumerate(nodes) if layouts.structure.bounds[node] == (-math.inf, math.inf)
        ]
        # A scale parameter may spoil the parabola, while the others are far from their mode.
        others = [[a for a in range(len(nodes)) if a != left_out] for left_out in range(len(nodes))]
        for axes in (list(range(len(nodes))), unbounded, *others):
            covariance = _inverse(-hessian[np.ix_(axes, axes)]) if len(axes) > 1 else None
            if covariance is not None:
                modes = np.array([points[axis][1] for axis in axes]) + covariance @ gradient[axes]
                if found := self._regress([nodes[axis] for axis in axes], modes, covariance):
                    return found
        return []

    def _is_collinear(self, nodes: list[Node], logs: Floats) -> bool:
        cells = np.nonzero(logs > logs.max() - _BULK)
        points = [self.marginals.cells(node).nodes[index] for node, index in zip(nodes, cells, strict=True)]
        if len(points[0]) < 3 ** len(nodes):
            return True
        covariance = np.cov(points, aweights=np.exp(logs[cells] - logs.max()), ddof=0)
        inverse = _inverse(covariance)
        return inverse is None or bool((np.diag(inverse) * np.diag(covariance)).max() > _WORTHWHILE)

    def _regress(self, nodes: list[Node], modes: Floats, covariance: Floats) -> list[Shear]:
        layouts = self.marginals.layouts
        sds = np.sqrt(np.diag(covariance))
        rough = layouts.rough()

        def is_free(place: int) -> bool:
            lo, hi = layouts.structure.bounds[nodes[place]]
            clear = lo + _CLEAR * sds[place] < modes[place] < hi - _CLEAR * sds[place]
            return bool(clear) and nodes[place] not in rough and not layouts.cuts(nodes[place])[0]

        order = sorted(range(len(nodes)), key=is_free)
        correlation = covariance / np.outer(sds, sds)
        found = []
        for rank, place in enumerate(order):
            node = nodes[place]
            bases = [base for base in order[:rank] if not dependents([nodes[base]], [node])]
            if not bases or not is_free(place):
                continue
            weights = np.linalg.solve(correlation[np.ix_(bases, bases)], correlation[bases, place])
            left = math.sqrt(max(1 - float(weights @ correlation[bases, place]), 1e-24))
            if left * _WORTHWHILE < 1:
                terms = [
                    (nodes[base], float(weight * sds[place] / sds[base]), float(modes[base]))
                    for base, weight in zip(bases, weights, strict=True)
                    # A scale is far from linear, and helps only where it does most of the work.
                    if abs(weight) > (0.5 if nodes[base].positive else left / 2)
                ]
                found += (
                    [self._shear(node, terms, float(modes[place]), left * float(sds[place]))] if terms else []
                )
        return found

    def _shear(self, draw: Node, terms: list[tuple[Node, float, float]], centre: float, sd: float) -> Shear:
        """The new axis covers all that the old ones did, so that no other mode is lost."""
        layouts = self.marginals.layouts
        graph = layouts.lowering.model.graph
        shift = graph.const(0)
        lo, hi = _x_range(layouts.axes[draw])
        for base, slope, mode in terms:
            offset = graph.op(ops.SUB, base, graph.const(mode))
            shift = graph.op(ops.ADD, shift, graph.op(ops.MUL, graph.const(slope), offset))
            ends = [slope * (end - mode) for end in _x_range(layouts.axes[base])]
            lo, hi = lo - max(ends), hi - min(ends)
        return Shear(draw, shift, centre, sd, (min(lo, centre - 10 * sd), max(hi, centre + 10 * sd)))


def _derivatives(stencil: Floats, points: list[Floats]) -> tuple[Floats, Floats]:
    """Differences on three uneven points along each axis. They are exact for a parabola."""
    rank = len(points)
    gradient, hessian = np.zeros(rank), np.zeros((rank, rank))
    for axis, (a, b, c) in enumerate(points):
        line = stencil[tuple(slice(None) if other == axis else 1 for other in range(rank))]
        left, right = (line[1] - line[0]) / (b - a), (line[2] - line[1]) / (c - b)
        hessian[axis, axis] = 2 * (right - left) / (c - a)
        gradient[axis] = left + hessian[axis, axis] * (b - a) / 2
    for i, j in combinations(range(rank), 2):
        plane = stencil[tuple(slice(None) if other in (i, j) else 1 for other in range(rank))]
        twist = sum((u - 1) * (v - 1) * plane[u, v] for u, v in product((0, 2), repeat=2))
        hessian[i, j] = hessian[j, i] = twist / (np.ptp(points[i]) * np.ptp(points[j]))
    return gradient, hessian


def _inverse(precision: Floats) -> Floats | None:
    """None unless the matrix is clearly positive definite."""
    scales = np.sqrt(np.diag(precision))
    unit = precision / np.outer(scales, scales)
    if not np.isfinite(unit).all() or np.linalg.eigvalsh(unit)[0] < 1e-13:
        return None
    return np.asarray(np.linalg.inv(unit) / np.outer(scales, scales))


def sheared(layouts: Layouts, shears: list[Shear]) -> Layouts:
    """Rewrites the model, and carries the ranges over to its new nodes."""
    model = layouts.lowering.model
    graph, bindings = model.graph, Substitution(model.graph)
    axes = dict(layouts.axes)
    for draw, shift, centre, sd, ends in shears:
        current = bindings.resolve(draw)
        family = Framed(law_of(graph, current).family, -math.inf, math.inf)
        inner, value = measured_from(graph, current, family, shift, graph.const(1))
        bindings.bind(current, value)
        chart = Chart(-math.inf, math.inf)
        chart = chart._replace(foci=(Focus(centre, FOCUS_SDS * max(sd, finest_sd(chart, centre))),))
        del axes[draw]
        axes[inner] = Axis(chart, merged(chart, [ends]))
    model.map(bindings.resolve)
    new = Layouts(Lowering(model, layouts.settings.pieces), layouts.settings)
    axes = {bindings.resolve(node): axis for node, axis in axes.items()}
    counts = {bindings.resolve(node): counts for node, counts in layouts.counts.items()}
    new.move(
        {node: axes.get(node, axis) for node, axis in new.axes.items()},
        {n: counts.get(n, c) for n, c in new.counts.items()},
    )
    return new


def _x_range(axis: Axis) -> tuple[float, float]:
    lo, hi = axis.chart.x_of_z(np.array([axis.spans[0][0], axis.spans[-1][1]])).tolist()
    return lo, hi
