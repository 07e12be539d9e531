"""Runs statements. Both sides of a random `if` run, and what they bind or return is merged."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Container
from typing import Any, NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import UNROLLED_STEPS
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.messages import already_random
from hybitc.frontend.typecheck.names import assigned_names
from hybitc.frontend.typecheck.signatures import SIGNATURES, STATEMENTS, match_arguments
from hybitc.frontend.unroll import distributions, lists, observing, vectors
from hybitc.frontend.unroll.batches import Batch
from hybitc.frontend.unroll.choices import first_that_holds
from hybitc.frontend.unroll.columns import NoPlate
from hybitc.frontend.unroll.context import too_many_steps
from hybitc.frontend.unroll.distributions import Distribution
from hybitc.frontend.unroll.draws import source_name
from hybitc.frontend.unroll.expressions import Evaluator
from hybitc.frontend.unroll.indexing import written
from hybitc.frontend.unroll.values import LISTS, Value, is_random, sequence, shape_of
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
        self.ignored: set[int] = set()  # each `observe` and `factor` that a check of the prior leaves out
        self._assigned: dict[int, tuple[ast.Statement, list[str]]] = {}

    @abstractmethod
    def run_while(self, statement: ast.While) -> Exit | None: ...

    @abstractmethod
    def calls_builtin(self, call: ast.Call, names: Container[str]) -> bool:
        """Whether it calls one of those, and no `fun` hides it."""

    @abstractmethod
    def distribution(self, expression: ast.Expression) -> Distribution | None:
        """The expression, if it is a call of a built-in distribution."""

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
        condition = self.context.graph.fold(ops.OR, [each.condition for each in exits])
        return Exit(condition, first_that_holds(self.context, exits, span))

    def _assign(self, statement: ast.Assign | ast.Tilde) -> None:
        first = len(self.context.graph.nodes)
        self._store(statement.target, self._right_side(statement), first)

    def _right_side(self, statement: ast.Assign | ast.Tilde | ast.Update) -> Value:
        """Its draws are named after the target."""
        unnamed = self.context.unnamed
        first = len(unnamed)
        value = self.evaluate(statement.value)
        while len(unnamed) > first:
            made = unnamed.pop()
            made.name = f"{made.family.name} in {source_name(statement.target.span)}"
        return value

    def _store(self, target: Any, value: Value, first: int) -> None:
        """Nodes from `first` on are new in this statement, so its draws take their names from it."""
        if type(target) is ast.TupleDisplay:
            for item, part in self.unpack(target, value):
                self._store(item, part, first)
            return
        fresh = len(self.context.graph.nodes) - first
        if type(target) is ast.Name:
            _name_draws(value, target.name, first, fresh)
            self.names[target.name] = value
            return
        name, path = self._path(target)
        if all(type(position) in (int, str) for position, _ in path):
            _name_draws(value, name + "".join(f"[{position}]" for position, _ in path), first, fresh)
        self.names[name] = written(self.context, self.names.get(name), path, lambda _: value)

    def _path(self, target: Any) -> tuple[str, list[tuple[Value, Span]]]:
        """The name that a target writes, and its indices."""
        indexings = []
        while type(target) is ast.Index:
            indexings.append(target)
            target = target.sequence
        return target.name, [(self.evaluate(each.position), each.span) for each in reversed(indexings)]

    def _update(self, statement: ast.Update) -> None:
        target, operator, _, span = statement
        name, path = self._path(target)
        value = self._right_side(statement)
        old = self.names.get(name, math.pi)
        self.names[name] = written(
            self.context, old, path, lambda read: self.operate(operator, read(), value, span)
        )

    def _tilde(self, statement: ast.Tilde) -> None:
        if id(statement) not in self._observing:
            self._assign(statement)
            return
        value = self.evaluate(statement.target)
        if is_random(value):
            raise already_random(statement.target.span)
        self._observe(statement.value, lambda: value, statement.span)

    def _observe(self, expression: ast.Expression, value: Callable[[], Value], span: Span) -> None:
        context = self.context
        if call := self.distribution(expression):
            distributions.observe(context, call, value(), span)
        else:
            observing.match(context, self._subject(expression), value(), span)

    def _subject(self, expression: ast.Expression) -> Value:
        nodes = self.context.graph.nodes
        first = len(nodes)
        subject = self.evaluate(expression)
        if type(expression) is ast.Chain and type(subject) in LISTS:
            draws, count = sum(node.is_draw for node in nodes[first:]), math.prod(shape_of(subject))
            if 0 < draws < count:
                made = "one draw" if draws == 1 else f"{draws} draws"
                message = f"this makes only {made} for the {count} elements that are observed"
                hint = "put the list inside the distribution, as in `ys ~ normal(a + b * xs, sd)`"
                raise HybitError(message, expression.span, hint)
        return subject

    def _call_statement(self, statement: ast.CallStatement) -> None:
        context, call = self.context, statement.call
        if call.function.name not in STATEMENTS:
            self.call(call)
            return
        if id(statement) in self.ignored:
            return
        given = match_arguments(call, SIGNATURES[call.function.name]).parameters
        test = given.get("e")
        if "v" in given:
            self._observe(given["e"], lambda: self.evaluate(given["v"]), call.span)
        elif type(test) is ast.Comparison and test.operators == ("==",):
            self._equality(test.operands[0], test.operands[1], call.span)
        elif test:
            observing.condition(context, self.evaluate(test), call.span)
        else:
            self._factor(given["w"], call.span)

    def _factor(self, weight: ast.Expression, span: Span) -> None:
        """The terms of a sum over a long list are factors in a plate."""
        context = self.context
        if type(weight) is not ast.Call or not self.calls_builtin(weight, ("sum",)):
            observing.factor(context, self.evaluate(weight), span)
            return
        terms = sequence(self.evaluate(match_arguments(weight, SIGNATURES["sum"]).parameters["xs"]), span)
        if type(terms) is Batch and is_random(terms):
            vectors.observed(context, terms, lambda term: observing.factor(context, term, span), span)
        else:
            observing.factor(context, lists.total(context, terms, weight.span), span)

    def _equality(self, left: ast.Expression, right: ast.Expression, span: Span) -> None:
        """A list of draws is observed as by `~`."""
        context = self.context
        call = self.distribution(left)
        if call and call.is_list():
            distributions.observe(context, call, self.evaluate(right), span)
            return
        a = distributions.drawn(context, call) if call else self._subject(left)
        call = self.distribution(right)
        if call and call.is_list():
            distributions.observe(context, call, a, span)
        else:
            observing.equality(
                context, a, distributions.drawn(context, call) if call else self._subject(right), span
            )

    def _return(self, statement: ast.Return) -> Exit:
        values = [self.evaluate(value) for _, value in statement.items]
        return Exit(self.context.graph.true, values[0] if len(values) == 1 else tuple(values))

    def _for(self, statement: ast.For) -> Exit | None:
        items = sequence(self.evaluate(statement.sequence), statement.sequence.span)
        names = self.names
        local = [name for name in self.assigned(statement) if name not in names]
        carries = any(name in names for each in statement.body for name in self.assigned(each))
        leaves = None if self._as_plate(statement, items, carries) else self._passes(statement, items)
        for name in local:
            names.pop(name, None)
        return leaves

    def _as_plate(self, statement: ast.For, items: Value, carries: bool) -> bool:
        """Runs the body once for all the items, if no pass can tell of another."""
        context, names = self.context, self.names
        if carries and not context.plate:
            return False

        def body() -> None:
            self.bind(self.names, statement.target, vectors.gather(context, items, None, statement.span))
            if self.block(statement.body):
                raise NoPlate

        before = {name: names.get(name, _UNBOUND) for name in self.assigned(statement)}
        inner = self.inner
        done = context.in_plate(len(items), body, lists=False) is not None
        self.inner = inner
        self._set(list(before), list(before.values()))
        if done and any(value is not _UNBOUND for value in before.values()):
            self.bind(names, statement.target, items[-1])
        return done

    def _passes(self, statement: ast.For, items: Value) -> Exit | None:
        context = self.context
        target, _, body, span = statement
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

    def assigned(self, statement: ast.Statement) -> list[str]:
        if id(statement) not in self._assigned:
            self._assigned[id(statement)] = statement, assigned_names(statement, self._observing)
        return self._assigned[id(statement)][1]

    def _if(self, statement: ast.If) -> Exit | None:
        assigned, names = self.assigned(statement), self.names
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
            value.draw.name = name
    elif type(value) in (list, tuple, dict) and 0 < len(value) <= fresh:
        for position, item in value.items() if type(value) is dict else enumerate(value):
            _name_draws(item, f"{name}[{position}]", first, fresh // len(value))


_RULES: dict[type, Any] = {
    ast.Assign: Executor._assign,
    ast.Update: Executor._update,
    ast.Tilde: Executor._tilde,
    ast.CallStatement: Executor._call_statement,
    ast.Return: Executor._return,
    ast.For: Executor._for,
    ast.While: lambda self, statement: self.run_while(statement),
    ast.If: Executor._if,
}
