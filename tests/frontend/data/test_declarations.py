"""Labels, named columns, and what is said of an input that is absent, empty or merged."""

import pytest

from hybitc.frontend.data.values import Missing
from tests.frontend.data.reading import inputs, message_of, saved


def first_lines(warnings):
    return [warning.partition("\n")[0] for warning in warnings]


@pytest.mark.parametrize(
    "content",
    [
        "id,n\n1.1,1\n1.10,2\n7,3\n",
        'id n\n"1.1" 1\n"1.10" 2\n7 3\n',
        '{"id": [1.1, 1.10, "7"]}',
        '[{"id": 1.1}, {"id": 1.10}, {"id": 7}]',
        "id <- c(1.1, 1.10, 7L)",
    ],
)
def test_labels_are_as_typed(content):
    assert inputs(["id: label"], [saved(content)]) == ({"id": ["1.1", "1.10", "7"]}, [])


def test_only_an_empty_label_is_missing():
    values, _ = inputs(["id: label"], [saved("id,n\nNA,1\n,2\nyes,3")])
    assert values == {"id": ["NA", Missing("d.csv, row 3, column id"), "yes"]}


def test_labels_from_python_and_from_the_command():
    declared = ["a: label", "b: label", "c: label"]
    values, _ = inputs(declared, [], [{"a": [7, 8, 2.0, 2.5, float("nan")]}], ["b=007", "c=[1.10, 2]"])
    assert values == {"a": ["7", "8", "2", "2.5", Missing("a[4]")], "b": "007", "c": ["1.10", "2"]}


def test_a_named_column():
    declared = ['w from "Weight (kg)"', 'code: label from "Weight (kg)"']
    expected = {"w": [1.5], "code": ["1.5"]}, []
    assert inputs(declared, [saved("w;weight (KG)\n9;1.5")]) == expected
    assert inputs(declared, [saved("Weight\uff08kg\uff09\n1.5")]) == expected
    assert inputs(declared, [saved("Weight (kg)\n1.5")]) == expected
    assert inputs(declared, [saved('{"Weight (kg)": [1.5]}')]) == expected
    assert inputs(declared, tables=[{"Weight (kg)": [1.5]}]) == expected
    assert (
        inputs(declared[:1], tables=[{"w": 2}]) == inputs(declared[:1], assignments=["w=2"]) == ({"w": 2}, [])
    )


@pytest.mark.parametrize(
    ("content", "pair"),
    [
        ('id,n\n"1.1",1\n"1.10",2', "`1.1` and `1.10` in column `id` of d.csv"),
        ("id\n007\nNA\n8\n07", "`007` and `07` in column `id` of d.csv"),
        ("id\n7\n07", "`7` and `07` in column `id` of d.csv"),
        ('{"id": ["1.1", "1.10"]}', "`1.1` and `1.10` in d.csv"),
    ],
)
def test_codes_that_merge(content, pair):
    [warning] = inputs(["id"], [saved(content)])[1]
    assert warning.startswith(f"m.hyb:1:6: warning: {pair} are read as the same number\n")
    assert warning.endswith("hint: to keep them apart, declare `data id: label`")


@pytest.mark.parametrize(
    "content", ['"y"\n2.5\n2.50\n0.5', 'y\n"007"\n"008"\n"007"', 'x,y\n1,"2,5"\n1,"2,50"']
)
def test_numbers_that_are_no_cause_for_a_warning(content):
    assert inputs(["y"], [saved(content)])[1] == []


def test_an_absent_input():
    files = [saved("x,y (cm),site\n1,2,a"), saved('{"n": 1}', "e.json")]
    assert message_of(inputs, ["x", "y"], files) == (
        "m.hyb:2:6: error: no value is given for the data `y`\n"
        "  d.csv has the columns `x`, `y (cm)`, `site`\n"
        "  e.json has the names `n`\n"
        "    data y\n"
        "         ^\n"
        'hint: did you mean `y (cm)`? Then write `data y from "y (cm)"`'
    )


@pytest.mark.parametrize(
    "content",
    [
        "y (cm),far site\n1,a b\n2,c d",
        "Survey\n\ny (cm);far site\n1,5;2,5\n2,5;3,5",
        "y (cm)\tfar site\n1\ta b c",
        '"y (cm)" "far site"\n"1" 1 2\n"2" 3 4',
        '[{"y (cm)": 1, "far site": 2}]',
    ],
)
def test_the_columns_are_listed_though_none_is_wanted(content):
    assert "d.csv has the columns `y (cm)`, `far site`\n" in message_of(inputs, ["y"], [saved(content)])


@pytest.mark.parametrize(
    ("name", "header", "is_near"),
    [
        ("y", "y (cm)", True),
        ("y", "Y [m/s]", True),
        ("y", "y..cm.", True),
        ("height", "hieght", True),
        ("weights", "weight", True),
        ("n", "no", False),
        ("prior_sd", "prior_mu", False),
        ("sigma", "sigma_y", False),
        ("alpha1", "alpha2", False),
    ],
)
def test_a_default_beside_a_near_match(name, header, is_near):
    values, warnings = inputs(["x", f"{name} = 1"], [saved(f"x,{header}\n1,2")])
    assert values == {"x": [1]}
    expected = f"m.hyb:2:6: warning: `{name}` takes its default, though d.csv has `{header}`"
    assert first_lines(warnings) == [expected] * is_near


def test_a_column_that_another_input_reads_is_no_near_match():
    assert inputs(["N", "n = 1"], [saved('{"N": 2}')]) == ({"N": 2}, [])
    assert "takes its default" in inputs(["x", "n = 1"], [saved('{"x": 1, "N": 2}')])[1][0]


def test_a_column_without_values():
    assert first_lines(inputs(["x", "y"], [saved("x,y\n1,\n2,NA")])[1]) == [
        "m.hyb:2:6: warning: `y` has only missing values in d.csv"
    ]
    assert first_lines(inputs(["y"], [saved("x,y\n")])[1]) == ["m.hyb:1:6: warning: `y` is empty in d.csv"]
    assert inputs(["y"], assignments=["y=[]"]) == ({"y": []}, [])
