"""Tokens, and the classes of them that the lexer, the builder and the messages share."""

from __future__ import annotations

from typing import Any, NamedTuple

END = "_END"
END_OF_FILE = "$END"
STRAY = "STRAY"  # a character that starts no token; the parser reports it when it gets there
DICT_OPEN, DICT_CLOSE = "DICT_OPEN", "DICT_CLOSE"

BINARY_OPERATORS = frozenset(
    ["or", "and", "<", "<=", ">", ">=", "==", "!=", "+", "-", "*", "/", "//", "%", "@", "^"]
)
BINDERS = frozenset(["=", "~", "+=", "-=", "*=", "/="])
OPERAND_ENDS = frozenset(["NAME", "NUMBER", "LABEL", "NUMBER_TABLE", "true", "false", ")", "]", DICT_CLOSE])
CONTINUED_AFTER = BINARY_OPERATORS | BINDERS | {",", "then", "else"}
CLOSERS = {"(": ")", "[": "]", "{": "}", DICT_OPEN: DICT_CLOSE}
# These leave no trace in the tree.
PUNCTUATION = frozenset(
    [*CLOSERS, *CLOSERS.values(), END, ",", ":", "=", "~"]
    + ["if", "then", "else", "for", "in", "while", "fun", "data", "from", "return"]
)


class Token(NamedTuple):
    """The kind of a keyword or an operator is its text. Only a `NUMBER_TABLE` has `rows`."""

    kind: str
    start: int
    end: int
    rows: list[Any] | None = None
