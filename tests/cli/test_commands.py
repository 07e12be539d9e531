import csv
import io
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import sys

import pytest

DICE = "data sides = 6\na ~ uniform_int(1, sides)\nb ~ uniform_int(1, sides)\nreturn a, total = a + b\n"
WIDE_PRODUCT = "a ~ uniform_int(0, 2^40 - 1)\nb ~ uniform_int(0, 2^40 - 1)\nreturn big = a * b > 2^78\n"


def test_version_names_the_back_end(hybitc):
    assert re.fullmatch(r"hybitc \S+ \(back end (cudd|oxidd), Python \S+\)\n", hybitc("--version").stdout)


def test_stats_keep_json_valid(hybitc):
    done = hybitc("run", "m.hyb", "--format", "json", "--stats", "--set", "sides=4", model=DICE)
    assert json.loads(done.stdout)["queries"][1]["mean"] == pytest.approx(5)
    assert done.returncode == 0 and "BDD nodes" in done.stderr


def test_csv_with_bins(hybitc):
    done = hybitc("run", "m.hyb", "--format", "csv", "--bins", "4", model=DICE)
    rows = [row for row in csv.DictReader(io.StringIO(done.stdout)) if row["query"] == "total"]
    bins = [float(row["estimate"]) for row in rows if row["statistic"] == "probability"]
    assert len(bins) <= 4 and sum(bins) == pytest.approx(1)


