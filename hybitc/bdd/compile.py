"""From the Boolean program to BDDs: the paper's φ and γ."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property

from hybitc.bdd.backends import open_manager
from hybitc.bdd.manager import Budget, Diagram, Manager
from hybitc.bdd.order import variable_order
from hybitc.bdd.stack import with_stack_for
from hybitc.core.bits import FALSE, TRUE, Bit, BitProgram, Bits
from hybitc.core.circuits import Circuits
from hybitc.core.terms import Scope, Word


def build(
    program: BitProgram, order: Bits, roots: Bits, backend: str | None, budget: Budget | None = None
) -> Manager:
    """A manager with each variable of `order`, and each root, in the slot of its own number."""
    return with_stack_for(len(order), lambda: _build(program, order, roots, backend, budget))


def _build(
    program: BitProgram, order: Bits, roots: Bits, backend: str | None, budget: Budget | None
) -> Manager:
    manager = open_manager(backend, len(order), program.memory_limit, budget)
    for level, variable in enumerate(order):
        manager.variable(variable, level)
    ifs = [(bit, operands) for bit in program.needed_for(roots) if (operands := program.ifs[bit])]
    last_use = {operand: bit for bit, operands in ifs for operand in operands}
    for kept in (FALSE, TRUE, *roots, *order):
        last_use.pop(kept, None)
    for done, (bit, operands) in enumerate(ifs, start=1):
        manager.ite(bit, *operands)
        if budget:
            budget.check_pace(done / len(ifs))
        for operand in operands:
            if last_use.get(operand) == bit:
                del last_use[operand]
                manager.release(operand)
    return manager


class Compiled:
    """γ, and φ for each bit of the `results`. Nothing is built until a diagram is asked for.

    Each of those bits also has a variable of its own, its indicator, so that one BDD can relate the flips
    to all values of a word. Indicators are numbered -1, -2, ..., apart from the program's bits.
    """

    def __init__(
        self, program: BitProgram, results: Scope, backend: str | None, budget: Budget | None = None
    ) -> None:
        self.program = program
        self._backend = backend
        self._budget = budget
        self._gamma = Circuits(program).all(program.observations)
        self._phi: Bits = []
        self.indicators: dict[Word, Bits] = {}
        for word in results:
            self.indicators[word] = [~(len(self._phi) + position) for position in range(word.width)]
            self._phi += program.words[word]
        self._needed = program.needed_for([self._gamma, *self._phi])
        needed = set(self._needed)
        self.order = [v for v in variable_order(program.expansions, self.indicators) if v < 0 or v in needed]

    @cached_property
    def _manager(self) -> Manager:
        return build(self.program, self.order, [self._gamma, *self._phi], self._backend, self._budget)

    def close(self) -> None:
        """Free the library's memory. Diagrams that were read out stay valid."""
        vars(self).pop("_manager", None)

    def shape(self) -> Hashable:
        """Equal for programs that differ only in their weights."""
        ifs = tuple((bit, self.program.ifs[bit]) for bit in self._needed)
        return ifs, self._gamma, tuple(self._phi), tuple(self.order)

    def formulas(self, bits: Sequence[Bit]) -> Diagram:
        """φ for some bits of the results, and then γ."""
        return self._manager.read([*bits, self._gamma])

    def relation(self, words: Scope) -> Diagram:
        """γ ∧ (indicator ↔ φ), for every bit of some of the results."""
        manager = self._manager
        return with_stack_for(len(self.order), lambda: self._relation(manager, words))

    def _relation(self, manager: Manager, words: Scope) -> Diagram:
        relation, agrees = len(self.program.ifs), len(self.program.ifs) + 1  # slots that no bit has
        manager.ite(relation, self._gamma, TRUE, FALSE)
        wanted = {indicator for word in words for indicator in self.indicators[word]}
        for indicator in reversed(self.order):
            if indicator in wanted:
                phi = self._phi[~indicator]
                manager.ite(agrees, phi, FALSE, TRUE)
                manager.ite(agrees, indicator, phi, agrees)
                manager.ite(relation, relation, agrees, FALSE)
        return manager.read([relation])
