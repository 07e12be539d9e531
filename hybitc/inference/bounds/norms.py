"""Crude bounds on the moments of a value under the prior. They hold its far tails, where it has no bound.

Over a set T, the Cauchy-Schwarz inequality gives E[|q| L; T] <= ‖q‖₂ √(sup L × E[L; T]) for a likelihood L.
Refinement pushes T outwards until that is negligible, so any finite ‖q‖₂ will do.
"""

from __future__ import annotations

import math
from math import inf

import numpy as np

from hybitc.families.catalogue import FAMILIES
from hybitc.families.family import Family
from hybitc.families.numerics import log_sum
from hybitc.families.truncated import Truncated
from hybitc.graph import operations as ops
from hybitc.graph.affine import slopes_of
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.rewrite.derived import Framed
from hybitc.rewrite.laws import law_of

_RUNGS = 2.0 ** np.arange(0, 996, 4)  # nearly to the largest float
_ROUNDING = 0.01  # in logs, for each step: far more than floats or special functions lose
_HIGHEST_ORDER = 1 << 12
# Each is at most the sum of the sizes of its arguments, plus 1.
_SUBLINEAR = frozenset(
    {ops.ABS, ops.MIN, ops.MAX, ops.SELECT, ops.PICK, ops.FLOOR, ops.SQRT, ops.LOGSUM, ops.MOD}
)


class Norms:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._known: dict[tuple[Node, float], float] = {}

    def log_norm(self, node: Node) -> float:
        """A bound on log ‖node‖₂, which is infinite if none is found."""
        try:
            return self._norm(node, 2.0)
        except RecursionError:
            return inf

    def _norm(self, node: Node, order: float) -> float:
        if (node, order) not in self._known:
            size = max(-to_float(node.lo), to_float(node.hi))
            found = _log(size) if size < inf or order > _HIGHEST_ORDER else self._unbounded(node, order)
            self._known[node, order] = found + _ROUNDING if found == found else inf
        return self._known[node, order]

    def _unbounded(self, node: Node, order: float) -> float:
        """By the inequalities of Minkowski for sums, and of Hölder for products."""
        args = node.args
        if node.is_draw:
            return self._of_law(*law_of(self.graph, node), order)
        if slopes := slopes_of(node):
            terms = zip(slopes, args, strict=True)
            return _sum(
                [_log(abs(to_float(slope))) + self._norm(term, order) for slope, term in terms if slope]
            )
        if node.op in _SUBLINEAR:
            return _sum([0.0, *(self._norm(argument, order) for argument in args)])
        if node.op is ops.MUL:
            return sum(self._norm(argument, 2 * order) for argument in args)
        if node.op in (ops.DIV, ops.FLOORDIV) and (least := to_float(max(args[1].lo, -args[1].hi))) > 0:
            return _sum([0.0, self._norm(args[0], order) - math.log(least)])
        if node.op is ops.POW and args[1].lo >= 0 and (power := max(to_float(args[1].hi), 1.0)) < inf:
            return _sum([0.0, power * self._norm(args[0], order * power)])
        if node.op in (ops.EXP, ops.EXPM1):
            return _sum([0.0, self._cumulant(args[0], order) / order])
        return self._of_log(args[0], order) if node.op is ops.LOG else inf

    def _of_log(self, x: Node, order: float) -> float:
        """It is at most x above 1. Below, it needs a floor or a known tail."""
        if x.op is ops.SIGMOID:
            return _sum([0.0, self._norm(x.args[0], order)])
        if x.lo > 0:
            return _sum([self._norm(x, order), _log(abs(math.log(to_float(x.lo))))])
        if not x.is_draw or not all(argument.is_const for argument in x.args) or x.lo < 0:
            return inf
        family, parameters = law_of(self.graph, x)
        below = family.log_cdf(1 / _RUNGS, *(to_float(parameter.value) for parameter in parameters))
        return _sum([self._norm(x, order), _ladder(below, np.log(np.log(16 * _RUNGS)), order)])

    def _of_law(self, family: Family, parameters: tuple[Node, ...], order: float) -> float:
        if isinstance(family, Framed):
            origin, unit, *own = parameters
            moved = _sum([self._norm(origin, order), self._of_law(family.base, tuple(own), order)])
            return moved - _log(max(to_float(unit.lo), -to_float(unit.hi), 0.0))
        values = [to_float(p.value) if p.is_const else math.nan for p in parameters]
        shift = -inf
        if family.location is not None:
            shift, values[family.location] = self._norm(parameters[family.location], order), 0.0
        if family.name in ("exponential", "gamma") and not isinstance(family, Truncated):
            values[-1] = to_float(parameters[-1].lo)  # the least rate gives the greatest values
        if family.name == "poisson" and not isinstance(family, Truncated):  # E X^k <= (rate + k)^k
            return _sum([self._norm(parameters[0], order), math.log(order + 1)])
        if family.name in ("binomial", "beta_binomial"):
            return self._norm(parameters[0], order)
        if any(map(math.isnan, values)) or family.sanitise(*values)[0] is not True:
            return inf
        beyond = np.logaddexp(family.log_cdf(-_RUNGS, *values), family.log_sf(_RUNGS, *values))
        return _sum([shift, _ladder(beyond, np.log(16 * _RUNGS), order)])

    def _cumulant(self, node: Node, weight: float) -> float:
        """A bound on log E exp(weight × node)."""
        if (most := weight * to_float(node.hi if weight > 0 else node.lo)) < inf:
            return most
        if node.is_draw and node.draw.family is FAMILIES["normal"] and not node.draw.truncated:
            mean, sd = node.args
            return self._cumulant(mean, weight) + (weight * to_float(sd.hi)) ** 2 / 2 * (1 + _ROUNDING)
        terms = [(to_float(s), term) for s, term in zip(slopes_of(node), node.args, strict=False) if s]
        if not terms or abs(weight) > _HIGHEST_ORDER**2:
            return inf
        count = len(terms)
        return sum(self._cumulant(term, count * weight * slope) for slope, term in terms) / count + _ROUNDING


def _ladder(log_tails: np.ndarray, log_sizes: np.ndarray, order: float) -> float:
    """The norm of a value that has at most each size on a rung, which it reaches with that probability.

    Every family's tail falls at least as fast as a power, so if the last terms fall, the rest fall faster.
    """
    terms = log_tails + order * log_sizes
    if terms[-1] > -inf:
        if not terms[-1] < terms[-2] - 0.1:
            return inf
        terms[-1] += math.log(11)  # the sum of a geometric series with that ratio
    return float(np.logaddexp(0.0, log_sum(terms))) / order


def _log(x: float) -> float:
    return math.log(x) if x else -inf


def _sum(logs: list[float]) -> float:
    return float(np.logaddexp.reduce(logs))
