import pytest

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.syntax.source import read_source, source_from_bytes, source_from_text

MODEL = '# café\nété ~ choice(["thé", "café"])\nreturn été\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "model.hyb"
    path.write_bytes(MODEL.replace("\n", line_end).encode(encoding))
    assert read_source(path).text == MODEL


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("x\u00a0= \u22121 \u2013 2\u200b", "x = -1 - 2"),
        ("x = “a – b”", 'x = "a – b"'),
        ('x = "“a” – b" # – “c', 'x = "“a” – b" # – “c'),
        ("\u00b5 ∼ f(2 × a ≤ b)", "\u03bc ~ f(2 * a <= b)"),
        ("e\u0301 = 1", "\u00e9 = 1"),
    ],
)
def test_typography_is_undone_outside_labels_and_comments(typed, plain):
    assert source_from_text(typed, "model.hyb").text == plain


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04", "m.hyb: error: this is a zip archive, such as an Excel or Word file, not plain text"),
        (b"\xef\xbb\xbfx = 1\ny = \xff", "m.hyb:2: error: the text is not valid UTF-8"),
        (b"x = 1\ny = 2\nz = \x00", "m.hyb:3: error: this is not plain text: it holds a zero byte"),
        (
            '# дождь\nx = "дождь"'.encode("cp1251"),
            "m.hyb:2: error: this line is in an encoding that the file does not state",
        ),
    ],
)
def test_what_is_not_text(content, message):
    with pytest.raises(HybitError) as caught:
        source_from_bytes(content, "m.hyb")
    hint = "hint: save it as plain text in UTF-8 (in a spreadsheet, as `CSV UTF-8`)"
    assert str(caught.value) == f"{message}\n{hint}"


def test_a_file_that_is_absent_or_too_large(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(HybitError) as absent:
        read_source("m.hyb")
    assert str(absent.value) == "m.hyb: error: cannot read the file: no such file or directory"
    (tmp_path / "m.hyb").write_bytes(b"#" * (limits.SOURCE_BYTES + 1))
    with pytest.raises(HybitError) as large:
        read_source("m.hyb")
    assert str(large.value) == "m.hyb: error: the file is larger than the limit of 32 MiB"
    assert (absent.value.kind, large.value.kind) == ("usage", "limit")
