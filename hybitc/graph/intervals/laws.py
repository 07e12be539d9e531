"""Enclosures of each family's log density, log tails and cell masses, where its parameters are valid.

The densities are written out again here, as formulas that carry slopes. A family that is not listed has no
bounds, unless it is `Derived`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from math import inf
from operator import add
from typing import Any

import numpy as np

from hybitc.families.family import Bound, Family
from hybitc.families.truncated import Truncated
from hybitc.graph.intervals.enclosure import LARGEST, WHOLE_LINE, Enclosure, also, choose, where
from hybitc.graph.intervals.functions import (
    SPECIAL,
    by_slopes,
    exp,
    expm1,
    less,
    log,
    log1p,
    log_gamma,
    maximum,
    minimum,
    pick,
    softplus,
    times,
    truth,
)

E = Enclosure
_LOG_TWO, _LOG_PI, _LOG_TAU = (E.near(math.log(x)) for x in (2, math.pi, math.tau))
_ZERO, _ONE = E.of(0.0), E.of(1.0)
_ANY_PROBABILITY = E(np.asarray(-inf), np.asarray(0.0))


def normal_total(rows: float, squares: E, sd: E) -> E:
    """The log density of that many normals, whose residuals have that sum of squares."""
    squares = squares.within(0.0, inf)

    def formula(squares: E, sd: E) -> E:
        return squares * (-0.5 * (1 / sd).square()) - rows * (log(sd) + 0.5 * _LOG_TAU)

    result = formula(squares, sd)
    if sd.form is None and np.all(sd.hi - sd.lo <= SPECIAL * sd.lo):
        return result
    # The two terms pull against each other as the sd nears 0. The peak is at the root mean square, and
    # rounding that costs only the square of the rounding.
    best = np.clip(np.sqrt(squares.lo / rows), sd.lo, sd.hi)
    return result.within(-inf, formula(E.of(squares.lo), E.of(best)).hi)


def _normal(x: E, mean: E, sd: E) -> E:
    return normal_total(1.0, (x - mean).square(), sd)


def _lognormal(x: E, mu: E, sigma: E) -> E:
    """With the Jacobian inside the square, it stays bounded as x nears 0."""
    variance = sigma.square()
    return _normal(log(x), mu - variance, sigma) + (0.5 * variance - mu)


def _logistic(x: E, loc: E, scale: E) -> E:
    z = (x - loc) / scale
    return -(softplus(z) + softplus(-z) + log(scale))


def _cauchy(x: E, loc: E, scale: E) -> E:
    return log(scale) - log(scale.square() + (x - loc).square()) - _LOG_PI


def _student_t(x: E, df: E, loc: E, scale: E) -> E:
    half = 0.5 * (df + 1)
    constant = log_gamma(half) - log_gamma(0.5 * df) - 0.5 * (log(df) + _LOG_PI)
    return constant - log(scale) - half * log1p(((x - loc) / scale).square() / df)


def _gumbel(x: E, loc: E, scale: E) -> E:
    z = (loc - x) / scale
    peak = E.of(np.clip(0.0, z.lo, z.hi))
    return (z - exp(z)).within(-inf, (peak - exp(peak)).hi) - log(scale)


def _power_and_decay(power: E, y: E) -> E:
    """log(y^power e^-y), which peaks at y = power."""
    result = times(power, log(y)) - y
    peaks = [(E.of(end), E.of(np.clip(end, y.lo, y.hi))) for end in (power.lo, power.hi)]
    first, last = ((times(end, log(at)) - at).hi for end, at in peaks)  # it is convex in the power
    return result.within(-inf, np.maximum(first, last))


def _gamma(x: E, shape: E, rate: E) -> E:
    return _power_and_decay(shape - 1, rate * x) + (log(rate) - log_gamma(shape))


def _weibull(x: E, shape: E, scale: E) -> E:
    log_z = log(x) - log(scale)
    return times(shape - 1, log_z) - exp(shape * log_z) + (log(shape) - log(scale))


def _log_beta(a: E, b: E) -> E:
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def _log_choose(n: E, k: E) -> E:
    return log_gamma(n + 1) - log_gamma(k + 1) - log_gamma((n - k).within(0.0, inf) + 1)


def _triangular(x: E, lo: E, mode: E, hi: E) -> E:
    rising, falling = log(x - lo) - log(mode - lo), log(hi - x) - log(hi - mode)
    before = less(x, mode)
    height = choose(before.hi > 0, rising.within(-inf, 0.0), before.lo <= 0, falling.within(-inf, 0.0))
    return height + (_LOG_TWO - log(hi - lo))


def _outcomes(yes: E, log_yes: E, no: E, log_no: E) -> E:
    return times(yes, log_yes) + times(no.within(0.0, inf), log_no)


def _negative_binomial(x: E, mean: E, r: E) -> E:
    constant = log_gamma(x + r) - log_gamma(r) - log_gamma(x + 1)
    return constant + _outcomes(x, -log1p(r / mean), r, -log1p(mean / r))


def _flip_logit(x: E, z: E) -> E:
    return -softplus(choose(x.hi > 0, -z, x.lo <= 0, z))


_DENSITIES: dict[str, Callable[..., E]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "laplace": lambda x, loc, scale: -(abs(x - loc) / scale + (log(scale) + _LOG_TWO)),
    "logistic": _logistic,
    "cauchy": _cauchy,
    "student_t": _student_t,
    "gumbel": _gumbel,
    "half_normal": lambda x, sd: _normal(x, _ZERO, sd) + _LOG_TWO,
    "half_cauchy": lambda x, scale: _cauchy(x, _ZERO, scale) + _LOG_TWO,
    "exponential": lambda x, rate: (log(rate) - rate * x).within(-inf, (-1 - log(x.plain)).hi),
    "gamma": _gamma,
    "chi_squared": lambda x, df: _gamma(x, 0.5 * df, E.of(0.5)),
    "inverse_gamma": lambda x, shape, scale: (
        _power_and_decay(shape + 1, scale / x) - (log(scale) + log_gamma(shape))
    ),
    "pareto": lambda x, least, shape: (
        log(shape) - log(least) - (shape + 1) * (log(x) - log(least)).within(0.0, inf)
    ),
    "weibull": _weibull,
    "uniform": lambda x, lo, hi: -log(hi - lo),
    "flat": lambda x, lo, hi: _ZERO,
    "triangular": _triangular,
    "beta": lambda x, a, b: times(a - 1, log(x)) + times(b - 1, log1p(-x)) - _log_beta(a, b),
    "flip": lambda x, p: choose(x.hi > 0, log(p), x.lo <= 0, log1p(-p)),
    "flip_logit": _flip_logit,
    "categorical": lambda x, *weights: log(pick(x, [*weights])) - log(reduce(add, weights)),
    "uniform_int": lambda x, lo, hi: -log1p((hi - lo).within(0.0, inf)),
    "binomial": lambda x, n, p: _log_choose(n, x) + _outcomes(x, log(p), n - x, log1p(-p)),
    "binomial_logit": lambda x, n, z: _log_choose(n, x) + _outcomes(x, -softplus(-z), n - x, -softplus(z)),
    "poisson": lambda x, rate: _power_and_decay(x, rate) - log_gamma(x + 1),
    "poisson_log": lambda x, z: (
        (times(x, z) - exp(z)).within(-inf, _power_and_decay(x, exp(z.plain)).hi) - log_gamma(x + 1)
    ),
    "geometric": lambda x, p: times(x, log1p(-p)) + log(p),
    "negative_binomial": _negative_binomial,
    "beta_binomial": lambda x, n, a, b: (
        _log_choose(n, x) + _log_beta(x + a, (n - x).within(0.0, inf) + b) - _log_beta(a, b)
    ),
    "hypergeometric": lambda x, total, marked, drawn: (
        _log_choose(marked, x) + _log_choose(total - marked, drawn - x) - _log_choose(total, drawn)
    ),
}


def _general_gamma(family: Family, x: E, alpha: E, beta: E, lo: E, hi: E) -> E:
    """Its normaliser falls with alpha and rises with beta. The density at the top end gives it."""
    areas = [
        b - family.log_density(1.0, a, b, 0.0, 1.0) for a, b in ((alpha.hi, beta.lo), (alpha.lo, beta.hi))
    ]
    slack = SPECIAL * beta.size
    area = E(_special(areas[0]).lo - slack, _special(areas[1]).hi + slack)
    u = ((x - lo) / (hi - lo)).within(0.0, 1.0)
    return times(alpha, log(u)) + beta * u - (area + log(hi - lo))


# Each tail of these is monotone in each parameter, whatever the others, so its extremes are at corners.
# That must be shown for each family: it fails for the negative binomial. The tails of others have no bounds.
_MONOTONE = frozenset({
    "normal", "lognormal", "laplace", "logistic", "cauchy", "student_t", "gumbel", "half_normal",
    "half_cauchy", "exponential", "gamma", "chi_squared", "inverse_gamma", "pareto", "weibull", "uniform",
    "triangular", "beta", "general_gamma", "flip", "flip_logit", "categorical", "uniform_int", "binomial",
    "binomial_logit", "poisson", "poisson_log", "geometric", "beta_binomial", "hypergeometric",
})  # fmt: skip


class Derived:
    """A family that is made from another, and states its bounds in terms of that one's."""

    def enclose_density(self, x: E, parameters: Sequence[E]) -> E:
        return WHOLE_LINE

    def enclose_tails(self, x: E, parameters: Sequence[E]) -> tuple[E, E]:
        return _ANY_PROBABILITY, _ANY_PROBABILITY

    def enclose_validity(self, parameters: Sequence[E]) -> Any:
        return np.False_


