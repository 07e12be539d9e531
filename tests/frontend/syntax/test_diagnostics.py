import pickle

import pytest

from hybitc.diagnostics.errors import HybitError, Place, Source, Span
from hybitc.diagnostics.hints import did_you_mean


def error_at(text, word, **options):
    start = text.index(word)
    return HybitError("bad", Span(Source("m.hyb", text), start, start + len(word)), **options)


@pytest.mark.parametrize(
    ("text", "shown", "columns_before"),
    [
        ("a\n\tx = oops\nb", "    x = oops", 8),
        ("雨量 = oops", "雨量 = oops", 7),
        ("x\u0304 = oops", "x\u0304 = oops", 4),
        ('"\x1b[2J\u202e" oops', '"\\x1b[2J\\u202e" oops', 16),
    ],
)
def test_the_caret_stands_under_the_fault(text, shown, columns_before):
    assert str(error_at(text, "oops")).split("\n")[1:] == [f"    {shown}", f"    {' ' * columns_before}^~~~"]


@pytest.mark.parametrize(("before", "after"), [(0, 5000), (5000, 0), (5000, 5000), (70, 10)])
def test_a_long_line_is_clipped_round_the_caret(before, after):
    head, line, caret = str(error_at("a" * before + "oops" + "b" * after, "oops")).split("\n")
    assert head == f"m.hyb:1:{before + 1}: error: bad"
    assert len(line) <= 80
    assert "..." in line
    assert line.index("oops") == caret.index("^")


def test_an_error_survives_pickling_without_its_source():
    error = error_at("oops\n" + "x" * 100_000, "oops", hint="try this", kind="limit")
    pickled = pickle.dumps(error)
    copy = pickle.loads(pickled)
    assert (str(copy), copy.kind, copy.file, copy.line, copy.column) == (str(error), "limit", "m.hyb", 1, 1)
    assert len(pickled) < 1000


def test_errors_without_a_source_line():
    assert (
        str(HybitError("bad \x1b", Place("d.csv", 3, 2), "mend")) == "d.csv:3:2: error: bad \\x1b\nhint: mend"
    )
    assert str(HybitError("bad", kind="internal")) == (
        "internal error: bad\n"
        "note: this is a fault in hybitc, not in your model. Please report it in the issue tracker\n"
        "      of the repository that you installed from, with this message, the model, its data and the\n"
        "      output of `hybitc --version`."
    )


def test_did_you_mean():
    assert did_you_mean("nromal", ["uniform", "normal"]) == "did you mean `normal`?"
    assert did_you_mean("N", ["n", "m"]) == "did you mean `n`?"
    assert did_you_mean("zebra", ["uniform", "normal"]) is None
