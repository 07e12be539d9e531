"""The forward and backward passes over a plan, and the arrays that are saved between them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hybitc.count.arrays.contract import Contractor
from hybitc.count.arrays.grid import Factor
from hybitc.count.arrays.logspace import log_divide
from hybitc.count.plan import Pile, Plan, Step, saved_entries, steps_below
from hybitc.count.protocol import LogArray
from hybitc.count.refusals import check_deadline


class Passes:
    """Runs a plan. Where the backward pass's arrays do not all fit, it saves checkpoints and recomputes."""

    def __init__(self, plan: Plan, contractor: Contractor, blocks: dict[Pile, list[Factor]]) -> None:
        self.plan = plan
        self.contractor = contractor
        self._blocks = blocks
        self._saved: dict[Step, list[Factor]] = {}
        self._messages: dict[Step, LogArray] = {}
        self._spare = plan.spare_entries

    def forward(self) -> float:
        """The log of the weighted count."""
        root = self.plan.root
        shifts = self._run(self.plan.steps, {}, self.plan.saves_all)
        constants = [self.contractor.product((), [factor]) for factor in self._own(root)]
        parts = [*shifts, *map(float, constants)]
        return -math.inf if sum(parts) == -math.inf else math.fsum(parts)

    def descend(self) -> Iterator[tuple[Step, list[Factor], LogArray]]:
        """Each step that leads to an output, parents first, with its factors and their sum."""
        for step in reversed(self.plan.steps):
            if step.wanted:
                yield step, *self.revisit(step)

    def revisit(self, step: Step) -> tuple[list[Factor], LogArray]:
        """The factors of a step that leads to an output, and their sum onto its target."""
        check_deadline(self.contractor.deadline)
        if self.plan.saves_all:
            return self._saved[step], self._messages[step]
        if step in self._saved:
            factors = self._saved.pop(step)
            self._spare += saved_entries(step)
        else:
            sums: dict[Pile, LogArray] = {}
            self._run(steps_below([step], self._saved)[:-1], sums, False)
            factors = self._factors(step, sums)
        return factors, self.contractor.contract(step.axes, factors, [step.target.scope])[0]

    def backward(self) -> dict[Pile, LogArray]:
        """The log posterior of each pile that is asked."""
        posteriors = {self.plan.root: np.zeros(())}
        for step, factors, message in self.descend():
            outside = log_divide(posteriors[step.target], message)
            piles = [pile for pile in step.piles if pile.wanted]
            parts = self.contractor.contract(
                step.axes, [*factors, (step.target.scope, outside)], [pile.scope for pile in piles]
            )
            posteriors.update(zip(piles, parts, strict=True))
            if step is step.target.last_visited and not step.target.asked:
                del posteriors[step.target]
        return posteriors

    def _run(self, steps: list[Step], sums: dict[Pile, LogArray], save_all: bool) -> list[float]:
        """Adds each step's message, scaled to a maximum of 1, to its pile. Gives the logs of the scales."""
        # Evenly spaced checkpoints take half of the spare memory, and leave half for the gaps between them.
        wanted = (
            0 if save_all else sum([saved_entries(s) for s in steps if s.wanted and s not in self._saved])
        )
        share = 1.0 if wanted <= self._spare else self._spare / (2 * wanted)
        credit = 0.0
        shifts = []
        for step in steps:
            check_deadline(self.contractor.deadline)
            factors = self._saved[step] if step in self._saved else self._factors(step, sums)
            message = self.contractor.contract(step.axes, factors, [step.target.scope])[0]
            shifts.append(float(message.max()))
            if shifts[-1] == -math.inf:
                break
            if step.wanted and save_all:
                self._saved[step], self._messages[step] = factors, message
            elif step.wanted and step not in self._saved:
                size = saved_entries(step)
                credit += share * size
                if size <= credit:
                    self._saved[step] = factors
                    self._spare -= size
                    credit -= size
            if step.target in sums:
                sums[step.target] += message
                sums[step.target] -= shifts[-1]
            else:
                sums[step.target] = np.asarray(message - shifts[-1])
        return shifts

    def _factors(self, step: Step, sums: dict[Pile, LogArray]) -> list[Factor]:
        factors: list[Factor] = []
        for pile in step.piles:
            parts = self._own(pile)
            if pile.steps:
                parts = [*parts, (pile.scope, sums.pop(pile))]
            if pile.streamed or not parts:
                factors += parts
            elif len(parts) == 1 and parts[0][0] == pile.scope and not callable(parts[0][1]):
                factors.append(parts[0])
            else:
                factors.append((pile.scope, self.contractor.product(pile.scope, parts)))
        return factors

    def _own(self, pile: Pile) -> list[Factor]:
        return pile.tables + self._blocks[pile] if pile.regions else pile.tables
