"""What ten times the rows, steps or genes cost."""

from itertools import pairwise
from pathlib import Path

from benchmarks import hybrid_problems, page, sized_problems
from benchmarks.process import Options, Record, measure_hybitc

TITLE = "Growth"
TARGET = 12
SERIES = {
    "rows": (sized_problems.rows, (1000, 10_000, 100_000)),
    "steps": (sized_problems.steps, (100, 1000, 10_000)),
    "genes": (hybrid_problems.genes, (100, 1000, 10_000)),
}


def measure(options: Options) -> Record:
    return {
        name: [
            {"size": size, **measure_hybitc(make(size), time_limit=options.time_limit)}
            for size in (sizes[:2] if options.quick else sizes)
        ]
        for name, (make, sizes) in SERIES.items()
    }


def report(results: Record, images: Path) -> page.Report:
    rows, targets = [], []
    for name, runs in results.items():
        steps = [(page.ratio(run, last), page.ratio(run, last, "megabytes")) for last, run in pairwise(runs)]
        for run, (time, memory) in zip(runs, [(None, None), *steps], strict=True):
            costs = [page.time_of(run), page.times(time), page.memory_of(run), page.times(memory)]
            rows.append([f"{run['size']:,} {name}", *costs, page.error_of(run)])
        if unfinished := [run for run in runs if not page.converged(run)]:
            measured, met = f"{unfinished[0]['outcome']} at {unfinished[0]['size']:,}", False
        else:
            worst = [max(column) for column in zip(*steps, strict=True)]
            measured = f"{page.times(worst[0])} the time, {page.times(worst[1])} the memory, at worst"
            met = max(worst) <= TARGET
        work = f"10× the {name}, up to {runs[-1]['size']:,}"
        targets.append(page.Target(work, f"at most {TARGET}× the time and memory", measured, met))
    method = page.prose(
        """The models are `rows.hyb` (a mean and a spread), `steps.hyb` (a hidden Markov chain with an
        unknown switching rate) and `genes.hyb`, at the default tolerance. Each ratio is to the line
        above."""
    )
    header = ["size", "time", "ratio", "memory", "ratio", "true error"]
    return page.Report([method, page.table(header, rows)], targets)
