"""The model's `return`: one query for each scalar, and one for each `joint`."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.typecheck.messages import duplicate_query
from hybitc.frontend.typecheck.types import UNKNOWN, Type
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import SEQUENCES, Joint, Value
from hybitc.graph.model import Query
from hybitc.graph.nodes import Node


class Queries:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.by_name: dict[str, Query] = {}

    def add(self, name: str, value: Value, static: Type, span: Span) -> None:
        for leaf_name, leaf, leaf_type, group in self._leaves(name, value, static, span, None):
            if leaf_name in self.by_name:
                raise duplicate_query(leaf_name, span)
            if isinstance(leaf, Joint):
                parts = self._parts(leaf, leaf_type, span)
                if not parts:
                    raise HybitError("this `joint` has no values", span)
                names, nodes = zip(*parts, strict=True)
                self.by_name[leaf_name] = Query(leaf_name, nodes, span, True, group, names)
            else:
                self.by_name[leaf_name] = Query(
                    leaf_name, (self._node(leaf, leaf_type, span),), span, group=group
                )

    def _node(self, value: Value, static: Type, span: Span) -> Node:
        node = self._context.node(value, span)
        return self._context.graph.widen(node, static.kind) if static.kind in ("int", "real") else node

    def _parts(self, joint: Joint, static: Type, span: Span) -> list[tuple[str, Node]]:
        parts: list[tuple[str, Node]] = []
        for name, part, part_type in zip(joint.names, joint.parts, static.items, strict=True):
            for leaf_name, leaf, leaf_type, _ in self._leaves(name, part, part_type, span, None):
                if isinstance(leaf, Joint):
                    parts += self._parts(leaf, leaf_type, span)
                else:
                    parts.append((leaf_name, self._node(leaf, leaf_type, span)))
        return parts

    def _leaves(
        self, name: str, value: Value, static: Type, span: Span, group: str | None
    ) -> list[tuple[str, Value, Type, str | None]]:
        """The name, value, type and group of all that is inside lists and tuples."""
        if type(value) not in SEQUENCES:
            return [(name, value, static, group)]
        self._context.tick(len(value), span)
        leaves = []
        for position, item in enumerate(value):
            item_type = static.items[position if static.kind == "tuple" else 0] if static.items else UNKNOWN
            leaves += self._leaves(f"{name}[{position}]", item, item_type, span, name)
        return leaves
