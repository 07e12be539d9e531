"""Runs each model at the default settings, and scores its means against the reference.

An answer is right if every mean is within 3 x its claimed error + 4 x the reference's error.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.fresh.case import Case, build
from benchmarks.fresh.integrate import Answers
from benchmarks.fresh.references import all_names, cached

RIGHT = "converged and right"
WRONG = "converged and WRONG"
COVERED = "not converged, error covers"
UNCOVERED = "not converged, error MISSES"
UNKNOWN = "not converged, error unknown"
FAILED = "refused or failed"
GRACE = 30  # seconds past its own limit, after which the command is taken to hang


class Outcome(NamedTuple):
    name: str
    seconds: float
    verdict: str
    detail: str


def judge(report: dict[str, Any], truth: Answers) -> tuple[str, str]:
    queries = {query["name"]: query for query in report["queries"]}
    if queries.keys() != truth.keys():
        return FAILED, f"the queries differ: {sorted(queries.keys() ^ truth.keys())}"
    rows, missed, unknown = [], [], False
    for name, answer in truth.items():
        mean, claimed = queries[name]["mean"], queries[name]["error"]
        gap = math.inf if mean is None else abs(mean - answer.mean)
        if mean is None or claimed is None:
            unknown, claimed = True, math.inf
        elif gap > 3 * claimed + 4 * answer.error:
            missed.append(name)
        rows.append((gap / answer.sd, claimed / answer.sd, answer.error / answer.sd))
    true, claimed, reference = map(max, zip(*rows, strict=True))
    detail = (
        f"true {true:7.1e}  claimed {claimed:7.1e}  reference {reference:7.1e}  {report['stats']['method']}"
    )
    if missed:
        detail += f"  misses {', '.join(missed)}"
    if report["converged"]:
        return WRONG if missed or unknown else RIGHT, detail
    return UNCOVERED if missed else UNKNOWN if unknown else COVERED, detail


def attempt(name: str, case: Case, truth: Answers, time_limit: float) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        source, data = Path(folder, f"{name}.hyb"), Path(folder, "data.json")
        source.write_text(case.source)
        data.write_text(case.data)
        command = [sys.executable, "-m", "hybitc", "run", str(source), "--format", "json"]
        command += ["--time-limit", str(time_limit)] + (["--data", str(data)] if case.data != "{}" else [])
        start = time.perf_counter()
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=time_limit + GRACE)
        except subprocess.TimeoutExpired:
            return Outcome(name, time.perf_counter() - start, FAILED, "did not stop at its time limit")
        seconds = time.perf_counter() - start
    if done.returncode:
        message = " ".join(done.stderr.replace(f"{folder}/", "").split())
        return Outcome(name, seconds, FAILED, f"status {done.returncode}: {message[:200]}")
    return Outcome(name, seconds, *judge(json.loads(done.stdout), truth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the models to run; all by default")
    parser.add_argument("--jobs", type=int, default=1, help="models run at once")
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each model")
    parser.add_argument("--show", action="store_true", help="print the sources and data, and run nothing")
    options = parser.parse_args()
    known = all_names()
    if strangers := sorted(set(options.names) - set(known)):
        parser.error(f"no such model: {', '.join(strangers)}")
    cases = {name: build(name) for name in options.names or known}
    if options.show:
        print("\n".join(f"# {name}\n{case.source}# {case.data}\n" for name, case in cases.items()))
        return
    truths = {name: cached(name, case.data_digest) for name, case in cases.items()}
    print("Errors are the worst over a model's queries, in posterior sds.")
    outcomes = []
    with ThreadPoolExecutor(options.jobs) as pool:
        jobs = [pool.submit(attempt, n, case, truths[n], options.time_limit) for n, case in cases.items()]
        for job in as_completed(jobs):
            outcome = job.result()
            outcomes.append(outcome)
            print(
                f"{outcome.name:26} {outcome.seconds:5.1f} s  {outcome.verdict:28} {outcome.detail}",
                flush=True,
            )
    counts = Counter(outcome.verdict for outcome in outcomes)
    print()
    for verdict in (RIGHT, WRONG, COVERED, UNCOVERED, UNKNOWN, FAILED):
        print(f"{verdict:28} {counts[verdict]:3} of {len(outcomes)}")
    print(f"median time {statistics.median(outcome.seconds for outcome in outcomes):.2f} s")


if __name__ == "__main__":
    main()
