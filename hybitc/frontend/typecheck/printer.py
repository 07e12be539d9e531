"""The typed tree as indented text, for `--emit-ast`."""

from __future__ import annotations

import re
from bisect import bisect_right
from typing import Any

from hybitc.diagnostics.errors import Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.scope import TypedProgram
from hybitc.frontend.typecheck.types import Type

_LONGEST_TEXT = 60


def format_typed(typed: TypedProgram) -> str:
    """One node a line, with its type and `line:column`. A `fun` appears once for each use."""
    printer = _Printer(typed)
    for statement in typed.program.statements:
        printer.show(statement, 0, typed.types)
    return "".join(printer.lines)


def _excerpt(span: Span) -> str:
    text = " ".join(span.text.split()) if "\n" in span.text else span.text
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."


class _Printer:
    def __init__(self, typed: TypedProgram) -> None:
        self.lines: list[str] = []
        self._typed = typed
        self._starts = [0] + [match.end() for match in re.finditer("\n", typed.program.source.text)]

    def _line(self, depth: int, text: str, span: Span | None = None, type: Type | None = None) -> None:
        if type:
            text += f" : {type}"
        if span:
            line = bisect_right(self._starts, span.start)
            text += f"  @{line}:{span.start - self._starts[line - 1] + 1}"
        self.lines.append("  " * depth + text + "\n")

    def show(self, node: Any, depth: int, types: dict[int, Type]) -> None:
        if isinstance(node, ast.Function):
            self._function(node, depth)
            return
        title, children = self._parts(node)
        self._line(depth, title, node.span, types.get(id(node)))
        for role, child in children:
            if role:
                self._line(depth + 1, role)
            for each in child if type(child) is tuple else (child,):
                self.show(each, depth + 1 + bool(role), types)

    def _function(self, function: ast.Function, depth: int) -> None:
        self._line(depth, f"Function {function.name.name}", function.span)
        for name, default in function.parameters:
            self._line(depth + 1, f"Parameter {name.name}", name.span)
            if default:
                self.show(default, depth + 2, self._typed.types)
        for parameters, result, types in self._typed.uses[function.name.name]:
            self._line(depth + 1, f"use ({', '.join(map(str, parameters))}) -> {result or 'nothing'}")
            for statement in function.body:
                self.show(statement, depth + 2, types)

    def _parts(self, node: Any) -> tuple[str, list[tuple[str, Any]]]:
        """A node's title, and its children or blocks, each with its role if that is not plain."""
        kind = type(node).__name__
        if kind in ("Literal", "NumberTable", "Name"):
            return f"{kind} {_excerpt(node.span)}", []
        if kind == "Unary":
            return f"{kind} {node.operator}", [("", node.operand)]
        if kind in ("Chain", "Comparison"):
            return f"{kind} {' '.join(node.operators)}", [("", node.operands)]
        if kind in ("Conditional", "If"):
            arms = [part for condition, body in node.arms for part in (("if", condition), ("then", body))]
            return kind, arms + ([("else", node.otherwise)] if node.otherwise else [])
        if kind == "Call":
            named = [(f"{name.name} =", value) for name, value in node.named]
            return f"{kind} {node.function.name}", [("", node.arguments), *named]
        if kind in ("Comprehension", "DictComprehension"):
            item = [("", node.item)] if kind == "Comprehension" else [("key", node.key), ("value", node.item)]
            condition = [("if", node.condition)] if node.condition else []
            return kind, [*item, ("for", node.target), ("in", node.sequence), *condition]
        if kind == "DictDisplay":
            return kind, [part for key, value in node.entries for part in (("key", key), ("value", value))]
        if kind == "Slice":
            return kind, [(role, part) for role, part in zip(node._fields, node[:-1], strict=False) if part]
        if kind == "Update":
            return f"{kind} {node.operator}=", [("", node.target), ("", node.value)]
        if kind == "While":
            return kind, [("", node.condition), ("do", node.body)]
        if kind == "Data":
            title = kind + " (labels)" * node.is_label + f" from {node.column!r}" * (node.column is not None)
            return title, [("", part) for part in (node.name, node.default) if part]
        if kind == "For":
            return kind, [("", node.target), ("in", node.sequence), ("do", node.body)]
        if kind == "Return":
            return kind, [(f"{name.name} =" if name else "", value) for name, value in node.items]
        if kind == "Tilde":
            kind += " (observes)" if id(node) in self._typed.observing else " (binds)"
        return kind, [("", part) for part in node[:-1] if part is not None]
