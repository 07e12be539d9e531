"""Cuts a program, by rule of thumb, into blocks that a BDD counts and terms that become array factors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import TypeVar

from hybitc.core.terms import (
    WIDEST_LISTED,
    Circuit,
    Flip,
    Lookup,
    Program,
    Scope,
    Term,
    Weigh,
    Word,
    entries,
    inputs_of,
    is_constant,
    words_of,
)
from hybitc.count.arrays.factors import is_alias
from hybitc.count.arrays.junction_tree import PlannedBlock
from hybitc.count.arrays.tile import in_axis_order
from hybitc.count.planner.growth import BlockGrower

Item = TypeVar("Item")

_ALWAYS_AN_AXIS = 16  # values
_NEVER_AN_AXIS = 1 << 24  # values: 128 MiB for a table on that word alone
_WIRING = 4  # a circuit with this many arguments wires bits into a word
_MOST_EXPOSED_OUTPUTS = 4  # each doubles the block's arrays, where a hidden one takes a BDD of its own
# Costs, in array entries that take as long.
_BLOCK_COST = 50_000
_NODE_COST = 200  # to build, read and count one
CONVOLUTION_GAIN = 16  # of matrix products over a sum taken entry by entry
_DEAREST_GUESS = 10**9  # a guess at a BDD's size is too rough to refuse a model by


class Cutter:
    def __init__(self, program: Program, terms: list[Term]) -> None:
        self.terms = terms
        self.constants = {t.out: t for t in self.terms if isinstance(t, Circuit | Lookup) and is_constant(t)}
        # These words keep an axis whatever happens: a block can hide only a lone, unconditional output.
        self.pinned = {word for scope in program.outputs if len(scope) > 1 or program.given for word in scope}
        self.pinned.update(program.given)
        self._outputs = program.outputs

    def cut(self, built: list[PlannedBlock]) -> tuple[list[Term], list[PlannedBlock]]:
        """The terms that are left as array factors, and the blocks: those already `built`, and more."""
        taken = {id(term) for block in built for term in block.terms if not is_constant(term)}
        terms = [term for term in self.terms if id(term) not in taken]
        pinned = self.pinned.union(*[block.boundary for block in built])
        grower: BlockGrower | None = None
        blocks = list(built)
        for group, array_cost in _costly_groups(terms, pinned, self.constants):
            grower = grower or BlockGrower(terms, pinned, set(self.constants))
            inside, boundary = grower.block_around(group)
            block = self.block([terms[place] for place in inside], boundary, hides_all=False)
            if inside and block.cost < array_cost:
                grower.claimed.update(inside)
                blocks.append(block._replace(cost=min(block.cost, _DEAREST_GUESS)))
        claimed = grower.claimed if grower else set()
        return [term for place, term in enumerate(terms) if place not in claimed], blocks

    def block(self, terms: list[Term], shared: list[Word], hides_all: bool) -> PlannedBlock:
        """Some terms as a block, at a guessed cost. Unless it `hides_all`, a few Boolean outputs get axes."""
        constants = self.constants
        words = dict.fromkeys(word for term in terms for word in words_of(term))
        defined = {term.out for term in terms if isinstance(term, Flip | Lookup | Circuit)}
        # Constants are copied into each block that reads them.
        copies = [
            constants[word] if word in constants else Circuit(word, "linear", (), (0,))
            for word in words
            if word not in defined and (word in constants or word.size == 1)
        ]
        boundary = set(shared)
        outputs = [w for w in words if (w,) in self._outputs and w not in boundary and w not in constants]
        outputs = [word for word in outputs if word.size > 1]
        exposed = [word for word in outputs if word.size == 2]
        if not hides_all and len(exposed) <= _MOST_EXPOSED_OUTPUTS:
            boundary.update(exposed)
            outputs = [word for word in outputs if word not in boundary]
        cost = _bdd_cost(terms, boundary, outputs, constants)
        return PlannedBlock([*copies, *terms], in_axis_order(boundary), outputs, cost)


def leader_of(parents: dict[Item, Item], item: Item) -> Item:
    """The find of union-find, with path halving. An item that is new stands alone."""
    while parents.setdefault(item, item) != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


def _costly_groups(
    terms: list[Term], pinned: set[Word], constants: dict[Word, Circuit | Lookup]
) -> list[tuple[list[int], float]]:
    """Circuits that are joined by words which need no axis, with what each group costs as arrays."""
    indexing = pinned.union(*[term.parents for term in terms if isinstance(term, Flip | Lookup | Weigh)])
    leaders: dict[int, int] = {}
    links: dict[Word, int] = {}
    wired_bits: dict[Word, int] = {}
    bases: dict[Word, Scope] = dict.fromkeys(constants, ())
    costs: dict[int, float] = {}

    leader = partial(leader_of, leaders)
    for place, term in enumerate(terms):
        if not isinstance(term, Circuit) or not term.args:
            continue
        leaders[place] = place
        for arg in term.args:
            if arg in links:
                leaders[leader(links[arg])] = place
            elif len(term.args) >= 2 * _WIRING:
                leaders[leader(wired_bits.setdefault(arg, place))] = place
        if term.out.size > _ALWAYS_AN_AXIS and term.out not in indexing:
            links[term.out] = place
        basis = tuple({axis: None for arg in term.args for axis in bases.get(arg, (arg,))})
        costs[place] = min(entries(basis), 10**200)
        if term.operation == "linear" and len(basis) == 2 and 4 * term.out.size < costs[place]:
            costs[place] //= CONVOLUTION_GAIN
        if is_alias(term.out, basis):
            bases[term.out] = basis
        else:
            costs[place] += term.out.size if term.out.size <= _NEVER_AN_AXIS else math.inf
    groups: dict[int, list[int]] = {}
    for place in costs:
        groups.setdefault(leader(place), []).append(place)
    priced = [(group, sum(costs[place] for place in group)) for group in groups.values()]
    return [(group, cost) for group, cost in priced if cost > _BLOCK_COST]


def _bdd_cost(
    terms: list[Term], boundary: set[Word], outputs: list[Word], constants: dict[Word, Circuit | Lookup]
) -> int:
    """A rough cost of a block whose words have their bits interleaved."""
    circuits = [term for term in terms if isinstance(term, Circuit)]
    drawn = [term.out for term in terms if isinstance(term, Flip)]
    wired = {circuit.out for circuit in circuits if len(circuit.args) >= _WIRING}
    defined = {circuit.out for circuit in circuits}.union(drawn)
    given = [word for word in boundary if word not in defined]
    operands = len(wired) + sum(word.size > 2 for word in given)
    nodes = sum(word.width for word in [*drawn, *given]) * max(operands, 1)
    # A level of the BDD remembers the values of tables, the open comparisons, and the carries.
    states = entries(word for word in drawn if word.size > 2) << _open_comparisons(circuits, wired)
    # In a long sum each adder has a BDD of its own, which remembers the total so far.
    adders = sum(c.operation == "linear" and len(c.args) > 1 and c.out not in wired for c in circuits)
    carries = 1 + math.comb(adders, 2)
    for circuit in circuits:
        if circuit.operation in ("multiply", "divide", "remainder"):
            carries += min(1 if arg in constants else arg.size for arg in circuit.args) ** 2
        elif circuit.out not in wired:
            carries += max(_odd_parts(circuit.constants[1:]), default=1) - 1
    listed = entries(boundary) * (1 + sum(word.size for word in outputs if word.size <= WIDEST_LISTED))
    return _BLOCK_COST + nodes * (states * carries * _NODE_COST * max(len(outputs), 1) + listed)


def _open_comparisons(circuits: list[Circuit], wired: set[Word]) -> int:
    """How many comparisons a level must track. Those with a private operand overlap only on a shared one."""
    uses = Counter(word for circuit in circuits for word in inputs_of(circuit))
    private: Counter[Word] = Counter()
    shared = 0
    for circuit in circuits:
        if circuit.operation in ("less", "equal"):
            operands = [word for word in inputs_of(circuit) if word.size > _ALWAYS_AN_AXIS]
            if any(word in wired and uses[word] == 1 for word in operands):
                private.update(operands)
            elif len(operands) > 1:
                shared += 1
    return shared + max(private.values(), default=0)


def _odd_parts(numbers: Iterable[int]) -> list[int]:
    return [abs(number) // (number & -number) for number in numbers if number]
