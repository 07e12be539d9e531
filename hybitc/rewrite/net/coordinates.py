"""Puts each continuous draw on an unbounded coordinate, so that a model is one density on R^d.

A draw that some observation depends on becomes a function of its coordinate, by a log or a logit where its
support has edges, and its prior and Jacobian become factors. Any other draw is its own quantile function at
a standard normal score, which needs no weight at all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.catalogue import FAMILIES
from hybitc.families.family import Family
from hybitc.families.numerics import interior, log_sigmoid, mend, patch, sigmoid
from hybitc.graph import operations as ops
from hybitc.graph.affine import build, linear
from hybitc.graph.arrays import as_floats, converter
from hybitc.graph.builder import Graph
from hybitc.graph.model import Condition, Factor
from hybitc.graph.nodes import Array, Bounds, Draw, Node, Operation, ScalarType
from hybitc.graph.scalars import to_float
from hybitc.graph.substitution import dependents
from hybitc.graph.walk import ancestors
from hybitc.rewrite.laws import Law, Likelihood, is_finite, law_of, support_of
from hybitc.rewrite.net.products import Unfolding, running_factors
from hybitc.rewrite.weighted import Weighted

_SPARE = 8.0  # in logs: the last distance from an edge that is used still has three digits
_FINEST_SCALE = 1e-13  # of a location: a draw's distance from it then has three digits
FARTHEST_LOG = 300.0  # exp of it can be squared, and divided by its own reciprocal


class Coordinate(NamedTuple):
    """`node` is a leaf that stands for the coordinate of `draw`. The law and the ends are on coordinates."""

    node: Node
    draw: Node
    law: Law
    lo: Node
    hi: Node
    reach: tuple[float, float] = (math.inf, math.inf)  # below 0 and above, as far as floats tell values apart
    is_continued: bool = False  # whether the prior's mass beyond that is counted, at the last such value
    unfolding: Unfolding | None = None


class Constrain(ops.Function):
    """From a coordinate and the two ends of a support, to a value strictly between them."""

    def __init__(self, below: bool, above: bool, lo: float, hi: float, reach: tuple[float, float]) -> None:
        super().__init__("constrain", self.value, lo, hi)
        self.below, self.above, self.reach = below, above, reach

    def value(self, y: Any, lo: Any, hi: Any) -> Any:
        y = np.clip(y, -self.reach[0], self.reach[1])
        if self.below and self.above:
            gap = (hi - lo) * sigmoid(-np.abs(y))
            x = np.where(y < 0, lo + gap, hi - gap)
        else:
            x = lo + np.exp(y) if self.below else hi - np.exp(-y)
        return np.clip(x, *interior(lo, hi))

    def pivot(self, *args: Node) -> int:
        return args[0].pivot

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        y, lo, hi = arrays
        if self.below and self.above:
            return ((hi - lo) * sigmoid(y) * sigmoid(-y), sigmoid(-y), sigmoid(y))[place]
        return np.exp(y if self.below else -y) if not place else float(self.below == (place == 1))


class _LogStretch(ops.Function):
    """The log of `Constrain`'s slope on a unit range. Beyond its reach, the weight falls at the given rates.

    At an edge a prior goes as a power of the distance, so those rates continue it exactly.
    """

    def __init__(
        self, below: bool, above: bool, reach: tuple[float, float], rates: tuple[float, ...]
    ) -> None:
        super().__init__("log stretch", self.value)
        self.below, self.above, self.reach, self.rates = below, above, reach, rates

    def value(self, y: Any) -> Any:
        inside = np.clip(y, -self.reach[0], self.reach[1])
        stretch = (
            2 * log_sigmoid(inside) - inside
            if self.below and self.above
            else inside
            if self.below
            else -inside
        )
        return mend(
            stretch,
            inside != y,
            lambda s, gap: s - np.abs(gap) * np.where(gap < 0, *self.rates),
            stretch,
            y - inside,
        )

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        (y,) = arrays
        slope = -np.tanh(y / 2) if self.below and self.above else 1.0 if self.below else -1.0
        return np.where(y < -self.reach[0], self.rates[0], np.where(y > self.reach[1], -self.rates[1], slope))


_log_stretch = lru_cache(_LogStretch)


@lru_cache(maxsize=16)
def _unfolded(unfolding: Unfolding) -> tuple[ops.Function, ops.Function]:
    return ops.Function("unfold", unfolding.value), ops.Function("log unfold", unfolding.log_slope)


def _reach(lo: Node, hi: Node) -> tuple[float, float]:
    width = to_float(hi.hi) - to_float(lo.lo)
    ends = (to_float(end.value) if end.is_const and is_finite(end) else 0.0 for end in (lo, hi))
    below, above = (
        math.log((width if 0 < width < math.inf else 1.0) / max(math.ulp(end), 1e-200)) - _SPARE
        for end in ends
    )
    return min(max(below, _SPARE), FARTHEST_LOG), min(max(above, _SPARE), FARTHEST_LOG)


@lru_cache(maxsize=256)
def _rates(
    family: Family, parameters: tuple[float, ...], lo: float, hi: float, reach: tuple[float, float]
) -> tuple[float, ...]:
    """At which the prior falls at each end of the reach. Where it does not, nothing lies beyond."""
    sides = lo > -math.inf, hi < math.inf
    y = np.array([-reach[0], 4 - reach[0], reach[1], reach[1] - 4])
    with np.errstate(all="ignore"):
        x = Constrain(*sides, lo, hi, reach).value(y, lo, hi)
        logs = prior_of(family).log_density(x, *parameters) + _log_stretch(*sides, reach, (0.0, 0.0)).value(y)
        return tuple(rate if rate > 0 else math.inf for rate in ((logs[1::2] - logs[::2]) / 4).tolist())


class Prior(Likelihood):
    """Where its parameters are invalid it is some other proper density, so that a check can see them."""

    def log_density(self, x: Any, *parameters: Any) -> Any:
        valid, mended = self.family.sanitise(*parameters)
        density = self.family.log_density(x, *mended)
        return density if valid is True else np.where(valid | np.isfinite(density), density, -np.abs(x))


class _PooledPrior(Prior):
    """Its location and scale are random. Down the funnel, its scale stops at what floats resolve there."""

    def _resolved(self, parameters: Sequence[Any]) -> list[Any]:
        location, scale, resolved = self.family.location, self.family.scale, list(parameters)
        assert location is not None and scale is not None
        finest = _FINEST_SCALE * np.abs(resolved[location])
        resolved[scale] = patch(resolved[scale], (resolved[scale] > 0) & (resolved[scale] < finest), finest)
        return resolved

    def log_density(self, x: Any, *parameters: Any) -> Any:
        return super().log_density(x, *self._resolved(parameters))

    def pull_back(
        self, outer: Any, places: Sequence[int], node: Node, value: Any, arrays: Sequence[Any]
    ) -> list[Any]:
        return super().pull_back(outer, places, node, value, [arrays[0], *self._resolved(arrays[1:])])


class Quantile(Operation):
    """The value of a draw at a standard normal score, which is followed by its parameters."""

    name = "quantile"

    def __init__(self, family: Family, draw: Node) -> None:
        self.family, self.type, self.ends = family, draw.type, (draw.lo, draw.hi)

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return self.type

    def bounds(self, *args: Node) -> Bounds:
        return self.ends

    def pivot(self, *args: Node) -> int:
        return args[0].pivot

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        score, *parameters = map(as_floats, arrays)
        value = self.family.at_score(score, *self.family.sanitise(*parameters)[1])
        return converter((node,), exact)(np.asarray(value))


@lru_cache(maxsize=256)
def prior_of(family: Family, pooled: bool = False) -> Prior:
    return (_PooledPrior if pooled else Prior)(family, mirrored=False)


def _is_scaled(law: Law) -> bool:
    """Whether it ends in a location and a random scale."""
    last = len(law.parameters) - 1
    return (law.family.location, law.family.scale) == (last - 1, last) and law.parameters[last].continuous


def _is_pooled(law: Law) -> bool:
    return _is_scaled(law) and law.parameters[-2].continuous


def _leaf(graph: Graph, draw: Node) -> Node:
    source = draw.draw
    row = next(iter(draw.rows), None)
    return graph.draw(
        Draw(FAMILIES["normal"], source.name, source.span, row=row), (graph.const(0), graph.const(1))
    )


def to_coordinates(
    model: Weighted, nested: bool = True, centred: bool = True
) -> tuple[list[Coordinate], list[Node]]:
    """Gives the coordinates and the scores, and leaves no conditions: each is a factor of 0 where it fails.

    If `nested`, an end may move with earlier draws, as that of `b` does under `observe(a < b)`.
    Unless `centred`, a draw with a random scale is measured from its location in units of that.
    """
    graph, op = model.graph, model.graph.op
    observed = set(ancestors(model.observed()))
    limits = _limits(model) if nested else {}
    factors = running_factors(model) if nested else {}
    coordinates: list[Coordinate] = []
    scores: list[Node] = []
    added: list[Factor] = []
    new: dict[Node, Node] = {}
    never = graph.const(-math.inf)

    def constrained(draw: Node, law: Law) -> Node:
        lo, hi = support_of(graph, law) if nested else (graph.const(draw.lo), graph.const(draw.hi))
        for is_upper, end in limits.get(draw, ()):
            end = new.get(end, end)
            lo, hi = (lo, op(ops.MIN, hi, end)) if is_upper else (op(ops.MAX, lo, end), hi)
        y, span = _leaf(graph, draw), draw.draw.span
        below, above = is_finite(lo), is_finite(hi)
        x, reach, rates = y, (math.inf, math.inf), tuple([math.inf] * 2)
        is_fixed = all(node.is_const for node in (lo, hi, *law.parameters))
        if below or above:
            reach = _reach(lo, hi)
            x = op(Constrain(below, above, to_float(lo.lo), to_float(hi.hi), reach), y, lo, hi)
            if is_fixed:
                least, most, *parameters = (to_float(node.value) for node in (lo, hi, *law.parameters))
                rates = _rates(law.family, (*parameters,), least, most, reach)
        unfolding = factors.get(draw) if not (below or above) else None
        if unfolding:
            arguments = y, law.parameters[law.family.scale or 0]
            x, slope = (op(function, *arguments) for function in _unfolded(unfolding))
        elif not (centred or below or above) and _is_scaled(law):
            *shape, location, scale = law.parameters
            law = Law(law.family, (*shape, graph.const(0), graph.const(1)))
            added.append(Factor(graph.true, op(prior_of(law.family), y, *law.parameters), span))
            coordinates.append(
                Coordinate(y, draw, law, lo, hi, is_continued=all(each.is_const for each in shape))
            )
            return op(ops.ADD, location, op(ops.MUL, scale, y))
        weight = op(prior_of(law.family, _is_pooled(law)), x, *law.parameters)
        if unfolding:
            weight = op(ops.ADD, weight, slope)
        if below or above:
            weight = op(ops.ADD, weight, op(_log_stretch(below, above, reach, rates), y))
        if below and above:
            weight = op(ops.ADD, weight, op(ops.LOG, op(ops.SUB, hi, lo)))
            if draw in limits:
                added.append(Factor(op(ops.LE, hi, lo), never, span))
        added.append(Factor(graph.true, weight, span))
        coordinates.append(Coordinate(y, draw, law, lo, hi, reach, is_fixed and law.family.proper, unfolding))
        return x

    ends = [end for found in limits.values() for _, end in found]
    for node in _in_order(ancestors([*model.roots(), *ends, *limits]), limits):
        args = tuple([new.get(argument, argument) for argument in node.args])
        if not node.is_draw:
            if args != node.args:
                new[node] = graph.rebuild(node, args)
            continue
        redrawn = node if args == node.args else graph.rebuild(node, args)
        law = law_of(graph, redrawn)
        if node not in observed and not node.rows and law.family.proper:
            scores.append(_leaf(graph, node))
            new[node] = op(Quantile(law.family, node), scores[-1], *law.parameters)
        else:
            new[node] = constrained(node, law) if node.continuous else redrawn
    model.map(lambda node: new.get(node, node))
    model.factors += added
    model.factors += [
        Factor(op(ops.AND, c.guard, op(ops.NOT, c.holds)), never, c.span) for c in model.conditions
    ]
    model.factors = [factor for factor in model.factors if factor.guard is not graph.false]
    model.conditions = []
    return coordinates, scores


def _limits(model: Weighted) -> dict[Node, list[tuple[bool, Node]]]:
    """Takes out each condition that bounds its newest draw, as whether that is from above, and by what."""
    graph = model.graph
    limits: dict[Node, list[tuple[bool, Node]]] = {}

    def taken(condition: Condition) -> bool:
        negated = condition.holds.op is ops.NOT
        test = condition.holds.args[0] if negated else condition.holds
        if condition.guard is not graph.true or test.op not in (ops.LT, ops.LE) or test.rows:
            return False
        terms, constant = linear((test.args[0], 1), (test.args[1], -1))
        draw = graph.nodes[max(side.newest for side in test.args)]
        weight = terms.pop(draw, None)
        if not weight or not draw.is_draw or (terms and dependents(terms, [draw])):
            return False
        if any(node.is_draw and node.id > draw.id for node in ancestors(terms)):
            return False
        rest = build(graph, {term: -slope / weight for term, slope in terms.items()})
        end = graph.op(ops.ADD, rest, graph.const(-constant / weight))
        limits.setdefault(draw, []).append(((weight > 0) != negated, end))
        return True

    model.conditions = [condition for condition in model.conditions if not taken(condition)]
    return limits


def _in_order(nodes: list[Node], limits: dict[Node, list[tuple[bool, Node]]]) -> list[Node]:
    """By id, but with the ends of a draw before it. They depend on older draws alone."""
    order: dict[Node, None] = {}
    for node in nodes:
        if node in limits:
            order.update(dict.fromkeys(ancestors(end for _, end in limits[node])))
        order[node] = None
    return list(order)
