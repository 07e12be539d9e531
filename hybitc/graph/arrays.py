"""How the values of nodes are held in NumPy arrays.

Bools are bool arrays. Ints and labels are int64, or objects where they may not fit. Reals are floats, or
with `exact` object arrays of Fractions unless they are continuous or come from a transcendental function.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hybitc.graph import scalars
from hybitc.graph.nodes import Array, Node

INT_LIMIT = 1 << 62
_LARGEST = sys.float_info.max


def each(function: Callable[..., Any], *arrays: Array) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def largest_size(array: Array) -> Any:
    """The largest absolute value, as a Python number."""
    if not array.size:
        return 0
    return max(-np.asarray(array.min()).item(), np.asarray(array.max()).item())


def as_floats(array: Array) -> Array:
    """Any array of numbers as floats, overflowing to infinity."""
    try:
        return np.asarray(array, dtype=np.float64)
    except OverflowError:
        return each(scalars.to_float, array).astype(np.float64)


def as_bools(array: Array) -> Array:
    return array.astype(bool, copy=False)


def as_ints(array: Array) -> Array:
    if array.dtype.kind in "bi" or largest_size(array) < INT_LIMIT:
        return array.astype(np.int64, copy=False)
    return each(lambda x: int(min(max(x, -_LARGEST), _LARGEST) if isinstance(x, float) else x), array)


def as_fractions(array: Array) -> Array:
    return each(
        lambda x: x if type(x) is Fraction or scalars.infinite(x) else Fraction(scalars.exact(x)), array
    )


def as_finite_fractions(array: Array) -> Array:
    return as_fractions(np.asarray(np.clip(array, -_LARGEST, _LARGEST)) if array.dtype.kind == "f" else array)


def as_index(array: Array, size: int) -> Array:
    """Clamped to an axis of that size. On a few ints, `np.clip` takes several times as long."""
    return np.asarray(np.minimum(np.maximum(as_ints(array), 0), size - 1), np.intp)


def converter(nodes: Sequence[Node], exact: bool) -> Callable[[Array], Array]:
    """The conversion to a representation that holds the values of all these nodes."""
    if nodes[0].continuous:
        return as_floats
    if all(node.type == "bool" for node in nodes):
        return as_bools
    if all(node.type != "real" for node in nodes):
        return as_ints
    return as_fractions if exact and not any(node.continuous for node in nodes) else as_floats


def defined(values: Any) -> Any:
    """With 0 where there is no value."""
    undefined = np.isnan(values)
    return np.where(undefined, 0.0, values) if undefined.any() else values
