"""A tile: all or a window of a clique's entries, at which words and tables are evaluated."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybitc.core.tables import read_table
from hybitc.core.terms import Circuit, Lookup, Scope, Table, Word
from hybitc.count.arrays.logspace import log_scatter, log_sum
from hybitc.count.protocol import LogArray

Factor: TypeAlias = tuple[Scope, Table]
Definitions: TypeAlias = Mapping[Word, Lookup | Circuit]
Window: TypeAlias = tuple[slice, ...]

_WHOLE = slice(None)
_SIZE_THEN_ID = attrgetter("size", "id")
_LARGEST_MACHINE_WORD = 1 << 62  # leaves an int64 room for a sign and a carry


def in_axis_order(words: Iterable[Word]) -> Scope:
    """The one order of all arrays: the longest axis is last, where NumPy's inner loop runs."""
    return tuple(sorted(words, key=_SIZE_THEN_ID))


class Tile:
    """The axes, or a window of them. Each array that it gives has all the axes, some at length 1."""

    __slots__ = ("axes", "window", "shape", "_definitions", "_places", "_values", "_whole")

    def __init__(self, axes: Scope, definitions: Definitions, window: Window | None = None) -> None:
        self.axes = axes
        self.window = window or tuple([slice(0, word.size) for word in axes])
        self.shape = tuple([part.stop - part.start for part in self.window])
        self._whole = window is None
        self._definitions = definitions
        self._places = {word: place for place, word in enumerate(axes)}
        self._values: dict[Word, NDArray[Any]] = {}

    def values(self, word: Word) -> NDArray[Any]:
        """The value, at each point, of an axis or of a word that the axes determine."""
        known = self._values
        pending = [word]
        while pending:
            current = pending.pop()
            if current in known:
                continue
            if current in self._places:
                place = self._places[current]
                part = self.window[place]
                known[current] = self._align(np.arange(part.start, part.stop), [place])
                continue
            definition = self._definitions[current]
            inputs = definition.args if isinstance(definition, Circuit) else definition.parents
            missing = [other for other in inputs if other not in known and other not in self._places]
            if missing:
                pending += [current, *missing]
            elif isinstance(definition, Circuit):
                known[current] = _calculate(definition, [self.values(arg) for arg in inputs], len(self.axes))
            else:
                known[current] = self.read(inputs, definition.values).astype(np.intp, copy=False)
        return known[word]

    def read(self, scope: Scope, table: Table) -> NDArray[Any]:
        """The table's entry at each point."""
        if self._whole and scope == self.axes and not callable(table):
            return table
        places = [self._places.get(word, -1) for word in scope]
        if -1 in places:
            return self._gather(scope, table, places)
        if callable(table) or not self._whole:
            table = _part(scope, table, [self.window[place] for place in places])
        return self._align(table, places)

    def product(self, factors: Iterable[Factor]) -> LogArray:
        """The log of the product of the factors."""
        by_shape: dict[tuple[int, ...], LogArray] = {}
        for scope, table in factors:
            part = self.read(scope, table).astype(np.float64, copy=False)
            earlier = by_shape.get(part.shape)
            by_shape[part.shape] = part if earlier is None else earlier + part
        return np.asarray(add_small_first(list(by_shape.values()), len(self.axes)))

    def bins(self, target: Scope) -> tuple[Window, NDArray[Any]]:
        """The window of `target` that the tile reaches, and each point's flat position in it."""
        window: list[slice] = []
        position: NDArray[Any] = np.zeros((1,) * len(self.axes), np.intp)
        for word in target:
            values = self.values(word).astype(np.intp, copy=False)
            part = slice(0, word.size) if self._whole else _extent(values)
            if part.start:
                values = values - part.start
            position = position * (part.stop - part.start) + values if window else values
            window.append(part)
        return tuple(window), np.asarray(position)

    def points(self, logs: LogArray, target: Scope) -> tuple[NDArray[np.intp], LogArray]:
        """The entries that are not 0, with their flat positions in `target`. Nothing else is computed."""
        logs = np.broadcast_to(logs, self.shape).ravel()
        live = np.flatnonzero(logs > -np.inf)
        if not live.size:
            return live, logs[live]
        points = Tile((Word(0, live.size, "", None),), self._definitions)
        for word, part, column in zip(
            self.axes, self.window, np.unravel_index(live, self.shape), strict=True
        ):
            points._values[word] = column + part.start
        return np.broadcast_to(points.bins(target)[1], live.shape), logs[live]

    def project(self, logs: LogArray, target: Scope) -> tuple[Window, LogArray]:
        """Sums onto `target`, which is in axis order. Gives the window of it that is reached."""
        if logs.shape != self.shape:
            logs = np.broadcast_to(logs, self.shape)
        places = [self._places.get(word, -1) for word in target]
        if -1 not in places:
            summed = tuple([axis for axis in range(logs.ndim) if axis not in places])
            return tuple([self.window[place] for place in places]), log_sum(logs, summed)
        window, bins = self.bins(target)
        if bins.shape != logs.shape:
            logs = log_sum(logs, tuple([axis for axis, length in enumerate(bins.shape) if length == 1]))
        shape = [part.stop - part.start for part in window]
        return window, log_scatter(logs.ravel(), bins.ravel(), math.prod(shape)).reshape(shape)

    def _align(self, array: NDArray[Any], places: list[int]) -> NDArray[Any]:
        shape = [1] * len(self.axes)
        for place, length in zip(places, array.shape, strict=True):
            shape[place] = length
        if len(places) > 1 and places != sorted(places):
            array = array.transpose(sorted(range(len(places)), key=places.__getitem__))
        return array.reshape(shape)

    def _gather(self, scope: Scope, table: Table, places: list[int]) -> NDArray[Any]:
        if not callable(table) and table.ndim == 1 and table.size > 1:
            return np.asarray(table.take(self.values(scope[0]).astype(np.intp, copy=False)))
        window = [
            self.window[place] if place >= 0 else _extent(self.values(word))
            for word, place in zip(scope, places, strict=True)
        ]
        part = _part(scope, table, window)
        varying = [axis for axis, length in enumerate(part.shape) if length > 1]
        part = part.squeeze()
        if all(places[axis] >= 0 for axis in varying):
            return self._align(part, [places[axis] for axis in varying])
        index = [
            self.values(scope[axis]).astype(np.intp, copy=False) - window[axis].start for axis in varying
        ]
        if not part.flags.c_contiguous:
            return np.asarray(part[tuple(index)])
        offsets = [
            steps * (stride // part.itemsize) for steps, stride in zip(index, part.strides, strict=True)
        ]
        return np.asarray(part.take(add_small_first(offsets, len(self.axes))))


def add_small_first(parts: list[NDArray[Any]], dimensions: int) -> NDArray[Any]:
    """The broadcast sum, in an order that makes few passes over the largest shape."""
    if not parts:
        return np.zeros((1,) * dimensions)
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=lambda part: part.size)
    if len(parts) > 2 and parts[-1].size * parts[-2].size > 1 << 14:
        parts = _fold_into_supersets(parts)
    total = parts[0]
    for part in parts[1:]:
        total = np.add(total, part, order="C")
    return total


