"""Decides, round by round, whether the ranges move or the cells can start to shrink."""

from __future__ import annotations

import math

from hybitc.diagnostics.errors import HybitError
from hybitc.inference.error.tails import is_unbounded, order_by_edge, order_by_pole, order_by_tail
from hybitc.inference.grid.layout import FIRST_RESOLUTION, Layouts
from hybitc.inference.grid.review import Verdict
from hybitc.inference.grid.shear import Shear, sheared
from hybitc.inference.grid.sizing import Trial
from hybitc.rewrite.chains import origin

_EARLY_ROUNDS = 3
_MOST_SHEARS = 6
_MOST_CROWDINGS = 3
_PATIENCE = 4  # moves after which a chart changes only for a large gain
_MOST_REFOCUSINGS = 20
_MOST_MOVES = 60
_BOUNDLESS = 1e15  # a log evidence that only a weight which grows without bound can reach


class Ranging:
    def __init__(self, layouts: Layouts) -> None:
        self.layouts = layouts
        self.verdict: Verdict | None = None  # the latest
        self._orders = [2] * len(layouts.lowering.model.asked)
        self._shears: list[Shear] = []
        self._reviews = self._moves = self._shearings = self._crowdings = 0

    @property
    def may_shear(self) -> bool:
        return self._shearings < _MOST_SHEARS

    @property
    def effort(self) -> float:
        """Ranges that will not settle, or modes too many to focus on, call for more cells."""
        crowded = self.verdict is not None and self.verdict.crowded
        return 8.0 ** (self._crowdings * crowded + self._moves // (3 * _PATIENCE))

    @property
    def lost(self) -> float:
        """The share of the posterior, or of a query's variance, that lies outside the ranges."""
        return 0.0 if self.verdict is None else self.verdict.lost

    def orders(self, trial: Trial, by_tails: bool, stuck: bool = False) -> list[int]:
        """The highest moment of each query that exists. A heavy tail is remembered, since it gets trimmed."""
        orders = list(self._orders)
        for place, reading in enumerate(trial.model.readings):
            if orders[place] and is_unbounded(reading):
                if by_tails and not trial.review.slack:
                    self._orders[place] = min(
                        orders[place], order_by_tail(reading, stuck), order_by_edge(reading)
                    )
                    if self._moves > _PATIENCE:
                        self._orders[place] = min(self._orders[place], order_by_pole(reading, chased=True))
                orders[place] = min(self._orders[place], order_by_pole(reading))
        return orders

    def review(self, trial: Trial) -> bool:
        """Whether the ranges must move."""
        review, tol = trial.review, self.layouts.settings.tolerance
        self._require_proper(trial)
        negligible = math.log(tol * min(1e-4, 0.01 / len(review.words)))
        early = self._reviews < _EARLY_ROUNDS
        self._reviews += 1
        orders = self.orders(trial, True)
        verdict = review.judge(orders, negligible, early)
        if (
            verdict.lost > tol
            and not verdict.widened
            and (lower := self.orders(trial, True, stuck=True)) != orders
        ):
            verdict = review.judge(lower, negligible, early)
        refining = self.layouts.level > 0
        moving = self._wants_move(verdict, refining)
        self._shears = trial.ridges.shears(not moving) if trial.ridges and not refining else []
        recharted = verdict.hemmed or ({} if moving or refining or self._shears else verdict.walled)
        if recharted:
            verdict, moving = verdict._replace(axes=verdict.axes | recharted), True
        self.verdict = verdict
        return moving or bool(self._shears)

    def _wants_move(self, verdict: Verdict, refining: bool) -> bool:
        if self._moves >= _MOST_MOVES:
            return False
        if not self.layouts.fitted and self.layouts.resolution > 2 * FIRST_RESOLUTION:
            return True  # the first look was closer than the levels need to start from
        if verdict.new_leader and self._moves < _MOST_REFOCUSINGS:
            return True
        if verdict.crowded and verdict.unresolved and self._crowdings < _MOST_CROWDINGS and not refining:
            self._crowdings += 1
            return True
        if (
            refining and not verdict.unresolved
        ):  # a better chart, or a sliver of mass, is not worth the levels made so far
            return bool(verdict.widened) and verdict.lost > self.layouts.settings.tolerance / 10
        if self._crowdings > 1 and not (verdict.hiding and not verdict.crowded):  # spikes come and go
            return bool(verdict.widened)
        worthwhile = 1.3 if self._moves < _PATIENCE else 2.0
        return bool(verdict.widened) or (verdict.gain > worthwhile and self._moves < _MOST_REFOCUSINGS)

    def move(self) -> None:
        assert self.verdict is not None
        self.layouts.move(self.verdict.axes, self.verdict.counts)
        self._moves += 1
        if self._shears:
            self.layouts = sheared(self.layouts, self._shears)
            self._shearings += 1

    def _require_proper(self, trial: Trial) -> None:
        for node, axis in self.layouts.axes.items():
            cells, posterior = trial.review.cells(node), trial.review.posterior(node)
            ends = zip(cells.at_limit, axis.chart[:2], posterior[[0, len(cells.t) - 1]], strict=True)
            runaway = trial.model.log_evidence > _BOUNDLESS and axis.pushes
            if runaway or any(limit and math.isinf(edge) and mass > -7 for limit, edge, mass in ends):
                raise HybitError(
                    f"the posterior of `{origin(node).name}` runs off to infinity",
                    origin(node).span,
                    "a `factor` may outgrow the prior, so that the posterior cannot be normalised; "
                    "values beyond 1e150 need other units",
                )
