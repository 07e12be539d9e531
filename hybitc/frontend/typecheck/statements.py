"""The statements that may stand in any block. Types follow the flow, and widen where paths meet."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hybitc.diagnostics.errors import HybitError
from hybitc.diagnostics.limits import UNROLLED_STEPS
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import builtins, messages, types
from hybitc.frontend.typecheck.expressions import ExpressionChecker
from hybitc.frontend.typecheck.names import assigned_names, blocks_of, root_of, uses
from hybitc.frontend.typecheck.operands import (
    Typed,
    binary_result,
    need_bool,
    need_number,
    refuse_list_building,
)
from hybitc.frontend.typecheck.scope import Binding, is_bound, meet
from hybitc.frontend.typecheck.signatures import DISTRIBUTIONS, SIGNATURES, STATEMENTS, match_arguments
from hybitc.frontend.typecheck.types import UNKNOWN, Type

_MOST_STEPS = UNROLLED_STEPS // 5


class StatementChecker(ExpressionChecker):
    def __init__(self, program: ast.Program) -> None:
        super().__init__(program)
        self.observing: set[int] = set()
        self._steps = 0

    def set_name(self, name: str, binding: Binding | None) -> None:
        if binding is None:
            self.scope.names.pop(name, None)
        else:
            self.scope.names[name] = binding
        self.scope.drawn.discard(name)

    def block(self, block: ast.Block) -> bool:
        """Checks a block, and says whether every path through it returns."""
        returns = False
        for statement in block:
            if returns:
                raise HybitError("this statement follows a `return`, so it never runs", statement.span)
            returns = self.statement(statement)
        return returns

    def statement(self, statement: ast.Statement) -> bool:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            message = f"checking the types takes more than {_MOST_STEPS:,} steps"
            raise HybitError(message, statement.span, kind="limit")
        return bool(_RULES[type(statement)](self, statement))

    def _misplaced(self, statement: ast.Function | ast.Data) -> None:
        keyword = "fun" if type(statement) is ast.Function else "data"
        raise HybitError(f"`{keyword}` may stand only at the top level", statement.span)

    def _bind(self, statement: ast.Assign | ast.Tilde) -> None:
        target, value = statement.target, statement.value
        self._assign(target, self.type_of(value))
        if isinstance(target, ast.Name) and self.is_draw(value):
            self.scope.drawn.add(target.name)

    def _update(self, statement: ast.Update) -> None:
        target, operator, value, _ = statement
        before = self.typed(target)
        refuse_list_building(operator, value, before)
        self._assign(target, binary_result(operator, before, self.typed(value)))

    def _assign(self, targets: ast.Expression, whole: Type) -> None:
        for target, found in self.unpack(targets, whole):
            self.scope.types[id(target)] = found
            while isinstance(target, ast.Index):
                found = self._with_element(target, found)
                target = target.sequence
            name = root_of(target).name
            self.set_name(name, found)
            self.scope.captured.discard(name)

    def _with_element(self, target: ast.Index, element: Type) -> Type:
        """The type of the list or dict once `target` holds such an element."""
        sequence = self.type_of(target.sequence)
        position = None if isinstance(target.position, ast.Slice) else self.typed(target.position)
        if position is None or position.type.kind == "list":
            hint = "write one element at a time, in a `for` loop"
            raise HybitError("several elements cannot be rebound at once", target.position.span, hint)
        self.check_index(sequence, position)
        if sequence.kind == "dict" or position.type.kind == "label":
            keys, values = sequence.items or (UNKNOWN, UNKNOWN)
            keys = self.common(keys, position, "the keys of this dict")
            values = self.common(values, Typed(element, target.span), "the values of this dict")
            return types.compound("dict", (keys, values))
        if sequence.kind == "tuple":
            raise HybitError("an element of a tuple cannot be rebound", target.span, "use a list")
        before = types.element_type(sequence, target.sequence.span, "indexing")
        after = self.common(before, Typed(element, target.span), "the elements of this list")
        return UNKNOWN if sequence.kind == "unknown" else types.list_of(after)  # it might be a dict

    def _tilde(self, statement: ast.Tilde) -> None:
        target, value, _ = statement
        name, text = root_of(target).name, target.span.text
        if isinstance(target, ast.Name) and not is_bound(self.scope.names.get(name)):
            self._bind(statement)
            return
        hint = messages.instead_of_tilde(text)
        if name in self.scope.captured:
            raise HybitError(f"`{name}` is a top-level name, so `~` is unclear in a `fun`", target.span, hint)
        if self.surely_random(target):
            raise messages.already_random(target.span)
        written = "".join(text.split())
        if any("".join(use.span.text.split()) == written for use in uses(value)):
            raise HybitError(f"`{text}` is on both sides of `~`", target.span, hint)
        builtins.check_observation(self.typed(value), self.typed(target), self.is_draw(value))
        self.observing.add(id(statement))

    def _call_statement(self, statement: ast.CallStatement) -> None:
        call = statement.call
        name = call.function.name
        if name in self.functions:
            self.call_function(call)
            return
        if name not in STATEMENTS:
            self.type_of(call)
            hint = f"bind it with `x {'~' if name in DISTRIBUTIONS else '='} {name}(...)`"
            raise HybitError(f"the value of `{name}` is not used", call.span, hint)
        arguments = match_arguments(call, SIGNATURES[name]).parameters
        found = {key: self.typed(value) for key, value in arguments.items()}
        if name == "factor":
            need_number(found["w"], "the argument of `factor`", "add up the terms: `factor(sum(...))`")
        elif "v" in found:
            builtins.check_observation(found["e"], found["v"], self.is_draw(arguments["e"]))
        else:
            need_bool(found["e"], "the condition of `observe`")

    def _if(self, statement: ast.If) -> bool:
        scope = self.scope
        before = {name: scope.names.get(name) for name in assigned_names(statement)}
        captured, still_captured = scope.captured, set()
        ends: list[list[Binding | None]] = []
        for condition, _ in statement.arms:
            need_bool(self.typed(condition), "a condition")
        for block in blocks_of(statement):
            scope.captured = set(captured)
            if not self.block(block):
                ends.append([scope.names.get(name) for name in before])
                still_captured |= scope.captured
            for name, binding in before.items():
                self.set_name(name, binding)
        scope.captured = still_captured
        for name, *bindings in zip(before, *ends, strict=True):
            self.set_name(name, meet(bindings, statement))
        return not ends

    def _for(self, statement: ast.For) -> None:
        element = types.element_type(*self.typed(statement.sequence), "`for`")
        self._loop(statement, lambda: self._assign(statement.target, element))

    def _while(self, statement: ast.While) -> bool:
        condition = statement.condition
        self._loop(statement, lambda: need_bool(self.typed(condition), "a condition"))
        # Only a `return` leaves `while true`.
        return bool(self.scope.function) and isinstance(condition, ast.Literal) and condition.value is True

    def _loop(self, statement: ast.For | ast.While, start_pass: Callable[[], None]) -> None:
        """Checks passes until the types of the names that they carry have stopped widening."""
        scope = self.scope
        captured = set(scope.captured)
        start = {name: scope.names.get(name) for name in assigned_names(statement)}
        carried = [name for name, binding in start.items() if is_bound(binding)]
        while True:
            for name, binding in start.items():
                self.set_name(name, binding)
            start_pass()
            if self.block(statement.body):
                break
            end = {name: meet([start[name], scope.names.get(name)], statement) for name in carried}
            if all(start[name] == binding for name, binding in end.items()):
                break
            start.update(end)
        scope.captured = captured
        for name, binding in start.items():
            self.set_name(name, meet([binding], statement))

    def _return(self, statement: ast.Return) -> bool:
        if self.scope.function is None:
            hint = "bind a name in each branch or pass, and return it at the end"
            raise HybitError("the model's `return` must be its last statement", statement.span, hint)
        for name, _ in statement.items:
            if name:
                raise HybitError("only the model's `return` names its values", name.span)
        items = [self.type_of(value) for _, value in statement.items]
        found = items[0] if len(items) == 1 else types.compound("tuple", items)
        returned = Typed(types.within_limits(found, statement.span), statement.span)
        self.scope.result = self.common(self.scope.result or UNKNOWN, returned, "the returned values")
        return True


# A rule's result is true if every path through its statement returns.
_RULES: dict[type, Any] = {
    ast.Assign: StatementChecker._bind,
    ast.Update: StatementChecker._update,
    ast.While: StatementChecker._while,
    ast.Tilde: StatementChecker._tilde,
    ast.CallStatement: StatementChecker._call_statement,
    ast.If: StatementChecker._if,
    ast.For: StatementChecker._for,
    ast.Return: StatementChecker._return,
    ast.Function: StatementChecker._misplaced,
    ast.Data: StatementChecker._misplaced,
}
