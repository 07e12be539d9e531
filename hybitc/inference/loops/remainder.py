"""What the passes that were left out would change, judged from the answers at several depths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from hybitc.inference.loops.standin import Reach, StandIn
from hybitc.posterior.answer import Answer, Point, Summary

NEGLIGIBLE = 1e-14  # an unfinished mass that is lost in the rounding of a probability

_SHARE = 0.5  # of the tolerance that the depth may use; the method has errors of its own
_SHIFT = 2.0  # in sds: how far the unfinished paths are taken to move a query, unless more has been seen
_FALLING = 0.9  # a mass that keeps more than this when the depth doubles may not be heading for 0
_DIVERGING = 0.97  # of the last change: a moment that moves by as much again is not converging
_STEADY = 0.02  # how nearly equal the ratios of a power law are
_ROUNDING = 1e-12


class Level(NamedTuple):
    """The answer at one depth, without the query for the unfinished mass."""

    depth: int
    passes: int
    standin: StandIn
    answer: Answer
    mass: float  # the posterior probability of the paths that were cut
    loop: int  # the place in `standin.spans` of the loop that has most of it


class Remainder:
    """With `in_the_limit`, the levels are deep enough for their trend to be taken as the whole story."""

    def __init__(self, levels: Sequence[Level], tol: float, in_the_limit: bool) -> None:
        self._levels, self._last, self._tol = levels, levels[-1], tol
        masses = [level.mass for level in levels[-4:]]
        ratios = [b / a if a else float(b > 0) for a, b in pairwise(masses)]
        self.falling = bool(ratios) and (ratios[-1] <= _FALLING or masses[-1] == 0)
        # Either of these says that the loop ends with probability 1.
        self._vanishes = in_the_limit and len(ratios) > 2 and max(ratios) <= _FALLING
        self.is_power_law = self._vanishes and abs(ratios[-1] - ratios[-2]) < _STEADY * ratios[-1]
        self.mass = self._last.mass * self._underweight()

    def _underweight(self) -> float:
        """How much more the last paths to finish weighed than their stand-ins had, at the depth before."""
        if len(self._levels) < 2 or not self._last.standin.reweighs:
            return 1.0
        before, last = self._levels[-2:]
        logs = before.answer.log_evidence, last.answer.log_evidence
        if logs[0] is None or logs[1] is None or before.mass < self._tol:
            return 1.0
        return max(1.0, 1 + math.expm1(min(logs[1] - logs[0], 50.0)) / before.mass)

    def answer(self) -> tuple[Answer, float]:
        """The last level's answer with the remainder in its errors, and its worst ratio to the tolerance."""
        answer, standin = self._last.answer, self._last.standin
        judged = [self._query(place, reach) for place, reach in enumerate(standin.reaches)]
        spared = self.is_power_law and not standin.reweighs  # then the total weight is known
        excess = max(0.0 if spared else self.mass / self._tol, *(excess for _, excess in judged)) / _SHARE
        error = _plus(answer.log_evidence_error, self.mass * standin.reweighs)
        queries = tuple(summary for summary, _ in judged)
        return answer._replace(
            queries=queries, log_evidence_error=error
        ), excess if self.falling else math.inf

    def _query(self, place: int, reach: Reach) -> tuple[Summary, float]:
        summary, reweighs = self._last.answer.queries[place], self._last.standin.reweighs
        doubt = self.mass if reach.is_open or reweighs else 0.0
        felt = doubt if doubt > NEGLIGIBLE else 0.0
        if summary.type == "bool":
            smaller = min(row.probability for row in summary.table)
            errors = _plus(summary.error, doubt), _plus(summary.sd_error, _sd_shift(summary, doubt))
            summary = summary._replace(error=errors[0], sd_error=errors[1])
            return summary, _ratio(felt, self._tol * smaller)
        floor = reach.floor if self.is_power_law and not reweighs else None
        if floor is not None and summary.quantiles and max(summary.quantiles) < floor:
            summary, felt = _below(summary, floor), 0.0  # all that is shown is final
        elif doubt < self._tol and reach.is_open:
            summary = _without_stand_ins(summary, self._last.mass)
        excess = felt / self._tol
        if summary.type not in ("int", "real"):
            return summary, excess
        quantiles = summary.quantiles or (0.0,)
        scale = math.sqrt(summary.variance) if summary.variance is not None else quantiles[-1] - quantiles[0]
        mean, sd = (self._moment(place, reach, order, doubt, scale) for order in (1, 2))
        if mean is None:
            summary = summary._replace(mean=None, error=None)
        if mean is None or sd is None:
            summary, sd = summary._replace(variance=None, sd_error=None), None
            scale = quantiles[-1] - quantiles[0]
        worst = max(mean or 0.0, sd or 0.0)
        if doubt > NEGLIGIBLE or worst > math.sqrt(NEGLIGIBLE):
            excess = max(excess, _ratio(worst, self._tol * scale))
        return summary._replace(
            error=_plus(summary.error, mean or 0.0),
            sd_error=_plus(summary.sd_error, sd or 0.0),
            quantile_error=_plus(summary.quantile_error, felt * _SHIFT * scale),
        ), excess

    def _moment(self, place: int, reach: Reach, order: int, doubt: float, scale: float) -> float | None:
        """The error of the mean or of the sd. None if it does not exist."""
        levels = self._levels[-4:]
        summaries = [level.answer.queries[place] for level in levels]
        if _moment_of(summaries[-1], order)[0] is None:
            return None
        if not doubt:
            return 0.0
        changes = [self._change(a, b, order, scale) for a, b in pairwise(summaries)]
        resolved = levels[-2].mass - levels[-1].mass if changes else 0.0
        shift = max(_SHIFT * scale, changes[-1] / resolved if resolved > 0 else 0.0)
        error = doubt * min(shift, reach.width)
        if not reach.is_open or reach.width < math.inf:
            return error
        # The rarer paths may have ever larger values, which only the trend of the moment itself shows.
        steps = [math.log2(b.passes / a.passes) for a, b in pairwise(levels)]
        rates = [change / step for change, step in zip(changes, steps, strict=True)]
        ratios = [_ratio(b, a) for a, b in pairwise(rates)]
        if self._vanishes and min(ratios) >= _DIVERGING:
            return None
        if not ratios or ratios[-1] >= 1:
            return math.inf
        return max(error, rates[-1] * ratios[-1] / (1 - ratios[-1]))

    def _change(self, before: Summary, after: Summary, order: int, scale: float) -> float:
        """Beyond what the errors of the method explain."""
        (a, a_error), (b, b_error) = _moment_of(before, order), _moment_of(after, order)
        if a is None or b is None:
            return 0.0
        noise = sum(_SHARE * self._tol * scale if error is None else error for error in (a_error, b_error))
        return max(abs(b - a) - noise - _ROUNDING * max(abs(b), abs(after.mean or 0.0)), 0.0)


