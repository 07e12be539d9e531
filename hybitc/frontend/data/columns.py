"""The cells of one column to values of one type."""

from __future__ import annotations

import contextlib
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Mapping
from typing import NamedTuple

from hybitc.diagnostics.decoding import SAVE_AS_UTF8, looks_garbled
from hybitc.diagnostics.display import printable, quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.numerals import DECIMAL_MARKS, decimal_marks, read_numeral
from hybitc.frontend.data.values import DataValue, Missing

MISSING = frozenset(["", "NA", "N/A", "#N/A", "<NA>", "NaN"])
# In any case of letters, and not among labels, where `Na` and `None` mean something.
MISSING_AMONG_NUMBERS = frozenset(["na", "n/a", "nan", "null", "none", "."])
INFINITIES = frozenset(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity"))
BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}


class Column(NamedTuple):
    """`cells[i]` lies in row `rows[i]` of the file. `is_decimal_mark` settles what `1,234` means."""

    file: str
    header: str
    position: int
    rows: list[int]
    cells: list[str]
    encoding_guessed: bool
    is_decimal_mark: Callable[[str], bool]

    def fault(self, cell: str, problem: str, hint: str | None = None) -> HybitError:
        """An error at the first cell that reads `cell`."""
        row = self.rows[self.cells.index(cell)]
        message = f"row {row}, column {quoted(self.header)}: {quoted(cell)} {problem}"
        return HybitError(message, Place(self.file, row, self.position + 1), hint)


def read_column(column: Column) -> list[DataValue]:
    if (numbers := _plain_numbers(column)) is not None:
        return numbers
    meanings = _meanings(column)
    file, header = printable(column.file), printable(column.header)
    return [
        meanings[cell] if cell in meanings else Missing(f"{file}, row {row}, column {header}")
        for row, cell in zip(column.rows, column.cells, strict=True)
    ]


def _plain_numbers(column: Column) -> list[DataValue] | None:
    """The short cut for a full column of numbers as programs write them."""
    cells = column.cells
    text = "".join(cells)
    if re.search("[^-+0-9.eE]", text) or max(map(len, cells), default=0) > sys.float_info.max_10_exp:
        return None
    with contextlib.suppress(ValueError):
        return list(map(int, cells))
    with contextlib.suppress(ValueError):
        numbers = list(map(float, cells))
        # The rest of the file is consulted only if every cell is like `1.234`.
        marked = any(decimal_marks(cell) == ["."] for cell in cells) or column.is_decimal_mark(".")
        if marked and all(map(math.isfinite, numbers)):
            return [*numbers]
    return None


def _meanings(column: Column) -> Mapping[str, DataValue]:
    """The value of each distinct cell that is not missing."""
    distinct = [cell for cell in dict.fromkeys(column.cells) if cell not in MISSING]
    present = [cell for cell in distinct if cell.lower() not in MISSING_AMONG_NUMBERS]
    if all(cell.lower() in BOOLEANS for cell in present):
        return {cell: BOOLEANS[cell.lower()] for cell in present}
    words = set(present)
    for mark in DECIMAL_MARKS:
        words = {cell for cell in words if read_numeral(cell, mark) is None}
    if not words:
        return _numbers(column, present)
    numerals = set(present) - words
    if sum(cell in numerals for cell in column.cells) >= sum(cell in words for cell in column.cells):
        raise _not_a_number(column, next(cell for cell in present if cell in words))
    if column.encoding_guessed and (garbled := next(filter(looks_garbled, distinct), None)):
        raise column.fault(garbled, "is in an encoding that the file does not state", SAVE_AS_UTF8)
    return {cell: unicodedata.normalize("NFC", cell) for cell in distinct}


def _not_a_number(column: Column, cell: str) -> HybitError:
    if cell.lower() in INFINITIES:
        return column.fault(cell, "is not a finite number")
    if cell == column.header:
        return column.fault(cell, "repeats the header", "a file holds one table, with one header")
    hint = "correct it, or write `NA` if the value is missing"
    return column.fault(cell, "is not a number, though others in its column are", hint)


def _numbers(column: Column, cells: list[str]) -> Mapping[str, DataValue]:
    point, comma = (_read_all(cells, mark) for mark in DECIMAL_MARKS)
    numbers = point or comma
    if numbers is None:
        raise _mixed_marks(column, cells)
    if point and comma and point != comma:
        cell = next(cell for cell in cells if point[cell] != comma[cell])
        mark = "." if "." in cell else ","
        numbers, grouped = (point, comma) if mark == "." else (comma, point)
        if not column.is_decimal_mark(mark):
            hint = "save the numbers without a separator of thousands, or with more or fewer decimals"
            raise column.fault(cell, f"may mean {grouped[cell]} or {numbers[cell]}", hint)
    if not any(isinstance(number, float) for number in numbers.values()):
        return numbers
    for cell, number in numbers.items():
        if abs(number) > sys.float_info.max:
            raise column.fault(cell, "is too large a number")
    return {cell: float(number) for cell, number in numbers.items()}


def _read_all(cells: list[str], mark: str) -> dict[str, int | float] | None:
    numbers = {}
    for cell in cells:
        if (number := read_numeral(cell, mark)) is None:
            return None
        numbers[cell] = number
    return numbers


def _mixed_marks(column: Column, cells: list[str]) -> HybitError:
    marked = [(cell, marks[0]) for cell in cells if len(marks := decimal_marks(cell)) == 1]
    first, usual = marked[0]
    cell, mark = next(each for each in marked if each[1] != usual)
    problem = f"has {_MARK_NAMES[mark]}, but {quoted(first)} above it has {_MARK_NAMES[usual]}"
    return column.fault(cell, problem, "use one decimal mark throughout")
