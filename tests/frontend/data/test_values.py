from fractions import Fraction

import numpy as np
import pytest

from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.data.assignments import parse_setting
from hybitc.frontend.data.values import Missing
from tests.frontend.data.reading import inputs, message_of

GAP = Missing("y[1]")
KINDS = "\nhint: an input is a number, a Boolean, a label, or a list of them"


def converted(value):
    """As text, so that 1, 1.0 and True differ."""
    return repr(inputs(["y"], tables=[{"y": value}])[0]["y"])


def from_table(table, names):
    return inputs([f"{name} = 0" for name in names], tables=[table])[0]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.int8(3), 3),
        (np.True_, True),
        (Fraction(1, 4), 0.25),
        (range(2), [0, 1]),
        ((1, None, 2.5), [1.0, GAP, 2.5]),
        ([True, 2], [1, 2]),
        ([[1], [], [np.float64(2)]], [[1.0], [], [2.0]]),
        (np.array([1, np.nan]), [1.0, GAP]),
        (np.eye(2, dtype=int), [[1, 0], [0, 1]]),
        (np.ma.array([1, 2], mask=[False, True]), [1, GAP]),
        (np.array(["a", "NA"]), ["a", "NA"]),
        (Missing("--set y"), Missing("--set y")),
    ],
)
def test_python_values(value, expected):
    assert converted(value) == repr(expected)


def test_pandas():
    pd = pytest.importorskip("pandas")
    assert converted(pd.Series([1, None], dtype="Int64", index=[7, 3])) == repr([1, GAP])
    assert converted(pd.Series(["a", None], dtype="category")) == repr(["a", GAP])
    frame = pd.DataFrame({" Y": [1.5], "when": pd.to_datetime(["2020-01-01"]), 3: [0]})
    assert from_table(frame, ["y", "n"]) == {"y": [1.5]}
    assert message_of(from_table, pd.DataFrame([[1, 2]], columns=["y", "y"]), ["y"]) == (
        "error: columns 1 and 2 of the data frame could both be `y`\nhint: rename one of them"
    )
    assert message_of(from_table, pd.DataFrame({"Ab": [1]}), ["ab", "AB"]) == (
        "error: column `Ab` could be `ab` or `AB`\nhint: spell it as the model does"
    )


def test_from_table():
    assert from_table({"y": [1], "other": object()}, ["y", "n"]) == {"y": [1]}
    assert message_of(from_table, [1], ["y"]) == (
        'error: data must be a dict or a data frame, not `list`\nhint: name each value: `{"y": values}`'
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, np.inf], "`y[1]` is infinite, or too large a number"),
        ([0.5, 10**400], "`y[1]` is infinite, or too large a number"),
        ([[1 << 9000]], "`y[0][0]` needs more than the limit of 8,192 bits"),
        ({1, 2}, "`y` is of type `set`" + KINDS),
        (1j, "`y` is of type `complex`" + KINDS),
        ("\ud800", "`y` is not valid Unicode"),
        (
            np.array([0], "datetime64[ns]"),
            "`y` holds dates or times\nhint: convert them to numbers, such as days",
        ),
    ],
    ids=range(7),
)
def test_bad_values(value, message):
    assert message_of(converted, value) == f"error: {message}"


def test_a_value_for_an_undeclared_name():
    start = "error: a value is given for `cuont`, which is not declared as data\nhint: "
    assert message_of(inputs, ["count"], assignments=["cuont=1"]) == start + "did you mean `count`?"
    assert message_of(inputs, [], assignments=["cuont=1"]) == start + "declare it in the model: `data cuont`"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("50", 50),
        (" 1_000", 1000),
        ("-.5", -0.5),
        ("1e3", 1000.0),
        ("TRUE", True),
        ("rain", "rain"),
        ("a=b", "a=b"),
        ('"50"', "50"),
        ("'no'", "no"),
        ("[[1, 2.5]]", [[1.0, 2.5]]),
        ("NA", Missing("--set n")),
    ],
)
def test_settings(text, value):
    assert repr(parse_setting(f"n={text}")) == repr(("n", value))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("n", "error: `--set` takes NAME=VALUE, not `n`\nhint: for example, `--set n=50`"),
        ("n=inf", "error: `n` is infinite, or too large a number"),
        ("n=[1", "--set n:1:3: error: this is not valid JSON: it ends too soon\n    [1\n      ^"),
        (
            "n=1,5",
            "error: the value `1,5` of `n` is ambiguous\n"
            "hint: write a number as `1.5`, a list as `[1, 5]`, and a label in double quotes",
        ),
    ],
)
def test_bad_settings(setting, message):
    with pytest.raises(HybitError) as caught:
        parse_setting(setting)
    assert (str(caught.value), caught.value.kind) == (message, "usage")
