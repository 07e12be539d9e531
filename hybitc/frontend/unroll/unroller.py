"""Partial evaluation of a program and its data into the model graph: no loop, call or list is left."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import Any, NamedTuple

from hybitc.diagnostics.collector import collector_paused
from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import DataValue
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.checker import check
from hybitc.frontend.typecheck.names import query_name
from hybitc.frontend.typecheck.recursion import deep_recursion, too_deep
from hybitc.frontend.typecheck.scope import TypedProgram
from hybitc.frontend.typecheck.signatures import (
    DISTRIBUTIONS,
    SIGNATURES,
    VARIADIC,
    Arguments,
    match_arguments,
    signature_of,
)
from hybitc.frontend.unroll import distributions, library
from hybitc.frontend.unroll.builtins import call_builtin, call_variadic, check_length
from hybitc.frontend.unroll.density import Densities
from hybitc.frontend.unroll.distributions import Distribution
from hybitc.frontend.unroll.draws import draw
from hybitc.frontend.unroll.faults import excuse_faults
from hybitc.frontend.unroll.loops import Loops
from hybitc.frontend.unroll.queries import Queries
from hybitc.frontend.unroll.values import Value
from hybitc.graph.model import Model


def unroll(
    program: ast.Program,
    data: Mapping[str, DataValue],
    typed: TypedProgram | None = None,
    *,
    depth: int | None = None,
    prior: bool = False,
) -> Model:
    """`typed` is `check(program, data)`, which is run here unless it is given.

    `depth` is how far loops of random length are unrolled. With `prior`, observations of data are ignored.
    """
    typed = typed or check(program, data)
    with collector_paused(), deep_recursion():
        return _Unroller(typed, data, depth).run(prior)


class _Closure(NamedTuple):
    function: ast.Function
    defaults: dict[str, Value]
    captures: tuple[str, ...]


class _Unroller(Loops):
    def __init__(self, typed: TypedProgram, data: Mapping[str, DataValue], depth: int | None) -> None:
        super().__init__(typed.observing, depth)
        self._typed = typed
        self._data = data
        self._top = self.names
        self._functions: dict[str, _Closure] = {}
        self._library: dict[str, _Closure] = {}
        self._arguments: dict[int, Arguments] = {}
        self._densities = Densities(self.context)
        self._queries = Queries(self.context)

    def run(self, prior: bool) -> Model:
        self.context.prior = prior
        if prior:
            from hybitc.frontend.unroll.prior import statements_on_data

            self.ignored = statements_on_data(self._typed.program)
        for statement in self._typed.program.statements:
            try:
                self._top_level(statement)
            except RecursionError:
                raise too_deep(statement.span) from None
        context = self.context
        observations = excuse_faults(context.graph, context.observations, context.tainted)
        checks, queries = [*context.checks.values()], [*self._queries.by_name.values()]
        model = Model(context.graph, observations, checks, queries, (*context.ties.values(),), *context.tally)
        typed, data = self._typed, self._data
        return self.finished(
            model, lambda depth: unroll(typed.program, data, typed, depth=depth, prior=prior)
        )

    def _top_level(self, statement: Any) -> None:  # mypy does not finish narrowing `ast.Statement` here
        if isinstance(statement, ast.Data):
            name = statement.name.name
            self.names[name] = self._data[name] if name in self._data else self.evaluate(statement.default)
        elif isinstance(statement, ast.Function):
            name = statement.name.name
            self._functions[name] = self._closure(statement, self._typed.captures[name])
            self._arguments.clear()  # the new name may hide a built-in
        elif isinstance(statement, ast.Return):
            for label, value in statement.items:
                static = self._typed.types[id(value)]
                self._queries.add(query_name(label, value), self.evaluate(value), static, value.span)
        else:
            self.block((statement,))

    def _closure(self, function: ast.Function, captures: tuple[str, ...]) -> _Closure:
        defaults = {name.name: self.evaluate(default) for name, default in function.parameters if default}
        return _Closure(function, defaults, captures)

    def call(self, call: ast.Call) -> Value:
        name = call.function.name
        closure = None if self.context.site else self._functions.get(name)
        if closure is None and name in VARIADIC:
            return call_variadic(self.context, call, [self.evaluate(each) for each in call.arguments])
        if closure is None and (distribution := self.distribution(call)):
            return distributions.drawn(self.context, distribution)
        given = self._values(self._matched(call, closure).parameters)
        if closure:
            return self._enter(closure, given, call.span)
        check_length(name, given, call.span)
        if name in library.FILES:
            return self._enter_library(name, given, call.span)
        return call_builtin(self.context, name, given, call.span)

    def calls_builtin(self, call: ast.Call, names: Container[str]) -> bool:
        name = call.function.name
        return name in names and (name not in self._functions or bool(self.context.site))

    def distribution(self, expression: ast.Expression) -> Distribution | None:
        if type(expression) is not ast.Call or not self.calls_builtin(expression, DISTRIBUTIONS):
            return None
        name, span = expression.function.name, expression.span
        parameters, options = self._matched(expression, None)
        sample: Callable[[dict[str, Value], dict[str, Value]], Value]
        if name == "density":
            sample = partial(self._density, self._functions[parameters["f"].span.text], span)
            parameters = {end: parameters[end] for end in ("lo", "hi")}
        elif name in library.FILES:
            sample = partial(self._library_draw, name, span)
        else:
            sample = partial(distributions.sample, self.context, name, span)
        return Distribution(
            name, sample, self._values(parameters), self._values(options) if options else {}, span
        )

    def _matched(self, call: ast.Call, closure: _Closure | None) -> Arguments:
        if id(call) not in self._arguments:
            signature = signature_of(closure.function) if closure else SIGNATURES[call.function.name]
            self._arguments[id(call)] = match_arguments(call, signature)
        return self._arguments[id(call)]

    def _values(self, expressions: dict[str, ast.Expression]) -> dict[str, Value]:
        return {name: self.evaluate(expression) for name, expression in expressions.items()}

    def _enter(self, closure: _Closure, given: dict[str, Value], span: Span) -> Value:
        function, defaults, captures = closure
        self.context.tick(1, span)
        caller = self.names, self.inner
        self.names = {name: self._top[name] for name in captures if name in self._top} | defaults | given
        self.inner = {}
        try:
            return self.run_function(function, span)
        finally:
            self.names, self.inner = caller

    def _enter_library(self, name: str, given: dict[str, Value], span: Span) -> Value:
        """Whatever goes wrong inside is located at the user's call."""
        if name not in self._library:
            self._library[name] = self._closure(library.library_function(name), ())
        outer = self.context.site
        self.context.site = outer or span
        try:
            return self._enter(self._library[name], given, span)
        except HybitError as error:
            raise HybitError(error.message, span, error.hint, error.kind) from None
        finally:
            self.context.site = outer

    def _library_draw(self, name: str, span: Span, given: dict[str, Value], _: dict[str, Value]) -> Value:
        return self._enter_library(name, given, span)

    def _density(
        self, closure: _Closure, span: Span, given: dict[str, Value], options: dict[str, Value]
    ) -> Value:
        context = self.context
        parameter = closure.function.parameters[0][0].name
        lo, hi = [context.node(given[end], span) for end in ("lo", "hi")]
        family = self._densities.family(lambda x: self._enter(closure, {parameter: x}, span), lo, hi, span)
        return draw(context, family, [lo, hi], options, span)
