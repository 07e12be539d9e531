"""Tracks the queries' statistics from level to level, and holds them against the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.graph.scalars import to_float
from hybitc.inference.discretised import Discretised
from hybitc.inference.error.extrapolation import FEWEST_LEVELS, extrapolate
from hybitc.inference.error.rounding import Rounding
from hybitc.posterior.joint import joint_points
from hybitc.posterior.reading import Reading
from hybitc.settings import QUANTILE_LEVELS

# A statistic is named by its query's place and by "mean", "sd", a quantile's level or ("p", value).
Key = tuple[int, Any]
EVIDENCE: Key = (-1, "log evidence")

_MOST_TRACKED = 256  # probabilities of one query; more are shown in bins
_LEVELS_USED = 6  # Richardson's rule twice over uses two, and an estimate of the rate four
_ROUNDING = 8 * np.finfo(np.float64).eps  # of a value, after a sum in pairs
_RELATIVE_NOISE = 1e-13  # of an sd: a log weight near 1,000 keeps 13 digits
_LEAST_CLAIM = 0.01  # of the tolerance: ranges and modes are not examined much more closely than this


class Estimate(NamedTuple):
    """The last three are by the place of a query, which is -1 for the log evidence."""

    values: dict[Key, float]
    errors: dict[Key, float]  # infinite where there are too few levels to tell
    excesses: dict[int, float]  # the worst ratio of an error to its tolerance
    rounded: set[int]  # rounding alone exceeds a tolerance
    truncated: set[int]  # so does what lies outside the ranges

    @property
    def excess(self) -> float:
        return max(self.excesses.values())

    @property
    def beyond_refinement(self) -> bool:
        failing = {place for place, excess in self.excesses.items() if excess > 1}
        return bool(failing) and failing <= self.rounded | self.truncated


def statistics(model: Discretised, orders: list[int]) -> dict[Key, float]:
    found = {EVIDENCE: model.log_evidence}
    labels = model.lowering.model.graph.labels
    for place, (reading, order) in enumerate(zip(model.readings, orders, strict=True)):
        own: dict[Any, float] = {}
        if reading.type in ("int", "real"):
            mean, variance = reading.moments
            own.update(list({"mean": mean, "sd": math.sqrt(variance)}.items())[:order])
            if reading.continuous:
                own.update(zip(reading.levels, reading.quantiles, strict=True))
        masses: dict[Any, float] = {}
        if reading.is_listed:
            masses = dict(zip(*(array.tolist() for array in reading.points), strict=True))
        elif reading.type == "joint" and not reading.continuous:
            masses = dict(joint_points(reading, None, labels))
        elif reading.type == "real" and reading.continuous:
            masses = reading.atoms
        if len(masses) <= _MOST_TRACKED:
            own.update({("p", value): mass for value, mass in masses.items()})
        found.update({(place, name): value for name, value in own.items()})
    return found


@quiet
def estimate(
    history: list[dict[Key, float]],
    readings: list[Reading],
    tol: float,
    ratio: float,
    rough: bool,
    lost: Sequence[float],
    rounding: Rounding | None = None,
) -> Estimate:
    """`lost` has the share of each query's variance that lies outside the ranges, and last the posterior's.

    A `ratio` of 1 says that there are no cells to refine.
    """
    latest = history[-1]
    keys = list(latest)
    levels = np.array(
        [
            [level.get(key, 0.0 if isinstance(key[1], tuple) else math.nan) for key in keys]
            for level in history[-_LEVELS_USED:]
        ]
    )
    scales = np.array([_scale(key, latest, readings) for key in keys])
    is_quantile = np.array([isinstance(key[1], float) for key in keys])
    loose = is_quantile | np.array([key is EVIDENCE for key in keys])
    # An sd is known no better than the values round its mean.
    means = np.array([latest.get((place, "mean"), 0.0) if name == "sd" else 0.0 for place, name in keys])
    floors = _ROUNDING * np.fmax(np.abs(levels[-1]), np.abs(means)) + _RELATIVE_NOISE * scales
    allowed = np.maximum(scales * np.where(loose, max(10 * tol, 1e-4), tol), np.maximum(4 * floors, 1e-305))
    values, errors = levels[-1].copy(), np.zeros(len(keys))
    if ratio > 1:
        # Quantiles converge at a rate of their own, since they are read between the nodes.
        for group in (is_quantile, ~is_quantile):
            if group.any():
                values[group], errors[group] = extrapolate(levels[:, group], allowed[group], ratio, rough)
        floors = np.maximum(floors, _LEAST_CLAIM * tol * scales)
    grain = (
        np.array([_grain(*pair, rounding) for pair in zip(keys, scales, strict=True)]) if rounding else 0.0
    )
    places = np.array([place for place, _ in keys])
    outside = np.array(lost)[places] * scales
    errors = np.nan_to_num(np.maximum(errors + grain + outside, floors), nan=np.inf, posinf=np.inf)
    if len(history) >= FEWEST_LEVELS:
        for column in np.flatnonzero(is_quantile & (errors > allowed)):
            place, level = keys[column]
            if _lies_in_a_gap(readings[place], levels[-FEWEST_LEVELS:, column], allowed[column], level, tol):
                values[column], errors[column] = levels[-1, column], allowed[column]
    excesses: dict[int, float] = {}
    for (place, _), excess in zip(
        keys, np.nan_to_num(errors / allowed, nan=np.inf, posinf=np.inf).tolist(), strict=True
    ):
        excesses[place] = max(excesses.get(place, 0.0), excess)
    return Estimate(
        dict(zip(keys, values.tolist(), strict=True)),
        dict(zip(keys, errors.tolist(), strict=True)),
        excesses,
        set(places[grain > allowed].tolist()),
        set(places[outside > allowed].tolist()),
    )


def _grain(key: Key, scale: float, rounding: Rounding) -> float:
    place, name = key
    if key is EVIDENCE:
        return rounding.shift**2 + rounding.noise
    if isinstance(name, tuple):
        return (rounding.shift + rounding.noise) * scale
    moments = rounding.shift ** (1 if name == "mean" else 2) + rounding.relative[place]
    # The mass in a last cell moves no quantile that lies outside it.
    share = moments if isinstance(name, str) or rounding.relative[place] > QUANTILE_LEVELS[0] else 0.0
    share += rounding.noise
    return rounding.absolute[place] + (share * scale if share else 0.0)


def _scale(key: Key, latest: dict[Key, float], readings: list[Reading]) -> float:
    """What the tolerance of a statistic is relative to."""
    place, name = key
    if key is EVIDENCE:
        return 1.0
    reading = readings[place]
    if isinstance(name, tuple):
        if reading.type != "bool":
            return 1.0
        return min(latest.get((place, ("p", side)), 0.0) for side in (False, True))
    if (place, "sd") in latest:
        node = reading.query.nodes[0]  # coarse cells can give it a wider spread than its bounds allow
        return min(latest[place, "sd"], to_float(node.hi) - to_float(node.lo) or math.inf)
    return reading.spread


def _lies_in_a_gap(reading: Reading, points: Any, allowed: float, level: float, tol: float) -> bool:
    """Between two far modes, a quantile can be anywhere: all that the levels gave are then equally right.

    The last two may agree by chance, so the one before must be right too, or the distribution be flat there.
    """
    if not np.isfinite(points).all():
        return False
    first, *latest, before, after = (
        abs(reading.distribution.below(np.array([x]))[0] - level) < tol / 100
        for x in (*points, points[-1] - allowed, points[-1] + allowed)
    )
    return all(latest) and any((first, before, after))
