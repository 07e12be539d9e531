"""CUDD, through `dd.cudd`."""

from __future__ import annotations

import importlib
import sys
import threading
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

from hybitc.bdd.protocol import Handle

_STARTING_BYTES = 16 << 20  # CUDD sets aside a share of this estimate at once; it is not a limit
_STARTING_CACHE_ENTRIES = 1 << 14  # most BDDs here are tiny, and the cache grows as it is missed


class _WithoutNetworkx:
    """An import hook under which this thread, and no other, finds no networkx."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "networkx" and threading.get_ident() == self._thread:
            raise ModuleNotFoundError("networkx is imported on first use", name=name)


@cache
def load() -> Any:
    """Import `dd.cudd`, without the 0.15 s that it spends on networkx, which is optional to it."""
    hook = _WithoutNetworkx()
    sys.meta_path.insert(0, hook)
    try:
        return importlib.import_module("dd.cudd")
    finally:
        sys.meta_path.remove(hook)
        utilities: Any = sys.modules.get("dd._utils")
        if getattr(utilities, "_nx", True) is None:
            # dd fetches networkx through this function, so a host program's `dd.bdd.to_nx` still works.
            utilities.import_module = importlib.import_module


class Cudd:
    # dd reports CUDD's NULL result as a ValueError, and a variable that does not fit as a RuntimeError.
    out_of_memory: tuple[type[Exception], ...] = (ValueError, RuntimeError, MemoryError)

    def __init__(self, variables: int, memory_limit: int) -> None:
        self._bdd = load().BDD(_STARTING_BYTES, _STARTING_CACHE_ENTRIES)
        self._bdd.configure(
            reordering=False,
            max_memory=memory_limit,
            loose_up_to=min(memory_limit // 256, 1 << 22),
            max_cache_hard=min(max(memory_limit // 256, _STARTING_CACHE_ENTRIES), 1 << 24),
            min_hit=10,
        )
        self._variables = variables
        self.false, self.true = self._bdd.false, self._bdd.true
        self.ite: Callable[[Handle, Handle, Handle], Handle] = self._bdd.ite
        self.identity: Callable[[Handle], Hashable] = int
        self.size: Callable[[Handle], int] = len

    def variable(self, level: int) -> Handle:
        # Declared here rather than up front, so that running out of memory has one place to be caught.
        for undeclared in range(len(self._bdd.vars), self._variables):
            self._bdd.add_var(str(undeclared))
        return self._bdd.var(str(level))

    def branches(self, node: Handle) -> tuple[int, Handle, Handle]:
        if node.negated:  # `u` and `~u` report the same children
            return node.level, ~node.low, ~node.high
        return node.level, node.low, node.high

    def collect_garbage(self) -> bool:
        return False  # CUDD collects before it gives up
