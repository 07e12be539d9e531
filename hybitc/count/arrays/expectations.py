"""E[G; scope] for a sum G of local costs: the expectation semiring, in one more pass up and one down.

No difference of two close numbers is taken, so that a small expectation keeps its relative accuracy.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from hybitc.count.arrays.junction_tree import Clique, Sepset
from hybitc.count.arrays.logspace import log_add, log_divide
from hybitc.count.arrays.passes import Passes
from hybitc.count.arrays.tile import Factor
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


class ExpectationPasses:
    def __init__(self, passes: Passes, costs: list[tuple[Sepset, LogArray]]) -> None:
        self._passes = passes
        self._contract = passes.contractor.contract
        self._below: dict[Sepset, _Sum] = {}  # E[the costs at and below a sepset | its scope]
        self._terms: dict[Clique, LogArray] = {}
        for sepset, cost in costs:
            self._add(sepset, cost)

    def expectations(self, known: dict[Sepset, LogArray]) -> dict[Sepset, LogArray]:
        """log E[G; scope] for each sepset that is asked. `known` has the posteriors of some sepsets."""
        plan = self._passes.plan
        for clique in plan.cliques:
            if any(sepset in self._below for sepset in clique.sepsets):
                term = self._upward(clique, *self._passes.revisit(clique))
                self._add(clique.parent, term)
                if plan.saves_all:
                    self._terms[clique] = term
        posteriors = known | {root: np.zeros(()) for root in plan.roots}
        above = dict.fromkeys(plan.roots, _NOTHING)  # E[all other costs; scope]
        for clique, factors, message in self._passes.descend():
            self._downward(clique, factors, message, posteriors, above)
            if clique is clique.parent.last_visited and not clique.parent.asked:
                del posteriors[clique.parent], above[clique.parent]
        return {
            sepset: log_add(
                above[sepset], posterior + self._below[sepset].total() if sepset in self._below else _NOTHING
            )
            for sepset, posterior in posteriors.items()
            if sepset in above
        }

    def _add(self, sepset: Sepset, term: LogArray) -> None:
        self._below[sepset] = (
            self._below[sepset].plus(term) if sepset in self._below else _Sum(term, _NOTHING)
        )

    def _upward(self, clique: Clique, factors: list[Factor], message: LogArray) -> LogArray:
        parts = [
            self._contract(
                clique.axes, [*factors, (sepset.scope, self._below[sepset].total())], [clique.parent.scope]
            )[0]
            for sepset in clique.sepsets
            if sepset in self._below
        ]
        return log_divide(reduce(log_add, parts), message)

    def _downward(
        self,
        clique: Clique,
        factors: list[Factor],
        message: LogArray,
        posteriors: dict[Sepset, LogArray],
        above: dict[Sepset, LogArray],
    ) -> None:
        def spread(extra: list[Factor], sepsets: list[Sepset]) -> dict[Sepset, LogArray]:
            parts = (
                self._contract(clique.axes, factors + extra, [sepset.scope for sepset in sepsets])
                if sepsets
                else []
            )
            return dict(zip(sepsets, parts, strict=True))

        parent = clique.parent
        sources = [sepset for sepset in clique.sepsets if sepset in self._below]
        beyond = above[parent]
        if parent in self._below:
            siblings = self._below[parent].total()
            if sources:
                term = (
                    self._terms.pop(clique)
                    if clique in self._terms
                    else self._upward(clique, factors, message)
                )
                siblings = self._below[parent].without(term)
            beyond = log_add(beyond, posteriors[parent] + siblings)
        wanted = [sepset for sepset in clique.sepsets if sepset.wanted]
        outside: Factor = (parent.scope, log_divide(posteriors[parent], message))
        posteriors.update(spread([outside], [sepset for sepset in wanted if sepset not in posteriors]))
        above.update(spread([(parent.scope, log_divide(beyond, message))], wanted))
        for source in sources:
            others = [sepset for sepset in wanted if sepset is not source]
            for sepset, part in spread(
                [outside, (source.scope, self._below[source].total())], others
            ).items():
                above[sepset] = log_add(above[sepset], part)
