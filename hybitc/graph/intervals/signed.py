"""Enclosures of the functions in `hybitc.graph.magnitudes`, which hold a value as a sign and a log."""

from __future__ import annotations

from math import inf

import numpy as np

from hybitc.graph.intervals.enclosure import WHOLE_LINE, Enclosure, where
from hybitc.graph.intervals.functions import exp, expm1, log, log_sum, maximum


def sign(x: Enclosure) -> Enclosure:
    return Enclosure(np.sign(x.lo), np.sign(x.hi))


def sign_of_sum(sign_a: Enclosure, a: Enclosure, sign_b: Enclosure, b: Enclosure) -> Enclosure:
    top = maximum(a, b)
    scaled = sign(sign_a) * exp((a - top).within(-inf, 0.0)) + sign(sign_b) * exp((b - top).within(-inf, 0.0))
    # A term that is 0 leaves the other at full size.
    first, second = sign(sign_a), sign(sign_b)
    hull = Enclosure(
        np.minimum(first.lo, 0) + np.minimum(second.lo, 0), np.maximum(first.hi, 0) + np.maximum(second.hi, 0)
    )
    return where((sign_a.least_size > 0) & (sign_b.least_size > 0), scaled, hull)


def log_of_sum(sign_a: Enclosure, a: Enclosure, sign_b: Enclosure, b: Enclosure) -> Enclosure:
    agree = sign(sign_a) * sign(sign_b)
    added = log_sum(a, b)
    if np.all(agree.lo > 0.5):
        return added
    cancelled = maximum(a, b) + log(-expm1(-abs(a - b)))
    unknown = WHOLE_LINE.within(-inf, np.maximum(added.hi, 0.0))
    return where(agree.lo > 0.5, added, where(agree.hi < -0.5, cancelled, unknown))


def log_near_one(excess: Enclosure, log: Enclosure) -> Enclosure:
    """Its arguments are two ways to one number."""
    return log
