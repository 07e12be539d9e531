"""Labels and names as harmless text, and its width on a terminal."""

from __future__ import annotations

from hybitc.diagnostics.display import printable, width
from hybitc.posterior.answer import Value
from hybitc.report.numbers import format_int


def format_value(value: Value) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, tuple):
        return ", ".join(format_value(part) for part in value)
    if isinstance(value, float):
        return f"{value:.10g}"
    return printable(value) if isinstance(value, str) else format_int(value)


def shorten(text: str, most: int) -> str:
    """`text` within `most` columns. The middle goes, since an index at the end tells names apart."""
    if width(text) <= most:
        return text
    kept = max(most - 3, 2)
    while width(short := f"{text[: kept - kept // 2]}...{text[-(kept // 2) :]}") > most and kept > 2:
        kept -= 1
    return short


def pad(text: str, columns: int, right: bool = False) -> str:
    space = " " * (columns - width(text))
    return space + text if right else text + space
