"""OxiDD's BDDs with complemented edges."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.util import DDMemoryError

from hybitc.bdd.protocol import Handle

_BYTES_PER_NODE = 48  # with its share of the unique table
_MOST_NODES = 1 << 28  # the address space for them is reserved at once
_CACHE_ENTRIES = 1 << 18  # fixed, and written at start-up


class Oxidd:
    out_of_memory: tuple[type[Exception], ...] = (DDMemoryError, MemoryError)

    def __init__(self, variables: int, memory_limit: int) -> None:
        # The capacity is reserved up front, but a page costs memory only once it holds nodes.
        capacity = min(max(memory_limit // _BYTES_PER_NODE, 1024), _MOST_NODES)
        self._manager = BCDDManager(capacity, _CACHE_ENTRIES, 1)
        self._manager.add_vars(variables)
        self.false: Handle = self._manager.false()
        self.true: Handle = self._manager.true()
        self.ite: Callable[[Handle, Handle, Handle], Handle] = BCDDFunction.ite
        self.identity: Callable[[Handle], Hashable] = lambda node: node
        self.size: Callable[[Handle], int] = BCDDFunction.node_count

    def variable(self, level: int) -> Handle:
        return self._manager.var(level)

    def branches(self, node: Handle) -> tuple[int, Handle, Handle]:
        high, low = node.cofactors()
        return node.node_level(), low, high

    def collect_garbage(self) -> bool:
        return self._manager.gc() > 0
