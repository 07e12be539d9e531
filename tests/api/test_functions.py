import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hybitc

# Two heads in three: the odds of the biased coin go from 1 to (0.9^2 * 0.1) / 0.5^3.
COIN = """
data heads
biased ~ flip(0.5)
for head in heads { head ~ flip(if biased then 0.9 else 0.5) }
return biased
"""
HEADS = [True, True, False]
BIASED = 0.081 / (0.081 + 0.125)


@pytest.mark.parametrize(
    "data",
    [{"heads": HEADS}, {"heads": np.array(HEADS)}, pd.DataFrame({"heads": HEADS, "unused": [1, 2, 3]})],
    ids=["list", "array", "frame"],
)
def test_data_in_memory(data):
    result = hybitc.run(source=COIN, data=data)
    assert result["biased"].mean == pytest.approx(BIASED, abs=1e-12)
    assert result.log_evidence == pytest.approx(math.log(0.103), abs=1e-12)
    assert result.converged and result["biased"].error == 0


def test_files_and_a_dict_that_wins_over_them(tmp_path):
    (tmp_path / "m.hyb").write_text("data p\ndata n\nreturn k = binomial(n, p)")
    (tmp_path / "d.json").write_text('{"p": 0.25, "n": 4}')
    result = hybitc.run(tmp_path / "m.hyb", [{"n": 8}, str(tmp_path / "d.json")])
    assert result["k"].mean == pytest.approx(2)


def test_an_error_has_a_location():
    with pytest.raises(hybitc.HybitError) as caught:
        hybitc.run(source="x ~ flip(0.5)\nreturn nothing")
    assert (caught.value.kind, caught.value.file, caught.value.line, caught.value.column) == (
        "model",
        "<source>",
        2,
        8,
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"path": "m.hyb", "source": COIN},
        {"path": COIN},
        {"path": 3},
        {"source": b"return 1"},
        {"source": COIN, "data": HEADS},
        {"source": COIN, "data": np.array(HEADS)},
    ],
)
def test_unclear_calls_are_refused(arguments):
    with pytest.raises(hybitc.HybitError) as caught:
        hybitc.run(**arguments)
    assert caught.value.kind == "usage"


def test_samples_keep_correlations_and_follow_the_seed():
    model = "x ~ normal(0, 1)\ny ~ normal(x, 1)\nreturn x, y"
    first, again, other = (hybitc.sample(source=model, n=4000, seed=seed, bits=6) for seed in (1, 1, 2))
    assert list(first) == ["x", "y"] and first["x"].shape == (4000,)
    assert np.corrcoef(first["x"], first["y"])[0, 1] == pytest.approx(math.sqrt(0.5), abs=0.04)
    assert np.array_equal(first["y"], again["y"]) and not np.array_equal(first["y"], other["y"])


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import threading, hybitc\n"
        "print('start')\n"
        "solve = lambda: print(round(hybitc.run(source='return x = flip(0.25)')['x'].mean, 9))\n"
        "threading.Thread(target=solve).start()\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("start\n0.25\n", "")


def test_observations_are_counted_or_ignored():
    data = {"heads": [True, None, False]}
    fitted, prior = (hybitc.run(source=COIN, data=data, prior=flag) for flag in (False, True))
    assert (fitted.stats.observations, fitted.stats.skipped) == (2, 1)
    assert (prior["biased"].mean, prior.stats.observations) == (pytest.approx(0.5), 0)
    assert hybitc.sample(source=COIN, data={"heads": [False] * 50}, prior=True, seed=1)["biased"].any()


def test_a_located_warning_reaches_python():
    with pytest.warns(RuntimeWarning, match="<source>:1:.*unused"):
        result = hybitc.run(source="data unused = 1\nreturn flip(0.5)")
    assert result.warnings[0].startswith("<source>:1:")
