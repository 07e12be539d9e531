"""Finds the separator, the header and the rows of a CSV or TSV file."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.names import match_headers
from hybitc.frontend.data.numerals import is_numeral

_SEPARATORS = ",;\t|"
_SAMPLE_ROWS = 100  # the header is among these
_SAMPLE_CHARACTERS = 1 << 22


class Layout(NamedTuple):
    """`rows[header]` is the header, and `columns` has the positions of the declared names in it."""

    separator: str
    rows: list[list[str]]
    header: int
    columns: dict[str, list[int]]


def find_layout(text: str, file: str, declared: Collection[str]) -> Layout | None:
    """The reading of `text` whose header has the most declared names, or None if none has any."""
    stated = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to state the separator
    separators = stated[1] if stated and stated[1] in _SEPARATORS else _SEPARATORS
    # The csv module has one limit for the whole process, and a long cell is no fault.
    usual_limit = csv.field_size_limit(limits.DATA_BYTES)
    try:
        samples = [_sample(text, separator, declared) for separator in separators]
        best = max(filter(None, samples), key=_fit, default=None)
        if best is None:
            _reject_spaces_as_separator(text, file, declared)
            return None
        return best._replace(rows=_all_rows(text, best.separator, file))
    finally:
        csv.field_size_limit(usual_limit)


def filled_cells(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _reader(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(text: str, separator: str, declared: Collection[str]) -> Layout | None:
    rows = list(islice(_reader(text[:_SAMPLE_CHARACTERS], separator, strict=False), _SAMPLE_ROWS))
    best = None
    for number, row in enumerate(rows):
        columns = match_headers(row, declared)
        if len(columns) > (len(best.columns) if best else 0):
            candidate = Layout(separator, rows, number, columns)
            best = candidate if _may_be_header(candidate) else best
            if best and len(best.columns) == len(declared):
                break
    return best


def _may_be_header(layout: Layout) -> bool:
    """Tells a header below a title from a row of data in which a label happens to be a declared name."""
    header = layout.rows[layout.header]
    above = layout.rows[: layout.header]
    width = filled_cells(header)
    if all(filled_cells(row) < width or row[0].startswith("#") for row in above):
        return True
    if any(map(is_numeral, header)):
        return False
    if len(layout.columns) > 1 or not filled_cells(above[-1]):
        return True
    [(column, *_)] = layout.columns.values()
    below = layout.rows[layout.header + 1 :]
    return any(is_numeral(row[column]) for row in below if column < len(row))


def _fit(layout: Layout) -> tuple[int, int, int]:
    """The best separator finds the most names, then the most columns, then the most rows of that length."""
    width = len(layout.rows[layout.header])
    even_rows = sum(len(row) == width for row in layout.rows[layout.header :])
    return len(layout.columns), width, even_rows


def _all_rows(text: str, separator: str, file: str) -> list[list[str]]:
    try:
        return list(_reader(text, separator, strict=True))
    except csv.Error:
        rows = list(_reader(text + "\n", separator, strict=False))
    # A stray quote inside a cell does no harm, unless it swallows the rows after it.
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            if "\n" in cell:
                message = f"row {number}, column {column}: a quote opens here and does not close properly"
                hint = 'close it, and write a quote inside a quoted cell twice: `"a ""b"" c"`'
                raise HybitError(message, Place(file, number, column), hint)
    return rows


def _reject_spaces_as_separator(text: str, file: str, declared: Collection[str]) -> None:
    lines = [line.split() for line in text.split("\n", 2)[:2]]
    names = [word.strip('"') for word in lines[0]]
    cells = lines[1] if len(lines) == 2 else []
    if len(cells) > 1 and all(map(is_numeral, cells)) and match_headers(names, declared):
        message = "the columns seem to be separated by spaces"
        raise HybitError(message, Place(file, 1), "separate them by commas, semicolons or tabs")
