"""Which draws are mixed-gamma densities, and their components on a grid of cells.

Lengths are in units of the whole range, so that a cell is 2^-bits long.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hybitc.families.bounded import GeneralGamma, Triangular, Uniform
from hybitc.families.catalogue import FLAT
from hybitc.families.family import Family
from hybitc.families.positive import Exponential, Gamma
from hybitc.families.symmetric import Laplace
from hybitc.lower.bitblast.constants import log_fraction, log_integral

# Each power of x is one more comparison in progress, which doubles the width of the BDD.
HIGHEST_POWER = 6
HIGHEST_GAMMA_SHAPE = 6


class Component(NamedTuple):
    """The cells `first`, `first + step`, and so on: `cells` of them.

    The one at distance r from the first has mass e^(beta r) times a polynomial in r.
    """

    first: int
    step: int
    cells: int
    log_coefficients: tuple[float, ...]  # from the constant term up
    log_mass: float  # of all its cells


class MixedGamma(NamedTuple):
    beta: float
    components: list[Component]


class _Curve(NamedTuple):
    """The density e^log_height (shift + t)^alpha e^(beta t), at distance t from where it starts."""

    alpha: int
    beta: float
    shift: Fraction = Fraction(0)
    log_height: float = 0.0

    def log_area(self, length: Fraction) -> float:
        return self.log_height + log_integral(self.alpha, self.beta, self.shift, length)

    def after(self, distance: Fraction) -> _Curve:
        log_height = self.log_height + self.beta * float(distance)
        return self._replace(shift=self.shift + distance, log_height=log_height)

    def component(self, first: int, step: int, cells: int, cell: Fraction) -> Component:
        """A cell's integral, with (shift + t + r)^alpha expanded in r. Every term is positive."""
        coefficients = tuple(
            math.log(math.comb(self.alpha, j)) + self._replace(alpha=self.alpha - j).log_area(cell)
            for j in range(self.alpha + 1)
        )
        return Component(first, step, cells, coefficients, self.log_area(cells * cell))


def as_mixed_gamma(
    family: Family, parameters: tuple[float, ...], lo: Fraction, hi: Fraction, bits: int
) -> MixedGamma | None:
    """The density on [lo, hi], unnormalised, or None if no sound rule serves it."""
    cells, width = 1 << bits, hi - lo
    if isinstance(family, Uniform) or family is FLAT:
        return _single(_Curve(0, 0.0), cells)
    values = [Fraction(parameter) for parameter in parameters if math.isfinite(parameter)]
    if isinstance(family, Exponential):
        return _single(_Curve(0, float(-values[0] * width)), cells)
    if isinstance(family, Laplace):
        return _laplace((values[0] - lo) / width, float(width / values[1]), cells)
    if isinstance(family, Triangular):
        start, mode, stop = ((value - lo) / width for value in values)
        return _triangular(start, mode, stop, cells)
    if isinstance(family, GeneralGamma):
        alpha, beta, start, stop = values
        highest, beta = HIGHEST_POWER, beta / (stop - start)
    elif isinstance(family, Gamma):
        shape, rate = family.shape_and_rate(*values)
        highest, alpha, beta, start = HIGHEST_GAMMA_SHAPE - 1, shape - 1, -Fraction(rate), Fraction(0)
    else:
        return None
    if alpha.denominator != 1 or alpha > highest:
        return None
    return _single(_Curve(int(alpha), float(beta * width), max((lo - start) / width, Fraction(0))), cells)


def _single(curve: _Curve, cells: int, backwards: bool = False) -> MixedGamma:
    first, step = (cells - 1, -1) if backwards else (0, 1)
    return MixedGamma(curve.beta, [curve.component(first, step, cells, Fraction(1, cells))])


def _laplace(kink: Fraction, rate: float, cells: int) -> MixedGamma:
    """The Laplace example: one exponential falls away on each side of the kink."""
    if not 0 < kink < 1:
        return _single(_Curve(0, -rate if kink <= 0 else rate), cells)
    cell, curve = Fraction(1, cells), _Curve(0, -rate)
    below, above = math.floor(kink * cells), math.ceil(kink * cells)
    left, right = kink - below * cell, above * cell - kink
    components = []
    if below:
        components.append(curve.after(left).component(below - 1, -1, below, cell))
    if above < cells:
        components.append(curve.after(right).component(above, 1, cells - above, cell))
    if below < above:
        components.append(_cut_cell(below, curve.log_area(left), curve.log_area(right)))
    return MixedGamma(-rate, components)


def _triangular(start: Fraction, mode: Fraction, stop: Fraction, cells: int) -> MixedGamma:
    """One ramp rises from each end of the range towards the mode."""
    rising, falling = _Curve(1, 0.0, max(-start, Fraction(0))), _Curve(1, 0.0, max(stop - 1, Fraction(0)))
    if mode >= stop or mode >= 1:
        return _single(rising, cells)
    if mode <= start or mode <= 0:
        return _single(falling, cells, backwards=True)
    rising = rising._replace(log_height=-log_fraction(mode - start))
    falling = falling._replace(log_height=-log_fraction(stop - mode))
    cell = Fraction(1, cells)
    below, above = math.floor(mode * cells), math.ceil(mode * cells)
    components = []
    if below:
        components.append(rising.component(0, 1, below, cell))
    if above < cells:
        components.append(falling.component(cells - 1, -1, cells - above, cell))
    if below < above:
        left = rising.after(below * cell).log_area(mode - below * cell)
        right = falling.after(1 - above * cell).log_area(above * cell - mode)
        components.append(_cut_cell(below, left, right))
    return MixedGamma(0.0, components)


def _cut_cell(index: int, log_left: float, log_right: float) -> Component:
    log_mass = float(np.logaddexp(log_left, log_right))
    return Component(index, 1, 1, (log_mass,), log_mass)
