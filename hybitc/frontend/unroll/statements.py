"""Runs statements. Both sides of a random `if` run, and what they bind or return is merged."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial, reduce
from typing import Any, NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import UNROLLED_STEPS
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.messages import already_random
from hybitc.frontend.typecheck.names import assigned_names
from hybitc.frontend.unroll import observing
from hybitc.frontend.unroll.choices import first_that_holds, outside
from hybitc.frontend.unroll.context import too_many_steps
from hybitc.frontend.unroll.expressions import Evaluator
from hybitc.frontend.unroll.values import Value, replaced, sequence
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node

_UNBOUND = object()


class Exit(NamedTuple):
    """A piece of a `fun` returns `value` where `condition` holds, given that it is reached."""

    condition: Node
    value: Value


class Executor(Evaluator):
    def __init__(self, observing: set[int]) -> None:
        super().__init__()
        self._observing = observing
        self._assigned: dict[int, list[str]] = {}

    @abstractmethod
    def run_while(self, statement: ast.While) -> Exit | None: ...

    def block(self, block: ast.Block) -> Exit | None:
        context = self.context
        context.steps += len(block)
        entry = context.guard
        exits: list[Exit] = []
        for statement in block:
            leaves = _RULES[type(statement)](self, statement)
            if leaves and self.leave(leaves, exits):
                break
        context.guard = entry
        return self.first_exit(exits, block[0].span) if exits else None

    def leave(self, leaves: Exit, exits: list[Exit]) -> bool:
        """Narrows the path to where `leaves` is not taken, and says whether none of it is left."""
        context = self.context
        graph = context.graph
        context.guard = graph.op(ops.AND, context.guard, graph.op(ops.NOT, leaves.condition))
        ended = context.guard is graph.false
        exits.append(Exit(graph.true, leaves.value) if ended else leaves)
        return ended

    def first_exit(self, exits: list[Exit], span: Span) -> Exit:
        condition = reduce(partial(self.context.graph.op, ops.OR), [each.condition for each in exits])
        return Exit(condition, first_that_holds(self.context, exits, span))

    def _assign(self, statement: ast.Assign | ast.Tilde) -> None:
        first = len(self.context.graph.nodes)
        self._store(statement.target, self.evaluate(statement.value), first)

    def _store(self, target: Any, value: Value, first: int) -> None:
        """Nodes from `first` on are new in this statement, so its draws take their names from it."""
        if type(target) is ast.TupleDisplay:
            for item, part in self.unpack(target, value):
                self._store(item, part, first)
            return
        indexings = []
        while type(target) is ast.Index:
            indexings.append(target)
            target = target.sequence
        name = target.name
        path = []
        inside: Value = self.names.get(name)
        for indexing in reversed(indexings):
            position = self._position(indexing, len(sequence(inside, indexing.span)))
            path.append((inside, position))
            name, inside = f"{name}[{position}]", inside[position]
        _name_draws(value, name, first, len(self.context.graph.nodes) - first)
        for items, position in reversed(path):
            value = replaced(items, position, value)
        self.names[target.name] = value

    def _position(self, target: ast.Index, length: int) -> int:
        hint = "build the list anew, as in `[if i == k then e else x for i, x in enumerate(xs)]`"
        span = target.position.span
        position = self.context.known_int(
            self.evaluate(target.position), "an index that is written", span, hint
        )
        if not -length <= position < length:
            message, hint = outside(position, length)
            raise HybitError(message, target.span, hint)
        return position % length

    def _tilde(self, statement: ast.Tilde) -> None:
        if id(statement) not in self._observing:
            self._assign(statement)
            return
        value = self.evaluate(statement.target)
        if observing.is_random(value):
            raise already_random(statement.target.span)
        observing.match(self.context, self.evaluate(statement.value), value, statement.span)

    def _call_statement(self, statement: ast.CallStatement) -> None:
        call = statement.call
        test = call.arguments[0] if len(call.arguments) == 1 and not call.named else None
        if call.function.name == "observe" and type(test) is ast.Comparison and test.operators == ("==",):
            left, right = test.operands
            observing.equality(self.context, self.evaluate(left), self.evaluate(right), call.span)
        else:
            self.call(call)

    def _return(self, statement: ast.Return) -> Exit:
        values = [self.evaluate(value) for _, value in statement.items]
        return Exit(self.context.graph.true, values[0] if len(values) == 1 else tuple(values))

    def _for(self, statement: ast.For) -> Exit | None:
        context = self.context
        target, source, body, span = statement
        items = sequence(self.evaluate(source), source.span)
        if len(items) * (1 + len(body)) > UNROLLED_STEPS:
            raise too_many_steps(span)
        entry = context.guard
        exits: list[Exit] = []
        for item in items:
            context.tick(1, span)
            self.bind(self.names, target, item)
            leaves = self.block(body)
            if leaves and self.leave(leaves, exits):
                break
        context.guard = entry
        return self.first_exit(exits, span) if exits else None

    def _if(self, statement: ast.If) -> Exit | None:
        if id(statement) not in self._assigned:
            self._assigned[id(statement)] = assigned_names(statement)
        assigned, names = self._assigned[id(statement)], self.names
        before = [names.get(name, _UNBOUND) for name in assigned]

        def run(block: ast.Block) -> tuple[Exit | None, list[Value]]:
            leaves, ends = self.block(block), [names.get(name, _UNBOUND) for name in assigned]
            self._set(assigned, before)  # the next arm's condition must not see this arm's bindings
            return leaves, ends

        cases = self.branches(statement.arms, statement.otherwise, run)
        if len(cases) == 1:
            self._set(assigned, cases[0][1][1])
            return cases[0][1][0]  # type: ignore[no-any-return]
        context, span = self.context, statement.span
        graph = context.graph
        going_on = [
            (test, ends) for test, (leaves, ends) in cases if not leaves or leaves.condition is not graph.true
        ]
        for place, name in enumerate(assigned if going_on else ()):
            options = [(test, ends[place]) for test, ends in going_on]
            unbound = any(value is _UNBOUND for _, value in options)
            self._set([name], [_UNBOUND if unbound else first_that_holds(context, options, span)])
        returned = [(test, leaves.value) for test, (leaves, _) in cases if leaves]
        if not returned:
            return None
        conditions = [(test, leaves.condition if leaves else graph.false) for test, (leaves, _) in cases]
        condition = context.node(first_that_holds(context, conditions, span), span)
        return Exit(condition, first_that_holds(context, returned, span))

    def _set(self, names: list[str], values: list[Value]) -> None:
        for name, value in zip(names, values, strict=True):
            if value is _UNBOUND:
                self.names.pop(name, None)
            else:
                self.names[name] = value


def _name_draws(value: Value, name: str, first: int, fresh: int) -> None:
    """A list is searched only if that costs no more than making its `fresh` nodes did."""
    if type(value) is Node:
        if value.is_draw and value.id >= first:
            value.op = value.draw.changed(name=name)
    elif type(value) in (list, tuple) and 0 < len(value) <= fresh:
        for position, item in enumerate(value):
            _name_draws(item, f"{name}[{position}]", first, fresh // len(value))


_RULES: dict[type, Any] = {
    ast.Assign: Executor._assign,
    ast.Tilde: Executor._tilde,
    ast.CallStatement: Executor._call_statement,
    ast.Return: Executor._return,
    ast.For: Executor._for,
    ast.While: lambda self, statement: self.run_while(statement),
    ast.If: Executor._if,
}
