"""The plan of a factored count: a tree of steps with their costs, made before any array is allocated."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable

from hybitc.core.terms import Lookup, Program, Scope, Word
from hybitc.count.arrays.contract import SLICE, WORKERS
from hybitc.count.arrays.elimination import Graph, Node, Shape
from hybitc.count.arrays.factors import Factors
from hybitc.count.arrays.grid import Factor, entries, in_axis_order
from hybitc.count.arrays.ordering import eliminate
from hybitc.count.cut import Region, cut
from hybitc.count.refusals import too_wide

MOST_ENTRIES = 10**11
_ENTRY_BYTES = 8
_LARGEST_EVALUATED = 1 << 24  # entries of tables that are evaluated whole
_SLICES_IN_FLIGHT = 8 * WORKERS


class Pile:
    """The product of all the tables, blocks and messages that have one scope."""

    __slots__ = (
        "scope",
        "entries",
        "tables",
        "regions",
        "steps",
        "asked",
        "wanted",
        "streamed",
        "last_visited",
    )

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.entries = entries(scope)
        self.tables: list[Factor] = []
        self.regions: list[Region] = []
        self.steps: list[Step] = []  # those whose messages it takes
        self.asked = False  # its posterior gives an output
        self.wanted = False  # it, or a pile below it, is asked
        self.streamed = False  # its tables are too large to hold, and are read by slice
        self.last_visited: Step | None = None  # the last of its steps in the backward pass


class Step:
    """Multiplies piles over `axes` and sums onto the scope of `target`. Functions of the axes are free."""

    __slots__ = ("axes", "entries", "piles", "target", "wanted", "descendants")

    def __init__(self, axes: Scope, entries: int, piles: list[Pile], target: Pile) -> None:
        self.axes = axes
        self.entries = entries
        self.piles = piles
        self.target = target
        self.wanted = any(pile.wanted for pile in piles)
        self.descendants: int = sum([1 + step.descendants for pile in piles for step in pile.steps])


class Plan:
    """`cost` counts the array entries that the forward pass touches. `str()` is a table of the steps."""

    def __init__(self, program: Program, memory_limit: int) -> None:
        terms, self.regions = cut(program)
        self.factors = Factors(terms, program.given)
        self.given = in_axis_order(self.factors.basis(program.given))
        self.hidden = {word: region for region in self.regions for word in region.outputs}
        self.piles: dict[frozenset[Word], Pile] = {}  # those that hold the program's own factors
        self.roots = [self.pile_of(())]  # the piles that no step takes: they are on given words alone
        self._gather_piles(program, min(_LARGEST_EVALUATED, memory_limit // (16 * _ENTRY_BYTES)))
        self._order_steps()
        tables = [(pile.scope, self._table_cost(pile)) for pile in self.piles.values()]
        self.widest = max([step.axes for step in self.steps], key=entries, default=())
        cost = sum(step.entries + step.target.entries for step in self.steps)
        cost += sum(region.cost for region in self.regions) + sum(cost for _, cost in tables)
        self.cost = float(cost)
        if cost > MOST_ENTRIES:
            dearest = max([*tables, (self.widest, entries(self.widest))], key=lambda item: item[1])[0]
            raise too_wide(self._named(dearest), _too_much_work(cost))
        self._budget(memory_limit)

    def pile_of(self, words: Iterable[Word]) -> Pile:
        """The pile on the axes that determine some words."""
        axes = frozenset(self.factors.basis(words))
        if axes not in self.piles:
            self.piles[axes] = Pile(in_axis_order(axes))
        return self.piles[axes]

    def __str__(self) -> str:
        def listed(words: Iterable[Word]) -> str:
            return " ".join(f"{word!r}:{word.size}" for word in words) or "-"

        rows = [f"{'step':>6} {'entries':>14}  axes -> message"]
        for region in self.regions:
            rows.append(
                f"{'block':>6} {region.cost:>14,}  {len(region.terms)} terms -> {listed(region.boundary)}"
            )
        for number, step in enumerate(self.steps, start=1):
            rows.append(
                f"{number:>6} {step.entries:>14,}  {listed(step.axes)} -> {listed(step.target.scope)}"
            )
        rows.append(
            f"{'total':>6} {self.cost:>14,.0f}  with tables and messages; peak {_size(self.peak_bytes)}"
        )
        return "\n".join(rows)

    def _gather_piles(self, program: Program, largest_evaluated: int) -> None:
        for factor in self.factors.dense:
            self.pile_of(factor[0]).tables.append(factor)
        for region in self.regions:
            pile = self.pile_of(region.boundary)
            pile.regions.append(region)
            pile.asked = pile.asked or bool(region.outputs)
        for scope in program.outputs:
            if len(scope) != 1 or scope[0] not in self.hidden:
                self.pile_of(scope).asked = True
        for pile in self.piles.values():
            pile.wanted = pile.asked
            pile.streamed = pile.entries > max(largest_evaluated, 1)

    def _order_steps(self) -> None:
        functions = self.factors.functions
        words = sorted(
            set(functions).union(self.given, *self.piles, *functions.values()), key=lambda word: word.id
        )
        numbers = {word: number for number, word in enumerate(words)}
        shape = Shape(
            tuple(frozenset([numbers[word] for word in scope]) for scope in self.piles),
            tuple(
                (frozenset([numbers[w] for w in inputs]), numbers[out]) for out, inputs in functions.items()
            ),
            frozenset([numbers[word] for word in self.given]),
        )
        graph = eliminate(shape, [word.size for word in words])
        if graph.cost > MOST_ENTRIES:
            move = max((move for move, _ in graph.moves), key=lambda move: move.entries + move.message)
            tied = [words[number] for number in move.free | move.kept]
            raise too_wide(self._named(tied), _too_much_work(graph.cost))
        self._build_tree(graph, words)
        self.steps = steps_below([step for root in self.roots for step in root.steps])
        for step in reversed(self.steps):
            if step.wanted:
                step.target.last_visited = step

    def _build_tree(self, graph: Graph, words: list[Word]) -> None:
        piles: dict[Node, Pile] = dict(zip(graph.initial, self.piles.values(), strict=True))
        for move, node in graph.moves:
            if node not in piles:
                piles[node] = Pile(in_axis_order([words[number] for number in node.words]))
            target = piles[node]
            axes = in_axis_order([words[number] for number in move.free])
            step = Step(axes, move.entries, [piles[node] for node in move.nodes if node.out is None], target)
            target.steps.append(step)
            target.wanted = target.wanted or step.wanted
        self.roots = [pile for node, pile in piles.items() if node.words <= graph.given]

    def _table_cost(self, pile: Pile) -> int:
        return pile.entries * len(pile.tables) + sum(entries(region.boundary) for region in pile.regions)

    def _budget(self, memory_limit: int) -> None:
        """Finds the memory that the count cannot do without, and gives some of the rest to saved arrays."""
        # These arrays last as long as the count: the blocks' messages and the outputs' posteriors.
        lasting = [self.given, *[region.boundary for region in self.regions]]
        lasting += [pile.scope for pile in self.piles.values() if pile.asked]
        live = sum(map(entries, lasting))
        peak, culprits = live, max(lasting, key=entries, default=())
        started: set[Pile] = set()
        for step in self.steps:
            held = [pile for pile in step.piles if pile.steps or not pile.streamed]
            working = 3 * step.target.entries + _SLICES_IN_FLIGHT * min(step.entries, SLICE)
            working += sum([pile.entries * (3 if pile.wanted else 1) for pile in held]) + self._gathered(step)
            live -= sum([pile.entries for pile in step.piles if pile.steps])
            if live + working > peak:
                makers = [step, *[pile.steps[0] for pile in step.piles if pile.steps]]
                peak, culprits = live + working, max([maker.axes for maker in makers], key=entries)
            if step.target not in started:
                started.add(step.target)
                live += step.target.entries
        needed = peak * _ENTRY_BYTES
        if needed > memory_limit:
            reason = f"counting them takes {_size(needed)}, above the memory limit of {_size(memory_limit)}"
            raise too_wide(self._named(culprits), reason)
        self.spare_entries = min(memory_limit // 4, (memory_limit - needed) // 2) // _ENTRY_BYTES
        saved = sum(saved_entries(step) + step.target.entries for step in self.steps if step.wanted)
        self.saves_all = saved <= self.spare_entries
        self.peak_bytes = needed + min(saved, self.spare_entries) * _ENTRY_BYTES

    def _gathered(self, step: Step) -> int:
        """The most entries of a lazy table that are evaluated at once to index it by computed words."""
        most = 0
        for pile in step.piles:
            axes = step.axes if pile.streamed else pile.scope
            for scope, table in pile.tables:
                if callable(table):
                    computed = entries(
                        w for w in scope if w not in axes and self.factors.aliases.get(w) != ()
                    )
                    most = max(most, min(entries(scope), computed * SLICE) if computed > 1 else 0)
        return most * WORKERS

    def _named(self, words: Iterable[Word]) -> list[Word]:
        """The words, and for those without a name the nearest named words that they are computed from."""
        found = dict.fromkeys(words)
        pending = list(found)
        while pending:
            word = pending.pop()
            definition = self.factors.definitions.get(word)
            if definition and not word.name:
                inputs = definition.parents if isinstance(definition, Lookup) else definition.args
                pending += [other for other in inputs if other not in found]
                found.update(dict.fromkeys(inputs))
        return list(found)


def saved_entries(step: Step) -> int:
    """The size of the piles that the backward pass needs to run a step again."""
    return sum([pile.entries for pile in step.piles if pile.steps or (pile.tables and not pile.streamed)])


def steps_below(tops: list[Step], leaves: Container[Step] = ()) -> list[Step]:
    """The steps of some subtrees, children first and long branches first, so that few messages wait."""
    order = []
    pending = list(tops)
    while pending:
        step = pending.pop()
        order.append(step)
        children = [] if step in leaves else [child for pile in step.piles for child in pile.steps]
        pending += sorted(children, key=lambda child: -child.descendants) if len(children) > 1 else children
    return order[::-1]


def _too_much_work(cost: int) -> str:
    return f"counting them takes over 10^{math.floor(math.log10(cost))} operations"


def _size(count: int) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.1f} MiB"
