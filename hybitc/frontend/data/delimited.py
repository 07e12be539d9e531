"""Splits text into rows: at commas, semicolons, tabs or bars, or at runs of spaces."""

from __future__ import annotations

import csv
import functools
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import Decoded
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.columns import Storage
from hybitc.frontend.data.layout import SAMPLE_ROWS, Layout, find_layout, likely_headers
from hybitc.frontend.data.numerals import is_numeral
from hybitc.frontend.data.offers import Contents
from hybitc.frontend.data.tables import Batch, Table

_SEPARATORS = ",;\t|"
_SPACE = " "
_SAMPLE_CHARACTERS = 1 << 22
_BLOCK_CHARACTERS = 1 << 16  # a StringIO takes four bytes a character, so it gets the text in blocks
_BATCH_ROWS = 500  # few enough to stay in the cache, and to be freed before the collector looks at them
# A quoted number that has other spellings. One of digits alone, such as R's row name, has only padded ones.
_QUOTED_NUMBER = re.compile(r'"(?:-?[0-9]++[.,eE ]|-?\.[0-9]|\+[.0-9])')
# R escapes a quote with a backslash, and pandas doubles it.
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*+)"(?!\S)|(\S+)')


def offer_delimited(decoded: Decoded, file: str, wanted: Collection[str]) -> Contents:
    text = decoded.text
    stated = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to state the separator
    separators = stated[1] if stated and stated[1] in _SEPARATORS else _SEPARATORS + _SPACE
    head = text[:_SAMPLE_CHARACTERS]
    with _long_cells():
        samples = {each: list(islice(_rows(head, each, strict=False), SAMPLE_ROWS)) for each in separators}
    layouts = (find_layout(sample, each, wanted, _is_plausible) for each, sample in samples.items())
    layout = max(filter(None, layouts), key=functools.partial(_fit, head), default=None)
    if layout is None:
        return Contents(file, "columns", likely_headers(list(samples.values())), {})

    @functools.cache
    def quoted_cells() -> frozenset[str]:
        # A cell that holds the separator has no choice.
        return frozenset(re.findall(rf'"([-+.0-9][^"\n{layout.separator}]*)"', text))

    storage = Storage(
        file, lambda cell: cell in quoted_cells(), bool(_QUOTED_NUMBER.search(text)), decoded.guessed, {}
    )
    batches = functools.partial(_batches, text, layout.separator, file)
    return Table(layout, batches, storage, row_names=_has_row_names(head, layout)).contents()


def _is_plausible(layout: Layout) -> bool:
    """Spaces also stand in headers, titles and dates, so the rows must bear them out as a separator."""
    if layout.separator != _SPACE:
        return True
    headers, rows = layout.headers, list(layout.below.values())
    if not rows or any(header.startswith(("(", "[")) for header in headers):  # a unit, as in `y (cm)`
        return False
    if any(each in "".join(headers) and all(each in "".join(row) for row in rows) for each in _SEPARATORS):
        return False
    width = len(rows[0])
    is_usual = 2 * sum(len(row) == width for row in rows) >= len(rows)
    return is_usual and width > 1 and width - len(headers) in (0, 1)


def _fit(head: str, layout: Layout) -> tuple[int, int, int]:
    """The best separator finds the most names, then the most columns, then the most rows of that length."""
    width = len(layout.headers)
    even_rows = sum(len(row) == width for row in layout.sample[layout.header :])
    if width == 1 and _has_quoted_row_names(head, layout):
        width = 2
    elif layout.separator == _SPACE:
        width = 0
    return len(layout.columns), width, even_rows


def _has_row_names(head: str, layout: Layout) -> bool:
    """Whether each row starts with a name that has no header, as R's `write.table` has it.

    A row may be too long by a decimal comma or a forgotten header too, so the names must look like names.
    """
    if _has_quoted_row_names(head, layout):
        return True
    names = _spare_cells(layout)
    if not names or layout.separator not in (_SPACE, "\t"):
        return False
    counted = (list(map(str, range(start, start + len(names)))) for start in (0, 1))
    ends_in_text = not any(is_numeral(row[-1]) for row in layout.below.values())
    # An unheaded last column of notes is as likely as a first of names, unless the first counts the rows.
    return names in counted or not (ends_in_text or any(map(is_numeral, names)))


def _has_quoted_row_names(head: str, layout: Layout) -> bool:
    """R quotes the headers if it quotes the names."""
    names = _spare_cells(layout)
    return bool(names) and all(
        f'"{text}"' in head for text in (layout.headers[0], layout.headers[-1], names[0], names[-1])
    )


def _spare_cells(layout: Layout) -> list[str]:
    """The first cells of the rows, if they are distinct and the rows are one cell longer than the header."""
    rows = list(layout.below.values())
    names = [row[0].strip() for row in rows]
    is_usual = 2 * sum(len(row) == len(layout.headers) + 1 and bool(row[-1].strip()) for row in rows) > len(
        rows
    )
    return names if is_usual and len(set(names)) == len(names) else []


@contextmanager
def _long_cells() -> Iterator[None]:
    """The csv module has one limit for the whole process, and a long cell is no fault."""
    usual_limit = csv.field_size_limit(limits.DATA_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(usual_limit)


def _blocks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _rows(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    lines = chain.from_iterable(map(io.StringIO, _blocks(text)))
    if separator == _SPACE:
        return map(_words, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _words(line: str) -> list[str]:
    if '"' in line:
        words = [
            bare or inside.replace('""', '"').replace('\\"', '"') for inside, bare in _WORD.findall(line)
        ]
    else:
        words = line.split()
    if line.startswith("#") and words[0] == "#":  # a comment, or the header that NumPy's `savetxt` writes
        words[:2] = ["# " + "".join(words[1:2])]
    return words


def _batches(text: str, separator: str, file: str) -> Iterator[Batch]:
    rows, done = _rows(text, separator, strict=True), 0
    while True:
        with _long_cells():
            try:
                batch = list(islice(rows, _BATCH_ROWS))
            except csv.Error:
                rows = iter(_rows_with_stray_quotes(text, separator, file)[done:])
                continue
        if not batch:
            return
        done += len(batch)
        yield batch


def _rows_with_stray_quotes(text: str, separator: str, file: str) -> list[list[str]]:
    """A stray quote inside a cell does no harm, unless it swallows the rows after it."""
    rows = list(_rows(text + "\n", separator, strict=False))
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            if "\n" in cell:
                message = f"row {number}, column {column}: a quote opens here and does not close properly"
                hint = 'close it, and write a quote inside a quoted cell twice: `"a ""b"" c"`'
                raise HybitError(message, Place(file, number, column), hint)
    return rows
