"""`while` and recursion."""

from __future__ import annotations

from collections.abc import Callable

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import RECURSION_DEPTH
from hybitc.frontend.syntax import ast
from hybitc.frontend.unroll.statements import Executor, Exit
from hybitc.frontend.unroll.values import Value
from hybitc.graph.model import Model


class Loops(Executor):
    def __init__(self, observing: set[int], depth: int | None) -> None:
        super().__init__(observing)
        self._depth = depth
        self._calls = 0

    def run_while(self, statement: ast.While) -> Exit | None:
        context, test = self.context, statement.condition
        entry = context.guard
        exits: list[Exit] = []
        while context.known(self.evaluate(test), "the condition of a `while`", test.span):
            context.tick(1, statement.span)
            leaves = self.block(statement.body)
            if leaves and self.leave(leaves, exits):
                break
        context.guard = entry
        return self.first_exit(exits, statement.span) if exits else None

    def run_function(self, function: ast.Function, span: Span) -> Value:
        """The value of a call at `span`, whose parameters are bound."""
        if self._calls >= RECURSION_DEPTH:
            message = f"the recursion of `{function.name.name}` does not end within {RECURSION_DEPTH:,} calls"
            raise HybitError(message, span, "recursion must end on a condition known at compile time")
        self._calls += 1
        try:
            leaves = self.block(function.body)
        finally:
            self._calls -= 1
        return leaves.value if leaves else None

    def finished(self, model: Model, unrolled: Callable[[int], Model]) -> Model:
        return model
