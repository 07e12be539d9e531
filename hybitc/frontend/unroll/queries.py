"""The model's `return`: one query for each scalar, and one for each `joint`."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.typecheck.messages import duplicate_query
from hybitc.frontend.typecheck.types import UNKNOWN, Type
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import SEQUENCES, Joint, Value
from hybitc.graph.model import Path, Query
from hybitc.graph.nodes import Node


class Queries:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.by_name: dict[str, Query] = {}

    def add(self, root: str, value: Value, static: Type, span: Span) -> None:
        for path, leaf, leaf_type in self._leaves((), value, static, span):
            name = _name(root, path)
            if name in self.by_name:
                raise duplicate_query(name, span)
            if isinstance(leaf, Joint):
                parts = self._parts(leaf, leaf_type, span)
                if not parts:
                    raise HybitError("this `joint` has no values", span)
                names, nodes = zip(*parts, strict=True)
                query = Query(name, nodes, span, joint=True, parts=names)
            else:
                query = Query(name, (self._node(leaf, leaf_type, span),), span)
            self.by_name[name] = (
                query._replace(group=_name(root, path[:-1]), root=root, path=path) if path else query
            )

    def _node(self, value: Value, static: Type, span: Span) -> Node:
        node = self._context.node(value, span)
        return self._context.graph.widen(node, static.kind) if static.kind in ("int", "real") else node

    def _parts(self, joint: Joint, static: Type, span: Span) -> list[tuple[str, Node]]:
        parts: list[tuple[str, Node]] = []
        for name, part, part_type in zip(joint.names, joint.parts, static.items, strict=True):
            for path, leaf, leaf_type in self._leaves((), part, part_type, span):
                if isinstance(leaf, Joint):
                    parts += self._parts(leaf, leaf_type, span)
                else:
                    parts.append((_name(name, path), self._node(leaf, leaf_type, span)))
        return parts

    def _leaves(self, path: Path, value: Value, static: Type, span: Span) -> list[tuple[Path, Value, Type]]:
        """The path, value and type of all that is inside lists, tuples and dicts."""
        keyed = type(value) is dict
        if type(value) not in SEQUENCES and not keyed:
            return [(path, value, static)]
        self._context.tick(len(value), span)
        leaves = []
        for position, item in value.items() if keyed else enumerate(value):
            item_type = static.items[position if static.kind == "tuple" else -1] if static.items else UNKNOWN
            leaves += self._leaves((*path, (position, keyed)), item, item_type, span)
        return leaves


def _name(root: str, path: Path) -> str:
    return root + "".join(f"[{position}]" for position, _ in path)
