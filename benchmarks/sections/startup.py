"""The time of the smallest model, beside that of importing NumPy."""

import sys
from pathlib import Path

from benchmarks import page
from benchmarks.process import Options, Record, measure_hybitc, timed
from benchmarks.sized_problems import two_lines

TITLE = "Start-up"
TARGET = 3


def measure(options: Options) -> Record:
    repeats = 3 * options.repeats
    numpy = timed([sys.executable, "-c", "import numpy"], {}, options.time_limit, repeats)
    return {
        "numpy": {"seconds": numpy.seconds, "megabytes": numpy.megabytes, "outcome": "converged"},
        "hybitc": measure_hybitc(two_lines(), time_limit=options.time_limit, repeats=repeats),
    }


def report(results: Record, images: Path) -> page.Report:
    runs = {'`python -c "import numpy"`': results["numpy"], "a two-line discrete model": results["hybitc"]}
    rows = [[name, page.time_of(run), page.memory_of(run)] for name, run in runs.items()]
    ratio = page.ratio(results["hybitc"], results["numpy"])
    met = ratio is not None and ratio <= TARGET
    target = page.Target("start-up", f"at most {TARGET}× `import numpy`", page.times(ratio), met)
    return page.Report([page.table(["process", "time", "memory"], rows)], [target])
