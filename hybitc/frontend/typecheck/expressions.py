"""The types of expressions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import builtins, messages, types
from hybitc.frontend.typecheck.operands import (
    Typed,
    binary_result,
    elementwise,
    need_bool,
    need_key,
    need_number,
    need_whole,
    numbers_in,
    refuse_list_building,
)
from hybitc.frontend.typecheck.scope import Scope, Unusable
from hybitc.frontend.typecheck.signatures import (
    DISTRIBUTIONS,
    SIGNATURES,
    STATEMENTS,
    VARIADIC,
    match_arguments,
)
from hybitc.frontend.typecheck.types import BOOL, INT, LABEL, REAL, UNKNOWN, Type
from hybitc.frontend.typecheck.unknown import unknown_function, unknown_name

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
        parts = found.items if found.kind == "tuple" else (found.items or (found,)) * count
        if not types.may_be_sequence(found) or len(parts) != count:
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
        raise unknown_name(node, self.program, self.scope, self.top, self.functions)

    def _unary(self, unary: ast.Unary) -> Type:
        operand = self.typed(unary.operand)
        if unary.operator == "not":
            need_bool(operand, "the operand of `not`")
            return BOOL
        return elementwise(types.arithmetic(numbers_in(operand, "the operand of `-`")), [operand.type])

    def _chain(self, chain: ast.Chain) -> Type:
        operands, operators, _, span = chain
        if operators[0] in ("and", "or"):
            for operand in operands:
                need_bool(self.typed(operand), f"an operand of `{operators[0]}`")
            return BOOL
        left = self.typed(operands[0])
        for operator, operand in zip(operators, operands[1:], strict=True):
            right = self.typed(operand)
            refuse_list_building(operator, operand, left)
            if operand is operands[1]:
                refuse_list_building(operator, operands[0], right)
            left = Typed(binary_result(operator, left, right), Span(span.source, span.start, right.span.end))
        negative_power = operators == ("^",) and isinstance(operands[1], ast.Unary)
        return elementwise(REAL, [left.type]) if negative_power else left.type

    def _comparison(self, comparison: ast.Comparison) -> Type:
        operands = [self.typed(operand) for operand in comparison.operands]
        ordered = []
        for left, operator, right in zip(operands, comparison.operators, operands[1:], strict=False):
            if operator not in ("==", "!="):
                numbers_in(left, f"an operand of `{operator}`")
                numbers_in(right, f"an operand of `{operator}`")
                ordered += [left.type, right.type]
            elif not types.comparable(left.type, right.type):
                message = f"`{operator}` cannot compare {left.type.phrase} with {right.type.phrase}"
                hint = f"it compares whole lists; for each element, write `[x {operator} v for x in xs]`"
                one_list = (left.type.kind == "list") != (right.type.kind == "list")
                raise HybitError(message, right.span, hint if one_list else None)
        return elementwise(BOOL, ordered)

    def _conditional(self, conditional: ast.Conditional) -> Type:
        result = UNKNOWN
        for condition, value in conditional.arms:
            need_bool(self.typed(condition), "a condition")
            result = self.common(result, self.typed(value), "the branches")
        return self.common(result, self.typed(conditional.otherwise), "the branches")

    def _index(self, index: ast.Index) -> Type:
        sequence = Typed(self.type_of(index.sequence), index.sequence.span)
        if isinstance(index.position, ast.Slice):
            return self._slice(sequence, index.position)
        position = self.typed(index.position)
        number = types.innermost(position.type)
        if position.type.kind == "list" and number.kind == "bool" and sequence.type.kind != "dict":
            # NumPy would select by it, while a single bool here is the index 0 or 1.
            hint = "to select, write `[x for x, m in zip(xs, mask) if m]`; for 0 and 1, `xs[1 * mask]`"
            raise HybitError("a list of bools cannot be an index", position.span, hint)
        self.check_index(sequence.type, Typed(number, position.span))
        if sequence.type.kind == "dict":
            return elementwise(sequence.type.items[1], [position.type])
        items, literal = sequence.type.items, _literal_position(index.position)
        if sequence.type.kind != "tuple" or literal is None:
            return elementwise(types.element_type(*sequence, "indexing"), [position.type])
        if not -len(items) <= literal < len(items):
            message = f"the index {literal} is outside a tuple of length {len(items)}"
            raise HybitError(message, position.span, "indices start at 0")
        return items[literal]

    def check_index(self, sequence: Type, position: Typed) -> None:
        if sequence.kind == "dict":
            need_key(position)
            if types.join(sequence.items[0], position.type) is None:
                keys = "labels" if sequence.items[0].kind == "label" else "ints"
                message = f"the keys of this dict are {keys}, but this is {position.type.phrase}"
                raise HybitError(message, position.span)
        elif position.type.kind == "label" and sequence.kind != "unknown":
            hint = "for a value for each label, make a dict: `{g: normal(0, 1) for g in group}`"
            raise HybitError("an index must be an int, but this is a label", position.span, hint)
        elif position.type.kind != "label":
            need_whole(position, "an index")

    def _slice(self, sequence: Typed, ends: ast.Slice) -> Type:
        for end in (ends.start, ends.stop, ends.step):
            if end:
                need_whole(self.typed(end), "each part of a slice")
                if self.surely_random(end):
                    raise messages.not_known("each part of a slice", end.span)
        return types.list_of(types.element_type(*sequence, "a slice"))

    def _list(self, display: ast.ListDisplay) -> Type:
        element = UNKNOWN
        for item in display.items:
            element = self.common(element, self.typed(item), "the elements of this list")
        return types.list_of(element)

    def _tuple(self, display: ast.TupleDisplay) -> Type:
        return types.compound("tuple", [self.type_of(item) for item in display.items])

    def _comprehension(self, node: ast.Comprehension | ast.DictComprehension) -> Type:
        element = types.element_type(*self.typed(node.sequence), "`for`")
        outer = self.scope.inner
        self.scope.inner = dict(outer)
        for target, found in self.unpack(node.target, element):
            self.scope.inner[target.span.text] = self.scope.types[id(target)] = found
        if node.condition:
            need_bool(self.typed(node.condition), "a condition")
        if isinstance(node, ast.Comprehension):
            result = types.list_of(self.type_of(node.item))
        else:
            result = types.compound("dict", (self._key(node.key).type, self.type_of(node.item)))
        self.scope.inner = outer
        return result

    def _dict(self, display: ast.DictDisplay) -> Type:
        keys = values = UNKNOWN
        written = set()
        for key, value in display.entries:
            keys = self.common(keys, self._key(key), "the keys of this dict")
            values = self.common(values, self.typed(value), "the values of this dict")
            if isinstance(key, ast.Literal):
                if key.value in written:
                    raise HybitError(f"this dict has the key {key.span.text} twice", key.span)
                written.add(key.value)
        return types.compound("dict", (keys, values))

    def _key(self, key: ast.Expression) -> Typed:
        need_key(found := self.typed(key))
        if self.surely_random(key):
            raise messages.not_known("a key of a dict", key.span)
        return found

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
            raise unknown_function(call.function, self.program, self.scope, self.functions)
        parameters, options = match_arguments(call, SIGNATURES[name])
        if name == "density":
            self._density_function(parameters.pop("f"))
        if "size" in options and self.surely_random(options["size"]):
            raise messages.not_known(f"`size` of `{name}`", options["size"].span)
        given = [{key: self.typed(value) for key, value in each.items()} for each in (parameters, options)]
        return builtins.result_of(name, *given)

    def is_draw(self, expression: ast.Expression) -> bool:
        """Whether it is a call of a built-in distribution."""
        name = expression.function.name if isinstance(expression, ast.Call) else None
        return name in DISTRIBUTIONS and name not in self.functions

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
    ast.DictDisplay: ExpressionChecker._dict,
    ast.DictComprehension: ExpressionChecker._comprehension,
}
