"""The forward and backward passes over a plan, and the arrays that are saved between them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from hybitc.core.terms import Scope
from hybitc.count.arrays.contract import Contractor
from hybitc.count.arrays.grid import Factor, in_axis_order
from hybitc.count.arrays.logspace import log_divide
from hybitc.count.plan import Pile, Plan, Step, saved_entries, steps_below
from hybitc.count.protocol import LogArray
from hybitc.count.refusals import check_deadline

_Scale = tuple[Scope, LogArray]


class Passes:
    """Runs a plan. Where the backward pass's arrays do not all fit, it saves checkpoints and recomputes."""

    def __init__(self, plan: Plan, contractor: Contractor, blocks: dict[Pile, list[Factor]]) -> None:
        self.plan = plan
        self.contractor = contractor
        self.has_saved = False
        self._blocks = blocks
        self._saved: dict[Step, list[Factor]] = {}
        self._messages: dict[Step, LogArray] = {}
        self._spare = plan.spare_entries

    def forward(self, saving: bool) -> LogArray:
        """The log weighted count, over the given words. Only after `saving` may other passes follow."""
        plan = self.plan
        constants: list[float] = []
        totals: dict[Scope, LogArray] = {}
        for scope, scale in self._run(plan.steps, {}, saving):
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
            deque(self._run(steps_below([step], self._saved)[:-1], sums, True), maxlen=0)
            factors = self._factors(step, sums)
        return factors, self.contractor.contract(step.axes, factors, [step.target.scope])[0]

    def backward(self) -> dict[Pile, LogArray]:
        """The log posterior of each pile that is asked, over its scope and the given words."""
        shape = [word.size for word in self.plan.given]
        posteriors: dict[Pile, LogArray] = dict.fromkeys(self.plan.roots, np.broadcast_to(0.0, shape))
        for step, factors, message in self.descend():
            scope = self.with_given(step.target.scope)
            if self.plan.given:
                message = message.reshape([word.size if word in step.target.scope else 1 for word in scope])
            outside = log_divide(posteriors[step.target], message)
            piles = [pile for pile in step.piles if pile.wanted]
            parts = self.contractor.contract(
                self.with_given(step.axes),
                [*factors, (scope, outside)],
                [self.with_given(pile.scope) for pile in piles],
            )
            posteriors.update(zip(piles, parts, strict=True))
            if step is step.target.last_visited and not step.target.asked:
                del posteriors[step.target]
        return posteriors

    def _run(self, steps: list[Step], sums: dict[Pile, LogArray], saving: bool) -> Iterator[_Scale]:
        """Adds each step's message to its pile, and gives the scale that was taken out of it."""
        save_all = saving and self.plan.saves_all
        # Evenly spaced checkpoints take half of the spare memory, and leave half for the gaps between them.
        unsaved = [step for step in steps if step.wanted and step not in self._saved]
        wanted = sum(map(saved_entries, unsaved)) if saving and not save_all else 0
        share = 1.0 if wanted <= self._spare else self._spare / (2 * wanted)
        credit = 0.0
        for step in steps:
            check_deadline(self.contractor.deadline)
            factors = self._saved[step] if step in self._saved else self._factors(step, sums)
            message = self.contractor.contract(step.axes, factors, [step.target.scope])[0]
            scale, scaled = self._rescaled(step.target.scope, message)
            yield scale
            if not scale[0] and scale[1] == -math.inf:
                break
            if step.wanted and save_all:
                self._saved[step], self._messages[step] = factors, message
            elif saving and step.wanted and step not in self._saved:
                size = saved_entries(step)
                credit += share * size
                if size <= credit:
                    self._saved[step] = factors
                    self._spare -= size
                    credit -= size
            if step.target in sums:
                sums[step.target] += scaled
            else:
                sums[step.target] = scaled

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
