"""The errors for a name or a function that is not known, with the likeliest cure."""

from __future__ import annotations

import re
from collections.abc import Collection

from hybitc.diagnostics.errors import HybitError
from hybitc.diagnostics.hints import did_you_mean
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck import habits
from hybitc.frontend.typecheck.names import blocks_of, target_names
from hybitc.frontend.typecheck.scope import Scope
from hybitc.frontend.typecheck.signatures import BUILTINS

# There are so many short built-ins that a looser match offers an unrelated one.
_LIKE_A_BUILTIN = 0.75


def unknown_name(
    node: ast.Name, program: ast.Program, scope: Scope, top: Scope, functions: Collection[str]
) -> HybitError:
    name, span = node
    as_input = f"if it is an input, write `data {name}`"
    hint = _order_hint(node, scope.function.body if scope.function else program.statements, as_input)
    if scope.function and name in top.names:
        hint = "a `fun` sees only the top-level names bound before it: pass this one as an argument"
    if not hint and (name in functions or name in BUILTINS):
        return HybitError(
            f"`{name}` is a function, not a value", span, f"call it: `{name}(...)`; or {as_input}"
        )
    hint = hint or habits.value_hint(name) or did_you_mean(name, [*scope.names, *scope.inner, *top.names])
    return HybitError(f"unknown name `{name}`", span, hint or as_input)


def _order_hint(use: ast.Name, block: ast.Block, as_input: str) -> str | None:
    """The hint where the statement that holds `use`, or a later one, binds its name."""
    name, span = use
    pending = list(reversed(block))
    while pending:
        statement = pending.pop()
        if statement.span.end < span.start:
            continue
        if isinstance(statement, ast.If):
            pending += reversed([inner for each in blocks_of(statement) for inner in each])
        elif isinstance(statement, ast.For | ast.While):
            pending += reversed(statement.body)
        elif isinstance(statement, ast.Assign | ast.Tilde | ast.Update | ast.Data) and name in target_names(
            statement[0]
        ):
            here = statement.span.start <= span.start
            if isinstance(statement[0], ast.Index):
                if here:
                    return f"to draw a list, write `{name} ~ normal(0, 1, size = n)`; {as_input}"
            elif here:
                return habits.value_hint(name) or f"give it a first value above this statement; or {as_input}"
            elif not isinstance(statement, ast.Update):
                hint = f"statements run in order, and it is bound at line {statement.span.line}: move that up"
                # These are asked of data, which a later `~` would then observe.
                summarised = re.search(r"\b(len\(|mean\(|sd\(|in )$", span.source.text[: span.start][-8:])
                may_be_data = summarised and isinstance(statement, ast.Tilde)
                return f"{as_input}; otherwise {hint}" if may_be_data else hint
    return None


def unknown_function(
    function: ast.Name, program: ast.Program, scope: Scope, functions: Collection[str]
) -> HybitError:
    name, span = function
    if any(isinstance(each, ast.Function) and each.name.name == name for each in program.statements):
        return HybitError(f"`{name}` is called before it is defined", span, "move its `fun` further up")
    if name in scope.names or name in scope.inner:
        cure = f"to index a list, write `{name}[i]`; to multiply, `{name} * (...)`"
        return HybitError(f"`{name}` is a value, not a function", span, cure)
    hint = (
        habits.function_hint(name, BUILTINS)
        or did_you_mean(name, functions)
        or did_you_mean(name, BUILTINS, _LIKE_A_BUILTIN)
    )
    return HybitError(f"unknown function `{name}`", span, hint)
