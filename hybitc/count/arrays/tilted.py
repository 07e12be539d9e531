"""E[G; scope] for a sum G of local costs: the expectation semiring, in one more pass up and one down.

No difference of two close numbers is taken, so that a small expectation keeps its relative accuracy.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from hybitc.count.arrays.grid import Factor
from hybitc.count.arrays.logspace import log_add, log_divide
from hybitc.count.arrays.passes import Passes
from hybitc.count.plan import Pile, Step
from hybitc.count.protocol import LogArray

_NOTHING = np.array(-np.inf)


class _Sum(NamedTuple):
    """A sum of arrays, as the largest term and the rest, so that any one term can be taken out."""

    top: LogArray
    rest: LogArray

    def plus(self, term: LogArray) -> _Sum:
        return _Sum(np.maximum(self.top, term), log_add(self.rest, np.minimum(self.top, term)))

    def total(self) -> LogArray:
        return log_add(self.top, self.rest)

    def without(self, term: LogArray) -> LogArray:
        total = self.total()
        # Unless it is the top, the term is at most half of the total.
        share = np.exp(np.minimum(log_divide(term, total), np.log(0.5)))
        return np.where(term >= self.top, self.rest, total + np.log1p(-share))


class Tilt:
    def __init__(self, passes: Passes, costs: list[tuple[Pile, LogArray]]) -> None:
        self._passes = passes
        self._contract = passes.contractor.contract
        self._below: dict[Pile, _Sum] = {}  # E[the costs at and below a pile | its scope]
        self._terms: dict[Step, LogArray] = {}
        for pile, cost in costs:
            self._add(pile, cost)

    def expectations(self) -> dict[Pile, LogArray]:
        """log E[G; scope] for each pile that is asked."""
        plan = self._passes.plan
        for step in plan.steps:
            if any(pile in self._below for pile in step.piles):
                term = self._upward(step, *self._passes.revisit(step))
                self._add(step.target, term)
                if plan.saves_all:
                    self._terms[step] = term
        posteriors = {root: np.zeros(()) for root in plan.roots}
        above = dict.fromkeys(plan.roots, _NOTHING)  # E[all other costs; scope]
        for step, factors, message in self._passes.descend():
            self._downward(step, factors, message, posteriors, above)
            if step is step.target.last_visited and not step.target.asked:
                del posteriors[step.target], above[step.target]
        return {
            pile: log_add(
                above[pile], posterior + self._below[pile].total() if pile in self._below else _NOTHING
            )
            for pile, posterior in posteriors.items()
        }

    def _add(self, pile: Pile, term: LogArray) -> None:
        self._below[pile] = self._below[pile].plus(term) if pile in self._below else _Sum(term, _NOTHING)

    def _upward(self, step: Step, factors: list[Factor], message: LogArray) -> LogArray:
        parts = [
            self._contract(
                step.axes, [*factors, (pile.scope, self._below[pile].total())], [step.target.scope]
            )[0]
            for pile in step.piles
            if pile in self._below
        ]
        return log_divide(reduce(log_add, parts), message)

    def _downward(
        self,
        step: Step,
        factors: list[Factor],
        message: LogArray,
        posteriors: dict[Pile, LogArray],
        above: dict[Pile, LogArray],
    ) -> None:
        def spread(extra: list[Factor], piles: list[Pile]) -> dict[Pile, LogArray]:
            parts = (
                self._contract(step.axes, factors + extra, [pile.scope for pile in piles]) if piles else []
            )
            return dict(zip(piles, parts, strict=True))

        target = step.target
        sources = [pile for pile in step.piles if pile in self._below]
        beyond = above[target]
        if target in self._below:
            siblings = self._below[target].total()
            if sources:
                term = self._terms.pop(step) if step in self._terms else self._upward(step, factors, message)
                siblings = self._below[target].without(term)
            beyond = log_add(beyond, posteriors[target] + siblings)
        wanted = [pile for pile in step.piles if pile.wanted]
        outside: Factor = (target.scope, log_divide(posteriors[target], message))
        posteriors.update(spread([outside], wanted))
        above.update(spread([(target.scope, log_divide(beyond, message))], wanted))
        for source in sources:
            others = [pile for pile in wanted if pile is not source]
            for pile, part in spread([outside, (source.scope, self._below[source].total())], others).items():
                above[pile] = log_add(above[pile], part)
