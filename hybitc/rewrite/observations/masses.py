"""Turns a condition that fixes a discrete draw into that value's mass, so the draw needs no bits."""

from __future__ import annotations

from itertools import islice

from hybitc.diagnostics.errors import Span
from hybitc.graph import operations as ops
from hybitc.graph.cases import Case, conjuncts, split
from hybitc.graph.model import Condition, Factor
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import Substitution, dependents, replace
from hybitc.graph.walk import is_draw, reached
from hybitc.rewrite.laws import law_of, log_density
from hybitc.rewrite.weighted import Weighted

_MOST_TRIED = 64  # values of a draw that are tried one by one
_MOST_SEARCHED = 16
_MOST_SUMMED = 8


def weigh_masses(model: Weighted) -> None:
    if model.conditions:
        _Weigher(model).run()


class _Weigher:
    def __init__(self, model: Weighted) -> None:
        self.model = model
        self.graph = model.graph
        self.bindings = Substitution(model.graph)
        self.users = model.users(model.nodes())

    def run(self) -> None:
        resolve = self.bindings.resolve
        pending = self.model.conditions[::-1]
        self.model.conditions = []
        while pending:
            guard, holds, span = pending.pop()
            guard, holds = resolve(guard), resolve(holds)
            if guard is self.graph.false or holds is self.graph.true or self._weighs(guard, holds, span):
                continue
            if holds.op is ops.AND:
                pending += [Condition(guard, part, span) for part in conjuncts(holds)][::-1]
            elif cases := self._cases(holds):
                pending += [
                    Condition(self.graph.op(ops.AND, guard, path), part, span) for path, (part,) in cases
                ]
            else:
                self.model.conditions.append(Condition(guard, holds, span))
        self.model.map(resolve)

    def _private(self, node: Node) -> bool:
        return node.is_draw and len(self.users[self.bindings.origin(node)]) == 1

    def _weighs(self, guard: Node, holds: Node, span: Span) -> bool:
        graph = self.graph
        found = self._allowed(holds)
        if found is None:
            return False
        draw, values = found
        if draw.rows != guard.rows:
            return False
        if guard is graph.true and len(values) == 1:
            self.bindings.bind(draw, values[0])
        elif not values or dependents([guard], [draw]):
            return False
        elif len(values) == 1 and self._private(draw):
            self.bindings.bind(draw, graph.op(ops.SELECT, guard, values[0], graph.rebuild(draw, draw.args)))
        elif len(values) > _MOST_SUMMED or not self._confined(draw, holds):
            return False
        weight, *others = (log_density(graph, law_of(graph, draw), value, span) for value in values)
        for other in others:
            weight = graph.op(ops.LOGSUM, weight, other)
        self.model.factors.append(Factor(guard, weight, span))
        return True

    def _confined(self, draw: Node, holds: Node) -> bool:
        """Whether nothing but this one condition uses the draw."""
        inside = set(dependents([holds], [draw])) - {holds}
        leaks = (
            not self.users[node] or not inside.issuperset(set(self.users[node]) - {holds}) for node in inside
        )
        return self.users[holds] == [None] and not any(leaks)

    def _allowed(self, holds: Node) -> tuple[Node, list[Node]] | None:
        """The draw and its values, if `holds` says no more and no less than that it has one of them."""
        graph = self.graph
        if holds.is_draw:
            return holds, [graph.true]
        if holds.op is ops.NOT and holds.args[0].is_draw:
            return holds.args[0], [graph.false]
        if holds.op is ops.EQ:
            value, draw = sorted(holds.args, key=lambda side: side.is_draw)
            if _is_column(value) and draw.is_draw and not draw.continuous:
                return draw, [value]
            value, draw = sorted(holds.args, key=lambda side: not side.is_const)
            if value.is_const and draw.is_draw and not draw.continuous and value.value % 1 == 0:
                return draw, [graph.const(int(value.value), draw.type)]
        only = only_draw(holds)
        if only is None or not only.hi - only.lo < _MOST_TRIED:
            return None
        values = (graph.const(k, only.type) for k in range(int(only.lo), int(only.hi) + 1))
        return only, [v for v in values if replace(graph, [holds], {only: v})[0] is not graph.false]

    def _cases(self, holds: Node) -> list[Case]:
        """Splits `(if c then a else b) == v` where an arm is a draw that can then be fixed."""
        fork = holds.args[0] if holds.op is ops.NOT else holds
        if holds.op is ops.EQ:
            value, fork = sorted(holds.args, key=lambda side: not (side.is_const or _is_column(side)))
            if not (value.is_const or _is_column(value)):
                return []
        pending, searched = [fork], 0
        while pending and searched < _MOST_SEARCHED:
            node = pending.pop()
            searched += 1
            if node.op in (ops.SELECT, ops.PICK) and not node.continuous:
                pending += node.args[1:]
            elif node is not fork and self._private(node):
                return split(self.graph, Case(self.graph.true, (holds,)), fork)
        return []


def _is_column(node: Node) -> bool:
    return isinstance(node.op, ops.Table) and all(isinstance(index.op, ops.Row) for index in node.args)


def only_draw(root: Node) -> Node | None:
    """The discrete draw that a short expression is a function of, if there is just one."""
    nodes = list(islice(reached([root], lambda node: not node.is_const, is_draw), _MOST_SEARCHED + 1))
    if len(nodes) > _MOST_SEARCHED or any(node.continuous or isinstance(node.op, ops.Row) for node in nodes):
        return None
    draws = list(filter(is_draw, nodes))
    return draws[0] if len(draws) == 1 else None
