"""Finds a closing row of totals or averages in a table, also above its footnotes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from hybitc.frontend.data.numerals import decimal_marks, read_numeral

_TOTALS = frozenset(["total", "totals", "grand total", "sum"])
_AVERAGES = frozenset(["average", "averages", "avg", "mean", "means"])
CLOSING_ROWS = 6


def may_end_in_summary(titles: Iterable[str]) -> bool:
    """A quick look at the first cells of the closing rows, which spares most tables from `find_summary`."""
    return any(title.strip().rstrip(":").lower() in _TOTALS | _AVERAGES for title in titles)


def find_summary(body: dict[int, list[str]]) -> tuple[int, str] | None:
    """The row's number, and what it holds."""
    numbers = list(body)
    for place in range(max(2, len(numbers) - CLOSING_ROWS), len(numbers)):
        number = numbers[place]
        title = body[number][0].strip()
        kind = title.rstrip(":").lower()
        if kind not in _TOTALS | _AVERAGES or sum(row[0].strip() == title for row in body.values()) > 1:
            continue
        if kind in _TOTALS:
            return number, "totals"
        if _holds_average(body[number], [body[above] for above in numbers[:place]]):
            return number, "averages"
    return None


def _number(cell: str) -> float | None:
    marks = decimal_marks(cell.strip())
    number = read_numeral(cell.strip(), marks[0]) if marks else None
    return float(number) if number is not None and abs(number) < 1e300 else None


def _holds_average(row: list[str], above: list[list[str]]) -> bool:
    """`average` and `mean` are common labels too, so some cell must be the mean of its column, as rounded."""
    for position, cell in enumerate(row):
        column = [
            x for other in above if position < len(other) and (x := _number(other[position])) is not None
        ]
        if column and (stated := _number(cell)) is not None:
            decimals = len(re.split("[.,]", cell.strip())[-1]) if re.search("[.,]", cell) else 0
            if abs(stated - math.fsum(column) / len(column)) <= max(0.51 * 0.1**decimals, 1e-9 * abs(stated)):
                return True
    return False
