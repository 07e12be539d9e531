import pickle

import pytest

import hybitc
from hybitc.posterior.answer import Bin, Summary
from tests.report import answers

BINNED = Summary("wide", "int", (Bin(0, 9, 0.5), Bin(10, 19, 0.5)), 9.5, 33.25)
RESULT = hybitc.Result(
    answers.answer(answers.normal(), answers.spike_and_slab(), answers.joint(), BINNED), 0.08
)


def test_the_public_names():
    assert hybitc.__all__ == ["HybitError", "Query", "Result", "run", "sample"]
    assert all(callable(getattr(hybitc, name)) for name in hybitc.__all__)
    assert not hasattr(hybitc, "solve")


def test_a_result_has_the_fields_of_the_json():
    document = RESULT.to_dict()
    assert RESULT.stats._asdict() == document["stats"]
    for field in ("schema", "converged", "log_evidence"):
        assert getattr(RESULT, field) == document[field]
    mu = document["queries"][0]
    for field in ("name", "type", "mean", "variance", "sd", "error"):
        assert getattr(RESULT["mu"], field) == mu[field]
    assert RESULT["mu"].quantiles[0.975] == mu["quantiles"]["0.975"]
    assert [row._asdict() for row in RESULT["mu"].table] == mu["table"]


def test_lookup_by_name():
    assert "mu" in RESULT and "nu" not in RESULT
    with pytest.raises(KeyError, match="mu, claim, both"):
        RESULT["nu"]


def test_probabilities():
    assert RESULT["both"].probability([True, "b"]) == RESULT["both"].probability((True, "b")) == 0.7
    assert (RESULT["claim"].probability(0), RESULT["claim"].probability(1)) == (0.3, 0.0)
    with pytest.raises(hybitc.HybitError, match="binned"):
        RESULT["wide"].probability(3)


def test_views_and_pickling():
    assert repr(RESULT).startswith("query") and "<th>mu</th>" in RESULT._repr_html_()
    assert pickle.loads(pickle.dumps(RESULT)).to_dict() == RESULT.to_dict()


def test_a_plot_without_a_file_belongs_to_pyplot():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = RESULT.plot()
    assert figure is pyplot.gcf() and figure.axes[0].get_title() == "mu"
    pyplot.close(figure)