def _moment_of(summary: Summary, order: int) -> tuple[float | None, float | None]:
    if order == 1:
        return summary.mean, summary.error
    return None if summary.variance is None else math.sqrt(summary.variance), summary.sd_error


def _sd_shift(summary: Summary, doubt: float) -> float:
    return min(math.sqrt(doubt), _ratio(doubt, math.sqrt(summary.variance or 0.0)))


def _ratio(a: float, b: float) -> float:
    return a / b if b else math.inf if a else 0.0


def _plus(error: float | None, more: float) -> float | None:
    return None if error is None or more == math.inf else error + more


def _below(summary: Summary, floor: float) -> Summary:
    """The table stops short of the values that unfinished paths may yet leave."""
    rows: Any = [row for row in summary.table if (row.value if isinstance(row, Point) else row.hi) < floor]  # type: ignore[operator]
    return summary._replace(table=tuple(rows), curve=None)


def _without_stand_ins(summary: Summary, mass: float) -> Summary:
    """A value that is no likelier than the unfinished mass may be one that no finished path has."""
    rows: Any = [row for row in summary.table if not isinstance(row, Point) or row.probability > 2 * mass]
    if len(rows) == len(summary.table) or not rows:
        return summary
    total = math.fsum(row.probability for row in rows)
    summary = summary._replace(table=tuple(Point(value, p / total) for value, p in rows))
    if len(rows) == 1 and summary.type == "int" and mass < NEGLIGIBLE and (summary.variance or 0) < mass**0.5:
        return summary._replace(mean=float(rows[0].value), variance=0.0)
    return summary
