import pytest

from hybitc import HybitError, Result
from hybitc.cli.expectations import read_runs
from hybitc.diagnostics.errors import Place, Source
from hybitc.diagnostics.warnings import warning
from tests.report import answers

QUERIES = (
    answers.normal(),
    answers.normal(name="x <= 0.5", mean=1.0),
    answers.cauchy(),
    answers.boolean(),
    answers.labels(("a = b", "c.p(d)")),
    answers.joint(),
)
RESULT = Result(answers.answer(*QUERIES), 0.1)


def fault(expectation, outcome=RESULT):
    (run,) = read_runs(Source("m.hyb", f"#> run\n#> expect {expectation}\n"))
    return run.expectations[0].fault(outcome)


@pytest.mark.parametrize(
    "expectation",
    [
        "mu.mean = 5.6667 +- 1e-4",
        "mu.sd=0.5774+-1e-4",
        "mu.variance <= 0.34",
        "mu.q(0.975) >= 6.79",
        "x <= 0.5.mean = 1",
        "big.p(true) = 0.28",
        'sky.p("a = b") = 0.3333 +- 1e-3',
        'sky.p("c.p(d)") = 0.6667 +- 1e-3',
        'both.p([false, "b"]) = 0',
        "log_evidence = -27.4 +- 1e-3",
        "stats.flips <= 212",
    ],
)
def test_met(expectation):
    assert fault(expectation) is None


@pytest.mark.parametrize(
    ("expectation", "message"),
    [
        ("mu.mean = 5.67 +- 1e-4", "mu.mean is 5.66"),
        ("stats.flips <= 211", "is 212"),
        ("stats.bdd_nodes >= 841", "is 840"),
        ("nu.mean = 0 +- 1", "no query is named 'nu'"),
        ("heavy.mean = 0 +- 1", "undefined"),
        ("big.q(0.5) = 0", "undefined"),
        ("error at line 1", "gave an answer"),
    ],
)
def test_missed(expectation, message):
    assert message in fault(expectation)


def test_an_answer_must_have_converged():
    assert "converge" in fault("big.mean = 0.28", Result(answers.answer(*QUERIES, converged=False), 0.1))


def test_errors_must_be_the_models_and_at_their_line():
    error = HybitError("bad", Place("m.hyb", 3, 1))
    assert fault("error at line 3", error) is None
    assert "bad" in fault("error at line 2", error)
    assert "bad" in fault("mu.mean = 0", error)
    assert "bad" in fault("error at line 3", HybitError("bad", Place("m.hyb", 3, 1), kind="internal"))


@pytest.mark.parametrize(
    "line",
    [
        "#>",
        "#> expct x.mean = 1",
        "#> run --set 'a",
        "#> expect x.mean",
        "#> expect x.mean == 1",
        "#> expect x.mode = 1",
        "#> expect x.mean = nan",
        "#> expect x.mean = 1 +- -1",
        "#> expect x.mean = 1 +- inf",
        "#> expect x.q(0.3) = 1",
        "#> expect x.p(rain) = 1",
        "return x  #> expect nothing",
    ],
)
def test_malformed_lines_are_located(line):
    with pytest.raises(HybitError) as caught:
        read_runs(Source("m.hyb", f"#> run\n{line}\n"))
    assert caught.value.line == 2


def test_a_warning_must_be_at_its_line():
    (run,) = read_runs(Source("m.hyb", "#> run\n#> expect warning at line 3\n"))
    at_3, at_4 = (warning("unused", Place("m.hyb", line, 1)) for line in (3, 4))
    assert run.expectations[0].fault(RESULT, ["slow", at_4, at_3]) is None
    assert "m.hyb:4:1: warning: unused" in run.expectations[0].fault(RESULT, [at_4])
    assert "got none" in run.expectations[0].fault(RESULT, [])


def test_an_expectation_needs_a_run():
    with pytest.raises(HybitError, match="no `#> run`"):
        read_runs(Source("m.hyb", "#> expect x.mean = 1"))


def test_labels_and_comments_hold_no_expectations():
    assert read_runs(Source("m.hyb", 'x = "#> run"\n# write #> run here\n')) == []


def test_a_folder_with_data_beside_its_model(hybitc, tmp_path):
    folder = tmp_path / "models" / "deep"
    folder.mkdir(parents=True)
    (folder / "p.json").write_text('{"p": 0.25}')
    (folder / "a.hyb").write_text(
        "data p\nreturn x = flip(p)\n"
        "#> run --data p.json\n#> expect x.mean = 0.25 +- 1e-12\n"
        "#> run --set p=2\n#> expect error at line 2\n"
    )
    done = hybitc("test", "models")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "2 passed, 0 failed")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "no `#>` expectations"),
        ("#> run", "no `#> expect` follows"),
        ("#> nonsense", "m.hyb:2:1: error"),
        ("#> run --fast\n#> expect x.mean = 0.25", "--fast"),
        ("#> run --plot p.png\n#> expect x.mean = 0.25", "do not apply"),
        ("#> run\n#> expect x.mean = 0.5 +- 0.1", "x.mean is 0.2"),
    ],
)
def test_failures_exit_with_1(hybitc, lines, message):
    done = hybitc("test", "m.hyb", model=f"return x = flip(0.25)\n{lines}\n")
    assert done.returncode == 1
    assert message in done.stdout and done.stdout.endswith("0 passed, 1 failed\n")
