"""Counts out each group's own draws, at each point of a batch.

Its continuous ones share a word of quadrature nodes, centred and scaled at their conditional mode. The rule
is shifted at random for each group and point. So it is unbiased for any query, and its error shows in the
spread of the net's own shifts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.families.family import Floats
from hybitc.families.numerics import patch, quiet
from hybitc.families.special import normal_quantile
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Array, Node
from hybitc.graph.substitution import dependents
from hybitc.graph.walk import ancestors
from hybitc.inference.counting import Asked, BatchCount, Counter
from hybitc.inference.curvature import Curvature
from hybitc.inference.gradient import log_gradient
from hybitc.inference.group_peaks import Anchors, search_peaks
from hybitc.inference.newton import Objective, Peaks, displaced, log_determinant, maximise, stencil_size
from hybitc.inference.starts import prior_starts
from hybitc.lower.net.lattice_rule import generating_vector, log_normal_density, size_near, widened
from hybitc.lower.net.lowering import BatchLowering, group_word, node_word, point_word, word_of
from hybitc.rewrite.laws import Likelihood, is_finite
from hybitc.rewrite.net.coordinates import Coordinate
from hybitc.rewrite.net.groups import LARGEST_GROUP, Group
from hybitc.rewrite.plates import counts_of

NORMAL_NODES, _NORMAL_SPACING = 20, 0.75  # in sds; they reach a tail of 1e-13
_GOLDEN = (math.sqrt(5) - 1) / 2
_SHIFTS = 127  # of a rule, which are tabulated; a prime, so that any stride visits them all
_MOST_IN_A_PRODUCT = 2  # coordinates, beyond which a lattice has fewer nodes than a product rule
_MOST_DIFFERENCED = 6  # coordinates, beyond which differences of gradients give a Hessian sooner
_FEWEST_PREDICTED = 4  # coordinates, from which the Gauss-Newton matrix is cheaper still
_SCREENED = 24
_FARTHEST_START = 100.0  # in prior sds
_MOST_ROUNDS = 12  # a rule that is badly placed is still unbiased, and only wild points need more
_FINEST = 1e-14  # of a coordinate: differences over less would be rounding alone
_ONE_STEP = 2.25  # in logs: just under the most by which one step lets a scale grow


def node_count(size: int, level: int) -> int:
    """Level 0 is exact for a normal, and each level after has half as many nodes again on an axis."""
    if not size or not level:
        return 2 if size else 1
    if size <= _MOST_IN_A_PRODUCT:
        return int(round(5 * 1.5**level) ** size)
    return size_near(max(6, size / 2) * 2**level)


@lru_cache(maxsize=16)
def _rules(size: int, level: int, seed: int) -> tuple[Floats, Floats]:
    """Nodes with the axes (coordinate, node, shift), and the log of the volume that each stands for."""
    nodes = node_count(size, level)
    side = round(nodes ** (1 / size)) if level and size <= _MOST_IN_A_PRODUCT else 0
    shifts = np.outer(generating_vector(_SHIFTS, size), np.arange(_SHIFTS)) / _SHIFTS
    generator = np.random.default_rng(seed)
    shifts = (
        generator.random((size, _SHIFTS))
        if size > LARGEST_GROUP
        else (shifts + generator.random((size, 1))) % 1
    )
    if side:
        uniform = (np.indices([side] * size).reshape(size, -1, 1) + shifts[:, None]) / side
    else:
        uniform = (
            np.outer(generating_vector(nodes, size), np.arange(nodes))[..., None] / nodes + shifts[:, None]
        ) % 1
    scores = normal_quantile(np.clip(uniform, 1e-16, 1 - 1e-16))
    if not level:
        scores[:, 1] = -scores[:, 0]
        return scores, -log_normal_density(scores) - math.log(nodes)
    # The nodes then lie about 1.2 sds apart, and both their spacing and their reach gain from more.
    width, bend = (math.sqrt(side / 3.2), 0.25) if side else (1 + 0.3 / size, 0.2 / math.sqrt(size))
    points, log_density = widened(scores, width, bend)
    if side and size == 2:  # turned, so that each coordinate has as many values as there are nodes
        points = np.tensordot(np.array([[side, 2], [-2, side]]) / math.hypot(side, 2), points, 1)
    return points, -log_density - math.log(nodes)


@lru_cache(maxsize=4)
def normal_rule(size: int, seed: int, turn: int) -> tuple[Floats, Floats]:
    """The trapezoid rule under a shift for each point. On a normal it gives any smooth mean exactly.

    It has scores and shares, with the axes (node, batch). The shifts of each `turn` are independent.
    """
    shifts = (np.random.default_rng([seed, turn]).random() + np.arange(size) * (1 + turn) * _GOLDEN) % 1
    scores = (np.arange(NORMAL_NODES)[:, None] + shifts - NORMAL_NODES / 2) * _NORMAL_SPACING
    return scores, np.exp(log_normal_density(scores[None])) * _NORMAL_SPACING


def _placed(peaks: Peaks, size: int, moves: Floats, log_volumes: Any) -> tuple[Floats, Floats]:
    """The rule at each peak. A node counts by its own peak's share of the normals that fit them all."""
    parts = [peaks.at(slice(k, k + size)) for k in range(0, peaks.height.shape[1], size)]
    nodes = [displaced(centre, scale, moves) for centre, scale, _ in parts]
    volumes = [log_volumes + log_determinant(scale)[:, None] for _, scale, _ in parts]
    if len(parts) == 1:
        return nodes[0], volumes[0]
    points, logs = np.concatenate(nodes, axis=2), []
    for centre, scale, height in parts:
        is_regular = np.isfinite(log_determinant(scale))[..., None, None]
        inverse = np.linalg.inv(np.where(is_regular, scale, np.eye(len(centre))))
        scores = displaced(0 * centre, inverse, points - centre[:, :, None])
        logs.append(np.maximum(height[:, None], -1e300) - np.square(scores).sum(axis=0) / 2)
    shares = np.array(logs) - np.max(logs, axis=0)
    shares = np.split(shares - log_sum(shares, (0,)), len(parts), axis=2)
    return points, np.concatenate([volume + shares[k][k] for k, volume in enumerate(volumes)], axis=1)


