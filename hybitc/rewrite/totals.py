"""Writes a running total with branches as a chain of plain sums, which blasted words add exactly.

`if c then t + x else t` becomes `t + (if c then x else 0)`. The total and the step each get a word, and no
later rewrite looks inside them, so the branches of one step never multiply with those of the next.
"""

from __future__ import annotations

from collections.abc import Iterable

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.walk import continuous_under
from hybitc.rewrite.chains import Regrid, is_axis, is_regrid
from hybitc.rewrite.weighted import Weighted

_FEWEST_STEPS = 3  # a shorter chain has few enough cases to split


def has_totals(nodes: Iterable[Node]) -> bool:
    """Whether some value is added to, on a random condition, several times over."""
    bases: dict[Node, set[Node]] = {}  # what each value may be a step from, itself included
    steps: dict[Node, int] = {}
    for node in nodes:
        if node.continuous and not node.rows:
            bases[node] = {node}
            if node.op in (ops.ADD, ops.SUB):
                bases[node].update(node.args)
            elif node.op is ops.SELECT and all(arm in bases for arm in node.args[1:]):
                shared = bases[node.args[1]] & bases[node.args[2]]
                bases[node] |= shared
                steps[node] = max((steps.get(base, 0) + 1 for base in shared), default=0)
    return max(steps.values(), default=0) >= _FEWEST_STEPS


def chain_totals(model: Weighted) -> None:
    graph = model.graph

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op is not ops.SELECT or not node.continuous or node.rows:
            return None
        then, otherwise = (_as_steps(graph, arm) for arm in args[1:])
        base = max((total for total in then if total in otherwise), key=lambda n: n.id, default=None)
        if base is None:
            return _marked(graph, graph.op(ops.SELECT, *args))
        step = _marked(graph, graph.op(ops.SELECT, args[0], then[base], otherwise[base]))
        return _marked(graph, graph.op(ops.ADD, base, step))

    model.transform(model.nodes(), rewrite)


def _as_steps(graph: Graph, value: Node) -> dict[Node, Node]:
    """Each way to read the value as a continuous total plus a step."""
    found, inner = {value: graph.const(0)}, _unmarked(value)
    if inner.op is ops.ADD:
        found |= {total: _unmarked(step) for total, step in (inner.args, inner.args[::-1])}
    elif inner.op is ops.SUB:
        found[inner.args[0]] = graph.op(ops.NEG, _unmarked(inner.args[1]))
    return {total: step for total, step in found.items() if total.continuous}


def _unmarked(value: Node) -> Node:
    return value.args[0] if is_regrid(value) else value


def _marked(graph: Graph, value: Node) -> Node:
    if not value.continuous or is_axis(value):
        return value
    latest = max((node for node in continuous_under([value], is_axis) if is_axis(node)), key=lambda n: n.id)
    return graph.op(Regrid(latest, value.atomless, True, value), value)
