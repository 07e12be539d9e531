"""The cost of the sound bit-blasting rules against the number of bits."""

from itertools import pairwise
from pathlib import Path

from benchmarks import page
from benchmarks.process import Options, Record, measure_hybitc
from benchmarks.sized_problems import general_gamma, laplace

TITLE = "Sound rules"
BITS = (8, 16, 32, 64)
TARGET = 2.4  # for twice the bits: linear, with the allowance that growth has


def measure(options: Options) -> Record:
    limit, repeats = options.time_limit, min(3, options.repeats)
    return {
        problem.name: [
            {"bits": bits, **measure_hybitc(problem, "--bits", bits, time_limit=limit, repeats=repeats)}
            for bits in BITS
        ]
        for problem in (general_gamma(0, -3), general_gamma(2, -2), laplace())
    }


def report(results: Record, images: Path) -> page.Report:
    rows = [
        [f"`{name}`", run["bits"], page.time_of(run)]
        + [f"{page.figure(run['stats']['seconds'])} s" if run["answered"] else page.ABSENT]
        + [page.stat_of(run, "flips"), page.stat_of(run, "bdd_nodes"), page.error_of(run)]
        for name, runs in results.items()
        for run in runs
    ]
    doublings = [page.ratio(run, last) for runs in results.values() for last, run in pairwise(runs)]
    known = [ratio for ratio in doublings if ratio is not None]
    measured, met = "some runs gave no answer", False
    if len(known) == len(doublings):
        measured, met = f"{page.times(max(known))} at worst", max(known) <= TARGET
    goal = f"linear: at most {TARGET}× the time for twice the bits"
    method = page.prose(
        """One draw at `--bits B`, with its moments, quantiles and table. "Inside" is `stats.seconds`,
        hybitc's own count, which shows the growth that start-up hides."""
    )
    header = ["draw", "bits", "time", "inside", "flips", "BDD nodes", "true error"]
    target = page.Target(f"sound rules, up to {BITS[-1]} bits", goal, measured, met)
    return page.Report([method, page.table(header, rows)], [target])
