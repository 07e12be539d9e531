"""Quantiles from a family's tails, at levels given as normal scores so that neither tail is rounded off."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from hybitc.families.numerics import LARGEST, halfway, interior, mend, patch
from hybitc.families.special import HALF_LOG_TAU, log_normal_tail, score_of_tails

_SETTLED = 1e-7  # a residual that one more Newton step takes down to rounding
_NEWTON_STEPS = 12  # after these, every other step bisects, which ends within 64 of its own
_CELLS_PER_SCORE = 64  # a cubic's error is then 1.6e-10 of the fourth derivative
_TABLE_ERROR = 5e-10  # as a change of score
_REACHES = (8, 40)  # few batches leave the first, and the second holds every level that a float can
_MOST_THRESHOLDS = 1 << 16


class Tails(Protocol):
    """What inversion needs of a family."""

    def log_density(self, x: Any, *parameters: Any) -> Any: ...
    def log_tails(self, x: Any, *parameters: Any) -> tuple[Any, Any]: ...
    def bounds(self, *parameters: Any) -> tuple[Any, Any]: ...
    def bulk(self, *parameters: Any) -> tuple[Any, Any]: ...
    def __hash__(self) -> int: ...


def real_at_score(family: Tails, z: Any, *parameters: Any) -> Any:
    if z.size <= 1 or any(parameter.size > 1 for parameter in parameters):
        return _newton(family, z, *parameters)
    values = tuple(parameter.item() for parameter in parameters)
    reach = _REACHES[0] if max(z.max(), -z.min()) < _REACHES[0] else _REACHES[1]
    x = _table(family, values, reach)(z)
    return mend(x, np.isnan(x), lambda z: _newton(family, z, *values), z)


def count_at_score(family: Tails, z: Any, *parameters: Any) -> Any:
    centre, spread = family.bulk(*parameters)

    def search(z: Any) -> Any:
        return _first_reaching(family, z, centre + spread * z, spread / 64, *parameters)

    if z.size > 2 and all(parameter.size == 1 for parameter in parameters):
        values = [parameter.item() for parameter in parameters]
        first, last = search(np.array([z.min(), z.max()])).ravel()
        if last - first <= min(_MOST_THRESHOLDS, 8 * z.size):
            thresholds = score_of_tails(*family.log_tails(np.arange(first, last), *values))
            return first + np.searchsorted(thresholds, z)
    return search(z)


def _flattened(*arrays: Any) -> tuple[tuple[int, ...], list[Any]]:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return shape, [np.broadcast_to(array, shape).ravel() for array in arrays]


def _at(places: Any, flat: list[Any], parameters: tuple[Any, ...]) -> list[Any]:
    """The parameters at some places. Scalars stay so, since their normalisers are then found once."""
    return [
        np.reshape(given, ()) if np.size(given) == 1 else spread[places]
        for spread, given in zip(flat, parameters, strict=True)
    ]


def _first_reaching(family: Tails, z: Any, guess: Any, stride: Any, *parameters: Any) -> Any:
    """The least whole number whose cdf reaches the level: strides that double from a guess, then halve."""
    shape, (z, guess, stride, lo, hi, *flat) = _flattened(
        z, guess, stride, *family.bounds(*parameters), *parameters
    )
    level = log_normal_tail(np.abs(z))
    short, enough = np.maximum(lo - 1, -LARGEST), np.minimum(hi, LARGEST)
    probe, stride = np.floor(guess), np.floor(stride) + 1
    todo = np.flatnonzero(enough - short > 1)
    while todo.size:
        k = np.clip(probe[todo], short[todo] + 1, enough[todo] - 1)
        below, above = family.log_tails(k, *_at(todo, flat, parameters))
        reached = np.where(z[todo] > 0, above <= level[todo], below >= level[todo])
        enough[todo[reached]], short[todo[~reached]] = k[reached], k[~reached]
        step = np.minimum(np.maximum(stride[todo], np.spacing(np.abs(k))), (enough[todo] - short[todo]) // 2)
        probe[todo] = k = np.where(reached, k - step, k + step)
        stride[todo] *= 2
        todo = todo[(short[todo] < k) & (k < enough[todo])]
    return enough.reshape(shape)


def _newton(family: Tails, z: Any, *parameters: Any) -> Any:
    """Newton's method on log(-log tail), in the log of the distance from an end, inside a bracket.

    That is exact for a Weibull tail, and close to linear for the others.
    """
    shape, (z, lo, hi, centre, spread, *flat) = _flattened(
        z, *family.bounds(*parameters), *family.bulk(*parameters), *parameters
    )
    least, most = interior(lo, hi)

    def moved(x: Any, step: Any, at: Any) -> Any:
        lever = np.where(x - lo[at] < hi[at] - x, x - lo[at], x - hi[at])
        offset = x - centre[at]
        away = np.copysign(np.abs(offset) + spread[at], np.where(offset == 0, step, offset))
        lever = np.where(np.isfinite(lever), lever, away)
        return np.clip(x + lever * np.expm1(step / lever), least[at], most[at])

    todo = np.arange(z.size)
    goal = np.log(-log_normal_tail(np.abs(z)))
    left, right = np.nextafter(least, -np.inf), np.nextafter(most, np.inf)
    x = np.clip(centre, least, most)
    guess = moved(x, spread * np.clip(z, -3, 3), todo)
    result = x = np.where(np.isnan(guess), x, guess)
    for count in range(_NEWTON_STEPS + 2 * 65):
        if not todo.size:
            break
        values, upper = _at(todo, flat, parameters), z[todo] > 0
        below, above = family.log_tails(x, *values)
        tail, other = np.where(upper, above, below), np.where(upper, below, above)
        height = np.where(other < -30, other, np.log(-tail))  # -log(1 - p) is p, even where that underflows
        excess = np.where(upper, height - goal[todo], goal[todo] - height)
        run = np.exp(tail + height - family.log_density(x, *values))
        run = patch(run, tail < -1e12, np.nan)  # the tail and the density cancel to noise
        left, right = np.where(excess < 0, x, left), np.where(excess < 0, right, x)
        proposal, middle = moved(x, -excess * run, todo), halfway(left, right)
        inside = (left < proposal) & (proposal < right)
        done = (np.abs(excess) < _SETTLED) | ((proposal == x) & (run > 0)) | (middle == left)
        result[todo] = np.where(inside, proposal, x)
        x = np.where(inside & (count < _NEWTON_STEPS or count % 2 == 1), proposal, middle)
        todo, x, left, right = todo[~done], x[~done], left[~done], right[~done]
    return result.reshape(shape)


@lru_cache(maxsize=64)
def _table(family: Tails, parameters: tuple[float, ...], reach: int) -> Callable[[Any], Any]:
    """Cubic Hermite interpolation on an unbounded axis. It gives NaN in any cell that fails its check."""
    cells = 2 * reach * _CELLS_PER_SCORE
    nodes = np.linspace(-reach, reach, cells + 1)
    checks = nodes[:-1] + 0.4 / _CELLS_PER_SCORE  # off centre, where an odd error shows too
    x, truth = np.split(_newton(family, np.concatenate([nodes, checks]), *parameters), [cells + 1])
    lo, hi = (float(end) for end in family.bounds(*parameters))
    least, most = interior(lo, hi)
    middle = cells // 2
    u, stretch, back = _axis(x, lo, hi, x[middle], x[middle + _CELLS_PER_SCORE] - x[middle])

    def run(z: Any, x: Any) -> Any:
        """dx / dz."""
        return np.exp(-0.5 * z * z - HALF_LOG_TAU - family.log_density(x, *parameters))

    slope = run(nodes, x) / stretch / _CELLS_PER_SCORE
    rise, start, stop = np.diff(u), slope[:-1], slope[1:]
    powers = np.stack([start + stop - 2 * rise, 3 * rise - 2 * start - stop, start, u[:-1]])

    def interpolate(z: Any) -> Any:
        place = z * _CELLS_PER_SCORE
        place += middle
        cell = place.astype(np.intp)
        place -= cell
        total = powers[0].take(cell, mode="clip")
        for row in powers[1:]:
            total *= place
            total += row.take(cell, mode="clip")
        return back(total)

    allowed = _TABLE_ERROR * np.minimum(run(checks, truth), np.diff(x) * _CELLS_PER_SCORE) + 4 * np.spacing(
        np.abs(truth)
    )
    powers[:, ~(np.abs(interpolate(checks) - truth) <= allowed)] = np.nan
    for beyond, end in ((x <= least, -np.inf), (x >= most, np.inf)):  # where the floats have run out
        powers[:, beyond[:-1] | beyond[1:]] = np.nan
        powers[:, beyond[:-1] & beyond[1:]] = np.array([[0], [0], [0], [end]])
    return interpolate


def _axis(x: Any, lo: float, hi: float, median: float, unit: float) -> tuple[Any, Any, Callable[[Any], Any]]:
    """x on an axis u with no ends, in which power tails are mild; dx / du there; and the way back."""
    if np.isinf(lo) and np.isinf(hi):
        return (
            np.arcsinh((x - median) / unit),
            np.hypot(x - median, unit),
            lambda u: median + unit * np.sinh(u),
        )
    if np.isinf(lo) or np.isinf(hi):
        end, sign = (hi, -1) if np.isinf(lo) else (lo, 1)
        return sign * np.log(np.abs(x - end)), np.abs(x - end), lambda u: end + sign * np.exp(sign * u)

    def back(u: Any) -> Any:
        gap = (hi - lo) / (1 + np.exp(np.abs(u)))
        return np.where(u < 0, lo + gap, hi - gap)

    return np.log(x - lo) - np.log(hi - x), (x - lo) * ((hi - x) / (hi - lo)), back
