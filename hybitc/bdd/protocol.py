"""The little that the compiler asks of a BDD library."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeAlias

Handle: TypeAlias = Any  # the library's own handle, which keeps its BDD alive


class Library(Protocol):
    """BDDs over a fixed order of variables, numbered from the top."""

    false: Handle
    true: Handle
    ite: Callable[[Handle, Handle, Handle], Handle]
    identity: Callable[[Handle], Hashable]  # equal for equal functions, while they live
    size: Callable[[Handle], int]  # nodes, with complemented edges, so that all libraries agree
    out_of_memory: tuple[type[Exception], ...]

    def variable(self, level: int) -> Handle: ...

    def branches(self, node: Handle) -> tuple[int, Handle, Handle]:
        """An inner node's level, and its low and high cofactors with any complement applied."""

    def collect_garbage(self) -> bool:
        """Whether that made room which a failed operation did not have."""
