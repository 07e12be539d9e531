"""Says why the parser stopped."""

from __future__ import annotations

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.syntax.lexer import Token


def explain_unexpected(source: Source, tokens: list[Token], position: int, expected: set[str]) -> HybitError:
    span = Span(source, tokens[position].start, tokens[position].end)
    return HybitError(f"unexpected {quoted(span.text)}", span)
