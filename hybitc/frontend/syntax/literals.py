"""The values of numbers, labels and tables of numbers."""

from __future__ import annotations

import json
import math
import re
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Span

_MOST_DIGITS = int(limits.CONSTANT_BITS * math.log10(2))
_ESCAPES = {'"': '"', "\\": "\\", "n": "\n", "t": "\t"}
_NOT_PLAIN = re.compile(r"[^-+0-9.eE, \t\n]")
_SHAPE = str.maketrans("123456789.E+", "0000000000e-")


def number_value(span: Span) -> int | Fraction:
    """The exact value of a number. Its size is judged from its text, before anything is computed."""
    text = span.text.replace("_", "").lower()
    mantissa, _, exponent = text.partition("e")
    whole, _, decimals = mantissa.partition(".")
    if len(text) <= _MOST_DIGITS:
        if text == whole:
            return int(text)
        power = int(exponent or 0) - len(decimals)
        if -_MOST_DIGITS <= power <= _MOST_DIGITS - len(whole + decimals):
            digits = int(whole + decimals)
            return Fraction(digits * 10**power) if power >= 0 else Fraction(digits, 10**-power)
    message = f"this number needs more than the limit of {limits.CONSTANT_BITS:,} bits"
    raise HybitError(message, span, f"that is about {_MOST_DIGITS:,} decimal digits", "limit")


def label_value(span: Span) -> str:
    def unescape(escape: re.Match[str]) -> str:
        if escape[1] in _ESCAPES:
            return _ESCAPES[escape[1]]
        place = Span(span.source, span.start + 1 + escape.start(), span.start + 1 + escape.end())
        hint = 'a label may hold `\\"`, `\\\\`, `\\n` and `\\t`'
        raise HybitError(f"unknown escape {quoted(escape[0])}", place, hint)

    text = span.text[1:-1]
    return re.sub(r"\\(.)", unescape, text) if "\\" in text else text


def scan_number_table(text: str, start: int) -> tuple[list[Any], int] | None:
    """The evenly nested list of plain numbers that opens at `start`, and where it ends.

    This is only a short cut: whatever it declines, the grammar reads one token at a time.
    """
    depth = 0
    for mark in _NOT_PLAIN.finditer(text, start):
        if mark[0] == "[" and depth < limits.NESTING // 10:
            depth += 1
        elif mark[0] != "]":
            return None
        elif (depth := depth - 1) == 0:
            rows = _read_table(text[start : mark.end()])
            return None if rows is None else (rows, mark.end())
    return None


def _read_table(text: str) -> list[Any] | None:
    # A double holds any decimal of 15 digits with a modest exponent. Others are checked one by one.
    shape = text.translate(_SHAPE)
    if "0" * 300 in shape or "e0000" in shape or "e-0000" in shape:
        return None
    delicate = "0" * 17 in shape or "e000" in shape or "e-000" in shape or "0" * 16 + "e" in shape
    try:
        rows: list[Any] = json.loads(text, parse_float=_exact_float if delicate else None)
    except ValueError:
        return None
    level = rows
    while (kinds := set(map(type, level))) == {list} and all(level):
        level = list(chain.from_iterable(level))
    return rows if kinds and list not in kinds else None


def _exact_float(text: str) -> float:
    value = float(text)
    if Decimal(repr(value)) != Decimal(text):
        raise ValueError("a double cannot stand for this decimal")
    return value
