"""Reads Excel's .xlsx, through openpyxl. A sheet becomes rows of text, and then follows the rules of CSV."""

from __future__ import annotations

import datetime
import functools
import io
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.columns import MISSING, Storage
from hybitc.frontend.data.layout import SAMPLE_ROWS, Layout, find_layout, likely_headers
from hybitc.frontend.data.numerals import decimal_marks, is_numeral
from hybitc.frontend.data.offers import Contents, Offer, Reading, check_unpacked_size
from hybitc.frontend.data.tables import Batch, Table
from hybitc.frontend.data.values import DataValue

_SEPARATOR = ","  # as in a comma-separated file, the point in `1.234` is a decimal one
_NOT_COMPUTED = (
    "is a formula whose value was not saved",
    "open the file in a spreadsheet, and save it again",
)
_FAILED = ("is the result of a formula that failed", "correct it, or write `NA` if the value is missing")


def offer_workbook(content: bytes, file: str, wanted: Collection[str]) -> Contents:
    """Each name comes from the sheet that has the most wanted names, or the first of those."""
    book = _Workbook(content, file)
    samples = {title: book.rows(title, SAMPLE_ROWS)[0] for title in book.titles}
    layouts = {
        title: found for title in samples if (found := find_layout(samples[title], _SEPARATOR, wanted))
    }
    ranked = sorted(layouts, key=lambda title: -len(layouts[title].columns))
    table = functools.cache(lambda title: book.table(title, layouts[title]).contents())

    def read(name: str, titles: list[str], reading: Reading) -> DataValue:
        if len(titles) > 1:
            reading.warn(
                f"{quoted(name)} is read from sheet {quoted(titles[0])} of {file}, "
                f"but is on {quoted(titles[1])} too",
                "hide the sheet that you do not want, or rename its column",
            )
        return table(titles[0]).offers[name].read(reading)

    offers = {}
    for name in wanted:
        if titles := [title for title in ranked if name in layouts[title].columns]:
            layout = layouts[titles[0]]
            offers[name] = Offer(
                layout.headers[layout.columns[name][0]] == name, functools.partial(read, name, titles)
            )
    headers = (
        layouts[title].headers if title in layouts else likely_headers([samples[title]]) for title in samples
    )
    return Contents(file, "columns", list(chain.from_iterable(headers)), offers)


class _Workbook:
    def __init__(self, content: bytes, file: str) -> None:
        import zipfile

        self._content = content
        self._file = file
        self._books: dict[bool, Any] = {}
        with self._explained():
            # The zipfile module never unpacks more than these sizes.
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_unpacked_size(sum(member.file_size for member in members), file)
            sheets = self._open(computed=False).worksheets
            self.titles: list[str] = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def table(self, title: str, layout: Layout) -> Table:
        rows, storage = self.rows(title)
        headers = layout.headers
        width = max(position for position, header in enumerate(headers) if header or not position) + 1
        margin = min(
            (next(at for at, cell in enumerate(row) if cell) for row in rows[layout.header :] if any(row)),
            default=0,
        )
        # Notes beside the table shift nothing, as they would in text.
        batch = [(row + [""] * width)[:width] if any(row[:width]) else [] for row in rows]
        trimmed = layout._replace(sample=[*layout.sample[: layout.header], headers[:width]])
        texts = set(filter(storage.is_quoted, chain.from_iterable(batch)))
        if any(decimal_marks(text) == [","] for text in texts) and any(
            "." in text and is_numeral(text) for text in texts
        ):
            trimmed = trimmed._replace(separator=";")  # among texts such as `0,5`, a point may mark thousands
        return Table(trimmed, lambda: iter([batch]), storage, margin=min(margin, width - 1))

    def rows(self, title: str, most: int | None = None) -> tuple[Batch, Storage]:
        texts: set[str] = set()
        flaws: dict[str, tuple[str, str]] = {}
        rows: Batch = []
        formulas: list[tuple[int, int]] = []

        def spell(cell: Any) -> str:
            text = _text(cell.value)
            if cell.data_type == "e" and text not in MISSING:
                flaws[text] = _FAILED
            elif isinstance(cell.value, str):
                texts.add(text)
            return text

        with self._explained():
            for row in self._cells(title, most, computed=False):
                formulas += [(len(rows), at) for at, cell in enumerate(row) if cell.data_type == "f"]
                rows.append(list(map(spell, row)))
            computed = list(self._cells(title, most, computed=True)) if formulas else []
        for number, position in formulas:
            cell = computed[number][position]
            if cell.value is None and cell.data_type == "n":
                flaws[rows[number][position]] = _NOT_COMPUTED
            else:
                rows[number][position] = spell(cell)
        file = self._file if len(self.titles) == 1 else f"{self._file}[{title}]"
        return rows, Storage(file, texts.__contains__, True, False, flaws)

    def _cells(self, title: str, most: int | None, computed: bool) -> Any:
        sheet = self._open(computed)[title]
        sheet.reset_dimensions()  # some programs state too few, and the rest would be cut off
        return sheet.iter_rows(max_row=most)

    def _open(self, computed: bool) -> Any:
        """openpyxl gives either the formulas or their saved values."""
        import openpyxl

        if computed not in self._books:
            stream = io.BytesIO(self._content)
            self._books[computed] = openpyxl.load_workbook(stream, read_only=True, data_only=computed)
        return self._books[computed]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it would not save
                yield
        except (HybitError, MemoryError, ImportError):
            raise
        except Exception as error:  # openpyxl lets those of zipfile, zlib and its XML parser through
            hint = "open it in a spreadsheet, and save it again"
            raise HybitError(f"the Excel file cannot be read: {error}", Place(self._file), hint) from None


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value).strip()
