"""Judges the ranges of one counted model by its posterior, and proposes better ones."""

from __future__ import annotations

import math
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Flip, Scope, Weigh, Word
from hybitc.families.family import Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph.evaluate import as_floats
from hybitc.graph.nodes import Node
from hybitc.lower.cells import Blast, ChartCells, Counts
from hybitc.lower.values import entries
from hybitc.posterior.reading import Reading, Table, log_probability, tabulate
from hybitc.precision.axis import Axis
from hybitc.precision.counting import Discrete
from hybitc.precision.fitting import Evidence, Fit, fit_axis, fit_counts, hidden_mass
from hybitc.precision.layout import Layouts
from hybitc.precision.walls import with_walls
from hybitc.rewrite.chains import is_regrid

_MOST_BRANCH_TABLES = 48
_LARGEST_BRANCH_TABLE = 1 << 16
_SLACK = 6.0
_COUNTS_MARGIN = 10.0  # a count's tail is cheap, so it is followed this much deeper, in logs


class Verdict(NamedTuple):
    axes: dict[Node, Axis]
    counts: dict[Node, Counts]
    walled: dict[Node, Axis]  # for rough draws, to be used once the ranges have settled
    widened: list[Node]
    gain: float
    lost: float
    unresolved: bool  # whether some mode is narrower than its cells


class Review:
    """Asks for its marginals before the model is counted, and reads them after."""

    def __init__(self, model: Discrete, layouts: Layouts, branches: bool) -> None:
        self.model = model
        self.layouts = layouts
        self._posteriors: dict[Node, Floats] = {}
        self.words = {node: model.lowered.axes[node].support[0] for node in (*layouts.axes, *layouts.counts)}
        for word in self.words.values():
            model.ask((word,))
        self.branches = self._branch_scopes() if branches else []
        for scope, _ in self.branches:
            model.ask(scope)

    def _branch_scopes(self) -> list[tuple[Scope, Word]]:
        """One continuous word with the discrete ones that share a table with it; a sample, if there are many."""
        drawn = {self.words[node] for node in self.layouts.axes if not is_regrid(node)}
        continuous = {self.words[node] for node in self.layouts.axes}
        found: dict[tuple[Scope, Word], None] = {}
        for term in self.model.lowered.program.terms:
            if isinstance(term, Weigh) or (isinstance(term, Flip) and term.out in drawn):
                scope = term.parents if isinstance(term, Weigh) else (*term.parents, term.out)
                discrete = [word for word in scope if word not in continuous]
                for word in scope if discrete else ():
                    if word in drawn and entries(discrete) * word.size <= _LARGEST_BRANCH_TABLE:
                        found[tuple(w for w in scope if w is word or w in discrete), word] = None
        scopes = list(found)
        if len(scopes) <= _MOST_BRANCH_TABLES:
            return scopes
        return [scopes[int(k * math.sqrt(2) % 1 * len(scopes))] for k in range(_MOST_BRANCH_TABLES)]

    def posterior(self, node: Node) -> Floats:
        if node not in self._posteriors:
            self._posteriors[node] = self.model.count.log_marginal((self.words[node],))
        return self._posteriors[node]

    def cells(self, node: Node) -> ChartCells:
        layout = self.model.layouts[node]
        assert isinstance(layout, ChartCells)
        return layout

    @cached_property
    def slack(self) -> float:
        """How wrong log masses may be, while the nodes miss the top of some draw's main mode."""
        drawn = (node for node in self.layouts.axes if not is_regrid(node))
        return _SLACK * max((hidden_mass(self.cells(node), self.posterior(node)) for node in drawn), default=0.0)

    @quiet
    def judge(self, orders: list[int], negligible: float, early: bool) -> Verdict:
        """`orders` says which moments of each query exist."""
        posteriors = {node: self.posterior(node) for node in self.words}
        memo: dict[Any, Fit] = {}
        slack = self.slack
        importances = self._importances(orders, posteriors)
        branches: dict[Word, list[Floats]] = {}
        for scope, word in self.branches:
            table = np.moveaxis(self.model.count.log_marginal(scope), scope.index(word), -1)
            branches.setdefault(word, []).append(table.reshape(-1, word.size))
        fits: dict[Node, Fit] = {}
        for node, axis in self.layouts.axes.items():
            cells = self.cells(node)
            size = len(cells.t)
            evidence = Evidence(
                posteriors[node][:size], importances[node][:size], branches.get(self.words[node], [])
            )
            if evidence.posterior.max() == -np.inf:  # only its point masses are possible
                fits[node] = Fit(axis._replace(pushes=0), False, 1.0, False, 0.0)
                continue
            key = (
                node
                if evidence.branches
                else (cells, axis.pushes, np.round(evidence.importance, 2).tobytes())
            )
            if key not in memo:
                memo[key] = fit_axis(axis, cells, evidence, negligible, slack, is_regrid(node), early)
            fits[node] = memo[key]
        rough = [node for node in self.layouts.rough() if node in fits and fits[node].axis.chart.is_logarithmic]
        walled = {
            node: with_walls(fits[node].axis, self.cells(node), posteriors[node], importances[node], is_regrid(node))
            for node in (rough if not any(fit.widened for fit in fits.values()) else ())
        }
        counted = {
            node: fit_counts(node, counts, importances[node], negligible - _COUNTS_MARGIN, slack)
            for node, counts in self.layouts.counts.items()
        }
        return Verdict(
            {node: fit.axis for node, fit in fits.items()},
            {node: fit[0] for node, fit in counted.items()},
            {node: axis for node, axis in walled.items() if axis},
            [node for node, fit in (fits | counted).items() if fit[1]],
            max((fit.gain for fit in fits.values()), default=1.0),
            sum(fit[-1] for fit in (fits | counted).values()),
            any(fit.unresolved for fit in fits.values()),
        )

    def _importances(self, orders: list[int], posteriors: dict[Node, Floats]) -> dict[Node, Floats]:
        """The posterior, plus each query's share of its own variance: so a tail or a rare event counts."""
        costs = [
            cost
            for reading, order in zip(self.model.readings, orders, strict=True)
            for cost in _costs(reading, order)
        ]
        for part in self.model.lowered.faults:
            table = tabulate(part, self.model.count)
            if part.scope and (log_p := log_probability(table)) > -math.inf:
                costs.append((part.scope, _shaped(np.where(table.arrays[0], -log_p, -np.inf), table)))
        if not costs:
            return posteriors
        tilts = self.model.count.log_tilted(costs, list(self.words.values()))
        return {
            node: np.logaddexp(posteriors[node], tilt) for node, tilt in zip(self.words, tilts, strict=True)
        }

    @quiet
    def unsettled(self, tolerance: float) -> set[Node]:
        """The draws whose posterior would change if every other cell were dropped."""
        found = set()
        for node in self.layouts.axes:
            cells = self.cells(node)
            masses = np.exp(self.posterior(node)[: len(cells.t)])
            if cells.run[-1] or abs(masses[::2].sum() - masses[1::2].sum()) > tolerance:
                found.add(node)
        return found


