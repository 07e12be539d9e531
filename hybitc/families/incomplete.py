"""Both tails of the incomplete gamma and beta functions, in logs.

Continued fractions serve small problems, and the far tails of all, where SciPy underflows or stops its
series early. Each function takes `log_front`, the factor before the fraction, from the caller's density.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hybitc.families.numerics import both_tails, mend

_FAR = -11.0  # where the front is this small, the fractions converge quickly for any parameters
_MOST_TERMS = 2000


def log_gamma_tails(a: Any, x: Any, log_front: Any) -> tuple[Any, Any]:
    """log P(a, x) and log Q(a, x). The front is x^a e^-x / Γ(a)."""
    a, x, log_front = np.broadcast_arrays(a, x, log_front)
    lower = x < a + 1
    live = np.isfinite(log_front)
    library = live & _wants_library(a, log_front)
    tail = np.full(x.shape, -np.inf)
    tail = mend(tail, live & ~library & lower, _fraction(_lower_gamma_terms), log_front, a, x)
    tail = mend(tail, live & ~library & ~lower, _fraction(_upper_gamma_terms), log_front, a, x)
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
    live = np.isfinite(log_front)
    library = live & _wants_library(np.minimum(a, b), log_front)
    tail = np.full(x.shape, -np.inf)
    tail = mend(tail, live & ~library & lower, _fraction(_beta_terms), log_front, a, b, x, y)
    tail = mend(tail, live & ~library & ~lower, _fraction(_beta_terms), log_front, b, a, y, x)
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


def _wants_library(shape: Any, log_front: Any) -> Any:
    """A fraction is slow at the centre of a huge shape, and gives only the large tail of a tiny one."""
    slow = (shape > 1e5) | (shape.size > 1 << 15)
    return (slow & (log_front - 0.5 * np.log1p(shape) > _FAR)) | ((shape < 1e-4) & (log_front > -600))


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
