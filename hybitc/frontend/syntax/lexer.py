"""Text to tokens, with the rules for where a statement ends."""

from __future__ import annotations

import functools
import re
from typing import Any

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.grammar import load_grammar
from hybitc.frontend.syntax.literals import scan_number_table
from hybitc.frontend.syntax.tokens import (
    BINDERS,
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

_NO_STATEMENT_BEFORE = frozenset([END, "{"])
_CONTINUED_BEFORE = frozenset(["else", "then", "{"])
_OPERAND_DUE = CONTINUED_AFTER | {"(", "[", ":", "not", "return", "if", "in", DICT_OPEN}
_SOFT_KEYWORDS = frozenset(["while", "from"])


def tokenize(source: Source) -> list[Token]:
    text = source.text
    match, literals = _scanner()
    tokens: list[Token] = []
    previous = END
    open_brackets = position = 0
    braces: list[str] = []  # the kind of each one that is open
    soft: list[int] = []  # the places of words that may be names or keywords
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
            elif kind == "{":
                opens_else = previous == "else" and len(tokens) > 1 and tokens[-2].kind == "}"
                if previous in _OPERAND_DUE and not opens_else:
                    kind = DICT_OPEN
                    open_brackets += 1
                braces.append(kind)
            elif kind == "}" and braces and braces.pop() == DICT_OPEN:
                kind = DICT_CLOSE
                open_brackets = max(open_brackets - 1, 0)
            elif kind in _SOFT_KEYWORDS:
                kind = "NAME"
                soft.append(len(tokens))
            if kind in _CONTINUED_BEFORE and tokens and text[tokens[-1].start] == "\n":
                tokens.pop()
        elif kind == END:
            if previous in _NO_STATEMENT_BEFORE:
                continue
            if word == "\n" and (open_brackets or previous in CONTINUED_AFTER):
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
    for place in soft:
        word = text[tokens[place].start : tokens[place].end]
        if (_starts_loop if word == "while" else _names_column)(tokens, place):
            tokens[place] = tokens[place]._replace(kind=word)
    return tokens


def _starts_loop(tokens: list[Token], place: int) -> bool:
    """Whether this `while` opens a statement that would be wrong if it were a name."""
    if place and tokens[place - 1].kind not in _NO_STATEMENT_BEFORE:
        return False
    if tokens[place + 1].kind in ("NAME", "NUMBER", "LABEL", "true", "false", "not", "if"):
        return True
    depth = 0
    for later in range(place, len(tokens)):
        kind = tokens[later].kind
        if kind in ("{", "}", END) or (kind in BINDERS and not depth):
            break
        depth += (kind in CLOSERS) - (kind in CLOSERS.values())
    return kind == "{"


def _names_column(tokens: list[Token], place: int) -> bool:
    """Whether this `from` follows `data x` or `data x: label`."""
    before = [token.kind for token in tokens[max(place - 4, 0) : place]]
    return before[-2:] == ["data", "NAME"] or before == ["data", "NAME", ":", "NAME"]


@functools.cache
def _scanner() -> tuple[Any, frozenset[str]]:
    """A matcher of the next token, made from the grammar's terminals, and its keywords and operators."""
    grammar = load_grammar()
    patterns = dict(grammar.patterns)
    ignored = f"(?:{patterns.pop('SPACE')}|{patterns.pop('COMMENT')})*+"
    operators = sorted((each for each in grammar.literals if not each.isalpha()), key=len, reverse=True)
    patterns |= {"OPERATOR": "|".join(map(re.escape, operators)), STRAY: "."}
    choices = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items())
    return re.compile(f"{ignored}(?:{choices})").match, frozenset(grammar.literals)