def _fold_into_supersets(parts: list[NDArray[Any]]) -> list[NDArray[Any]]:
    maximal = []
    for place, part in enumerate(parts):
        for later in range(place + 1, len(parts)):
            if all(a <= b for a, b in zip(part.shape, parts[later].shape, strict=True)):
                parts[later] = np.add(parts[later], part, order="C")
                break
        else:
            maximal.append(part)
    return maximal


def view(array: NDArray[Any], window: Sequence[slice]) -> NDArray[Any]:
    """A window of an array. Plain indexing would turn an array with no axes into a scalar."""
    return array[tuple(window)] if window else array


def _extent(values: NDArray[Any]) -> slice:
    return slice(int(values.min()), int(values.max()) + 1)


def _part(scope: Scope, table: Table, window: Sequence[slice]) -> NDArray[Any]:
    """A window of a table, with the axes along which it is only broadcast at length 1."""
    if not callable(table):
        return view(table, [part if n > 1 else _WHOLE for part, n in zip(window, table.shape, strict=True)])
    array = read_table(table, scope, window)
    return view(array, [_WHOLE if stride else slice(0, 1) for stride in array.strides])


def _calculate(circuit: Circuit, args: list[NDArray[Any]], dimensions: int) -> NDArray[Any]:
    """A circuit's result on arrays of arguments, for circuits too large to tabulate whole."""
    operation, constants = circuit.operation, circuit.constants
    sizes = [arg.size for arg in circuit.args]
    if constants:
        bound = abs(constants[0]) + sum(abs(c) * size for c, size in zip(constants[1:], sizes, strict=True))
    else:
        bound = math.prod(sizes) if operation == "multiply" else max(sizes, default=1)
    kind = object if max(bound, circuit.out.size) > _LARGEST_MACHINE_WORD else np.intp
    # The extra axis keeps Python's integers inside arrays when the tile has no axes.
    args = [arg.astype(kind, copy=False)[..., None] for arg in args]
    result: NDArray[Any]
    if constants:
        terms = [arg if c == 1 else arg * c for c, arg in zip(constants[1:], args, strict=True)]
        result = add_small_first([np.full((1,) * (dimensions + 1), constants[0], kind), *terms], dimensions)
        if operation != "linear":
            return (result < 0 if operation == "less" else result == 0).astype(np.intp)[..., 0]
    elif operation == "if":
        result = np.where(args[0] != 0, args[1], args[2])
    elif operation == "multiply":
        result = args[0] * args[1]
    elif operation in ("divide", "remainder"):
        divisor = np.maximum(args[1], 1)
        result = np.where(args[1] == 0, 0, args[0] // divisor if operation == "divide" else args[0] % divisor)
    else:
        result = np.full((1,) * (dimensions + 1), operation == "and", np.intp)
        for arg in args:
            result = result & arg if operation == "and" else result | arg
    # A result that does not fit has probability 0, so any valid index serves.
    return np.asarray(np.clip(result, 0, circuit.out.size - 1)[..., 0])
