"""Enclosures of exact numbers, and of the entries of tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybitc.graph.intervals.enclosure import TINY, Enclosure
from hybitc.graph.scalars import to_float

_EXACT_WHOLE = 2.0**53
_SHORT = 1024  # a multiple of 1/1024 below a million prints as itself


def of_numbers(numbers: Any) -> Enclosure:
    """A float stands for the decimal that it prints as, which is within half an ulp."""
    numbers = np.asarray(numbers)
    faithful: Any
    if numbers.dtype == object:
        floats = np.array([to_float(x) for x in numbers.flat]).reshape(numbers.shape)
        faithful = np.asarray(floats.astype(object) == numbers, dtype=bool)
    else:
        floats, faithful = numbers.astype(np.float64), np.True_
    size = np.abs(floats)
    short = ((floats % 1 == 0) & (size < _EXACT_WHOLE)) | ((floats * _SHORT % 1 == 0) & (size < 1e5))
    exact = faithful & (short | np.isinf(floats))
    if exact.all():
        return Enclosure.of(floats)
    near = Enclosure.near(floats, allowance=TINY)
    lo = np.where(floats == -np.inf, floats, near.lo)
    hi = np.maximum(near.hi, -np.finfo(np.float64).max)
    return Enclosure(np.where(exact, floats, lo), np.where(exact, floats, hi))


def look_up(table: Enclosure, indices: Sequence[Enclosure]) -> Enclosure:
    """Each index is clamped to its axis. Where one of several is undecided, any entry may be reached."""
    firsts, lasts = (
        tuple(
            np.clip(end, 0, size - 1).astype(np.intp) for end, size in zip(ends, table.lo.shape, strict=True)
        )
        for ends in ([index.lo for index in indices], [index.hi for index in indices])
    )
    lo = table.lo[firsts]
    hi = lo if table.lo is table.hi else table.hi[firsts]
    undecided: Any = False
    for first, last in zip(firsts, lasts, strict=True):
        undecided = undecided | (first != last)
    if not np.any(undecided):
        return Enclosure(lo, hi)
    if len(indices) > 1:
        return Enclosure(np.where(undecided, table.lo.min(), lo), np.where(undecided, table.hi.max(), hi))
    first, last = np.broadcast_arrays(*firsts, *lasts)
    return Enclosure(-_greatest(-table.lo, first, last), _greatest(table.hi, first, last))


def _greatest(values: Any, first: Any, last: Any) -> Any:
    """Over each range, from two overlapping runs whose length is a power of 2."""
    result, length = values[first], 1
    while np.any(fits := last - first + 1 >= 2 * length):
        values, length = np.maximum(values[:-length], values[length:]), 2 * length
        ends = np.maximum(values[np.where(fits, first, 0)], values[np.where(fits, last - length + 1, 0)])
        result = np.where(fits, ends, result)
    return result
