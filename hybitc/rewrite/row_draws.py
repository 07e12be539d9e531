"""Sums the small discrete draws of each row out of a long, discrete plate.

The plate is then one weight, and its equal rows count once. Otherwise it would be written out row by row.
"""

from __future__ import annotations

import itertools
import math

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.model import Condition, Factor
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.rewrite.laws import Law, law_of, log_density
from hybitc.rewrite.weighted import Weighted

_FEWEST_ROWS = 256  # several times the copies that summing makes
_MOST_CASES = 64  # values of a row's draws, each of which is a copy of the row's expressions
_MOST_SHARED = 1 << 12  # values of the draws that rows share, which the weight ties together


def sum_out_row_draws(model: Weighted) -> None:
    plates = {row for observation in (*model.conditions, *model.factors) for row in observation[0].rows}
    for row in sorted(plates, key=lambda row: row.id):
        if row.hi + 1 >= _FEWEST_ROWS:
            _sum_out(model, row)


def _cases(draws: list[Node]) -> float:
    if any(draw.continuous or not draw.hi - draw.lo < _MOST_SHARED for draw in draws):
        return math.inf
    return math.prod(int(draw.hi - draw.lo) + 1 for draw in draws)


def _is_proper(draw: Node) -> bool:
    """Whether its masses sum to 1 on every path, even one that does not reach it."""
    if draw.draw.family is FAMILIES["flip"]:
        return bool(draw.args[0].lo >= 0 and draw.args[0].hi <= 1)
    is_checked = draw.draw.family is FAMILIES["categorical"]  # the rows of its tables have been mended
    return all(a.is_const or (is_checked and isinstance(a.op, ops.Table)) for a in draw.args)


def _sum_out(model: Weighted, row: Node) -> None:
    graph = model.graph
    own = [each for each in (*model.conditions, *model.factors) if row in each[0].rows | each[1].rows]
    span = own[0][2]
    roots = [node for each in own for node in each[:2]]
    nodes = ancestors(roots, within=lambda node: row in node.rows)
    draws, marks = [node for node in nodes if node.is_draw], [node for node in nodes if node.op is ops.EVERY]
    if not draws or len(marks) != 1 or _cases(draws) > _MOST_CASES or not all(map(_is_proper, draws)):
        return
    if sum(row in root.rows for root in model.roots()) > sum(row in root.rows for root in roots):
        return  # a check or a query needs the draws
    inputs = [node for node in (*roots, *(a for node in nodes for a in node.args)) if row not in node.rows]
    read = (
        *inputs,
        *(a for node in ancestors(inputs, within=lambda node: not node.is_draw) for a in node.args),
    )
    if _cases([node for node in dict.fromkeys(read) if node.is_draw]) > _MOST_SHARED:
        return

    def log_weight(values: tuple[int, ...]) -> Node:
        new = {marks[0]: graph.true} | {d: graph.const(v, d.type) for d, v in zip(draws, values, strict=True)}
        terms = []
        for node in nodes:
            if node.is_draw:
                family, parameters = law_of(graph, node)
                law = Law(family, tuple(new.get(parameter, parameter) for parameter in parameters))
                terms.append(log_density(graph, law, new[node], span))
            elif node not in new and node is not row:
                new[node] = graph.restated(node, new)
        for each in own:
            guard, value = (new.get(node, node) for node in each[:2])
            if isinstance(each, Condition):
                value = graph.op(ops.SELECT, value, graph.const(0.0), graph.const(-math.inf))
            terms.append(graph.op(ops.SELECT, guard, value, graph.const(0.0)))
        return graph.fold(ops.ADD, terms)

    cases = itertools.product(*(range(int(draw.lo), int(draw.hi) + 1) for draw in draws))
    total = graph.fold(ops.LOGSUM, map(log_weight, cases))
    model.conditions = [condition for condition in model.conditions if condition not in own]
    model.factors = [
        *(factor for factor in model.factors if factor not in own),
        Factor(marks[0], total, span),
    ]
