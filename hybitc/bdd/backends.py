"""Choosing a BDD library, and importing it only when it is needed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from hybitc.bdd import cudd
from hybitc.bdd.manager import Budget, Manager
from hybitc.bdd.protocol import Library
from hybitc.diagnostics.errors import HybitError
from hybitc.settings import Settings

_LEAST_ROOM = 8 << 20  # bytes that an empty library takes
_BYTES_PER_VARIABLE = 12_000  # in CUDD
_BYTES_PER_BUDGETED_NODE = 8  # a node takes about 48, and a small part of all results is alive at once
_HINTS = {
    "cudd": "CUDD comes with the package dd, on Linux x86-64 only; --backend oxidd works everywhere",
    "oxidd": "install it with: pip install oxidd",
}


@cache
def default_backend() -> str:
    """CUDD where it imports, and OxiDD elsewhere."""
    try:
        cudd.load()
    except ImportError:
        return "oxidd"
    return "cudd"


def library_class(backend: str | None) -> Callable[[int, int], Library]:
    """Import a back end, or say why that is impossible."""
    backend = backend or default_backend()
    if backend not in _HINTS:
        raise HybitError(f"there is no back end {backend!r}", hint="choose cudd or oxidd", kind="usage")
    try:
        if backend == "cudd":
            cudd.load()
            return cudd.Cudd
        from hybitc.bdd.oxidd import Oxidd
    except ImportError:
        message = f"the {backend} back end is not installed"
        raise HybitError(message, hint=_HINTS[backend], kind="usage") from None
    return Oxidd


def open_manager(
    backend: str | None,
    variables: int,
    memory_limit: int = Settings().memory_limit,
    budget: Budget | None = None,
) -> Manager:
    # Half is for the library, and half for the diagrams that are read out of it.
    room = memory_limit // 2
    if budget:  # it is checked between operations, so only a lack of room can stop one that explodes
        room = min(
            room, _LEAST_ROOM + _BYTES_PER_VARIABLE * variables + _BYTES_PER_BUDGETED_NODE * budget.nodes
        )
    return Manager(library_class(backend)(variables, room), memory_limit // 2, budget)