def _is_pooled(coordinate: Coordinate) -> bool:
    """Whether it is unbounded, and only shared coordinates set its prior, with a random scale."""
    family, parameters = coordinate.law
    draws = [node for node in ancestors(parameters) if node.is_draw]
    is_free = not (is_finite(coordinate.lo) or is_finite(coordinate.hi))
    is_scaled = family.scale is not None and parameters[family.scale].continuous
    return is_free and is_scaled and not any(draw.rows for draw in draws)


def _is_normal(nodes: list[Node]) -> bool:
    """Whether they add normal log densities of fixed sds, with values and means affine in the draws."""
    degrees: dict[Node, int] = {}
    for node in nodes:
        own = [degrees.get(argument, 0) for argument in node.args]
        if node.is_draw:
            degrees[node] = 1
        elif (
            isinstance(node.op, Likelihood)
            and node.op.family.name == "normal"
            and max(own) < 2
            and not own[2]
        ):
            degrees[node] = 2
        elif node.continuous and (
            isinstance(node.op, ops.Dot)
            or (node.op in ops.FORKS and not own[0])
            or node.op.slopes(*(None if degree else 1 for degree in own))
        ):
            degrees[node] = max(own)
        else:
            return False
    return True


class GroupCount(NamedTuple):
    log_totals: Floats  # (group, batch)
    log_nodes: Floats  # (group, node, batch): each node's part of that
    points: Floats  # (coordinate, group, node, batch)
    discrete: BatchCount
    peaks: Peaks | None
    seed: int | None

    @quiet
    def node_shares(self, place: Any = slice(None)) -> Floats:
        shares: Floats = np.exp(self.log_nodes[place] - np.expand_dims(self.log_totals[place], -2))
        return np.fmax(shares, 0.0, out=shares)  # with no weight at all, they are NaN


