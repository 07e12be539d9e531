"""Scalars that are known in each row of a plate, and arithmetic on all their rows at once.

Constants are exact, which floats are not. So a column carries floats with a bound on their error, and works
out exact values only for the rows in which that error could matter: a floating-point filter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hybitc.frontend.data.values import Missing
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.nodes import Array, ScalarType

EXACT_IN_FLOATS = 1 << 53
_ROUNDING = 2.0**-52
_OPERATION = 4 * _ROUNDING  # NumPy's functions and the C library's differ by a few units in the last place
_ACCURACY = 1e-11  # of every float in a column, relative to its value
_TINY = 1e-300  # below this, floats lose digits
DTYPES: dict[str, Any] = {"bool": bool, "int": np.int64, "real": np.float64, "label": object}
_ON_INTS = frozenset({ops.ADD, ops.SUB, ops.MUL, ops.NEG, ops.ABS, ops.MIN, ops.MAX, ops.FLOORDIV, ops.MOD})


class NoPlate(Exception):
    """This cannot be done once for all rows, so its loop must be unrolled."""


class Column:
    """`error` is None where `array` holds the values themselves. `missing` is None if no row is."""

    __slots__ = ("array", "type", "error", "missing", "_derive", "_cells", "_derived")

    def __init__(
        self,
        array: Array,
        type: ScalarType,
        derive: Callable[[Array], list[Any]] | None = None,
        error: Array | None = None,
        missing: Array | None = None,
    ) -> None:
        self.array, self.type, self.error = array, type, error
        self.missing = missing if missing is not None and missing.any() else None
        self._derive = derive
        self._cells: Array | None = None

    def __len__(self) -> int:
        return len(self.array)

    @staticmethod
    def of(cells: Sequence[Any]) -> Column:
        kinds, present, missing = set(map(type, cells)), cells, None
        if Missing in kinds:
            missing = np.array([type(cell) is Missing for cell in cells])
            filler = 0 if missing.all() else cells[int(missing.argmin())]
            present = [filler if type(cell) is Missing else cell for cell in cells]
        kind = scalar_type(kinds - {Missing})
        if kind is None or (kinds & {int, Fraction} and max(max(present), -min(present)) >= EXACT_IN_FLOATS):
            raise NoPlate
        array, error = np.array(present, DTYPES[kind]), None
        if Fraction in kinds and not all(scalars.equal(x, float(x)) for x in present):
            if any(present[row] for row in np.flatnonzero(np.abs(array) < _TINY).tolist()):
                raise NoPlate
            error = _ROUNDING * np.abs(array)
        if len(kinds) == 1 and not kinds & {Fraction, Missing}:
            return Column(array, kind)
        return Column(array, kind, lambda rows: [cells[row] for row in rows.tolist()], error, missing)

    @staticmethod
    def repeating(value: Any, length: int) -> Column:
        return value if type(value) is Column else Column.of([value]).take(np.broadcast_to(0, length))

    def exact(self, rows: Array | None = None) -> list[Any]:
        """The values that the unrolled loop has in those rows, or in all."""
        rows = np.arange(len(self)) if rows is None else rows
        if self._derive is None:
            return self.array[rows].tolist()  # type: ignore[no-any-return]
        if self._cells is None:
            self._cells, self._derived = np.empty(len(self), object), np.zeros(len(self), bool)
        new = rows[~self._derived[rows]]
        if new.size:
            self._cells[new] = np.fromiter(self._derive(new), object, new.size)
            self._derived[new] = True
        return self._cells[rows].tolist()  # type: ignore[no-any-return]

    def take(self, index: Array) -> Column:
        error, missing = (None if part is None else part[index] for part in (self.error, self.missing))
        derive = None if self._derive is None else lambda rows: self.exact(index[rows])
        return Column(self.array[index], self.type, derive, error, missing)

    def slack(self) -> Any:
        """How far each float may lie from the value that it stands for."""
        if self.error is not None:
            return self.error
        return _ROUNDING * np.abs(self.array) if self.type == "real" else 0.0


def scalar_type(kinds: set[type]) -> ScalarType | None:
    """The type that holds constants of all these classes."""
    if kinds == {str}:
        return "label"
    if not kinds <= {bool, int, Fraction, float}:
        return None
    return "bool" if kinds == {bool} else "int" if kinds <= {bool, int} else "real"


def apply(op: Any, operands: Sequence[Column]) -> Column:
    """`op.fold` in each row. The operands lie in its domain, and none is missing."""

    def derive(rows: Array) -> list[Any]:
        # Rows often repeat. Equal results are then one object, which is quicker to find than a fraction.
        cells = [operand.exact(rows) for operand in operands]
        keys = [
            map(id, part) if each.type == "real" else part for each, part in zip(operands, cells, strict=True)
        ]
        results: dict[Any, Any] = {}
        return [
            results[key] if key in results else results.setdefault(key, op.fold(*numbers))
            for key, numbers in zip(zip(*keys, strict=True), zip(*cells, strict=True), strict=True)
        ]

    arrays = [operand.array for operand in operands]
    if op in (ops.AND, ops.OR, ops.NOT):
        return Column(op.ufunc(*arrays), "bool")
    if op in ops.COMPARISONS:
        holds, (a, b) = op.ufunc(*arrays), operands
        if a.error is not None or b.error is not None:
            close = np.flatnonzero(np.abs(a.array * 1.0 - b.array) <= a.slack() + b.slack())
            holds[close] = derive(close)
        return Column(holds, "bool")
    if op is ops.FLOOR:
        return to_ints(operands[0], np.floor, scalars.floor)
    floats = [array.astype(np.float64, copy=False) for array in arrays]
    with np.errstate(all="ignore"):
        values = op.ufunc(*floats)
        whole = all(operand.type != "real" for operand in operands)
        if whole and (op in _ON_INTS or (op is ops.POW and arrays[1].min() >= 0)):
            if not np.abs(values).max() < EXACT_IN_FLOATS:
                raise NoPlate
            return Column(op.ufunc(*[array.astype(np.int64, copy=False) for array in arrays]), "int")
        if op in ops.DECISIONS:
            return Column.of(derive(np.arange(len(values))))
        error = _OPERATION * np.abs(values)
        for place, operand in enumerate(operands):
            if operand.type == "real":
                slope = 1.0 if op in ops.BRANCHING else op.derivative(place, None, values, *floats)
                error += np.abs(slope) * operand.slack()
        doubtful = ~(error <= _ACCURACY * np.abs(values))
        doubtful |= (np.abs(values) < _TINY) & np.logical_and.reduce([array != 0 for array in floats])
    if not np.isfinite(values).all():
        raise NoPlate
    result = Column(values, "real", derive, error)
    if doubtful.any():
        rows = np.flatnonzero(doubtful)
        values[rows] = Column.of(result.exact(rows)).array
        error[rows] = _ROUNDING * np.abs(values[rows])
    return result


def to_ints(column: Column, on_floats: Callable[[Array], Array], on_number: Callable[[Any], Any]) -> Column:
    """A rounding, which never falls as its argument rises."""
    if column.type != "real":
        return Column(column.array.astype(np.int64), "int")
    if np.abs(column.array).max() >= EXACT_IN_FLOATS:
        raise NoPlate
    ints = on_floats(column.array).astype(np.int64)
    if column.error is not None:
        reach = 2 * column.error  # adding it rounds too
        close = np.flatnonzero(on_floats(column.array - reach) != on_floats(column.array + reach))
        ints[close] = [on_number(cell) for cell in column.exact(close)]
    return Column(ints, "int")


def chosen(index: Array, options: Sequence[Column]) -> Column:
    """`options[index[row]]` in each row."""
    types = {option.type for option in options}
    kind: ScalarType = "real" if "real" in types else "int" if "int" in types else options[0].type
    everywhere = np.arange(len(index))

    def pick(parts: list[Any], dtype: Any) -> Array:
        return np.array(np.broadcast_arrays(index, *parts)[1:], dtype)[index, everywhere]

    def derive(rows: Array) -> list[Any]:
        cells = [iter(option.exact(rows[index[rows] == place])) for place, option in enumerate(options)]
        return [next(cells[place]) for place in index[rows].tolist()]

    inexact = any(option.error is not None for option in options)
    return Column(
        pick([option.array for option in options], DTYPES[kind]),
        kind,
        derive,
        pick([option.slack() for option in options], np.float64) if inexact else None,
        pick([False if option.missing is None else option.missing for option in options], bool),
    )


def total(column: Column) -> float:
    """The sum of floats, as the shortest decimal within its error, since data are decimals."""
    value = math.fsum(column.array.tolist())
    error = float(np.sum(column.slack())) + _ROUNDING * abs(value)
    if not error:
        return value
    shorter = round(value, -math.ceil(math.log10(2 * error)))
    return shorter if abs(shorter - value) <= error else value