def _shaped(array: Floats, table: Table) -> Floats:
    return np.where(table.log_p > -np.inf, array, -np.inf)


def _costs(reading: Reading, order: int) -> list[tuple[Scope, Floats]]:
    if not reading.numeric or not order or not reading.tables:
        return []
    mean, _ = reading.moments
    logs = []
    for table in reading.tables:
        x = as_floats(table.arrays[0])
        centre = (
            mean
            if order == 2 and math.isfinite(mean)
            else np.broadcast_to(x, table.log_p.shape).flat[table.log_p.argmax()]
        )
        logs.append(_shaped(order * np.log(np.abs(np.clip(x - centre, -1e300, 1e300))), table))
    sums = (log_sum((cost + table.log_p).ravel()) for cost, table in zip(logs, reading.tables, strict=True))
    total = reduce(np.logaddexp, sums)
    if total == -np.inf:
        return []
    return [
        (t.part.scope, cost - total) for cost, t in zip(logs, reading.tables, strict=True) if t.part.scope
    ]


def ask_edges(model: Discrete) -> dict[Node, Word]:
    """The blasted draws whose range was cut from an unbounded one, and is narrow enough to list."""
    words = {}
    for node, layout in model.layouts.items():
        value = model.lowered.axes[node]
        if (
            isinstance(layout, Blast)
            and node.op == "draw"
            and node.hi - node.lo == math.inf
            and value.support
        ):
            words[node] = value.support[0]
            model.ask(value.support)
    return words


def edge_masses(model: Discrete, words: dict[Node, Word]) -> dict[Node, float]:
    """The posterior mass in the outer sixteenth of each such range, at the ends that are not the support's."""
    masses = {}
    for node, word in words.items():
        marginal, outer = model.count.wide(word), max(word.size >> 4, 1)
        masses[node] = (marginal.between(0, outer) if node.lo == -math.inf else 0.0) + (
            marginal.between(word.size - outer, word.size) if node.hi == math.inf else 0.0
        )
    return masses
