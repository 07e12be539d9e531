from pathlib import Path

import pytest

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.data.inputs import gather
from hybitc.frontend.data.values import Missing


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, declared=("x", "y"), file="d.csv", **values):
    Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return gather(declared, [file], values)


def same(actual, expected):
    """Equal, and of equal types: 1, 1.0 and True differ."""
    return repr(sorted(actual.items())) == repr(sorted(expected.items()))


CLEAN = "x,y\n1,0.5\n2000,-3\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")),
        "x;y\n1;0,5\n2 000;-3",
        "x;y\n1;0.5\n2000;-3",
        "sep=;\nx;y\n1;0,5\n2000;-3",
        "x\ty\n1\t0,5\n2000\t-3",
        "x|y\n1|.5\n+2000|\u22123",
        'x,y\n"1","0,5"\n"2000","-3"',
        'x, y\n1, "5e-1" \n2000 , -3.0',
        " X , Y\u00a0\n1,0.5\n2000,-3",
        "# x,y\n1,0.5\n# a note\n2000,-3",
        "x,y\n1,0.5\n# 2,600\n2000,-3",
        "site,x,y\na,1,0.5\n# note, see below, twice\nb,2000,-3",
        "site,x,y\n# 1,1,0.5\n# 2,2000,-3",
        "Plot of x, y and more; 2024\n\n" + CLEAN,
        "Survey,\nExported,2024\n,\n" + CLEAN + ",\n,\n",
        '"","x","y"\n"a",1,0.5\n"b",2000,-3',
        'x,note,note,y\n1,"two\nlines",1e999,0.5\n2000,5" pipe,,-3',
        "x,y,Größe\n1,0.5,é\n2000,-3,ü".encode("cp1252"),
        "x,y,z\n1,0.5,дождь\n2000,-3".encode("cp1251"),
        '{"x": [1, 2000], "y": [0.5, -3], "other": {"a": [Infinity, "b"]}}',
    ],
    ids=ascii,
)
def test_a_file_as_people_save_it(content):
    assert same(read(content), {"x": [1, 2000], "y": [0.5, -3.0]})


def test_a_label_that_only_sounds_like_a_summary():
    assert read("x,y\ngood,10\npoor,4\naverage,25")["y"] == [10, 4, 25]


def missing(row):
    return Missing(f"d.csv, row {row}, column y")


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("y\nTRUE\nfalse\nYes\nno", [True, False, True, False]),
        ("y\nyes\nno\nmaybe", ["yes", "no", "maybe"]),
        ("y\nNa\nNone\nNA\n3\nK\nFe", ["Na", "None", missing(4), "3", "K", "Fe"]),
        ("y,z\nthé café,".encode() + b"\xe9", ["thé café"]),
        ('{"y": ["1", 2.5, "NA"]}', [1.0, 2.5, Missing("d.csv, y[2]")]),
        ('{"y": ["1", "a"]}', ["1", "a"]),
        ("y\nthé\ncafé".encode("cp1252"), ["thé", "café"]),
        ("x,y\n1,\n\n2,NA\n3,nan\n4,2", [missing(2), missing(4), missing(5), 2]),
        ('y\n1\n\n2.5\n""\n\n\n', [1.0, missing(3), 2.5, missing(5)]),
        ("Title\ny\n1,5\n2", [1.5, 2.0]),
        ("y\n1.234\n5.678", [1.234, 5.678]),
        ("x;y\n1;1,234", [1.234]),
        ("x;y\n0.5;1.234", [1.234]),
        ("x;y\n1;1.234,5\n2;1.234", [1234.5, 1234.0]),
        ('x,y\n1,"1,234.5"\n2,"1,234"', [1234.5, 1234.0]),
        ("y\n12345678901234567890123", [12345678901234567890123]),
        ("y\n", []),
        (
            '{"y": [[1, null], ["NaN", 2.5]]}',
            [[1.0, Missing("d.csv, y[0][1]")], [Missing("d.csv, y[1][0]"), 2.5]],
        ),
    ],
    ids=ascii,
)
def test_a_column(content, column):
    assert same(read(content, ["y"]), {"y": column})


def test_headers_match_exactly_before_loosely():
    assert read("N,Air Flow,Sepal.Width\n1,2,3", ["n", "N", "air_flow", "sepal_width"]) == {
        "N": [1],
        "air_flow": [2],
        "sepal_width": [3],
    }
    Path("e.json").write_text('{"n": 5}')
    assert gather(["n"], ["d.csv", "e.json"], {}) == {"n": 5}


def test_a_label_is_not_taken_for_a_header():
    assert read("kind,size\nx,1\nz,2") == read("kind\nx\nz") == {}


def test_a_value_wins_over_a_file_even_a_faulty_one():
    assert read("x,y\n1,2\n3,oops", y=7) == {"x": [1, 3], "y": 7}


def test_many_rows_and_a_long_cell():
    rows = "".join(f"{row},{row / 8},a\n" for row in range(100_000))
    table = read(f"x,y,z\n{rows[:-1]}{'a' * 200_000}")
    assert table == {"x": list(range(100_000)), "y": [row / 8 for row in range(100_000)]}


GOLDEN = Path(__file__).with_name("messages.txt").read_text(encoding="utf-8")
CASES = [case.removesuffix("\n").split("\n---\n") for case in GOLDEN.replace("\n===\n", "\n\0").split("\0")]


@pytest.mark.parametrize(("content", "message"), CASES, ids=[ascii(content) for content, _ in CASES])
def test_golden_message(content, message):
    with pytest.raises(HybitError) as caught:
        read(content, ["x", "y", "ab", "AB"], file=message.partition(":")[0])
    assert str(caught.value) == message


def test_labels_in_an_unknown_code_page():
    with pytest.raises(
        HybitError, match="row 2, column `y`: .* is in an encoding that the file does not state"
    ):
        read("y\nдождь".encode("cp1251"))
    with pytest.raises(
        HybitError, match="d.csv:1: error: `y` is in an encoding that the file does not state"
    ):
        read('{"y": "дождь"}'.encode("cp1251"))


def test_a_name_from_two_files():
    Path("a.csv").write_text("y\n1")
    Path("b.json").write_text('{"y": 1}')
    with pytest.raises(HybitError) as caught:
        gather(["y"], ["a.csv", "b.json"], {})
    assert (
        str(caught.value)
        == "b.json: error: `y` is given both here and in a.csv\nhint: remove or rename one of them"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"y": ' + "[" * 100_000, "the JSON is nested more deeply than the limit of 100"),
        ('{"y": ' + "[" * 200 + "]" * 200 + "}", "`y` is nested more deeply than the limit of 100"),
        ("y\n" + "1\n" * 1001, "the table has more rows than the limit of 1,000"),
        (f'{{"y": {[1] * 1001}}}', "`y` has more elements than the limit of 1,000"),
        ("y" * (2 << 20), "the file is larger than the limit of 1 MiB"),
    ],
    ids=len,
)
def test_limits(monkeypatch, content, message):
    monkeypatch.setattr(limits, "LIST_LENGTH", 1000)
    monkeypatch.setattr(limits, "DATA_BYTES", 1 << 20)
    with pytest.raises(HybitError) as caught:
        read(content)
    assert (caught.value.kind, caught.value.message) == ("limit", message)
