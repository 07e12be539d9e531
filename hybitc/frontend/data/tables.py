"""The rows of a text file or a sheet to its columns of data."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.columns import CELL_BREAK, Chunk, Column, Storage, read_column
from hybitc.frontend.data.layout import SAMPLE_ROWS, Layout, filled_cells
from hybitc.frontend.data.names import exact_name, rival_for
from hybitc.frontend.data.numerals import decimal_marks, is_numeral
from hybitc.frontend.data.offers import Contents, Offer, Reading, check_rows
from hybitc.frontend.data.summaries import CLOSING_ROWS, find_summary, may_end_in_summary
from hybitc.frontend.data.values import DataValue

Batch: TypeAlias = list[list[str]]

_FILL_EVERY_CELL = "give every row a cell in each column; write `NA` for a missing value"
_NEEDS_QUOTES = {",": "a comma, such as a decimal comma", " ": "a space"}


class _Body(NamedTuple):
    """The cells of the wanted columns, by position. `short` has the first row that ends before a column."""

    chunks: dict[int, list[Chunk]]
    short: dict[int, int]


def _has_numeral(row: list[str]) -> bool:
    return any(is_numeral(cell.strip()) for cell in row)


class Table:
    """`batches` goes through all rows anew at each call, so that only the wanted columns are ever held.

    `margin` is the number of empty columns to the left.
    """

    def __init__(
        self,
        layout: Layout,
        batches: Callable[[], Iterator[Batch]],
        storage: Storage,
        row_names: bool = False,
        margin: int = 0,
    ) -> None:
        self.batches = batches
        self.storage = storage
        self.file = storage.file
        self.separator = layout.separator
        self.header_row = layout.header + 1
        self.headers = [""] * row_names + layout.headers
        self.columns = {name: [at + row_names for at in found] for name, found in layout.columns.items()}
        self.margin = margin
        # In these, a cell that is left out may be any cell, and would shift the others unseen.
        self.needs_every_cell = row_names or self.separator == " "

    def contents(self) -> Contents:
        offers = {
            name: Offer(exact_name(self.headers[positions[0]]) == name, functools.partial(self._read, name))
            for name, positions in self.columns.items()
        }
        return Contents(self.file, "columns", self.headers, offers)

    def _read(self, name: str, reading: Reading) -> DataValue:
        position = self._position(name)
        header, body = self.headers[position], self._body
        if number := body.short.get(position):
            message = f"row {number}, column {quoted(header)}: the row ends before this column"
            raise HybitError(message, Place(self.file, number, position + 1), _FILL_EVERY_CELL)
        column = Column(self.storage, header, position, body.chunks[position], self._is_decimal_mark)
        return read_column(column, reading)

    def _position(self, name: str) -> int:
        first, *others = self.columns[name]
        row = self.header_row
        if others:
            message = f"row {row}: columns {first + 1} and {others[0] + 1} could both be `{name}`"
            raise HybitError(message, Place(self.file, row, others[0] + 1), "rename one of them")
        if rival := rival_for(name, self.columns):
            message = f"row {row}: column {quoted(self.headers[first])} could be `{name}` or `{rival}`"
            raise HybitError(message, Place(self.file, row, first + 1), "spell it as the model does")
        return first

    @functools.cached_property
    def _body(self) -> _Body:
        body = _Body({found[0]: [] for found in self.columns.values()}, {})
        count = 0
        closing: Batch = []
        for numbers, rows, are_full in self._data_rows():
            count += len(rows)
            check_rows(count, Place(self.file))
            closing = (closing + rows[-CLOSING_ROWS:])[-CLOSING_ROWS:]
            for position, chunks in body.chunks.items():
                if not are_full and (short := [at for at, row in enumerate(rows) if len(row) <= position]):
                    body.short.setdefault(position, numbers[short[0]])
                elif rows:
                    chunks.append(Chunk(numbers, CELL_BREAK.join(map(itemgetter(position), rows))))
        if len(self.headers) - self.margin > 1 and may_end_in_summary(row[self.margin] for row in closing):
            self._reject_totals()
        return body

    def _data_rows(self) -> Iterator[tuple[Sequence[int], Batch, bool]]:
        """Batches of rows with their numbers, and whether each is known to have a cell in every column."""
        width, count = len(self.headers), 0
        blanks: list[int] = []  # a lone column's empty cell is an empty line, but not at the end of the file
        for batch in self.batches():
            count += len(batch)
            numbers = range(max(count - len(batch), self.header_row) + 1, count + 1)
            batch = batch[len(batch) - len(numbers) :]
            if not blanks and set(map(len, batch)) == {width}:
                firsts = list(map(itemgetter(0), batch))
                if all(map(str.strip, firsts)) and "# " not in "".join(firsts):
                    yield numbers, batch, True
                    continue
            kept: dict[int, list[str]] = {}
            for number, row in zip(numbers, batch, strict=True):
                is_blank = not row or not (row[0].strip() or filled_cells(row))
                if is_blank and width == 1:
                    blanks.append(number)
                if not is_blank or row == [""]:
                    kept.update((blank, [""]) for blank in blanks)
                    blanks.clear()
                if not is_blank and self._is_data(number, row):
                    kept[number] = row
            yield list(kept), list(kept.values()), False

    def _is_data(self, number: int, row: list[str]) -> bool:
        width = len(self.headers)
        if row[0].startswith("# ") and (width == 1 or len(row) != width or self._is_comment(number, row)):
            return False
        if filled_cells(row[width:]) or (len(row) < width and self.needs_every_cell):
            raise self._uneven_row(number, row)
        return True

    @functools.cached_property
    def _unmarked(self) -> list[list[str]]:
        """Some full rows that do not start like a comment."""
        rows = islice(chain.from_iterable(self.batches()), self.header_row, None)
        full = (row for row in rows if len(row) == len(self.headers) and filled_cells(row))
        return list(islice((row for row in full if not row[0].startswith("# ")), SAMPLE_ROWS))

    def _is_comment(self, number: int, row: list[str]) -> bool:
        """A row with a cell in every column may be data whose first label starts with `# `."""
        others = self._unmarked
        if not others:
            return False
        if any(is_numeral(other[0].strip()) for other in others) or not filled_cells(row[1:]):
            return True
        if _has_numeral(others[0]) and not _has_numeral(row):
            return True
        message = (
            f"row {number}, column {quoted(self.headers[0])}: {quoted(row[0])} may start a comment or a label"
        )
        raise HybitError(message, Place(self.file, number, 1), "delete the row, or the `#` if it is data")

    def _uneven_row(self, number: int, row: list[str]) -> HybitError:
        width = len(self.headers)
        message = f"row {number} has {len(row)} cells, but the header has {width}"
        hint = "give every column a header"
        if self.needs_every_cell:
            message = (
                f"row {number} does not have one cell for each of the {width} columns: it has {len(row)}"
            )
            hint = _FILL_EVERY_CELL if len(row) < width else hint
        if len(row) > width and self.separator in _NEEDS_QUOTES:
            hint += f", and put quotes round a cell that holds {_NEEDS_QUOTES[self.separator]}"
        return HybitError(message, Place(self.file, number, min(width, len(row)) + 1), hint)

    def _reject_totals(self) -> None:
        """A spreadsheet's closing row of totals would pass for one more observation."""
        body = {
            number: row[self.margin :]
            for numbers, rows, _ in self._data_rows()
            for number, row in zip(numbers, rows, strict=True)
        }
        if found := find_summary(body):
            number, what = found
            header, title = quoted(self.headers[self.margin]), quoted(body[number][0].strip())
            message = f"row {number}, column {header}: {title} starts a row of {what}"
            place = Place(self.file, number, self.margin + 1)
            raise HybitError(message, place, "delete the row, or rename it if it is data")

    def _is_decimal_mark(self, mark: str) -> bool:
        """Whether `mark` is safely read as a decimal mark in a column such as `1,234`, `5,678`."""
        separator = "," if len(self.headers) == 1 else self.separator
        if separator == ",":
            return mark == "."
        return (self._marks_shown or {"," if separator == ";" else "."}) == {mark}

    @functools.cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of those cells, in any column, that can be read in only one way."""
        cells = {cell.strip() for _, rows, _ in self._data_rows() for row in rows for cell in row}
        return {marks[0] for marks in map(decimal_marks, cells) if len(marks) == 1}
