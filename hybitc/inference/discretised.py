"""Lowers and counts one discrete model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from copy import copy
from functools import cached_property

import numpy as np

from hybitc.core.terms import Program, Scope, Weigh
from hybitc.count.factored import Plan, count_factored, plan_count
from hybitc.count.protocol import Count
from hybitc.graph.nodes import Node
from hybitc.lower.grid.cells import Layout
from hybitc.lower.lowering import OUTWEIGHED, Lowered, Lowering
from hybitc.posterior.reading import Reading, log_probability, tabulate
from hybitc.settings import Settings


class Discretised:
    """A model at one layout. Outputs may be added until it is planned or counted."""

    def __init__(
        self, lowering: Lowering, layouts: Mapping[Node, Layout], settings: Settings, deadline: float
    ) -> None:
        self.lowering = lowering
        self.layouts = layouts
        self.settings = settings
        self.deadline = deadline
        self.lowered: Lowered = lowering.lower(layouts, plain=settings.engine == "plain")
        self._spared: list[int] = []

    def ask(self, scope: Scope) -> None:
        self.lowered.program.ask(scope)

    @cached_property
    def plan(self) -> Plan:
        return plan_count(self.lowered.program, self.settings.memory_limit, self.settings.backend)

    @property
    def cost(self) -> float:
        """In array entries."""
        return self.plan.cost + self.lowered.row_work

    @cached_property
    def count(self) -> Count:
        count = self._count(self.lowered.program, self.plan if self.settings.engine == "factored" else None)
        if count.log_evidence > -math.inf:  # a point mass that cannot occur outweighs nothing
            rivals = (log_probability(tabulate(rival, count)) for rival, _ in self.lowered.rivals)
            self._spared = [place for place, log_p in enumerate(rivals) if log_p == -math.inf]
        return self._count(self._unmarked(self.lowered), None) if self._spared else count

    def _unmarked(self, lowered: Lowered) -> Program:
        """A copy of the program in which no density is marked down for a point mass that cannot occur."""
        marks = {index for place in self._spared for index in lowered.rivals[place][1]}
        program, unit = copy(lowered.program), Weigh((), np.zeros(()), None)
        program.terms = [unit if index in marks else term for index, term in enumerate(program.terms)]
        return program

    def _count(self, program: Program, plan: Plan | None) -> Count:
        settings = self.settings
        if settings.engine == "plain":
            from hybitc.count.bdds.plain import count_plain

            return count_plain(program, settings.backend, settings.memory_limit)
        return count_factored(program, settings.backend, settings.memory_limit, plan, self.deadline)

    @cached_property
    def log_evidence(self) -> float:
        """Each density that stands where a point mass could has been marked down, which is taken back."""
        marked = self.count.log_evidence
        if not self.lowering.model.contests or not -math.inf < marked < -OUTWEIGHED / 2:
            return marked
        heavier = self.lowering.lower(self.layouts, OUTWEIGHED + 1)
        further = self._count(self._unmarked(heavier), None).log_evidence
        return marked + round(marked - further) * OUTWEIGHED

    @cached_property
    def readings(self) -> list[Reading]:
        asked = zip(self.lowering.model.asked, self.lowered.queries, strict=True)
        return [
            Reading(query, parts, self.count, self.settings.bits is None, self.settings.quantiles)
            for (query, _), parts in asked
        ]
