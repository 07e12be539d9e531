"""Puts the elements of a list or dict query together again."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

from hybitc.posterior.answer import Path

T = TypeVar("T")


class Element(NamedTuple):
    """Where a query stands: `m[north][2]` has the root `m`."""

    name: str
    root: str | None
    path: Path


def grouped(elements: Iterable[Element]) -> dict[str, list[Element]]:
    groups: dict[str, list[Element]] = {}
    for element in elements:
        if element.root is not None:
            groups.setdefault(element.root, []).append(element)
    return groups


def nested(leaves: list[tuple[Path, T]]) -> Any:
    """Lists and dicts, as the model returned them."""
    path, first = leaves[0]
    if not path:
        return first
    branches: dict[int | str, list[tuple[Path, T]]] = {}
    for ((key, _), *rest), leaf in leaves:
        branches.setdefault(key, []).append((tuple(rest), leaf))
    if path[0][1]:
        return {key: nested(branch) for key, branch in branches.items()}
    # An empty list has no queries, but still holds its place.
    return [nested(branches[key]) if key in branches else [] for key in range(int(max(branches)) + 1)]
