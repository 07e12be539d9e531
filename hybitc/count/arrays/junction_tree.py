"""A junction tree over tables and blocks, priced in time and memory before any array is allocated."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, NamedTuple

from hybitc.core.terms import Program, Scope, Term, Word, entries, inputs_of
from hybitc.count.arrays.contract import SLICE, thread_count
from hybitc.count.arrays.elimination import FactorGraph, Potential, Topology
from hybitc.count.arrays.factors import Factorisation
from hybitc.count.arrays.ordering import eliminate
from hybitc.count.arrays.tile import Factor, in_axis_order
from hybitc.count.refusals import too_wide

if TYPE_CHECKING:
    from hybitc.count.bdds.block import Block

MOST_ENTRIES = 10**11  # some ten minutes of work
_ENTRY_BYTES = 8
_LARGEST_EVALUATED = 1 << 24  # entries of tables that are evaluated whole
_SLICES_IN_FLIGHT = 8  # for each thread


class PlannedBlock(NamedTuple):
    """The terms of one symbolic block, the words that it shares, and the outputs that it hides."""

    terms: list[Term]
    boundary: Scope
    outputs: list[Word]
    cost: int
    built: Block | None = None  # where the planner has had to build its BDDs to price them


class Sepset:
    """A separator of cliques, which holds the product of the tables, blocks and messages on its scope."""

    __slots__ = (
        "scope",
        "entries",
        "tables",
        "blocks",
        "cliques",
        "asked",
        "wanted",
        "streamed",
        "last_visited",
    )

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.entries = entries(scope)
        self.tables: list[Factor] = []
        self.blocks: list[PlannedBlock] = []
        self.cliques: list[Clique] = []  # those whose messages it takes
        self.asked = False  # its posterior gives an output
        self.wanted = False  # it, or a sepset below it, is asked
        self.streamed = False  # its tables are too large to hold, and are read by slice
        self.last_visited: Clique | None = None  # the last of its cliques in the backward pass


class Clique:
    """Multiplies sepsets over `axes` and sums onto the scope of `parent`. Functions of the axes are free."""

    __slots__ = ("axes", "entries", "sepsets", "parent", "wanted", "descendants")

    def __init__(self, axes: Scope, entries: int, sepsets: list[Sepset], parent: Sepset) -> None:
        self.axes = axes
        self.entries = entries
        self.sepsets = sepsets
        self.parent = parent
        self.wanted = any(sepset.wanted for sepset in sepsets)
        self.descendants: int = sum(
            [1 + clique.descendants for sepset in sepsets for clique in sepset.cliques]
        )


class Plan:
    """The junction tree of some terms of a program, and of the blocks that stand for the rest.

    `cost` counts the array entries that the forward pass touches.
    """

    def __init__(
        self, program: Program, terms: list[Term], blocks: list[PlannedBlock], memory_limit: int
    ) -> None:
        self.sepsets: dict[frozenset[Word], Sepset] = {}  # those that hold the program's own factors
        self.blocks = blocks
        self._threads = thread_count()
        self.factors = Factorisation(terms, program.given)
        self.given = in_axis_order(self.factors.basis(program.given))
        self.hidden = {word: block for block in self.blocks for word in block.outputs}
        self.roots = [self.sepset_of(())]  # the sepsets that no clique takes: they are on given words alone
        self._gather_sepsets(program, min(_LARGEST_EVALUATED, memory_limit // (16 * _ENTRY_BYTES)))
        self._order_cliques()
        tables = [(sepset.scope, self._table_cost(sepset)) for sepset in self.sepsets.values()]
        self.widest = max([clique.axes for clique in self.cliques], key=entries, default=())
        cost = sum(clique.entries + clique.parent.entries for clique in self.cliques)
        cost += sum(block.cost for block in self.blocks) + sum(cost for _, cost in tables)
        self.cost = float(cost)
        if cost > MOST_ENTRIES:
            dearest = max([*tables, (self.widest, entries(self.widest))], key=lambda item: item[1])[0]
            raise too_wide(self._named(dearest), _too_much_work(cost))
        self._budget(memory_limit)

    def __del__(self) -> None:
        """Sepsets and cliques form cycles, which would hold the tables until the next, rare, collection."""
        for sepset in self.sepsets.values():
            sepset.tables = []

    def sepset_of(self, words: Iterable[Word]) -> Sepset:
        """The sepset on the axes that determine some words."""
        axes = frozenset(self.factors.basis(words))
        if axes not in self.sepsets:
            self.sepsets[axes] = Sepset(in_axis_order(axes))
        return self.sepsets[axes]

    def _gather_sepsets(self, program: Program, largest_evaluated: int) -> None:
        for factor in self.factors.dense:
            self.sepset_of(factor[0]).tables.append(factor)
        for block in self.blocks:
            sepset = self.sepset_of(block.boundary)
            sepset.blocks.append(block)
            sepset.asked = sepset.asked or bool(block.outputs)
        for scope in program.outputs:
            if len(scope) != 1 or scope[0] not in self.hidden:
                self.sepset_of(scope).asked = True
        for sepset in self.sepsets.values():
            sepset.wanted = sepset.asked
            sepset.streamed = sepset.entries > max(largest_evaluated, 1)

    def _order_cliques(self) -> None:
        functions = self.factors.functions
        words = sorted(
            set(functions).union(self.given, *self.sepsets, *functions.values()), key=lambda word: word.id
        )
        numbers = {word: number for number, word in enumerate(words)}
        topology = Topology(
            tuple(frozenset([numbers[word] for word in scope]) for scope in self.sepsets),
            tuple(
                (frozenset([numbers[w] for w in inputs]), numbers[out]) for out, inputs in functions.items()
            ),
            frozenset([numbers[word] for word in self.given]),
        )
        graph = eliminate(topology, [word.size for word in words])
        if graph.cost > MOST_ENTRIES:
            bucket = max(
                (bucket for bucket, _ in graph.buckets), key=lambda bucket: bucket.entries + bucket.message
            )
            tied = [words[number] for number in bucket.free | bucket.kept]
            raise too_wide(self._named(tied), _too_much_work(graph.cost))
        self._build_tree(graph, words)
        self.cliques = cliques_below([clique for root in self.roots for clique in root.cliques])
        for clique in reversed(self.cliques):
            if clique.wanted:
                clique.parent.last_visited = clique

    def _build_tree(self, graph: FactorGraph, words: list[Word]) -> None:
        sepsets: dict[Potential, Sepset] = dict(zip(graph.initial, self.sepsets.values(), strict=True))
        for bucket, potential in graph.buckets:
            if potential not in sepsets:
                sepsets[potential] = Sepset(in_axis_order([words[number] for number in potential.words]))
            parent = sepsets[potential]
            axes = in_axis_order([words[number] for number in bucket.free])
            clique = Clique(
                axes,
                bucket.entries,
                [sepsets[potential] for potential in bucket.potentials if potential.out is None],
                parent,
            )
            parent.cliques.append(clique)
            parent.wanted = parent.wanted or clique.wanted
        self.roots = [sepset for potential, sepset in sepsets.items() if potential.words <= graph.given]

    def _table_cost(self, sepset: Sepset) -> int:
        return sepset.entries * len(sepset.tables) + sum(entries(block.boundary) for block in sepset.blocks)

    def _budget(self, memory_limit: int) -> None:
        """Finds the memory that the count cannot do without, and gives some of the rest to saved arrays."""
        # These arrays last as long as the count: the blocks' messages and the outputs' posteriors.
        lasting = [self.given, *[block.boundary for block in self.blocks]]
        lasting += [sepset.scope for sepset in self.sepsets.values() if sepset.asked]
        live = sum(map(entries, lasting))
        peak, culprits = live, max(lasting, key=entries, default=())
        started: set[Sepset] = set()
        for clique in self.cliques:
            held = [sepset for sepset in clique.sepsets if sepset.cliques or not sepset.streamed]
            working = 3 * clique.parent.entries + _SLICES_IN_FLIGHT * self._threads * min(
                clique.entries, SLICE
            )
            working += sum(
                [sepset.entries * (3 if sepset.wanted else 1) for sepset in held]
            ) + self._gathered(clique)
            live -= sum([sepset.entries for sepset in clique.sepsets if sepset.cliques])
            if live + working > peak:
                makers = [clique, *[sepset.cliques[0] for sepset in clique.sepsets if sepset.cliques]]
                peak, culprits = live + working, max([maker.axes for maker in makers], key=entries)
            if clique.parent not in started:
                started.add(clique.parent)
                live += clique.parent.entries
        needed = peak * _ENTRY_BYTES
        if needed > memory_limit:
            reason = f"counting them takes {_size(needed)}, above the memory limit of {_size(memory_limit)}"
            raise too_wide(self._named(culprits), reason)
        self.spare_entries = min(memory_limit // 4, (memory_limit - needed) // 2) // _ENTRY_BYTES
        saved = sum(saved_entries(clique) + clique.parent.entries for clique in self.cliques if clique.wanted)
        self.saves_all = saved <= self.spare_entries
        self.peak_bytes = needed + min(saved, self.spare_entries) * _ENTRY_BYTES

    def _gathered(self, clique: Clique) -> int:
        """The most entries of a lazy table that are evaluated at once to index it by computed words."""
        most = 0
        for sepset in clique.sepsets:
            axes = clique.axes if sepset.streamed else sepset.scope
            for scope, table in sepset.tables:
                if callable(table):
                    computed = entries(
                        w for w in scope if w not in axes and self.factors.aliases.get(w) != ()
                    )
                    most = max(most, min(entries(scope), computed * SLICE) if computed > 1 else 0)
        return most * self._threads

    def _named(self, words: Iterable[Word]) -> list[Word]:
        """The words, and for those without a name the nearest named words that they are computed from."""
        found = dict.fromkeys(words)
        pending = list(found)
        while pending:
            word = pending.pop()
            definition = self.factors.definitions.get(word)
            if definition and not word.name:
                inputs = inputs_of(definition)
                pending += [other for other in inputs if other not in found]
                found.update(dict.fromkeys(inputs))
        return list(found)


def saved_entries(clique: Clique) -> int:
    """The size of the sepsets that the backward pass needs to run a clique again."""
    return sum(
        [
            sepset.entries
            for sepset in clique.sepsets
            if sepset.cliques or (sepset.tables and not sepset.streamed)
        ]
    )


def cliques_below(tops: list[Clique], leaves: Container[Clique] = ()) -> list[Clique]:
    """The cliques of some subtrees, children first and long branches first, so that few messages wait."""
    order = []
    pending = list(tops)
    while pending:
        clique = pending.pop()
        order.append(clique)
        children = (
            [] if clique in leaves else [child for sepset in clique.sepsets for child in sepset.cliques]
        )
        pending += sorted(children, key=lambda child: -child.descendants) if len(children) > 1 else children
    return order[::-1]


def _too_much_work(cost: int) -> str:
    return f"counting them takes over 10^{math.floor(math.log10(cost))} operations"


def _size(count: int) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.1f} MiB"