def _special(value: Any) -> E:
    return E.near(value, SPECIAL, SPECIAL)


def _bound(family: Family, bound: Bound, parameters: Sequence[E]) -> E:
    return parameters[family.parameters.index(bound)] if isinstance(bound, str) else E.of(bound)


def support(family: Family, parameters: Sequence[E]) -> tuple[E, E]:
    if isinstance(family, Truncated):
        lo, hi = support(family.base, parameters[:-2])
        return maximum(lo, parameters[-2]), minimum(hi, parameters[-1])
    if family.name == "categorical":
        return _ZERO, E.of(len(parameters) - 1)
    if family.name == "hypergeometric":
        total, marked, drawn = parameters
        least = maximum(marked + drawn - total, _ZERO)
        return E(np.ceil(least.lo), np.floor(least.hi)), minimum(marked, drawn)
    lo, hi = (_bound(family, bound, parameters) for bound in family.support)
    return lo, hi


def are_valid(family: Family, parameters: Sequence[E]) -> Any:
    """Where they surely are."""
    if isinstance(family, Derived):
        return family.enclose_validity(parameters)
    if family.name == "categorical":
        least = reduce(np.minimum, [weight.lo for weight in parameters])
        return (least >= 0) & (reduce(np.maximum, [weight.lo for weight in parameters]) > 0)
    valid: Any = np.True_
    if isinstance(family, Truncated):
        valid = are_valid(family.base, parameters[:-2]) & (_log_kept(family, parameters).lo > -inf)
    for left, relation, right in family.rules:
        a, b = (_bound(family, side, parameters) for side in (left, right))
        valid = valid & (less(a, b, or_equal=relation == "<=").lo > 0)
    for name in family.whole:
        value = _bound(family, name, parameters)
        valid = valid & (value.lo % 1 == 0) & ((value.hi % 1 == 0) | (value.hi == inf))
    return valid


