"""The one exception type, and the source locations it points at."""

from __future__ import annotations

from typing import Literal, NamedTuple

ErrorKind = Literal["model", "usage", "limit", "internal"]


class Source:
    """A model's text, with line ends normalised to `\\n`."""

    __slots__ = ("name", "text")

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.text = text


class Span(NamedTuple):
    """The characters `start:end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]


class HybitError(Exception):
    """Anything that stops an answer. `str()` gives the message as the command prints it.

    `file`, `line` and `column` locate the fault, and are None where it has no place.
    """

    def __init__(
        self, message: str, span: Span | None = None, hint: str | None = None, kind: ErrorKind = "model"
    ) -> None:
        super().__init__(message, span, hint, kind)
        self.message = message
        self.hint = hint
        self.kind = kind
        self.file = span.source.name if span else None
        self.line = span.line if span else None
        self.column = span.column if span else None
        self._span = span

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}: " if self._span else ""
        hint = f"\nhint: {self.hint}" if self.hint else ""
        return f"{place}error: {self.message}{hint}"
