"""Excel, Parquet and the frames of several libraries."""

import datetime
import io
import pickle
import sys
import zipfile

import openpyxl
import pytest

from hybitc.diagnostics import limits
from hybitc.frontend.data.frames import portable_frame
from hybitc.frontend.data.values import Missing
from tests.frontend.data.reading import inputs, message_of, read, same, saved

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

COLUMNS = {"X": [1, 2], "y": [1.234, None], "site": ["a", "b"], "ok": [True, False]}
NAMES = ["x", "y", "site", "ok"]


def expected(gap):
    return {"x": [1, 2], "y": [1.234, Missing(gap)], "site": ["a", "b"], "ok": [True, False]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def replaced(content, old, new):
    """The workbook with a change to its XML, as another program would have written it."""
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return stream.getvalue()


def test_a_sheet_with_a_title_a_margin_and_notes():
    rows = [[None, "Survey"], [], [None, *COLUMNS], [None, 1, 1.234, "a", True, None, "check"], []]
    content = workbook(notes=[["read me"]], data=[*rows, [None, 2, "#N/A", "b", False]], hidden=[NAMES])
    values, warnings = inputs(NAMES, [saved(content, "d.xlsx")])
    assert same(values, expected("d.xlsx[data], row 6, column y"))
    assert warnings == []


def test_the_sheet_with_the_most_names_is_read():
    content = workbook(summary=[["y"], [9]], raw=[["x", "y"], [1, 2]], priors=[["n"], [3]])
    values, [warning] = inputs(["x", "y", "n"], [saved(content, "d.xlsx")])
    assert values == {"x": [1], "y": [2], "n": [3]}
    assert "`y` is read from sheet `raw` of d.xlsx, but is on `summary` too" in warning


def test_cells_of_a_sheet():
    content = workbook(s=[["x", "y"], ["1.1", datetime.datetime(2024, 3, 1)], ["1.10"]])
    values, [warning] = inputs(["x", "y"], [saved(content)])
    assert values == {"x": [1.1, 1.1], "y": ["2024-03-01", Missing("d.csv, row 3, column y")]}
    assert "are read as the same number" in warning
    assert read(replaced(workbook(s=[["y"], [1], [2]]), b'ref="A1:A3"', b'ref="A1:A2"')) == {"y": [1, 2]}


def test_formulas():
    content = workbook(s=[["x", "y"], [1, "=A2*2"]])
    assert "row 2, column `y`: `=A2*2` is a formula whose value was not saved" in message_of(read, content)
    assert read(content, ["x"]) == {"x": [1]}
    assert read(replaced(content, b"A2*2</f>", b"A2*2</f><v>2</v>")) == {"x": [1], "y": [2]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["y"], ["#DIV/0!"]], "d.csv:2:1: error: row 2, column `y`: `#DIV/0!` is the result of a formula"),
        (
            [[None, *row] for row in [["day", "y"], ["a", 1], ["b", 2], ["Total", 3]]],
            "starts a row of totals",
        ),
        ([["x", "y"], ["0,5", "1.200"]], "`1.200` may mean 1200 or 1.2"),
        ([["Survey"], ["y (cm)", "z"], [1, 2]], "d.csv has the columns `y (cm)`, `z`"),
    ],
)
def test_a_faulty_sheet(rows, message):
    assert message in message_of(inputs, ["y"], [saved(workbook(s=rows))])


def test_damaged_files():
    assert "d.csv: error: the Excel file cannot be read" in message_of(read, workbook(s=[["y"]])[:-30])
    assert "d.csv: error: the Parquet file cannot be read" in message_of(read, parquet(COLUMNS)[:-30])


def parquet(columns):
    return pd.DataFrame(columns).to_parquet()


def test_parquet(monkeypatch):
    content = parquet(
        COLUMNS | {"site": pd.Categorical(["a", "b"]), "when": pd.to_datetime(["2024-03-01"] * 2)}
    )
    assert same(read(content, NAMES, "d.parquet"), expected("d.parquet, y[1]"))
    assert "`when` holds dates or times" in message_of(read, content, ["when"])
    assert inputs(["when: label"], [saved(content)])[0] == {"when": ["2024-03-01"] * 2}
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "`parquet` extra" in message_of(read, content)


def test_limits_hold_once_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "DATA_BYTES", 1 << 16)
    for content in (parquet({"y": ["a" * 1000] * 100}), workbook(s=[["y"], *[[1]] * 2000])):
        assert "once unpacked, the file is larger than the limit" in message_of(read, content)
    monkeypatch.setattr(limits, "LIST_LENGTH", 1)
    assert "more rows than the limit of 1" in message_of(read, parquet(COLUMNS))
    assert "more rows than the limit of 1" in message_of(inputs, ["y"], tables=[pl.LazyFrame(COLUMNS)])


@pytest.mark.parametrize("orient", ["columns", "records", "split", "table"])
def test_json_from_pandas(orient):
    content = pd.DataFrame(COLUMNS, index=[10, 9]).to_json(orient=orient)
    assert same(read(content, NAMES, "d.json"), expected("d.json, y[1]"))


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        pa.record_batch,
        lambda data: pa.table(data).to_reader(),
    ],
)
def test_a_frame(make):
    frame = pickle.loads(pickle.dumps(portable_frame(make(COLUMNS))))
    assert same(inputs(NAMES, tables=[frame])[0], expected("y[1]"))
    assert "the given data has the columns `X`, `y`, `site`, `ok`" in message_of(
        inputs, ["z"], tables=[frame]
    )


def test_what_is_not_a_frame():
    assert not any(
        portable_frame(each) is not None for each in (3, pd.Series([1]), pl.Series([1]), pa.array([1]))
    )


def test_a_series():
    for series in (pl.Series([1, None]), pa.array([1, None]), pa.chunked_array([[1], [None]], pa.int64())):
        assert inputs(["y"], tables=[{"y": series}])[0] == {"y": [1, Missing("y[1]")]}


def test_a_lazy_frame_that_fails():
    frame = pl.LazyFrame({"x": [1], "y": ["a"]}).with_columns(pl.col("y").cast(int))
    assert message_of(inputs, ["y"], tables=[frame]).startswith("error: the data frame cannot be read: ")
