"""Checks a whole program: its inputs, each use of its functions, and its queries."""

from __future__ import annotations

from collections.abc import Mapping

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.data.values import DataValue
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import messages, types
from hybitc.frontend.typecheck.names import query_name, uses
from hybitc.frontend.typecheck.recursion import deep_recursion, too_deep
from hybitc.frontend.typecheck.scope import Binding, Scope, TypedProgram, Use, is_bound
from hybitc.frontend.typecheck.signatures import STATEMENTS, match_arguments, signature_of
from hybitc.frontend.typecheck.slips import find_slips
from hybitc.frontend.typecheck.statements import StatementChecker
from hybitc.frontend.typecheck.types import LABEL, REAL, UNKNOWN, Type

_UseKey = tuple[str, tuple[Type, ...]]


def check(program: ast.Program, data: Mapping[str, DataValue] | None) -> TypedProgram:
    """Raises the first type error. With `data` None, inputs are of unknown type."""
    with deep_recursion():
        return _Checker(program, data).run()


class _Checker(StatementChecker):
    def __init__(self, program: ast.Program, data: Mapping[str, DataValue] | None) -> None:
        super().__init__(program)
        self._data = data
        self._captures: dict[str, tuple[str, ...]] = {}
        self._watched: set[str] = set()  # the names that any `fun` captures
        self._checked: dict[_UseKey, Use] = {}
        self._assumed: dict[_UseKey, Type | None] = {}  # the results so far of the uses being checked
        self._recursive: set[_UseKey] = set()
        self._uses: dict[_UseKey, Use] = {}

    def run(self) -> TypedProgram:
        statements = self.program.statements
        for statement in statements:
            try:
                self._top_level(statement)
            except RecursionError:
                raise too_deep(statement.span) from None
        if not statements or not isinstance(statements[-1], ast.Return):
            span = statements[-1].span if statements else Span(self.program.source, 0, 0)
            raise HybitError(
                "the model has no queries", span, "end it with `return` and what you want to know"
            )
        by_function: dict[str, list[Use]] = {name: [] for name in self.functions}
        used = {name for name, _ in self._uses}
        for name, function in self.functions.items():
            if name not in used:  # it may still hold a misspelt name
                self._checked_use(function, (UNKNOWN,) * len(function.parameters))
        for (name, _), use in self._uses.items():
            by_function[name].append(use)
        slips = find_slips(self.program, self.observing, self._captures)
        return TypedProgram(self.program, self.top.types, by_function, self._captures, self.observing, slips)

    def _top_level(self, statement: ast.Statement) -> None:
        if isinstance(statement, ast.Data):
            self._declare(statement)
        elif isinstance(statement, ast.Function):
            self._define(statement)
        elif isinstance(statement, ast.Return) and statement is self.program.statements[-1]:
            self._queries(statement)
        else:
            self.statement(statement)

    def set_name(self, name: str, binding: Binding | None) -> None:
        if name in self._watched and self.scope is self.top and self.top.names.get(name) != binding:
            self._checked.clear()
        super().set_name(name, binding)

    def _declare(self, statement: ast.Data) -> None:
        name, span = statement.name
        if is_bound(self.top.names.get(name)):
            raise HybitError(f"`{name}` already has a value, so it cannot be declared as data", span)
        found = self.type_of(statement.default) if statement.default else UNKNOWN
        if statement.is_label and statement.default is None:
            found = types.perhaps_in_lists(LABEL)
        elif statement.is_label and types.innermost(found).kind not in ("label", "unknown"):
            message = f"`{name}` is declared as labels, but its default is {found.phrase}"
            raise HybitError(message, span, 'a label goes in double quotes: `"007"`')
        if self._data is not None and name in self._data:
            given = types.type_of_constant(self._data[name], f"the data `{name}`", span, is_input=True)
            found = (statement.default and types.join(found, given)) or given
            if types.innermost(found).kind == "real":  # the default widens the type, but has no say in this
                number = REAL._replace(whole=types.is_whole(types.innermost(given)))
                found = types.list_of(number, types.list_depth(found))
        elif self._data is not None and statement.default is None:
            raise messages.no_value(name, span)
        self.top.types[id(statement.name)] = found
        self.set_name(name, found)

    def _define(self, function: ast.Function) -> None:
        name, span = function.name
        if name in STATEMENTS:
            raise HybitError(f"`{name}` cannot be redefined", span)
        if name in self.functions:
            raise HybitError(f"`{name}` is already defined, at line {self.functions[name].span.line}", span)
        parameters: set[str] = set()
        optional = False
        for parameter, default in function.parameters:
            if parameter.name in parameters:
                raise HybitError(f"`{name}` has two parameters named `{parameter.name}`", parameter.span)
            if default:
                self.type_of(default)
            elif optional:
                raise HybitError("a parameter without a default follows one with a default", parameter.span)
            optional = default is not None
            parameters.add(parameter.name)
        mentioned = {use.name for use in uses(function.body) if isinstance(use, ast.Name)} - parameters
        self._captures[name] = tuple(sorted(each for each in mentioned if is_bound(self.top.names.get(each))))
        self._watched.update(self._captures[name])
        self.functions[name] = function
        self._checked.clear()  # the new name may hide a built-in

    def _queries(self, statement: ast.Return) -> None:
        seen: set[str] = set()
        for label, value in statement.items:
            self.type_of(value)
            name = query_name(label, value)
            if name in seen:
                raise messages.duplicate_query(name, (label or value).span)
            seen.add(name)

    def call_function(self, call: ast.Call) -> Type | None:
        function = self.functions[call.function.name]
        arguments = match_arguments(call, signature_of(function)).parameters
        given = {name: self.type_of(value) for name, value in arguments.items()}
        parameters = [
            given.get(name.name) or self.top.types[id(default)] for name, default in function.parameters
        ]
        return self._checked_use(function, tuple(parameters))

    def _checked_use(self, function: ast.Function, parameters: tuple[Type, ...]) -> Type | None:
        key = (function.name.name, parameters)
        if key in self._assumed:
            self._recursive.add(key)
            return self._assumed[key]
        if key not in self._checked:
            self._uses[key] = self._checked[key] = self._least_fixed_point(function, key)
        return self._checked[key].result

    def _least_fixed_point(self, function: ast.Function, key: _UseKey) -> Use:
        """A recursive call is first assumed to give `unknown`, and then what the last round found."""
        self._assumed[key] = UNKNOWN
        settled = len(self._checked)
        while True:
            self._recursive.discard(key)
            use = self._use(function, key[1])
            if key not in self._recursive or use.result == self._assumed[key]:
                del self._assumed[key]
                return use
            self._assumed[key] = use.result
            while len(self._checked) > settled:  # these rest on the old assumption
                self._checked.popitem()

    def _use(self, function: ast.Function, parameters: tuple[Type, ...]) -> Use:
        scope = Scope(function)
        scope.captured = set(self._captures[function.name.name])
        scope.names = {name: self.top.names[name] for name in scope.captured}
        for (name, _), found in zip(function.parameters, parameters, strict=True):
            scope.names[name.name] = found
        caller, self.scope = self.scope, scope
        returns = self.block(function.body)
        self.scope = caller
        return Use(parameters, scope.result if returns else None, scope.types)
