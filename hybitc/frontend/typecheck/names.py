"""Questions about names that the syntax alone answers."""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import Any

from hybitc.diagnostics.errors import Span
from hybitc.frontend.syntax import ast


def root_of(target: ast.Expression) -> ast.Name:
    """`xs`, for the target `xs[i][j]`."""
    node: Any = target
    while isinstance(node, ast.Index):
        node = node.sequence
    return ast.Name(node.name, node.span)


def target_names(target: ast.Expression) -> list[str]:
    if isinstance(target, ast.TupleDisplay):
        return [name for item in target.items for name in target_names(item)]
    return [root_of(target).name]


def blocks_of(statement: ast.If) -> list[ast.Block]:
    return [*(block for _, block in statement.arms), statement.otherwise]


def assigned_names(statement: ast.Statement, observing: Container[int] = ()) -> list[str]:
    """The names that a statement may bind, each once and in order. A `~` that is `observing` binds none."""
    names: dict[str, None] = {}
    pending = [statement]
    while pending:
        current = pending.pop()
        if (
            isinstance(current, ast.Assign | ast.Update | ast.Tilde | ast.For)
            and id(current) not in observing
        ):
            names.update(dict.fromkeys(target_names(current.target)))
        if isinstance(current, ast.For | ast.While):
            pending += reversed(current.body)
        elif isinstance(current, ast.If):
            pending += reversed([inner for block in blocks_of(current) for inner in block])
    return list(names)


def uses(tree: Any) -> Iterator[ast.Name | ast.Index]:
    """Each name and indexing in a piece of syntax, but for functions, labels of arguments and
    the variables of comprehensions."""
    pending: list[tuple[Any, frozenset[str]]] = [(tree, frozenset())]
    while pending:
        node, hidden = pending.pop()
        if isinstance(node, ast.Name):
            if node.name not in hidden:
                yield node
            continue
        if isinstance(node, ast.Index):
            yield node
        if isinstance(node, ast.Comprehension | ast.DictComprehension):
            inner = hidden.union(target_names(node.target))
            key = node.key if isinstance(node, ast.DictComprehension) else None
            pending += [(node.sequence, hidden), ((key, node.item, node.condition), inner)]
        elif isinstance(node, ast.Call):
            pending.append(((*node.arguments, *[value for _, value in node.named]), hidden))
        elif isinstance(node, tuple):
            pending += [(part, hidden) for part in parts_of(node)]


def query_name(name: ast.Name | None, value: ast.Expression) -> str:
    """The given name, or else the source text on one line."""
    return name.name if name else " ".join(line.strip() for line in value.span.text.split("\n"))


def parts_of(tree: Any) -> list[Any]:
    """The nodes, and the tuples of nodes, that stand directly in a piece of syntax."""
    return [part for part in tree if isinstance(part, tuple) and not isinstance(part, Span)]


def walk(tree: Any) -> Iterator[Any]:
    pending = [tree]
    while pending:
        yield (node := pending.pop())
        pending += parts_of(node)
