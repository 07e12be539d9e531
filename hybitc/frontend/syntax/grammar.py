"""Lark's LALR parser for `grammar/hyb.lark`, and the terminals that the lexer takes from it."""

from __future__ import annotations

import functools
from typing import NamedTuple

import lark

from hybitc.diagnostics.resources import resource_path
from hybitc.frontend.syntax.builder import TreeBuilder
from hybitc.frontend.syntax.cache import cache_folder, cached_parser

# The tokens are all kept because they give a node its span.
_OPTIONS = {"parser": "lalr", "lexer": "basic", "keep_all_tokens": True}


class Grammar(NamedTuple):
    parser: lark.Lark
    literals: dict[str, str]  # Lark's name for each keyword and operator
    patterns: dict[str, str]  # the regular expression of each other terminal


@functools.cache
def load_grammar() -> Grammar:
    text = resource_path("grammar", "hyb.lark").read_text(encoding="utf-8")
    generate = functools.partial(lark.Lark, text, transformer=TreeBuilder(), **_OPTIONS)
    parser = cached_parser(f"{_OPTIONS}{text}", generate, cache_folder())
    terminals = [(each.name, each.pattern) for each in parser.terminals]
    return Grammar(
        parser,
        {pattern.value: name for name, pattern in terminals if pattern.type == "str"},
        {name: pattern.to_regexp() for name, pattern in terminals if pattern.type != "str"},
    )
