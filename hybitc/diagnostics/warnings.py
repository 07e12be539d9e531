"""Warnings about a model or its data. Unlike an error, one is collected, and the run goes on."""

from __future__ import annotations

from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError, Place, Span


class LocatedWarning(NamedTuple):
    """`str()` gives it as the command prints it: the place, the message, the source line and the cure."""

    text: str
    line: int | None

    def __str__(self) -> str:
        return self.text


def warning(message: str, place: Span | Place, hint: str | None = None) -> LocatedWarning:
    located = HybitError(message, place, hint)
    return LocatedWarning(located.render("warning"), located.line)
