"""`dirichlet`, `multinomial` and `multivariate_normal`, as one scalar draw after another.

Each is drawn if it is given no values. Observed, it takes the missing ones last, so that they drop out.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import accumulate

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.data.values import Missing
from hybitc.frontend.unroll import cholesky, lists, observing, vectors
from hybitc.frontend.unroll.arithmetic import binary, check_above, compare, fractional
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.draws import checked_draw, source_name
from hybitc.frontend.unroll.tables import plain
from hybitc.frontend.unroll.values import KNOWN, Value, sequence
from hybitc.frontend.unroll.weights import TOLERANCE, checked_weights
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Draw, Node

_ASYMMETRY = 1e-8  # of a correlation: far above rounding, and far below a slip
_ASYMMETRIC = "`covariance` of `multivariate_normal` is not symmetric"
_INDEFINITE = "`covariance` of `multivariate_normal` is not positive definite"


def _draw(context: Context, family: str, args: list[Node], fault: Node, span: Span) -> Node:
    return checked_draw(context, Draw(FAMILIES[family], source_name(span), span), args, fault)


def _tails(graph: Graph, terms: list[Node]) -> list[Node]:
    """The sum of the terms from each one on."""
    return [*accumulate(reversed(terms), partial(graph.op, ops.ADD))][::-1]


def _present(context: Context, name: str, parameter: Value, values: Value, span: Span) -> list[int]:
    """The positions of the values that are observed."""
    if len(sequence(values, span)) != len(parameter):
        shapes = f"{vectors.described(name, parameter)} but {vectors.described('the observed value', values)}"
        raise HybitError(shapes, span)
    if context.prior and all(type(value) in KNOWN or type(value) is Missing for value in values):
        return []
    present = [place for place, value in enumerate(values) if type(value) is not Missing]
    context.count(len(present), len(values) - len(present))
    return present


def _first(places: list[int], items: list[Node]) -> list[Node]:
    rest = sorted(set(range(len(items))) - set(places))
    return [items[place] for place in places + rest]


def dirichlet(context: Context, given: dict[str, Value], values: Value, span: Span) -> Value:
    """By stick-breaking: each share of what is left has a beta distribution."""
    graph = context.graph
    op, one = graph.op, graph.const(1)
    alphas = [context.node(alpha, span) for alpha in given["alphas"]]
    faults = [
        check_above(context, alpha, 0, "an element of `alphas` of `dirichlet`", span) for alpha in alphas
    ]
    fault = graph.fold(ops.OR, faults)
    present = [] if values is None else _present(context, "alphas", given["alphas"], values, span)
    alphas = _first(present, alphas)
    pairs = zip(alphas, _tails(graph, alphas)[1:], strict=False)
    breaks = [_draw(context, "beta", [alpha, rest], fault, span) for alpha, rest in pairs]
    if values is None:
        lefts = [*accumulate([op(ops.SUB, one, each) for each in breaks], partial(op, ops.MUL), initial=one)]
        shares = [op(ops.MUL, left, each) for left, each in zip(lefts, [*breaks, one], strict=True)]
        context.simplexes[tuple(shares)] = breaks
        return [plain(graph, share) for share in shares]
    if not present:
        return None
    seen = [values[place] for place in present]
    rest = binary(context, ops.SUB, 1, lists.total(context, seen, span), span)
    if len(seen) < len(alphas):
        seen.append(rest)
    else:
        off = op(ops.LT, graph.const(TOLERANCE), op(ops.ABS, context.node(rest, span)))
        context.check(off, "the observed shares of `dirichlet` do not sum to 1", span)
    shares = [context.node(share, span) for share in seen]
    for share in shares:
        check_above(context, share, 0, "an observed share of `dirichlet`", span)
    for each, share, left in zip(breaks, shares[:-1], _tails(graph, shares), strict=False):
        observing.weigh(context, each, op(ops.DIV, share, left), span)
        observing.factor(context, op(ops.NEG, op(ops.LOG, left)), span)  # the Jacobian
    return None


def multinomial(context: Context, given: dict[str, Value], values: Value, span: Span) -> Value:
    """Each count is binomial, in the trials that are left."""
    graph = context.graph
    op, zero = graph.op, graph.const(0)
    weights, fault = checked_weights(context, given["probs"], span)
    left = context.node(given["n"], span)
    for wrong, flaw in ((op(ops.LT, left, zero), "below 0"), (fractional(graph, left), "not a whole number")):
        fault = op(ops.OR, fault, context.check(wrong, f"`n` of `multinomial` is {flaw}", span))
    left = op(ops.FLOOR, left)
    places = [*range(len(weights))] if values is None else _present(context, "probs", weights, values, span)
    if values is not None and len(places) == len(weights):
        seen = lists.total(context, values, span)
        if type(seen) in KNOWN and type(given["n"]) in KNOWN:
            wrong = context.node(compare(context, "!=", seen, given["n"], span), span)
            context.check(wrong, f"the observed counts sum to {seen}, but `n` is {given['n']}", span)
    weights = _first(places, weights)
    chances = context.simplexes.get(tuple(weights)) or [
        op(ops.DIV, weight, tail) for weight, tail in zip(weights[:-1], _tails(graph, weights), strict=False)
    ]
    counts = []
    for step, place in enumerate(places):
        count = (
            _draw(context, "binomial", [left, chances[step]], fault, span) if step < len(chances) else left
        )
        if values is not None:
            observing.weigh(context, plain(graph, count), values[place], span)
            count = context.node(values[place], span)
        counts.append(plain(graph, count))
        left = op(ops.MAX, op(ops.SUB, left, op(ops.FLOOR, count)), zero)
    return counts


def multivariate_normal(context: Context, given: dict[str, Value], values: Value, span: Span) -> Value:
    """The means plus L z, where L is the Cholesky factor of the covariance and z is standard normal."""
    graph, means, rows = context.graph, given["means"], given["covariance"]
    op, const = graph.op, graph.const
    size = len(means)
    if len(sequence(rows, span)) != size or any(len(sequence(row, span)) != size for row in rows):
        found = vectors.described("covariance", rows)
        raise HybitError(f"`means` has length {size}, so {size} x {size} is needed, but {found}", span)
    places = [*range(size)] if values is None else _present(context, "means", means, values, span)
    context.tick(size * size, span)
    matrix = [_first(places, [context.node(cell, span) for cell in row]) for row in rows]
    order = places + sorted(set(range(size)) - set(places))
    lower, fault = _cholesky(context, [matrix[place] for place in order], span)
    scores: list[Node] = []
    drawn = []
    for place, row in zip(places, lower, strict=False):
        terms = [op(ops.MUL, weight, score) for weight, score in zip(row, scores, strict=False)]
        centre = graph.fold(ops.ADD, [context.node(means[place], span, rounded=True), *terms])
        if values is None:
            scores.append(_draw(context, "normal", [const(0), const(1)], graph.false, span))
            drawn.append(op(ops.ADD, centre, op(ops.MUL, row[-1], scores[-1])))
        else:
            observing.weigh(
                context, _draw(context, "normal", [centre, row[-1]], fault, span), values[place], span
            )
            scores.append(op(ops.DIV, op(ops.SUB, context.node(values[place], span, True), centre), row[-1]))
    if not any(cell.continuous for row in matrix for cell in row):
        drawn = [context.stand_in(each, fault, (), span) for each in drawn]
    return [plain(graph, each) for each in drawn]


def _cholesky(context: Context, matrix: list[list[Node]], span: Span) -> tuple[list[list[Node]], Node]:
    """The rows of the lower factor, and the fault that there is none."""
    graph, size = context.graph, len(matrix)
    op, const = graph.op, graph.const
    uneven = [graph.false]
    for i in range(size):
        for j in range(i):
            if matrix[i][j] is not matrix[j][i]:
                gap = op(ops.SUB, matrix[i][j], matrix[j][i])
                allowed = op(
                    ops.MUL, const(_ASYMMETRY**2), op(ops.ABS, op(ops.MUL, matrix[i][i], matrix[j][j]))
                )
                uneven.append(op(ops.LT, allowed, op(ops.MUL, gap, gap)))
    fault = context.check(graph.fold(ops.OR, uneven), _ASYMMETRIC, span)
    if not all(cell.is_const for row in matrix for cell in row):
        context.tick(size**3 // 6, span)
    lower, singular = cholesky.factor(graph, matrix)
    hint = "if it is only nearly singular, add a small number to its diagonal"
    return lower, op(ops.OR, fault, context.check(singular, _INDEFINITE, span, hint))


DISTRIBUTIONS: dict[str, Callable[[Context, dict[str, Value], Value, Span], Value]] = {
    each.__name__: each for each in (dirichlet, multinomial, multivariate_normal)
}
