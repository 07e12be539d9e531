"""How many continuous parameters can share one likelihood."""

from pathlib import Path

from benchmarks import page
from benchmarks.process import Options, Record, measure_hybitc
from benchmarks.sized_problems import REGRESSION_ROWS, regression

TITLE = "Width"
TOLERANCE = "1e-3"
WIDTHS = (2, 3, 4, 5, 6)
TARGET = 4
SHORT_LIMIT = 20.0  # beyond the target, where a run is likely to use all the time that it is given


def measure(options: Options) -> Record:
    runs = []
    for kind in ("linear", "logistic"):
        for width in WIDTHS:
            limit = options.time_limit if width <= TARGET else min(options.time_limit, SHORT_LIMIT)
            run = measure_hybitc(regression(kind, width), "--tol", TOLERANCE, time_limit=limit)
            runs.append({"kind": kind, "width": width, "limit": limit, **run})
    return {"runs": runs}


def report(results: Record, images: Path) -> page.Report:
    rows, targets = [], []
    for run in results["runs"]:
        outcome = run["outcome"] + (f": {run['message']}" if "message" in run else "")
        costs = [f"{run['limit']:.0f} s", f"{page.figure(run['seconds'])} s", page.memory_of(run)]
        rows.append([run["kind"], run["width"], *costs, page.error_of(run), outcome])
        if run["width"] == TARGET:
            work = f"{TARGET} parameters in one likelihood, {run['kind']}"
            measured = f"{page.time_of(run)}, true error {page.error_of(run)}"
            met = page.converged(run) and run["error"] <= float(TOLERANCE)
            targets.append(
                page.Target(work, f"`--tol {TOLERANCE}` inside the default time limit", measured, met)
            )
    method = page.prose(
        f"""Regressions on {REGRESSION_ROWS} rows at `--tol {TOLERANCE}`, in which every coefficient enters
        every row's likelihood. The linear one has a known noise. Beyond {TARGET} parameters the time limit
        is shorter than the default."""
    )
    header = ["regression", "parameters", "time limit", "time", "memory", "true error", "outcome"]
    return page.Report([method, page.table(header, rows)], targets)
