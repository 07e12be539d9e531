"""Decides, round by round, whether the axes must move or their cells can start to shrink."""

from __future__ import annotations

import math

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.graph.nodes import Node
from hybitc.inference.error.tails import is_unbounded, order_by_edge, order_by_pole, order_by_tail
from hybitc.inference.faults import improper_error
from hybitc.inference.grid.axis import Axis
from hybitc.inference.grid.endpoints import linear_axis, singular_axis
from hybitc.inference.grid.layout import FIRST_RESOLUTION, Layouts
from hybitc.inference.grid.marginals import Marginals, Refit
from hybitc.inference.grid.shear import Shear, decorrelating, non_centring, sheared
from hybitc.inference.grid.sizing import Trial
from hybitc.inference.grid.start import Start
from hybitc.rewrite.chains import is_regrid

_PATIENCE = 4  # moves in which an ordinary axis settles. The later limits are multiples of it


class Adaptation:
    def __init__(self, layouts: Layouts) -> None:
        self.layouts = layouts
        self.refit: Refit | None = None  # the latest
        self._orders = [2] * len(layouts.lowering.model.asked)
        # The share of each query's variance that lies outside the ranges, and last that of the posterior.
        self.lost = [0.0] * (len(self._orders) + 1)
        self._shears: list[Shear] = []
        self._refits = self._moves = 0

    def begin(self, start: Start) -> None:
        self.layouts.start_from(start.found)
        if start.normal and (shears := decorrelating(self.layouts, start.normal)):
            self.layouts = sheared(self.layouts, shears)

    @property
    def is_wandering(self) -> bool:
        return self._moves > 2 * _PATIENCE

    def orders(self, trial: Trial, by_tails: bool = False, stuck: bool = False) -> list[int]:
        """The highest moment of each query that exists. A heavy tail is remembered, since it gets trimmed."""
        orders = list(self._orders)
        for place, reading in enumerate(trial.model.readings):
            if orders[place] and is_unbounded(reading):
                if by_tails and not trial.marginals.undershoot:
                    self._orders[place] = min(
                        orders[place], order_by_tail(reading, stuck), order_by_edge(reading)
                    )
                    if self._moves > _PATIENCE:
                        self._orders[place] = min(self._orders[place], order_by_pole(reading, chased=True))
                orders[place] = min(self._orders[place], order_by_pole(reading))
        return orders

    def must_move(self, trial: Trial) -> bool:
        marginals, tol = trial.marginals, self.layouts.settings.tolerance
        self._require_proper(trial)
        # What all the axes drop together is then at most a hundredth of the tolerance.
        negligible = math.log(tol * min(1e-4, 0.01 / len(marginals.words)))
        early = self._refits < _PATIENCE - 1 or not self.layouts.structure.proper
        self._refits += 1
        orders = self.orders(trial, True)
        refit = marginals.refit(orders, negligible, early)
        if (
            refit.lost > tol
            and not refit.widened
            and (lower := self.orders(trial, True, stuck=True)) != orders
        ):
            orders, refit = lower, marginals.refit(lower, negligible, early)
        self.lost = [refit.lost] * len(self.lost)
        if refit.lost > tol / 10 and not refit.widened and len(orders) > 1:
            self._attribute_loss(trial, orders, negligible)
        refining = self.layouts.level > 0
        moving = self._wants_move(refit, refining)
        self._shears = [] if moving or refining else non_centring(self.layouts)
        recharted = self._recharted(marginals, refit, settled=not (moving or refining or self._shears))
        self.refit = refit._replace(axes=refit.axes | recharted)
        return moving or bool(recharted or self._shears)

    def _recharted(self, marginals: Marginals, refit: Refit, settled: bool) -> dict[Node, Axis]:
        """The axes that need another treatment of their end points."""
        read = {node: (marginals.cells(node), marginals.posterior(node)) for node in refit.axes}
        axes = {node: singular_axis(*read[node]) for node in read}
        if settled and not any(axes.values()):
            for node in self.layouts.rough():
                if node in read and refit.axes[node].chart.is_logarithmic:
                    axes[node] = linear_axis(
                        refit.axes[node], *read[node], refit.importances[node], is_regrid(node)
                    )
        return {node: axis for node, axis in axes.items() if axis}

    def _attribute_loss(self, trial: Trial, orders: list[int], negligible: float) -> None:
        """A tail that floats cannot reach spoils only the queries that grow along it."""

        def lost(places: list[int]) -> float:
            chosen = [order * (place in places) for place, order in enumerate(orders)]
            return trial.marginals.refit(chosen, negligible, False).lost

        places = range(len(orders))
        suspects = [place for place in places if orders[place] and is_unbounded(trial.model.readings[place])]
        self.lost = [lost([place for place in places if place not in suspects])] * len(self.lost)
        for group in np.array_split(suspects, min(len(suspects), 8)) if suspects else ():
            share = lost(group.tolist())
            for place in group:
                self.lost[place] = share

    def _wants_move(self, refit: Refit, refining: bool) -> bool:
        if self._moves >= 15 * _PATIENCE:
            return False
        if not self.layouts.fitted and self.layouts.resolution > 2 * FIRST_RESOLUTION:
            return True  # the first look was closer than the levels need to start from
        if refining and not refit.unresolved:
            # A better chart, or a sliver of mass, is not worth the levels that have been made.
            return bool(refit.widened) and refit.lost > self.layouts.settings.tolerance / 10
        worthwhile = 1.3 if self._moves < _PATIENCE else 2.0 if self._moves < 5 * _PATIENCE else math.inf
        return bool(refit.widened) or refit.gain > worthwhile

    def move(self) -> list[Node]:
        """Gives the draws whose ranges have grown."""
        assert self.refit is not None
        self.layouts.move(self.refit.axes, self.refit.counts)
        self._moves += 1
        if self._shears:
            self.layouts = sheared(self.layouts, self._shears)
        return self.refit.widened

    @quiet
    def _require_proper(self, trial: Trial) -> None:
        """Mass that is still spread along an axis where floats end cannot be normalised."""
        proper = self.layouts.structure.proper
        for node, axis in self.layouts.axes.items():
            cells = trial.marginals.cells(node)
            masses = trial.marginals.posterior(node)[: len(cells.t)]
            # Spread evenly over the longest axis, it has a log density of -6.5 in t.
            heavy = masses - np.log(np.maximum(cells.t_upper - cells.t_lower, 1e-6)) > -8
            ends = zip(cells.at_limit, axis.chart[:2], heavy[[0, -1]], strict=True)
            escapes = any(at_limit and math.isinf(edge) and is_heavy for at_limit, edge, is_heavy in ends)
            if escapes or (trial.model.log_evidence > 1e15 and axis.pushes):  # or a weight has no bound
                raise improper_error(node, "runs off to infinity", proper)
            if not proper and cells.at_limit[0] and axis.chart.is_logarithmic and axis.chart.lo == 0:
                outer, inner = (masses - cells.log_z_widths)[1:3]
                if heavy[1] and outer > inner - 1e-9:
                    raise improper_error(node, "has infinite mass next to 0", proper)
