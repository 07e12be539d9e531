"""A draw's distribution as a family and parameter nodes, and its density as a node."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.catalogue import FAMILIES, FLIP_LOGIT
from hybitc.families.family import Bound, Family, Floats
from hybitc.families.truncated import Truncated
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.intervals import laws as intervals
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Node, Number


class Law(NamedTuple):
    family: Family
    parameters: tuple[Node, ...]


def law_of(graph: Graph, draw: Node) -> Law:
    family = draw.draw.family
    if draw.draw.truncated:
        return Law(Truncated(family), draw.args)
    if family is FAMILIES["flip"]:
        # In log odds, a probability next to 1 keeps its complement, and a tiny one does not underflow.
        (p,) = draw.args
        if p.op is ops.SIGMOID:
            return Law(FLIP_LOGIT, p.args)
        if p.is_const and not 1e-300 < scalars.to_float(p.value) <= 0.999 and 0 < p.value < 1:
            return Law(FLIP_LOGIT, (graph.const(_log_odds(scalars.exact(p.value))),))
    return Law(family, draw.args)


@lru_cache(maxsize=256)
def _log_odds(p: Fraction) -> Number:
    return scalars.log(p / (1 - p))


def bound_node(graph: Graph, law: Law, bound: Bound) -> Node:
    if isinstance(bound, str):
        return law.parameters[law.family.parameters.index(bound)]
    return graph.const(bound)


def support_of(graph: Graph, law: Law) -> tuple[Node, Node]:
    lo, hi = (bound_node(graph, law, bound) for bound in law.family.support)
    if isinstance(law.family, Truncated):
        least, most = support_of(graph, Law(law.family.base, law.parameters[:-2]))
        return graph.op(ops.MAX, lo, least), graph.op(ops.MIN, hi, most)
    return lo, hi


def is_finite(bound: Node) -> bool:
    return not bound.is_const or not scalars.infinite(bound.value)


class Likelihood(ops.Function):
    """A family's log density as an array function. Invalid parameters weigh 1, so a check can see them.

    With `mirrored`, the edge of the support is a condition of its own, which may hold in part of a cell
    whose centre lies outside. The density there is that at the centre's mirror image.
    """

    def __init__(self, family: Family, mirrored: bool) -> None:
        super().__init__(f"log {family.name}", self.log_density)
        self.family = family
        self.mirrored = mirrored

    def log_density(self, x: Floats, *parameters: Floats) -> Floats:
        valid, mended = self.family.sanitise(*parameters)
        density = self.family.log_density(self._inside(x, mended), *mended)
        return density if valid is True else np.where(valid, density, 0.0)

    def pull_back(
        self, outer: Any, places: Sequence[int], node: Node, value: Any, arrays: Sequence[Any]
    ) -> list[Any]:
        x, *parameters = map(as_floats, arrays)
        valid, mended = self.family.sanitise(*parameters)
        outer = outer if valid is True else outer * valid
        return [outer * part for part in self.family.log_density_gradient(x, *mended, wanted=places)]

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        """Outside a support it is -inf even if `mirrored`, as the edge's own condition fails there."""
        return intervals.log_density(self.family, args[0], args[1:], whole=node.args[0].type != "real")

    def total(self, counts: Floats, x: Floats, *parameters: Floats) -> Floats:
        """The sum over the rows, which lie along the first axis."""
        valid, mended = self.family.sanitise(*parameters)
        if valid is True:
            return self.family.total_log_density(counts, self._inside(x, mended), *mended)
        rows = self.log_density(x, *parameters)
        return np.asarray((counts.reshape(-1, *[1] * (rows.ndim - 1)) * rows).sum(axis=0))

    def _inside(self, x: Floats, parameters: tuple[Any, ...]) -> Floats:
        if not self.mirrored:
            return x
        lo, hi = self.family.bounds(*parameters)
        with np.errstate(invalid="ignore"):
            x = np.where(x < lo, 2 * lo - x, x)
            return np.maximum(np.where(x > hi, 2 * hi - x, x), lo)


@lru_cache(maxsize=256)
def likelihood_of(family: Family, mirrored: bool) -> Likelihood:
    return Likelihood(family, mirrored)


def log_density(graph: Graph, law: Law, value: Node, span: Span, mirrored: bool = False) -> Node:
    node = graph.op(likelihood_of(law.family, mirrored), value, *law.parameters)
    if node.is_const and node.value == inf:
        raise infinite_weight(span)
    return node


def infinite_weight(span: Span) -> HybitError:
    return HybitError(
        "the weight of this observation is infinite",
        span,
        "a density can be infinite at the edge of its support; observe an interval, such as x < 0.001",
    )
