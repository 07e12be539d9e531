import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest
from pygments.token import Comment, Error, Keyword, Name, Number, String

from hybitc.frontend.highlighting import HybLexer
from hybitc.frontend.syntax.grammar import load_grammar

ROOT = Path(__file__).parents[2]


def kinds(text, word):
    return [kind for kind, found in HybLexer().get_tokens(text) if found == word]


@pytest.mark.parametrize(
    ("text", "word", "wanted"),
    [
        ("beta ~ beta(1, 1)", "beta", [Name, Name.Builtin]),
        ("fun μ1(x) { return x }", "μ1", [Name.Function]),
        ("while = 2; while x < while { }\nwhile (c) { }", "while", [Name, Keyword, Name, Keyword]),
        ('data from: label from "a # b"; from = 1', "from", [Name, Keyword, Name]),
        ("data label: label; d = {k: label}", "label", [Name, Keyword.Type, Name]),
        ('x = "a \\" # b" # c', '"a \\" # b"', [String.Double]),
        ("x = 1_0.5e-3 + 1", "1_0.5e-3", [Number.Float]),
        ("iffy = format", "iffy", [Name]),
        ("#> run", "#> run", [Comment.Special]),
    ],
)
def test_kinds(text, word, wanted):
    assert kinds(text, word) == wanted


def test_it_knows_each_keyword_and_operator_of_the_grammar():
    for literal in load_grammar().literals.keys() - {"from"}:
        [kind] = kinds(f"{literal} x", literal)
        assert kind not in (Name, Error), literal


def test_it_reads_every_example_whole():
    for path in ROOT.glob("examples/*.hyb"):
        text = path.read_text(encoding="utf-8")
        tokens = list(HybLexer().get_tokens(text))
        assert "".join(word for _, word in tokens) == text
        assert Error not in dict(tokens), path


def test_the_entry_point_leads_to_it():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert EntryPoint("hyb", project["entry-points"]["pygments.lexers"]["hyb"], "").load() is HybLexer
