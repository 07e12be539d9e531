import csv
import io
import json
import math
from html.parser import HTMLParser

from hybitc.report.csv_format import format_csv, format_draws
from hybitc.report.html_format import format_html
from hybitc.report.json_format import format_json
from hybitc.report.stats import format_stats
from tests.report import answers
from tests.report.answers import answer


def refuse(constant):
    raise ValueError(constant)


def test_json_has_exactly_the_documented_fields():
    whole = answer(answers.normal(), answers.boolean(), answers.labels(), answers.joint())
    document = json.loads(format_json(whole, 0.08))
    real, boolean, label, joint = document.pop("queries")
    stats = {
        "flips": 212,
        "bdd_nodes": 840,
        "seconds": 0.08,
        "method": "exact",
        "observations": 0,
        "skipped": 0,
    }
    assert document == {"schema": 1, "converged": True, "log_evidence": -27.4, "tol": None, "stats": stats}
    assert list(real) == ["name", "type", "mean", "variance", "sd", "error", "quantiles", "table"]
    assert list(real["quantiles"]) == ["0.025", "0.25", "0.5", "0.75", "0.975"]
    assert list(real["table"][0]) == ["lo", "hi", "probability"]
    assert list(boolean) == ["name", "type", "mean", "variance", "sd", "error", "table"]
    assert boolean["table"][1] == {"value": True, "probability": 0.28}
    assert boolean["sd"] == math.sqrt(0.28 * 0.72)
    assert list(label) == list(joint) == ["name", "type", "table"]
    assert joint["table"][0]["value"] == [False, "a"]


def test_json_never_holds_nan_or_infinity():
    broken = answers.normal()._replace(mean=math.nan, variance=math.inf, error=math.inf)
    document = json.loads(format_json(answer(broken, answers.cauchy()), 0), parse_constant=refuse)
    for query in document["queries"]:
        assert [query[field] for field in ("mean", "variance", "sd", "error")] == [None] * 4


def test_json_keeps_labels_exactly():
    text = format_json(answer(answers.labels(answers.AWKWARD_LABELS)), 0)
    assert text.isascii() and "\x1b" not in text
    assert tuple(row["value"] for row in json.loads(text)["queries"][0]["table"]) == answers.AWKWARD_LABELS


def test_csv_has_a_row_for_each_number():
    rows = list(
        csv.DictReader(io.StringIO(format_csv(answer(answers.normal(), answers.joint(), converged=False))))
    )
    assert {row["converged"] for row in rows} == {"false"}
    assert (rows[0]["statistic"], float(rows[0]["estimate"]), float(rows[0]["error"])) == (
        "mean",
        17 / 3,
        2e-7,
    )
    assert math.isclose(sum(float(row["estimate"]) for row in rows if row["lo"]), 1)
    assert json.loads(rows[-2]["value"]) == [True, "b"]
    assert (rows[-1]["statistic"], rows[-1]["estimate"]) == ("log_evidence", "-27.4")


def test_csv_text_is_never_a_formula_but_numbers_keep_their_sign():
    text = format_draws({"-x": [-1.5, 2.0, 0.1], "sky": ["=1+1", " @a", 'a,"b"\n'], "k": [True, -3, 10**30]})
    assert list(csv.reader(io.StringIO(text))) == [
        ["'-x", "sky", "k"],
        ["-1.5", "'=1+1", "true"],
        ["2.0", "' @a", "-3"],
        ["0.1", 'a,"b"\\n', str(10**30)],
    ]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_html_keeps_labels_and_names_as_text():
    labels = answers.labels(answers.AWKWARD_LABELS, name="<img src=x>")
    page = Page(format_html(answer(answers.normal(), labels, converged=False, warnings=("<i>slow</i>",))))
    assert not page.tags & {"script", "img", "i"}
    assert {"<script>x</script>", "<img src=x>", " <i>slow</i>", "5.66667", "2e-7"} <= set(page.texts)
    assert any("NOT CONVERGED" in text for text in page.texts)


def test_stats_show_each_round_and_each_draw():
    lines = [line.split() for line in format_stats(answer(), 0.5).splitlines()]
    assert ["2", "refine", "8", "0.02", "-27.4", "0.3"] in lines
    assert ["mu", "3", "1.5", "9.5", "256", "8"] in lines
