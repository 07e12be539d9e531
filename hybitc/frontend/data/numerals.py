"""Numbers as people write them: with a decimal point or a decimal comma, and perhaps with grouped digits."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable

from hybitc.diagnostics import limits

DECIMAL_MARKS = (".", ",")
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")


def read_numeral(text: str, mark: str) -> int | float | None:
    """The number that `text` is if `mark` is the decimal mark, or None. One too large to hold is infinite."""
    if not text.isascii():
        text = text.translate(_PLAIN_SIGNS)
    found = _pattern(mark).fullmatch(text)
    if found is None:
        return None
    if found["group"]:
        text = text.replace(found["group"], "")
    if mark in text or found["exponent"]:
        return float(text.replace(",", "."))
    return read_integer(text)


def read_integer(digits: str) -> int | float:
    return int(digits) if len(digits) <= limits.CONSTANT_BITS * math.log10(2) else math.inf


def decimal_marks(text: str) -> list[str]:
    """The decimal marks under which `text` is a number: both for `12` and for `1,234`."""
    return [mark for mark in DECIMAL_MARKS if read_numeral(text, mark) is not None]


def is_numeral(text: str) -> bool:
    return bool(decimal_marks(text.strip()))


def mergers(numerals: Iterable[tuple[str, object]]) -> Iterable[tuple[str, str]]:
    """Given spellings with their numbers, the pairs of spellings that have one number."""
    first: dict[object, str] = {}
    for text, number in numerals:
        if first.setdefault(number, text) != text:
            yield first[number], text


@functools.cache
def _pattern(mark: str) -> re.Pattern[str]:
    other = "," if mark == "." else "."
    grouped = f"[1-9][0-9]{{0,2}}(?P<group>[ '{other}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    mantissa = f"(?:[0-9]++|{grouped})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++"
    return re.compile(f"[-+]?(?:{mantissa})(?P<exponent>[eE][-+]?[0-9]++)?")
