import bz2
import gzip
import json
import lzma
from pathlib import Path

import numpy as np
import pytest

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.data.values import Missing, Piped
from tests.frontend.data.reading import inputs, read, same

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
        gzip.compress(CLEAN.encode(), mtime=0),  # or the test's name would change with the clock
        *(compress(CLEAN.encode()) for compress in (bz2.compress, lzma.compress)),
        "x y\n1 0.5\n2000 -3",
        "     x     y \n     1   0,5 \n  2000\t-3\n\n",
        "# x y\n1 5e-1\n# a note\n2000 -3\n",
        "Plot of x, y and more\n\nx y\n1 0.5\n2000 -3",
        "# x and y as measured\nx y\n1 0.5\n2000 -3",
        '"x" "the site" "y"\n"1" 1 "far \\" isle" 0.5\n"2" 2000 "a ""b"" c" -3\n',
        *('"x"_"y"\n"Fiat 128"_1_0.5\n"7"_2000_-3\n'.replace("_", each) for each in " ,;\t"),
        "x\ty\n1\t1\t0.5\n2\t2000\t-3\n",
        "x y\nrat 1 0.5\ncat 2000 -3\n",
        "      x    y\n0     1  0.5\n1  2000 -3.0",
        'x,y\n"1",0.5,\n"2000",-3,\n',
        '{"X": {"5": 1, "2": 2000}, "y": {"5": 0.5, "2": -3}}',
        '{"about": {"by": "me"}, "x": {"a": 1, "b": 2000}, "y": {"b": -3, "a": 0.5}}',
        '[{"x": 1, "y": 0.5, "z": {}}, {"y": -3, "x": 2000}]',
        '{"x": 1, "y": 0.5}\n{"x": 2000, "y": -3}\n',
        '{"columns": ["x", "y"], "index": [0, 1], "data": [[1, 0.5], [2000, -3]]}',
        '{"schema": {}, "data": [{"x": 1, "y": 0.5}, {"x": 2000, "y": -3}]}',
        "x <- c(1L, 2000L)\ny <-\nc(0.5, -3)\n",
        '# Survey\n"z" <- list(y = "x <- (")\n`x` = c(a = 1, b = 2000); "y" <- c(.5, # half\n -3e0)',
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
        ('"y"\n"1" 234\n"2" NA\n', [234, missing(3)]),
        ("y\n1 234\n2 500\n", [1234, 2500]),
        ("y\nfar isle\nnear isle", ["far isle", "near isle"]),
        ('[{"y": 1}, {}, {"y": null}]', [1, Missing("d.csv, y[1]"), Missing("d.csv, y[2]")]),
        (json.dumps({"y": {str(row): row for row in range(12)}}, sort_keys=True), list(range(12))),
        ("y\n<-5\n>-5", ["<-5", ">-5"]),
        ("y <- 3", 3),
        ("y <- 3:1", [3, 2, 1]),
        ("y <- integer(0)", []),
        ("y <- c(TRUE, NA, F)", [True, Missing("d.csv, y[1]"), False]),
        ('y <- c("1", "a\\"b")', ["1", 'a"b']),
        ("y <- structure(c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3))", [[1, 3, 5], [2, 4, 6]]),
        (
            'y <- structure(1:12, dim = c(2L, 3L, 2L), dimnames = list(NULL, c("a", "b", "c"), NULL))',
            np.arange(1, 13).reshape((2, 3, 2), order="F").tolist(),
        ),
        ('y <- structure(c(2L, 1L), levels = c("a", "b"), class = "factor")', ["b", "a"]),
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
    assert inputs(["n"], ["d.csv", "e.json"])[0] == {"n": 5}


def test_a_label_is_not_taken_for_a_header():
    assert read("kind,size\nx,1\nz,2") == read("kind\nx\nz") == {}


def test_spaces_inside_headers_and_cells_do_not_separate():
    assert read("x axis,z\n2024-03-01 10:00,1") == read("y (cm)\n1 234") == {}


def test_a_value_wins_over_a_file_even_a_faulty_one():
    assert read("x,y\n1,2\n3,oops", y=7) == {"x": [1, 3], "y": 7}


def test_many_rows_and_a_long_cell():
    rows = "".join(f"{row},{row / 8},a\n" for row in range(100_000))
    table = read(f"x,y,z\n{rows[:-1]}{'a' * 200_000}")
    assert table == {"x": list(range(100_000)), "y": [row / 8 for row in range(100_000)]}


def test_rows_keep_their_numbers_and_their_checks_far_down():
    filler = "1,2\n" * 1700
    assert read(f"Title\nx,y\n{filler}\n# a note\n{filler}1,NA\n")["y"] == [2] * 3400 + [missing(3405)]
    lone = read("y\n1\n" + "\n" * 600 + "2\n" * 900 + "\n" * 600)["y"]
    assert lone == [1, *map(missing, range(3, 603)), *[2] * 900]
    assert read(f'z,y\n{filler}"5" pipe,3\n{filler}')["y"] == [2] * 1700 + [3] + [2] * 1700
    for row, problem in [("1,2,3", "has 3 cells"), ("1", "ends before"), ('1,"2', "a quote opens")]:
        with pytest.raises(HybitError, match=f"row 1702.* {problem}"):
            read(f"x,y\n{filler}{row}\n{filler}")


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_damaged_compressed_file(compress):
    whole = compress(CLEAN.encode() * 50)
    for damaged in (whole[:-9], whole[:12] + bytes(8) + whole[20:]):
        with pytest.raises(HybitError, match="d.csv: error: the compressed file is damaged or cut short"):
            read(damaged)


def test_piped_bytes():
    assert inputs(["y"], [Piped("<stdin>", gzip.compress(b"y\n1\nNA", mtime=0))]) == (
        {"y": [1, Missing("<stdin>, row 3, column y")]},
        [],
    )


def test_names_in_an_r_dump():
    assert read("n.obs = 2\nN = 3", ["n_obs", "n"], "d.data.R") == {"n_obs": 2}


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
        inputs(["y"], ["a.csv", "b.json"])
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
        (
            gzip.compress(b"y" * (2 << 20), mtime=0),
            "once unpacked, the file is larger than the limit of 1 MiB",
        ),
        ("y <- 1:1000000000000", "the value has more elements than the limit of 1,000"),
        ("y <- " + "c(" * 200 + ")" * 200, "the value is nested more deeply than the limit of 100"),
    ],
    ids=len,
)
def test_limits(monkeypatch, content, message):
    monkeypatch.setattr(limits, "LIST_LENGTH", 1000)
    monkeypatch.setattr(limits, "DATA_BYTES", 1 << 20)
    with pytest.raises(HybitError) as caught:
        read(content)
    assert (caught.value.kind, caught.value.message) == ("limit", message)
