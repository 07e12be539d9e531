"""A straight line with unknown noise, on very many rows."""

from pathlib import Path

from benchmarks import page
from benchmarks.process import Options, Record, measure_hybitc
from benchmarks.sized_problems import line

TITLE = "Many rows"
TARGET_SECONDS = {100_000: 1.5, 1_000_000: 10.0}
TARGET_MEGABYTES = 1000
TOLERANCE = 1e-4  # the default


def measure(options: Options) -> Record:
    limit, repeats = options.time_limit, min(3, options.repeats)
    counts = list(TARGET_SECONDS)[: 1 if options.quick else None]
    return {
        "runs": [{"rows": n, **measure_hybitc(line(n), time_limit=limit, repeats=repeats)} for n in counts]
    }


def report(results: Record, images: Path) -> page.Report:
    rows, targets = [], []
    for run in results["runs"]:
        costs, seconds = [page.time_of(run), page.memory_of(run)], TARGET_SECONDS[run["rows"]]
        rows.append([f"{run['rows']:,}", *costs, page.error_of(run)])
        right = page.converged(run) and run["error"] <= TOLERANCE
        met = right and run["seconds"] <= seconds and run["megabytes"] <= TARGET_MEGABYTES
        goal = f"{seconds:g} s, in {TARGET_MEGABYTES:,} MB"
        targets.append(page.Target(f"a straight line on {run['rows']:,} rows", goal, ", ".join(costs), met))
    method = "`line.hyb` at the default tolerance. The time includes reading the rows from JSON."
    return page.Report([method, page.table(["rows", "time", "memory", "true error"], rows)], targets)
