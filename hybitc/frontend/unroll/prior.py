"""Finds each `observe` and `factor` that speaks of the data, which a check of the prior leaves out."""

from __future__ import annotations

from typing import Any

from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.names import parts_of, target_names, walk
from hybitc.frontend.typecheck.signatures import DISTRIBUTIONS, STATEMENTS


def statements_on_data(program: ast.Program) -> set[int]:
    """Data flow through names, but not through a draw or a length: `observe(mu[0] < mu[1])` is prior.

    A statement under an `if` or a `for` on data speaks of them too.
    A name is told apart only by the `fun` that it stands in.
    """
    functions = {each.name.name: each for each in program.statements if isinstance(each, ast.Function)}
    carriers = {("", each.name.name) for each in program.statements if isinstance(each, ast.Data)}
    returning: set[str] = set()

    def carries(node: Any, scope: str) -> bool:
        if isinstance(node, ast.Name):
            is_own = scope and any(name.name == node.name for name, _ in functions[scope].parameters)
            return (scope, node.name) in carriers or (not is_own and ("", node.name) in carriers)
        if isinstance(node, ast.Call):
            name = node.function.name
            if name in functions or name in DISTRIBUTIONS or name == "len":
                return name in returning
            return carries((node.arguments, tuple(value for _, value in node.named)), scope)
        if isinstance(node, ast.Comprehension | ast.DictComprehension):
            return carries(node.item, scope)
        return any(carries(part, scope) for part in parts_of(node))

    found: set[int] = set()
    nodes = [
        (node, top.name.name if isinstance(top, ast.Function) else "")
        for top in program.statements
        for node in walk(top)
    ]
    size = -1
    while size < len(carriers) + len(returning):
        size = len(carriers) + len(returning)
        for node, scope in nodes:
            if isinstance(
                node, ast.Assign | ast.Update | ast.For | ast.Comprehension | ast.DictComprehension
            ):
                if carries(node.value if isinstance(node, ast.Assign | ast.Update) else node.sequence, scope):
                    carriers.update((scope, name) for name in target_names(node.target))
            elif isinstance(node, ast.Return) and carries(tuple(value for _, value in node.items), scope):
                returning.add(scope)
            elif isinstance(node, ast.Call) and (callee := functions.get(node.function.name)):
                pairs = [
                    *zip((name for name, _ in callee.parameters), node.arguments, strict=False),
                    *node.named,
                ]
                carriers.update(
                    (callee.name.name, name.name) for name, value in pairs if carries(value, scope)
                )
    for node, scope in nodes:
        if isinstance(node, ast.If | ast.For):
            tests = [test for test, _ in node.arms] if isinstance(node, ast.If) else [node.sequence]
            if any(carries(test, scope) for test in tests):
                found.update(id(inner) for inner in walk(node) if _observes(inner))
        elif _observes(node):
            draws = [
                part
                for part in walk(node)
                if isinstance(part, ast.Call) and part.function.name in DISTRIBUTIONS
            ]
            if carries((node.call, *(argument for draw in draws for argument in draw.arguments)), scope):
                found.add(id(node))
    return found


def _observes(node: Any) -> bool:
    return isinstance(node, ast.CallStatement) and node.call.function.name in STATEMENTS
