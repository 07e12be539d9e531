"""Traversal of the model graph."""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter

from hybitc.graph.nodes import Node


def ancestors(roots: Iterable[Node]) -> list[Node]:
    """The roots and all that they depend on, in id order, so that arguments come before their users."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        for argument in pending.pop().args:
            if argument not in seen:
                seen.add(argument)
                pending.append(argument)
    return sorted(seen, key=attrgetter("id"))
