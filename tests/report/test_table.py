import math
import re

import pytest

from hybitc.diagnostics.display import width
from hybitc.posterior.answer import Bin, Point, Summary
from hybitc.report.histogram import histogram
from hybitc.report.presented import presented
from hybitc.report.table import Style, format_table
from hybitc.settings import Settings
from tests.report import answers
from tests.report.answers import answer

NUMERIC = [
    answers.normal(),
    answers.normal(mean=-1.23456789e-200, sd=1e-150, error=1e-160),
    answers.normal(name="a_very_long_name_" * 8, mean=-123456789.123, sd=1e-3, error=1e-9),
    answers.two_modes(),
    answers.two_modes(200),
    answers.cauchy(),
    answers.spike_and_slab(),
    answers.binomial(3),
    answers.binomial(200),
    answers.integer({7: 1.0}),
    *answers.beyond_floats(),
    answers.integer({2**k: 1 / 70 for k in range(70)}),
    answers.integer({0: 1 - 40e-9, **dict.fromkeys(range(1, 41), 1e-9)}),
    Summary(
        "wide", "int", tuple(Bin(k << 40, ((k + 1) << 40) - 1, 1 / 64) for k in range(64)), 2.0**45, 4e26
    ),
    Summary("thirds", "real", tuple(Bin(k / 3, k / 3, 0.01) for k in range(100)), 16.5, 92.6),
]
OTHERS = [
    answers.boolean(),
    answers.labels(answers.AWKWARD_LABELS),
    answers.labels([f"{'雨' * 60}{k}" for k in range(50)]),
    answers.joint(),
]


def count_peaks(bars):
    tall = "".join("#" if bar > 0.3 else " " for bar in bars)
    return len(tall.split())


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
@pytest.mark.parametrize("queries", [[query] for query in NUMERIC + OTHERS] + [NUMERIC + OTHERS])
def test_fits_80_columns_in_its_encoding(queries, encoding):
    text = format_table(answer(*queries), Style(encoding))
    assert text.encode(encoding).decode(encoding) == text
    assert max(map(width, text.splitlines())) <= 80
    assert all(line.isprintable() for line in text.split("\n"))


@pytest.mark.parametrize("query", NUMERIC + OTHERS)
def test_a_histogram_is_compact_and_loses_no_mass(query):
    rows = histogram(query)
    assert len(rows) <= 25
    assert sum(float(row.probability) for row in rows) == pytest.approx(1, abs=5e-3)


def test_the_summary_comes_first():
    lines = format_table(answer(answers.normal(error=2e-4))).splitlines()
    assert lines[0].split() == ["query", "mean", "sd", "2.5%", "median", "97.5%", "error"]
    assert lines[1].split() == ["mu", "5.667", "0.577", "4.535", "5.667", "6.798", "2e-4"]
    assert lines[3] == "log evidence -27.4000 (error 2e-5); converged"


def test_says_when_it_has_not_converged():
    assert "NOT CONVERGED" in format_table(answer(answers.normal(), converged=False))


def test_missing_moments_are_undefined():
    assert format_table(answer(answers.cauchy())).splitlines()[1].split()[:3] == [
        "heavy",
        "undefined",
        "undefined",
    ]


@pytest.mark.parametrize(
    ("query", "modes"),
    [
        (answers.normal(), 1),
        (answers.cauchy(), 1),
        (answers.binomial(200), 1),
        (answers.two_modes(5), 2),
        (answers.two_modes(200), 2),
        (answers.integer({1: 0.25, 2: 0.25, 50: 0.25, 51: 0.25}), 2),
        (answers.integer({10: 0.25, 20: 0.25, 30: 0.25, 40: 0.25}), 1),
    ],
)
def test_modes_look_like_modes(query, modes):
    assert count_peaks(row.bar for row in histogram(query)) == modes


def test_a_point_mass_keeps_its_own_row():
    assert histogram(answers.spike_and_slab())[0][:2] == ("exactly 0", "0.3")


def test_tails_are_named_by_their_inner_edge():
    rows = histogram(answers.cauchy())
    assert (rows[0].label.split(), rows[-1].label.split()) == (["up", "to", "-5.0"], ["from", "5.0"])


def test_a_joint_value_shows_bins_as_ranges_and_point_masses_as_values():
    bins = {-0.5: (-math.inf, 0.0), 0.5: (0.0, 1.0), 1.5: (1.0, 2.0), 2.5: (2.0, 3.0)}
    table = tuple(Point((x, True), 0.2) for x in (*bins, 0.25))
    rows = histogram(Summary("j", "joint", table, ranges=(bins, {})))
    assert [row.label for row in rows] == [
        f"{x}, true" for x in ("up to 0", "0 to 1", "1 to 2", "2 to 3", "0.25")
    ]


def summary_lines(whole, **settings):
    return [line.split() for line in format_table(presented(whole, Settings(**settings))).splitlines()]


def test_levels_that_were_asked_for_are_all_shown():
    titles = summary_lines(answer(answers.normal()), quantiles=(0.025, 0.25, 0.5, 0.75, 0.975))[0]
    assert titles == ["query", "mean", "sd", "2.5%", "25%", "median", "75%", "97.5%", "error"]


def test_no_digits_before_the_posterior_is_located():
    lines = summary_lines(answer(answers.normal(), answers.labels())._replace(located=False))
    assert lines[1:3] == [["mu", "not", "located"], ["sky", "not", "located"]]
    assert not any(map(str.isdigit, str(lines))) and lines[-1][-2:] == ["NOT", "CONVERGED"]


def test_a_mean_with_no_error_estimate_has_few_digits():
    row = summary_lines(answer(answers.normal(error=None), converged=False))[1]
    assert (row[1], row[-1]) == ("5.667", "unknown")


def test_observations_are_counted_and_an_improper_prior_has_no_evidence():
    whole = answer(answers.normal())._replace(observations=1200, skipped=1, log_evidence=None)
    assert format_table(whole).splitlines()[3:5] == [
        "1,200 observations used, 1 skipped as missing",
        "no log evidence, since a prior is improper; converged",
    ]


def test_every_row_on_request():
    assert [row.label for row in histogram(answers.binomial(200), every_row=True)] == list(
        map(str, range(201))
    )


def test_a_long_list_has_one_row_for_each_element():
    lines = format_table(answer(*answers.long_list(30))).splitlines()
    assert [line.split()[0] for line in lines[1:-2]] == [f"level[{index}]" for index in range(30)]


def test_colour_changes_nothing_else():
    whole = answer(answers.normal(), answers.boolean())
    coloured = format_table(whole, Style(colour=True))
    assert "\x1b[" in coloured
    assert re.sub(r"\x1b\[\d+m", "", coloured) == format_table(whole)


def test_an_edge_is_not_rounded_across_the_mass():
    table = (Bin(-7e10, -2e7, 1.6e-8), Bin(-2e7, 7e10, 1 - 1.6e-8))
    rows = histogram(answers.cauchy()._replace(table=table), every_row=True)
    assert [row.label.split() for row in rows] == [["-7e10", "to", "-2e7"], ["-2e7", "to", "7e10"]]