def test_a_table_and_a_plot(hybitc, tmp_path):
    done = hybitc("run", "m.hyb", "--plot", "p.png")
    assert done.stdout.splitlines()[1].split() == ["x", "0.25", "0.433013", "0"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run m.hyb --tol 1e-3 --bits 4", "not both"),
        ("run m.hyb --tol nan", "positive, finite"),
        ("run m.hyb --bins -3", "bins"),
        ("run m.hyb --memory-limit lots", "500M"),
        ("run m.hyb --set n", "NAME=VALUE"),
        ("run m.hyb --plot p.bmp", ".png"),
        ("run m.hyb --plot absent/p.png", "does not exist"),
        ("run m.hyb --data - --data -", "once"),
        ("run m.hyb --quantiles 5%", "commas"),
        ("run m.hyb --method net --bits 4", "bit blasting"),
        ("run m.hyb --fast", "--fast"),
        ("compile m.hyb", "exactly one"),
        ("compile m.hyb --emit-core -o c.svg", "only --emit-bdd"),
        ("compile m.hyb --emit-core -o m.hyb", "an input"),
        ("sample m.hyb -n 0", "whole number"),
    ],
)
def test_wrong_usage_is_found_before_the_model_is_read(hybitc, arguments, message):
    done = hybitc(*arguments.split(), model="not a model")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_plotting_without_matplotlib_is_refused_early(tmp_path):
    program = "import sys; sys.modules['matplotlib'] = None; from hybitc.cli.main import main; main()"
    command = [sys.executable, "-c", program, "run", "absent.hyb", "--plot", "p.png"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "needs matplotlib" in done.stderr


def test_a_fault_in_the_model_is_located_and_spares_the_old_file(hybitc, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    done = hybitc("sample", "m.hyb", "-o", "out.csv", model="x ~ flip(0.5)\nreturn y\n")
    assert done.returncode == 1 and done.stderr.startswith("m.hyb:2:8: error: ")
    assert (tmp_path / "out.csv").read_text() == "old"


def test_a_missing_model(hybitc):
    done = hybitc("run", "absent.hyb")
    assert done.returncode == 2 and "absent.hyb" in done.stderr and "Traceback" not in done.stderr


def test_check_needs_no_data(hybitc):
    done = hybitc("check", "m.hyb", model="data y\nmu ~ normal(0, 1)\ny ~ normal(mu, 1)\nreturn mu\n")
    assert (done.returncode, done.stdout) == (0, "m.hyb: ok\n")


@pytest.mark.parametrize(("flag", "word"), [("ast", "bool"), ("core", "flip"), ("bdd", "digraph")])
def test_compile(hybitc, flag, word):
    assert word in hybitc("compile", "m.hyb", f"--emit-{flag}").stdout


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_a_bdd_is_drawn(hybitc, tmp_path):
    assert hybitc("compile", "m.hyb", "--emit-bdd", "-o", "b.svg").returncode == 0
    assert "<svg" in (tmp_path / "b.svg").read_text(encoding="utf-8")


def test_drawing_without_graphviz_says_so(hybitc, tmp_path):
    done = hybitc("compile", "m.hyb", "--emit-bdd", "-o", "b.svg", env={"PATH": str(tmp_path)})
    assert done.returncode == 2 and "needs Graphviz" in done.stderr


def test_sample_rows_are_joint_and_seeded(hybitc):
    first, again = (
        hybitc("sample", "m.hyb", "-n", "300", "--seed", "7", model=DICE).stdout for _ in range(2)
    )
    rows = list(csv.DictReader(io.StringIO(first)))
    assert first == again and len(rows) == 300
    assert {int(row["total"]) - int(row["a"]) for row in rows} == {1, 2, 3, 4, 5, 6}


@pytest.mark.parametrize("limit", ["--time-limit=1", "--memory-limit=80M --backend=oxidd"])
def test_limits_stop_a_bdd_that_explodes(hybitc, limit):
    done = hybitc("run", "m.hyb", "--engine", "plain", *limit.split(), model=WIDE_PRODUCT)
    assert (done.returncode, done.stdout) == (3, "")
    assert "limit" in done.stderr and "Traceback" not in done.stderr


def test_the_parent_imports_nothing_heavy(tmp_path):
    (tmp_path / "m.hyb").write_text("return x = flip(0.25), y = uniform(0, 1)")
    program = (
        "import atexit, sys; from hybitc.cli.main import main; "
        "atexit.register(lambda: print({'numpy', 'lark', 'scipy', 'matplotlib'} & set(sys.modules))); main()"
    )
    done = subprocess.run([sys.executable, "-c", program, "run", "m.hyb"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and done.stdout.endswith(b"set()\n")


@pytest.mark.parametrize(
    "arguments, hint",
    [(["m.hyb"], "hybitc run MODEL"), (["run", "m.hyb", "rows.csv"], "--data FILE")],
)
def test_a_forgotten_word_gets_a_hint(hybitc, arguments, hint):
    done = hybitc(*arguments)
    assert done.returncode == 2 and hint in done.stderr.splitlines()[-1]


def test_fixed_bits_claim_no_convergence(hybitc):
    table = hybitc("run", "m.hyb", "--bits", "3", model="return uniform(0, 1)").stdout
    assert "error not estimated" in table and "converged" not in table


def test_samples_keep_a_correlation_that_the_evidence_makes(hybitc):
    model = "x ~ normal(0, 1)\ny ~ normal(0, 1)\nobserve(normal(x + y, 1), 1)\nreturn x, y"
    rows = hybitc("sample", "m.hyb", "-n", "4000", "--seed", "1", model=model).stdout.splitlines()[1:]
    x, y = zip(*(map(float, row.split(",")) for row in rows), strict=True)
    assert statistics.correlation(x, y) == pytest.approx(-0.5, abs=0.05)  # the precision is [[2, 1], [1, 2]]


def test_each_query_names_its_own_roots(hybitc):
    model = "x ~ uniform_int(0, 3)\nreturn x, big = x > 1, twice = 2 * x, small = x < 2\n"
    core = hybitc("compile", "m.hyb", "--emit-core", model=model).stdout
    roots = {label: bit for bit, label in re.findall(r"^  (\w+),  # (.*)$", core, re.MULTILINE)}
    assert set(roots) == {"x bit 1", "x bit 0", "twice bit 1", "twice bit 0", "big bit 0", "small bit 0"}
    assert roots["big bit 0"] == roots["x bit 1"] == roots["twice bit 1"]
    assert f"let {roots['small bit 0']} = if {roots['x bit 1']} then false else true in" in core
    dot = hybitc("compile", "m.hyb", "--emit-bdd", model=model).stdout
    assert all(f'"{label}"' in dot for label in roots)


@pytest.mark.parametrize("command", ["run", "sample"])
def test_a_file_that_gives_nothing_is_not_ignored_in_silence(hybitc, tmp_path, command):
    (tmp_path / "d.csv").write_text("sidez\n4\n")
    done = hybitc(command, "m.hyb", "--data", "d.csv", model=DICE)
    assert done.returncode == 0 and "warning: nothing in d.csv is used" in done.stderr


def test_a_dash_is_standard_output(hybitc, tmp_path):
    assert len(hybitc("sample", "m.hyb", "-n", "3", "-o", "-").stdout.splitlines()) == 4
    assert not (tmp_path / "-").exists()


def test_columns_of_draws_never_overwrite_one_another(hybitc):
    done = hybitc("sample", "m.hyb", model="j = [flip(0.1)]\nreturn j = joint(flip(0.9), flip(0.9)), j[0]\n")
    assert done.returncode == 1 and "would be named `j[0]`" in done.stderr


def test_testing_a_path_that_does_not_exist(hybitc):
    done = hybitc("test", "absent")
    assert done.returncode == 2 and "cannot read absent" in done.stderr


@pytest.mark.parametrize(("query", "shown"), [("2^1024", "1.79769e308"), ("exp(-uniform(800, 900))", " 0 ")])
def test_values_beyond_floats_are_printed(hybitc, query, shown):
    done = hybitc("run", "m.hyb", model=f"return q = {query}\n")
    assert done.returncode == 0 and shown in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX descriptors")
def test_closed_streams_are_no_fault(hybitc):
    reader, writer = os.pipe()
    os.close(reader)
    warned = hybitc("run", "m.hyb", model="return uniform(0, 1, bits=2)\n", stdout=writer, stderr=writer)
    os.close(writer)
    closed = hybitc("run", "m.hyb", stdout=None, preexec_fn=lambda: os.close(1))
    assert (warned.returncode, closed.returncode, closed.stderr) == (0, 0, "")


def test_data_from_standard_input(hybitc):
    done = hybitc("run", "m.hyb", "--data", "-", "--format", "json", model=DICE, input='{"sides": 4}')
    assert json.loads(done.stdout)["queries"][1]["mean"] == pytest.approx(5)


def test_warnings_come_before_the_error_that_they_may_explain(hybitc, tmp_path):
    (tmp_path / "d.csv").write_text("other\n4\n")
    done = hybitc("run", "m.hyb", "--data", "d.csv", model="data p = 2\nreturn flip(p)\n")
    assert done.returncode == 1 and 0 <= done.stderr.find("warning: ") < done.stderr.find("error: ")


def test_a_summary_at_chosen_levels(hybitc):
    done = hybitc("run", "m.hyb", "--summary", "--quantiles", "0.9,0.1", model="return u = uniform(0, 2)")
    titles, row, _, verdict = map(str.split, done.stdout.splitlines())
    assert (titles[3:5], row[3:5], verdict[-1]) == (["10%", "90%"], ["0.2000", "1.800"], "converged")


@pytest.mark.parametrize(("mean", "status"), [("1", 0), ("1e16", 4)])  # floats near 1e16 are two sds apart
def test_strict_fails_an_answer_that_has_not_converged(hybitc, mean, status):
    done = hybitc("run", "m.hyb", "--strict", "--format", "json", model=f"return normal({mean}, 1)")
    assert (done.returncode, json.loads(done.stdout)["converged"]) == (status, not status)


def test_an_int_of_6001_digits_is_sampled(hybitc):
    done = hybitc("sample", "m.hyb", "-n", "1", model="x = 10^2000 * uniform_int(1, 2)\nreturn y = x * x * x")
    assert done.stdout.split()[1][1:] == "0" * 6000


def test_shell_completion(hybitc):
    env = {
        "_HYBITC_COMPLETE": "bash_complete",
        "COMP_WORDS": "hybitc run m.hyb --method b",
        "COMP_CWORD": "4",
    }
    assert hybitc(env=env).stdout == "plain,bitblast\n"


def test_certified_bounds_hold_the_mean_and_the_evidence(hybitc):
    model = "p ~ uniform(0, 1)\nobserve(flip(p))\nreturn p"
    result = json.loads(
        hybitc("run", "m.hyb", "--certify", "--tol", "1e-2", "--format", "json", model=model).stdout
    )
    (lo, hi), (least, most) = result["queries"][0]["mean_bounds"], result["log_evidence_bounds"]
    assert hi - 0.01 < lo <= 2 / 3 <= hi and least <= math.log(0.5) <= most
