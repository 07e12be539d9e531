"""Sums and products of arrays of logs. -inf is an ordinary value, and no result underflows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.count.protocol import LogArray

_LOWEST = -1e308  # stands in for a shift of -inf, so that no difference is NaN
_NEGLIGIBLE = -700.0  # exp is slow below this, and a sum whose largest term is 1 cannot notice
_FEW = 192  # entries for which one slow NumPy call beats six fast ones
_LONG_ROW = 32  # entries, from which NumPy's inner loop outweighs its set-up
TRUSTED_RANGE = 300.0  # e to minus this is far above what clipping at _NEGLIGIBLE / 2 adds to a product
_TRUSTED = math.exp(-TRUSTED_RANGE)
_REPAIR_BATCH = 1 << 16  # terms, which fit a core's cache


def log_divide(numerator: LogArray, denominator: LogArray) -> LogArray:
    """The quotient, with 0 / 0 = 0."""
    return np.asarray(numerator - np.maximum(denominator, _LOWEST), order="C")


def exp_below(logs: LogArray, top: LogArray, floor: float = _NEGLIGIBLE) -> LogArray:
    """exp(logs - top), and at least exp(floor)."""
    scaled = log_divide(logs, top)
    np.maximum(scaled, floor, out=scaled)
    return np.exp(scaled, out=scaled)


def log_add(first: LogArray, second: LogArray) -> LogArray:
    if first.size <= _FEW and second.size <= _FEW:
        return np.asarray(np.logaddexp(first, second))
    top = np.maximum(first, second)
    total = exp_below(np.minimum(first, second), top)
    total += 1.0
    np.log(total, out=total)
    total += top
    return total


def log_sum(logs: LogArray, axes: tuple[int, ...]) -> LogArray:
    """The sum over some axes, given in rising order."""
    if not axes:
        return logs
    if logs.size <= _FEW:
        return np.asarray(np.logaddexp.reduce(logs, axis=axes))
    kept = tuple(axis for axis in range(logs.ndim) if axis not in axes)
    shape = [logs.shape[axis] for axis in kept]
    sums = math.prod(shape)
    terms = logs.size // sums
    # NumPy is quick only along long rows: keep the layout if it has them, else make them.
    rows_are_sums = terms >= _LONG_ROW and (axes[-1] == logs.ndim - 1 or sums < _LONG_ROW)
    if rows_are_sums or sums == 1:
        matrix, along = logs.transpose(kept + axes).reshape(sums, terms), 1
    else:
        matrix, along = logs.transpose(axes + kept).reshape(terms, sums), 0
    matrix = np.ascontiguousarray(matrix)
    top = matrix.max(axis=along, keepdims=True)
    total: LogArray = exp_below(matrix, top).sum(axis=along, keepdims=True)
    np.log(total, out=total)
    total += top
    return total.reshape(shape)


def log_scatter(logs: LogArray, bins: NDArray[Any], count: int) -> LogArray:
    """The sum of the entries that fall in each bin. Both arrays are flat."""
    top = np.full(count, -np.inf)
    if logs.size <= _FEW:
        np.logaddexp.at(top, bins, logs)
        return top
    np.maximum.at(top, bins, logs)
    total = np.bincount(bins, exp_below(logs, top.take(bins)), count)
    top += np.log(np.maximum(total, 1.0))  # only an empty bin sums to less than 1
    return top


def log_matmul(left: LogArray, right: LogArray) -> LogArray:
    """The product of stacks of matrices, of shapes (stack, rows, inner) and (stack, inner, columns)."""
    row_top = left.max(axis=2, keepdims=True)
    column_top = right.max(axis=1, keepdims=True)
    product: LogArray = exp_below(left, row_top, _NEGLIGIBLE / 2) @ exp_below(
        right, column_top, _NEGLIGIBLE / 2
    )
    doubtful = product < _TRUSTED if product.min() < _TRUSTED else None
    np.log(product, out=product)
    product += row_top
    product += column_top
    if doubtful is not None:
        _repair(product, doubtful, left, right)
    return product


def _repair(product: LogArray, doubtful: NDArray[np.bool_], left: LogArray, right: LogArray) -> None:
    """Recomputes, term by term, the entries that the shifts did not bring into range."""
    if min(left.min(), right.min()) == -np.inf:
        reached = (left > -np.inf).astype(np.float32) @ (right > -np.inf).astype(np.float32) > 0
        product[~reached] = -np.inf
        doubtful &= reached
    inner = left.shape[2]
    if inner < _LONG_ROW and np.count_nonzero(doubtful) * 4 > doubtful.size:
        terms = left.transpose(2, 0, 1)[..., None] + right.transpose(1, 0, 2)[:, :, None]
        product[...] = log_sum(terms, (0,))
        return
    columns = np.ascontiguousarray(right.transpose(0, 2, 1))
    places = np.argwhere(doubtful)
    batch = max(1, _REPAIR_BATCH // inner)
    for start in range(0, len(places), batch):
        stack, row, column = places[start : start + batch].T
        product[stack, row, column] = log_sum(left[stack, row] + columns[stack, column], (1,))
