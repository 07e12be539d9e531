"""The paper's single BDD beside the default engine, at equal bits."""

from pathlib import Path

from benchmarks import page
from benchmarks.hybrid_problems import logistic, two_modes
from benchmarks.problem import Problem
from benchmarks.process import Options, Record, solve

TITLE = "The two engines"
TARGET = 100
FIRST_BITS, LAST_BITS = 2, 16
LEAST_GROWTH = 4.0  # of the work for one more bit, on a model with two continuous draws
NOISE_SECONDS = 0.3


def predicted_seconds(ladder: list[Record]) -> float:
    """The time for one more bit, from the growth so far. The first rung stands for start-up."""
    start_up = ladder[0]["seconds"]
    work = [run["seconds"] - start_up for run in ladder[-2:]]
    growth = work[-1] / work[0] if work[0] > NOISE_SECONDS else LEAST_GROWTH
    return float(start_up + work[-1] * max(growth, LEAST_GROWTH))


def compare(problem: Problem, options: Options) -> Record:
    limit = options.time_limit
    ladder: list[Record] = []
    plain_answer: Record = {}
    beyond = "not tried"
    for bits in range(FIRST_BITS, LAST_BITS + 1):
        run, answer = solve(problem, "--engine", "plain", "--bits", bits, time_limit=limit)
        if not run["answered"]:
            beyond = f"{run['outcome']} after {page.figure(run['seconds'])} s: {run['message']}"
            break
        ladder.append({**run, "bits": bits})
        plain_answer = answer
        if (next_seconds := predicted_seconds(ladder)) > limit:
            beyond = f"predicted to take {page.figure(next_seconds)} s"
            break
    result: Record = {"plain": ladder, "beyond": beyond}
    if ladder:
        run, answer = solve(problem, "--bits", ladder[-1]["bits"], time_limit=limit, repeats=options.repeats)
        result["factored"] = run
        if answer:
            pairs = zip(answer["queries"], plain_answer["queries"], strict=True)
            result["difference"] = max(abs(one["mean"] - other["mean"]) for one, other in pairs)
    return result


def measure(options: Options) -> Record:
    return {problem.name: compare(problem, options) for problem in (two_modes(), logistic())}


def report(results: Record, images: Path) -> page.Report:
    rows, targets = [], []
    for key, result in results.items():
        name, lead, measured = key.replace("_", " "), None, "plain gave no answer"
        cells = [page.ABSENT] * 5
        if result["plain"]:
            plain, factored = result["plain"][-1], result["factored"]
            lead = page.ratio(plain, factored)
            measured = f"{page.times(lead)} at {plain['bits']} bits"
            costs = [f"{page.time_of(run)}, {page.memory_of(run)}" for run in (plain, factored)]
            difference = f"{result['difference']:.0e}" if "difference" in result else page.ABSENT
            cells = [plain["bits"], *costs, page.times(lead), difference]
        rows.append([name, *cells, result["beyond"]])
        met = None if lead is None else lead >= TARGET
        targets.append(page.Target(f"plain ÷ factored, on {name}", f"{TARGET}× expected", measured, met))
    method = page.prose(
        """`--engine plain` is the paper's method: one BDD for the whole program. `--bits` rises until plain
        is refused, or its growth predicts over a minute for the next bit. Both engines then solve the same
        discrete model. The ratio is of whole processes, so start-up bounds it."""
    )
    header = ["model", "bits", "plain", "factored", "ratio", "means differ by", "plain at one more bit"]
    return page.Report([method, page.table(header, rows)], targets)
