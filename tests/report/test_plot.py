import numpy as np
import pytest

from hybitc import HybitError
from hybitc.posterior.answer import Point, Summary
from hybitc.report import plot as plotting
from hybitc.report.plot import plot
from tests.report import answers
from tests.report.answers import answer


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_formats_and_labels_that_are_not_mathematics(tmp_path, name, start):
    plot(answer(answers.labels(answers.AWKWARD_LABELS[:-1], name="$\\nonsense{$")), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_density_and_a_point_mass_add_up_to_one(tmp_path):
    density, mass = plot(answer(answers.spike_and_slab()), tmp_path / "a.svg").axes
    heights, edges, _ = density.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.7)
    assert mass.lines[0].get_xydata().tolist() == [[0.0, 0.3]]


def test_a_heavy_tail_does_not_squeeze_the_body(tmp_path):
    assert plot(answer(answers.cauchy()), tmp_path / "a.svg").axes[0].get_xlim()[1] < 10


def test_a_joint_query_is_a_heat_map(tmp_path):
    axes = plot(answer(answers.joint()), tmp_path / "a.svg").axes[0]
    assert axes.collections[0].get_array().tolist() == [[0.1, 0.2], [0.0, 0.7]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("wet", "kind")


def test_a_heat_map_leaves_gaps_empty(tmp_path):
    table = tuple(Point((x, True), 1 / 20) for x in [*range(10), *range(50, 60)])
    axes = plot(answer(Summary("j", "joint", table, parts=("x", "b"))), tmp_path / "a.svg").axes[0]
    assert axes.collections[0].get_array().tolist() == [[0.05] * 10 + [0.0] + [0.05] * 10]


def test_a_long_list_is_one_band(tmp_path):
    figure = plot(answer(*answers.long_list(30), converged=False), tmp_path / "a.svg")
    (axes,) = figure.axes
    assert axes.lines[0].get_ydata() == pytest.approx(np.sin(np.arange(30) / 4))
    assert figure.get_suptitle() == "not converged"


def test_panels_left_out_are_mentioned(tmp_path, monkeypatch):
    monkeypatch.setattr(plotting, "MOST_PANELS", 1)
    with pytest.warns(UserWarning, match="first 1 of 2"):
        plot(answer(answers.binomial(9), answers.boolean()), tmp_path / "a.svg")


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(HybitError, match=r"\.png, \.svg or \.pdf"):
        plot(answer(answers.boolean()), tmp_path / "a.bmp")
