"""The integrals behind the sound rules' weights: derived by SymPy, evaluated in mpmath."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any


def log_integral(power: int, beta: float, shift: Fraction, length: Fraction) -> float:
    """The log of the integral of (shift + t)^power e^(beta t) for t from 0 to `length`, with shift >= 0."""
    if power == 0:
        rise = beta * float(length)
        mean = 0.0 if rise == 0 else max(rise, 0.0) + math.log(-math.expm1(-abs(rise)) / abs(rise))
        return log_fraction(length) + mean

    import mpmath

    # The closed form of the k-th moment cancels to about (beta × length)^(k + 1) / k! of its terms.
    smallness = max(0.0, -(math.log(abs(beta)) + log_fraction(length)) / math.log(2)) if beta else 0.0
    with mpmath.workprec(100 + int((power + 1) * (smallness + 4))):
        start, width = (mpmath.mpf(x.numerator) / x.denominator for x in (shift, length))
        total = mpmath.fsum(
            math.comb(power, k) * start ** (power - k) * _moment(k, beta == 0)(mpmath.mpf(beta), width)
            for k in range(power + 1)
        )
        return float(mpmath.log(total))


def log_fraction(x: Fraction) -> float:
    """The log of a positive fraction, even one beyond the range of floats."""
    exponent = x.numerator.bit_length() - x.denominator.bit_length()
    return math.log(x / Fraction(2) ** exponent) + exponent * math.log(2)


@cache
def _moment(k: int, flat: bool) -> Callable[[Any, Any], Any]:
    """m_k, the integral of t^k e^(beta t) from 0 to h, as a function of beta and h."""
    import sympy

    beta, h = sympy.symbols("beta h")
    # Differentiating m_0 under the integral sign is far quicker than `sympy.integrate`.
    moment = sympy.Poly(h**k, h).integrate().as_expr() if flat else _derivative(k)
    function: Callable[[Any, Any], Any] = sympy.lambdify((beta, h), moment, "mpmath", docstring_limit=0)
    return function


@cache
def _derivative(k: int) -> Any:
    import sympy

    beta, h = sympy.symbols("beta h")
    return _derivative(k - 1).diff(beta) if k else sympy.exp(beta * h) / beta - 1 / beta
