"""Reads CSV and TSV."""

from __future__ import annotations

import functools
from collections.abc import Collection
from itertools import islice

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import Decoded
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.columns import Column, read_column
from hybitc.frontend.data.layout import Layout, filled_cells, find_layout
from hybitc.frontend.data.names import Offer, exact_name
from hybitc.frontend.data.numerals import decimal_marks, is_numeral
from hybitc.frontend.data.summaries import find_summary
from hybitc.frontend.data.values import DataValue

_SAMPLE_ROWS = 100


def _has_numeral(row: list[str]) -> bool:
    return any(is_numeral(cell.strip()) for cell in row)


def offer_columns(decoded: Decoded, file: str, declared: Collection[str]) -> dict[str, Offer]:
    layout = find_layout(decoded.text, file, declared)
    if layout is None:
        return {}
    table = _Table(layout, file, decoded.guessed)
    return {
        name: Offer(exact_name(table.headers[positions[0]]) == name, functools.partial(table.read, name))
        for name, positions in layout.columns.items()
    }


class _Table:
    def __init__(self, layout: Layout, file: str, encoding_guessed: bool) -> None:
        self.layout = layout
        self.file = file
        self.encoding_guessed = encoding_guessed
        self.headers = [header.strip() for header in layout.rows[layout.header]]

    def read(self, name: str) -> DataValue:
        position = self._position(name)
        header = self.headers[position]
        for number, row in self._body.items():
            if len(row) <= position:
                message = f"row {number}, column {quoted(header)}: the row ends before this column"
                hint = "give every row a cell in each column; write `NA` for a missing value"
                raise HybitError(message, Place(self.file, number, position + 1), hint)
        cells = [row[position].strip() for row in self._body.values()]
        rows = list(self._body)
        return read_column(
            Column(self.file, header, position, rows, cells, self.encoding_guessed, self._is_decimal_mark)
        )

    def _position(self, name: str) -> int:
        first, *others = self.layout.columns[name]
        row = self.layout.header + 1
        if others:
            message = f"row {row}: columns {first + 1} and {others[0] + 1} could both be `{name}`"
            raise HybitError(message, Place(self.file, row, others[0] + 1), "rename one of them")
        for rival, positions in self.layout.columns.items():
            if rival != name and first in positions:
                message = f"row {row}: column {quoted(self.headers[first])} could be `{name}` or `{rival}`"
                raise HybitError(message, Place(self.file, row, first + 1), "spell it as the model does")
        return first

    @functools.cached_property
    def _body(self) -> dict[int, list[str]]:
        """The rows of data, by their number in a spreadsheet."""
        width = len(self.headers)
        first = self.layout.header + 1
        rows = self.layout.rows[first:]
        while rows and (not rows[-1] or (rows[-1] != [""] and not filled_cells(rows[-1]))):
            rows.pop()
        body = {}
        for number, row in enumerate(rows, first + 1):
            if not row or not (row[0].strip() or filled_cells(row)):
                if width == 1:  # a lone column's empty cell is an empty line
                    body[number] = [""]
            elif row[0].startswith("# ") and (
                width == 1 or len(row) != width or self._is_comment(number, row)
            ):
                continue
            elif len(row) > width and filled_cells(row[width:]):
                raise self._too_many_cells(number, row)
            else:
                body[number] = row
        if len(body) > limits.LIST_LENGTH:
            message = f"the table has more rows than the limit of {limits.LIST_LENGTH:,}"
            raise HybitError(message, Place(self.file), kind="limit")
        self._reject_totals(body)
        return body

    @functools.cached_property
    def _unmarked(self) -> list[list[str]]:
        """Some full rows that do not start like a comment."""
        rows = self.layout.rows[self.layout.header + 1 :]
        full = (row for row in rows if len(row) == len(self.headers) and filled_cells(row))
        return list(islice((row for row in full if not row[0].startswith("# ")), _SAMPLE_ROWS))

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

    def _too_many_cells(self, number: int, row: list[str]) -> HybitError:
        width = len(self.headers)
        message = f"row {number} has {len(row)} cells, but the header has {width}"
        hint = "give every column a header"
        if self.layout.separator == ",":
            hint += ", and put quotes round a cell that holds a comma, such as a decimal comma"
        return HybitError(message, Place(self.file, number, width + 1), hint)

    def _reject_totals(self, body: dict[int, list[str]]) -> None:
        """A spreadsheet's closing row of totals would pass for one more observation."""
        if len(self.headers) > 1 and (found := find_summary(body)):
            number, what = found
            title = quoted(body[number][0].strip())
            message = f"row {number}, column {quoted(self.headers[0])}: {title} starts a row of {what}"
            raise HybitError(
                message, Place(self.file, number, 1), "delete the row, or rename it if it is data"
            )

    def _is_decimal_mark(self, mark: str) -> bool:
        """Whether `mark` is safely read as a decimal mark in a column such as `1,234`, `5,678`."""
        separator = "," if len(self.headers) == 1 else self.layout.separator
        if separator == ",":
            return mark == "."
        return (self._marks_shown or {"," if separator == ";" else "."}) == {mark}

    @functools.cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of those cells, in any column, that can be read in only one way."""
        cells = {cell.strip() for row in self._body.values() for cell in row}
        return {marks[0] for marks in map(decimal_marks, cells) if len(marks) == 1}
