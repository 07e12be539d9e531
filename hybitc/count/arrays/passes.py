"""The forward and backward passes over a plan, and the arrays that are saved between them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from hybitc.core.terms import Scope
from hybitc.count.arrays.contract import Contractor
from hybitc.count.arrays.junction_tree import Clique, Plan, Sepset, cliques_below, saved_entries
from hybitc.count.arrays.logspace import log_divide
from hybitc.count.arrays.tile import Factor, in_axis_order
from hybitc.count.protocol import LogArray
from hybitc.count.refusals import check_deadline

_MOST_KEPT = 1 << 21  # entries of posteriors that no output needs, but that expectations would compute again

_Scale = tuple[Scope, LogArray]


class Passes:
    """Runs a plan. Where the backward pass's arrays do not all fit, it saves checkpoints and recomputes."""

    def __init__(self, plan: Plan, contractor: Contractor, blocks: dict[Sepset, list[Factor]]) -> None:
        self.plan = plan
        self.contractor = contractor
        self.has_saved = False
        self._blocks = blocks
        self._saved: dict[Clique, list[Factor]] = {}
        self._messages: dict[Clique, LogArray] = {}
        self._spare = plan.spare_entries

    def forward(self, saving: bool) -> LogArray:
        """The log weighted count, over the given words. Only after `saving` may other passes follow."""
        plan = self.plan
        constants: list[float] = []
        totals: dict[Scope, LogArray] = {}
        for scope, scale in self._run(plan.cliques, {}, saving):
            if not scope:
                constants.append(float(scale))
            elif scope in totals:
                totals[scope] += scale
            else:
                totals[scope] = scale.copy()
        factors: list[Factor] = list(totals.items())
        for root in plan.roots:
            if not root.scope:
                constants += [float(self.contractor.product((), [factor])) for factor in self._own(root)]
            elif self._own(root):
                factors.append((root.scope, self.contractor.product(root.scope, self._own(root))))
        self.has_saved = saving
        constant = -math.inf if sum(constants) == -math.inf else math.fsum(constants)
        return np.asarray(self.contractor.product(plan.given, factors) + constant)

    def with_given(self, scope: Scope) -> Scope:
        """The axes of a posterior, which may depend on any given word."""
        return in_axis_order({*scope, *self.plan.given}) if self.plan.given else scope

    def descend(self) -> Iterator[tuple[Clique, list[Factor], LogArray]]:
        """Each clique that leads to an output, parents first, with its factors and their sum."""
        for clique in reversed(self.plan.cliques):
            if clique.wanted:
                yield clique, *self.revisit(clique)

    def revisit(self, clique: Clique) -> tuple[list[Factor], LogArray]:
        """The factors of a clique that leads to an output, and their sum onto its target."""
        check_deadline(self.contractor.deadline)
        if self.plan.saves_all:
            return self._saved[clique], self._messages[clique]
        if clique in self._saved:
            factors = self._saved.pop(clique)
            self._spare += saved_entries(clique)
        else:
            sums: dict[Sepset, LogArray] = {}
            deque(self._run(cliques_below([clique], self._saved)[:-1], sums, True), maxlen=0)
            factors = self._factors(clique, sums)
        return factors, self.contractor.contract(clique.axes, factors, [clique.parent.scope])[0]

    def backward(self) -> dict[Sepset, LogArray]:
        """The log posterior of each sepset that is asked, over its scope and the given words."""
        shape = [word.size for word in self.plan.given]
        posteriors: dict[Sepset, LogArray] = dict.fromkeys(self.plan.roots, np.broadcast_to(0.0, shape))
        keeps_all = sum([clique.parent.entries for clique in self.plan.cliques if clique.wanted]) <= min(
            _MOST_KEPT, self.plan.spare_entries
        )
        for clique, factors, message in self.descend():
            scope = self.with_given(clique.parent.scope)
            if self.plan.given:
                message = message.reshape([word.size if word in clique.parent.scope else 1 for word in scope])
            outside = log_divide(posteriors[clique.parent], message)
            sepsets = [sepset for sepset in clique.sepsets if sepset.wanted]
            parts = self.contractor.contract(
                self.with_given(clique.axes),
                [*factors, (scope, outside)],
                [self.with_given(sepset.scope) for sepset in sepsets],
            )
            posteriors.update(zip(sepsets, parts, strict=True))
            if clique is clique.parent.last_visited and not (clique.parent.asked or keeps_all):
                del posteriors[clique.parent]
        return posteriors

    def _run(self, cliques: list[Clique], sums: dict[Sepset, LogArray], saving: bool) -> Iterator[_Scale]:
        """Adds each clique's message to its sepset, and gives the scale that was taken out of it."""
        save_all = saving and self.plan.saves_all
        # Evenly spaced checkpoints take half of the spare memory, and leave half for the gaps between them.
        unsaved = [clique for clique in cliques if clique.wanted and clique not in self._saved]
        wanted = sum(map(saved_entries, unsaved)) if saving and not save_all else 0
        share = 1.0 if wanted <= self._spare else self._spare / (2 * wanted)
        credit = 0.0
        for clique in cliques:
            check_deadline(self.contractor.deadline)
            factors = self._saved[clique] if clique in self._saved else self._factors(clique, sums)
            message = self.contractor.contract(clique.axes, factors, [clique.parent.scope])[0]
            scale, scaled = self._rescaled(clique.parent.scope, message)
            yield scale
            if not scale[0] and scale[1] == -math.inf:
                break
            if clique.wanted and save_all:
                self._saved[clique], self._messages[clique] = factors, message
            elif saving and clique.wanted and clique not in self._saved:
                size = saved_entries(clique)
                credit += share * size
                if size <= credit:
                    self._saved[clique] = factors
                    self._spare -= size
                    credit -= size
            if clique.parent in sums:
                sums[clique.parent] += scaled
            else:
                sums[clique.parent] = scaled

    def _rescaled(self, scope: Scope, message: LogArray) -> tuple[_Scale, LogArray]:
        """A message's largest entry for each value of the given words, and the message over that."""
        given = tuple([word for word in scope if word in self.plan.given]) if self.plan.given else ()
        if not given:
            top = message.max()
            return ((), top), np.asarray(message - top) if top > -math.inf else message
        top = message.max(
            tuple([axis for axis, word in enumerate(scope) if word not in given]), keepdims=True
        )
        return (given, top.reshape([word.size for word in given])), log_divide(message, top)

    def _factors(self, clique: Clique, sums: dict[Sepset, LogArray]) -> list[Factor]:
        factors: list[Factor] = []
        for sepset in clique.sepsets:
            parts = self._own(sepset)
            if sepset.cliques:
                parts = [*parts, (sepset.scope, sums.pop(sepset))]
            if sepset.streamed or not parts:
                factors += parts
            elif len(parts) == 1 and parts[0][0] == sepset.scope and not callable(parts[0][1]):
                factors.append(parts[0])
            else:
                factors.append((sepset.scope, self.contractor.product(sepset.scope, parts)))
        return factors

    def _own(self, sepset: Sepset) -> list[Factor]:
        return sepset.tables + self._blocks[sepset] if sepset.blocks else sepset.tables
