"""Text to tokens, with the rules for where a statement ends."""

from __future__ import annotations

import functools
import re
from typing import Any, NamedTuple

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.literals import scan_number_table
from hybitc.frontend.syntax.tables import END_OF_FILE, load_tables

END = "_END"
STRAY = "STRAY"  # a character that starts no token; the parser reports it when it gets there

BINARY_OPERATORS = frozenset(
    ["or", "and", "<", "<=", ">", ">=", "==", "!=", "+", "-", "*", "/", "//", "%", "^"]
)
OPERAND_ENDS = frozenset(["NAME", "NUMBER", "LABEL", "NUMBER_TABLE", "true", "false", ")", "]"])
_NO_STATEMENT_BEFORE = frozenset([END, "{"])
_CONTINUED_AFTER = BINARY_OPERATORS | {"=", "~", ",", "then", "else"}
_CONTINUED_BEFORE = frozenset(["else", "then", "{"])


class Token(NamedTuple):
    """The kind of a keyword or an operator is its text. Only a `NUMBER_TABLE` has `rows`."""

    kind: str
    start: int
    end: int
    rows: list[Any] | None = None


def tokenize(source: Source) -> list[Token]:
    text = source.text
    match, literals = _scanner()
    tokens: list[Token] = []
    previous = END
    open_brackets = position = 0
    while found := match(text, position):
        kind = found.lastgroup or STRAY
        start, position = found.span(kind)
        word = found[kind]
        rows = None
        if word in literals:
            kind = word
            # After an operand a bracket opens an index, as in `xs[0][1]`.
            if kind == "[" and previous not in OPERAND_ENDS and (table := scan_number_table(text, start)):
                kind, (rows, position) = "NUMBER_TABLE", table
            elif kind in ("(", "["):
                open_brackets += 1
            elif kind in (")", "]"):
                open_brackets = max(open_brackets - 1, 0)
            elif kind in _CONTINUED_BEFORE and tokens and text[tokens[-1].start] == "\n":
                tokens.pop()
        elif kind == END:
            if previous in _NO_STATEMENT_BEFORE:
                continue
            if word == "\n" and (open_brackets or previous in _CONTINUED_AFTER):
                continue
        elif kind == "NAME" and not word.isidentifier():
            # The parser cannot get past the first character that a name may not hold, so stop there.
            start += next(n for n, char in enumerate(word) if not ("_" * (n > 0) + char).isidentifier())
            tokens.append(Token(STRAY, start, start + 1))
            break
        tokens.append(Token(kind, start, position, rows))
        previous = kind
        if kind == STRAY:
            break
    last = tokens[-1].end if tokens else 0
    tokens.append(Token(END_OF_FILE, last, last))
    return tokens


@functools.cache
def _scanner() -> tuple[Any, frozenset[str]]:
    """A matcher of the next token, made from the grammar's terminals, and its keywords and operators."""
    tables = load_tables()
    patterns = dict(tables.patterns)
    ignored = f"(?:{patterns.pop('SPACE')}|{patterns.pop('COMMENT')})*+"
    operators = sorted((each for each in tables.literals if not each.isalpha()), key=len, reverse=True)
    patterns |= {"OPERATOR": "|".join(map(re.escape, operators)), STRAY: "."}
    choices = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items())
    return re.compile(f"{ignored}(?:{choices})").match, frozenset(tables.literals)
