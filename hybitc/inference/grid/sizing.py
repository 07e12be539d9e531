"""Builds the next discrete model, at a resolution that a round can afford."""

from __future__ import annotations

import math
from typing import NamedTuple

from hybitc.core.terms import Lookup, Word
from hybitc.count.factored import TooWide
from hybitc.graph.nodes import Node
from hybitc.inference.discretised import Discretised
from hybitc.inference.grid.edges import ask_edges
from hybitc.inference.grid.layout import FIRST_RESOLUTION, Layouts
from hybitc.inference.grid.levels import usual_ratio
from hybitc.inference.grid.marginals import Marginals

COMFORTABLE_ENTRIES = 2e7  # a few tenths of a second

_QUICK_ENTRIES = 5e4  # take as long as lowering a small model does, so fewer would save nothing
_LEAST_RESOLUTION = 1.5  # two sds to a cell, at which a normal's mass is still right to 2 %
_COMFORTABLE_RESOLUTION = 3.5  # and here to 1e-11
_AMPLE_RESOLUTION = 32.0  # at which a quantile, read between the nodes, is right to about 1e-5 sd
_FIRST_EFFORT = 8.0  # a grid on the prior looks harder, since a mode that it misses may be trimmed away
_FITTED_CELLS = 20  # of an axis that has been fitted to a bell-shaped posterior, at level 0


class Price(NamedTuple):
    rank: int  # the power of the resolution by which the cost grows
    entries: float  # of the arrays of the first three levels


class Trial(NamedTuple):
    """A discrete model, and all that has asked it for marginals."""

    model: Discretised
    marginals: Marginals
    edges: dict[Node, Word]

    @property
    def rank(self) -> int:
        """The power of the resolution by which the cost grows."""
        if self.model.settings.engine == "plain":
            return 2
        continuous = {self.marginals.words[node] for node in self.marginals.layouts.axes}
        looked_up = {term.out for term in self.model.lowered.program.terms if isinstance(term, Lookup)}
        axes = continuous.intersection(self.model.plan.widest)
        return max(1, len(axes) - (len(axes) > 2 and not looked_up.isdisjoint(axes)))

    @property
    def work(self) -> float:
        """The time of counting it, in a net's entries of about 3 ns. No clock is read, so that runs repeat.

        An entry takes about 1 ns to multiply, 20 to store in a message, 100 to evaluate in a table or to
        gather from one, and 2,000 to read for a continuous query's quantiles.
        """
        model, cliques = self.model, self.model.plan.cliques
        products, messages = sum(c.entries for c in cliques), sum(c.parent.entries for c in cliques)
        tables = model.plan.cost - products - messages
        tables += sum(c.entries for c in cliques if any(not set(s.scope) <= set(c.axes) for s in c.sepsets))
        read = sum(t.log_p.size for each in model.readings if each.continuous for t in each.tables)
        return (products + 20 * (messages + model.lowered.row_work) + 100 * tables + 2000 * read) / 3

    @property
    def is_small(self) -> bool:
        """Whether refitting its axes costs little beside the rest of a run."""
        few = 0 < len(self.marginals.words) <= 4
        return few and self.model.settings.engine == "factored" and self.model.cost < COMFORTABLE_ENTRIES


def price_of(trial: Trial) -> Price:
    layouts, rank = trial.marginals.layouts, trial.rank
    if not layouts.axes:
        return Price(0, trial.model.cost)
    words = {trial.marginals.words[node] for node in layouts.axes}
    sizes = sorted(word.size for word in words.intersection(trial.model.plan.widest))[:rank]
    first = trial.model.cost * math.prod(_FITTED_CELLS / size for size in sizes)
    growth = usual_ratio(rank, bool(layouts.rough())) ** rank
    return Price(rank, first * (1 + growth + growth**2))


def next_trial(layouts: Layouts, deadline: float, refitting: bool) -> Trial:
    """The resolution is set only at level 0, from the plan."""
    effort = 1.0 if layouts.fitted else _FIRST_EFFORT
    adjustable = layouts.axes and not (layouts.level or layouts.structure.blasted)
    if adjustable:
        layouts.resolution = min(layouts.resolution, _AMPLE_RESOLUTION * effort)
    for attempt in range(4):
        model = Discretised(layouts.lowering, layouts.build(), layouts.settings, deadline)
        trial = Trial(model, Marginals(model, layouts, refitting), ask_edges(model))
        if not adjustable or attempt == 3 or layouts.settings.engine == "plain":
            break
        try:
            change = _wanted(trial, layouts.resolution, effort) / layouts.resolution
        except TooWide:
            if layouts.resolution <= _LEAST_RESOLUTION:
                raise
            layouts.resolution = _LEAST_RESOLUTION
            continue
        if 0.5 < change**trial.rank < 2.5:
            break
        layouts.resolution *= change
    return trial


def _wanted(trial: Trial, resolution: float, effort: float) -> float:
    def within(entries: float) -> float:
        return float(resolution * (entries / max(trial.model.cost, 1.0)) ** (1 / trial.rank))

    if len(trial.model.lowered.program.terms) > 300:  # too long to lower again for a better resolution
        wanted = FIRST_RESOLUTION
    else:
        wanted = min(
            max(within(_QUICK_ENTRIES * effort), _COMFORTABLE_RESOLUTION), _AMPLE_RESOLUTION * effort
        )
    return max(min(wanted, within(COMFORTABLE_ENTRIES)), _LEAST_RESOLUTION)
