"""`while` and recursion. Where their length is random, they are cut at a depth, and the model says so."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import RECURSION_DEPTH
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.names import uses
from hybitc.frontend.typecheck.scope import TypedProgram
from hybitc.frontend.typecheck.types import Type
from hybitc.frontend.unroll.carried import mapped, may_move
from hybitc.frontend.unroll.choices import choose
from hybitc.frontend.unroll.markov import FIRST_DEPTH, Body, sum_passes
from hybitc.frontend.unroll.retries import calls_itself_afresh, is_fresh, is_retry
from hybitc.frontend.unroll.statements import Executor, Exit
from hybitc.frontend.unroll.tables import plain
from hybitc.frontend.unroll.values import LISTS, Value
from hybitc.graph import operations as ops
from hybitc.graph.model import Condition, Model
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import replace
from hybitc.graph.unfinished import Cut, Provisional, Retry, Unfinished

Names = dict[str, Value]


class _Call:
    def __init__(self, guard: Node, depth: int, failures: list[Node] | None) -> None:
        self.guard = guard
        self.depth = depth  # how many calls of this function, on the way here, were on a random condition
        self.failures = failures  # where it would try again, if only one try is made
        self.returned: Value = None  # by the latest `return` that it has run
        self.cut: Value = None  # what stands for the result of a call that it could not make


class _Endless(Exception):
    """A recursion on random conditions has no end that is known at compile time."""


class Loops(Executor):
    _typed: TypedProgram

    def __init__(self, observing: set[int], depth: int | None) -> None:
        super().__init__(observing)
        self._depth = depth or FIRST_DEPTH
        self._cuts_calls = depth is not None  # a recursion that ends by itself is exact, however deep
        self._stack: list[_Call] = []
        self._calls: dict[int, list[_Call]] = defaultdict(list)  # the stack again, for each function
        self._cuts: list[Cut] = []
        self._retries: list[Retry] = []
        self._observes = False

    def finished(self, model: Model, unrolled: Callable[[int], Model]) -> Model:
        if not (self._cuts or self._retries):
            return model
        cuts, retries = tuple(self._cuts), tuple(self._retries)
        return model._replace(unfinished=Unfinished(cuts, retries, self._depth, self._observes, unrolled))

    def run_while(self, statement: ast.While) -> Exit | None:
        context, names, span = self.context, self.names, statement.span
        graph, entry = context.graph, context.guard
        carried = [name for name in self.assigned(statement) if name in names]
        local = [name for name in self.assigned(statement) if name not in names]
        tested = {use.name for use in uses(statement.condition) if type(use) is ast.Name}.intersection(
            carried
        )
        results = initial = {name: names[name] for name in carried}
        observed, undo = len(context.observations), self._checkpoint()
        history: list[Names] = []  # the carried values before each pass that is not sure to be made
        exits: list[Exit] = []
        going = graph.true  # whether every test so far has held
        while (test := self.evaluate(statement.condition)) is not False:
            # Bounds may show that a test of random values holds, and then nothing counts the passes down.
            is_random = test is not True or {type(names[name]) for name in tested} == {Node}
            if is_random:
                context.forbid_plate()
                condition = context.node(test, span)
                can_restart = not history and not exits and len(context.observations) == observed
                if can_restart and self._without_unrolling(statement, initial, undo):
                    return None
                going = graph.op(ops.AND, going, condition)
                context.guard = graph.op(ops.AND, context.guard, condition)
                if context.guard is graph.false:
                    break
            if is_random or context.guard is not entry:
                history.append({name: names[name] for name in carried})
            if len(history) > self._depth:
                self._cut(span, context.guard, self._depth, len(context.observations) > observed)
                results = self._provisional(results, history, span)
                if exits:
                    returns = [each.value for each in exits] if going is graph.true else [exits[-1].value]
                    exits.append(Exit(going, self._provisional(returns[-1], returns, span)))
                break
            context.tick(1, span)
            leaves = self.block(statement.body)
            results = self._merged(going, results, span)
            if leaves and self.leave(Exit(graph.op(ops.AND, going, leaves.condition), leaves.value), exits):
                break
        context.guard = entry
        names.update(results)
        for name in local:
            names.pop(name, None)
        return self.first_exit(exits, span) if exits else None

    def _merged(self, going: Node, results: Names, span: Span) -> Names:
        """The loop's results after one more pass.

        The next pass goes on from them, so that each is one chain of values. But what is known at compile
        time on the path that goes on, such as a counter, stays known there.
        """
        context, names = self.context, self.names
        if going is context.graph.true:
            return {name: names[name] for name in results}
        merged = {
            name: choose(context, ops.SELECT, going, (names[name], before), span)
            for name, before in results.items()
        }
        for name, result in merged.items():
            names[name] = mapped(lambda *both: both[-(type(both[0]) is Node)], names[name], result)
        return merged

    def _provisional(self, result: Value, history: list[Value], span: Span) -> Value:
        """`result`, with each scalar marked. One that has only ever moved one way is taken to keep to it."""
        context = self.context

        def marked(value: Value, *steps: Value) -> Node:
            node, *path = (context.node(each, span) for each in (value, *steps))
            falls, rises = (any(may_move(b, a, up) for a, b in pairwise(path)) for up in (False, True))
            mark = Provisional(falls, rises) if falls or rises else Provisional()
            return context.graph.op(mark, node, path[-1] if path else node)

        return mapped(marked, result, *history)

    def _cut(self, span: Span, where: Node, passes: int, observes: bool) -> None:
        self.context.forbid_plate()
        self._cuts.append(Cut(self.context.site or span, where, passes))
        self._observes |= observes

    def _checkpoint(self) -> Callable[[], None]:
        """A function that takes back all that is added to the model from now on."""
        context = self.context
        guard, tally, site, take_back = context.guard, context.tally, context.site, context.checkpoint()
        cut, retried = len(self._cuts), len(self._retries)

        def undo() -> None:
            context.guard, context.tally, context.site = guard, tally, site
            del self._cuts[cut:], self._retries[retried:]
            take_back()

        return undo

    def _without_unrolling(self, statement: ast.While, initial: Names, restart: Callable[[], None]) -> bool:
        """Runs the whole loop, if it is a small Markov chain, or only tries again until it succeeds."""
        context, span = self.context, statement.span
        graph, starts = context.graph, self._scalars(initial, span)
        # A pass may widen a type, and another pass may hand that on.
        typed = starts
        while (body := self._one_pass(statement, initial, typed)) is not None:
            wider = [graph.widen(start, after.type) for start, after in zip(typed, body.after, strict=True)]
            if wider == typed:
                break
            typed = wider
        summed = sum_passes(graph, body, starts, self._depth, span) if body else None
        if not (body and (summed or is_retry(body))):
            return False
        restart()
        if not summed:
            needed, failed = (
                replace(graph, [body.test], dict(zip(body.before, nodes, strict=True)))[0]
                for nodes in (starts, body.after)
            )
            self._retry(span, failed)
            self._rebind(
                initial,
                [graph.op(ops.SELECT, needed, *pair) for pair in zip(body.after, starts, strict=True)],
            )
            return True
        values, where = summed.values, graph.op(ops.AND, context.guard, summed.unfinished)
        if where is not graph.false:
            self._cut(span, where, summed.passes, observes=False)
            marks = (
                Provisional(may_move(after, before, False), may_move(after, before, True))
                for before, after in zip(body.before, body.after, strict=True)
            )
            values = [graph.op(*each) for each in zip(marks, values, summed.at_cut, strict=True)]
        self._rebind(initial, values)
        return True

    def _rebind(self, initial: Names, nodes: list[Node]) -> None:
        values = (plain(self.context.graph, node) for node in nodes)
        self.names.update(mapped(lambda _: next(values), initial))

    def _retry(self, span: Span, failed: Node) -> None:
        context, graph = self.context, self.context.graph
        context.forbid_plate()
        retry = Retry(context.site or span, graph.op(ops.NOT, failed))
        self._retries.append(retry)
        context.observe(Condition(graph.true, retry.accepted, retry.span))

    def _one_pass(self, statement: ast.While, initial: Names, typed: list[Node]) -> Body | None:
        """The body on placeholders, unless it does more than draw and assign. It leaves no trace."""
        context, names, inner = self.context, self.names, self.inner
        saved, undo = dict(names), self._checkpoint()
        effects, checked = self._effects(), len(context.checks)
        before = [context.graph.op(Provisional(), node, node) for node in typed]
        fresh = iter(before)
        names.update(mapped(lambda _: next(fresh), initial))
        try:
            context.guard = context.graph.true
            test = context.guard = context.node(self.evaluate(statement.condition), statement.span)
            if self.block(statement.body) or effects != self._effects():
                return None
            after = self._scalars({name: names[name] for name in initial}, statement.span)
            same_shape = all(_shape(names[name]) == _shape(value) for name, value in initial.items())
            return Body(before, test, after, [*context.checks][checked:]) if same_shape and before else None
        except HybitError:  # such as a counter that must be known at compile time
            return None
        finally:
            undo()
            names.clear()
            names.update(saved)
            self.inner = inner

    def _scalars(self, value: Value, span: Span) -> list[Node]:
        found: list[Node] = []
        mapped(lambda scalar: found.append(self.context.node(scalar, span)), value)
        return found

    def leave(self, leaves: Exit, exits: list[Exit]) -> bool:
        if self._stack and self._stack[-1].cut is None:
            self._stack[-1].returned = leaves.value
        return super().leave(leaves, exits)

    def run_function(self, function: ast.Function, span: Span) -> Value:
        """The value of a call at `span`, whose parameters are bound."""
        if (calls := self._calls[id(function)]) and (failures := calls[-1].failures) is not None:
            failures.append(self.context.guard)
            return self._stand_in(function, calls[-1], span)
        if self._cuts_calls and not calls and (tried := self._one_try(function, span)):
            return tried[0]
        if self._stack or self._cuts_calls:
            return self._call(function, span)
        names, undo = dict(self.names), self._checkpoint()
        try:
            return self._call(function, span)
        except _Endless:
            undo()
            self.names, self.inner, self._cuts_calls = names, {}, True
            return self.run_function(function, span)

    def _one_try(self, function: ast.Function, span: Span) -> tuple[Value] | None:
        """The value of a `fun` that only tries again until it succeeds."""
        context, names = self.context, dict(self.names)
        if not calls_itself_afresh(function):
            return None
        entry, undo, effects = context.guard, self._checkpoint(), self._effects()
        checked, first, failures = len(context.checks), len(context.graph.nodes), list[Node]()
        context.guard = context.graph.true
        value = self._call(function, span, failures)
        if effects != self._effects() or len(context.checks) > checked or not is_fresh(failures, first):
            undo()
            self.names = names
            return None
        context.guard = entry
        self._retry(span, context.graph.fold(ops.OR, [context.graph.false, *failures]))
        return (value,)

    def _effects(self) -> tuple[int, int]:
        return len(self.context.observations), len(self._cuts)

    def _call(self, function: ast.Function, span: Span, failures: list[Node] | None = None) -> Value:
        context, calls = self.context, self._calls[id(function)]
        depth = calls[-1].depth + (context.guard is not calls[-1].guard) if calls else 0
        call = _Call(context.guard, depth, failures)
        if self._cuts_calls and call.depth > self._depth:
            return self._cut_call(function, calls[-1], span)
        if len(self._stack) >= RECURSION_DEPTH:
            is_random = call.depth > RECURSION_DEPTH // 100  # a few random calls do not explain so many
            if is_random and not self._cuts_calls:
                raise _Endless
            message = f"the recursion of `{function.name.name}` does not end within {RECURSION_DEPTH:,} calls"
            hint = "each path through a `fun` must come to a `return` that does not call it again"
            raise HybitError(message, span, hint, "limit" if is_random else "model")
        observed, cut = len(context.observations), len(self._cuts)
        self._stack.append(call)
        calls.append(call)
        try:
            leaves = self.block(function.body)
        finally:
            self._stack.pop()
            calls.pop()
        value = leaves.value if leaves else None
        if call.depth and len(self._cuts) > cut:
            self._observes |= len(context.observations) > observed
        if call.cut is not None:
            self._bound_cut(call, value, calls[-1].returned if calls else None, span)
        return value

    def _cut_call(self, function: ast.Function, caller: _Call, span: Span) -> Value:
        self._cut(span, self.context.guard, self._depth, observes=False)
        if caller.cut is None:
            caller.cut = self._provisional(self._stand_in(function, caller, span), [], span)
            for node in self._scalars(caller.cut, span):
                assert isinstance(node.op, Provisional)
                node.op.may_fall = False  # until `_bound_cut` has tested it
        return caller.cut

    def _stand_in(self, function: ast.Function, caller: _Call, span: Span) -> Value:
        """For a call that is not made: what its caller returns where the recursion ends, or else zeros."""
        static = self._typed.uses[function.name.name][0].result
        return self._zero(static, span) if caller.returned is None and static else caller.returned

    def _bound_cut(self, call: _Call, value: Value, earlier: Value, span: Span) -> None:
        """By induction, deeper calls give at least their stand-in, if this one does on that assumption."""

        def test(mark: Node, result: Value = None, before: Value = None) -> None:
            assert isinstance(mark.op, Provisional)
            floor, node = mark.args[0], self.context.node
            mark.op.may_fall = (
                result is None
                or may_move(node(result, span), floor, up=False)
                or (before is not None and may_move(floor, node(before, span), up=False))
            )

        mapped(test, call.cut, value, earlier if call.returned is not None else None)

    def _zero(self, static: Type, span: Span) -> Value:
        if static.kind == "tuple":
            return tuple(self._zero(item, span) for item in static.items)
        if static.kind == "label":
            return next(iter(self.context.graph.labels), "")
        if static.kind not in ("list", "dict", "joint"):
            return False if static.kind == "bool" else 0
        for argument in self.names.values():
            if static.kind == "list" and type(argument) in LISTS:
                return argument
        hint = "put the case that ends the recursion first, as in `if done { return xs }`"
        raise HybitError(f"the size of the {static.kind} that this call gives cannot be told", span, hint)


def _shape(value: Value) -> Value:
    return mapped(lambda _: None, value)
