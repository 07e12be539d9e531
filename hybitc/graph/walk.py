"""Traversal of the model graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TypeVar

from hybitc.graph.nodes import Node

Key = TypeVar("Key")
Result = TypeVar("Result")


def ancestors(roots: Iterable[Node], within: Callable[[Node], bool] | None = None) -> list[Node]:
    """The roots and all that they depend on, in id order, so that arguments come before their users.

    The walk does not enter a node that is not `within`.
    """
    seen = set(filter(within, roots))
    pending = list(seen)
    while pending:
        for argument in pending.pop().args:
            if argument not in seen and (within is None or within(argument)):
                seen.add(argument)
                pending.append(argument)
    return sorted(seen, key=attrgetter("id"))


def bottom_up(
    root: Key,
    known: dict[Key, Result],
    parts: Callable[[Key], Sequence[Key]],
    compute: Callable[[Key], Result],
) -> Result:
    """Fills `known` for the root, after its `parts`. A loop, since a graph may be deeper than the stack."""
    pending = [root]
    while pending:
        node = pending[-1]
        if node in known:
            pending.pop()
        elif waiting := [part for part in parts(node) if part not in known]:
            pending += waiting
        else:
            known[node] = compute(node)
    return known[root]


def is_draw(node: Node) -> bool:
    return node.is_draw


def reached(
    roots: Iterable[Node], within: Callable[[Node], bool], stops: Callable[[Node], bool] = lambda node: False
) -> Iterator[Node]:
    """As `ancestors`, but lazily and in no order, and not below a node at which it `stops`."""
    pending = list(roots)
    seen = set()
    while pending:
        node = pending.pop()
        if node not in seen and within(node):
            seen.add(node)
            yield node
            if not stops(node):
                pending += node.args


def continuous_under(roots: Iterable[Node], stops: Callable[[Node], bool] = is_draw) -> Iterator[Node]:
    """Each smooth node of the roots' own arithmetic, once, down to those at which it `stops`."""
    return reached(roots, attrgetter("continuous"), stops)


def balanced(combine: Callable[[Key, Key], Key], items: Sequence[Key]) -> Key:
    """Reduces neighbours in pairs. On tables or BDDs that grow, that costs n log n, where a fold costs n²."""
    while len(items) > 1:
        paired = [combine(items[i], items[i + 1]) for i in range(0, len(items) - 1, 2)]
        items = [*paired, items[-1]] if len(items) % 2 else paired
    return items[0]
