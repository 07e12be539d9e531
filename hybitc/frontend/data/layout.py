"""Finds the header among the first rows of a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from hybitc.frontend.data.names import match_headers
from hybitc.frontend.data.numerals import is_numeral

SAMPLE_ROWS = 100  # the header is among these


class Layout(NamedTuple):
    """`sample[header]` is the header, and `columns` has the positions of the wanted names in it."""

    separator: str
    sample: list[list[str]]
    header: int
    columns: dict[str, list[int]]

    @property
    def headers(self) -> list[str]:
        return [header.strip() for header in self.sample[self.header]]

    @property
    def below(self) -> dict[int, list[str]]:
        """The rows under the header, by their index, less the empty ones and the comments."""
        rows = list(enumerate(self.sample))[self.header + 1 :]
        return {index: row for index, row in rows if filled_cells(row) and not row[0].startswith("# ")}


def find_layout(
    sample: list[list[str]],
    separator: str,
    wanted: Collection[str],
    is_plausible: Callable[[Layout], bool] = lambda layout: True,
) -> Layout | None:
    """The layout whose header has the most wanted names, or None if no row has any."""
    best = None
    for number, row in enumerate(sample):
        columns = match_headers(row, wanted)
        if len(columns) > (len(best.columns) if best else 0):
            candidate = Layout(separator, sample, number, columns)
            best = candidate if _may_be_header(candidate) and is_plausible(candidate) else best
            if best and len(best.columns) == len(wanted):
                break
    return best


def likely_headers(samples: list[list[list[str]]]) -> list[str]:
    """For messages, the header of a table that has no wanted name. Each sample is one way to split it."""
    best: tuple[int, list[str]] = (0, [])
    for sample in samples:
        rows = [row for row in sample if filled_cells(row)]
        for width, even_rows in Counter(map(len, rows)).most_common(1):
            # R's row names have no header.
            full = (row for row in rows if filled_cells(row) >= max(2, width - 1) and len(row) <= width)
            header = next(full, None)
            if header and even_rows > best[0] and not all(map(is_numeral, header)):
                best = even_rows, header
    first = next((row for row in samples[0] if filled_cells(row)), [])
    return [header.strip() for header in best[1] or first]


def filled_cells(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _may_be_header(layout: Layout) -> bool:
    """Tells a header below a title from a row of data in which a label happens to be a wanted name."""
    header = layout.sample[layout.header]
    above = layout.sample[: layout.header]
    width = filled_cells(header)
    if all(filled_cells(row) < width or row[0].startswith("#") for row in above):
        return True
    if any(map(is_numeral, header)):
        return False
    if len(layout.columns) > 1 or not filled_cells(above[-1]):
        return True
    [(column, *_)] = layout.columns.values()
    below = layout.sample[layout.header + 1 :]
    return any(is_numeral(row[column]) for row in below if column < len(row))
