"""Reading a term's table, whether it is an array or a function of slices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Scope, Table


def read_table(table: Table, scope: Scope, slices: Sequence[slice] | None = None) -> NDArray[Any]:
    """The table, or a slice of it, broadcast to one full axis for each word. Do not write to it."""
    sizes = tuple(word.size for word in scope)
    if not callable(table):
        whole = np.asarray(table) if np.shape(table) == sizes else np.broadcast_to(table, sizes)
        return whole[tuple(slices)] if slices else whole
    if slices is None:
        slices = [slice(None)] * len(sizes)
    ranges = [range(size)[part] for size, part in zip(sizes, slices, strict=True)]
    values = np.asarray(table([slice(r.start, r.stop, None if r.step == 1 else r.step) for r in ranges]))
    shape = tuple(len(r) for r in ranges)
    return values if values.shape == shape else np.broadcast_to(values, shape)
