"""The one exception type, and the source locations it points at."""

from __future__ import annotations

from typing import Literal, NamedTuple

from hybitc.diagnostics.display import excerpt, printable, printable_lines

ErrorKind = Literal["model", "usage", "limit", "internal"]

_HOW_TO_REPORT = (
    "note: this is a fault in hybitc, not in your model. Please report it in the issue tracker\n"
    "      of the repository that you installed from, with this message, the model, its data and the\n"
    "      output of `hybitc --version`."
)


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


class Place(NamedTuple):
    """A place in a file that is not on show, such as a cell of a table. Both numbers count from 1."""

    file: str
    line: int | None = None
    column: int | None = None


class HybitError(Exception):
    """Anything that stops an answer. `str()` gives the message as the command prints it.

    `file`, `line` and `column` locate the fault, and are None where it has no place.
    """

    def __init__(
        self,
        message: str,
        span: Span | Place | None = None,
        hint: str | None = None,
        kind: ErrorKind = "model",
    ) -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint
        self.kind = kind
        self.file: str | None = None
        self.line: int | None = None
        self.column: int | None = None
        # Only the excerpt is kept, so that a pickled error does not carry the whole source.
        self._excerpt: str | None = None
        if isinstance(span, Span):
            self.file, self.line, self.column = span.source.name, span.line, span.column
            self._excerpt = excerpt(span.source.text, span.start, span.end)
        elif span is not None:
            self.file, self.line, self.column = span

    def __str__(self) -> str:
        return self.render("internal error" if self.kind == "internal" else "error")

    def render(self, severity: str) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)
        lines = [f"{printable(place)}: {severity}: " if place else f"{severity}: "]
        lines[0] += printable_lines(self.message)
        if self._excerpt:
            lines.append(self._excerpt)
        if self.hint:
            lines.append(f"hint: {printable_lines(self.hint)}")
        if self.kind == "internal":
            lines.append(_HOW_TO_REPORT)
        return "\n".join(lines)
