"""Cliques whose two axes meet only in a weighted sum, as in `x + y` or `x < y`: these are convolutions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hybitc.core.terms import Circuit, Scope, Word, entries
from hybitc.count.arrays.logspace import TRUSTED_RANGE, log_add, log_matmul, log_scatter, log_sum
from hybitc.count.arrays.tile import Definitions, Factor, Tile
from hybitc.count.protocol import LogArray
from hybitc.count.refusals import check_deadline

_SHORTEST_BLOCK = 16  # a shorter one makes no matrix product worth its logs
_LONGEST_BLOCK = 128  # a longer one pads the Toeplitz matrix with too many zeros
_MOST_BLOCKS = 512  # that share the exponentials of one Toeplitz matrix
_LONGEST_KERNEL = 1024  # so that a tile stays near the cache, and the deadline is checked often
_LEAST_GAIN = 24  # the clique's entries over the sum's values, times the larger weight


class _Convolution:
    """Sums of long[i] * short[j] * on_sum[a i + b j] over two of the three, for positive a and b.

    `long` is cut into blocks, and a block meets a Toeplitz matrix of `short` in one matrix product.
    """

    def __init__(self, long: LogArray, short: LogArray, a: int, b: int, deadline: float | None) -> None:
        self._length, self._short, self._a, self._b, self._deadline = long.size, short, a, b, deadline
        self._block = min(math.isqrt(long.size), _block_for(long, short))
        rows = -(-long.size // self._block)
        self._blocks = _padded(long, rows * self._block).reshape(rows, self._block)
        self._sums = a * (self._blocks.size - 1) + b * (short.size - 1) + 1

    def onto_sum(self) -> LogArray:
        total = np.full(self._sums, -np.inf)
        for rows, part, sums in self._tiles():
            product = log_matmul(self._blocks[None, rows], self._toeplitz(part)[None])
            first, last = sums[0, 0], sums[-1, -1] + 1
            overlapped = log_scatter(product.ravel(), sums.ravel() - first, last - first)
            total[first:last] = log_add(total[first:last], overlapped)
        return total[: self._a * (self._length - 1) + self._b * (self._short.size - 1) + 1]

    def onto_long(self, on_sum: LogArray) -> LogArray:
        on_sum = _padded(on_sum, self._sums)
        total: LogArray = np.full(self._blocks.shape, -np.inf)
        for rows, part, sums in self._tiles():
            total[rows] = log_add(
                total[rows], log_matmul(on_sum[sums][None], self._toeplitz(part).T[None])[0]
            )
        return (total + self._blocks).ravel()[: self._length]

    def onto_short(self, on_sum: LogArray) -> LogArray:
        on_sum = _padded(on_sum, self._sums)
        total: LogArray = np.full(self._short.size, -np.inf)
        within = np.arange(self._block)[:, None]
        for rows, part, sums in self._tiles():
            product = log_matmul(self._blocks[rows].T[None], on_sum[sums][None])[0]
            diagonals = product[within, self._a * within + self._b * np.arange(part.stop - part.start)]
            total[part] = log_add(total[part], log_sum(diagonals, (0,)))
        return total + self._short

    def _tiles(self) -> Iterator[tuple[slice, slice, NDArray[np.intp]]]:
        """Some blocks, a part of `short`, and the sums that each of those blocks reaches with it."""
        a, b, stride = self._a, self._b, max(_LONGEST_KERNEL // self._b, 1)
        for start in range(0, self._short.size, stride):
            stop = min(start + stride, self._short.size)
            reach = np.arange(b * start, a * (self._block - 1) + b * (stop - 1) + 1)
            for row in range(0, len(self._blocks), _MOST_BLOCKS):
                check_deadline(self._deadline)
                end = min(row + _MOST_BLOCKS, len(self._blocks))
                yield (
                    slice(row, end),
                    slice(start, stop),
                    np.add.outer(a * self._block * np.arange(row, end), reach),
                )

    def _toeplitz(self, part: slice) -> LogArray:
        kernel, margin = self._short[part], self._a * (self._block - 1)
        spaced = np.full(2 * margin + self._b * (kernel.size - 1) + 1, -np.inf)
        spaced[margin : spaced.size - margin : self._b] = kernel
        return sliding_window_view(spaced, spaced.size - margin)[:: -self._a]


def _block_for(long: LogArray, short: LogArray) -> int:
    """The longest block over which the gentler of the two mostly stays in a matrix product's range."""
    slopes = []
    for logs in (long, short):
        rises = np.sort(np.abs(np.diff(logs[logs > -np.inf])))
        slopes.append(rises[len(rises) * 19 // 20] if len(rises) else 0.0)
    return int(max(TRUSTED_RANGE / max(min(slopes), TRUSTED_RANGE / _LONGEST_BLOCK), _SHORTEST_BLOCK))


def _padded(logs: LogArray, length: int) -> LogArray:
    return np.concatenate([logs, np.full(length - logs.size, -np.inf)])


def by_convolution(
    axes: Scope,
    factors: Sequence[Factor],
    targets: Sequence[Scope],
    definitions: Definitions,
    deadline: float | None,
) -> list[LogArray] | None:
    """The sums onto the targets, or None if the clique is not a convolution that is worth taking."""
    scopes = [*targets, *[scope for scope, _ in factors]]
    computed = {word for scope in scopes for word in scope}.difference(axes)
    if len(axes) != 2 or len(computed) > 1 or any(len(scope) > 1 for scope in scopes):
        return None

    def weights_on(word: Word) -> LogArray:
        own = [factor for factor in factors if factor[0] == (word,)]
        return np.broadcast_to(Tile((word,), definitions).product(own), word.size)

    def scale() -> LogArray:
        return Tile((), definitions).product([factor for factor in factors if not factor[0]])

    if not computed:  # nothing weighs the sum, so the two axes are independent
        first, second = map(weights_on, axes)
        totals = log_sum(first, (0,)), log_sum(second, (0,))
        sums = {axes[:1]: first + totals[1], axes[1:]: second + totals[0], (): totals[0] + totals[1]}
        return [np.asarray(sums[target] + scale()) for target in targets]
    out = computed.pop()
    circuit = definitions[out]
    if not isinstance(circuit, Circuit) or not circuit.constants or set(circuit.args) != set(axes):
        return None
    offset, *coefficients = circuit.constants
    a, b = (sum(c for c, arg in zip(coefficients, circuit.args, strict=True) if arg is word) for word in axes)
    if not a or not b:
        return None
    unit = math.gcd(a, b)
    a, b = a // unit, b // unit
    ends = (a * (axes[0].size - 1), b * (axes[1].size - 1))
    lowest, span = sum(min(end, 0) for end in ends), sum(map(abs, ends)) + 1
    if _LEAST_GAIN * span * max(abs(a), abs(b)) > entries(axes):
        return None

    # `out` as a function of the weighted sum alone.
    total = Word(0, span, "", None)
    reduced = Circuit(out, circuit.operation, (total,), (offset + unit * lowest, unit))
    outs = Tile((total,), {out: reduced}).values(out)
    # An axis with a negative weight is read backwards.
    forwards = [slice(None, None, 1 if weight > 0 else -1) for weight in (a, b)]
    short, long = (weights_on(word)[order] for word, order in zip(axes, forwards, strict=True))
    convolution, on_out = _Convolution(long, short, abs(b), abs(a), deadline), weights_on(out)

    def onto(target: Scope) -> LogArray:
        if target == axes[:1]:
            return convolution.onto_short(on_out[outs])[forwards[0]]
        if target == axes[1:]:
            return convolution.onto_long(on_out[outs])[forwards[1]]
        logs = on_out + log_scatter(convolution.onto_sum(), outs, out.size)
        return logs if target else log_sum(logs, (0,))

    return [np.asarray(onto(target) + scale()) for target in targets]
