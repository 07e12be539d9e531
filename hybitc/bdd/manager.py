"""Builds BDDs in a library, and reads them out as plain lists."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from hybitc.bdd.protocol import Handle, Library
from hybitc.core.bits import FALSE, TRUE
from hybitc.diagnostics.errors import HybitError

_BYTES_PER_READ_NODE = 300  # three list entries, a key in a dictionary, and a count
# What Python takes, in units of the time that a library takes for one node of a result.
_NODES_PER_CALL = 50
_NODES_PER_READ = 15
_HEAD_START = 0.1  # of a budget


class OverBudget(Exception):
    pass


class Budget:
    """A bound on the work of building BDDs: the nodes of all results. Unlike a time, it is reproducible."""

    def __init__(self, nodes: int) -> None:
        self.nodes = nodes
        self.spent = 0

    def spend(self, nodes: int) -> None:
        self.spent += nodes
        if self.spent > self.nodes:
            raise OverBudget

    def check_pace(self, share_done: float) -> None:
        """BDDs grow as a program goes on, so one that overspends early would run out later."""
        if self.spent > self.nodes * (_HEAD_START + share_done):
            raise OverBudget


class Diagram(NamedTuple):
    """BDDs that share nodes. Handle 0 is false, node 1 is true, and children come before their parents.

    There are no complemented edges: each polarity is a node, so that no count is ever 1 minus another.
    """

    level: list[int]
    low: list[int]
    high: list[int]
    roots: list[int]

    @property
    def size(self) -> int:
        return len(self.level) - 2

    def inner_nodes(self) -> range:
        return range(2, len(self.level))


def _too_large() -> HybitError:
    return HybitError(
        "the BDD of this model does not fit in memory",
        hint="use fewer --bits, narrower integers, or a larger --memory-limit",
        kind="limit",
    )


class Manager:
    """Holds BDDs in numbered slots, of which 0 is false and 1 is true.

    The library's handles never leave this class: if the cycle collector frees them, it may free CUDD's
    manager first, which then complains on stderr and leaks.
    """

    def __init__(self, library: Library, memory_limit: int, budget: Budget | None) -> None:
        self._library = library
        self._budget = budget
        self._most_nodes = memory_limit // _BYTES_PER_READ_NODE
        self._slots: dict[int, Handle] = {FALSE: library.false, TRUE: library.true}
        weakref.finalize(self, _release, self._slots, library)

    def variable(self, slot: int, level: int) -> None:
        self._store(slot, lambda: self._library.variable(level))

    def ite(self, slot: int, condition: int, then: int, otherwise: int) -> None:
        slots = self._slots
        self._store(slot, lambda: self._library.ite(slots[condition], slots[then], slots[otherwise]))
        if self._budget:
            self._budget.spend(_NODES_PER_CALL + self._library.size(slots[slot]))

    def release(self, slot: int) -> None:
        del self._slots[slot]

    def _store(self, slot: int, build: Callable[[], Handle]) -> None:
        for may_retry in (True, False):
            try:
                self._slots[slot] = build()
                return
            except self._library.out_of_memory:
                if not (may_retry and self._library.collect_garbage()):
                    raise _too_large() from None

    def read(self, slots: Sequence[int]) -> Diagram:
        if self._budget:
            self._budget.spend(_NODES_PER_READ * sum(self._library.size(self._slots[slot]) for slot in slots))
        try:
            return self._walk(slots)
        except BaseException as error:
            import traceback

            traceback.clear_frames(error.__traceback__)  # they hold handles
            raise

    def _walk(self, slots: Sequence[int]) -> Diagram:
        identity, branches = self._library.identity, self._library.branches
        levels, lows, highs, roots = diagram = Diagram([-1, -1], [FALSE, TRUE], [FALSE, TRUE], [])
        numbers: dict[Hashable, int] = {identity(self._slots[slot]): slot for slot in (FALSE, TRUE)}
        for slot in slots:
            # A node is on the stack first as a handle, then as a tuple that waits for its children.
            stack = [self._slots[slot]]
            while stack:
                item = stack.pop()
                if type(item) is tuple:
                    key, level, low, high = item
                    numbers[key] = len(levels)
                    levels.append(level)
                    lows.append(numbers[low])
                    highs.append(numbers[high])
                elif (key := identity(item)) not in numbers:
                    level, low, high = branches(item)
                    stack += (key, level, identity(low), identity(high)), high, low
                    if len(levels) > self._most_nodes:
                        raise _too_large()
            roots.append(numbers[identity(self._slots[slot])])
        return diagram


def _release(slots: dict[int, Handle], library: Library) -> None:
    """As a finaliser's arguments, these are out of the cycle collector's reach until now."""
    slots.clear()
    library.false = library.true = None
