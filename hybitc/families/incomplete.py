"""Both tails of the incomplete gamma and beta functions, in logs.

Continued fractions serve small problems, and the far tails of all, where SciPy underflows or stops its
series early. Quadrature serves the centre of a huge shape, where a fraction is slow, and SciPy before 1.17
loses digits in proportion to the shape. Each function takes `log_front`, the factor before the fraction,
from the caller's density.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hybitc.families.numerics import both_tails, mend
from hybitc.families.quadrature import gauss

_FAR = -11.0  # where the front is this small, the fractions converge quickly for any parameters
_MOST_TERMS = 2000
_HUGE = 1e5  # a shape for which six cumulants give the density to 1e-12
_BELL_REACH, _BELL_POINTS = 9, 28  # sds that hold all but 1e-18 of a bell's side, and nodes that resolve them


def log_gamma_tails(a: Any, x: Any, log_front: Any) -> tuple[Any, Any]:
    """log P(a, x) and log Q(a, x). The front is x^a e^-x / Γ(a)."""
    a, x, log_front = np.broadcast_arrays(a, x, log_front)
    lower = x < a + 1
    fraction, bell, library = _methods(a, log_front)
    tail = np.full(x.shape, -np.inf)
    tail = mend(tail, fraction & lower, _fraction(_lower_gamma_terms), log_front, a, x)
    tail = mend(tail, fraction & ~lower, _fraction(_upper_gamma_terms), log_front, a, x)
    tail = mend(tail, bell, _bell_tail, log_front, lower, a - x, x, 0.0, 1.0)
    if library.any():
        from scipy.special import gammainc, gammaincc

        tail = mend(tail, library, lambda a, x: np.log(gammainc(a, x)), a, x)
        upper = library & (tail > -0.7)
        tail = mend(tail, upper, lambda a, x: np.log(gammaincc(a, x)), a, x)
        lower = np.where(library, ~upper, lower)
    return both_tails(tail, lower)


def log_beta_tails(a: Any, b: Any, x: Any, y: Any, log_front: Any) -> tuple[Any, Any]:
    """log I_x(a, b) and log I_y(b, a), where y = 1 - x. The front is x^a y^b / B(a, b)."""
    a, b, x, y, log_front = np.broadcast_arrays(a, b, x, y, log_front)
    lower = x * (b + 1) < y * (a + 1)
    fraction, bell, library = _methods(np.minimum(a, b), log_front)
    tail = np.full(x.shape, -np.inf)
    tail = mend(tail, fraction & lower, _fraction(_beta_terms), log_front, a, b, x, y)
    tail = mend(tail, fraction & ~lower, _fraction(_beta_terms), log_front, b, a, y, x)
    tail = mend(tail, bell, _bell_tail, log_front, lower, a * y - b * x, (a + b) * x * y, x, y)
    if library.any():
        tail = mend(tail, library, _library_beta, a, b, x, y)
        upper = library & (tail > -0.7)
        tail = mend(tail, upper, _library_beta, b, a, y, x)
        lower = np.where(library, ~upper, lower)
    return both_tails(tail, lower)


def _library_beta(a: Any, b: Any, x: Any, y: Any) -> Any:
    from scipy.special import betainc, betaincc

    # Only the smaller of x and y is known to full relative accuracy.
    return np.log(mend(betainc(a, b, x), y < 1e-3, betaincc, b, a, y))


def _methods(shape: Any, log_front: Any) -> tuple[Any, Any, Any]:
    """Where to use a fraction, quadrature and SciPy. A fraction gives only the large tail of a tiny shape."""
    live = np.isfinite(log_front)
    central = live & (log_front - 0.5 * np.log1p(shape) > _FAR)
    bell = central & (shape > _HUGE)
    library = (central & ~bell & (shape.size > 1 << 15)) | (live & (shape < 1e-4) & (log_front > -600))
    return live & ~bell & ~library, bell, library


def _bell_tail(log_front: Any, lower: Any, slope: Any, curvature: Any, x: Any, y: Any) -> Any:
    """The tail as an integral over a shift s of logit x, in which the density is the front times a bell.

    The bell's log is slope × s, less a series in the cumulants of flip(x). A gamma is the limit x = 0.
    """
    variance, skew = x * y, y - x
    series = (
        (1 - 30 * variance + 120 * variance**2) / 720,
        skew * (1 - 12 * variance) / 120,
        (1 - 6 * variance) / 24,
        skew / 6,
        1 / 2,
    )
    reach = np.where(lower, -_BELL_REACH, _BELL_REACH) / np.sqrt(curvature)
    total = 0.0
    for node, weight in zip(*gauss(_BELL_POINTS), strict=True):
        s, bend = node * reach, 0.0
        for coefficient in series:
            bend = (bend + coefficient) * s
        total += weight * np.exp(s * (slope - curvature * bend))
    return log_front + np.log(total * np.abs(reach))


def _lower_gamma_terms(m: int, a: Any, x: Any) -> tuple[Any, Any]:
    last = (a + m) / (a + (2 * m + 1)) * (a - x + (2 * m + 1))
    if m == 0:
        return 0.0, last
    ratio = x / (a + (2 * m - 1))
    return m * ratio * (a + (m - 1)) * ratio, m + m * ratio + last


def _upper_gamma_terms(m: int, a: Any, x: Any) -> tuple[Any, Any]:
    return m * (a - m), x - a + (2 * m + 1)


def _beta_terms(m: int, a: Any, b: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """The even part of the usual fraction, in which x near 1 does not cancel."""
    last = (a + m) / (a + (2 * m + 1)) * (a * y - b * x + 1 + m * (1 + y))
    if m == 0:
        return 0.0, last
    ratio = x / (a + (2 * m - 1))
    middle = m * (b - m) * ratio
    return (a + (m - 1)) * ratio * middle * (a + b + (m - 1)), m + middle + last


def _fraction(terms: Callable[..., tuple[Any, Any]]) -> Callable[..., Any]:
    """log(front / (b0 + a1 / (b1 + ...))) by Lentz's method, where `terms(m, ...)` is (a_m, b_m)."""

    def evaluate(log_front: Any, *arguments: Any) -> Any:
        value = terms(0, *arguments)[1]
        result = value.copy()
        pending = np.arange(len(value))
        upper, lower = value, np.zeros_like(value)
        for m in range(1, _MOST_TERMS):
            numerator, denominator = terms(m, *arguments)
            lower = 1 / (denominator + numerator * lower)
            upper = denominator + numerator / upper
            change = upper * lower
            value = value * change
            if m % 4 == 0:
                result[pending] = value
                moving = np.abs(change - 1) > 5e-16
                if not moving.any():
                    break
                pending, value, upper, lower = pending[moving], value[moving], upper[moving], lower[moving]
                arguments = tuple(argument[moving] for argument in arguments)
        return log_front - np.log(result)

    return evaluate