class GroupRule:
    """`boundary` holds what the groups read of the rest of the model. `level` sets the number of nodes."""

    def __init__(self, graph: Graph, group: Group, counter: Counter) -> None:
        self.group, self.counter = group, counter
        self.counts = counts_of(group.row)
        self.leaves = [coordinate.node for coordinate in group.coordinates]
        roots = [node for factor in group.factors for node in factor[:2]]
        roots += [node for c in group.coordinates for node in (c.lo, c.hi, *c.law.parameters)]
        inside = ancestors(roots, within=lambda node: bool(node.rows))
        read = dict.fromkeys([*roots, *(argument for node in inside for argument in node.args)])
        self.boundary = [node for node in read if not (node.rows or node.is_const)]
        self.lowering = BatchLowering(graph, group.factors, {group.row, *self.leaves, *self.boundary})
        self.has_gradient = len(self.leaves) > _MOST_DIFFERENCED and not self.lowering.laws
        curvature = Curvature(self.lowering, self.leaves) if len(self.leaves) >= _FEWEST_PREDICTED else None
        self._curvature = curvature if curvature and curvature.is_cheap else None
        self._pooled = [axis for axis, each in enumerate(group.coordinates) if _is_pooled(each)]
        weights = (node for factor in group.factors for node in factor[:2])
        self.own_nodes = dependents(weights, self.leaves) if self.leaves else []  # which vary with them
        self.is_normal = bool(self.leaves) and not self.lowering.laws and _is_normal(self.own_nodes)
        is_exact = self.is_normal or not self.leaves
        self.least_level = 0 if is_exact else 1  # at which the density is precise enough
        self.level = 0 if self.is_normal else 2 if len(self.leaves) == 1 else 1
        self._anchor: Peaks | None = None
        self._outcomes: Array | None = None  # (group, peak), once `explore` has fixed the anchors

    @property
    def peak_count(self) -> int:
        return 1 if self._outcomes is None else int(self._outcomes.shape[1])

    @property
    def entries(self) -> int:
        """Of the widest array, for each point."""
        size = len(self.leaves)
        outcomes = (self.counter.ranges.get(draw) or draw for draw in self.lowering.laws)
        widest = max((int(each.hi - each.lo + 1) for each in outcomes), default=1)
        return (
            len(self.counts)
            * widest
            * self.peak_count
            * max(node_count(size, self.level), stencil_size(size, self.has_gradient))
        )

    def _given(self, boundary: Mapping[Node, Array], columns: Any) -> dict[Node, Array]:
        leaves = {node: array[None, None, columns] for node, array in boundary.items()}
        return leaves | {self.group.row: np.arange(len(self.counts))[:, None, None]}

    def _leaves(self, points: Floats, boundary: Mapping[Node, Array], columns: Any) -> dict[Node, Array]:
        return self._given(boundary, columns) | dict(
            zip(self.leaves, np.ascontiguousarray(points), strict=True)
        )

    def _count(
        self, points: Floats, boundary: Mapping[Node, Array], columns: Any, asked: Iterable[Asked] = ()
    ) -> BatchCount:
        given = group_word(points.shape[1]), node_word(points.shape[2]), point_word(points.shape[3])
        leaves = self._leaves(points, boundary, columns)
        return BatchCount(self.counter, self.lowering, given, leaves, asked)

    def _objective(self, boundary: Mapping[Node, Array], outcomes: Array | None) -> Objective:
        """`outcomes` fixes the discrete draws in each group and column. At -1 they are counted out."""

        def log_density(points: Floats, columns: Any) -> Floats:
            if outcomes is None or outcomes.max() < 0:
                return self._count(points, boundary, columns).count.log_given()
            draws = tuple(self.lowering.laws)
            batch = self._count(points, boundary, columns, [draws])
            logs = batch.count.log_given()
            shares = batch.count.log_conditional(tuple(word_of(batch.values[draw])[0] for draw in draws))
            own = outcomes[:, None, columns]
            chosen = np.take_along_axis(shares.reshape(*logs.shape, -1), own[..., None], axis=-1)[..., 0]
            return np.asarray(logs + np.where((own < 0) | (logs == -np.inf), 0.0, chosen))

        def gradient(points: Floats, columns: Any) -> Floats:
            return log_gradient(self.lowering, self._leaves(points, boundary, columns), self.leaves)

        def curvature(
            centre: Floats, scale: Floats, step: float, columns: Any
        ) -> tuple[Floats, Floats, Floats]:
            assert self._curvature is not None
            return self._curvature.derivatives(self._given(boundary, columns), centre, scale, step)

        return Objective(
            log_density, gradient if self.has_gradient else None, True, curvature if self._curvature else None
        )

    def _starts(self, given: Mapping[Node, Array], scores: Floats) -> tuple[Floats, Floats]:
        index = {self.group.row: np.arange(len(self.counts))[:, None]}
        centre, spreads = prior_starts(self.group.coordinates, {**given, **index}, scores)
        return centre, np.minimum(spreads, 1.0).transpose(1, 2, 0)[..., None] * np.eye(len(scores))

    def _screened_starts(
        self, objective: Objective, given: Mapping[Node, Array], size: int
    ) -> tuple[Floats, Floats]:
        """The centre of the prior, or for a field, in which a recursion may explode, the best of several."""
        axes, rows = len(self.leaves), len(self.counts)
        if axes <= LARGEST_GROUP:
            return self._starts(given, np.zeros((axes, rows, size)))
        scores = np.random.default_rng(0).standard_normal((axes, rows, _SCREENED)) * np.linspace(
            0, 1.5, _SCREENED
        )
        tiled = {node: np.tile(array, _SCREENED) for node, array in given.items()}
        centre, scale = self._starts(tiled, np.repeat(scores, size, axis=2))
        heights = objective.log_density(centre.reshape(axes, rows, _SCREENED, size), np.arange(size))
        at = np.arange(rows)[:, None], heights.argmax(axis=1) * size + np.arange(size)
        return centre[:, at[0], at[1]], scale[at]

    def _within_priors(self, given: Mapping[Node, Array], start: Peaks) -> tuple[Floats, Floats]:
        """Down a funnel, a prior is narrower than the peak of a neighbouring point, and takes its place."""
        if not self._pooled:
            return start.centre, start.scale
        centre, scale = start.centre.copy(), start.scale.copy()
        index = {self.group.row: np.arange(len(self.counts))[:, None]}
        pooled = [self.group.coordinates[axis] for axis in self._pooled]
        middles, spreads = prior_starts(pooled, {**given, **index}, np.zeros_like(centre[self._pooled]))
        sds = np.sqrt(np.einsum("gbij,gbij->igb", scale, scale))[self._pooled]
        shrink = np.minimum(spreads / sds, 1.0)
        gaps = (centre[self._pooled] - middles) * shrink**2
        is_lost = np.abs(gaps) > _FARTHEST_START * spreads  # the neighbour is itself down the funnel
        centre[self._pooled] = middles + np.where(is_lost, 0.0, gaps)
        scale[:, :, self._pooled] *= np.where(is_lost, spreads / sds, shrink).transpose(1, 2, 0)[..., None]
        return centre, scale

    @quiet
    def explore(
        self, boundary: Mapping[Node, Array], start: Peaks | None, generator: np.random.Generator
    ) -> bool:
        """Looks for the groups' peaks at one point. True if it finds one that the rule did not cover."""
        if self.is_normal or not 0 < len(self.leaves) <= LARGEST_GROUP:
            return False
        known = Anchors(self._peaks(boundary, start, 1, precise=True), self._outcomes)
        ranges = {draw: self.counter.ranges.get(draw) or draw for draw in self.lowering.laws}
        found = search_peaks(
            self._objective, self._starts, self.leaves[0].draw, boundary, ranges, known, generator
        )
        if found:
            self._anchor, self._outcomes = found
        return bool(found)

    def _peaks(self, boundary: Mapping[Node, Array], start: Peaks | None, size: int, precise: bool) -> Peaks:
        """The batch is repeated for each peak."""
        if self._anchor:
            start = self._anchor.at(np.repeat(np.arange(self.peak_count), size))
        axes = len(self.leaves)
        objective = self._objective(
            {node: np.tile(array, self.peak_count) for node, array in boundary.items()},
            None if self._outcomes is None else np.repeat(self._outcomes, size, axis=1),
        )
        if start:
            centre, scale = self._within_priors(boundary, start) if not self._anchor else start[:2]
            scale = scale + _FINEST * np.abs(centre).transpose(1, 2, 0)[..., None] * np.eye(axes)
        else:
            centre, scale = self._screened_starts(objective, boundary, size)
        # A rule of few nodes leans on the curvature at the very mode. Wide differences suit the others.
        is_product = axes <= _MOST_IN_A_PRODUCT
        step = 1.0 if is_product else 0.05 if self.has_gradient else 0.3
        precision = 0.7 if is_product else 0.1 if precise else 0.3 * math.sqrt(axes)
        if not self.level and start:
            return maximise(objective, centre, scale, step, math.inf, _MOST_ROUNDS, math.inf, _ONE_STEP)
        return maximise(
            objective, centre, scale, step, precision / (1 + 2 * precise), _MOST_ROUNDS, 1.5 * math.sqrt(axes)
        )

    @quiet
    def count(
        self,
        boundary: Mapping[Node, Array],
        start: Peaks | None,
        size: int,
        seed: int | None,
        asked: Iterable[Asked],
    ) -> GroupCount:
        """With no `seed` the rule is fixed, so that the result is smooth enough to differentiate."""
        rows, axes = len(self.counts), len(self.leaves)
        peaks, points = None, np.empty((0, rows, 1, size))
        log_volumes: Any = 0.0
        if axes:
            peaks = self._peaks(boundary, start, size, precise=seed is None)
            moves, log_volumes = self._nodes(rows, size, seed)
            points, log_volumes = _placed(peaks, size, moves, log_volumes)
        discrete = self._count(points, boundary, slice(None), asked)
        log_nodes = discrete.count.log_given() + log_volumes
        log_nodes = patch(log_nodes, ~(log_nodes < np.inf), -np.inf)
        totals = log_sum(log_nodes, (1,))
        return GroupCount(totals, log_nodes, points, discrete, None if self._anchor else peaks, seed)

    def _nodes(self, rows: int, size: int, seed: int | None) -> tuple[Floats, Any]:
        axes = len(self.leaves)
        if seed is None and (axes > _MOST_IN_A_PRODUCT or not self.level):  # Laplace's approximation
            return np.zeros((axes, 1, 1, 1)), axes * math.log(math.tau) / 2
        nodes, log_volumes = _rules(axes, self.level, seed or 0)
        shifts = np.zeros((1, 1), np.intp)
        if seed is not None:
            stride, offset = np.random.default_rng([seed, 1]).integers([[[1]], [[0]]], _SHIFTS, (2, rows, 1))
            shifts = (np.arange(size) * stride + offset) % _SHIFTS
        return nodes[:, :, shifts].swapaxes(1, 2), log_volumes[:, shifts].swapaxes(0, 1)
