"""The cache, and our driver of Lark's tables against Lark's own."""

import logging
import os
import random
import subprocess
import sys

import lark
import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.diagnostics.resources import resource_path
from hybitc.frontend.syntax import parser
from hybitc.frontend.syntax.lexer import Token
from hybitc.frontend.syntax.tables import cached_tables

SMALL = 'start: "a"+'
GRAMMAR = resource_path("grammar", "hyb.lark").read_text(encoding="utf-8")


def test_the_grammar_has_no_conflicts(caplog, monkeypatch):
    # Lark raises on reduce/reduce, but only logs shift/reduce, and only when debugging.
    monkeypatch.setattr(lark.logger, "propagate", True)
    with caplog.at_level(logging.WARNING, lark.logger.name):
        lark.Lark('start: e\ne: e "+" e | "a"', parser="lalr", debug=True)
        assert "conflict" in caplog.text
        caplog.clear()
        lark.Lark(GRAMMAR, parser="lalr", debug=True)
    assert "conflict" not in caplog.text


class TreeBuilder:
    """Builds plain trees, in place of the AST."""

    def __init__(self, source):
        self.text = source.text

    def __getattr__(self, rule):
        def word(child):
            return self.text[child.start : child.end] if isinstance(child, Token) else child

        return lambda children, span: (rule, *map(word, children))


def plain_tree(tree):
    return (str(tree.data), *map(plain_tree, tree.children)) if isinstance(tree, lark.Tree) else str(tree)


def test_lark_accepts_the_same_texts_and_builds_the_same_trees(monkeypatch):
    monkeypatch.setattr(parser, "Builder", TreeBuilder)
    reference = lark.Lark(GRAMMAR, parser="lalr", lexer="basic", maybe_placeholders=False)
    models = [
        'x , y = - a ^ 2.5 * ( b , ) , not c < d <= e or f ( "g" , h = true )',
        "for i , ( j , k ) in [ a for a in b if c ] { x [ i ] ~ f ( ) ; g ( i ) }",
        "fun f ( a , b = c ) { if a { return a } else if b { } else { return n = a , b } }",
        "data x = if a then b else if c then [ d , e ] else ( e - f // g )",
    ]
    words = sorted({word for model in models for word in model.split()} - {";", "2.5"})
    rng = random.Random(0)
    accepted = 0
    for _ in range(1500):
        parts = rng.choice(models).split()
        at = rng.randrange(len(parts))
        parts[at : at + rng.randrange(3)] = rng.sample(words, rng.randrange(2))
        text = " ".join(parts)
        if "{ ;" in text:  # our lexer drops such an end
            continue
        try:
            expected = plain_tree(reference.parse(text))
        except lark.UnexpectedInput:
            with pytest.raises(HybitError):
                parser.parse(Source("m.hyb", text))
        else:
            assert parser.parse(Source("m.hyb", text)).statements == expected
            accepted += 1
    assert accepted > 200


def test_the_cache_returns_what_was_stored(tmp_path):
    assert cached_tables(SMALL, tmp_path) == cached_tables(SMALL, tmp_path)
    assert cached_tables('start: "b"', tmp_path).literals == ["b"]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:-9], lambda old: old.replace(b'"a"', b'"b"'), lambda old: b"\xff\n"],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, damage):
    cached_tables(SMALL, tmp_path)
    [path] = tmp_path.iterdir()
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    assert cached_tables(SMALL, tmp_path).literals == ["a"]
    assert path.read_bytes() != damaged


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert cached_tables(SMALL, tmp_path / "file" / "cache").literals == ["a"]
    assert cached_tables(SMALL, None).literals == ["a"]


def test_only_the_first_run_imports_lark(tmp_path):
    script = "import sys, hybitc.frontend.syntax.tables as t; t.load_tables(); print('lark' in sys.modules)"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2)]
    assert [run.strip() for run in runs] == [b"True", b"False"]
