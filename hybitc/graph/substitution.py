"""Replacing nodes, in one expression or everywhere."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import attrgetter

from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.walk import reached


def dependents(roots: Iterable[Node], sources: Iterable[Node], through_draws: bool = True) -> list[Node]:
    """The nodes on the paths from `sources` up to `roots`, in id order."""
    found = set(sources)
    oldest = min(source.id for source in found)
    seen = reached(roots, lambda n: n.id >= oldest, lambda n: n in found or (n.is_draw and not through_draws))
    path = []
    for node in sorted(seen, key=attrgetter("id")):
        if node in found or ((through_draws or not node.is_draw) and not found.isdisjoint(node.args)):
            found.add(node)
            path.append(node)
    return path


def replace(graph: Graph, roots: Iterable[Node], changes: Mapping[Node, Node]) -> tuple[Node, ...]:
    """The roots with `changes` made in their own arithmetic. The draws that they use stay as they are."""
    roots = tuple(roots)
    new = dict(changes)
    for node in dependents(roots, changes, through_draws=False):
        if node not in changes:
            new[node] = graph.restated(node, new)
    return tuple(new.get(root, root) for root in roots)


class Substitution:
    """Bindings that hold everywhere. Each costs only the part of the graph that has been resolved over it."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._forward: dict[Node, Node] = {}
        self._resolved: set[Node] = set()
        self._users: dict[Node, list[Node]] = defaultdict(list)
        self._origins: dict[Node, Node] = {}

    def bind(self, node: Node, value: Node) -> None:
        """`node` is resolved, and `value` does not depend on it."""
        self._forward[node] = value
        pending = [node]
        while pending:
            stale = pending.pop()
            self._resolved.discard(stale)
            pending.extend(self._users.pop(stale, ()))

    def origin(self, draw: Node) -> Node:
        """The draw that this one was before its parameters were resolved."""
        return self._origins.get(draw, draw)

    def resolve(self, root: Node) -> Node:
        resolved = self._resolved
        if root in resolved:
            return root
        pending = [root]
        while pending:
            node = self._follow(pending[-1])
            if node in resolved or node.is_const:
                pending.pop()
                continue
            args = tuple([a if a.is_const else self._follow(a) for a in node.args])
            waiting = [argument for argument in args if argument not in resolved and not argument.is_const]
            if waiting:
                pending += waiting
            elif args == node.args:
                resolved.add(node)
                for argument in args:
                    if not argument.is_const:
                        self._users[argument].append(node)
            else:
                new = self._forward[node] = self._graph.rebuild(node, args)
                if node.is_draw:
                    self._origins[new] = self.origin(node)
        return self._follow(root)

    def _follow(self, node: Node) -> Node:
        while node in self._forward:
            node = self._forward[node]
        return node
