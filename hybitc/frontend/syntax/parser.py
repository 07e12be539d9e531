"""Feeds the lexer's tokens to Lark's LALR parser, which builds the tree as it goes. Nothing here recurses."""

from __future__ import annotations

import lark

from hybitc.diagnostics.collector import collector_paused
from hybitc.diagnostics.errors import Source, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.builder import Part
from hybitc.frontend.syntax.grammar import load_grammar
from hybitc.frontend.syntax.lexer import tokenize
from hybitc.frontend.syntax.tokens import Token


def parse(source: Source) -> ast.Program:
    parser = load_grammar().parser.parse_interactive("")
    with collector_paused():
        tokens = tokenize(source)
        for position, token in enumerate(tokens):
            try:
                result = parser.feed_token(_for_lark(source, token))
            except lark.UnexpectedToken:
                from hybitc.frontend.syntax.messages import explain_unexpected

                expected = _expected(source, tokens[:position])
                raise explain_unexpected(source, tokens, position, expected) from None
    return ast.Program(result.value if result else (), source)


def _for_lark(source: Source, token: Token) -> lark.Token:
    wrapped = lark.Token(load_grammar().literals.get(token.kind, token.kind), token.kind)
    wrapped.value = Part(token, Span(source, token.start, token.end), 0)
    return wrapped


def _expected(source: Source, accepted: list[Token]) -> set[str]:
    """The kinds of token that could follow `accepted`.

    An LALR parser may reduce on a token that it then rejects, so this runs again up to the last shift.
    """
    grammar = load_grammar()
    parser = grammar.parser.parse_interactive("")
    for token in accepted:
        parser.feed_token(_for_lark(source, token))
    kinds = {name: text for text, name in grammar.literals.items()}
    return {kinds.get(name, name) for name in parser.accepts()}  # type: ignore[no-untyped-call]
