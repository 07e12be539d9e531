"""Tries the logic of a program as BDDs, under a budget.

Some words are best as array axes whatever happens: continuous draws, and parameters that many tables share.
Without them, the other words fall into connected components, and each is tried as one block.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

from hybitc.core.terms import Flip, Lookup, Term, Weigh, Word, entries, words_of
from hybitc.count.arrays.junction_tree import PlannedBlock
from hybitc.count.planner.cut import Cutter, leader_of
from hybitc.diagnostics.errors import HybitError

_FEW_VALUES = 4  # a word with no more is as good as two Booleans
_SHARED_BY = 4  # flips whose parameter a word is; inside a BDD, each would have a flip for each value
_LARGEST_TABLE = 1 << 16  # entries, each of which takes a few Boolean terms
_LARGEST_BOUNDARY = 1 << 20  # entries, which each node's count may have
_LEAST_WIDTH = 16  # nodes on a level; where arrays take fewer entries, as on a thin chain, no BDD beats them

_ENTRIES_PER_NODE = 20  # array entries that take as long as building a node, or counting it
_ENTRIES_PER_BUDGETED_NODE = 10 * _ENTRIES_PER_NODE  # so that a failure adds a tenth to the count's time
_BYTES_PER_BUDGETED_NODE = 128  # the memory limit caps the budget: 3e7 nodes, a few seconds, at 4 GiB
# The least that it takes to write these out in bits and hand them to a library.
_NODES_PER_FLIP = 200
_NODES_PER_BIT = 100  # of a term's words
_NODES_PER_ENTRY = 2  # of a table
_RETRY = 16  # the growth in budget after which a component that failed is tried again


class Trials:
    """`memo` outlives the program, so that a failure is not repeated in each round of refinement."""

    def __init__(
        self, cutter: Cutter, memo: dict[Hashable, Any], backend: str | None, memory_limit: int
    ) -> None:
        self._cutter = cutter
        self._memo = memo
        self._backend = backend
        self._memory_limit = memory_limit
        self._tried: set[Word] = set()

    def blocks_for(self, prices: Iterable[tuple[Sequence[Word], int]], dear: int) -> list[PlannedBlock]:
        """Blocks for the components whose words are in cliques that cost `dear` entries in all."""
        leaders, totals = self._leaders, Counter[Word]()
        for words, price in prices:
            for leader in dict.fromkeys(leaders[word] for word in words if word in leaders):
                totals[leader] += price
        chosen = [leader for leader, total in totals.items() if total >= dear and leader not in self._tried]
        self._tried.update(chosen)
        return [block for leader in chosen if (block := self._attempt(leader, totals[leader]))]

    @cached_property
    def _axes(self) -> set[Word]:
        axes, parameters = set(self._cutter.pinned), Counter[Word]()
        for term in self._cutter.terms:
            if _table_entries(term) > _LARGEST_TABLE:
                axes.update(words_of(term))
            elif isinstance(term, Flip):
                parameters.update(term.parents)
                if not term.normalised and term.out.size > _FEW_VALUES:
                    axes.add(term.out)
        return axes.union(
            w for w, flips in parameters.items() if flips >= _SHARED_BY and w.size > _FEW_VALUES
        )

    def _inner(self, term: Term) -> list[Word]:
        axes, constants = self._axes, self._cutter.constants
        return [w for w in words_of(term) if w.size > 1 and w not in axes and w not in constants]

    @cached_property
    def _leaders(self) -> dict[Word, Word]:
        """For each word that is not an axis, one that stands for its component."""
        leaders: dict[Word, Word] = {}

        for term in self._cutter.terms:
            roots = [leader_of(leaders, word) for word in self._inner(term)]
            for root in roots[1:]:
                leaders[root] = roots[0]
        return {word: leader_of(leaders, word) for word in leaders}

    @cached_property
    def _components(self) -> dict[Word, list[Term]]:
        components: dict[Word, list[Term]] = {}
        for term in self._cutter.terms:
            if inner := self._inner(term):
                components.setdefault(self._leaders[inner[0]], []).append(term)
        return components

    def _attempt(self, leader: Word, price: int) -> PlannedBlock | None:
        terms = self._components[leader]
        words = dict.fromkeys(word for term in terms for word in words_of(term))
        boundary = [w for w in words if w in self._axes and w.size > 1 and w not in self._cutter.constants]
        nodes = min(price // _ENTRIES_PER_BUDGETED_NODE, self._memory_limit // _BYTES_PER_BUDGETED_NODE)
        levels = sum(term.out.width for term in terms if isinstance(term, Flip))
        if entries(boundary) > min(_LARGEST_BOUNDARY, price // (_LEAST_WIDTH * levels + 1)):
            return None
        if sum(map(self._writing_cost, terms)) > nodes:
            return None
        # Rounds of refinement differ in the sizes of words, and not in how they are wired.
        numbers = {word: number for number, word in enumerate(words)}
        wiring = tuple((type(term).__name__, *[numbers[word] for word in words_of(term)]) for term in terms)
        failed_with, failed_at = self._memo.get(wiring, (0, 0))
        bits = sum(word.width for word in words)
        if nodes < _RETRY * failed_with and bits >= failed_at:
            return None
        block = self._built(self._cutter.block(terms, boundary, hides_all=True), nodes)
        if block is None or block.cost >= price:
            self._memo[wiring] = nodes, bits
            return None
        return block

    def _writing_cost(self, term: Term) -> int:
        bits = sum(word.width for word in words_of(term))
        cost = _NODES_PER_BIT * bits + _NODES_PER_ENTRY * _table_entries(term)
        if isinstance(term, Flip):
            table = term.log_weights
            if callable(table) or table.min() < table.max():  # the rows of a uniform share their flips
                cost += _NODES_PER_FLIP * entries({*self._inner(term), term.out})
        return cost

    def _built(self, planned: PlannedBlock, nodes: int) -> PlannedBlock | None:
        from hybitc.bdd.manager import Budget, OverBudget
        from hybitc.count.bdds.block import Blocks

        try:
            blocks = Blocks(self._backend, self._memory_limit, self._memo)
            block = blocks.symbolic(planned.terms, planned.boundary, planned.outputs)
            block.build(Budget(nodes))
        except OverBudget:
            return None
        except HybitError as error:
            if error.kind != "limit":
                raise
            return None
        cost = block.nodes * _ENTRIES_PER_NODE + block.counted_entries()
        return planned._replace(cost=cost, built=block)


def _table_entries(term: Term) -> int:
    if isinstance(term, Flip):
        return entries(term.parents) * term.out.size
    return entries(term.parents) if isinstance(term, Lookup | Weigh) else 0
