"""The time of `hybitc.run` from Python: the first call of a process, and the later ones."""

import json
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks import page
from benchmarks.process import ROOT, Options, Record

TITLE = "Calls from Python"
TARGET_MILLISECONDS = 20
MODELS = {
    "`return flip(0.5)`": "return flip(0.5)",
    "a coin's bias": "bias ~ uniform(0, 1)\nobserve(binomial(10, bias), 7)\nreturn bias",
}
PROGRAM = """
import json, sys, time, hybitc
seconds = []
for _ in range(int(sys.argv[2])):
    started = time.perf_counter()
    assert hybitc.run(source=sys.argv[1]).converged
    seconds.append(time.perf_counter() - started)
print(json.dumps(seconds))
"""


def measure(options: Options) -> Record:
    results = {}
    for name, source in MODELS.items():
        command = [sys.executable, "-c", PROGRAM, source, str(1 + 30 * options.repeats)]
        first, *later = json.loads(subprocess.check_output(command, cwd=ROOT))
        results[name] = {"first": first, "later": statistics.median(later)}
    return results


def report(results: Record, images: Path) -> page.Report:
    rows = [
        [name, *(f"{page.figure(1000 * times[call])} ms" for call in ("first", "later"))]
        for name, times in results.items()
    ]
    met = 1000 * next(iter(results.values()))["later"] <= TARGET_MILLISECONDS
    target = page.Target("a warm call from Python", f"at most {TARGET_MILLISECONDS} ms", rows[0][2], met)
    return page.Report([page.table(["model", "first call", "median of the later calls"], rows)], [target])
