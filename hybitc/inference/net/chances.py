"""The chance that a sum exceeds a bound, with its largest term integrated out (Asmussen and Kroese 2006).

Exactly one term is the largest. Given all the others, the chance that it is that one and that the sum is
over the bound is one tail of its law. So the event's step becomes a continuous function, which varies little
where one heavy tail decides the event.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Family
from hybitc.families.numerics import mend
from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import value_of
from hybitc.graph.nodes import Array, Node, Operation, ScalarType
from hybitc.graph.walk import ancestors
from hybitc.rewrite.net.coordinates import Quantile, prior_of

_FOOT = 3  # a term is measured from this score on its low side, so that the widest is mostly the largest
_MOST_TERMS = 256


class _Term(NamedTuple):
    guard: Node
    weight: float
    value: Node


class Chance(Operation):
    """It stands for an `event`, but its value is the chance of that `side` of it.

    The arguments are the rest of the sum, and whether that side holds with no term present. For each term
    there follow its guard, the chance of that, its value, its foot and its parameters.
    """

    name = "chance"

    def __init__(self, event: Node, side: bool, terms: list[tuple[Family, float, int]]) -> None:
        self.event, self.side, self.terms = event, side, terms

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "bool"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        total, chance, *rest = map(as_floats, arrays)
        parts, first, second = [], np.array(-np.inf), np.array(-np.inf)
        for family, weight, count in self.terms:
            (guard, share, value, foot, *parameters), rest = rest[: 4 + count], rest[4 + count :]
            own = np.where(guard, weight * value, 0.0)
            size = np.where(guard, own - weight * foot, -np.inf)
            total, first, second = (
                total + own,
                np.maximum(first, size),
                np.maximum(second, np.minimum(first, size)),
            )
            parts.append((family, weight, share, foot, own, size, family.sanitise(*parameters)[1]))
        for family, weight, share, foot, own, size, valid in parts:
            least = np.maximum(np.where(size < first, first, second) + weight * foot, own - total) / weight
            tail = family.log_sf if weight > 0 else family.log_cdf
            chance = chance + share * np.exp(mend(np.zeros(least.shape), share > 0, tail, least, *valid))
        return chance


def chance_of(graph: Graph, event: Node, side: bool) -> Node | None:
    """None unless the event compares a sum with some term that nothing else in it reads."""
    op, test = graph.op, event.args[0] if event.op is ops.NOT else event
    if test.op not in (ops.LT, ops.LE):
        return None
    lesser, greater = test.args if side == (test is event) else test.args[::-1]
    terms = list(_terms(graph, op(ops.SUB, greater, lesser)))
    uses = Counter(node for term in terms for node in (term.guard, term.value))
    inner = set(ancestors(argument for node in uses for argument in node.args))

    def is_own(node: Node) -> bool:
        return isinstance(node.op, Quantile) and uses[node] == 1 and node not in inner

    free = [term for term in terms if is_own(term.value) and term.value.continuous]
    if not 0 < len(free) <= _MOST_TERMS:
        return None
    zero, arguments, kinds = graph.const(0), [], []
    for guard, weight, value in free:
        assert isinstance(value.op, Quantile)
        share, parameters = guard, value.args[1:]
        if isinstance(guard.op, Quantile) and is_own(guard):
            share = op(ops.EXP, op(prior_of(guard.op.family), graph.true, *guard.args[1:]))
        foot = op(value.op, graph.const(-_FOOT if weight > 0 else _FOOT), *parameters)
        if all(parameter.is_const for parameter in parameters):
            foot = graph.const(float(value_of(foot, {})))
        arguments += [guard, share, value, foot, *parameters]
        kinds.append((value.op.family, weight, len(parameters)))
    others = (
        op(ops.SELECT, g, op(ops.MUL, graph.const(w), x), zero) for g, w, x in terms if (g, w, x) not in free
    )
    holds = event if side else op(ops.NOT, event)
    alone = reduce(lambda so_far, term: op(ops.AND, so_far, op(ops.NOT, term.guard)), free, holds)
    return op(
        Chance(event, side, kinds), reduce(lambda a, b: op(ops.ADD, a, b), others, zero), alone, *arguments
    )


def _terms(graph: Graph, total: Node) -> Iterator[_Term]:
    """What both branches of a choice add is taken outside it."""
    op, one = graph.op, graph.const(1)

    def parts(node: Node) -> dict[Node, float]:
        terms, constant = linear((node, 1), sums=_MOST_TERMS)
        return {term: float(weight) for term, weight in (*terms.items(), (one, constant)) if weight}

    pending = [_Term(graph.true, weight, term) for term, weight in parts(total).items()]
    for _ in range(8 * _MOST_TERMS):  # branches that share less may double at each choice
        if not pending:
            break
        guard, weight, node = term = pending.pop()
        if node.op is not ops.SELECT:
            yield term
            continue
        condition, then, otherwise = node.args[0], parts(node.args[1]), parts(node.args[2])
        both = dict(pair for pair in then.items() if pair in otherwise.items())
        pending += [_Term(guard, weight * own, each) for each, own in both.items()]
        for branch, holds in ((then, condition), (otherwise, op(ops.NOT, condition))):
            within = op(ops.AND, guard, holds)
            pending += [_Term(within, weight * own, each) for each, own in branch.items() if each not in both]
    yield from pending