def _valid_part(family: Family, parameters: Sequence[E]) -> list[E]:
    """The parameters, cut to what the rules allow on their own."""
    if family.name == "categorical":
        return [weight.within(0.0, inf) for weight in parameters]
    kept = list(parameters)
    for left, _, right in family.rules:
        if isinstance(left, str) != isinstance(right, str):
            name, ends = (left, (-inf, right)) if isinstance(left, str) else (right, (left, inf))
            place = family.parameters.index(str(name))
            if np.any(kept[place].lo < ends[0]) or np.any(kept[place].hi > ends[1]):
                kept[place] = kept[place].within(*ends)
    return kept


def is_inside(family: Family, x: E, parameters: Sequence[E]) -> E:
    """Whether x is in the support."""
    lo, hi = support(family, parameters)
    surely: Any = np.True_
    possibly: Any = np.True_
    for a, b, edge in ((lo, x, lo), (x, hi, hi)):
        if np.ndim(edge.lo) or np.isfinite(edge.lo) or edge.lo != edge.hi:
            test = less(a, b, or_equal=True)
            surely, possibly = surely & (test.lo > 0), possibly & (test.hi > 0)
    if family.type != "real":
        possibly = possibly & (np.ceil(x.lo) <= x.hi)
    return truth(surely & possibly, possibly)


