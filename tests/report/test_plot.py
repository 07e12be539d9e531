import numpy as np
import pytest

from hybitc import HybitError
from hybitc.posterior.answer import Curve, Point, Summary
from hybitc.report import plot as plotting
from hybitc.report.plot import plot
from tests.oracle.solving import solve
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


def test_a_series_is_one_band(tmp_path):
    figure = plot(answer(*answers.long_list(50), converged=False), tmp_path / "a.svg")
    (axes,) = figure.axes
    assert axes.lines[0].get_ydata() == pytest.approx(np.sin(np.arange(50) / 4))
    assert figure.get_suptitle() == "not converged"


def test_groups_are_a_forest_plot(tmp_path):
    groups = [
        answers.normal(f"level[{key}]", mean, 1.0, group="level")._replace(path=((key, True),))
        for key, mean in (("north", 1.0), ("south", 3.0))
    ]
    (axes,) = plot(answer(*groups), tmp_path / "a.svg").axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["north", "south"]
    wide, narrow = (np.array(lines.get_segments())[1, :, 0] for lines in axes.collections)
    assert [*wide, *narrow] == pytest.approx([1.04, 4.96, 2.326, 3.674], abs=1e-3)


def test_a_skewed_density_keeps_its_mode(tmp_path):
    (axes,) = plot(solve("return lognormal(0, 1.5)", curves=True), tmp_path / "a.svg").axes
    x, density = axes.lines[0].get_data()
    mode = np.exp(-(1.5**2))
    assert x[density.argmax()] == pytest.approx(mode, abs=0.02)
    assert density.max() == pytest.approx(np.exp(1.5**2 / 2) / (1.5 * np.sqrt(2 * np.pi)), rel=0.01)


def test_ints_beyond_floats_are_drawn_as_bars(tmp_path):
    first, *_, last = answers.beyond_floats()
    figure = plot(answer(first, last), tmp_path / "a.svg")
    assert [[bar.get_width() for bar in axes.patches] for axes in figure.axes] == [[0.5] * 2, [0.25] * 4]


def test_panels_left_out_are_mentioned(tmp_path, monkeypatch):
    monkeypatch.setattr(plotting, "MOST_PANELS", 1)
    with pytest.warns(UserWarning, match="first 1 of 2"):
        plot(answer(answers.binomial(9), answers.boolean()), tmp_path / "a.svg")


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(HybitError, match=r"\.png, \.svg or \.pdf"):
        plot(answer(answers.boolean()), tmp_path / "a.bmp")


def test_the_noise_of_a_net_is_not_drawn_as_modes(tmp_path):
    x = np.linspace(-4, 4, 801)
    masses = np.exp(-(x**2) / 2) * np.random.default_rng(0).uniform(0.9, 1.1, len(x))
    noisy = answers.normal(mean=0, sd=1)._replace(
        curve=Curve(x, np.cumsum(masses) / masses.sum(), slack=1e-3)
    )
    (axes,) = plot(answer(noisy)._replace(method="net"), tmp_path / "a.svg").axes
    places, density = axes.lines[0].get_data()
    assert density == pytest.approx(np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi), abs=0.015)
