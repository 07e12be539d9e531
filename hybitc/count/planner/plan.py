"""Chooses between arrays and BDDs.

The cost of arrays follows from scopes alone, and that of a BDD does not. So the first plan has blocks only
where a rule of thumb favours them (`cut.py`). Wherever it is dear or impossible, the logic round its dearest
cliques is then built as one BDD, under a budget that is a fraction of that price (`trial.py`).
A long program first has its small, local words summed out (`fuse.py`).
"""

from __future__ import annotations

from contextlib import suppress

from hybitc.core.terms import Circuit, Program, Scope, Term
from hybitc.count.arrays.junction_tree import MOST_ENTRIES, Plan, PlannedBlock
from hybitc.count.planner.cut import CONVOLUTION_GAIN, Cutter
from hybitc.count.planner.prepare import prepared_terms
from hybitc.count.planner.trial import Trials
from hybitc.count.refusals import TooWide
from hybitc.diagnostics.collector import collector_paused

_DEAR = 2 * 10**7  # entries, which take a few times as long as loading a BDD library
_ENTRIES_PER_TERM = 3_000  # which take as long as planning and visiting one small term
_LONG = 1_000  # terms, which then take a twentieth of a second


def plan_count(program: Program, memory_limit: int, backend: str | None = None) -> Plan:
    """Plans a count without allocating any array. Raises `TooWide` if it cannot be done."""
    with collector_paused():
        terms = prepared_terms(program)
        # Fusion scales each table as a whole, which would cost the given words their separate digits.
        if len(terms) >= _LONG and not program.given:
            from hybitc.count.planner.fuse import fuse

            fused = fuse(terms, {word for scope in program.outputs for word in scope})
            # Its tables may tie more words than the terms did, and they make worse BDDs.
            with suppress(TooWide):
                if 2 * len(fused) <= len(terms):
                    plan = Plan(program, *Cutter(program, fused).cut([]), memory_limit)
                    if plan.cost < _DEAR + _ENTRIES_PER_TERM * len(terms):
                        return plan
        return _Planner(program, terms, memory_limit, backend).run()


class _Planner:
    def __init__(self, program: Program, terms: list[Term], memory_limit: int, backend: str | None) -> None:
        self._program = program
        self._memory_limit = memory_limit
        self._cutter = Cutter(program, terms)
        self._trials = Trials(self._cutter, program.memo, backend, memory_limit)

    def run(self) -> Plan:
        built: list[PlannedBlock] = []
        while True:
            try:
                plan = self._plan(built)
                break
            except TooWide as refusal:
                if not (found := self._trials.blocks_for([(refusal.words, MOST_ENTRIES)], _DEAR)):
                    raise
                built += found
        if plan.cost < _DEAR or not (found := self._trials.blocks_for(_prices(plan), _DEAR)):
            return plan
        try:
            return _cheaper(plan, self._plan(built + found))
        except TooWide:
            return plan

    def _plan(self, built: list[PlannedBlock]) -> Plan:
        terms, blocks = self._cutter.cut(built)
        return Plan(self._program, terms, blocks, self._memory_limit)


def _cheaper(plan: Plan, with_blocks: Plan) -> Plan:
    return with_blocks if with_blocks.cost < plan.cost else plan


def _prices(plan: Plan) -> list[tuple[Scope, int]]:
    """The time that each clique takes, in entries. A sum of two words is counted as a convolution."""
    circuits = [term for term in plan.factors.definitions.values() if isinstance(term, Circuit)]
    summed = {frozenset(circuit.args) for circuit in circuits if circuit.constants and len(circuit.args) == 2}
    prices = []
    for clique in plan.cliques:
        is_convolution = frozenset(clique.axes) in summed and len(clique.parent.scope) < 2
        gain = CONVOLUTION_GAIN if is_convolution else 1
        prices.append((clique.axes, clique.entries // gain + clique.parent.entries))
    return prices