def log_density(family: Family, x: E, parameters: Sequence[E], whole: bool = True) -> E:
    """Unless `whole` says that it is an int, the x of a count may lie between its values."""
    parameters = _valid_part(family, parameters)
    inside = is_inside(family, x, parameters)
    if not np.all(inside.lo):
        lo, hi = support(family, parameters)
        x = x.within(lo.lo, np.maximum(hi.hi, lo.lo))
    if isinstance(family, Derived):
        result = family.enclose_density(x, parameters)
    elif isinstance(family, Truncated):
        result = log_density(family.base, x, parameters[:-2]) - _log_kept(family, parameters)
    elif family.name in _DENSITIES:
        result = _DENSITIES[family.name](x, *parameters)
    elif family.name == "general_gamma":
        result = _general_gamma(family, x, *parameters)
    else:
        result = WHOLE_LINE
    if family.type != "real":
        result = also(result.within(-inf, 0.0), np.False_ if whole else x.lo < x.hi, -inf)
    return choose(inside.hi > 0, result, inside.lo <= 0, E.of(-inf))


def _log_kept(family: Truncated, parameters: Sequence[E]) -> E:
    *own, lo, hi = parameters
    if family.type != "real":
        lo = E(np.ceil(lo.lo) - 1, np.ceil(lo.hi) - 1)
    return log_mass(family.base, lo, hi, own)


def log_tails(family: Family, x: E, parameters: Sequence[E]) -> tuple[E, E]:
    """log P(X <= x) and log P(X > x)."""
    if isinstance(family, Derived):
        return family.enclose_tails(x, parameters)
    if isinstance(family, Truncated):
        *own, lo, hi = parameters
        if family.type != "real":
            lo = E(np.ceil(lo.lo) - 1, np.ceil(lo.hi) - 1)
        kept = _log_kept(family, parameters)
        below, above = (
            log_mass(family.base, lo, minimum(x, hi), own),
            log_mass(family.base, maximum(x, lo), hi, own),
        )
        return (below - kept).within(-inf, 0.0), (above - kept).within(-inf, 0.0)
    if family.name not in _MONOTONE:
        return _ANY_PROBABILITY, _ANY_PROBABILITY
    parameters = _valid_part(family, parameters)
    if family.location is not None:
        x, parameters[family.location] = x - parameters[family.location], _ZERO
    if family.scale is not None:
        x, parameters[family.scale] = x / parameters[family.scale], _ONE
    elif family.name in ("exponential", "gamma"):
        x, parameters[-1] = x * parameters[-1], _ONE
    elif family.name == "uniform":
        x, parameters = (x - parameters[0]) / (parameters[1] - parameters[0]), [_ZERO, _ONE]
    below, above = _tails_at_corners(family, x, parameters)
    if not x.form or family.type != "real":
        return below, above
    # A log tail's slope is its hazard. Parameters that vary enter only through their intervals.
    point, plain = x.middle, [parameter.plain for parameter in parameters]
    at_below, at_above = _tails_at_corners(family, E.of(point), plain)
    density = log_density(family, x.plain, plain)
    return (
        by_slopes(below, x, point, at_below, exp(density - below)),
        by_slopes(above, x, point, at_above, -exp(density - above)),
    )


