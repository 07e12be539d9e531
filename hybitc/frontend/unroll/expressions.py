"""Evaluates expressions: to plain values where they are known, and to nodes where they are random."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.syntax import ast
from hybitc.frontend.unroll.arithmetic import OPERATORS, binary, compare, unary
from hybitc.frontend.unroll.choices import element, first_that_holds
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node, Operation


class Evaluator(ABC):
    """No method recurses through C code, such as `map` or a generator, whose stack is small."""

    def __init__(self) -> None:
        self.context = Context()
        self.names: dict[str, Value] = {}
        self.inner: dict[str, Value] = {}  # the variables of comprehensions, which no `fun` sees

    @abstractmethod
    def call(self, call: ast.Call) -> Value: ...

    def evaluate(self, expression: Any) -> Value:
        if type(expression) is ast.Name:
            name = expression.name
            if name in self.inner:
                return self.inner[name]
            return self.names.get(name, math.pi)  # the checker lets no other name be unbound
        return _RULES[type(expression)](self, expression)

    def branches(
        self, arms: Sequence[tuple[ast.Expression, Any]], otherwise: Any, run: Callable[[Any], Value]
    ) -> list[tuple[Node, Value]]:
        """Runs each arm that may be taken, under its guard. The last condition of the result is `true`."""
        context = self.context
        graph, entry = context.graph, context.guard
        cases = []
        for test, body in arms:
            value = self.evaluate(test)
            if value is False:
                continue
            if value is True:
                otherwise = body
                break
            condition = context.node(value, test.span)
            taken = graph.op(ops.AND, context.guard, condition)
            rest = graph.op(ops.AND, context.guard, graph.op(ops.NOT, condition))
            if rest is graph.false:
                otherwise = body
                break
            if taken is not graph.false:
                context.guard = taken
                cases.append((condition, run(body)))
                context.guard = rest
        cases.append((graph.true, run(otherwise)))
        context.guard = entry
        return cases

    def unpack(self, target: ast.TupleDisplay, value: Value) -> zip[tuple[Any, Value]]:
        count = len(target.items)
        if len(sequence(value, target.span)) != count:
            raise HybitError(
                f"a list of length {len(value)} cannot be unpacked into {count} names", target.span
            )
        return zip(target.items, value, strict=True)

    def bind(self, names: dict[str, Value], target: Any, value: Value) -> None:
        """Binds the variables of a loop or a comprehension."""
        if type(target) is ast.Name:
            names[target.name] = value
        else:
            for item, part in self.unpack(target, value):
                self.bind(names, item, part)

    def _unary(self, node: ast.Unary) -> Value:
        op = ops.NOT if node.operator == "not" else ops.NEG
        return unary(self.context, op, self.evaluate(node.operand), node.operand.span)

    def _chain(self, chain: ast.Chain) -> Value:
        operands, operators, spans, _ = chain
        if operators[0] in ("and", "or"):
            return self._lazily(ops.AND if operators[0] == "and" else ops.OR, operands, self.evaluate, chain)
        result = self.evaluate(operands[0])
        for position, operator in enumerate(operators):
            right = self.evaluate(operands[position + 1])
            result = binary(self.context, OPERATORS[operator], result, right, spans[position])
        return result

    def _lazily(
        self, op: Operation, parts: Sequence[Any], run: Callable[[Any], Value], whole: ast.Expression
    ) -> Value:
        """`and` or `or`: each part is on the path where those before it leave the result open."""
        context = self.context
        graph, entry = context.graph, context.guard
        result: Value = op is ops.AND
        decided = op is ops.OR
        for part in parts:
            if type(result) is Node:
                context.guard = graph.op(
                    ops.AND, entry, result if op is ops.AND else graph.op(ops.NOT, result)
                )
            if result is decided or context.guard is graph.false:
                break
            result = binary(context, op, result, run(part), whole.span)
        context.guard = entry
        return result

    def _comparison(self, node: ast.Comparison) -> Value:
        operands, operators, span = node
        left = self.evaluate(operands[0])
        if len(operators) == 1:
            return compare(self.context, operators[0], left, self.evaluate(operands[1]), span)

        def link(position: int) -> Value:
            nonlocal left
            before, left = left, self.evaluate(operands[position + 1])
            return compare(self.context, operators[position], before, left, span)

        return self._lazily(ops.AND, range(len(operators)), link, node)

    def _conditional(self, node: ast.Conditional) -> Value:
        return first_that_holds(
            self.context, self.branches(node.arms, node.otherwise, self.evaluate), node.span
        )

    def _index(self, node: ast.Index) -> Value:
        return element(self.context, self.evaluate(node.sequence), self.evaluate(node.position), node.span)

    def _comprehension(self, node: ast.Comprehension) -> Value:
        context = self.context
        items = sequence(self.evaluate(node.sequence), node.sequence.span)
        context.tick(len(items), node.span)
        outer, self.inner = self.inner, dict(self.inner)
        result = []
        for item in items:
            self.bind(self.inner, node.target, item)
            if node.condition is None or self._keeps(node.condition):
                result.append(self.evaluate(node.item))
        self.inner = outer
        return result

    def _keeps(self, condition: ast.Expression) -> Value:
        hint = "keep every element instead, as in `[if c then x else 0 for x in xs]`"
        return self.context.known(self.evaluate(condition), "the condition of a list", condition.span, hint)


_RULES: dict[type, Callable[[Evaluator, Any], Value]] = {
    ast.Literal: lambda self, node: node.value,
    ast.NumberTable: lambda self, node: node.rows,
    ast.Unary: Evaluator._unary,
    ast.Chain: Evaluator._chain,
    ast.Comparison: Evaluator._comparison,
    ast.Conditional: Evaluator._conditional,
    ast.Call: lambda self, node: self.call(node),
    ast.Index: Evaluator._index,
    ast.ListDisplay: lambda self, node: [self.evaluate(item) for item in node.items],
    ast.TupleDisplay: lambda self, node: tuple([self.evaluate(item) for item in node.items]),
    ast.Comprehension: Evaluator._comprehension,
}
