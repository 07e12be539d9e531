"""The cells of one column to values of one type."""

from __future__ import annotations

import functools
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from hybitc.diagnostics.decoding import SAVE_AS_UTF8, looks_garbled
from hybitc.diagnostics.display import printable, quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.numerals import DECIMAL_MARKS, decimal_marks, mergers, read_numeral
from hybitc.frontend.data.offers import Reading
from hybitc.frontend.data.values import DataValue, Missing

MISSING = frozenset(["", "NA", "N/A", "#N/A", "<NA>", "NaN"])
# In any case of letters, and not among labels, where `Na` and `None` mean something.
MISSING_AMONG_NUMBERS = frozenset(["na", "n/a", "nan", "null", "none", "."])
INFINITIES = frozenset(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity"))
BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}
_PLAIN_GAPS = MISSING | {"nan", "null", "NULL", "None", "."}  # as programs write them
CELL_BREAK = "\0"  # no text file or sheet holds one
_PADDED = re.compile(f"{CELL_BREAK}[-+]?0[0-9]")
_SAMPLE_CELLS = 1000  # enough to show a decimal mark, in all but a column of three-digit fractions


class Storage(NamedTuple):
    """What a file knows of its cells beyond their text.

    `is_quoted` tells a cell that was saved as text, and matters only if `quotes_numbers`.
    `flaws` has a problem and a hint for each unusable one.
    """

    file: str
    is_quoted: Callable[[str], bool]
    quotes_numbers: bool
    encoding_guessed: bool
    flaws: Mapping[str, tuple[str, str]]


class Chunk(NamedTuple):
    """Some cells of a column, joined by `CELL_BREAK`, and their rows: far smaller than a list of strings."""

    rows: Sequence[int]
    text: str

    def cells(self) -> Iterator[str]:
        return map(str.strip, self.text.split(CELL_BREAK))


class Column:
    """`cells[i]` lies in row `rows[i]` of the file. `is_decimal_mark` settles what `1,234` means."""

    def __init__(
        self,
        storage: Storage,
        header: str,
        position: int,
        chunks: list[Chunk],
        is_decimal_mark: Callable[[str], bool],
    ) -> None:
        self.storage = storage
        self.header = header
        self.position = position
        self.chunks = chunks
        self.is_decimal_mark = is_decimal_mark
        self._shown = printable(storage.file), printable(header)

    @functools.cached_property
    def rows(self) -> list[int]:
        return list(chain.from_iterable(chunk.rows for chunk in self.chunks))

    @functools.cached_property
    def cells(self) -> list[str]:
        return list(chain.from_iterable(map(Chunk.cells, self.chunks)))

    def gap(self, row: int) -> Missing:
        file, header = self._shown
        return Missing(f"{file}, row {row}, column {header}")

    def fault(self, cell: str, problem: str, hint: str | None = None) -> HybitError:
        """An error at the first cell that reads `cell`."""
        row = self.rows[self.cells.index(cell)]
        message = f"row {row}, column {quoted(self.header)}: {quoted(cell)} {problem}"
        return HybitError(message, Place(self.storage.file, row, self.position + 1), hint)


def read_column(column: Column, reading: Reading) -> list[DataValue]:
    flaws = column.storage.flaws
    if flaws and (flawed := next(filter(flaws.__contains__, column.cells), None)):
        raise column.fault(flawed, *flaws[flawed])
    if reading.as_labels:
        return _look_up(column, _labels(column, [cell for cell in dict.fromkeys(column.cells) if cell]))
    values = _plain_numbers(column) or _look_up(column, _meanings(column, reading))
    _warn_of_merged_codes(column, values, reading)
    return values


def _look_up(column: Column, meanings: Mapping[str, DataValue]) -> list[DataValue]:
    return [
        meanings[cell] if cell in meanings else column.gap(row)
        for row, cell in zip(column.rows, column.cells, strict=True)
    ]


def _plain_numbers(column: Column) -> list[DataValue] | None:
    """The short cut for a column of numbers as programs write them, with or without gaps."""
    mark = "," if any("," in chunk.text for chunk in column.chunks) else "."
    values: list[DataValue] = []
    kinds: set[type] = set()
    for chunk in column.chunks:
        if (numbers := _convert_plain(chunk.text, mark)) is not None:
            values += numbers
        else:
            cells = list(chunk.cells())
            present = [cell for cell in cells if cell not in _PLAIN_GAPS]
            if (numbers := _convert_plain(CELL_BREAK.join(present), mark) if present else []) is None:
                return None
            following = iter(numbers)
            values += [
                column.gap(row) if cell in _PLAIN_GAPS else next(following)
                for row, cell in zip(chunk.rows, cells, strict=True)
            ]
        kinds.update(map(type, numbers[:1]))
    if float not in kinds:
        return values
    # The rest of the file is consulted only if every cell is like `1.234`.
    shown = (decimal_marks(cell) == [mark] for chunk in column.chunks for cell in chunk.cells())
    if not (any(islice(shown, _SAMPLE_CELLS)) or column.is_decimal_mark(mark) or any(shown)):
        return None
    return [float(value) if isinstance(value, int) else value for value in values] if int in kinds else values


def _convert_plain(text: str, mark: str) -> list[int] | list[float] | None:
    signs = text.encode(errors="replace").translate(None, b"+-0123456789" + CELL_BREAK.encode())
    if signs.translate(None, b"eE" + mark.encode()):
        return None
    cells = text.replace(mark, ".").split(CELL_BREAK)
    try:
        if not signs:
            return list(map(int, cells)) if max(map(len, cells)) <= sys.float_info.max_10_exp else None
        numbers = list(map(float, cells))
    except ValueError:
        return None
    return numbers if math.isfinite(sum(numbers)) else None


def _warn_of_merged_codes(column: Column, values: list[DataValue], reading: Reading) -> None:
    """`2.5` beside `2.50` is usual among measurements. Quotes or leading zeros suggest codes."""
    storage = column.storage
    if type(next((value for value in values if not isinstance(value, Missing)), None)) not in (int, float):
        return
    if not storage.quotes_numbers and not any(
        _PADDED.search(CELL_BREAK + chunk.text) for chunk in column.chunks
    ):
        return
    for pair in mergers(dict(zip(column.cells, values, strict=True)).items()):
        if any(_PADDED.match(CELL_BREAK + cell) or storage.is_quoted(cell) for cell in pair):
            reading.warn_of_merger(f"column {quoted(column.header)} of {printable(storage.file)}", *pair)
            return


def _meanings(column: Column, reading: Reading) -> Mapping[str, DataValue]:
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
        raise _not_a_number(column, next(cell for cell in present if cell in words), reading)
    return _labels(column, distinct)


def _labels(column: Column, distinct: list[str]) -> Mapping[str, DataValue]:
    if column.storage.encoding_guessed and (garbled := next(filter(looks_garbled, distinct), None)):
        raise column.fault(garbled, "is in an encoding that the file does not state", SAVE_AS_UTF8)
    return {cell: unicodedata.normalize("NFC", cell) for cell in distinct}


def _not_a_number(column: Column, cell: str, reading: Reading) -> HybitError:
    if cell.lower() in INFINITIES:
        return column.fault(cell, "is not a finite number")
    if cell == column.header:
        return column.fault(cell, "repeats the header", "a file holds one table, with one header")
    hint = f"correct it, or write `NA` if the value is missing; if these are codes, {reading.label_hint}"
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
