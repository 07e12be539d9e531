"""Evaluates expressions: to plain values where they are known, and to nodes where they are random."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.unroll import lists, vectors
from hybitc.frontend.unroll.arithmetic import OPERATORS, binary, compare, unary
from hybitc.frontend.unroll.batches import Batch
from hybitc.frontend.unroll.choices import first_that_holds
from hybitc.frontend.unroll.columns import Column
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.indexing import COPIES_PER_STEP, element, known_key
from hybitc.frontend.unroll.values import LISTS, Value, sequence
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node, Operation

_JOIN_HINT = "`+` adds element by element, and does not join lists: build the whole list with a comprehension"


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
        tallies = []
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
                before = context.tally
                cases.append((condition, run(body)))
                tallies.append(context.tally)
                context.tally = before
                context.guard = rest
        cases.append((graph.true, run(otherwise)))
        for tally in tallies:  # the arms are alternatives, so their observations do not add up
            if tally is not context.tally:
                greater = np.maximum if context.plate else max
                context.tally = greater(tally[0], context.tally[0]), greater(tally[1], context.tally[1])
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
        context, operand, span = self.context, self.evaluate(node.operand), node.operand.span
        if type(operand) in LISTS:
            return vectors.broadcast(
                context, lambda each: unary(context, ops.NEG, each["x"], span), {"x": operand}, span
            )
        return unary(context, ops.NOT if node.operator == "not" else ops.NEG, operand, span)

    def operate(self, operator: str, a: Value, b: Value, span: Span) -> Value:
        """Arithmetic or a comparison, on numbers or on lists of them."""
        context = self.context
        if operator == "@":
            return lists.product(context, a, b, span)
        if (type(a) in LISTS or type(b) in LISTS) and operator not in ("==", "!="):
            left, right = f"the left side of `{operator}`", "the right side"
            return vectors.broadcast(
                context,
                lambda each: self.operate(operator, each[left], each[right], span),
                {left: a, right: b},
                span,
                hint=_JOIN_HINT if operator == "+" else None,
            )
        if operator in OPERATORS:
            return binary(context, OPERATORS[operator], a, b, span)
        return (
            binary(context, ops.AND, a, b, span)
            if operator == "and"
            else compare(context, operator, a, b, span)
        )

    def _chain(self, chain: ast.Chain) -> Value:
        operands, operators, spans, _ = chain
        if operators[0] in ("and", "or"):
            return self._lazily(ops.AND if operators[0] == "and" else ops.OR, operands, self.evaluate, chain)
        result = self.evaluate(operands[0])
        for position, operator in enumerate(operators):
            right = self.evaluate(operands[position + 1])
            result = self.operate(operator, result, right, spans[position])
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
            if type(result) is Column or (type(result) is Node and (context.plate or not _is_inert(part))):
                holds = context.node(result, whole.span)
                context.guard = graph.op(ops.AND, entry, holds if op is ops.AND else graph.op(ops.NOT, holds))
            if result is decided or context.guard is graph.false:
                break
            value, context.guard = run(part), entry
            if result is not decided and type(result) is bool and type(value) is Node:
                result = value
            elif type(value) in LISTS or type(result) in LISTS:  # a chain of comparisons
                result = self.operate("and", result, value, whole.span)
            else:
                result = binary(context, op, result, value, whole.span)
        context.guard = entry
        return result

    def _comparison(self, node: ast.Comparison) -> Value:
        operands, operators, span = node
        left = self.evaluate(operands[0])
        if len(operators) == 1:
            return self.operate(operators[0], left, self.evaluate(operands[1]), span)

        def link(position: int) -> Value:
            nonlocal left
            before, left = left, self.evaluate(operands[position + 1])
            return self.operate(operators[position], before, left, span)

        if not any(self._is_list(operand) for operand in operands[2:]):
            return self._lazily(ops.AND, range(len(operators)), link, node)
        result = link(0)
        for position in range(1, len(operators)):
            result = self.operate("and", result, link(position), span)
        return result

    def _is_list(self, expression: Any) -> bool:
        """Whether it is plainly one, so that an earlier link of a chain must not settle the whole."""
        if type(expression) is ast.Name:
            return type(self.evaluate(expression)) in LISTS
        if type(expression) is ast.Chain and "@" not in expression.operators:
            return any(map(self._is_list, expression.operands))
        if type(expression) is ast.Unary:
            return self._is_list(expression.operand)
        if type(expression) is ast.Index:
            return type(expression.position) is ast.Slice or self._is_list(expression.position)
        return type(expression) in (ast.ListDisplay, ast.NumberTable, ast.Comprehension)

    def _conditional(self, node: ast.Conditional) -> Value:
        return first_that_holds(
            self.context, self.branches(node.arms, node.otherwise, self.evaluate), node.span
        )

    def _index(self, node: ast.Index) -> Value:
        items = self.evaluate(node.sequence)
        if type(node.position) is not ast.Slice:
            return element(self.context, items, self.evaluate(node.position), node.span)
        ends = [
            end and self.context.known_int(self.evaluate(end), f"the {part} of a slice", end.span)
            for part, end in zip(("start", "end", "step"), node.position, strict=False)
        ]
        if ends[2] == 0:
            raise HybitError("the step of a slice is 0", node.position.span)
        if type(sequence(items, node.span)) in (list, range):
            self.context.tick(len(items) // COPIES_PER_STEP, node.span)
            return items[slice(*ends)]
        return vectors.taken(self.context, items, range(len(items))[slice(*ends)], node.span)

    def _each(self, node: Any, items: Value, run: Callable[[], Value]) -> Value:
        """The value of `run` for each item of a comprehension."""
        outer, inner = self.inner, dict(self.inner)

        def one(item: Value) -> Value:
            self.inner = inner
            self.bind(inner, node.target, item)
            return run()

        result = vectors.mapped(self.context, items, one, node.span)
        self.inner = outer
        return result

    def _kept(self, node: Any) -> Value:
        """The items that pass the filter of a comprehension."""
        context, condition = self.context, node.condition
        items = sequence(self.evaluate(node.sequence), node.sequence.span)
        if condition is None:
            return items
        hint = "keep every element instead, as in `[if c then x else 0 for x in xs]`"
        flags = self._known(
            node,
            items,
            condition,
            lambda x: context.known(x, "the condition of a list", condition.span, hint),
        )
        return vectors.taken(context, items, [place for place, flag in enumerate(flags) if flag], node.span)

    def _known(
        self, node: Any, items: Value, part: ast.Expression, check: Callable[[Value], Value]
    ) -> list[Value]:
        """The value of a part of a comprehension for each item, once it has passed `check`."""
        values = self._each(node, items, lambda: self.evaluate(part))
        column = values.value if type(values) is Batch else None
        if type(column) is Column and column.type != "real" and column.missing is None:
            return column.array.tolist()  # type: ignore[no-any-return]
        return [check(value) for value in values]

    def _comprehension(self, node: ast.Comprehension) -> Value:
        return self._each(node, self._kept(node), lambda: self.evaluate(node.item))

    def _dict_comprehension(self, node: ast.DictComprehension) -> Value:
        context, items = self.context, self._kept(node)
        first: dict[Value, int] = {}
        for place, key in enumerate(
            self._known(node, items, node.key, lambda x: known_key(context, x, node.key.span))
        ):
            first.setdefault(key, place)
        items = vectors.taken(context, items, list(first.values()), node.span)
        keys = [known_key(context, key, node.key.span) for key in first]
        return dict(zip(keys, self._each(node, items, lambda: self.evaluate(node.item)), strict=True))

    def _dict_display(self, node: ast.DictDisplay) -> Value:
        entries: dict[Value, Value] = {}
        for written, item in node.entries:
            key = known_key(self.context, self.evaluate(written), written.span)
            if key in entries:
                raise HybitError(f"the dict has the key `{key}` twice", written.span)
            entries[key] = self.evaluate(item)
        return entries


def _is_inert(expression: Any) -> bool:
    """Whether it plainly does the same on every path, so that it needs no guard."""
    if type(expression) is ast.Unary and expression.operator == "not":
        expression = expression.operand
    return type(expression) is ast.Name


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
    ast.DictComprehension: Evaluator._dict_comprehension,
    ast.DictDisplay: Evaluator._dict_display,
}
