"""The error table of the HyBit paper, by the paper's method, on both engines."""

import os
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from benchmarks import page
from benchmarks.problem import Problem
from benchmarks.process import Options, Record, say, solve

TITLE = "The paper's table"
FOLDER_VARIABLE = "HYBITC_PAPER_MODELS"  # the models and their data are not ours, so they are kept elsewhere
ENGINES = ("factored", "plain")


class Row(NamedTuple):
    """A row of the paper's Table 1: HyBit's absolute error, and the least of any system there."""

    model: str
    query: str
    hybit: float
    best: float


ROWS = (
    Row("pi", "even", 1.05e-4, 4.84e-5),
    Row("weekend", "weekend", 2.08e-8, 2.08e-8),
    Row("spacex", "total", 6.94e-4, 1.15e-4),
    Row("gpa", "first_school", 2.22e-16, 2.22e-16),
    Row("tug_of_war", "a_wins", 4.50e-7, 4.50e-7),
    Row("altermu2", "mu1", 3.48e-6, 3.41e-7),
    Row("conjugate_gaussians", "mu", 4.92e-6, 4.92e-6),
    Row("normal_mixture", "theta", 5.49e-5, 4.13e-7),
    Row("normal_mixture", "mu1", 5.20e-3, 7.55e-6),
    Row("normal_mixture", "mu2", 3.92e-3, 8.65e-6),
    Row("zeroone", "w1", 9.40e-5, 9.40e-5),
    Row("zeroone", "w2", 4.51e-4, 4.51e-4),
    Row("coin_bias", "bias", 2.02e-7, 2.02e-7),
    Row("addfun_sum", "total", 3.81e-6, 3.81e-6),
    Row("click_graph", "similarity", 1.75e-3, 2.80e-5),
    Row("trueskill", "a_wins", 3.05e-3, 6.88e-5),
    Row("clinical_trial1", "effective", 5.27e-16, 5.27e-16),
    Row("clinical_trial2", "p_control", 6.81e-7, 6.81e-7),
    Row("addfun_max", "larger", 2.93e-7, 2.93e-7),
)
LEAST_GOAL = 1e-10  # two of the published errors are rounding


def measure_model(path: Path, engine: str, options: Options) -> Record:
    """The file's `#>` lines give its arguments and its true means."""
    source = path.read_text(encoding="utf-8")
    flags = shlex.split(re.findall(r"^#> run(.*)", source, re.MULTILINE)[0])
    flags = [str((path.parent / flag).resolve()) if flag.endswith(".csv") else flag for flag in flags]
    truth = dict(re.findall(r"^#> expect (\w+)\.mean = (\S+)", source, re.MULTILINE))
    problem = Problem(path.stem, source, {}, {})
    run, answer = solve(
        problem, *flags, "--method", "bitblast", "--engine", engine, time_limit=options.time_limit
    )
    queries = [query for query in answer.get("queries", ()) if query["name"] in truth]
    errors = {q["name"]: abs(q["mean"] - float(truth[q["name"]])) for q in queries if q["mean"] is not None}
    return {**run, "errors": errors}


def measure(options: Options) -> Record:
    if FOLDER_VARIABLE not in os.environ:
        say(f"  skipped, since {FOLDER_VARIABLE} is not set")
        return {}
    folder = Path(os.environ[FOLDER_VARIABLE])
    return {
        model: {engine: measure_model(folder / f"{model}.hyb", engine, options) for engine in ENGINES}
        for model in dict.fromkeys(row.model for row in ROWS)
    }


def error_cell(run: Record, query: str) -> str:
    if query not in run["errors"]:
        return str(run["outcome"])
    return f"{run['errors'][query]:.0e}" + ("" if page.converged(run) else ", not converged")


def reaches_best(run: Record, row: Row) -> bool:
    return page.converged(run) and bool(run["errors"].get(row.query, 1.0) <= max(row.best, LEAST_GOAL))


def report(results: Record, images: Path) -> page.Report:
    if not results:
        return page.Report([f"Not measured: set `{FOLDER_VARIABLE}` to a folder of the paper's models."], [])
    lines = []
    for row in ROWS:
        factored, plain = (results[row.model][engine] for engine in ENGINES)
        lines.append(
            [f"`{row.model}`, `{row.query}`", f"{row.hybit:.0e}", f"{row.best:.0e}"]
            + [error_cell(factored, row.query), page.time_of(factored)]
            + [error_cell(plain, row.query), page.time_of(plain)]
            + [page.stat_of(plain, "flips"), page.stat_of(plain, "bdd_nodes")]
        )
    method = page.prose(
        f"""`--method bitblast`, on the `.hyb` files in the folder `{FOLDER_VARIABLE}`, each at the tolerance
        in its `#> run` line. Errors are those of a mean, and absolute. The first two are from Table 1 of the
        paper: HyBit's, and the least of any system there. Flips and nodes are those of the plain engine's
        last BDD. The models are restated in this language, so they may differ in detail from the paper's."""
    )
    header = ["model", "HyBit", "best", "factored", "time", "plain", "time", "flips", "BDD nodes"]
    reached = sum(reaches_best(results[row.model]["factored"], row) for row in ROWS)
    goal = f"the least published error, or {LEAST_GOAL:.0e}, in {len(ROWS)} rows"
    target = page.Target("the paper's table, bit blasted", goal, f"{reached} rows", reached == len(ROWS))
    return page.Report([method, page.table(header, lines)], [target])
