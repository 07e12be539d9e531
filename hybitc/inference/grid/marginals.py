"""The marginal posterior of each axis of one counted model, and the axes that would fit it better."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Flip, Scope, Weigh, Word
from hybitc.families.family import Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Node
from hybitc.inference.discretised import Discretised
from hybitc.inference.grid.axis import Axis, Found
from hybitc.inference.grid.counts import CountsFit, fit_counts
from hybitc.inference.grid.features import log_shapes, spread_sample
from hybitc.inference.grid.fitting import Fit, Profiles, fit_axis
from hybitc.inference.grid.layout import Layouts
from hybitc.inference.grid.peaks import undershoot_at_top
from hybitc.inference.grid.truncation import Thresholds
from hybitc.lower.grid.cells import ChartCells, Counts
from hybitc.lower.values import entries
from hybitc.posterior.reading import Reading, Table, log_probability, tabulate
from hybitc.rewrite.chains import is_regrid

_LARGEST_BRANCH_TABLE = 1 << 16  # entries; a larger one takes longer to search for peaks than to count


class Refit(NamedTuple):
    """Each flag holds if it does for the `Fit` of any axis."""

    axes: dict[Node, Axis]
    counts: dict[Node, Counts]
    widened: list[Node]
    gain: float
    lost: float
    unresolved: bool
    undersampled: bool
    importances: dict[Node, Floats]


class Marginals:
    """Asks for its marginals before the model is counted, and reads them after."""

    def __init__(self, model: Discretised, layouts: Layouts, branches: bool) -> None:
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
        """Each continuous word with the discrete ones in a table of its; a sample, if there are many."""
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
        # Each costs a backward step through its table, which is dear where several draws share the tables.
        most = 48 if len(self.layouts.axes) < 3 else 12
        return [scopes[place] for place in spread_sample(len(scopes), most)]

    def posterior(self, node: Node) -> Floats:
        if node not in self._posteriors:
            self._posteriors[node] = self.model.count.log_marginal((self.words[node],))
        return self._posteriors[node]

    def cells(self, node: Node) -> ChartCells:
        layout = self.model.layouts[node]
        assert isinstance(layout, ChartCells)
        return layout

    def mode(self, node: Node) -> float:
        nodes = self.cells(node).nodes
        return float(nodes[self.posterior(node)[: len(nodes)].argmax()])

    @cached_property
    def undershoot(self) -> float:
        """How far, in logs, the nodes may miss the top of some draw's main mode. 0 once all are resolved."""
        drawn = (node for node in self.layouts.axes if not is_regrid(node))
        return max((undershoot_at_top(self.cells(node), self.posterior(node)) for node in drawn), default=0.0)

    @quiet
    def refit(self, orders: list[int], negligible: float, early: bool) -> Refit:
        """`orders` says which moments of each query exist."""
        # The other draws shift a mode as they vary, so one marginal understates how wrong the masses are.
        thresholds = Thresholds(negligible, 6 * self.undershoot, early)
        importances = self._importances(orders, {node: self.posterior(node) for node in self.words})
        fits = self._fit_axes(importances, thresholds)
        counted = {
            node: fit_counts(node, counts, importances[node], thresholds)
            for node, counts in self.layouts.counts.items()
        }
        both: dict[Node, Fit | CountsFit] = {**fits, **counted}
        return Refit(
            {node: fit.axis for node, fit in fits.items()},
            {node: fit.counts for node, fit in counted.items()},
            [node for node, fit in both.items() if fit.widened],
            max((fit.gain for fit in fits.values()), default=1.0),
            sum(fit.lost for fit in both.values()),
            any(fit.unresolved for fit in fits.values()),
            any(fit.undersampled for fit in fits.values()),
            importances,
        )

    def _fit_axes(self, importances: dict[Node, Floats], thresholds: Thresholds) -> dict[Node, Fit]:
        branches: dict[Word, list[Floats]] = {}
        for scope, word in self.branches:
            table = np.moveaxis(self.model.count.log_marginal(scope), scope.index(word), -1)
            branches.setdefault(word, []).append(table.reshape(-1, word.size))
        features = self._features()
        fits: dict[Node, Fit] = {}
        shared: dict[Any, Fit] = {}  # the steps of a chain often have equal marginals
        for node, axis in self.layouts.axes.items():
            cells = self.cells(node)
            size, rows = len(cells.t), branches.get(self.words[node], [])
            profiles = Profiles(self.posterior(node)[:size], importances[node][:size], rows, features[node])
            key: Any = node
            if not (rows or features[node] or node in self.layouts.found):
                key = cells, axis.pushes, is_regrid(node), np.round(profiles.importance, 2).tobytes()
            if profiles.posterior.max() == -np.inf:  # only its point masses are possible
                shared[key] = Fit(axis._replace(pushes=0))
            elif key not in shared:
                found = self.layouts.found.get(node, Found())
                shared[key] = fit_axis(node, axis, cells, profiles, thresholds, found)
            fits[node] = shared[key]
        return fits

    def _features(self) -> dict[Node, list[Floats]]:
        found: dict[Node, list[Floats]] = defaultdict(list)
        for feature in self.layouts.structure.features:
            axes = feature.formula.axes
            # One along several axes is a ridge, whose place on each moves with the modes of the others.
            is_known = len(axes) > 1 and all(self.layouts.found.get(node, Found()).complete for node in axes)
            if all(node in self.layouts.axes for node in axes) and not is_known:
                modes = {node: self.mode(node) for node in axes}
                for node in axes:
                    if len(rows := log_shapes(feature, node, self.cells(node).nodes, modes)):
                        found[node].append(rows)
        return found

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
        tilts = self.model.count.log_expectations(costs, list(self.words.values()))
        return {
            node: np.logaddexp(posteriors[node], tilt) for node, tilt in zip(self.words, tilts, strict=True)
        }

    def leans(self, tolerance: float) -> bool:
        """A quick test, for finer levels, of whether mass has come to lie at an end that could move."""
        for node in self.layouts.axes:
            cells, posterior = self.cells(node), self.posterior(node)
            for end, at_limit in zip((0, len(cells.t) - 1), cells.at_limit, strict=True):
                if not at_limit and posterior[end] > math.log(tolerance):
                    return True
        return False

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
