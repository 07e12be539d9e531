"""The widths of proved bounds, and the time that they take."""

from pathlib import Path

from benchmarks import hybrid_problems, page
from benchmarks.problem import Moments, Problem
from benchmarks.process import Options, Record, solve

TITLE = "Proved bounds"
SECONDS = 20.0
LOOSE, TIGHT = 1e-2, 1e-8
TIGHT_SECONDS = 1.0


def race() -> Problem:
    """Given x < y, y is the first of the two to end, plus a fresh exponential."""
    source = "x ~ exponential(1)\ny ~ exponential(3)\nobserve(x < y)\nreturn y\n"
    return Problem("race", source, {}, {"y": Moments(1 / 4 + 1 / 3, 5 / 12)})


def three_uniforms() -> Problem:
    source = "return high = uniform(0, 1) + uniform(0, 1) + uniform(0, 1) > 2.5\n"
    return Problem("three_uniforms", source, {}, {"high": Moments(1 / 48, 47**0.5 / 48)})


def certify(problem: Problem, tol: float, time_limit: float) -> Record:
    run, answer = solve(problem, "--certify", "--tol", tol, time_limit=time_limit)
    found = {query["name"]: query.get("mean_bounds") for query in answer.get("queries", ())}
    pairs = [(found.get(name) or [None], truth) for name, truth in problem.truth.items()]
    bounded = all(None not in ends for ends, _ in pairs)
    return {
        "name": problem.name,
        "tol": tol,
        "width": max((ends[1] - ends[0]) / truth.sd for ends, truth in pairs) if bounded else None,
        "holds": all(ends[0] <= truth.mean <= ends[1] for ends, truth in pairs) if bounded else None,
        **run,
    }


def measure(options: Options) -> Record:
    names = (
        "conjugate",
        "coin",
        "maximum",
        "mixture",
        "two_modes",
        "genes",
        "skill",
        "change_point",
        "logistic",
    )
    limit = min(SECONDS, options.time_limit)
    runs = [certify(getattr(hybrid_problems, name)(), LOOSE, limit) for name in names]
    return {"runs": runs + [certify(problem, TIGHT, limit) for problem in (race(), three_uniforms())]}


def report(results: Record, images: Path) -> page.Report:
    runs = results["runs"]
    rows = [
        [f"`{run['name']}`", f"{run['tol']:.0e}", page.time_of(run)]
        + ["null" if run["width"] is None else f"{run['width']:.1e}"]
        + [{True: "yes", False: "**no**", None: page.ABSENT}[run["holds"]]]
        for run in runs
    ]
    method = page.prose(
        f"""`--certify`, with a time limit of {SECONDS:g} s. The width is that of the widest bounds on a mean,
        in posterior sds."""
    )
    tight = [run for run in runs if run["tol"] == TIGHT]
    slowest = max(run["seconds"] for run in tight)
    met = all(map(page.converged, tight)) and slowest <= TIGHT_SECONDS
    goal = f"{TIGHT:.0e} wide in {TIGHT_SECONDS:g} s"
    target = page.Target(
        "proved bounds on mixed-gamma draws", goal, f"{page.figure(slowest)} s at worst", met
    )
    table = page.table(["model", "`--tol`", "time", "width", "holds the truth"], rows)
    return page.Report([method, table], [target])
