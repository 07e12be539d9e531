"""The types of expressions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.hints import did_you_mean
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import builtins, habits, messages, types
from hybitc.frontend.typecheck.builtins import Typed, need_bool, need_number, need_whole
from hybitc.frontend.typecheck.scope import Scope, Unusable
from hybitc.frontend.typecheck.signatures import BUILTINS, SIGNATURES, STATEMENTS, VARIADIC, match_arguments
from hybitc.frontend.typecheck.types import BOOL, INT, LABEL, REAL, UNKNOWN, Type

_LITERALS: dict[type, Type] = {bool: BOOL, int: INT, str: LABEL}


class ExpressionChecker(ABC):
    def __init__(self, program: ast.Program) -> None:
        self.program = program
        self.top = self.scope = Scope()
        self.functions: dict[str, ast.Function] = {}
        self._tables: dict[int, Type] = {}

    @abstractmethod
    def call_function(self, call: ast.Call) -> Type | None:
        """Checks a use of a `fun`. The result is None unless it returns a value on every path."""

    def type_of(self, expression: ast.Expression) -> Type:
        found: Type = _RULES[type(expression)](self, expression)
        self.scope.types[id(expression)] = types.within_limits(found, expression.span)
        return found

    def typed(self, expression: ast.Expression) -> Typed:
        return Typed(self.type_of(expression), expression.span)

    def common(self, a: Type, b: Typed, what: str) -> Type:
        joined = types.join(a, b.type)
        if joined is None:
            raise HybitError(f"{what} have no common type: {a.phrase} and {b.type.phrase}", b.span)
        return joined

    def unpack(self, target: ast.Expression, found: Type) -> list[tuple[ast.Expression, Type]]:
        """The names and elements in a target, each with the type that it receives."""
        if not isinstance(target, ast.TupleDisplay):
            return [(target, found)]
        count = len(target.items)
        parts = found.items if found.kind == "tuple" else (found.items or (UNKNOWN,)) * count
        if not (types.is_sequence(found) or found == UNKNOWN) or len(parts) != count:
            raise HybitError(f"{found.phrase} cannot be unpacked into {count} names", target.span)
        return [
            pair for item, part in zip(target.items, parts, strict=True) for pair in self.unpack(item, part)
        ]

    def _literal(self, literal: ast.Literal) -> Type:
        return _LITERALS.get(type(literal.value), REAL)

    def _number_table(self, table: ast.NumberTable) -> Type:
        if id(table) not in self._tables:
            self._tables[id(table)] = types.type_of_constant(table.rows, "this list", table.span)
        return self._tables[id(table)]

    def _name(self, node: ast.Name) -> Type:
        name = node.name
        binding = self.scope.inner.get(name) or self.scope.names.get(name)
        if isinstance(binding, Unusable):
            message = f"`{name}` {binding.reason} at line {binding.statement.line}"
            raise HybitError(message, node.span, binding.hint)
        if binding:
            return binding
        if name == "pi":
            return REAL
        if name in self.functions or name in BUILTINS:
            raise HybitError(f"`{name}` is a function, not a value", node.span, f"call it: `{name}(...)`")
        hint = habits.value_hint(name)
        if self.scope.function and name in self.top.names:
            hint = "a `fun` sees only the top-level names bound before it: pass this one as an argument"
        hint = hint or did_you_mean(name, [*self.scope.names, *self.scope.inner, *self.top.names, "pi"])
        raise HybitError(
            f"unknown name `{name}`", node.span, hint or f"if it is an input, write `data {name}`"
        )

    def _unary(self, unary: ast.Unary) -> Type:
        operand = self.typed(unary.operand)
        if unary.operator == "not":
            need_bool(operand, "the operand of `not`")
            return BOOL
        need_number(operand, "the operand of `-`")
        return types.arithmetic(operand.type)

    def _chain(self, chain: ast.Chain) -> Type:
        logical = chain.operators[0] in ("and", "or")
        result = BOOL if logical else REAL if "/" in chain.operators else INT
        for operand, operator in zip(chain.operands, chain.operators[:1] + chain.operators, strict=True):
            found = self.typed(operand)
            (need_bool if logical else need_number)(found, f"an operand of `{operator}`")
            if found.type == REAL:
                result = REAL
        negative_power = chain.operators == ("^",) and isinstance(chain.operands[1], ast.Unary)
        return REAL if negative_power else result

    def _comparison(self, comparison: ast.Comparison) -> Type:
        operands = [self.typed(operand) for operand in comparison.operands]
        for left, operator, right in zip(operands, comparison.operators, operands[1:], strict=False):
            if operator not in ("==", "!="):
                need_number(left, f"an operand of `{operator}`")
                need_number(right, f"an operand of `{operator}`")
            elif not types.comparable(left.type, right.type):
                message = f"`{operator}` cannot compare {left.type.phrase} with {right.type.phrase}"
                raise HybitError(message, right.span)
        return BOOL

    def _conditional(self, conditional: ast.Conditional) -> Type:
        result = UNKNOWN
        for condition, value in conditional.arms:
            need_bool(self.typed(condition), "a condition")
            result = self.common(result, self.typed(value), "the branches")
        return self.common(result, self.typed(conditional.otherwise), "the branches")

    def _index(self, index: ast.Index) -> Type:
        sequence = self.type_of(index.sequence)
        need_whole(self.typed(index.position), "an index")
        position = _literal_position(index.position)
        if sequence.kind != "tuple" or position is None:
            return types.element_type(sequence, index.sequence.span, "indexing")
        if not -len(sequence.items) <= position < len(sequence.items):
            message = f"the index {position} is outside a tuple of length {len(sequence.items)}"
            raise HybitError(message, index.position.span, "indices start at 0")
        return sequence.items[position]

    def _list(self, display: ast.ListDisplay) -> Type:
        element = UNKNOWN
        for item in display.items:
            element = self.common(element, self.typed(item), "the elements of this list")
        return types.list_of(element)

    def _tuple(self, display: ast.TupleDisplay) -> Type:
        return types.compound("tuple", [self.type_of(item) for item in display.items])

    def _comprehension(self, node: ast.Comprehension) -> Type:
        element = types.element_type(*self.typed(node.sequence), "`for`")
        outer = self.scope.inner
        self.scope.inner = dict(outer)
        for target, found in self.unpack(node.target, element):
            self.scope.inner[target.span.text] = self.scope.types[id(target)] = found
        if node.condition:
            need_bool(self.typed(node.condition), "a condition")
        item = self.type_of(node.item)
        self.scope.inner = outer
        return types.list_of(item)

    def _call(self, call: ast.Call) -> Type:
        name = call.function.name
        if name in self.functions:
            return self._returned(self.call_function(call), name, call.span)
        if name in STATEMENTS:
            raise HybitError(f"`{name}` gives no value", call.span, "write it as a statement of its own")
        if name in VARIADIC:
            found = builtins.variadic_result(call, [self.typed(argument) for argument in call.arguments])
            for argument in call.arguments if name == "range" else ():
                if self.surely_random(argument):
                    raise messages.random_range(argument.span)
            return found
        if name not in SIGNATURES:
            raise self._unknown_function(call.function)
        parameters, options = match_arguments(call, SIGNATURES[name])
        if name == "density":
            self._density_function(parameters.pop("f"))
        found = builtins.result_of(name, {key: self.typed(value) for key, value in parameters.items()})
        builtins.check_options(name, {key: self.typed(value) for key, value in options.items()})
        return found

    def surely_random(self, expression: ast.Expression) -> bool:
        if not isinstance(expression, ast.Name):
            return False
        return expression.name in self.scope.drawn and expression.name not in self.scope.inner

    def _returned(self, result: Type | None, name: str, span: Span) -> Type:
        if result is None:
            hint = "end every path through it with `return`, or call it as a statement of its own"
            raise HybitError(f"`{name}` may end without returning a value", span, hint)
        return result

    def _density_function(self, name: ast.Expression) -> None:
        if not isinstance(name, ast.Name) or name.name not in self.functions:
            hint = "define `fun f(x) { return ... }` first, then write `density(f, lo, hi)`"
            raise HybitError("`f` of `density` must be the name of a `fun`", name.span, hint)
        call = ast.Call(name, (ast.Literal(Fraction(1, 2), name.span),), (), name.span)
        result = self._returned(self.call_function(call), name.name, name.span)
        self.scope.types.pop(id(call.arguments[0]))
        need_number(Typed(result, name.span), "the value of a density")

    def _unknown_function(self, function: ast.Name) -> HybitError:
        name, span = function
        if any(isinstance(s, ast.Function) and s.name.name == name for s in self.program.statements):
            return HybitError(f"`{name}` is called before it is defined", span, "move its `fun` further up")
        if name in self.scope.names or name in self.scope.inner:
            return HybitError(
                f"`{name}` is a value, not a function", span, f"to index a list, write `{name}[i]`"
            )
        hint = habits.function_hint(name) or did_you_mean(name, [*BUILTINS, *self.functions])
        return HybitError(f"unknown function `{name}`", span, hint)


def _literal_position(position: ast.Expression) -> int | None:
    sign = 1
    if isinstance(position, ast.Unary):
        sign, position = -1, position.operand
    if isinstance(position, ast.Literal) and isinstance(position.value, int):
        return sign * position.value
    return None


_RULES: dict[type, Any] = {
    ast.Literal: ExpressionChecker._literal,
    ast.NumberTable: ExpressionChecker._number_table,
    ast.Name: ExpressionChecker._name,
    ast.Unary: ExpressionChecker._unary,
    ast.Chain: ExpressionChecker._chain,
    ast.Comparison: ExpressionChecker._comparison,
    ast.Conditional: ExpressionChecker._conditional,
    ast.Call: ExpressionChecker._call,
    ast.Index: ExpressionChecker._index,
    ast.ListDisplay: ExpressionChecker._list,
    ast.TupleDisplay: ExpressionChecker._tuple,
    ast.Comprehension: ExpressionChecker._comprehension,
}
