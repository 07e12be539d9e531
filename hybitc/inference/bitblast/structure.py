"""Tells from a model's structure alone where bit blasting does well."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import linear, slopes_of
from hybitc.graph.model import Condition, Match, Model
from hybitc.graph.nodes import Node, Pins
from hybitc.graph.walk import ancestors, continuous_under
from hybitc.inference.loops.standin import WHICH_LOOP
from hybitc.lower.lattice import common_step
from hybitc.rewrite.totals import has_totals

_COMPARING = frozenset({ops.LT, ops.LE, ops.MIN, ops.MAX, ops.ABS})
_MOST_NODES = 400  # of the graph; the logic of a longer program has a size of its own
_MOST_STATES = 32  # at one level of the BDD; with more, tables of few bits are quicker
_FEWEST_DRAWS = 3  # in one value; a grid of fewer is quicker than loading a BDD library


def why_blast(model: Model) -> str | None:
    """The reason to try bit blasting before a grid or a net, if there is one."""
    matched = {each.subject for each in model.observations if isinstance(each, Match)}
    nodes = _nodes(model)
    draws = [node for node in nodes if node.is_draw and node.continuous and node not in matched]
    if any(query.name == WHICH_LOOP for query in model.queries) and has_totals(nodes):
        return "a loop of random length makes a running total"
    if len(draws) < _FEWEST_DRAWS or not all(argument.is_const for draw in draws for argument in draw.args):
        return None
    if is_circuits(model):
        joined = (sum(node.is_draw for node in continuous_under(each.args)) for each in nodes)
        return (
            "mixed-gamma draws are only added, compared and selected" * (max(joined) >= _FEWEST_DRAWS) or None
        )
    is_bounded = all(draw.hi - draw.lo < math.inf for draw in draws)
    is_total = is_bounded and has_totals(nodes) and all(map(_comparisons_in, draws))  # it may import SymPy
    return "mixed-gamma draws make a running total with branches" if is_total else None


def _nodes(model: Model) -> list[Node]:
    observed = [node for observation in model.observations for node in observation[:-1]]
    asked = [node for query in model.queries for node in query.nodes]
    return ancestors([*observed, *asked, *(check.fault for check in model.checks)])


def is_circuits(model: Model) -> bool:
    """Whether the continuous draws are mixed-gamma, and are only added, compared and selected, a few times.

    Then the BDD grows linearly with the bits (the paper's theorem), and a draw can have dozens of them.
    """
    if any(query.joint and node.continuous for query in model.queries for node in query.nodes) or any(
        node.continuous
        for each in model.observations
        if not isinstance(each, Condition)
        for node in each[:-1]
    ):
        return False
    nodes = _nodes(model)
    if len(nodes) > _MOST_NODES or any(node.rows for node in nodes):
        return False
    # A level of the BDD remembers each open comparison, and the carry of each sum.
    states, lengths = 1, dict[Node, Fraction]()
    summed = {arg for node in nodes if node.continuous and slopes_of(node) for arg in node.args}
    for node in nodes:
        if node.is_draw and node.continuous:
            if not (comparisons := _comparisons_in(node)):
                return False
            states *= comparisons
            lengths[node] = (
                Fraction(1) if node.hi - node.lo == math.inf else _exact(node.hi) - _exact(node.lo)
            )
        elif any(argument.continuous for argument in node.args):
            slopes, operands = slopes_of(node), [each for each in node.args if each.continuous]
            if not (slopes or node.op in _COMPARING or node.op in ops.FORKS):
                return False
            scales = [lengths[each] * abs(Fraction(slope)) for each, slope in _terms(node, slopes, operands)]
            lengths[node] = common_step(scales) * Fraction(1)
            carries = sum(map(_odd_part, (scale / lengths[node] for scale in scales)))
            if node.op in _COMPARING:
                states *= 2 * max(carries - 1, 1)
            elif slopes and node not in summed:
                terms = linear((node, 1), sums=math.inf).terms
                unit = common_step(
                    lengths[term] * weight for term, weight in terms.items() if term.continuous
                )
                states *= sum(_odd_part(lengths.get(term, unit) * w / unit) for term, w in terms.items()) or 1
            elif node.op in ops.FORKS:
                states *= max(carries, len(node.args) - 1)
    return states <= _MOST_STATES


def _terms(node: Node, slopes: tuple[Any, ...], operands: list[Node]) -> list[tuple[Node, Any]]:
    weights = dict(zip(node.args, slopes, strict=False))
    return [(each, weights.get(each) or Fraction(1)) for each in operands]


def _comparisons_in(draw: Node) -> int:
    """The states that the draw's own sound rule needs, or 0 if it has none."""
    from hybitc.lower.bitblast.mixed_gamma import as_mixed_gamma

    made = draw.draw
    if made.pins != Pins() or not all(argument.is_const for argument in draw.args):
        return 0
    parameters = tuple(scalars.to_float(each.value) for each in draw.args[: len(made.family.parameters)])
    start = Fraction(-1) if scalars.infinite(draw.lo) else _exact(draw.lo)
    stop = start + 2 if scalars.infinite(draw.hi) else _exact(draw.hi)
    density = as_mixed_gamma(made.family, parameters, start, stop, 4) if start < stop else None
    if density is None:
        return 0
    sides = 2 if made.family.kinks and made.family.name != "uniform" else 1
    return int(sides << max(len(part.log_coefficients) for part in density.components) - 1)


def _exact(number: scalars.Number) -> Fraction:
    return Fraction(scalars.exact(number))


def _odd_part(number: Fraction) -> int:
    whole = abs(number.numerator) * number.denominator
    return whole // (whole & -whole) if whole else 0
