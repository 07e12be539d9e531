"""What the structure of a density says about its modes, before any of it is evaluated."""

from __future__ import annotations

import math
from enum import IntEnum
from functools import reduce

from hybitc.families.family import Family
from hybitc.graph import operations as ops
from hybitc.graph.affine import slopes_of
from hybitc.graph.builder import Graph
from hybitc.graph.cases import conjuncts
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.inference.cover.groups import Group
from hybitc.rewrite.laws import Likelihood, law_of

# The places, 0 for x and then the parameters, in which a log density is jointly concave.
_CONCAVE_IN = {
    **dict.fromkeys(("normal", "laplace", "logistic", "gumbel"), ((0, 1),)),
    **dict.fromkeys(("half_normal", "uniform", "flat", "triangular"), ((0,),)),
    **dict.fromkeys(("flip", "flip_logit", "poisson", "poisson_log", "geometric"), ((1,),)),
    **dict.fromkeys(("binomial", "binomial_logit"), ((2,),)),
    "exponential": ((0,), (1,)),
    "gamma": ((1, 2),),
    "beta": ((1, 2),),
}
# And those that are concave in x once these many first parameters are at least 1.
_SHAPES = {"gamma": 1, "weibull": 1, "beta": 2}
_HEAVY_TAILED = (
    "cauchy",
    "student_t",
)  # an outlier, or a prior that the data contradict, makes a second mode


class Shape(IntEnum):
    CONCAVE = 0  # proved, so there is one mode
    LINEAR = 1  # a generalised linear model, with any scales
    CURVED = 2  # monotone operations, combined in any way
    RUGGED = 3  # mixtures, steps, heavy tails and formulas that turn
    OSCILLATING = 4


def shape_of(graph: Graph, group: Group) -> Shape:
    reader = _Reader(ancestors(weight.log_weight for weight in group.weights))
    priors = [reader.of_law(*_prior(graph, draw)) for draw in group.draws]
    return max([reader.waves, *priors, *(reader.of_weight(weight.log_weight) for weight in group.weights)])


def _prior(graph: Graph, draw: Node) -> tuple[Family, tuple[Node, ...]]:
    family, parameters = law_of(graph, draw)
    return family, (draw, *parameters)


class _Reader:
    """Sorts the random nodes: affine in the draws, a monotone link of that, monotone, or neither."""

    def __init__(self, nodes: list[Node]) -> None:
        self.shapes: dict[Node, Shape] = {}
        self.waves = Shape.CONCAVE
        for node in nodes:
            random = [argument for argument in node.args if argument in self.shapes]
            if node.is_draw:
                self.shapes[node] = Shape.CONCAVE if node.continuous else Shape.RUGGED
            elif random:
                self.shapes[node] = max(self._step(node, random), *(self.shapes[a] for a in random))
                if node.op.periodic and node.args[0].continuous and _turns_round(node):
                    self.waves = Shape.OSCILLATING

    def _step(self, node: Node, random: list[Node]) -> Shape:
        is_affine = all(self.shapes[argument] is Shape.CONCAVE for argument in random)
        if node.op in ops.FORKS:
            return Shape.RUGGED if node.args[0] in self.shapes else Shape.CONCAVE
        if node.op is ops.POW and node.args[0].lo >= 0:
            return Shape.LINEAR if len(random) == 1 else Shape.CURVED
        if not node.op.monotone or (node.op is ops.MUL and node.args[0] is node.args[1]):
            return Shape.RUGGED
        scales = len(random) == 1 and (
            node.op is ops.MUL or (node.op is ops.DIV and random[0] is node.args[0])
        )
        if scales or isinstance(node.op, ops.Dot) or slopes_of(node):
            return Shape.CONCAVE if is_affine or len(random) == 1 else Shape.CURVED
        return Shape.LINEAR if len(random) == 1 and not node.rows - random[0].rows else Shape.CURVED

    def of_law(self, family: Family, args: tuple[Node, ...]) -> Shape:
        places = {place for place, argument in enumerate(args) if argument in self.shapes}
        worst = max((self.shapes[args[place]] for place in places), default=Shape.CONCAVE)
        base = family
        while hasattr(base, "base"):
            base = base.base
        if (
            base.name in _HEAVY_TAILED
            and args[0].lo < 0
            and places != {0}
            and places & {0, len(base.parameters) - 1}
        ):
            return Shape.RUGGED
        if base.name == "density":
            return Shape.RUGGED
        if base.name in _HEAVY_TAILED and args[0].lo < 0:
            return max(worst, Shape.CURVED)
        allowed = [*_CONCAVE_IN.get(family.name, ())]
        if family.name in _SHAPES and all(shape.lo >= 1 for shape in args[1 : 1 + _SHAPES[family.name]]):
            allowed.append((0,))
        is_concave = any(places <= set(some) for some in allowed) and (base is family or places == {0})
        return max(worst, Shape.CONCAVE if is_concave else Shape.LINEAR)

    def of_weight(self, weight: Node) -> Shape:
        shapes, pending = [Shape.CONCAVE], [weight]
        while pending:
            node = pending.pop()
            if node not in self.shapes or self.shapes[node] is Shape.CONCAVE:
                continue
            first = node.args[0] if node.args else node
            if isinstance(node.op, Likelihood):
                shapes.append(self.of_law(node.op.family, node.args))
            elif (
                node.op is ops.LOGSUM
                and len({part.args[1:] for part in node.args}) == 1
                and isinstance(first.op, Likelihood)
            ):
                shapes.append(
                    max(self.of_law(first.op.family, first.args), Shape.CURVED)
                )  # two values of one law
            elif node.op is ops.ADD:
                pending += node.args
            elif node.op is ops.MUL and (
                fixed := [a for a in node.args if a not in self.shapes and a.lo >= 0]
            ):
                pending += [argument for argument in node.args if argument not in fixed]
            elif node.op is ops.SELECT and first not in self.shapes:
                pending += node.args[1:]
            elif node.op is ops.SELECT and {arm.lo for arm in node.args[1:] if arm.is_const} == {
                0,
                -math.inf,
            }:
                shapes.append(self._of_condition(first, holds=node.args[1].lo == 0))
            elif node.op.curvature < 0 and first.positive and all(map(self._is_affine, node.args)):
                continue
            else:
                shapes.append(self.shapes[node])
        return reduce(max, shapes)

    def _is_affine(self, node: Node) -> bool:
        return self.shapes.get(node, Shape.CONCAVE) is Shape.CONCAVE

    def _of_condition(self, condition: Node, holds: bool) -> Shape:
        """Half-spaces have a convex intersection."""
        tests = [
            part.args[0] if part.op is ops.NOT else part
            for part in (conjuncts(condition) if holds else [condition])
        ]
        sides = [side for test in tests for side in (test.args if test.op in (ops.LT, ops.LE) else [test])]
        return max(self.shapes.get(side, Shape.CONCAVE) for side in sides)


def _turns_round(node: Node) -> bool:
    period = node.args[1].lo if node.op is ops.MOD else math.tau
    return bool(node.args[0].hi > node.args[0].lo + 2 * period)
