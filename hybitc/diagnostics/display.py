"""Shows untrusted text in a terminal: escaped, clipped, and with a caret in the right column."""

from __future__ import annotations

import unicodedata

_EXCERPT_WIDTH = 76  # with the indent, an excerpt fits 80 columns
_QUOTED_LENGTH = 40
_INDENT = "    "
_ELLIPSIS = "..."


def printable(text: str) -> str:
    """`text` with control and invisible characters written as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def quoted(text: str) -> str:
    """A piece of the user's input, fit to stand inside a message."""
    clipped = text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + _ELLIPSIS
    return f"`{printable(clipped)}`"


def excerpt(text: str, start: int, end: int) -> str:
    """The line of `text` that holds `start`, and under it a caret that runs on towards `end`."""
    line_start = text.rfind("\n", 0, start) + 1
    line_end = text.find("\n", start)
    line = text[line_start : len(text) if line_end < 0 else line_end]
    column = start - line_start

    # No more characters than these can be on show, however long the line is.
    before = [_cell(char) for char in line[max(column - 2 * _EXCERPT_WIDTH, 0) : column]]
    after = [_cell(char) for char in line[column : column + 2 * _EXCERPT_WIDTH]]
    room_before = _EXCERPT_WIDTH - min(max(width("".join(after)), 1), _EXCERPT_WIDTH // 2)
    left = "".join(reversed(_fit(before[::-1], room_before)))
    right = _fit(after, _EXCERPT_WIDTH - width(left))
    marked = width("".join(right[: end - start]))
    shown = (_INDENT + left + "".join(right)).rstrip()
    return f"{shown}\n{_INDENT}{' ' * width(left)}^{'~' * (marked - 1)}"


def _cell(char: str) -> str:
    return _INDENT if char == "\t" else printable(char)


def _fit(cells: list[str], room: int) -> list[str]:
    """The leading cells that fit in `room` columns, with an ellipsis in place of any others."""
    if width("".join(cells)) <= room:
        return cells
    kept = []
    for cell in cells:
        room -= width(cell)
        if room < len(_ELLIPSIS):
            break
        kept.append(cell)
    return [*kept, _ELLIPSIS]


def width(text: str) -> int:
    """Terminal columns: none for a combining mark, two for an East Asian wide character."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(char) in ("W", "F") else 1
        for char in text
        if unicodedata.category(char) not in ("Mn", "Me")
    )
