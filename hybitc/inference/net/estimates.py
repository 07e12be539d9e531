"""A query's statistics from its tally, each with an error from the spread of the shifts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.families.special import normal_quantile
from hybitc.graph.model import Query
from hybitc.inference.net.frames import MOST_TRACKED
from hybitc.inference.net.quantiles import quantiles_of, rare_side
from hybitc.inference.net.spread import Totals
from hybitc.inference.net.tally import CONTROL_EDGES, REPLICATES, NetMarginal, Tally
from hybitc.posterior.answer import Summary
from hybitc.posterior.summary import summarise
from hybitc.settings import Settings

_LEAST_CLAIM = 0.01  # of the tolerance: maps and tables are not exact much beyond this
_FEWEST_HITS = 30.0  # a probability that rests on fewer points has a spread that means little


class Beyond(NamedTuple):
    """A query's highest moment, and the shares of its moments that lie farther out than the points reach."""

    order: int = 2
    mass: float = 0.0
    first: float = 0.0  # in the units of the query's frame
    second: float = 0.0


class Estimate(NamedTuple):
    marginal: NetMarginal
    order: int
    errors: tuple[float, float, float]  # of the mean, the sd and the worst quantile
    quantiles: tuple[float, ...] | None
    excess: float  # the worst ratio of an error to its tolerance
    stuck: bool  # more points would not bring that below 1
    is_in_tails: bool = False  # a rare event or a heavy tail sets it, so that points there would help

    def summary(self, settings: Settings, labels: list[str]) -> Summary:
        summary = summarise(self.marginal, settings, labels, self.order)
        if not self.marginal.numeric:
            return summary
        mean, sd, quantile = (error if error < math.inf else None for error in self.errors)
        return summary._replace(
            error=None if summary.mean is None else mean,
            sd_error=sd,
            quantile_error=quantile,
            quantiles=self.quantiles or summary.quantiles,
        )


@quiet
def estimate(query: Query, tally: Tally, totals: Totals, beyond: Beyond, settings: Settings) -> Estimate:
    tol, frame = settings.tolerance, tally.frame
    marginal = NetMarginal(query, tally, settings.quantiles)
    if marginal.type == "bool":
        return _boolean(marginal, totals, beyond, tol)
    listed = list(tally.masses.values()) if len(tally.masses) <= MOST_TRACKED else []
    ratios = [beyond.mass / tol, *((totals.ratio(sums)[1] + beyond.mass) / tol for sums in listed)]
    if not marginal.numeric:
        return Estimate(marginal, 2, (0.0, 0.0, 0.0), None, max(ratios), beyond.mass > tol)
    mean, square = (tally.moments.sum(axis=1) / totals.weights.sum()).tolist()
    controls = tally.moment_controls(query, totals.points, mean, math.sqrt(max(square - mean * mean, 0.0)))
    correlation = min(float(np.linalg.norm(frame.slopes)), 1.0)
    mean, mean_error = totals.ratio(tally.moments[0], [correlation * controls[0], controls[0]])
    squares = tally.moments[1] - 2 * mean * tally.moments[0] + mean**2 * totals.weights
    variance, variance_error = totals.ratio(squares, [correlation**2 * controls[1], controls[1]])
    sd = math.sqrt(max(variance, 0.0)) if variance < math.inf else math.inf
    node = query.nodes[0]
    marginal.mean = float(min(max(frame.centre + frame.spread * mean, node.lo), node.hi))
    marginal.variance = float(np.square(frame.spread * sd))
    scale = frame.spread * sd if beyond.order > 1 else marginal.spread
    floor = max(_LEAST_CLAIM * tol * scale, 8 * math.ulp(marginal.mean))
    lost = (beyond.first * frame.spread, beyond.second * frame.spread / (2 * sd) if sd else 0.0)
    sd_error = min(variance_error / (2 * sd), math.sqrt(variance_error)) if sd else 0.0
    errors = [
        max(frame.spread * error + part, floor)
        for error, part in zip((mean_error, sd_error), lost, strict=True)
    ]
    allowed = max(tol * scale, 1e-305)
    ratios += [error / allowed for error in errors[: beyond.order]]
    stuck = max([beyond.mass / tol, *(max(part, floor) / allowed for part in lost[: beyond.order])]) > 1
    is_in_tails = (
        beyond.order > 1 and errors[1] > allowed and scale > marginal.spread
    )  # a normal's is 0.74 of it
    quantiles, quantile_error = None, 0.0
    if marginal.continuous:
        quantiles, quantile_error = quantiles_of(marginal, totals, tol, beyond.mass)
        ratios.append(quantile_error / max(max(10 * tol, 1e-4) * scale, 1e-305))
    if frame.spread * sd <= 8 * math.ulp(marginal.mean):  # no point has seen it vary by more than rounding
        ratios, stuck = [0.0 if node.is_const else _FEWEST_HITS / REPLICATES / totals.points / tol], False
    excess = float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max())
    return Estimate(
        marginal,
        beyond.order,
        (errors[0], errors[1], max(quantile_error, floor)),
        quantiles,
        excess,
        stuck,
        is_in_tails,
    )


def _boolean(marginal: NetMarginal, totals: Totals, beyond: Beyond, tol: float) -> Estimate:
    sides = [marginal.tally.masses.get(side, np.zeros(REPLICATES)) for side in (0, 1)]
    rare = int(sides[1].sum() < sides[0].sum())
    edge = np.searchsorted(
        CONTROL_EDGES[:-1], normal_quantile(np.clip(sides[0].sum() / totals.weights.sum(), 1e-9, 1 - 1e-9))
    )
    control = marginal.tally.control_errors(totals.points)[:, edge] * (-1 if rare else 1)
    p, error = totals.ratio(sides[rare], [share * control for share in (1.0, 0.6, 0.3)])
    if marginal.tally.binned.size:
        p, error = min(
            (p, error), rare_side(marginal.tally, totals, rare, sides[rare]), key=lambda pair: pair[1]
        )
    # A control's edge is put where the hits are, so it agrees with them all and leaves about one unseen.
    plain, plain_error = totals.ratio(sides[rare])
    p, error = (
        (min(max(p, 0.0), 1.0), max(error, plain_error / plain * plain_error / 2))
        if plain > 0
        else (0.0, 0.0)
    )
    error = max(error + beyond.mass * p + beyond.first * marginal.tally.frame.spread, _LEAST_CLAIM * tol * p)
    if not (p or marginal.query.nodes[0].is_const):
        error = _FEWEST_HITS / REPLICATES / totals.points
    marginal.masses = dict(sorted({rare: p, 1 - rare: 1 - p}.items()))
    marginal.mean, marginal.variance = marginal.masses[1], p * (1 - p)
    sd_error = min(error / (2 * math.sqrt(p * (1 - p))), 0.5) if 0 < p < 1 else math.sqrt(error)
    errors = (min(max(error, math.ulp(marginal.mean) if error else 0.0), 1.0), sd_error, 0.0)
    return Estimate(
        marginal,
        2,
        errors,
        None,
        error / max(tol * p, 1e-305),
        beyond.first * marginal.tally.frame.spread + beyond.mass * p > tol * p > 0,
        True,
    )
