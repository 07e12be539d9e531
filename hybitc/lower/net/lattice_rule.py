"""Rank-1 lattice rules: the points k z / n + shift, modulo 1, for a prime n and a generating vector z."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.special import normal_quantile

_SMALL_PRIMES = (2, 3, 5, 7)  # an FFT is quick on a length that has no other factors
_FIRST_WEIGHT = 0.15  # how much an axis's interactions count, beside its own projection
_INSIDE = 2.0**-53


def size_near(least: float) -> int:
    """The first size from `least` on for which a generating vector is quick to find."""
    return _size_from(max(math.ceil(least), 2))


@lru_cache(maxsize=256)
def _size_from(least: int) -> int:
    lengths = [1]
    for prime in _SMALL_PRIMES:
        lengths = [n * prime**k for n in lengths for k in range(64) if n * prime**k < 4 * least]
    primes = (n + 1 for n in sorted(lengths) if n + 1 >= least)
    return next(n for n in primes if all(n % k for k in range(2, math.isqrt(n) + 1)))


@lru_cache(maxsize=16)
def generating_vector(size: int, axes: int) -> Any:
    """Component by component, each minimising the worst-case error in a weighted Korobov space.

    In the order of a primitive root's powers, the errors of all candidates are one circular convolution
    (Nuyens and Cools 2006). Earlier axes weigh more.
    """
    if size < 5:
        return np.ones(axes, np.int64)
    order, half = size - 1, (size - 1) // 2
    root = next(
        g for g in range(2, size) if all(order % p or pow(g, order // p, size) > 1 for p in _SMALL_PRIMES)
    )
    powers = np.ones(1, np.int64)
    while len(powers) < half:
        powers = np.append(powers, powers * pow(root, len(powers), size) % size)
    powers = powers[:half]  # z and -z give the same rule
    fractions = powers / size
    kernel = 2 * math.pi**2 * (fractions * (fractions - 1) + 1 / 6)
    spectrum, product, chosen = np.fft.rfft(kernel), np.ones(half), [0]
    for axis in range(1, axes):
        weight = _FIRST_WEIGHT / (1 + axis / 4) ** 0.5 / max(axes / 8, 1) ** 0.5
        product *= 1 + weight * np.roll(kernel, -chosen[-1])
        errors = np.fft.irfft(spectrum * np.fft.rfft(product).conj(), half)
        # Rounding must not choose between candidates that are equally good, or machines would differ.
        chosen.append(int(np.argmax(errors <= errors.min() + 1e-9 * np.ptp(errors))))
    return powers[chosen[:axes]]


def normal_points(size: int, shift: Floats, start: int = 0, stop: int | None = None) -> Floats:
    """Some of a shifted rule's points, as standard normal scores, with one row for each axis.

    All axes take the first one's place within a step of 1 / n, so that one table of scores serves them.
    That correlates them by about 3 / n², which is far below the rule's own error.
    """
    if not len(shift):
        return np.empty((0, (size if stop is None else stop) - start))
    steps = np.multiply.outer(
        generating_vector(size, len(shift)), np.arange(start, size if stop is None else stop)
    )
    steps += (shift[:, None] * size).astype(np.int64)
    steps -= steps // size * size  # NumPy divides by a constant far sooner than it finds a remainder
    return np.asarray(_scores(size, float(shift[0] * size % 1)).take(steps))


@lru_cache(maxsize=16)
def _scores(size: int, offset: float) -> Floats:
    return np.asarray(normal_quantile(np.clip((np.arange(size) + offset) / size, _INSIDE, 1 - _INSIDE)))


def widened(scores: Floats, width: float, bend: float) -> tuple[Floats, Floats]:
    """`width` sinh(`bend` v) / `bend` of standard normal v, and its log density, summed over the first axis.

    Under a wider law, a weight falls to 0 at the faces of the cube. That makes the integrand periodic, which
    a lattice rule integrates far better, and covers tails that are heavier than a normal's.
    """
    bent = np.sinh(bend * scores)
    return bent * (width / bend), _log_density(scores, bent, width)


def log_widened_density(points: Floats, width: float, bend: float) -> Floats:
    bent = points * (bend / width)
    return _log_density(np.arcsinh(bent) / bend, bent, width)


def _log_density(scores: Floats, bent: Floats, width: float) -> Floats:
    stretch = np.log1p(bent * bent).sum(axis=0) / 2 + len(scores) * math.log(width)
    return np.asarray(log_normal_density(scores) - stretch)


def log_normal_density(scores: Floats) -> Floats:
    return np.asarray(-(np.einsum("i...,i...->...", scores, scores) + len(scores) * math.log(math.tau)) / 2)