def _tails_at_corners(family: Family, x: E, parameters: Sequence[E]) -> tuple[E, E]:
    ends = [(p.lo,) if p.lo is p.hi else (p.lo, p.hi) for p in parameters]
    if math.prod(map(len, ends)) > 16:  # as for a categorical
        return _ANY_PROBABILITY, _ANY_PROBABILITY
    lows: list[Any] = [inf, inf]
    highs: list[Any] = [-inf, -inf]
    for corner in product(*ends):
        valid, mended = family.sanitise(*corner)
        valid = valid & reduce(np.logical_and, [np.abs(value) < LARGEST for value in corner])
        first = family.log_tails(x.lo, *mended)
        last = first if x.lo is x.hi else family.log_tails(x.hi, *mended)
        for side, (low, high) in enumerate(((first[0], last[0]), (last[1], first[1]))):
            lows[side] = np.minimum(lows[side], np.where(valid, low, -inf))
            highs[side] = np.maximum(highs[side], np.where(valid, high, 0.0))
    below, above = (E(_special(lo).lo, _special(hi).hi) for lo, hi in zip(lows, highs, strict=True))
    # A tail that has underflowed is not empty. Only the support can say that.
    least, most = support(family, parameters)
    empty = (x.hi < least.lo) | ((x.hi <= least.lo) & (family.type == "real")), x.lo >= most.hi
    below, above = (
        E(np.where(full, 0.0, tail.lo), np.where(none, -inf, np.where(tail.hi == -inf, -690.0, tail.hi)))
        for tail, none, full in zip((below, above), empty, empty[::-1], strict=True)
    )
    return below.within(-inf, 0.0), above.within(-inf, 0.0)


def log_mass(family: Family, lo: E, hi: E, parameters: Sequence[E]) -> E:
    """log P(lo < X <= hi), from whichever tails keep their accuracy."""
    if not family.proper:
        least, most = support(family, parameters)
        return log(minimum(hi, most) - maximum(lo, least))
    (below_lo, above_lo), (below_hi, above_hi) = (_tails(family, end, parameters) for end in (lo, hi))
    if np.all(lo.hi == -inf) or np.all(hi.lo == inf):
        return below_hi if np.all(lo.hi == -inf) else above_lo
    lower = below_hi.hi <= above_lo.hi
    larger, smaller = where(lower, below_hi, above_lo), where(lower, below_lo, above_hi)
    rest = log(-expm1((smaller - larger).within(-inf, 0.0)))
    mass = where(smaller.hi == -inf, larger, larger + rest).within(-inf, larger.hi)
    return where((lo.lo >= hi.hi) | (larger.hi == -inf), -inf, mass)


def log_cell_mass(family: Family, cell: E, parameters: Sequence[E]) -> E:
    """The mass between the ends of `cell`, which a count's includes."""
    if family.type == "real":
        return log_mass(family, E.of(cell.lo), E.of(cell.hi), parameters)
    single = cell.lo == cell.hi
    each = log_density(family, cell, parameters)
    if np.all(single):
        return each
    rough = each + log(E.of(cell.hi) - cell.lo + 1)
    by_tails = log_mass(family, E.of(cell.lo - 1), E.of(cell.hi), parameters)
    return where(single, each, by_tails.within(np.where(cell.hi < inf, rough.lo, -inf), rough.hi))


def _tails(family: Family, x: E, parameters: Sequence[E]) -> tuple[E, E]:
    first, last = x.hi == -inf, x.lo == inf
    if np.all(first | last):
        below = above = _ZERO
    else:
        below, above = log_tails(family, where(first | last, 0.0, x), parameters)
    return where(first, -inf, where(last, 0.0, below)), where(last, -inf, where(first, 0.0, above))
