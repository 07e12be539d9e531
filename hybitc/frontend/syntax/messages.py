"""Says why the parser stopped."""

from __future__ import annotations

import unicodedata

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.frontend.syntax.habits import recognise_habit
from hybitc.frontend.syntax.tokens import (
    BINARY_OPERATORS,
    CLOSERS,
    CONTINUED_AFTER,
    DICT_CLOSE,
    DICT_OPEN,
    END,
    END_OF_FILE,
    OPERAND_ENDS,
    STRAY,
    Token,
)

_TEXTS = {DICT_OPEN: "{", DICT_CLOSE: "}"}
_BEFORE_A_LOST_OPERAND = BINARY_OPERATORS | {"if", "in", "not"}  # a `{` after these most likely opens a block
_OPERAND_STARTS = frozenset(["NAME", "NUMBER", "LABEL", "NUMBER_TABLE", "true", "false", "(", "["])
_LANDMARKS = ("then", "else", "in", "{", ",", ")", "]", DICT_CLOSE)


def explain_unexpected(source: Source, tokens: list[Token], position: int, expected: set[str]) -> HybitError:
    """The error for `tokens[position]`, where one of the kinds `expected` had to come."""
    token = tokens[position]
    span = Span(source, token.start, token.end)
    if habit := _not_a_dict(source, tokens, position, expected) or recognise_habit(
        source, tokens, position, expected
    ):
        return habit
    if token.kind == STRAY:
        return _stray_character(span)
    if unbalanced := _unbalanced_bracket(source, tokens, position):
        return unbalanced

    previous = tokens[position - 1] if position else Token(END, 0, 0)
    before = Span(source, previous.start, previous.end)
    dangling = previous.kind in CONTINUED_AFTER
    if dangling and "NUMBER" in expected and "\n" in source.text[previous.end : token.start]:
        return HybitError(f"expected an expression after {quoted(before.text)}", before)
    message = f"expected {_wanted(expected, previous)}, found {_describe(token, span)}"
    return HybitError(message, span, _hint(before, previous.kind, span, token.kind, expected))


def _stray_character(span: Span) -> HybitError:
    if span.text == '"':
        return HybitError("this label is never closed", span, 'end it with `"` on the same line')
    name = "" if span.text.isascii() else unicodedata.name(span.text, "").lower()
    return HybitError(f"unexpected character {quoted(span.text)}{f' ({name})' if name else ''}", span)


def _open_brackets(tokens: list[Token]) -> list[Token]:
    opened: list[Token] = []
    for each in tokens:
        if each.kind in CLOSERS:
            opened.append(each)
        elif each.kind in CLOSERS.values():
            opened.pop()
    return opened


def _not_a_dict(source: Source, tokens: list[Token], position: int, expected: set[str]) -> HybitError | None:
    """The error where a key has no `:`, so that the braces were meant as something else."""
    opened = _open_brackets(tokens[:position])
    if ":" not in expected or not opened or opened[-1].kind != DICT_OPEN or tokens[position].kind == STRAY:
        return None
    opener = Span(source, opened[-1].start, opened[-1].end)
    if tokens[position].kind != "," and tokens[tokens.index(opened[-1]) - 1].kind in _BEFORE_A_LOST_OPERAND:
        return HybitError("expected an expression, found `{`", opener)
    hint = 'a dict is `{"a": 1, "b": 2}`, and a list is `[1, 2]`'
    return HybitError("braces here make a dict, whose entries are `key: value`", opener, hint)


def _unbalanced_bracket(source: Source, tokens: list[Token], position: int) -> HybitError | None:
    opened = _open_brackets(tokens[:position])
    token = tokens[position]
    span = Span(source, token.start, token.end)
    closes = token.kind in CLOSERS.values()
    if not opened:
        return HybitError(f"this `{span.text}` closes nothing", span) if closes else None

    opener = Span(source, opened[-1].start, opened[-1].end)
    kind, closer = opened[-1].kind, CLOSERS[opener.text]
    # Inside brackets a newline ends nothing, so an unclosed one shows only on a later line.
    starts_line = "\n" in source.text[tokens[position - 1].end : token.start]
    ran_on = kind != "{" and (starts_line or token.kind in (END, "{", "~"))
    if token.kind == END_OF_FILE or (ran_on and not _closes_later(kind, tokens[position:])):
        return HybitError(f"this `{opener.text}` is never closed", opener, f"add the matching `{closer}`")
    if closes and span.text != closer:
        hint = f"the `{opener.text}` at line {opener.line}, column {opener.column} is still open"
        return HybitError(f"expected `{closer}`, found `{span.text}`", span, hint)
    return None


def _closes_later(opener: str, tokens: list[Token]) -> bool:
    depth = 1
    for token in tokens:
        depth += (token.kind == opener) - (token.kind == CLOSERS[opener])
        if depth == 0:
            return True
    return False


def _wanted(expected: set[str], previous: Token) -> str:
    if "data" in expected:
        return "a statement"
    if "NUMBER" in expected:
        return "an expression"
    if "NAME" in expected:
        return "a name"
    if "LABEL" in expected:
        return "the name of a column, in double quotes"
    if END in expected:
        return "the end of the statement"
    kinds = [kind for kind in _LANDMARKS if kind in expected] or sorted(expected)
    if previous.kind == "else":
        kinds.append("if")
    if "in" in kinds:
        kinds = ["in"]
    return " or ".join(f"`{_TEXTS.get(kind, kind)}`" for kind in kinds)


def _describe(token: Token, span: Span) -> str:
    if token.kind == END_OF_FILE:
        return "the end of the file"
    return "the end of the line" if span.text == "\n" else quoted(span.text)


def _hint(before: Span, previous: str, span: Span, kind: str, expected: set[str]) -> str | None:
    if "else" in expected and END not in expected:
        return "an `if` that gives a value needs both sides: `if c then a else b`"
    if "{" in expected:
        return "a block goes in braces, even if it is one statement"
    if kind == "else" and ("data" in expected or END in expected):
        return "`else` follows the `}` of an `if`"
    if kind in ("if", "not") and previous in BINARY_OPERATORS:
        return f"put brackets round the `{kind}` expression"
    if "data" in expected and kind in BINARY_OPERATORS:
        return "to continue a statement, put the operator at the end of the line before"
    if kind.isalpha() and kind.islower() and "NAME" in expected:
        return f"`{kind}` is a keyword, so it cannot be a name"
    if previous in ("data", "fun", "for", "return", "if") and kind in ("=", "~"):
        return f"`{previous}` is a keyword, so it cannot be a name"
    if previous in OPERAND_ENDS and kind in _OPERAND_STARTS and "+" in expected:
        if previous in ("NUMBER", ")") and before.end == span.start and kind in ("NAME", "("):
            return "to multiply, write `*`"
        if END not in expected and "," in expected:
            return "a comma or an operator may be missing before this"
        return "an operator, or a new line, may be missing before this"
    return None
