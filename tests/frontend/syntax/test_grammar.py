"""The grammar, and the cache of its parser."""

import logging
import sys

import lark
import pytest

from hybitc.diagnostics.resources import resource_path
from hybitc.frontend.syntax.cache import cached_parser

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


def generates(letter, folder):
    """Whether the parser of one letter had to be generated. Either way, it must work."""
    made = []

    def generate():
        made.append(lark.Lark(f'!start: "{letter}"', parser="lalr"))
        return made[0]

    assert cached_parser(letter, generate, folder).parse(letter).children == [letter]
    return bool(made)


def test_each_grammar_is_generated_once(tmp_path):
    assert [generates(letter, tmp_path) for letter in "aabab"] == [True, False, True, False, False]


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[:-9],
        lambda old: old.replace(b"\x01a", b"\x01b"),
        lambda old: b"\xff\n",
    ],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, damage):
    generates("a", tmp_path)
    [path] = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [generates("a", tmp_path), generates("a", tmp_path)] == [True, False]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such mode bits")
def test_a_cache_that_others_could_write_is_not_loaded(tmp_path):
    generates("a", tmp_path)
    [path] = tmp_path.iterdir()
    path.chmod(0o666)
    assert [generates("a", tmp_path), generates("a", tmp_path)] == [True, False]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert generates("a", tmp_path / "file" / "cache")
    assert generates("a", None)
